"""Families of harmonics: which tracks are one source's, under which lasting id, and the phase they share.

Two sources in one family are a far worse error than one source in two. So a family that is known first keeps
its own tracks, and only what is left forms new ones. Regions are fitted from the strongest down, and each
harmonic starts from its family's phase and adds what it knows: a sequential least squares of one phase.
"""

import math

import numpy as np

from omd_stream.common.arrays import Floats, Ints, Record, Records
from omd_stream.dsp.combs import LONE, MOST_HARMONICS, UNGROUPED, comb_score, group_harmonics
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel
from omd_stream.stream.found.region_fit import Workspace, time_of
from omd_stream.stream.found.tracks import DEGREES, GRACE, NO_TRACK, polynomial, rank, vacant_slot

# A harmonic may be out of tune by some bins, by a share of its frequency, and by a share of its spread beyond
# that of a steady tone. The teeth of a dense comb are blunter, and their centres less sure.
_BINS_OFF, _SHARE_OFF, _SPREAD_OFF, _BLUNT_OFF, _TONE_SPREAD = 0.15, 0.001, 0.1, 0.4, 0.58
# A known family's fundamental may prove to be lower or higher by these factors.
_OCTAVES = (1.0, 2.0, 3.0, 1 / 2, 1 / 3)
# In windows: how long an older track must be in tune before it joins, and out of tune before it leaves.
_JOINING, _LEAVING = 1.0, 0.3
# From one search to the next its pitch moves by less than this share; two at one pitch, to this, are one.
_LEAP, _UNISON = 0.15, 0.01
# A family has returned if its pitch is within a quarter tone of where it was.
_SAME_PITCH = 0.03
# Phases are compared at this many instants.
_INSTANTS = 16
# They are one if, for each coefficient, they differ by less than this many times what noise would make.
_AGREEING = 3.0


@allocating_kernel
def find_families(own: Record, rows: Records, rising: Ints, memory: Records, longest: float) -> None:
    """Set each row's `group` to the slot of the family that it is in tune with.

    `rising` orders the rows by frequency. A family is recalled after a silence of up to `longest`.
    """
    count = len(rising)
    lines, labels = np.empty((4, count)), np.empty((2, count), np.int64)
    centres, strengths, tolerances, pitches, groups, order = (
        lines[0],
        lines[1],
        lines[2],
        lines[3],
        labels[0],
        labels[1],
    )
    for line in range(count):
        row = rows[rising[line]]
        blur = abs(row.spread - _TONE_SPREAD) * (_BLUNT_OFF if row.certain else _SPREAD_OFF)
        # The square root of the amplitude, so that many harmonics outvote a loud one.
        centres[line], strengths[line] = row.centre, math.sqrt(math.sqrt(row.power))
        tolerances[line] = _BINS_OFF + _SHARE_OFF * row.centre + blur

    rank(strengths, order)
    for top in order:  # Each known family grows from its strongest track, or failing that from the next.
        row = rows[rising[top]]
        unheard = row.kin != LONE and row.group == LONE and memory[row.kin].time < own.clock
        if unheard and abs(row.centre / (row.harmonic * memory[row.kin].home) - 1) < _LEAP:
            _continue_family(rows, rising, top, lines, groups, memory, own.clock)

    left = 0
    for line in range(count):
        order[left], centres[left], strengths[left], tolerances[left] = (
            rising[line],
            centres[line],
            strengths[line],
            tolerances[line],
        )
        left += rows[rising[line]].group == LONE
    for group in range(group_harmonics(centres[:left], strengths[:left], tolerances[:left], groups, pitches)):
        slot = LONE
        for line in range(left):
            if groups[line] == group:
                slot = _recalled(own, pitches[line], memory, longest) if slot == LONE else slot
                rows[order[line]].group = slot


@deciding_kernel
def _continue_family(
    rows: Records, rising: Ints, top: int, lines: Floats, groups: Ints, memory: Records, clock: float
) -> None:
    """Grow the comb of line `top` over its kin and the lone lines. It must keep a third of the kin."""
    row, centres, strengths, tolerances = rows[rising[top]], lines[0], lines[1], lines[2]
    slot, best, chosen, pitch, lead = row.kin, 0.0, 0, 0.0, 0.0
    for attempt in range(len(_OCTAVES) + 1):  # The last labels the best of the others.
        last = attempt == len(_OCTAVES)
        octave = chosen if last else attempt
        number = int(row.harmonic + 0.5) * _OCTAVES[octave]
        if not 0 < number == int(number) <= MOST_HARMONICS or (last and best == 0):
            continue
        for line in range(len(rising)):
            other = rows[rising[line]]
            if other.kin == LONE:  # An old tone that a comb sweeps past is no sign of a lower fundamental.
                free = octave == 0 or other.age < 2 * _JOINING
            else:
                free = abs(memory[other.kin].home / memory[slot].home - 1) < _UNISON
            groups[line] = UNGROUPED if free and other.group == LONE else LONE
        score, pitch = comb_score(
            centres, strengths, tolerances, top, int(number), groups, slot if last else UNGROUPED
        )
        best, chosen = max(best, score), octave if score > best else chosen
    for line in range(len(rising)):
        if rows[rising[line]].kin == slot:
            lead += strengths[line] if groups[line] == slot else -strengths[line] / 2
    if best > 0 and lead > 0:
        memory[slot].home, memory[slot].time = pitch, clock
        for line in range(len(rising)):
            if groups[line] == slot:
                rows[rising[line]].group = slot


