"""Moved to `opening`."""

from omd_stream.sources.opening import Channels

__all__ = ["Channels"]
