"""The rule that notices when a mode is gone."""

import math

import numpy as np
from scipy import fft

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import Check, Setup, WindowCheck
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.verdicts import Evidence, Verdict
from omd_stream.dsp.interpolation import parabolic_peak
from omd_stream.dsp.noise_floor import floor_around
from omd_stream.dsp.windows import hann

# The median of this many bins on each side gives the noise floor to under 1 dB.
_FLOOR_REACH = 48
_WORDING = "the strongest mode in {band[0]:g}:{band[1]:g} Hz stands {value:.1f} dB above the noise"
_HYSTERESIS_DB = 3.0
_LEAST_WINDOW = 64


class Expected(Rule, frozen=True):
    """Raises `missing` while no mode in a band stands above the noise around it, at any scale of input.

    Args:
        band: (low, high) in Hz.
        prominence: How far above the noise the mode must stand, in dB. It must return 3 dB above that.
        name, channel, hold, when: As for `Limit`.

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

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        return [_PresenceCheck(self, setup, channels)]


class _PresenceCheck(WindowCheck):
    sees_flat = True  # A flat signal has no mode, so it can raise this alarm and never clear it.

    def __init__(self, rule: Expected, setup: Setup, channels: list[int]) -> None:
        self._band, self._limit = checks.band(rule.band, setup.fs), rule.prominence
        window = max(setup.window, _LEAST_WINDOW)
        # A snapshot may be shorter, if a tone at the band's middle stays clear of the lobe at 0 Hz.
        least = min(window, max(_LEAST_WINDOW, math.ceil(8 * setup.fs / sum(self._band))))
        super().__init__(setup.fs, channels, window, window // 4, least)
        self._taper = hann(window)
        self._latches = self.add_latches(rule._named("missing"), rule.hold)
        self._gauge = self.add_gauge(self._latches.name, "dB", lower_limit=self._limit, band=self._band)

    def judge(self, column: int, samples: Floats, newest: int) -> list[Alarm]:
        taper = self._taper if len(samples) == self.window else hann(len(samples))
        power, hertz = np.abs(fft.rfft((samples - samples.mean()) * taper)) ** 2, self.fs / len(samples)
        low, high = (edge / hertz for edge in self._band)
        position, height = _highest_peak(power, low - 0.5, high + 0.5)
        # Rounding leaves lines of its own in a signal that has no noise.
        rounding = 1e-12 * power.max() + (1e-14 * len(samples) * np.abs(samples).max()) ** 2 + 1e-300
        noise = floor_around(power, position, max(_FLOOR_REACH, round(high - low))) + rounding
        value = 10 * math.log10(max(height / noise, 1))
        self._gauge.set(column, value, newest)
        faulty = value < self._limit + _HYSTERESIS_DB * self._latches.active[column]
        evidence = Evidence(position * hertz, value, self._limit, self._band, _WORDING)
        return self._latches.judge(column, Verdict(faulty, newest, evidence), self.step)


def _highest_peak(power: Floats, low: float, high: float) -> tuple[float, float]:
    """Its position in bins, and its power; 0 if there is none between these positions."""
    first = max(1, math.floor(low))
    last = max(first, min(len(power) - 2, math.ceil(high)))
    levels = np.log(power[first - 1 : last + 2] + 1e-300)
    below, top, above = levels[:-2], levels[1:-1], levels[2:]
    (tops,) = np.nonzero((top > below) & (top >= above))
    offsets, heights = parabolic_peak(below[tops], top[tops], above[tops], steepest=4)
    peaks = zip(heights.tolist(), (first + tops + offsets).tolist(), strict=True)
    height, position = max(
        (peak for peak in peaks if low <= peak[1] <= high), default=(-math.inf, (low + high) / 2)
    )
    return position, math.exp(height)
