"""Faults in a rolling-element bearing, from the envelope of the band in which it rings."""

import functools
import math

import numpy as np
from msgspec.structs import force_setattr
from scipy import fft

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import SHAFT_EXCUSES, Check, Excuse, Piece, Setup, longest_run, require_range
from omd_stream.diagnosis.impacts import LINES_PER_BAND, Examination, Faults, examine, ranked
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.values import PEAKEDNESS, EnvelopeSpectrum, peakedness
from omd_stream.diagnosis.verdicts import Evidence, Latches, Verdict
from omd_stream.stream.limits import require_memory
from omd_stream.stream.ring import History
from omd_stream.stream.shaft.peaks import spectrum_of
from omd_stream.stream.shaft.rotation import Rotation
from omd_stream.stream.shaft.rpm import Rpm, checked_rpm
from omd_stream.stream.shaft.shaft import Shaft, ShaftState

# A window holds this many turns of the shaft, and at least this many of the slowest fault's impacts.
_TURNS, _LEAST_IMPACTS = 32, 12
# A short record, or a tachometer's slowest window, still gets a verdict with this share of them.
_LEAST_SHARE, _LEAST_SAMPLES = 0.23, 64
# A stream that ends within this many windows and seconds is judged whole.
_SHORT_WINDOWS, _SHORT_SECONDS = 2.0, 1.5
# With a tachometer, the speed is not known beforehand. A window may last this long, or hold this much.
_TACHOMETER_SECONDS, _TACHOMETER_SAMPLES = 8, 2**19
_POLL_SECONDS = 0.25
_HYSTERESIS_DB = 3.0
# Windows overlap by half, until this many in a row have agreed with the alarms. Then one in three will
# do, since a fault must outlast that many to be raised.
_CALM_WINDOWS, _CALM_STEPS = 16, 3
# From one window to the next, a fault's order moves less than this, and a voice's pitch moves more.
_STEADY = 0.006
_TOO_SLOW = Excuse("the window holds too few turns of the shaft at this speed", "waiting")
_TOO_FAST = Excuse("the shaft turns too fast for the sample rate")
_WORDING = (
    "impacts at {frequency:.2f} Hz in the envelope of {band[0]:.0f}:{band[1]:.0f} Hz score "
    "{value:.1f} dB; the limit is {limit:g} dB"
)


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
        _compile()
        return [_BearingCheck(self, setup.fs, channels)]


class _Channel:
    """What is remembered of one channel. It wants another look once the history has reached sample `due`."""

    def __init__(self, shaft: Shaft) -> None:
        self.shaft = shaft
        self.orders: dict[str, float] = {}  # Where each fault's line lay in the last window.
        self.changed = False
        self.calm = self.due = self.window = 0


