"""Following modes from one search to the next: which sighting is which track, and which tracks are lost."""

import math

import numpy as np

from omd_stream.common.arrays import Ints, Record, Records
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel
from omd_stream.stream.found.naming import GRACE, show
from omd_stream.stream.found.sightings import merit
from omd_stream.stream.found.tracks import NO_TRACK, UNNAMED

# A mode's level is forgotten by this factor in each window. Its home moves while it has this share of it.
_FORGETTING, _AT_HOME = 0.4, 0.25


@allocating_kernel
def follow(own: Record, kept: Records, names: Records, rows: Records, count: int, settings: Record) -> None:
    """Bring a channel's tracks, the first `own.tracks` of `kept`, up to date with `count` sightings.

    The sightings are the first of `rows`, which has room for the tracks as well, and is used up.
    """
    tracks, seen = kept[: own.tracks], rows[:count]
    order = np.empty(len(rows), np.int64)
    _rank(tracks, settings.near, order)
    for index in order[: len(tracks)]:
        track, match = tracks[index], _best_match(tracks[index], index, seen)
        if match >= 0:
            seen[match].parent = index
            _continue(track, seen[match])
        elif track.name != UNNAMED and track.missed <= max(GRACE, settings.step):
            rows[count] = track
            rows[count].steady = False
            count += 1
    for row in seen:  # A newcomer may be a piece of a mode that is fading or being cut off.
        for track in tracks[: len(tracks) * (row.parent == NO_TRACK and not row.fitted)]:
            row.splinter |= track.shown and abs(track.centre - row.centre) < 3.5

    _rank(rows[:count], settings.near, order)
    show(own, rows[:count], order[:count], names, settings)
    _rank(rows[:count], settings.near, order)
    own.tracks = min(len(kept), count)
    for done in range(own.tracks):
        place, row = done, rows[order[done]]
        while place and kept[place - 1].centre > row.centre:
            kept[place] = kept[place - 1]
            place -= 1
        kept[place] = row


@deciding_kernel
def _rank(rows: Records, near: float, order: Ints) -> None:
    """Rows that are in the frames first, and the best first."""
    for index in range(len(rows)):
        row, place = rows[index], index
        own = merit(row.centre, row.power, near)
        while place:
            other = rows[order[place - 1]]
            if other.shown if other.shown != row.shown else merit(other.centre, other.power, near) >= own:
                break
            order[place] = order[place - 1]
            place -= 1
        order[place] = index


@deciding_kernel
def _best_match(track: Record, index: int, sightings: Records) -> int:
    best, least = -1, math.inf
    for place in range(len(sightings)):
        seen = sightings[place]
        if seen.parent == index:
            return place
        moved = seen.centre - track.centre
        miss = abs(moved - track.missed * (track.slope + seen.slope) / 2)
        nearest = min(miss, abs(moved), math.inf if track.shown else abs(seen.home - track.home))
        # A quick vibrato can be anywhere in its band by the next search.
        within = track.first < seen.centre < track.last and seen.first < track.centre < seen.last
        near = nearest < 1.5 + 1.5 * (track.spread + seen.spread) or (within and track.missed < GRACE / 2)
        if near and seen.parent == NO_TRACK:
            unlike = abs(math.log(seen.power / track.power)) + min(abs(seen.slope - track.slope), 4)
            cost = miss + 0.3 * unlike
            if cost < least:
                best, least = place, cost
    return best


@deciding_kernel
def _continue(track: Record, seen: Record) -> None:
    seen.name, seen.slot, seen.shown, seen.age = track.name, track.slot, track.shown, track.age + track.missed
    seen.level = max(seen.power, track.level * _FORGETTING**track.missed)
    if seen.power < _AT_HOME * seen.level:
        seen.home = track.home
    if seen.power < track.power / 2 and not seen.fitted:  # A fading mode's lobe says little about its slope.
        seen.slope = track.slope
    seen.steady &= abs(seen.power / track.power - 1) < 0.2
    seen.splinter, seen.certain = track.splinter and not seen.fitted, seen.certain * (track.certain + 1)
    seen.failures *= track.failures + 1
