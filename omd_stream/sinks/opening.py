"""From an output's name to its sink."""

import threading

from omd_stream.common.arrays import Floats
from omd_stream.sinks.files import open_file
from omd_stream.sinks.sink import OutputSettings, Signal, Sink, float32
from omd_stream.sinks.speaker import Speaker
from omd_stream.wire.access import Gate
from omd_stream.wire.pub_socket import PubSocket

_MESSAGE_VALUES = 2**12


def open_sink(settings: OutputSettings, signal: Signal, stop: threading.Event) -> Sink:
    """Once `stop` is set, a sink no longer waits for a speaker or a subscriber."""
    if settings.kind == "file":
        return open_file(settings.name, settings.format, signal)
    if settings.format not in (None, "float32"):
        raise ValueError(f"{settings.name} always takes float32: leave out --output-format")
    address = settings.name.partition(":")[2]
    return (Speaker if settings.kind == "speaker" else ZeroMQ)(settings, address, signal, stop)


class ZeroMQ(Sink):
    """Raw samples as GNU Radio's SUB source reads them: one part of float32 in each message."""

    def __init__(
        self, settings: OutputSettings, endpoint: str, signal: Signal, stop: threading.Event
    ) -> None:
        gate = Gate(settings.secret_key, settings.clients, settings.insecure)
        self._socket = PubSocket(endpoint, settings.lossless, stop, gate)
        self._step = max(1, _MESSAGE_VALUES // len(signal.names))
        self.place = self._socket.endpoint

    def write(self, block: Floats) -> None:
        self._socket.prepare()
        for begin in range(0, len(block), self._step):
            self._socket.send([float32(block[begin : begin + self._step])])

    def close(self) -> None:
        self._socket.close()
