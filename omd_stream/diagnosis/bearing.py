"""Faults in a rolling-element bearing, from the envelope of the band in which it rings."""

import math

import numpy as np
from msgspec.structs import force_setattr

from omd_stream.common import checks
from omd_stream.diagnosis.bearing_check import BearingCheck, Watched
from omd_stream.diagnosis.check import Check, Setup, require_range
from omd_stream.diagnosis.impacts import LINES_PER_BAND, Faults
from omd_stream.diagnosis.rule import Rule
from omd_stream.stream.shaft.rpm import Rpm, checked_rpm


class Bearing(Rule, frozen=True):
    """Raises `inner_race`, `outer_race`, `ball` or `cage` while impacts repeat at that fault's frequency.

    Give the fault multiples, or the geometry, which yields all four. `Monitor.values` holds each fault's
    score, the speed, the crest factor and the kurtosis, and `Monitor.spectra` the envelope's spectrum.

    Args:
        rpm: The shaft's speed, in turns a minute. A number is nominal: the true speed is measured within 8 %
            of it, and it stands as given if the signal does not show that. With a range, (low, high), the
            speed may change, and nothing is judged while the signal does not show it. Or a `Tachometer`,
            or a `SpeedChannel`.
        inner, outer, ball, cage: Fault frequencies as multiples of the shaft rate. A ball's fault strikes
            both races, so `ball` is twice its spin rate.
        balls, ball_diameter, pitch_diameter, contact_angle: The geometry, for a fixed outer race. The
            diameters are in any one unit, and the angle in degrees.
        slip: How far a fault frequency may lie from theory, as a share of it.
        prominence: The score at which a fault is raised, in dB over the envelope's noise.
        name, channel, hold, when: As for `Limit`.

    Raises:
        ValueError: An argument is out of range, or neither a multiple nor the geometry is given.

    Example:
        >>> t = np.arange(24000) / 12000
        >>> since = t % (1 / 107.4)  # Impacts at 3.585 times the shaft's rate ring at 3 kHz.
        >>> x = np.exp(-800 * since) * np.sin(2 * np.pi * 3000 * since)
        >>> x += 0.1 * np.random.default_rng(0).standard_normal(len(t))
        >>> monitor = omd.Monitor(12000, [omd.Bearing(rpm=1797, inner=5.4152, outer=3.5848)])
        >>> [(alarm.name, round(alarm.frequency, 1)) for alarm in monitor.push(x) + monitor.flush()]
        [('outer_race', 107.4)]
    """

    rpm: Rpm
    inner: float | None = None
    outer: float | None = None
    ball: float | None = None
    cage: float | None = None
    balls: int | None = None
    ball_diameter: float | None = None
    pitch_diameter: float | None = None
    contact_angle: float = 0.0
    slip: float = 0.02
    prominence: float = 16.0

    def __post_init__(self) -> None:
        super().__post_init__()
        force_setattr(self, "rpm", checked_rpm(self.rpm))
        if not isinstance(self.rpm, float | tuple) and self.rpm.channel == self.channel:
            raise ValueError(f"channel {self.channel} is the tachometer's: give the accelerometer's")
        require_range("prominence", self.prominence, 10)
        require_range("slip", self.slip, 0, 0.2)
        if not self._multiples():
            raise ValueError(
                "a bearing needs a fault multiple (inner, outer, ball or cage), "
                "or its geometry (balls, ball_diameter and pitch_diameter)"
            )

    @property
    def frequencies(self) -> dict[str, float]:
        """Each fault's frequency in Hz at the nominal `rpm`, by its alarm's name."""
        if not isinstance(self.rpm, float):
            raise ValueError("a bearing has fixed frequencies only at a nominal rpm")
        return {fault: multiple * self.rpm / 60 for fault, multiple in self._multiples().items()}

    def _multiples(self) -> dict[str, float]:
        given = {"inner_race": self.inner, "outer_race": self.outer, "ball": self.ball, "cage": self.cage}
        multiples = self._multiples_from_geometry()
        for fault, multiple in given.items():
            if multiple is not None:
                require_range(f"the {fault} multiple of the shaft rate", multiple, 0.05, 200)
                multiples[fault] = float(multiple)
        return multiples

    def _multiples_from_geometry(self) -> dict[str, float]:
        if self.balls is None and self.ball_diameter is None and self.pitch_diameter is None:
            return {}
        balls = checks.whole("balls", self.balls, 3, 200)
        ratio = checks.positive("ball_diameter", self.ball_diameter)
        ratio /= checks.positive("pitch_diameter", self.pitch_diameter)
        require_range("ball_diameter / pitch_diameter", ratio, 0.005, 0.9)
        require_range("contact_angle, in degrees,", self.contact_angle, 0, 91)
        lean = ratio * math.cos(math.radians(self.contact_angle))
        cage = (1 - lean) / 2
        return {
            "inner_race": balls * (1 - cage),
            "outer_race": balls * cage,
            "ball": (1 - lean**2) / ratio,
            "cage": cage,
        }

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        multiples = self._multiples()
        if not isinstance(self.rpm, float | tuple):
            checked_rpm(self.rpm, setup.channels)
            if not channels:
                raise ValueError("the only channel is the tachometer's: read the accelerometer's too")
        else:
            fastest = max(multiples.values()) * np.max(self.rpm) / 60
            if setup.fs < (least := 4.1 * LINES_PER_BAND * fastest):
                raise ValueError(
                    f"a bearing fault at {fastest:.4g} Hz needs a sample rate of at least {math.ceil(least)} "
                    f"Hz, not {setup.fs:g}: sample faster, and check that inner and outer are multiples of "
                    "the shaft rate"
                )
        faults = Faults(multiples, self.slip, self.prominence)
        watched = Watched(self.name, self._named(""), self.hold, self.rpm, faults)
        return [BearingCheck(watched, setup.fs, channels)]
