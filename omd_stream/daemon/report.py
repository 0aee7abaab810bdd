"""`Report` is now in `metrics`. This name goes when the tables import it from there."""

from omd_stream.daemon.metrics import Report

__all__ = ["Report"]