class _BearingCheck(Check):
    judges_short_streams = True

    def __init__(self, rule: Bearing, fs: float, channels: list[int]) -> None:
        self._faults = faults = Faults(rule._multiples(), rule.slip, rule.prominence)
        self._rule, self._turns = rule, max(_TURNS, _LEAST_IMPACTS / min(faults.multiples.values()))
        if isinstance(rule.rpm, float | tuple):
            windows = self._turns * 60 * fs / np.array(rule.rpm)
            held, length = channels, _SHORT_WINDOWS * windows.max() + _SHORT_SECONDS * fs
            window, least = math.ceil(windows.max()), math.ceil(_LEAST_SHARE * windows.min())
        else:
            held, length = [*channels, rule.rpm.channel], max(_TACHOMETER_SECONDS * fs, _TACHOMETER_SAMPLES)
            window, least = math.ceil(fs), _LEAST_SAMPLES
        super().__init__(fs, channels, window, window // 2, max(least, _LEAST_SAMPLES))
        require_memory((8 * len(held) + 50) * length)
        self._history = History(held, math.ceil(length))
        prefix = rule._named("")
        self._latches = {fault: self.add_latches(prefix + fault, rule.hold) for fault in faults.multiples}
        self._gauges = {
            "speed_known": self.add_gauge(f"{prefix}speed_known"),
            "speed": self.add_gauge(f"{prefix}speed", "rpm"),
            **{name: self.add_gauge(prefix + name) for name in PEAKEDNESS},
            **{fault: self.add_gauge(prefix + fault, "dB", limit=faults.limit) for fault in faults.multiples},
        }
        self._own: list[_Channel] = []
        self._due = 0
        self.resume_at(0)

    @property
    def span(self) -> int:
        return self.window + _CALM_STEPS * self.step

    def take(self, piece: Piece) -> list[Alarm]:
        alarms, history, block = [], self._history, self._samples(piece)
        while len(block) and self.channels:
            count = max(0, self._due - history.received)
            history.append(block[:count])
            block = block[count:]
            if history.received >= self._due:
                for column, own in enumerate(self._own):
                    if history.received >= own.due:
                        alarms += self._look(column, own)
                self._due = min(own.due for own in self._own)
                self.window = max(own.window for own in self._own) or self.window
                self.step = self.window // 2
        return alarms

    def take_snapshot(self, piece: Piece) -> None:
        self._history.append(self._samples(piece)[: self._history.length])
        if len(piece.moving) <= self._history.length and all(map(self._is_short, self._own)):
            self.conclude()
        else:
            self.resume_at(0)
            self.take(piece)

    def resume_at(self, index: int) -> None:
        self._history.resume_at(index)
        if not index:
            rule, self._due = self._rule, 0
            hints = tuple(multiple for fault, multiple in self._faults.multiples.items() if fault != "cage")
            self._own = [
                _Channel(Shaft(rule.rpm, self.fs, self._history, hints=hints)) for _ in self.channels
            ]

    def conclude(self) -> list[Alarm]:
        """A stream that was too short to outlast the hold is judged as a single window."""
        history, alarms = self._history, []
        for column, own in enumerate(self._own):
            if history.received and self._is_short(own) and not own.changed:
                samples = history.since(self.channels[column], history.oldest)
                begin, end = longest_run(samples)
                if end - begin >= self.least:
                    for latches, verdict, _ in self._verdicts(
                        column, samples[begin:end], history.oldest + end
                    ):
                        alarms += latches.decide(column, verdict._replace(newest=history.received - 1))
        return alarms + super().conclude()

    def _samples(self, piece: Piece) -> Floats:
        """Pulses and speeds may hold still."""
        if piece.moving is piece.finite or isinstance(self._rule.rpm, float | tuple):
            return piece.moving
        is_speed = np.arange(piece.setup.channels) == self._rule.rpm.channel
        return np.where(is_speed, piece.finite, piece.moving)

    def _is_short(self, own: _Channel) -> bool:
        windows = _SHORT_WINDOWS * self._turns * (own.shaft.period() or 0)
        return self._history.received <= windows + _SHORT_SECONDS * self.fs

    def _look(self, column: int, own: _Channel) -> list[Alarm]:
        """Judge the newest window, if there is a whole one."""
        history, period = self._history, own.shaft.period()
        own.due = history.received + math.ceil(_POLL_SECONDS * self.fs)
        if period is None:
            recent = max(history.oldest, history.received - self.window)
            self._report(column, None, history.since(self.channels[column], recent))
            return []
        if not own.window:  # The first pulses have come.
            self.excuses.pop(column, None)
        length = min(
            fft.next_fast_len(math.ceil(min(self._turns * period, 2**40)), real=True), history.length
        )
        own.window = length
        if history.oldest + length > history.received:
            own.due = min(own.due, history.oldest + length)
            return []
        samples, alarms = history.since(self.channels[column], history.received - length), []
        verdicts = self._verdicts(column, samples, history.received)
        for latches, verdict, moved in verdicts:
            if moved and not latches.active[column]:
                latches.start_over(column)
            alarms += latches.judge(column, verdict, length / 2)
        own.changed |= bool(alarms)
        own.calm = own.calm + 1 if verdicts and all(each.at_rest[column] for each in self.latches) else 0
        own.due = history.received + (_CALM_STEPS if own.calm > _CALM_WINDOWS else 1) * length // 2
        return alarms

    def _verdicts(self, column: int, samples: Floats, end: int) -> list[tuple[Latches, Verdict, bool]]:
        """Each with whether its line has moved. None if the window is flat, has a gap, or has no speed."""
        own, faults, hertz = self._own[column], self._faults, self.fs / len(samples)
        if (spectrum := spectrum_of(samples)) is None:
            return []
        rotation = own.shaft.rotation(end - len(samples), end, spectrum)
        self._report(column, rotation, samples)
        if rotation is None or column in self.excuses:
            return []
        slow = rotation.turns < _LEAST_SHARE * self._turns
        if slow or (found := examine(spectrum, rotation, faults)) is None:
            self.excuses[column] = _TOO_SLOW if slow else _TOO_FAST
            return []
        active = {fault for fault, latches in self._latches.items() if latches.active[column]}
        scores = ranked(found.findings, rotation.turns, faults.limit, active)
        wording = f"{_WORDING}; " + (
            f"the shaft turns at {rotation.turns * hertz * 60:.0f} rpm"
            if rotation.measured
            else "the signal does not show the speed, so the nominal rpm stands"
        )
        verdicts = []
        for fault, latches in self._latches.items():
            _, position, row = found.findings[fault]
            band, order = _band(found, row, hertz), position / rotation.turns
            moved = abs(order - own.orders.get(fault, order)) > max(0.5 / rotation.turns, _STEADY * order)
            own.orders[fault] = order
            faulty = scores[fault] >= faults.limit - _HYSTERESIS_DB * (fault in active and not moved)
            evidence = Evidence(position * hertz, scores[fault], faults.limit, band, wording)
            verdicts.append((latches, Verdict(faulty, end - 1, evidence), moved))
            self._gauges[fault].set(column, scores[fault], end - 1, band=band)
        row = found.findings[max(scores, key=scores.__getitem__)].row
        self.spectra[column] = EnvelopeSpectrum(
            name=self._rule.name,
            channel=self.channels[column],
            start=end - 1,
            step=1 / rotation.turns,
            levels=found.envelopes.heights[row].astype(np.float64),
            faults=dict(faults.multiples),
            rpm=rotation.turns * hertz * 60,
            measured=rotation.measured,
            band=_band(found, row, hertz),
        )
        return verdicts

    def _report(self, column: int, rotation: Rotation | None, samples: Floats) -> None:
        """Start the values afresh, with those that need no verdict."""
        values = {"speed_known": float(rotation is not None and rotation.measured)}
        if len(samples):
            values.update(zip(PEAKEDNESS, peakedness(samples), strict=True))
        if rotation and rotation.measured:
            values["speed"] = rotation.turns / len(samples) * self.fs * 60
        for name, gauge in self._gauges.items():
            gauge.set(column, values.get(name, math.nan), self._history.received - 1)
        self.spectra.pop(column, None)
        self.excuses.pop(column, None)
        if (state := self._own[column].shaft.state(rotation, samples[None])) != ShaftState.TURNING:
            self.excuses[column] = SHAFT_EXCUSES[state]


def _band(found: Examination, row: int, hertz: float) -> Band:
    first, width = found.envelopes.bands[row].tolist()
    return first * hertz, (first + width) * hertz


@functools.cache
def _compile() -> None:
    """Call the kernels once, so that no window of a live stream waits for the compiler."""
    spectrum = spectrum_of(np.random.default_rng(0).standard_normal(4096))
    assert spectrum is not None
    for rotation in (Rotation.ramp(_TURNS), Rotation.ramp(_TURNS, 0.1)):
        examine(spectrum, rotation, Faults({"outer_race": 3.5}, 0.02, 16.0))
