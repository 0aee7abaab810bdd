"""Which tracks are in the frames, and under which names: new ones, or those that they had before."""

import math

from omd_stream.common.arrays import Ints, Record, Records
from omd_stream.jit.kernels import deciding_kernel
from omd_stream.stream.found.sightings import merit
from omd_stream.stream.found.tracks import UNNAMED

# In windows: how long a lost mode is looked for, and how long a doubtful one must last before it is named.
GRACE, _PROBATION = 1.3, 1.2
# A mode that has long been faint is likelier missed than gone, so it stays in the frames for this long.
_FLICKER = 0.55
# A newcomer must be this much better than a mode in the frames to take its place.
_OUSTING = 4.0
# With `near`, a mode is picked up within a third of an octave, or this many bins.
_NEAR_RATIO, _NEAR_BINS = 1.26, 4
# A mode has returned if it is within a bin and its own spread of its old home, and within this many bins.
_FURTHEST_RETURN = 3.0
# Names whose homes are closer than this are one mode's, which was once seen double. The first one counts.
_SAME_HOME = 0.7
# In bins: the lowest fundamental of harmonics, and how well two must agree on it.
_LOWEST_PITCH, _IN_TUNE = 4.5, 0.1
# A peak under this share of a mode's power is in tune with it by chance too often.
_ALIKE = 0.1


@deciding_kernel
def show(own: Record, rows: Records, order: Ints, names: Records, settings: Record) -> None:
    """Put at most `settings.most` of the tracks in the frames, taking them in this order."""
    for index in order:
        row = rows[index]
        if row.shown:
            row.shown = row.missed == 0 or _lingers(row, rows, settings.memory)
        elif row.missed == 0 and _is_ready(row, rows, settings.near) and _make_room(row, rows, settings):
            row.shown, row.slot = True, _slot_for(row, own, names, settings.memory)
            row.name = names[row.slot].name
        if row.shown:
            names[row.slot].home, names[row.slot].time = row.home, own.clock


@deciding_kernel
def _lingers(row: Record, rows: Records, memory: float) -> bool:
    """Whether a mode that was not seen stays, where it was last heard. Without a memory it has to."""
    for other in rows:
        if other.missed == 0 and other.first - 1 < row.home < other.last + 1:
            return False
    faint = not row.sure and row.age > 2 * GRACE and row.power > 0.25 * row.level and abs(row.slope) < 2
    return memory < GRACE or (faint and row.missed < _FLICKER)


@deciding_kernel
def _is_ready(row: Record, rows: Records, near: float) -> bool:
    if near > 0 and not near / _NEAR_RATIO - _NEAR_BINS <= row.centre <= near * _NEAR_RATIO + _NEAR_BINS:
        return False
    if row.age >= _PROBATION or (row.certain >= 2 and not row.splinter):
        return True
    sure = row.sure
    for other in rows[: len(rows) * (row.clear and not sure)]:
        vouches = other.sure and other.missed == 0 and row.power > _ALIKE * other.power
        sure |= vouches and _are_harmonics(row.centre, other.centre)
    # A mode that starts, stops or jumps spreads over the spectrum in ripples, which fall off slowly.
    for other in rows[: len(rows) * (sure and not row.fitted)]:
        restless = not other.steady and other.power > row.power and other.missed == 0
        if restless and row.power * (row.centre - other.centre) ** 2 < other.power * other.spread:
            return False
    return bool(sure and not row.splinter)


@deciding_kernel
def _are_harmonics(lower: float, higher: float) -> bool:
    """Whether both are among the first multiples of one frequency."""
    related = False
    for multiple in range(1, min(3, int(lower / _LOWEST_PITCH) + 1)):
        other = higher / lower * multiple
        nearest = int(other + 0.5)
        related |= multiple < nearest <= 6 and abs(other - nearest) * lower < _IN_TUNE * nearest * multiple
    return related


@deciding_kernel
def _make_room(row: Record, rows: Records, settings: Record) -> bool:
    shown, worst, least = 0, row, math.inf
    for other in rows:
        if other.shown:
            shown, value = shown + 1, merit(other.centre, other.power, settings.near)
            if value < least:
                worst, least = other, value
    if shown >= settings.most and merit(row.centre, row.power, settings.near) > _OUSTING * least:
        worst.shown, shown = False, shown - 1
    return bool(shown < settings.most)


@deciding_kernel
def _slot_for(row: Record, own: Record, names: Records, memory: float) -> int:
    """The slot of its own old name, of one last heard where it is, or of a new name."""
    best, oldest, nearest = -1, 0, min(1 + row.spread, _FURTHEST_RETURN)
    for slot in range(own.names):
        entry = names[slot]
        oldest = slot if entry.time < names[oldest].time else oldest
        if 0 < own.clock - entry.time <= memory:
            away = -1.0 if row.name != UNNAMED and entry.name == row.name else abs(entry.home - row.home)
            twins = best >= 0 and min(away, nearest) >= 0 and abs(entry.home - names[best].home) < _SAME_HOME
            if entry.name < names[best].name if twins else away < nearest:
                best, nearest = slot, away
    if best < 0:
        best, own.names = own.names if own.names < len(names) else oldest, min(own.names + 1, len(names))
        names[best].name = own.next_name
        own.next_name += 1
    return best
