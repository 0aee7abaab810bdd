"""Raw samples over ZeroMQ, as GNU Radio's SUB source reads them: one part of float32 per message."""

import threading

from omd_stream.common.arrays import Floats
from omd_stream.sinks.encodings import float32
from omd_stream.sinks.sink import OutputSettings, Signal, Sink
from omd_stream.wire.access import Gate
from omd_stream.wire.outlet import Outlet

_MESSAGE_VALUES = 2**12


class ZeroMQ(Sink):
    def __init__(
        self, settings: OutputSettings, endpoint: str, signal: Signal, stop: threading.Event
    ) -> None:
        gate = Gate(settings.secret_key, settings.clients, settings.insecure)
        self._outlet = Outlet(endpoint, settings.lossless, stop, gate)
        self._step = max(1, _MESSAGE_VALUES // len(signal.names))
        self.place = self._outlet.endpoint

    def write(self, block: Floats) -> None:
        self._outlet.prepare()
        for begin in range(0, len(block), self._step):
            self._outlet.send([float32(block[begin : begin + self._step])])

    def close(self) -> None:
        self._outlet.close()
