"""The rule on overall vibration: the RMS velocity in a band, from an accelerometer or a velocity sensor."""

import math
import warnings

import numpy as np
from scipy import fft

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import Check, Setup, Sources, WindowCheck, require_range
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.values import PEAKEDNESS, peakedness
from omd_stream.diagnosis.verdicts import Evidence, Verdict
from omd_stream.dsp.windows import hann

# Each unit in millimetres and seconds.
_ACCELERATIONS = {"g": 9806.65, "m/s2": 1000.0, "m/s^2": 1000.0, "m/s²": 1000.0}
_VELOCITIES = {"mm/s": 1.0, "m/s": 1000.0, "in/s": 25.4}
# A tone's lobe reaches this many bins to each side, so one on the band's edge needs them too.
_LOBE = 2
# A window holds this many cycles of the band's low edge. A snapshot must keep that lobe from the one at 0 Hz.
_CYCLES, _LEAST_CYCLES = 10, 2 * _LOBE
_WORDING = "velocity {value:.3g} mm/s RMS in {band[0]:g}:{band[1]:g} Hz; the limit is {limit:g} mm/s"


class Severity(Rule, frozen=True):
    """Measures vibration velocity, and raises `velocity` while it is over a limit.

    The velocity is the RMS within `band`, in mm/s. With no limit it is only reported in `Monitor.values`,
    beside the input's crest factor and kurtosis.

    Args:
        unit: The input's unit: "g" or "m/s2" for an acceleration, "mm/s", "m/s" or "in/s" for a velocity.
        max_velocity: Above this many mm/s, `velocity` is raised.
        danger_velocity: Above this many mm/s, `velocity_danger` is raised too.
        hysteresis: How far below a limit the velocity must return, as a share of it.
        band: (low, high) in Hz. It should start under the shaft's rate: use (2, 1000) up to 600 rpm.
        name, channel, hold, when: As for `Limit`.

    Warns:
        UserWarning: The monitor knows a speed of the shaft that lies under the band.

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
    band: Band = (10.0, 1000.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.unit, str) or self.unit not in _ACCELERATIONS | _VELOCITIES:
            raise ValueError(
                f"unit must be 'g' or 'm/s2', not {self.unit!r}, or for a velocity sensor 'mm/s', 'm/s' or "
                "'in/s': scale the input to one of these"
            )
        require_range("the band's low edge, in Hz,", checks.band(self.band, math.inf)[0], 0.1)
        require_range("hysteresis", self.hysteresis, 0, 1)
        for key in ("max_velocity", "danger_velocity"):
            if getattr(self, key) is not None:
                checks.positive(key, getattr(self, key))
        if self.max_velocity and self.danger_velocity and self.max_velocity >= self.danger_velocity:
            raise ValueError("max_velocity must be below danger_velocity")

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        return [_SeverityCheck(self, setup, channels)]


class _SeverityCheck(WindowCheck):
    judges_short_streams = True

    def __init__(self, rule: Severity, setup: Setup, channels: list[int]) -> None:
        fs, (low, high) = setup.fs, checks.band(rule.band, math.inf)
        if fs < min(10 * low, 2 * high):
            raise ValueError(f"vibration velocity needs a sample rate of {2 * high:g} Hz or more, not {fs:g}")
        if fs < 2 * high:
            warnings.warn(f"at {fs:g} Hz, the velocity is measured only up to {fs / 2:g} Hz", stacklevel=1)
        window = math.floor(fs * max(1, _CYCLES / low))
        super().__init__(fs, channels, window, window // 2, math.ceil(fs * _LEAST_CYCLES / low))
        self._rule, self._band, self._taper = rule, (low, min(high, fs / 2)), hann(window)
        limits = {"velocity": rule.max_velocity, "velocity_danger": rule.danger_velocity}
        self._limits = {
            self.add_latches(rule._named(kind), rule.hold): at for kind, at in limits.items() if at
        }
        nearest = rule.max_velocity or rule.danger_velocity
        self.add_gauge(rule._named("velocity"), "mm/s", limit=nearest, band=self._band)
        for name in PEAKEDNESS:
            self.add_gauge(rule._named(name))
        self._warned = False
        for rpm in setup.speeds:
            if isinstance(rpm, float | tuple):
                self._warn_if_under(float(np.min(rpm)))

    def bind(self, sources: Sources) -> None:
        speeds = (source for (name, _), source in sources.items() if name.split("_")[-1] == "speed")
        self._speeds = {source.gauge.channels[source.column]: source for source in speeds}

    def judge(self, column: int, samples: Floats, newest: int) -> list[Alarm]:
        velocity, strongest = self._velocity(samples)
        for gauge, value in zip(self.gauges, (velocity, *peakedness(samples)), strict=True):
            gauge.set(column, value, newest)
        if speed := self._speeds.get(self.channels[column]):
            self._warn_if_under(speed.gauge.latest[speed.column])
        alarms = []
        for latches, limit in self._limits.items():
            faulty = velocity > limit * (1 - self._rule.hysteresis * latches.active[column])
            evidence = Evidence(strongest, velocity, limit, self._band, _WORDING)
            alarms += latches.judge(column, Verdict(faulty, newest, evidence), self.step)
        return alarms

    def _velocity(self, samples: Floats) -> tuple[float, float]:
        """The RMS in mm/s, by Parseval's theorem, and the frequency that adds most to it."""
        taper = self._taper if len(samples) == self.window else hann(len(samples))
        hertz, unit = self.fs / len(samples), self._rule.unit
        low, high = (round(edge / hertz) for edge in self._band)
        bins = np.arange(low - _LOBE, min(high + _LOBE, len(samples) // 2) + 1)
        gain = _VELOCITIES.get(unit) or _ACCELERATIONS[unit] / (2 * np.pi * hertz * bins)
        power = (np.abs(fft.rfft((samples - samples.mean()) * taper)[bins]) * gain) ** 2
        return math.sqrt(2 * power.sum() / len(samples) / (taper @ taper)), hertz * bins[power.argmax()]

    def _warn_if_under(self, rpm: float) -> None:
        if 0 < rpm / 60 < self._band[0] and not self._warned:
            self._warned, start = True, min(2, float(f"{rpm / 120:.1g}"))
            warnings.warn(
                f"at {rpm:.0f} rpm the shaft turns at {rpm / 60:.3g} Hz, under the severity's band from "
                f"{self._band[0]:g} Hz, so imbalance is left out: give band = [{start:g}, {self._band[1]:g}]",
                stacklevel=1,
            )
