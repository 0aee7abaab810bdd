"""Following modes from search to search: which detection is which track, and which are shown, by what id."""

import math

import numpy as np

from omd_stream.common.arrays import Floats, Ints, Record, Records
from omd_stream.dsp.combs import LONE
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel, with_fixed_types
from omd_stream.stream.found.detection import Detections, merit
from omd_stream.stream.found.families import find_families, name_families
from omd_stream.stream.found.tracks import GRACE, NO_ID, NO_TRACK, Settings, Trackers, rank, vacant_slot

# A mode's level is forgotten by this factor in each window. Its home moves while it has this share of it.
_FORGETTING, _AT_HOME = 0.4, 0.25
# In windows: how long a doubtful mode must last before it is shown.
_PROBATION = 1.2
# A mode that has long been faint is likelier missed than gone, so it stays in the frames for this long.
_FLICKER = 0.55
# A newcomer must be this much better than a mode in the frames to take its place.
_OUSTING = 4.0
# With `near`, a mode is picked up within a third of an octave, or this many bins.
_NEAR_RATIO, _NEAR_BINS = 1.26, 4
# A mode has returned if it is within a bin and its own spread of its old home, and within this many bins.
_FURTHEST_RETURN = 3.0
# Ids whose homes are closer than this are one mode's, which was once seen double. The first one counts.
_SAME_HOME = 0.7
# A peak under this share of a mode's power is in tune with it by chance too often.
_ALIKE = 0.1
_RIPPLE = 1e-3


@with_fixed_types
@allocating_kernel
def follow(trackers: Trackers, settings: Settings, seen: Detections, windows: int) -> None:
    """Bring the trackers up to date with the detections in so many windows, which are used up."""
    for window in range(windows):
        search, rows = seen.searches[window], seen.rows[window]
        if not search.searched:
            continue
        own, kept, heard = trackers.own[search.tracker], trackers.tracks[search.tracker], rows[: search.count]
        keys, order = np.empty((2, len(rows))), np.empty((2, len(rows)), np.int64)
        _rank(kept[: own.tracks], settings.near, keys[0], order[0])
        count = _match(kept, order[0, : own.tracks], rows, len(heard), keys, settings)

        lines = 0
        for index in range(len(heard)):  # Resonances come last, and are in no family.
            keys[0, index] = 0.0 if heard[index].resonant else 1 / heard[index].centre
            lines += not heard[index].resonant
        rank(keys[0, : len(heard)], order[0])
        find_families(
            own, heard, order[0, :lines], trackers.families[search.tracker], max(settings.memory, GRACE)
        )
        _rank(rows[:count], settings.near, keys[0], order[0])
        _show(own, rows[:count], order[0, :count], trackers.ids[search.tracker], settings)
        name_families(own, heard, trackers.families[search.tracker], settings.step)

        _rank(rows[:count], settings.near, keys[0], order[0])
        own.tracks = min(len(kept), count)
        for place in range(own.tracks):
            keys[0, place] = -rows[order[0, place]].centre
        rank(keys[0, : own.tracks], order[1])
        for place in range(own.tracks):
            kept[place] = rows[order[0, order[1, place]]]


@deciding_kernel
def _rank(rows: Records, near: float, keys: Floats, order: Ints) -> None:
    """Rows that are in the frames first, and the best first."""
    for index in range(len(rows)):
        value = merit(rows[index].centre, rows[index].power, near)
        keys[index] = value if rows[index].shown else -1 / value
    rank(keys[: len(rows)], order)


@deciding_kernel
def _match(tracks: Records, order: Ints, rows: Records, count: int, gates: Floats, settings: Settings) -> int:
    """Let the tracks, in this order, pick among the first `count` rows. Those that are missed are appended.

    Returns the count of rows. `gates` is room for each row's centre and for how far off it could match.
    """
    heard, patience = rows[:count], max(GRACE, settings.step)
    for place in range(count):
        seen = heard[place]
        reach = 1.5 * seen.spread + patience * abs(seen.slope) + abs(seen.home - seen.centre)
        gates[0, place], gates[1, place] = seen.centre, reach if seen.parent == NO_TRACK else math.inf
    for index in order:
        track, match = tracks[index], _best_match(tracks[index], index, heard, gates)
        if match >= 0:
            heard[match].parent = index
            _continue(track, heard[match])
        elif track.id != NO_ID and track.missed <= patience:
            rows[count] = track
            rows[count].steady, rows[count].group = False, LONE
            count += 1
    for seen in heard:  # A newcomer may be a piece of a mode that is fading or being cut off.
        for track in tracks[: len(order) * (seen.parent == NO_TRACK and not seen.fitted)]:
            seen.splinter |= track.shown and abs(track.centre - seen.centre) < 3.5
    return count


@deciding_kernel
def _best_match(track: Record, index: int, heard: Records, gates: Floats) -> int:
    best, least, centre = -1, math.inf, track.centre
    reach = 1.5 + 1.5 * track.spread + track.missed * abs(track.slope) + abs(track.home - centre)
    reach = max(reach, track.last - centre, centre - track.first)
    for place in range(len(heard)):
        if abs(gates[0, place] - centre) > reach + gates[1, place]:
            continue
        seen = heard[place]
        if seen.parent == index:
            return place
        moved = seen.centre - centre
        miss = abs(moved - track.missed * (track.slope + seen.slope) / 2)
        nearest = min(miss, abs(moved), math.inf if track.shown else abs(seen.home - track.home))
        # A quick vibrato can be anywhere in its band by the next search.
        within = track.first < seen.centre < track.last and seen.first < centre < seen.last
        near = nearest < 1.5 + 1.5 * (track.spread + seen.spread) or (within and track.missed < GRACE / 2)
        if near and seen.parent == NO_TRACK:
            unlike = abs(math.log(seen.power / track.power)) + min(abs(seen.slope - track.slope), 4)
            cost = miss + 0.3 * unlike
            if cost < least:
                best, least = place, cost
    return best