@deciding_kernel
def name_families(own: Record, rows: Records, memory: Records, step: float) -> None:
    """Give each row its `family`. A track that was there before only joins one if it stays in tune."""
    for row in rows:
        slot = row.group
        row.doubt += step
        if slot == LONE:
            if row.family == LONE or row.resonant or row.doubt > _LEAVING:
                row.family = row.kin = LONE
            continue
        entry = memory[slot]
        if slot != row.kin:
            row.family, row.doubt = LONE, 0.0
        row.kin, row.harmonic = slot, row.centre / entry.home
        if row.family != LONE or (row.shown and row.doubt >= min(_JOINING, row.age - row.doubt)):
            if entry.id == LONE:
                entry.id, own.next_family = own.next_family, own.next_family + 1
            row.family, row.doubt = entry.id, 0.0


@deciding_kernel
def _recalled(own: Record, pitch: float, memory: Records, longest: float) -> int:
    """The slot of the silent family that was nearest to this pitch, or of a new one that has no id yet."""
    best, nearest, nameless = LONE, _SAME_PITCH, LONE
    for slot in range(own.families):
        entry = memory[slot]
        silence, interval = own.clock - entry.time, abs(pitch / entry.home - 1)
        if entry.id == LONE and silence > GRACE:  # Chance combs must not crowd real ones out of the memory.
            nameless = slot
        elif entry.id != LONE and 0 < silence <= longest and interval < nearest:
            best, nearest = slot, interval
    if best == LONE:
        best = vacant_slot(memory, own.families) if nameless == LONE else nameless
        own.families, memory[best].id = max(own.families, best + 1), LONE
    memory[best].home, memory[best].time = pitch, own.clock
    return best


@deciding_kernel
def guess_from_family(work: Workspace) -> bool:
    """Give the first trial its family's phase, or else the strongest leader's, moved to the region's peak."""
    region, leader = work.region[0], work.leaders[0]
    for other in work.leaders[: region.leaders * (region.known > 0)]:
        if other.family != LONE and other.family == work.known[0].family != leader.family:
            leader = other
    if region.leaders == 0 or region.peaks != 1 or leader.phase_order <= 4:
        return False
    work.trial[0] = leader
    guess = work.trial[0]
    guess.parent, guess.missed = NO_TRACK, 0.0
    for k in range(DEGREES):
        guess.phase[k] *= work.peaks[0].centre / leader.home
    return True


@deciding_kernel
def share_phase(work: Workspace, mode: Record) -> int:
    """Let a region's only mode lead: in place of a leader that bends as it does, with their weighted mean.

    Returns its place among the leaders, or NO_TRACK.
    """
    region = work.region[0]
    energy, place = mode.power * region.to_energy / region.noise, 0
    if mode.phase_order < 3 or region.peaks != 1:
        return NO_TRACK
    for leader in work.leaders[: region.leaders]:
        ratio, distance = _compare(work, mode, leader)
        known = leader.level / (ratio * ratio)  # The energy that would tell this mode's phase as well.
        share = known / (known + energy)
        if distance * energy * share < _AGREEING * max(mode.phase_order, leader.phase_order):
            _move(work, mode, leader, share)
            energy += known
            break
        place += 1
    if place == len(work.leaders):
        return NO_TRACK
    work.leaders[place], region.leaders = mode, max(region.leaders, place + 1)
    leader = work.leaders[place]
    leader.home, leader.level = work.peaks[0].centre, energy
    leader.family = work.known[0].family if region.known else LONE
    return place


@deciding_kernel
def share_back(work: Workspace, modes: Records) -> None:
    """Give the modes that have led what the later ones added."""
    for mode in modes:
        if mode.leader != NO_TRACK:
            _compare(work, mode, work.leaders[mode.leader])
            _move(work, mode, work.leaders[mode.leader], 1.0)


@deciding_kernel
def _compare(work: Workspace, mode: Record, leader: Record) -> tuple[float, float]:
    """The ratio of their frequencies, and the mean square of the difference in their bends.

    That difference is left in `work.lines[0]`.
    """
    difference, distance = work.lines[0], 0.0
    own_start, own_pace = _straight_part(mode)
    start, pace = _straight_part(leader)
    ratio = own_pace / pace
    for k in range(DEGREES):
        difference[k] = ratio * leader.phase[k] - mode.phase[k]
    difference[0] += own_start - ratio * start
    for instant in range(_INSTANTS):
        distance += polynomial(difference, DEGREES, time_of(instant, _INSTANTS)) ** 2 / _INSTANTS
    return ratio, distance


@deciding_kernel
def _move(work: Workspace, mode: Record, leader: Record, share: float) -> None:
    mode.phase_order = max(mode.phase_order, leader.phase_order)
    for k in range(mode.phase_order):
        mode.phase[k] += share * work.lines[0, k]


@deciding_kernel
def _straight_part(mode: Record) -> tuple[float, float]:
    """The value at the centre, and the slope, of the line that fits its phase best."""
    mean = moment = squares = 0.0
    for instant in range(_INSTANTS):
        time = time_of(instant, _INSTANTS)
        phase = polynomial(mode.phase, mode.phase_order, time)
        mean, moment, squares = mean + phase / _INSTANTS, moment + phase * time, squares + time * time
    return mean, moment / squares
