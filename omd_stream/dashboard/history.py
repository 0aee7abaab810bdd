"""One channel's modes over time, in bounded memory."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dashboard.colours import PALETTE, Colours
from omd_stream.wire.messages import ModeSummary, Summary

SPANS = (60, 3600, 86400)
MOST_MODES = 32
_STEPS = 600
_NOTHING = np.empty((0, 5))


class _Reading(NamedTuple):
    id: int
    colour: int
    time: float
    frequency: float
    amplitude: float


class Line(NamedTuple):
    """An unbroken stretch of one mode. Its times are seconds before the newest frame, so not above 0."""

    colour: str
    times: list[float]
    frequencies: list[float]
    amplitudes: list[float]


class _Trail:
    """A span cut into steps. Each keeps a mode's strongest reading, so that a brief peak stays in sight."""

    def __init__(self, span: int) -> None:
        self._step = span / _STEPS
        self._index = 0
        self._open: dict[int, _Reading] = {}
        self._closed: deque[Floats] = deque(maxlen=_STEPS)

    def take(self, now: float, readings: list[_Reading], broken: bool) -> None:
        index = int(now / self._step)
        if index != self._index:
            self._closed.append(self._strongest())
            if broken and index > self._index + 1:
                self._closed.append(_NOTHING)
            self._index, self._open = index, {}
        for reading in readings:
            held = self._open.get(reading.id)
            if held is None or reading.amplitude >= held.amplitude:
                self._open[reading.id] = reading
        if len(self._open) > 4 * MOST_MODES:
            self._open = {int(row[0]): self._open[int(row[0])] for row in self._strongest()}

    def _strongest(self) -> Floats:
        return np.array(sorted(self._open.values(), key=lambda reading: -reading.amplitude)[:MOST_MODES])

    def lines(self, now: float) -> list[Line]:
        lines: list[Line] = []
        living: dict[tuple[float, float], Line] = {}
        for step in (*self._closed, self._strongest()):
            before, living = living, {}
            for name, colour, moment, frequency, amplitude in step.tolist():
                if now - moment <= self._step * _STEPS:
                    if (line := before.get((name, colour))) is None:
                        lines.append(line := Line(PALETTE[int(colour)], [], [], []))
                    line.times.append(round(moment - now, 3))
                    line.frequencies.append(frequency)
                    line.amplitudes.append(amplitude)
                    living[name, colour] = line
        return lines


class History:
    """Time is the signal's own within a run, and the clock's across a restart."""

    def __init__(self) -> None:
        self._trails = {span: _Trail(span) for span in SPANS}
        self._colours = Colours()
        self._latest: Summary | None = None
        self._now = self._heard = 0.0
        self.colours: dict[int, str] = {}  # Of the newest frame's strongest modes, by id.

    def take(self, summary: Summary) -> None:
        before, heard = self._latest, time.monotonic()
        if before and before.run == summary.run:
            broken = summary.start - before.start > before.count
            self._now += min(max(summary.start - before.start, 0) / summary.sample_rate, 2 * max(SPANS))
        else:
            broken, self._colours = True, Colours()
            self._now += heard - self._heard if before else 0
        self._latest, self._heard = summary, heard
        modes = strongest(summary.modes, MOST_MODES)
        places = self._colours.assign([mode.id for mode in modes])
        readings = [
            _Reading(mode.id, place, self._now, mode.frequency, mode.amplitude)
            for mode, place in zip(modes, places, strict=True)
        ]
        self.colours = {reading.id: PALETTE[reading.colour] for reading in readings}
        for trail in self._trails.values():
            trail.take(self._now, [] if summary.gap else readings, broken)

    def lines(self, span: int) -> list[Line]:
        return self._trails[span].lines(self._now)


def strongest(modes: list[ModeSummary], most: int) -> list[ModeSummary]:
    """At most this many, in the order given."""
    if len(modes) <= most:
        return modes
    kept = sorted(range(len(modes)), key=lambda index: -modes[index].amplitude)[:most]
    return [modes[index] for index in sorted(kept)]
