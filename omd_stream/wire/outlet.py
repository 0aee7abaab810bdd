"""The earlier name of the PUB socket."""

from omd_stream.wire.pub_socket import PubSocket as Outlet

__all__ = ["Outlet"]
