"""Tracking mains hum: one phase, near a known frequency, with many harmonics, on one channel or more."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.filtering.bands import HUM_TOLERANCE
from omd_stream.filtering.tones.canceller import Kind
from omd_stream.filtering.tones.fluctuation import STEP_POINTS, notch_widths, step_corrections
from omd_stream.filtering.tones.model import HOP, LOW_HARMONICS, POINT_SECONDS, Fitter, Prior
from omd_stream.filtering.tones.search import ChirpGrid
from omd_stream.filtering.tones.track import Estimate, Points, Track, latest

MAINS = (50.0, 60.0)
_PRIOR = Prior(150, 16, 6, (0.25, 1), drift=0.3, offset=0.3, faint=1500, rise=1.05)
# With more cycles to a point, a hum that is off by its whole tolerance would fall outside its baseband.
_MOST_CYCLES = 16
# A count of harmonics that is not given may reach the top of hearing, and so many rows in all channels.
_MOST_HARMONICS, _MOST_ROWS = 400, 2**14
_MANY_ROWS = 40
# Further from its nominal frequency a tone is no hum. The nearest note to the mains, G1, is 2 % off.
_OUT_OF_TUNE = 1.25 * HUM_TOLERANCE
# A hum that starts or changes is taken up once it has lasted this many points.
_BRIEF = 40
# Every so many fits, a restart on the last moment competes with the track, and one on the whole span.
_BRIEF_EVERY, _WHOLE_EVERY = 2, 10
# The notches are tuned every so many hops.
_NOTCHES_EVERY = 4
# A change is real where a restart leaves this much less than the track, which misses by this share.
_BETTER, _MISSED = 20.0, 0.01
# A harmonic with less than this share of the strongest one's power may be its leakage.
_LEAKAGE = 1e-6
# A change that a held note could explain must last for this many looks, which is three seconds in all.
_PATIENCE = 11
# Among faint tones the one nearest the nominal frequency is the hum. One that lies this share off must score
# half the penalty more, and a far one all of it.
_NEAR, _PENALTY = 0.002, 20.0
# A restart on the whole span must lead by this score, in an average that is renewed at this pace.
_LEAD, _PACE = 1.0, 0.1
# Of 50 and 60 Hz, the one that is chosen stays so until the other has this much more power.
_HYSTERESIS = 2.0


def audible_harmonics(fs: float, hum: float, most: int) -> int:
    """How many stay clear of Nyquist, where a tone cannot be told from its mirror image."""
    harmonics = np.arange(1, most + 1)
    return int(np.sum((harmonics + np.minimum(harmonics * HUM_TOLERANCE, 0.1)) * hum < fs / 2))


def grouped(hums: Sequence[float]) -> list[list[float]]:
    """Rising frequencies in Hz, in groups that can share their points. A very low one needs wider steps."""
    low = [hum for hum in hums if hum * POINT_SECONDS < 0.75]
    return [group for group in (list(hums[len(low) :]), *([hum] for hum in low[::-1])) if group]


def hum_kind(
    fs: float, nominals: Sequence[float], either: bool, harmonics: int | None, channels: int, shared: bool
) -> Kind:
    """Hum at each of these rising frequencies in Hz, or at `either` one alone.

    With no count of harmonics, it gets as many as it has.
    """
    period = min(max(1, round(nominals[0] * POINT_SECONDS)), _MOST_CYCLES) * fs / nominals[0]
    step, reach = round(period), math.ceil(1.5 * (1 + 2 * HUM_TOLERANCE) * period)
    least = harmonics or LOW_HARMONICS
    most = harmonics or max(least, min(_MOST_HARMONICS, _MOST_ROWS // channels))
    together, searches = channels if shared else 1, []
    for hum in nominals:
        points = Points(step, reach, min(int(period * hum / fs + HUM_TOLERANCE), _MOST_CYCLES))
        counts = audible_harmonics(fs, hum, least), audible_harmonics(fs, hum, most)
        searches.append(Search.of(math.tau * hum / fs, points, *counts, together))
    return Kind(
        "hum",
        partial(Mains, searches, either),
        searches[0].points,
        together,
        _PRIOR.span,
        best=_PRIOR.span // 2,
        kept=_BRIEF,
        size=sum(search.most for search in searches) * _PRIOR.span,
        notches=LOW_HARMONICS * (1 if either else len(searches)),
    )


class Search(NamedTuple):
    """Where the hum of one nominal frequency is looked for: in a moment, and over the whole span."""

    nominal: float  # In radians per sample.
    points: Points
    least: int  # Harmonics that are always tracked,
    most: int  # and that may be.
    channels: int
    fitter: Fitter
    brief: ChirpGrid
    whole: ChirpGrid

    @classmethod
    def of(cls, nominal: float, points: Points, least: int, most: int, channels: int) -> "Search":
        reach = HUM_TOLERANCE * nominal * points.step / math.tau
        grids = (ChirpGrid(least, count, reach, np.zeros(1)) for count in (_BRIEF, _PRIOR.span))
        return cls(nominal, points, least, most, channels, Fitter(_PRIOR, most * channels), *grids)

    def penalty(self, offsets: Floats) -> Floats:
        """For offsets in cycles per point."""
        squares = (offsets * math.tau / (_NEAR * self.nominal * self.points.step)) ** 2
        return _PENALTY * squares / (1 + squares)


class Mains:
    """Tracks a hum near each nominal frequency. It takes out all, or `either` one: the strongest."""

    def __init__(self, searches: Sequence[Search], either: bool) -> None:
        self._hums = [Hum(search) for search in searches]
        self._either, self._chosen = either, self._hums[0]

    def advance(self, samples: Floats, due: slice) -> list[Estimate]:
        for hum in self._hums:
            hum.track.advance()
        estimates = {}
        for hum in self._hums:
            others = [other.track for other in self._hums if other is not hum and not self._either]
            estimates[hum] = hum.take_hop(samples, due, others)
        if self._either:
            self._chosen = max(
                self._hums,
                key=lambda hum: hum.track.levels.sum() * (_HYSTERESIS if hum is self._chosen else 1),
            )
            estimates = {self._chosen: estimates[self._chosen]}
        return [hum.with_fluctuations(estimate, due) for hum, estimate in estimates.items()]


class Hum:
    """A track, and the restarts that find the hum, and find it again after a change."""

    def __init__(self, search: Search) -> None:
        self.track = Track(search.fitter, search.points, search.nominal, search.least, search.channels)
        self._search = search
        self._hops = self._fits = self._note_like = 0
        self._leads = np.zeros((1, len(search.whole.offsets)))

    def take_hop(self, samples: Floats, due: slice, neighbours: list[Track]) -> Estimate:
        self._hops += 1
        self.track.take_hop(samples, neighbours)
        self._count_harmonics(samples, neighbours)
        # Many rows are dear to fit, and what is due well before the newest point can wait for a hop.
        is_dear = len(self.track.baseband) > _MANY_ROWS and due.stop <= self.track.span - 2 * HOP
        if self.track.length <= _BRIEF or not is_dear or self._hops % 2:
            self._fit(samples, neighbours)
        return self.track.decide(due, abs(self.track.frequency / self._search.nominal - 1) < _OUT_OF_TUNE)

    def _fit(self, samples: Floats, neighbours: list[Track]) -> None:
        self._fits += 1
        fresh = None
        if self.track.length <= _BRIEF:
            fresh = self._restart(self.track.length)
        else:
            self.track.refit()
            if self._fits % _BRIEF_EVERY == 0:
                fresh = self._changed()
            elif self._fits % _WHOLE_EVERY == 1 and self.track.energy.max() < _PRIOR.faint:
                fresh = self._overlooked()
        if fresh:
            fresh.demodulate(samples, min(fresh.length, _BRIEF), neighbours)
            fresh.refit(3)
            self.track = fresh

    def with_fluctuations(self, estimate: Estimate, due: slice) -> Estimate:
        track, amplitudes, widths = self.track, estimate.amplitudes, None
        levels = track.levels.reshape(-1, track.channels)
        if levels.any():
            around = slice(min(due.start, track.span) - STEP_POINTS, min(due.stop + STEP_POINTS, track.span))
            steps = step_corrections(track.misses(track.estimate, around), levels, due.start - around.start)
            amplitudes = amplitudes + track.turned(steps, due)
        if self._hops % _NOTCHES_EVERY == 0:
            misses = track.misses(track.fitted, latest(max(track.length, _BRIEF)))
            widths = notch_widths(misses[:LOW_HARMONICS], levels[:LOW_HARMONICS])
        return estimate._replace(amplitudes=amplitudes, notches=widths)

    def _count_harmonics(self, samples: Floats, neighbours: list[Track]) -> None:
        """Track from one to two times `LOW_HARMONICS` harmonics beyond the highest that is there."""
        track, search = self.track, self._search
        if search.least == search.most:
            return
        present = np.flatnonzero(track.present)
        highest = present[-1] // track.channels + 1 if len(present) else 0
        wanted = min(max(highest + LOW_HARMONICS, search.least), search.most)
        if not wanted <= len(track.harmonics) <= wanted + LOW_HARMONICS:
            track.resize(wanted)
            track.demodulate(samples, min(track.length, _BRIEF), neighbours)

    def _restart(self, count: int) -> Track:
        matched, grid = self.track.matched(count), self._search.brief
        penalty = self._search.penalty(grid.offsets) * (count / _BRIEF) ** 2  # Few points cannot score much.
        return self.track.restarted(matched, grid.best(grid.scores(matched) - penalty))

    def _changed(self) -> Track | None:
        """A hum that has started, stepped or slipped: a restart wins at both ends of a moment."""
        track, fresh = self.track, self._restart(_BRIEF)
        power = track.by_harmonic(fresh.power(_BRIEF))
        least = np.maximum(_BETTER * track.by_harmonic(fresh.residual(_BRIEF)), _MISSED * power)
        better = track.by_harmonic(track.residual(_BRIEF)) > least + _LEAKAGE * power.max()
        early, late = better[:, : 2 * HOP].sum(axis=1), better[:, -2 * HOP :].sum(axis=1)
        # A held note touches only its own overtones, and few notes are as low as twice the hum.
        spacing = np.gcd.reduce(track.harmonics[np.minimum(early, late) > HOP // 2].astype(int))
        self._note_like = self._note_like + 1 if spacing == 2 else 0
        if not spacing:
            return fresh if track.absent[latest(_BRIEF)].all() else None
        known = np.gcd.reduce(np.flatnonzero(track.present) // track.channels + 1)
        return fresh if spacing == 1 or spacing == known == 2 or self._note_like >= _PATIENCE else None

    def _overlooked(self) -> Track | None:
        """A hum that is too faint to show in a moment: a steady frequency that keeps beating the track."""
        track, search = self.track, self._search
        matched, grid = track.matched(track.length), search.whole
        offset = (track.frequency - search.nominal) * search.points.step / math.tau
        own = track.score() - search.penalty(np.array(offset))
        self._leads += _PACE * (grid.scores(matched) - search.penalty(grid.offsets) - own - self._leads)
        if self._leads.max() < _LEAD:
            return None
        fresh = track.restarted(matched, grid.best(self._leads))
        self._leads -= self._leads.max()
        return fresh
