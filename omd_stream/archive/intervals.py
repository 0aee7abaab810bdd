"""From a frame every hop to a row for each mode and interval."""

import math
from dataclasses import dataclass

from omd_stream.archive.records import ModeRow
from omd_stream.common.mode import Mode
from omd_stream.stream.frame import Frame

# Speech or music brings thousands of brief modes a minute.
MOST_PASSING_MODES = 32


@dataclass(slots=True)
class _Tally:
    start: int
    last: int = 0
    frames: int = 0
    amplitude: float = 0.0
    max_amplitude: float = 0.0
    energy: float = 0.0
    frequency: float = 0.0
    min_frequency: float = math.inf
    max_frequency: float = -math.inf
    low: float = math.inf
    high: float = 0.0

    def add(self, mode: Mode, start: int) -> None:
        frequency, amplitude = mode.frequency, mode.amplitude
        self.last = start
        self.frames += 1
        self.amplitude += amplitude
        self.max_amplitude = max(self.max_amplitude, amplitude)
        # Weighted by power, so that the noise in a silent spell does not pull the mean.
        power = amplitude * amplitude
        self.energy += power
        self.frequency += (frequency - self.frequency) * (power / self.energy if self.energy else 1)
        self.min_frequency = min(self.min_frequency, frequency)
        self.max_frequency = max(self.max_frequency, frequency)
        self.low, self.high = min(self.low, mode.band[0]), max(self.high, mode.band[1])


class Intervals:
    """One channel's rows. `left_out` counts the weak, passing modes that got none."""

    def __init__(self, channel: int, name: str, unit: str, fs: float, hop: int, interval: float) -> None:
        self._channel, self._name, self._unit = channel, name, unit
        self._fs, self._hop, self._length = fs, hop, max(interval * fs, hop)
        self._index = self._frames = 0
        self._tallies: dict[int, _Tally] = {}
        self.rows: list[ModeRow] = []
        self.left_out = 0

    def take(self, frame: Frame) -> None:
        if (index := int(frame.start // self._length)) != self._index:
            self.close_interval()
            self._index = index
        self._frames += 1
        for mode in frame.modes:
            if mode.id not in self._tallies:
                self._tallies[mode.id] = _Tally(frame.start)
            self._tallies[mode.id].add(mode, frame.start)

    def close_interval(self) -> None:
        tallies = self._tallies
        passing = [name for name, tally in tallies.items() if tally.frames < self._frames]
        for name in sorted(passing, key=lambda name: -tallies[name].energy)[MOST_PASSING_MODES:]:
            del tallies[name]
            self.left_out += 1
        self.rows += [self._row(name, tallies[name]) for name in sorted(tallies)]
        self._tallies, self._frames = {}, 0

    def _row(self, name: int, tally: _Tally) -> ModeRow:
        return ModeRow(
            channel=self._channel,
            channel_name=self._name,
            mode=name,
            start=tally.start / self._fs,
            end=(tally.last + self._hop) / self._fs,
            seconds=tally.frames * self._hop / self._fs,
            frequency=tally.frequency,
            min_frequency=tally.min_frequency,
            max_frequency=tally.max_frequency,
            amplitude=tally.amplitude / tally.frames,
            max_amplitude=tally.max_amplitude,
            unit=self._unit,
            band_low=tally.low,
            band_high=tally.high,
        )
