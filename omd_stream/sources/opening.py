"""From a source's settings to the source, and to its chosen, named and scaled channels."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import MAX_RATE, Request, checked_rate, pick, take
from omd_stream.formats.recording import open_recording
from omd_stream.sources.demo import Demo
from omd_stream.sources.microphone import Microphone
from omd_stream.sources.ni import NiDaq
from omd_stream.sources.own import OwnSource
from omd_stream.sources.pipe import WINDOWS_PIPES, Pipe
from omd_stream.sources.serial_port import SerialPort
from omd_stream.sources.source import Source, SourceSettings
from omd_stream.sources.zeromq import ZeroMQ

# For the sources that never end, and so must be kept up with.
MAX_LIVE_RATE = 1e8
_ENDLESS = ("demo", "mic", "zmq", "zmq-pull", "serial", "ni")

Value = TypeVar("Value", str, float)


def open_source(settings: SourceSettings, previous: Source | None = None) -> Source:
    """`previous` is a source with these settings that has failed: the new one is that device, or an error."""
    kind, _, rest = settings.name.partition(":")
    if settings.rate is not None:
        checked_rate(settings.rate, MAX_LIVE_RATE if kind in _ENDLESS else MAX_RATE)
    if settings.channels is not None:
        checks.whole("channels", settings.channels, 1, checks.MAX_CHANNELS)
    if settings.name == "demo":
        return Demo(settings)
    match kind:
        case "mic":
            return Microphone(settings, rest, previous)
        case "zmq" | "zmq-pull":
            return ZeroMQ(settings, rest, pull=kind == "zmq-pull")
        case "serial":
            return SerialPort(settings, rest, previous)
        case "ni":
            return NiDaq(settings, rest)
        case "python":
            return OwnSource(settings, rest)
    path = Path(settings.name)
    # On Windows, merely looking at a named pipe would use up its connection.
    if settings.name == "-" or settings.name.lower().startswith(WINDOWS_PIPES) or path.is_fifo():
        return Pipe(settings)
    if not path.exists():
        raise FileNotFoundError(
            f"{path}: no such file; check the path. Other sources are demo, mic, -, zmq:ENDPOINT, "
            "serial:PORT, ni:DEVICE/INPUTS and python:MODULE:FACTORY"
        )
    is_raw = path.is_file() and settings.format not in (None, "wav", "text")
    return Pipe(settings) if is_raw else Player(settings)


class Player(Source):
    selects = True

    def __init__(self, settings: SourceSettings) -> None:
        self._reader = open_recording(Path(settings.name), Request(settings.rate, settings.select))
        self.sample_rate, self.names, self.units = (
            self._reader.sample_rate,
            self._reader.names,
            self._reader.units,
        )

    def blocks(self) -> Iterator[Floats]:
        return self._reader.blocks()


class Channels:
    def __init__(self, source: Source, settings: SourceSettings) -> None:
        self._width = len(source.names)
        self._columns = pick(source.names, None if source.selects else settings.select)
        units = source.units or [""] * self._width
        self.names = self._each("name", settings.names or [source.names[i] for i in self._columns])
        self.units = self._each("unit", settings.units or [units[i] for i in self._columns])
        self._scale = np.array(self._each("scale", settings.scale))
        if not (np.isfinite(self._scale).all() and self._scale.all()):
            raise ValueError(f"scale must be finite and not 0, not {settings.scale}")
        self._is_plain = not source.reuses_blocks and bool((self._scale == 1).all())

    def _each(self, what: str, values: Value | list[Value]) -> list[Value]:
        listed = values if isinstance(values, list) else [values]
        count = len(self._columns)
        if len(listed) == 1 and what != "name":
            return listed * count
        if len(listed) != count:
            raise ValueError(f"give one {what} for each of the {count} channels, not {len(listed)}")
        return listed

    def convert(self, block: ArrayLike) -> Floats:
        """An array that the source will not write to again."""
        chosen = take(checks.block(block, self._width), self._columns)
        if self._is_plain:
            return chosen
        with np.errstate(over="ignore", invalid="ignore"):
            return np.multiply(chosen, self._scale, order="C")
