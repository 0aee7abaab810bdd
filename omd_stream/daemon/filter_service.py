"""The loop behind `omd-stream filter`: a source, the filter and a sink."""

import logging
import math
import os
import stat
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.config.settings import Config
from omd_stream.daemon.feed import Feed
from omd_stream.filtering.chain import Chain, LookAhead, Request
from omd_stream.filtering.tones.canceller import Removal
from omd_stream.formats.saving import check_output
from omd_stream.sinks.opening import open_sink
from omd_stream.sinks.sink import Signal

log = logging.getLogger(__name__)

_WARNING_SECONDS = 10.0
_FILL_VALUES = 2**16
# The log names the tones of so many channels.
_MOST_CHANNELS = 8
# Seconds of signal before the first look, and after each that brought news.
_FIRST_SECONDS, _QUIET_SECONDS = 2.0, 30.0
# A frequency is news if it lies this share from all that were told last.
_NEW = 0.05
# Less than this share of the input's power is leakage, and no finding.
_TRACE = 1e-8


class FilterService:
    """Making a service checks the whole config and opens everything; `run` lets samples flow.

    The filter's delay is taken out of the output, so that its samples line up with the input's.
    """

    def __init__(self, config: Config, stop: threading.Event) -> None:
        self._config, self._stop = config, stop
        if config.output.kind == "file":
            _protect_input(config.source.name, config.output.name)
        with ExitStack() as stack:
            feed = Feed(config.source, paced=_is_paced(config), duration=config.duration)
            self._feed = stack.enter_context(feed)
            self._filter = _build_filter(config, feed.sample_rate, len(feed.names))
            # Last, so that no file is overwritten for a run that cannot start.
            sink = open_sink(config.output, Signal(feed.sample_rate, feed.names, feed.live), stop)
            self._sink = stack.enter_context(closing(sink))
            self._resources = stack.pop_all()
        self._removals = RemovalLog(feed.sample_rate, feed.names)
        self._not_finite = 0
        self._warned: tuple[float, dict[str, int]] = (-math.inf, {})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._resources.close()
        if kind is None:
            self._removals.sum_up(self._filter.removals())
            counts = _listed(self._counts())
            log.info("stopped after %d samples; %s", self._feed.samples, counts)

    def run(self) -> None:
        """Until the source ends, the duration is over, or `stop` is set."""
        feed, latency = self._feed, self._filter.latency
        what = f"{self._config.source.name}: {len(feed.names)} channel(s) at {feed.sample_rate:g} Hz"
        delay = f"delay {latency} samples ({1000 * latency / feed.sample_rate:.1f} ms)"
        if self._filter.has_bands:
            delay = f"window {self._filter.window}, {delay}"
        log.info("%s; %s; writing to %s", what, delay, self._sink.place)
        items = feed.items(self._stop)
        while True:
            try:
                item = next(items)
            except StopIteration:
                break
            except Exception:
                self._flush()  # What came before the source failed is still delivered.
                raise
            if isinstance(item, int):
                self._fill(item)
            elif item is not None:
                self._not_finite += item.size - int(np.count_nonzero(np.isfinite(item)))
                self._write(item)
                self._removals.tell_news(feed.samples, self._filter.removals)
            self._warn_of_faults()
        self._flush()

    def _flush(self) -> None:
        self._sink.write_tail(self._filter.flush())

    def _fill(self, lost: int) -> None:
        """Hold the last sample over a loss, so that time stays true. For a speaker, that time has passed."""
        if self._config.output.kind == "speaker":
            return
        channels = len(self._feed.names)
        step = _FILL_VALUES // channels
        for begin in range(0, lost, step):
            if not self._stop.is_set():
                self._write(np.full((min(step, lost - begin), channels), np.nan))

    def _write(self, block: Floats) -> None:
        if len(out := self._filter.process(checks.block(block, self._filter.channels))):
            self._sink.write(out)

    def _counts(self) -> dict[str, int]:
        status = self._feed.status()
        lost = status["lost"] + status["dropped"]
        return {
            "input overflows": status["overflows"],
            "samples lost": lost,
            "not finite": self._not_finite,
            **self._sink.counts(),
        }

    def _warn_of_faults(self) -> None:
        when, told = self._warned
        if time.monotonic() - when >= _WARNING_SECONDS:
            faults = {name: count for name, count in self._counts().items() if count}
            if faults != told:
                self._warned = time.monotonic(), faults
                late = faults.keys() & {"under-runs", "samples skipped"}
                log.warning("so far %s%s", _listed(faults), "; if it goes on, raise --buffer" if late else "")


