"""The rule that notices when a mode is gone."""

import math

import numpy as np
from scipy import fft

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis import lines
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import Check, Rule, Setup
from omd_stream.diagnosis.latch import Evidence
from omd_stream.diagnosis.values import Value
from omd_stream.diagnosis.windows import WindowCheck
from omd_stream.dsp.windows import hann

_HYSTERESIS_DB = 3.0
_LEAST_WINDOW = 64


class Expected(Rule, frozen=True):
    """Raises `missing` while no mode in a band stands above the noise around it, at any scale of input.

    Args:
        band: (low, high) in Hz.
        prominence: How far above the noise the mode must stand, in dB. It must return 3 dB above that.
        name, channel, hold: As for `Limit`.

    Example:
        >>> noise = np.random.default_rng(0).standard_normal(8000)
        >>> [alarm.name for alarm in omd.Monitor(1000, [omd.Expected((45, 55))], window=1024).push(noise)]
        ['missing']
    """

    band: Band
    prominence: float = 12.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.band(self.band, math.inf)
        checks.positive("prominence", self.prominence)

    def _check(self, setup: Setup, channels: list[int]) -> Check:
        return _PresenceCheck(self, setup, channels)


class _PresenceCheck(WindowCheck):
    sees_flat = True  # A flat signal has no mode, so it can raise this alarm and never clear it.

    def __init__(self, rule: Expected, setup: Setup, channels: list[int]) -> None:
        self._band, self._limit = checks.band(rule.band, setup.fs), rule.prominence
        length = max(setup.window, _LEAST_WINDOW)
        super().__init__(length, length // 4, channels)
        self._bin = setup.fs / self.length
        self._taper = hann(self.length)
        self.latches = [rule._latch("missing", channel, self.step / setup.fs) for channel in channels]
        self._values: dict[int, Value] = {}

    def values(self) -> list[Value]:
        return list(self._values.values())

    def take(self, column: int, samples: Floats, index: int) -> list[Alarm]:
        power = np.abs(fft.rfft((samples - samples.mean()) * self._taper)) ** 2
        low, high = (edge / self._bin for edge in self._band)
        (position,), (height,) = lines.peak(power[None], low - 0.5, high + 0.5)
        # Rounding leaves lines of its own in a signal that has no noise.
        rounding = 1e-12 * power.max() + (1e-14 * self.length * np.abs(samples).max()) ** 2 + 1e-300
        noise = lines.floor(power, position, max(2 * lines.FLOOR_REACH, round(high - low))) + rounding
        value = float(lines.decibels(height / noise))
        wording = "the strongest mode in {band[0]:g}:{band[1]:g} Hz stands {value:.1f} dB above the noise"
        evidence = Evidence(position * self._bin, value, self._limit, self._band, wording)
        latch = self.latches[column]
        self._values[column] = Value(latch.name, latch.channel, value, "dB", None, self._limit, self._band)
        return latch.judge(value < self._limit + _HYSTERESIS_DB * latch.active, index, evidence)
