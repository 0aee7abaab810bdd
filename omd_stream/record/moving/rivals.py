"""Other ways to tell what some tracks tell: joined, merged, split, or without one of them."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.record.moving.baseband import MOST_CELLS, is_affordable, lay_out
from omd_stream.record.moving.leads import strongest_tones
from omd_stream.record.moving.model import Model, is_worthy
from omd_stream.record.moving.routes import Leg, encounters, junction, spliced, track_along
from omd_stream.record.moving.track import LEAST_LENGTH, Track, meeting, meetings

_MOST_TRIES, _MOST_SWAPPED = 8, 6
# Two tracks with no more coefficients than this have hardly gone astray.
_SIMPLE_PAIR = 20
# Tracks are read anew if the weaker has this share of the other's energy, at each of these widths.
_ALIKE, _FRESH_WIDTHS = 0.1, (5, 10)


class Rival(NamedTuple):
    old: tuple[Track, ...]
    new: Callable[[], list[Track] | None]  # Makes the new tracks, or None if there is no point.


def revise(model: Model, *kinds: Callable[[Model], Iterator[Rival]]) -> None:
    """Adopt the rivals of these kinds that cost less."""
    tries = _MOST_TRIES
    for kind in kinds:
        rivals = kind(model)
        while tries and (rival := next(rivals, None)):
            if (kind, rival.old) in model.tried or not is_affordable(rival.old):
                continue
            made = rival.new()
            if made is not None and (not made or is_affordable(made)):
                tries -= 1
                if _adopts(model, rival, made):
                    model.settle(thrift=0.04, reach=6, rounds=1)
                    rivals = kind(model)
            if kind is joins:
                model.tried.add((kind, rival.old))


def joins(model: Model) -> Iterator[Rival]:
    """One track in place of two that follow each other, the strongest first."""
    waves = _by_energy(model)
    for index, weak in enumerate(waves):
        for strong in waves[:index]:
            early, late = (strong, weak) if strong.start < weak.start else (weak, strong)
            if legs := junction(early, late):
                yield Rival((early, late), functools.partial(_spliced, model, [legs]))


def swaps(model: Model) -> Iterator[Rival]:
    """Where two tracks come close, each may have left on the other's way, or have slipped by a turn."""
    for both, leave, enter in _close_passes(model):
        for later in (both[::-1], both):
            routes, most = _routes(both, later, leave, enter), both[0].size + both[1].size - 3
            yield Rival(both, functools.partial(_spliced, model, routes, most))


def fresh_swaps(model: Model) -> Iterator[Rival]:
    """Tracks that have swapped ways bend all their curves to it, so the other routes are read anew."""
    for both, leave, enter in _close_passes(model):
        for width in _FRESH_WIDTHS if both[1].energy > _ALIKE * both[0].energy else ():
            routes = _routes(both, both[::-1], leave, enter)
            yield Rival(both, functools.partial(_read_anew, model, routes, width))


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


def simpler(model: Model) -> Iterator[Rival]:
    trend, waves = model.tracks[0], _by_energy(model)
    meet = meetings([*waves, trend])
    if trend.order > 5:
        yield Rival((trend,), functools.partial(_tone_from, trend))
    for index, track in enumerate(waves):
        hosts = [host for host, near in zip(waves[:index], meet[index], strict=False) if near]
        if track.beats:
            yield Rival((track,), functools.partial(_tones_of, [track]))
        slow = meet[index, -1] and track.cycles < trend.widest / 2 and trend.order > 2
        if (slow or hosts) and track.energy < 0.1 * max(other.energy for other in (trend, *hosts)):
            yield Rival((track,), list)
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
                    yield Rival(both, functools.partial(_tones_of, both))
                if host.size + track.size > 12:
                    yield Rival(both, functools.partial(_along, model, both, legs, host.size + track.size))


def _by_energy(model: Model) -> list[Track]:
    return sorted(model.tracks[1:], key=lambda track: -track.energy)


def _run_together(a: Track, b: Track, start: int, stop: int) -> bool:
    times = np.linspace(start, stop, 32)
    return bool(np.abs(a.frequency_at(times) - b.frequency_at(times)).mean() < a.half_band + b.half_band)


def _adopts(model: Model, rival: Rival, made: list[Track]) -> bool:
    others = [track for track in model.tracks if track not in rival.old]
    near: list[Track] = []
    for track, meets in zip(others, meeting([*rival.old, *made], others), strict=True):
        if meets and all(is_affordable([*side, *near, track]) for side in (rival.old, made)):
            near.append(track)
    old, new = [*rival.old, *near], [*made, *near]
    if not new or (layout := lay_out([*old, *made])).cells > MOST_CELLS:
        return False
    baseband = model.baseband(old, layout, 0.02)
    standing, challenger = baseband.fitted(old, 1, 4), baseband.fitted(new, 2, 8)
    if challenger.cost < standing.cost + 50 + 0.1 * min(track.energy for track in rival.old) / baseband.noise:
        challenger = baseband.fitted(challenger.tracks, 4, 8)
    fresh = [track for track in challenger.tracks[: len(made)] if not track.is_trend]
    sound = all(is_worthy(track, baseband.noise) and track.is_wave() for track in fresh)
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


def _along(model: Model, old: Sequence[Track], legs: Sequence[Leg], width: int) -> list[Track] | None:
    target = _without(model, old)
    new = track_along(target, legs, model.floor, width)
    target[new.span] -= new.wave
    return [new] if target @ target - model.left < 0.25 * sum(track.energy for track in old) else None


def _read_anew(model: Model, routes: Sequence[Sequence[Leg]], width: int) -> list[Track] | None:
    target, tracks = _without(model, [route[0].track for route in routes]), []
    for route in routes:
        if min(leg.stop - leg.start for leg in route) < LEAST_LENGTH:
            return None
        tracks.append(new := track_along(target, route, model.floor, width))
        target[new.span] -= new.wave
    return tracks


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
    slow = Track(trend.block, 0, trend.block, trend.envelope[:2], trend.law)
    rest = trend.wave - slow.wave
    tones = strongest_tones(rest, 0, trend.block, 1)
    return [slow, *tones] if tones and tones[0].energy > 0.3 * (rest @ rest) else None
