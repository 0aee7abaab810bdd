"""The rule on overall vibration: the RMS velocity from 10 to 1000 Hz, from an accelerometer."""

import math
import warnings

import numpy as np
from scipy import fft

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import Check, Rule, Setup, require_range
from omd_stream.diagnosis.latch import Evidence
from omd_stream.diagnosis.values import Value, peakedness
from omd_stream.diagnosis.windows import WindowCheck
from omd_stream.dsp.windows import hann

LOW, HIGH = 10.0, 1000.0
# Millimetres per second squared in each unit.
_UNITS = {"g": 9806.65, "m/s2": 1000.0, "m/s^2": 1000.0, "m/s²": 1000.0}
# A tone's lobe reaches this many bins to each side, so one on the band's edge needs them too.
_LOBE = 2
_WORDING = "velocity {value:.3g} mm/s RMS in {band[0]:g}:{band[1]:g} Hz; the limit is {limit:g} mm/s"


class Severity(Rule, frozen=True):
    """Measures vibration velocity from an acceleration, and raises `velocity` while it is over a limit.

    The velocity is the RMS from 10 to 1000 Hz over the last second, in mm/s. With no limit it is only
    reported in `Monitor.values`, beside the acceleration's crest factor and kurtosis.

    Args:
        unit: The input's unit: "g" or "m/s2".
        max_velocity: Above this many mm/s, `velocity` is raised.
        danger_velocity: Above this many mm/s, `velocity_danger` is raised too.
        hysteresis: How far below a limit the velocity must return, as a share of it.
        name, channel, hold: As for `Limit`.

    Example:
        >>> x = 0.5 * np.sin(2 * np.pi * 50 * np.arange(16000) / 4000)  # 0.5 g at 50 Hz
        >>> monitor = omd.Monitor(4000, [omd.Severity("g", max_velocity=4.5)])
        >>> [(alarm.name, round(alarm.value)) for alarm in monitor.push(x)]
        [('velocity', 11)]
    """

    unit: str
    max_velocity: float | None = None
    danger_velocity: float | None = None
    hysteresis: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.unit, str) or self.unit not in _UNITS:
            raise ValueError(
                f"unit must be 'g' or 'm/s2', not {self.unit!r}: scale the input to one of these"
            )
        require_range("hysteresis", self.hysteresis, 0, 1)
        for key in ("max_velocity", "danger_velocity"):
            if getattr(self, key) is not None:
                checks.positive(key, getattr(self, key))
        if self.max_velocity and self.danger_velocity and self.max_velocity >= self.danger_velocity:
            raise ValueError("max_velocity must be below danger_velocity")

    def _check(self, setup: Setup, channels: list[int]) -> Check:
        return _SeverityCheck(self, setup.fs, channels)


class _SeverityCheck(WindowCheck):
    def __init__(self, rule: Severity, fs: float, channels: list[int]) -> None:
        if fs < 10 * LOW:
            raise ValueError(f"vibration velocity needs a sample rate of {2 * HIGH:g} Hz or more, not {fs:g}")
        if fs < 2 * HIGH:
            warnings.warn(f"at {fs:g} Hz, the velocity is measured only up to {fs / 2:g} Hz", stacklevel=1)
        super().__init__(math.floor(fs), math.floor(fs) // 2, channels)
        self._rule, self._band, self._taper = rule, (LOW, min(HIGH, fs / 2)), hann(self.length)
        hertz = fs / self.length
        first, last = round(LOW / hertz) - _LOBE, min(round(HIGH / hertz) + _LOBE, self.length // 2)
        self._bins, self._frequencies = slice(first, last + 1), np.arange(first, last + 1) * hertz
        to_rms = math.sqrt(2 / self.length / (self._taper @ self._taper))
        self._gains = _UNITS[rule.unit] * to_rms / (2 * np.pi * self._frequencies)
        limits = {"velocity": rule.max_velocity, "velocity_danger": rule.danger_velocity}
        self._limits = [
            [(rule._latch(kind, channel, self.step / fs), limit) for kind, limit in limits.items() if limit]
            for channel in channels
        ]
        self.latches = [latch for own in self._limits for latch, _ in own]
        self._values: dict[int, list[Value]] = {}

    def values(self) -> list[Value]:
        return [value for own in self._values.values() for value in own]

    def take(self, column: int, samples: Floats, index: int) -> list[Alarm]:
        rule, channel = self._rule, self.channels[column]
        power = (np.abs(fft.rfft((samples - samples.mean()) * self._taper)[self._bins]) * self._gains) ** 2
        velocity, strongest = math.sqrt(power.sum()), self._frequencies[power.argmax()]
        nearest = rule.max_velocity or rule.danger_velocity
        self._values[column] = [
            Value(rule._named("velocity"), channel, velocity, "mm/s", nearest, band=self._band),
            *(Value(rule._named(name), channel, value) for name, value in peakedness(samples).items()),
        ]
        alarms = []
        for latch, limit in self._limits[column]:
            faulty = velocity > limit * (1 - rule.hysteresis * latch.active)
            alarms += latch.judge(faulty, index, Evidence(strongest, velocity, limit, self._band, _WORDING))
        return alarms

    def flush(self) -> list[Alarm]:
        super().flush()
        return [alarm for latch in self.latches for alarm in latch.conclude()]
