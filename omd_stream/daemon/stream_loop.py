"""A continuous source through the monitor, block by block."""

import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from numbers import Integral
from typing import Any

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.config.settings import Config
from omd_stream.daemon.feed import Feed
from omd_stream.daemon.monitoring import build_monitor
from omd_stream.daemon.outputs import Outputs
from omd_stream.daemon.timing import LONG_STEP, SHORT_STEP
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.sources.opening import Channels, open_source
from omd_stream.sources.pipe import WINDOWS_PIPES
from omd_stream.sources.source import SourceSettings

# The rules' values and spectra go out after this much signal.
_EVIDENCE_SECONDS = 1.0
# To choose the window, a live source is heard for this much signal, unless that takes too long.
_LISTENING_SECONDS, _LISTENING_SAMPLES, _LONGEST_LISTENING = 2.0, 2048, 10.0
# Of a recording, this much is read for it. Neither is more than so many values, over all channels.
_SAMPLING_SECONDS, _MOST_VALUES = 60.0, 2**23


class StreamLoop:
    """Making it opens the source, and checks that the engine and the rules fit it."""

    def __init__(self, config: Config, outputs: Outputs, stack: ExitStack, paced: bool) -> None:
        self._config, self._outputs, self._wire = config, outputs, outputs.wire
        is_recording = _is_recording(config.source.name)
        with (
            outputs.beating("starting")
            if is_recording
            else outputs.beating("stalled", "waiting for its first data")
        ):
            feed = self._feed = stack.enter_context(
                Feed(config.source, paced=paced, duration=config.duration)
            )
        with outputs.beating("starting"):
            if config.wants_window_chosen and (is_recording or config.source.name == "demo"):
                seconds = min(
                    config.duration or _SAMPLING_SECONDS,
                    _SAMPLING_SECONDS if is_recording else _LISTENING_SECONDS,
                )
                self._choose_window(_beginning(config.source, self._bounded(seconds * feed.sample_rate)))
            # Also if the window is still to be chosen, so that no sample waits for the compiler.
            self._monitor = build_monitor(self._config, feed.sample_rate, len(feed.names))
        outputs.describe(feed.sample_rate, feed.names, feed.units)
        self._heard: list[Floats | int] | None = [] if self._config.wants_window_chosen else None
        if self._heard is None:
            outputs.watch(self._monitor)
        self._position = 0  # Samples that the monitor has had.
        self._evidence_due = _EVIDENCE_SECONDS * feed.sample_rate

    @property
    def description(self) -> str:
        feed = self._feed
        device = f" ({feed.device})" * bool(feed.device)
        return f"{self._config.source.name}{device}: {len(feed.names)} channel(s) at {feed.sample_rate:g} Hz"

    @property
    def state(self) -> str:
        return self._feed.state

    def status(self) -> dict[str, Any]:
        if self.state != "running":
            self._outputs.expire("the source gives no samples", self._position)
        return self._feed.status()

    def steps(self, stop: threading.Event) -> Iterator[bool]:
        """Yields after each block, and ten times a second while none comes: whether a heartbeat has news."""
        items = self._feed.items(stop)
        if self._heard is not None:
            yield from self._listen(items, self._heard)
        for item in items:
            if item is None:
                self._wire.socket.refresh()
                self._wire.send_batches(final=True)
                yield False
            else:
                yield from self._work(item)

    def finish(self) -> None:
        """Flush the tail."""
        if self._heard is not None:
            for _ in self._end_listening(self._heard):
                pass
        self._monitor.waves = self._wire.wants_waves
        self._emit(0, self._monitor.flush())
        self._emit_evidence()

    def _listen(self, items: Iterator[Floats | int | None], heard: list[Floats | int]) -> Iterator[bool]:
        enough = self._bounded(max(_LISTENING_SECONDS * self._feed.sample_rate, _LISTENING_SAMPLES))
        length, deadline = 0, time.monotonic() + _LONGEST_LISTENING
        for item in items:
            if item is not None:
                heard.append(item)
                length += 0 if isinstance(item, int) else len(item)
            if not length:
                deadline = time.monotonic() + _LONGEST_LISTENING
            elif length >= enough or time.monotonic() > deadline or self.state != "running":
                break
            yield False
        yield from self._end_listening(heard)

    def _end_listening(self, heard: list[Floats | int]) -> Iterator[bool]:
        self._heard = None
        with self._outputs.beating("starting"):
            self._choose_window([item for item in heard if not isinstance(item, int)])
            self._monitor = build_monitor(self._config, self._feed.sample_rate, len(self._feed.names))
        self._outputs.watch(self._monitor)
        for item in heard:
            yield from self._work(item)

    def _choose_window(self, blocks: list[Floats]) -> None:
        if blocks:
            self._config = self._config.with_chosen_window(np.concatenate(blocks), self._feed.sample_rate)

    def _bounded(self, samples: float) -> int:
        return round(min(samples, _MOST_VALUES / len(self._feed.names)))

    def _work(self, item: Floats | int) -> Iterator[bool]:
        wire, monitor, start = self._wire, self._monitor, self._position
        wire.socket.prepare()
        self._position += item if isinstance(item, int) else len(item)
        undated, wire.anchor = wire.anchor is None, self._feed.timing.anchor(self._position)
        if undated:  # So that the first frames can be dated too.
            yield True
        began = time.monotonic()
        monitor.waves = wire.wants_waves
        wants_each_hop = monitor.waves or wire.socket.wanted_channels(b"summary", len(self._feed.names))
        self._feed.timing.step = SHORT_STEP if wants_each_hop else LONG_STEP
        if isinstance(item, int):
            alarms = monitor.skip(item)
        else:
            wire.send_samples(item, start)
            if start > monitor.window:
                alarms = monitor.push(item)
            else:  # The first window may load libraries and kernels.
                with self._outputs.beating("starting"):
                    alarms = monitor.push(item)
        self._emit(item, alarms)
        wire.send_batches()
        has_news = False
        if self._position >= self._evidence_due:
            period = _EVIDENCE_SECONDS * self._feed.sample_rate
            self._evidence_due = (self._position // period + 1) * period
            self._emit_evidence()
            has_news = self._outputs.health.watch_sensors(monitor)
        self._outputs.health.busy += time.monotonic() - began
        yield has_news

    def _emit(self, item: Floats | int, alarms: list[Alarm]) -> None:
        clips = self._outputs.clips.take(item, alarms) if self._outputs.clips else {}
        self._outputs.take(self._monitor.readings, alarms, clips, self._time_of)

    def _emit_evidence(self) -> None:
        """It is dated as the newest readings, though the rules have seen a little more."""
        readings = self._monitor.readings
        self._outputs.take_evidence(
            self._position, self._time_of(int(readings.start[-1]) if readings else self._position)
        )

    def _time_of(self, sample: int) -> float:
        return self._feed.timing.anchor(sample).time


def _is_recording(name: str) -> bool:
    """On Windows, merely looking at a named pipe would use up its connection."""
    return not name.lower().startswith(WINDOWS_PIPES) and os.path.isfile(name)


def _beginning(settings: SourceSettings, length: int) -> list[Floats]:
    """From a second reader. What is wrong with the file is left for the first one to tell, in its time."""
    blocks = []
    with (
        warnings.catch_warnings(action="ignore"),
        suppress(ValueError, OSError),
        closing(open_source(settings)) as source,
    ):
        channels = Channels(source, settings)
        for item in source.blocks():
            if not isinstance(item, Integral):
                blocks.append(channels.convert(item)[:length])
                if not (length := length - len(blocks[-1])):
                    break
    return blocks
