"""`History` is in `stream/ring.py`."""

from omd_stream.stream.ring import History as History
