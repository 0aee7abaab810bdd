"""From a source's name to the source."""

from pathlib import Path

from omd_stream.common import checks
from omd_stream.sources.demo import Demo
from omd_stream.sources.microphone import Microphone
from omd_stream.sources.ni import NiDaq
from omd_stream.sources.own import OwnSource
from omd_stream.sources.pipe import Pipe
from omd_stream.sources.player import Player
from omd_stream.sources.serial_port import SerialPort
from omd_stream.sources.source import Source, SourceSettings
from omd_stream.sources.zeromq import ZeroMQ


def open_source(settings: SourceSettings) -> Source:
    if settings.rate is not None:
        checks.positive("the rate", settings.rate)
    if settings.channels is not None:
        checks.whole("channels", settings.channels, 1, checks.MAX_CHANNELS)
    if settings.name == "demo":
        return Demo(settings)
    kind, _, rest = settings.name.partition(":")
    match kind:
        case "mic":
            return Microphone(settings, rest)
        case "zmq" | "zmq-pull":
            return ZeroMQ(settings, rest, pull=kind == "zmq-pull")
        case "serial":
            return SerialPort(settings, rest)
        case "ni":
            return NiDaq(settings, rest)
        case "python":
            return OwnSource(settings, rest)
    path = Path(settings.name)
    if settings.name != "-" and not path.exists():
        raise FileNotFoundError(
            f"{path}: no such file; check the path. Other sources are demo, mic, -, zmq:ENDPOINT, "
            "serial:PORT, ni:DEVICE/INPUTS and python:MODULE:FACTORY"
        )
    raw_file = path.is_file() and settings.format not in (None, "wav", "text")
    return Pipe(settings) if settings.name == "-" or path.is_fifo() or raw_file else Player(settings)
