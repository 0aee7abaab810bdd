"""Tacholess speed estimation: a shaft's angle from the vibration alone, given a nominal speed or a range."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from omd_stream.common.arrays import Floats
from omd_stream.stream.ring import History
from omd_stream.stream.shaft.order_fit import OrderFit, Steering
from omd_stream.stream.shaft.peaks import Comb, CombSearch, Spectra, find_comb, spectrum_of, with_envelope
from omd_stream.stream.shaft.rotation import Rotation

# A motor's true speed lies within this share of its nominal one.
NOMINAL_REACH = 0.08
# How much the speed may change over a window, as a share of its mean: nominal, and in a range.
_DRIFT, _RAMP = 0.06, 0.4
# A speed that moved by less than this share since the last window is steady.
_STILL = 0.002
# Noise reaches a score of about 7 around a nominal speed, and 9 in a range.
_LEAST_SCORE, _LEAST_RANGE_SCORE, _LEAST_RANGE_LEAD = 10.0, 13.0, 4.0
# The tracker estimates the speed from this many turns at a time, or as few as this at the start of a stream.
TURNS, _LEAST_TURNS = 16, 6
# Two speeds that differ by less than this share are one.
_SAME = 0.01
# While the lowest order fades, for up to this many spans, the others look like those of twice the speed.
_FADE_SPANS = 8


class SpeedEstimator:
    """Follows the speed from window to window. `known` and `hints` are as in `CombSearch`."""

    def __init__(
        self,
        rpm: float | tuple[float, float],
        fs: float,
        known: tuple[float, ...] = (),
        hints: tuple[float, ...] = (),
    ) -> None:
        self._fs, self._known, self._hints = fs, known, hints
        # Speeds are in turns a sample.
        if isinstance(rpm, tuple):
            self._nominal, self._span = None, np.array(rpm) / 60 / fs * (0.98, 1.02)
        else:
            self._nominal = rpm / 60 / fs
            self._span = self._nominal * np.array([1 - NOMINAL_REACH, 1 + NOMINAL_REACH])
        # The middle of the last window, if it showed the speed; that speed, and its change a sample.
        self._seen: tuple[float, float, float] | None = None

    def period(self) -> float:
        """The samples in one turn, as far as is known."""
        return 1 / (self._nominal or (self._seen[1] if self._seen else math.sqrt(self._span.prod())))

    def allows(self, rotation: Rotation, length: int) -> bool:
        """Whether the shaft may make these turns in `length` samples."""
        return bool(self._span[0] <= rotation.turns / length <= self._span[1])

    def rotation(self, begin: int, end: int, spectrum: Spectra | None) -> Rotation | None:
        """The angle from sample `begin` up to `end`, over which the vibration has this spectrum.

        If it does not show the speed, a nominal one stands, and a range gives None.
        """
        length, middle = end - begin, (begin + end) / 2
        comb = None if spectrum is None else self._search(with_envelope(spectrum), length, middle)
        if comb is None:
            self._seen = None
            return Rotation.ramp(self._nominal * length, measured=False) if self._nominal else None
        speed = comb.turns / length
        self._seen = middle, speed, comb.slope * speed / length
        return Rotation.ramp(comb.turns, comb.slope)

    def _search(self, spectra: Spectra, length: int, middle: float) -> Comb | None:
        steepest = _DRIFT if self._nominal else _RAMP
        low, high = self._span * length
        search = CombSearch((low, high), (-steepest, steepest), length / self._fs, self._known, self._hints)
        if self._seen:
            then, speed, change = self._seen
            search = search._replace(expected=max(low, (speed + change * (middle - then)) * length))
            if not change:  # A steady shaft mostly stays so, which saves trying any slope.
                comb = find_comb(spectra, search._replace(slopes=(0, 0)))
                if self._convincing(comb) and abs(comb.turns / search.expected - 1) < _STILL:
                    return comb
            if not self._nominal:  # A ramp mostly goes on, which saves trying every slope.
                slope = min(max(change * length / speed, _DRIFT - _RAMP), _RAMP - _DRIFT)
                comb = find_comb(spectra, search._replace(slopes=(slope - _DRIFT, slope + _DRIFT)))
                if self._convincing(comb) and abs(comb.turns / search.expected - 1) < _DRIFT / 2:
                    return comb
        comb = find_comb(spectra, search)
        return comb if self._convincing(comb) else None

    def _convincing(self, comb: Comb) -> bool:
        present = comb.teeth
        if not len(present):
            return False
        # Multiples of a higher tooth alone may be the harmonics of anything.
        ratios = present / present.min()
        anchored = present.min() <= (2 if self._nominal else 1) or not np.allclose(ratios, np.rint(ratios))
        anchored |= any(tooth in self._known for tooth in present)
        if self._nominal:
            return anchored and comb.score >= _LEAST_SCORE
        return anchored and comb.score >= _LEAST_RANGE_SCORE and comb.lead >= _LEAST_RANGE_LEAD


class _Course(NamedTuple):
    """The angle from sample `begin` up to `end`."""

    rotation: Rotation
    begin: int
    end: int

    def over(self, begin: int, end: int) -> Rotation:
        first, last = (2 * (index - self.begin) / (self.end - self.begin) - 1 for index in (begin, end))
        return self.rotation.between(first, last)


class SpeedTracker:
    """The estimator finds the speed now and then, and in between the orders themselves steer the angle.

    It looks at one channel, and moves on to the next whenever that one does not show the speed.
    """

    def __init__(self, estimator: SpeedEstimator, history: History, fit: OrderFit) -> None:
        self._estimator, self._history, self._fit = estimator, history, fit
        self._channel = self._due = 0
        self._estimated: _Course | None = None
        self._steered: _Course | None = None
        self._trusted: _Course | None = None  # The last that was steered, however long ago.

    def period(self) -> float:
        return self._estimator.period()

    def rotation(self, begin: int, end: int, _spectrum: object = None) -> Rotation | None:
        """The angle from sample `begin` up to `end`, the newest; or None if it is not known."""
        span, last = self._history.since(self._channel, begin), self._steered
        steerings = []
        if last and last.end > begin:
            # A course's bends are least sure at its end, and would run away if they were all that went on.
            straight = last._replace(rotation=last.rotation.straightened())
            steerings = self._steer(span, straight.over(begin, end))
            if steerings and len(last.rotation.series) > 3:
                steerings += self._steer(span, last.over(begin, end))
        fresh = end >= self._due or (last is not None and not steerings)
        if fresh:
            self._estimate(end, stay=bool(steerings))
            span = self._history.since(self._channel, begin)
        estimated = self._estimated.over(begin, end) if self._estimated else None
        if estimated and not (estimated.forward and self._in_reach(estimated, begin, end, bool(steerings))):
            estimated = None
        known = steerings[0].rotation.turns if steerings else math.nan
        if estimated and (not steerings or (fresh and abs(estimated.turns / known - 1) > _SAME)):
            steerings += self._steer(span, estimated)
        if steerings:
            rotation = max(steerings, key=lambda found: found.gain).rotation
            self._steered = self._trusted = _Course(rotation, begin, end)
            return rotation
        self._steered = None
        covered = self._estimated and self._estimated.begin <= (begin + end) / 2
        return estimated if estimated and (covered or not estimated.measured) else None

    def _steer(self, span: Floats, guess: Rotation) -> list[Steering]:
        found = self._fit.steered(span, guess)
        return [found] if found and self._estimator.allows(found.rotation, len(span)) else []

    def _in_reach(self, rotation: Rotation, begin: int, end: int, steered: bool) -> bool:
        """Whether the shaft can have got to this speed from the last that its orders confirmed.

        While they still do, any other speed may compete, in case that one was wrong.
        """
        if (last := self._trusted) is None or not rotation.measured:
            return True
        period = (last.end - last.begin) / last.rotation.turns
        ratio, spans = (
            rotation.turns / (end - begin) * period,
            (end - last.end) / max(TURNS * period, end - begin),
        )
        if abs(ratio - 2) < _RAMP and spans < _FADE_SPANS:
            return False
        return steered or abs(math.log(ratio)) < _DRIFT + _RAMP * spans

    def _estimate(self, end: int, stay: bool) -> None:
        history = self._history
        period = self._estimator.period()
        if self._steered:
            period = (self._steered.end - self._steered.begin) / self._steered.rotation.turns
        length = fft.prev_fast_len(min(math.ceil(TURNS * period), end - history.oldest), real=True)
        self._due = end + (2 * length if stay else length // 4)
        enough = length >= _LEAST_TURNS * period
        for _ in range(min(2, len(history.channels))):
            spectrum = spectrum_of(history.since(self._channel, end - length)) if enough else None
            rotation = self._estimator.rotation(end - length, end, spectrum)
            if stay or (rotation and rotation.measured):
                break
            self._channel = (self._channel + 1) % len(history.channels)
        self._estimated = _Course(rotation, end - length, end) if rotation else None