class RemovalLog:
    """Tells the log which hum and whistles were measured, and how much was taken out."""

    def __init__(self, fs: float, names: Sequence[str]) -> None:
        self._fs, self._names = fs, names
        self._due = _FIRST_SECONDS * fs
        self._told: dict[int, list[float]] = {}  # By a removal's place in the list.

    def tell_news(self, samples: int, removals: Callable[[], list[Removal]]) -> None:
        """Name tones as they are found. `samples` is the stream's length so far."""
        if samples < self._due:
            return
        news = [(place, removal) for place, removal in enumerate(removals()) if self._is_new(place, removal)]
        self._due = samples + (_QUIET_SECONDS if news else 1) * self._fs
        for place, removal in news:
            self._told[place] = removal.frequencies
            log.info("%s", self._described(removal))

    def sum_up(self, removals: Sequence[Removal]) -> None:
        for removal in removals:
            if removal.channel < _MOST_CHANNELS:
                log.info("in all, %s", self._described(removal))

    def _is_new(self, place: int, removal: Removal) -> bool:
        told, found = self._told.get(place, []), removal.frequencies
        is_new = any(all(abs(new - old) > _NEW * old for old in told) for new in found)
        return is_new and removal.channel < _MOST_CHANNELS

    def _described(self, removal: Removal) -> str:
        where = f" on {self._names[removal.channel]}" if len(self._names) > 1 else ""
        if not removal.frequencies or removal.share < _TRACE:
            return f"no {removal.name} found{where}"
        hertz = ", ".join(f"{frequency:.2f}" for frequency in removal.frequencies)
        amount = f"{removal.rms:.3g} RMS, {10 * math.log10(removal.share):.1f} dB against the input"
        return f"{removal.name} at {hertz} Hz{where}: took out {amount}"


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name}: {count}" for name, count in counts.items())


def _is_paced(config: Config) -> bool:
    """Whether a clock holds the source back. A speaker does so itself, and a file need not."""
    source, kind = config.source.name, config.output.kind
    if config.output.lossless or kind == "zmq":
        return not config.output.lossless
    if source == "demo":  # It never ends, so at full speed it would fill the disk.
        return kind == "file" and config.duration is None
    return source != "-" and not os.path.exists(source)


def _protect_input(source: str, output: str) -> None:
    if output != "-":
        check_output(Path(output), *[Path(source)] * (source != "-"))
    try:  # The shell may have joined either end to the file.
        read, written = os.stat(0 if source == "-" else source), os.stat(1 if output == "-" else output)
    except OSError:
        return
    if stat.S_ISREG(read.st_mode) and os.path.samestat(read, written):
        raise ValueError("the output is the input: choose another name for the output")


def _is_file(name: str, descriptor: int) -> bool:
    """Whether the name, or for "-" the descriptor, is a regular file."""
    try:
        return stat.S_ISREG(os.stat(descriptor if name == "-" else name).st_mode)
    except OSError:
        return False


def _look_ahead(config: Config) -> LookAhead:
    """None if someone may be waiting for the output as the input happens."""
    output = config.output
    to_file = output.kind == "file" and (
        _is_file(output.name, 1) or not (output.name == "-" or os.path.exists(output.name))
    )
    return "best" if to_file or _is_file(config.source.name, 0) else "none"


def _build_filter(config: Config, fs: float, channels: int) -> Chain:
    def closed(bands: list[Band] | None) -> list[Band] | None:
        return [(low, fs / 2 if high == math.inf else high) for low, high in bands] if bands else None

    given = config.filter
    settings = msgspec.structs.asdict(given)
    settings.update(keep=closed(given.keep), remove=closed(given.remove))
    return Chain(fs, channels, Request(**settings, look_ahead=_look_ahead(config), suits_window=True))
