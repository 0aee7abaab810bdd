"""Other ways to tell what some tracks tell: joined, merged, split, swapped at a crossing, or left out."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.record.curves import (
    middles,
    rows_at,
)
from omd_stream.record.pursuit.candidates import (
    CELLS_PER_ROW,
    best_track,
    demodulate_along,
    strongest_tones,
)
from omd_stream.record.pursuit.model import MOST_CELLS, Model, is_affordable, is_significant, lay_out
from omd_stream.record.pursuit.track import (
    Projection,
    Track,
    confidence,
    highest_order,
    meeting,
    meetings,
)
from omd_stream.record.spectra import Floor

_MOST_TRIES, _MOST_SWAPPED = 8, 6
# Two tracks with no more coefficients than this have hardly gone astray.
_SIMPLE_PAIR = 20
# A route is read generously: the joint fit narrows a curve more surely than it widens one.
_HANDICAP = 100
# Two tracks blur each other until their phases have parted by this many turns.
_BLURRED = 0.6


class Leg(NamedTuple):
    """A stretch of a route, on which it follows a track."""

    track: Track
    start: float
    stop: float


class Hypothesis(NamedTuple):
    old: tuple[Track, ...]
    new: Callable[[], list[Track] | None]  # Makes the new tracks, or None if there is no point.


def revise(model: Model, *kinds: Callable[[Model], Iterator[Hypothesis]]) -> None:
    """Adopt the hypotheses of these kinds that cost less."""
    tries = _MOST_TRIES
    for kind in kinds:
        hypotheses = kind(model)
        while tries and (hypothesis := next(hypotheses, None)):
            if (kind, hypothesis.old) in model.tried or not is_affordable(hypothesis.old):
                continue
            made = hypothesis.new()
            if made is not None and (not made or is_affordable(made)):
                tries -= 1
                if _adopts(model, hypothesis, made):
                    model.settle(penalty_share=0.04, reach=6, rounds=1)
                    hypotheses = kind(model)
            if kind is joins:
                model.tried.add((kind, hypothesis.old))


def joins(model: Model) -> Iterator[Hypothesis]:
    """One track in place of two that follow each other, the strongest first."""
    waves = _by_energy(model)
    for index, weak in enumerate(waves):
        for strong in waves[:index]:
            early, late = (strong, weak) if strong.start < weak.start else (weak, strong)
            if legs := junction(early, late):
                yield Hypothesis((early, late), functools.partial(_spliced, model, [legs]))


def swaps(model: Model) -> Iterator[Hypothesis]:
    """Where two tracks come close, each may have left on the other's way, or have slipped by a turn."""
    for both, leave, enter in _close_passes(model):
        for later in (both[::-1], both):
            routes, most = _routes(both, later, leave, enter), both[0].size + both[1].size - 3
            yield Hypothesis(both, functools.partial(_spliced, model, routes, most))


def _close_passes(model: Model) -> Iterator[tuple[tuple[Track, Track], float, float]]:
    """A strong track and a weaker one, and from when to when they cannot be told apart."""
    waves = _by_energy(model)[:_MOST_SWAPPED]
    meet = meetings([*waves, model.tracks[0]])
    for index, weak in enumerate(waves):
        for strong, near in zip(waves[:index], meet[index], strict=False):
            if near and strong.size + weak.size > _SIMPLE_PAIR:
                yield from (((strong, weak), *stretch) for stretch in encounters(strong, weak))


def _routes(early: Sequence[Track], late: Sequence[Track], leave: float, enter: float) -> list[list[Leg]]:
    return [[Leg(a, a.start, leave), Leg(b, enter, b.stop)] for a, b in zip(early, late, strict=True)]


def simpler(model: Model) -> Iterator[Hypothesis]:
    trend, waves = model.tracks[0], _by_energy(model)
    meet = meetings([*waves, trend])
    if trend.order > 5:
        yield Hypothesis((trend,), functools.partial(_tone_from, trend))
    for index, track in enumerate(waves):
        hosts = [host for host, near in zip(waves[:index], meet[index], strict=False) if near]
        if track.locked:
            yield Hypothesis((track,), functools.partial(_unlocked, track))
        if track.beats:
            yield Hypothesis((track,), functools.partial(_tones_of, [track]))
        slow = meet[index, -1] and track.cycles < trend.highest_order / 2 and trend.order > 2
        if (slow or hosts) and track.energy < 0.1 * max(other.energy for other in (trend, *hosts)):
            yield Hypothesis((track,), list)
        for host in hosts:
            start, stop = max(host.start, track.start), min(host.stop, track.stop)
            if stop - start > 0.3 * track.length and _run_together(host, track, start, stop):
                both = (host, track)
                legs = [
                    Leg(track, track.start, start),
                    Leg(host, host.start, host.stop),
                    Leg(track, stop, track.stop),
                ]
                if host.beats or track.beats:
                    yield Hypothesis(both, functools.partial(_tones_of, both))
                if host.size + track.size > 12:
                    yield Hypothesis(
                        both, functools.partial(_along, model, both, legs, host.size + track.size)
                    )


