"""Routes that follow one track and then another, and the single track along such a route."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.record.moving.curves import middles, rows_at
from omd_stream.record.moving.floor import Floor
from omd_stream.record.moving.reading import CELLS_PER_ROW, read, thriftiest
from omd_stream.record.moving.track import Projection, Track, confidence, widest

# A route is read generously: the joint fit narrows a curve more surely than it widens one.
_HANDICAP = 100
# Two tracks blur each other until their phases have parted by this many turns.
_BLURRED = 0.6


class Leg(NamedTuple):
    """A stretch of a route, on which it follows a track."""

    track: Track
    start: float
    stop: float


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
        widest(length, early.track.cycles + late.track.cycles), early.track.order + late.track.order + 4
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
    step = stepped.coefficients(stepped.best_width(3))[0]
    turns = round(step / (2 * np.pi)) + np.arange(-1, 2)
    parts = Projection(rows, weight, phases[:, None] - 2 * np.pi * np.outer(is_late, turns)).parts
    roughness = (np.arange(len(parts) - 2) + 1) @ np.abs(parts[2:])
    law = Projection(rows, weight, phases - 2 * np.pi * turns[roughness.argmin()] * is_late)
    envelope = Projection(rows, np.full(len(times), pace / 2 / noise), wave)
    curves = envelope.coefficients(envelope.best_width(1)), law.coefficients(law.best_width(2))
    return Track(early.track.block, start, start + length, *curves)


def track_along(x: Floats, route: Sequence[Leg], floor: Floor, width: int) -> Track:
    """The track that a signal has along a route, with curves of up to `width` coefficients."""
    legs = [leg for leg in route if leg.stop > leg.start]
    start, stop = int(legs[0].start), int(legs[-1].stop)
    places = middles(max(4, min(CELLS_PER_ROW * width, (stop - start) // 2)))
    times = [leg.start + (leg.stop - leg.start) * places for leg in legs]
    known = [leg.track.frequency_at(at) for leg, at in zip(legs, times, strict=True)]
    frequencies = np.interp(start + (stop - start) * places, np.concatenate(times), np.concatenate(known))
    return thriftiest(read(x, start, stop, frequencies), float(floor.at(frequencies).mean()), _HANDICAP).track
