"""The earlier home of `Dialer`."""

from omd_stream.wire.sockets import Dialer

__all__ = ["Dialer"]