def _unlocked(track: Track) -> list[Track]:
    return [Track(track.block, track.start, track.stop, track.envelope, track.phase)]


def _by_energy(model: Model) -> list[Track]:
    return sorted(model.tracks[1:], key=lambda track: -track.energy)


def _run_together(a: Track, b: Track, start: int, stop: int) -> bool:
    times = np.linspace(start, stop, 32)
    return bool(np.abs(a.frequency_at(times) - b.frequency_at(times)).mean() < a.half_band + b.half_band)


def _adopts(model: Model, hypothesis: Hypothesis, made: list[Track]) -> bool:
    others = [track for track in model.tracks if track not in hypothesis.old]
    near: list[Track] = []
    for track, meets in zip(others, meeting([*hypothesis.old, *made], others), strict=True):
        if meets and all(is_affordable([*side, *near, track]) for side in (hypothesis.old, made)):
            near.append(track)
    old, new = [*hypothesis.old, *near], [*made, *near]
    if not new or (layout := lay_out([*old, *made])).cells > MOST_CELLS:
        return False
    baseband = model.baseband(old, layout, 0.02)
    standing, challenger = baseband.fitted(old, 1, 4), baseband.fitted(new, 2, 8)
    if (
        challenger.cost
        < standing.cost + 50 + 0.1 * min(track.energy for track in hypothesis.old) / baseband.noise
    ):
        challenger = baseband.fitted(challenger.tracks, 4, 8)
    fresh = [track for track in challenger.tracks[: len(made)] if not track.is_trend]
    sound = all(is_significant(track, baseband.noise) and track.is_wave() for track in fresh)
    # In a tie, the fewer tracks win.
    if not sound or challenger.cost > standing.cost + baseband.penalty * (1 if len(new) < len(old) else -1):
        return False
    model.replace(old, challenger.tracks)
    return True


def _spliced(
    model: Model, routes: Sequence[Sequence[Leg]], most_size: float = math.inf
) -> list[Track] | None:
    tracks = []
    for early, late in routes:
        if not (track := spliced(early, late, float(model.floor.at(early.track.frequency_at(early.stop))))):
            return None
        tracks.append(track)
    return tracks if sum(track.size for track in tracks) <= most_size else None


def _along(model: Model, old: Sequence[Track], legs: Sequence[Leg], order: int) -> list[Track] | None:
    target = _without(model, old)
    new = track_along(target, legs, model.floor, order)
    target[new.span] -= new.wave
    return [new] if target @ target - model.left < 0.25 * sum(track.energy for track in old) else None


def _without(model: Model, tracks: Sequence[Track]) -> Floats:
    """The residual that there would be without these tracks."""
    target = model.residual.copy()
    for track in tracks:
        target[track.span] += track.wave
    return target


