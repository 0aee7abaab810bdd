"""From an output's name to the sink."""

import threading

from omd_stream.sinks.files import open_file
from omd_stream.sinks.sink import OutputSettings, Signal, Sink
from omd_stream.sinks.speaker import Speaker
from omd_stream.sinks.zeromq import ZeroMQ


def open_sink(settings: OutputSettings, signal: Signal, stop: threading.Event) -> Sink:
    """Once `stop` is set, a sink no longer waits for a speaker or a subscriber."""
    if settings.kind == "file":
        return open_file(settings.name, settings.format, signal)
    if settings.format not in (None, "float32"):
        raise ValueError(f"{settings.name} always takes float32: leave out --output-format")
    address = settings.name.partition(":")[2]
    return (Speaker if settings.kind == "speaker" else ZeroMQ)(settings, address, signal, stop)
