"""Grouping lobes, and the modes that are expected, into regions of the spectrum that are fitted as one."""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Records
from omd_stream.dsp.frequency import power
from omd_stream.jit.kernels import deciding_kernel
from omd_stream.stream.found.laws.baseband import WIDEST
from omd_stream.stream.found.lobe_shape import MAIN_LOBE
from omd_stream.stream.found.tracks import foretold_frequency, wiggles

# The bins that a lobe, or a track's foretold law, covers; and which sighting or track it is.
MEMBER = np.dtype([("low", "f8"), ("high", "f8"), ("index", "i8"), ("is_lobe", "?")], align=True)
# Members that overlap: their places among all, the bins that hold them; and the bins
# from halfway to the group below to halfway to the one above; and how much it matters.
GROUP = np.dtype(
    [*((name, "i8") for name in ("start", "stop", "low", "high", "bottom", "top")), ("urge", "f8")]
)

# Lobes meet where they are over this share of their power.
_SKIRT = 1e-4
# The taper spreads a mode by this many bins. A region reaches this much further, so that its edges are quiet.
# Several lobes raise the floor, and may hide one more, so there it reaches three times as far.
_SPREAD, _MARGIN = 1.5, 2.5
# A sweep's faint ends, under the taper's, lie beyond its lobe by this share of its slope.
_OVERRUN, _STEEP = 0.16, 40.0
# Modes that meet count as this much stronger, as no band can stand in for their fit.
_MEETING = 30.0


@deciding_kernel
def gather(spectrum: Complexes, lobes: Records, tracks: Records, members: Records) -> int:
    """Fill in `members` in rising order, and return their count."""
    count = 0
    for index in range(len(lobes)):
        lobe = lobes[index]
        low, high, faint = int(lobe.first), int(lobe.last), _SKIRT * lobe.power
        while low < lobe.centre - 1 and power(spectrum[low]) < faint:
            low += 1
        while high > lobe.centre + 1 and power(spectrum[high]) < faint:
            high -= 1
        first, last = min(low - 0.6, lobe.centre - MAIN_LOBE), max(high + 0.6, lobe.centre + MAIN_LOBE)
        count = _insert(members, count, first, last, index, True)
    for index in range(len(tracks)):
        track, lowest, highest = tracks[index], math.inf, -math.inf
        if track.fitted or (track.shown and track.failures <= 1):
            for instant in range(4 if wiggles(track) else 6):
                frequency = foretold_frequency(track, 0.3 * instant - 0.75)
                lowest, highest = min(lowest, frequency), max(highest, frequency)
            # Straight sweeps that draw near must be fitted together before their faint ends meet.
            spread = _SPREAD + (track.law_width <= 4) * _OVERRUN * min(abs(track.slope), _STEEP)
            if 1 < lowest <= highest < min(len(spectrum) - 1, lowest + WIDEST):
                count = _insert(members, count, lowest - spread, highest + spread, index, False)
    return count


@deciding_kernel
def group(members: Records, lobes: Records, tracks: Records, top: int, groups: Records) -> int:
    """Fill in `groups`, the most urgent first, and return their count. They stay under the bin `top`."""
    count, stop, below = 0, 0, 0.0
    while stop < len(members):
        start, reach, low, high = stop, members[stop].high, members[stop].low, 0.0
        strongest, steepest, lobe_count = 0.0, 0.0, 0
        while stop < len(members) and members[stop].low <= reach:
            member = members[stop]
            row = lobes[member.index] if member.is_lobe else tracks[member.index]
            reach, strongest = max(reach, member.high), max(strongest, row.power)
            steepest = max(steepest, abs(row.slope))
            if member.is_lobe:
                low, high, lobe_count = min(low, row.first), max(high, row.last), lobe_count + 1
            stop += 1
        above = (reach + members[stop].low) / 2 if stop < len(members) else top - 1.0
        urge = strongest * (_MEETING if stop - start - lobe_count > 1 else 1.0)
        place, margin = count, _MARGIN * (3 if lobe_count > 1 else 1) + _OVERRUN * steepest
        while place and groups[place - 1].urge < urge:
            groups[place] = groups[place - 1]
            place -= 1
        own = groups[place]
        own.start, own.stop, own.bottom, own.top, own.urge = start, stop, int(below) + 1, int(above), urge
        own.low, own.high = (
            max(int(low - margin) + 1, own.bottom),
            min(int(max(high, reach) + margin), own.top),
        )
        count, below = count + 1, above
    return count


@deciding_kernel
def _insert(members: Records, count: int, low: float, high: float, index: int, is_lobe: bool) -> int:
    place = count
    while place and members[place - 1].low > low:
        members[place] = members[place - 1]
        place -= 1
    member = members[place]
    member.low, member.high, member.index, member.is_lobe = low, high, index, is_lobe
    return count + 1