def _tones_of(tracks: Sequence[Track]) -> list[Track] | None:
    """Tracks that beat may be a few steady tones."""
    first = tracks[0]
    size, energy = sum(track.size for track in tracks), sum(track.energy for track in tracks)
    if size < 6 * len(tracks) + 2 or any(track.length < 0.9 * first.length for track in tracks):
        return None
    whole = np.zeros(first.block)
    for track in tracks:
        whole[track.span] += track.wave
    rest, tones = whole[first.span], []
    for count in range(1, min(4, size // 5 + 1) + 1):
        tones += strongest_tones(rest, first.start, first.block, 1)
        if len(tones) < count or tones[0].energy < 0.3 * energy:
            break
        rest -= tones[-1].wave
        if count > 1 and rest @ rest < 0.1 * energy:
            return tones
    return None


def _tone_from(trend: Track) -> list[Track] | None:
    slow = Track(trend.block, 0, trend.block, trend.envelope[:2], trend.phase)
    rest = trend.wave - slow.wave
    tones = strongest_tones(rest, 0, trend.block, 1)
    return [slow, *tones] if tones and tones[0].energy > 0.3 * (rest @ rest) else None


def junction(early: Track, late: Track) -> list[Leg] | None:
    """The route from one track on to a later one, if that is about where the first was heading."""
    shorter, gap = min(early.length, late.length), late.start - early.stop
    if early.stop >= late.stop or early.start == late.start or gap > 0.7 * shorter or -gap > 0.9 * shorter:
        return None
    # A track's frequency is least sure at its ends.
    middle = (late.start + early.stop) / 2
    leave = max(min(early.stop, middle) - early.length / (early.order + 6), early.start + early.length / 4)
    enter = min(max(late.start, middle) + late.length / (late.order + 6), late.stop - late.length / 4)
    if leave >= enter:
        return None
    back = shorter / 4
    a, b = early.frequency_at(np.array([leave - back, leave])).tolist()
    c, d = late.frequency_at(np.array([enter, enter + back])).tolist()
    pace = (enter - leave) / back
    slack = pace * max(abs(b - a), abs(d - c)) + early.half_band + late.half_band
    if abs(c - b - pace * (b - a + d - c) / 2) > slack / 2:
        return None
    return [Leg(early, early.start, leave), Leg(late, enter, late.stop)]


def encounters(a: Track, b: Track) -> Iterator[tuple[float, float]]:
    """The stretches in which two tracks are too close to be told apart, the closest first."""
    start, stop = max(a.start, b.start), min(a.stop, b.stop)
    if stop <= start:
        return
    times = start + (stop - start) * middles(128)
    apart = np.abs(a.frequency_at(times) - b.frequency_at(times))
    turns = np.cumsum(apart) * (stop - start) / len(times)
    closest = 1 + np.flatnonzero((apart[1:-1] < apart[2:]) & (apart[1:-1] <= apart[:-2]))
    for place in closest[np.argsort(apart[closest])][:2]:
        if apart[place] < a.half_band + b.half_band:
            leave, enter = np.interp(turns[place] + np.array([-_BLURRED, _BLURRED]), turns, times).tolist()
            yield leave, enter


def spliced(early: Leg, late: Leg, noise: float) -> Track | None:
    """The smoothest track through the phases of two legs, whole turns apart."""
    start, length = int(early.start), int(late.stop) - int(early.start)
    most = min(
        highest_order(length, early.track.cycles + late.track.cycles),
        early.track.order + late.track.order + 4,
    )
    times = start + length * middles(CELLS_PER_ROW * most + 16)
    pace, is_late = length / len(times), times > late.start
    known = is_late | (times < early.stop)
    if min(is_late.sum(), known.sum() - is_late.sum()) < 3:
        return None
    rows, is_late, times = (
        rows_at((times[known] - start) / length, min(most, known.sum() // 2)),
        is_late[known],
        times[known],
    )
    wave, phases = np.where(is_late, late.track.curves_at(times), early.track.curves_at(times))
    weight = confidence(wave) * (pace / 2 / noise)

    stepped = Projection(np.vstack([is_late, rows]), weight, phases)
    step = stepped.coefficients(stepped.best_order(3))[0]
    turns = round(step / (2 * np.pi)) + np.arange(-1, 2)
    parts = Projection(rows, weight, phases[:, None] - 2 * np.pi * np.outer(is_late, turns)).parts
    roughness = (np.arange(len(parts) - 2) + 1) @ np.abs(parts[2:])
    phase = Projection(rows, weight, phases - 2 * np.pi * turns[roughness.argmin()] * is_late)
    envelope = Projection(rows, np.full(len(times), pace / 2 / noise), wave)
    curves = envelope.coefficients(envelope.best_order(1)), phase.coefficients(phase.best_order(2))
    return Track(early.track.block, start, start + length, *curves)


def track_along(x: Floats, route: Sequence[Leg], floor: Floor, order: int) -> Track:
    """The track that a signal has along a route, with curves of up to `order` coefficients."""
    legs = [leg for leg in route if leg.stop > leg.start]
    start, stop = int(legs[0].start), int(legs[-1].stop)
    places = middles(max(4, min(CELLS_PER_ROW * order, (stop - start) // 2)))
    times = [leg.start + (leg.stop - leg.start) * places for leg in legs]
    known = [leg.track.frequency_at(at) for leg, at in zip(legs, times, strict=True)]
    frequencies = np.interp(start + (stop - start) * places, np.concatenate(times), np.concatenate(known))
    return best_track(
        demodulate_along(x, start, stop, frequencies), float(floor.at(frequencies).mean()), _HANDICAP
    ).track