@deciding_kernel
def _continue(track: Record, seen: Record) -> None:
    seen.id, seen.slot, seen.shown, seen.age = track.id, track.slot, track.shown, track.age + track.missed
    seen.family, seen.kin, seen.harmonic, seen.doubt = track.family, track.kin, track.harmonic, track.doubt
    seen.impure = 0.0 if seen.pure else track.impure + track.missed
    seen.level = max(seen.power, track.level * _FORGETTING**track.missed)
    if seen.power < _AT_HOME * seen.level:
        seen.home = track.home
    # A fading mode's peak says little about its slope.
    if seen.power < track.power / 2 and not (seen.fitted or seen.resonant):
        seen.slope = track.slope
    seen.steady &= seen.resonant or abs(seen.power / track.power - 1) < 0.2
    seen.splinter, seen.certain = track.splinter and not seen.fitted, seen.certain * (track.certain + 1)
    seen.failures *= track.failures + 1


@deciding_kernel
def _show(own: Record, rows: Records, order: Ints, ids: Records, settings: Settings) -> None:
    """Put at most `settings.most` of the tracks in the frames. `order` is as `_rank` gives it."""
    shown, weakest, near = 0, -1, settings.near
    for place in range(len(order)):
        row = rows[order[place]]
        if row.shown:
            row.shown = row.missed == 0 or _lingers(row, rows, settings.memory)
            shown, weakest = shown + row.shown, place
        elif row.missed == 0:
            while weakest >= 0 and not rows[order[weakest]].shown:
                weakest -= 1
            rival, full = rows[order[max(weakest, 0)]], shown == settings.most
            better = weakest >= 0 and merit(row.centre, row.power, near) > _OUSTING * merit(
                rival.centre, rival.power, near
            )
            if (better or not full) and _is_ready(row, rows, near):
                rival.shown &= not full
                row.shown, row.slot, shown = (
                    True,
                    _slot_for(row, own, ids, settings.memory),
                    shown + (not full),
                )
                row.id = ids[row.slot].id
        if row.shown:
            ids[row.slot].home, ids[row.slot].time = row.home, own.clock


@deciding_kernel
def _lingers(row: Record, rows: Records, memory: float) -> bool:
    """Whether a mode that was not seen stays, where it was last heard. Without a memory it has to."""
    faint = not row.sure and row.age > 2 * GRACE and row.power > 0.25 * row.level and abs(row.slope) < 2
    stays = memory < GRACE or ((faint or row.resonant) and row.missed < _FLICKER)
    for other in rows[: len(rows) * stays]:
        stays &= not (other.missed == 0 and other.first - 1 < row.home < other.last + 1)
    return bool(stays)


@deciding_kernel
def _is_ready(row: Record, rows: Records, near: float) -> bool:
    if near > 0 and not near / _NEAR_RATIO - _NEAR_BINS <= row.centre <= near * _NEAR_RATIO + _NEAR_BINS:
        return False
    certain = row.certain >= 2 and not row.splinter
    # A loud tone that drops out for a moment makes faint ripples far and wide, which pass for a comb.
    for other in rows[: len(rows) * certain]:
        certain &= other.steady or row.power > _RIPPLE * other.power
    if row.age >= _PROBATION or row.resonant or certain:
        return True
    sure = row.sure
    for other in rows[: len(rows) * (row.clear and not sure and row.group != LONE)]:
        sure |= other.group == row.group and other.sure and row.power > _ALIKE * other.power
    # A mode that starts, stops or jumps spreads over the spectrum in ripples, which fall off slowly.
    for other in rows[: len(rows) * (sure and not row.fitted)]:
        restless = not other.steady and other.power > row.power and other.missed == 0
        if restless and row.power * (row.centre - other.centre) ** 2 < other.power * other.spread:
            return False
    return bool(sure and not row.splinter)


@deciding_kernel
def _slot_for(row: Record, own: Record, ids: Records, memory: float) -> int:
    """The slot of its own old id, of one last heard where it is, or of a new id."""
    best, nearest = -1, 1 + 3 * row.spread if row.resonant else min(1 + row.spread, _FURTHEST_RETURN)
    for slot in range(own.ids):
        entry = ids[slot]
        away = -1.0 if row.id != NO_ID and entry.id == row.id else abs(entry.home - row.home)
        if away < nearest + _SAME_HOME + 1 and 0 < own.clock - entry.time <= memory:
            twins = best >= 0 and min(away, nearest) >= 0 and abs(entry.home - ids[best].home) < _SAME_HOME
            if entry.id < ids[best].id if twins else away < nearest:
                best, nearest = slot, away
    if best < 0:
        best, own.ids = vacant_slot(ids, own.ids), min(own.ids + 1, len(ids))
        ids[best].id = own.next_id
        own.next_id += 1
    return best
