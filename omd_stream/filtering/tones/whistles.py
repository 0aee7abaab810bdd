"""Tracking whistles: lone tones of unknown frequency that outlast the notes of a voice.

Each ridge of the spectrum that a chirp explains is tracked on trial. It is taken out once it has proved to
be one steady, unbroken tone for long enough.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Flags, Floats
from omd_stream.filtering.tones.canceller import Kind
from omd_stream.filtering.tones.model import HOP, POINT_SECONDS, Fitter, Prior
from omd_stream.filtering.tones.search import ChirpGrid, RidgeDetector
from omd_stream.filtering.tones.track import Estimate, Points, Track

_PRIOR = Prior(150, 10, 3, (0.01, 0.5, 0.5), drift=1000, offset=1e4, faint=0, rise=1e6)
_SHORTEST_STEP = 8
# A trial starts from the best chirp, of up to 100 Hz a second, through this many points.
_FIRST = 30
_REACH, _RATES = 0.3, np.linspace(-100, 100, 51) * POINT_SECONDS**2
# A tone is heard where it has this many times the power of what is left around it, and clear at this many.
_HEARD, _CLEAR = 2.0, 50.0
# The proof: clear at times this many points apart, or else mostly heard for this many points.
_LASTING, _FAINTLY_LASTING = 100, 200
# A steady tone's power stays within this factor. Where the input has under this share of it, it is absent.
_STEADY, _ABSENT = 4.0, 0.1
# A restart takes over a lost tone if it often leaves this many times less.
_BETTER = 10.0
_MOST, _MOST_ON_TRIAL = 8, 4
# In radians per point: the spectrum parts ridges this far apart, and closer tones than the second are one.
# At 50 points a second that is 20 Hz, and 7 Hz.
_APART, _SAME = 0.4 * math.tau, 0.14 * math.tau


def whistle_kind(fs: float) -> Kind:
    step, span = max(round(fs * POINT_SECONDS), _SHORTEST_STEP), _PRIOR.span
    points = Points(step, math.ceil(1.5 * step), None)
    new = partial(Whistles, Fitter(_PRIOR, 1), points, ChirpGrid(1, _FIRST, _REACH, _RATES))
    best = _LASTING + 3 * HOP  # So that a whistle is proven before its start is due.
    size = span * (_MOST + _MOST_ON_TRIAL)
    return Kind("whistle", new, points, 1, span, best=best, kept=span, size=size)


class Evidence(NamedTuple):
    """What a track makes of each of its latest points."""

    power: Floats
    clarity: Floats  # The tone's power over the residual's; NaN where samples are missing.
    absent: Flags

    @classmethod
    def of(cls, track: Track, count: int) -> "Evidence":
        power = track.power(count)[0]
        return cls(power, power / track.residual(count)[0], track.given(count)[0] < _ABSENT * power)

    def is_heard(self, points: slice = slice(None)) -> bool:
        clarity = self.clarity[points]
        return (clarity > _HEARD).sum() > (clarity <= _HEARD).sum() and not self.absent[points].any()


@dataclass(eq=False)
class Whistle:
    track: Track
    power: float  # When it was last heard.
    proven: bool = False
    age: int = _FIRST
    unheard: int = 0
    crowded: bool = False  # Whether its residual holds another tone.

    def take_hop(self, samples: Floats, neighbours: list[Track]) -> None:
        track = self.track
        track.take_hop(samples, neighbours)
        self.crowded = track.refit(2)
        evidence = Evidence.of(track, track.length)
        self.age += HOP
        self.unheard = 0 if evidence.is_heard(slice(-2 * HOP, None)) else self.unheard + HOP
        if not self.unheard:
            self.power += 0.1 * (evidence.power[-1] - self.power)
        if not self.proven and evidence.absent.mean() > 0.1:
            self.unheard = _PRIOR.span
        if track.length < _PRIOR.span and evidence.is_heard(slice(_FIRST)):
            self._reach_back(samples, neighbours)

    def _reach_back(self, samples: Floats, neighbours: list[Track]) -> None:
        """A tone may have been there before it was found, which counts towards its proof."""
        longer = min(self.track.length + 2 * HOP, _PRIOR.span)
        self.track.demodulate(samples, longer, neighbours)
        evidence = Evidence.of(self.track, longer)
        if not evidence.absent.any() and not np.isnan(evidence.clarity[: 2 * HOP]).all():
            self.track.length = longer

    def consider(self, fresh: Track) -> None:
        """Go on with a restart that is far better. One that is only a little so has followed a note."""
        if (_BETTER * fresh.residual(_FIRST) < self.track.residual(_FIRST)).mean() > 0.3:
            fresh.estimate, fresh.estimated_frequencies = (
                self.track.estimate,
                self.track.estimated_frequencies,
            )
            self.track, self.unheard = fresh, 0

    def has_lasted(self) -> bool:
        evidence = Evidence.of(self.track, self.track.length)
        if evidence.power.max() > _STEADY * evidence.power.min() or evidence.absent.any():
            return False
        clear = np.flatnonzero(evidence.clarity > _CLEAR)
        if len(clear) >= self.track.length / 5 and clear[-1] - clear[0] >= _LASTING:
            return True
        return self.age >= _FAINTLY_LASTING and evidence.is_heard()

    def is_over(self) -> bool:
        step = self.track.points.step
        if not _APART / 2 < self.track.frequency * step < math.pi * step - _APART / 2:
            return True
        if self.proven:
            return self.unheard >= _PRIOR.span
        return self.unheard >= 2 * _FIRST or self.age >= 2 * _FAINTLY_LASTING

    def distance(self, track: Track) -> float:
        return abs(self.track.frequency - track.frequency) * track.points.step


class Whistles:
    def __init__(self, fitter: Fitter, points: Points, grid: ChirpGrid) -> None:
        self._fitter, self._points, self._grid = fitter, points, grid
        self._ridges = RidgeDetector(HOP * points.step, _APART / points.step)
        self._whistles: list[Whistle] = []
        self._age = 0

    def _tracks(self, but: Whistle | None = None) -> list[Track]:
        return [whistle.track for whistle in self._whistles if whistle is not but]

    def advance(self, samples: Floats, due: slice) -> list[Estimate]:
        self._age += HOP
        for track in self._tracks():
            track.advance()
        for whistle in self._whistles:
            whistle.take_hop(samples, self._tracks(but=whistle))
            has_room = sum(other.proven for other in self._whistles) < _MOST
            whistle.proven = whistle.proven or (has_room and whistle.has_lasted())
        self._thin_out()
        taken = [whistle.track.frequency for whistle in self._whistles if whistle.unheard <= HOP]
        frequency = self._ridges.offer(samples[0, -HOP * self._points.step :], taken)
        if self._age >= _FIRST:
            for candidate in frequency, self._beside():
                if candidate is not None:
                    self._try(candidate, samples)
        return [whistle.track.decide(due) for whistle in self._whistles if whistle.proven]

    def _beside(self) -> float | None:
        """Where to look for a tone that the spectrum cannot part from a whistle: on each side in turn."""
        crowded, turn = [whistle for whistle in self._whistles if whistle.crowded], self._age // HOP
        if not crowded:
            return None
        side = (-1) ** turn * _REACH * math.tau / self._points.step
        return crowded[turn // 2 % len(crowded)].track.frequency + side

    def _thin_out(self) -> None:
        """Drop those that are over, and the lesser of two that have met, lest a tone be subtracted twice."""
        ranked = sorted(
            self._whistles, key=lambda whistle: (not whistle.proven, whistle.unheard, -whistle.power)
        )
        self._whistles = []
        for whistle in ranked:
            if not whistle.is_over() and all(kept.distance(whistle.track) > _SAME for kept in self._whistles):
                self._whistles.append(whistle)

    def _try(self, frequency: float, samples: Floats) -> None:
        track = Track(self._fitter, self._points, frequency)
        track.demodulate(samples, _FIRST, self._tracks())
        matched = track.matched(_FIRST)
        scores = self._grid.scores(matched)
        if scores.max() < _FIRST / 5:
            return
        track = track.restarted(matched, self._grid.best(scores))
        neighbours = track.demodulate(samples, _FIRST, self._tracks())
        crowded = track.refit(3)
        evidence = Evidence.of(track, _FIRST)
        if not (evidence.is_heard() or crowded):
            return
        new = Whistle(track, float(evidence.power.mean()), crowded=crowded)
        strangers = [whistle for whistle in self._whistles if whistle.track not in neighbours]
        for lost in strangers:
            is_like = lost.distance(track) < 2 * _APART and lost.power / 2 < new.power < 2 * lost.power
            if lost.proven and lost.unheard and is_like:
                lost.consider(track)
                return
        outdated = [other for other in strangers if not other.proven and other.distance(track) < _APART]
        others = [whistle for whistle in self._whistles if whistle not in outdated]
        if sum(not whistle.proven for whistle in others) < _MOST_ON_TRIAL:
            self._whistles = [*others, new]
            for whistle in others:
                if whistle.track in neighbours and not whistle.proven:
                    whistle.track.demodulate(samples, whistle.track.length, self._tracks(but=whistle))
