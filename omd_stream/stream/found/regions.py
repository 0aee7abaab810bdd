"""The second stage of a search: peaks that are not steady tones are grouped into regions, and fitted.

Each channel has a budget of work for that, which grows while its fits pay.
"""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp.frequency import power
from omd_stream.dsp.noise_floor import FIRST_BLOCK_MIDDLE
from omd_stream.jit.bundles import pin, refer
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.stream.found.detection import OPEN, SPARE, Detections, free_edge, sure_power
from omd_stream.stream.found.families import share_back, share_phase
from omd_stream.stream.found.hypotheses import (
    choose,
    excess,
    explained,
    is_one_mode,
    silent_ends,
)
from omd_stream.stream.found.region_fit import MOST_MODES, WIDEST, Workspace, demodulate, new_workspace
from omd_stream.stream.found.spectra import Spectra
from omd_stream.stream.found.tracks import (
    MAIN_LOBE,
    NO_TRACK,
    Settings,
    Trackers,
    begin_track,
    frequency_at,
    polynomial,
    predicted_frequency,
    wiggles,
)

# Budgets are in multiplications, so results do not depend on the machine. A channel earns this many for each
# sample, times a power of its credit. Modes that are smooth enough to gain from a fit are explained nearly
# every time, and those of voices and machines two times in three at best; the power tells these apart.
_INCOME, _CREDIT_POWER = 4e3, 12
# It always earns a little, so that it can find out when fits pay again; a short window as much as this one.
_LEAST_CREDIT, _LEAST_WINDOW = 0.7, 1500
# The most that it may save; the most that a region may cost; and the least with which a fit has a chance.
_SAVINGS, _REGION_EFFORT, _LEAST_EFFORT = 4e6, 1.5e6, 3e5
# About how many fits its credit remembers.
_CREDIT_MEMORY = 16
# Among more moving peaks than this, the few that it could fit matter less.
_CROWD = 12
# Regions that are refitted beyond the places in the frames.
_RUNNERS_UP = 4
# A band that no fit has explained at this many searches in a row is tried only once in this many.
_PATIENCE, _RETRY = 4, 6
# Modes that were known are followed through one another while the fit leaves less than this of the weakest.
_LOOSE = 0.25
# A peak of more bins than this may be of a mode that starts or stops. Its band reaches this many widths.
_BROAD, _SKIRTS = 12, 2.0
# The windows for which a jump stays in view.
_JUMP = 0.9
# Beside other fitted modes the noise is measured, so an energy of this many thresholds is sure.
_SURE = 10.0
# Modes further apart than this many bins have a peak each.
_RESOLVED = 3.5
# Of a mode's power at seven instants, the share under which it is not heard at one.
_UNHEARD = 0.005

# The bins that a peak, or a track's predicted frequency, covers; and which detection or track it is.
MEMBER = np.dtype([("low", "f8"), ("high", "f8"), ("index", "i8"), ("is_peak", "?")], align=True)
# Members that overlap: their places among all, the bins that hold them; and the bins
# from halfway to the group below to halfway to the one above; and how much it matters.
GROUP = np.dtype(
    [*((name, "i8") for name in ("start", "stop", "low", "high", "bottom", "top")), ("urge", "f8")]
)

# Peaks meet where they are over this share of their power.
_SKIRT = 1e-4
# The taper spreads a mode by this many bins. A region reaches this much further, so that its edges are quiet.
# Several peaks raise the floor, and may hide one more, so there it reaches three times as far.
_SPREAD, _MARGIN = 1.5, 2.5
# A sweep's faint ends, under the taper's, lie beyond its peak by this share of its slope.
_OVERRUN, _STEEP = 0.16, 40.0
# Modes that meet count as this much stronger, as no band can stand in for their fit.
_MEETING = 30.0


class Regions(NamedTuple):
    """What one thread works with."""

    work: Workspace
    members: Records  # of MEMBER
    groups: Records  # of GROUP


class _Window(NamedTuple):
    spectrum: Complexes
    floor: Floats
    zones: Ints
    tracks: Records
    rows: Records  # Its detections, and room for more.
    search: Record


def new_regions(room: int) -> Regions:
    """`room` is that for a window's detections and tracks together."""
    return pin(Regions(new_workspace(), np.zeros(room, MEMBER), np.zeros(room, GROUP)))


@kernel
def fit_regions(
    trackers: Trackers, settings: Settings, spectra: Spectra, seen: Detections, regions: Regions
) -> None:
    """Refit the detections of the windows that need it, as far as their budgets reach."""
    region = regions.work.region[0]
    for index in range(len(spectra.channels)):
        search, rows, spectrum = seen.searches[index], seen.rows[index], spectra.searched[index]
        own, peaks = trackers.own[search.tracker], search.count
        if not search.moving or _earn(own, rows[:peaks], settings.window) < _LEAST_EFFORT:
            continue
        tracks = trackers.tracks[search.tracker, : own.tracks]
        window = _Window(spectrum, seen.floors[index], settings.zones, tracks, rows, search)
        count = _gather(spectrum, rows[:peaks], tracks, regions.members)
        count = _group(regions.members[:count], rows, tracks, len(spectrum), regions.groups)
        region.leaders = 0
        # The weaker ones have no chance of a place in the frames.
        for group in regions.groups[: count if settings.near else min(count, settings.most + _RUNNERS_UP)]:
            if own.balance > 0 and search.count + MOST_MODES <= peaks + SPARE:
                region.effort = allowed = min(own.balance, _REGION_EFFORT)
                had, members = search.count, regions.members[group.start : group.stop]
                if _refit(regions.work, refer(window), group, members, settings):
                    own.credit += ((search.count > had) - own.credit) / _CREDIT_MEMORY
                    own.credit = max(own.credit, _LEAST_CREDIT)
                own.balance -= allowed - region.effort
        share_back(regions.work, rows[peaks : search.count])

        kept = 0
        for row in rows[: search.count]:
            rows[kept] = row
            kept += row.power > 0
        search.count = kept


@deciding_kernel
def _earn(own: Record, peaks: Records, window: int) -> float:
    """Bring the balance up to date, and return it."""
    moving = 0
    for peak in peaks:
        moving += not peak.pure
    rate = _INCOME * own.credit**_CREDIT_POWER * (_CROWD / max(moving, _CROWD)) ** 2
    own.balance = min(_SAVINGS, own.balance + rate * max(window, _LEAST_WINDOW) * (own.clock - own.paid))
    own.paid = own.clock
    return float(own.balance)


@deciding_kernel
def _refit(work: Workspace, window: _Window, group: Record, members: Records, settings: Settings) -> bool:
    """Fit one region. Peaks that the fit replaces lose their power. Returns whether a fit was tried."""
    region, peak, top = work.region[0], window.rows[0], (group.low + group.high) // 2
    region.peaks = region.known = fitted = failures = 0
    plain, age = True, 0.0
    for member in members:
        if member.is_peak:
            peak = window.rows[member.index]
            work.peaks[region.peaks % MOST_MODES] = peak
            peak.failures, top, plain = not peak.pure, int(peak.centre + 0.5), plain and peak.pure
            region.peaks += 1
        else:
            work.known[region.known % MOST_MODES] = window.tracks[member.index]
            track = work.known[region.known % MOST_MODES]
            track.parent, fitted, age = member.index, fitted + track.fitted, max(age, track.age)
            plain &= not (track.fitted and track.phase_order > 2)
            region.known += 1
    for track in window.tracks:
        if group.low <= track.centre <= group.high and track.missed <= settings.step:
            failures = max(failures, track.failures)
    region.low, region.high = (
        free_edge(window.zones, top, group.low),
        free_edge(window.zones, top, group.high),
    )
    if (plain and fitted <= region.peaks <= 1) or (
        fitted == 0 and failures >= _PATIENCE and failures % _RETRY
    ):
        return False
    if max(region.known, region.peaks // 3) > MOST_MODES or not 4 <= region.high - region.low < WIDEST:
        return False

    # A steady tone that grows long skirts has jumped, which no smooth curve explains until that has passed.
    broad = region.peaks == 1 and peak.last - peak.first > _BROAD
    if region.known == 1 and work.known[0].impure < _JUMP and (broad or region.peaks > 2):
        if broad:
            _widen(peak, group, window.zones)
        return False

    demodulate(work, window.spectrum, window.floor, settings.window)
    if region.peaks == 1 and fitted < 2 and _is_abrupt(work, peak, broad):
        # Coloured noise, against which a low peak has to prove itself, does not start out of silence.
        peak.sure |= top > _BROAD and power(window.spectrum[top]) > settings.threshold * window.floor[top]
        _widen(peak, group, window.zones)
        return False
    # A mode that has long been one is tried for several only now and then.
    due = max(region.peaks, region.known) > 1 or fitted == 0 or age < 1 or age % 1 < settings.step
    choose(work, region.peaks > 0 and due, settings.step)
    if _is_better(work):
        for member in members:
            if member.is_peak:
                peak = window.rows[member.index]
                peak.power = 0.0
        for mode in work.best[: region.best_count]:
            _adopt(
                mode, share_phase(work, mode) if region.best_count == 1 else NO_TRACK, work, window, settings
            )
    elif broad and peak.last - peak.first > 8 * peak.spread:
        _widen(peak, group, window.zones)
    return True


@deciding_kernel
def _is_abrupt(work: Workspace, peak: Record, broad: bool) -> bool:
    """Whether a region's only peak is of a mode that starts or stops within the window."""
    if broad and peak.last - peak.first < 4 * abs(peak.slope) / 3:  # It sweeps through the region, and out.
        return False
    starts, stops = silent_ends(work)
    return (broad and stops) or (starts and not peak.pure)


@deciding_kernel
def _widen(peak: Record, group: Record, zones: Ints) -> None:
    """An abrupt change has long skirts, which the search took for the noise floor."""
    top, reach = int(peak.centre + 0.5), int(min(_SKIRTS * max(peak.last - peak.first, _BROAD), WIDEST / 2))
    peak.first = min(peak.first, free_edge(zones, top, max(top - reach, group.bottom)))
    peak.last = max(peak.last, free_edge(zones, top, min(top + reach, group.top)))
    peak.failures = 0


@deciding_kernel
def _is_better(work: Workspace) -> bool:
    """Whether the best fit serves better than the region's peaks."""
    region, weakest = work.region[0], math.inf
    if region.best_count <= 1:
        return explained(work) and (region.peaks <= 1 or is_one_mode(work))
    for mode in work.best[: region.best_count]:
        weakest = min(weakest, mode.power * region.to_energy * (mode.parent != NO_TRACK and mode.shown))
    return explained(work) or excess(work, region.best_misfit) < _LOOSE * weakest


@deciding_kernel
def _adopt(mode: Record, leader: int, work: Workspace, window: _Window, settings: Settings) -> None:
    """Add a fitted mode to the window's detections."""
    region, search, parent, peak = work.region[0], window.search, mode.parent, int(mode.centre + 0.5)
    if window.zones[peak] != OPEN:
        return
    begin_track(mode, mode.power)
    _describe_fitted(mode, region)
    mode.parent, mode.leader, mode.certain = parent, leader, work.peaks[0].certain * (region.peaks > 0)
    least = sure_power(window.floor, peak, settings.threshold) * (1.5 + mode.phase_order / 4)
    # The few strong bins of low noise pass for a tangle of modes, which seems to leave no noise at all.
    doubtful = peak < 2 * FIRST_BLOCK_MIDDLE and _is_tangle(work)
    if region.best_count > 1 and not doubtful:
        least = min(least, _SURE * settings.threshold / region.to_energy)
    mode.sure = mode.power > least * (1.0 if doubtful else region.noise)
    mode.clear = not doubtful and mode.power > 1.5 * settings.threshold * region.noise * window.floor[peak]
    window.rows[search.count] = mode
    search.count += 1


@deciding_kernel
def _is_tangle(work: Workspace) -> bool:
    """Whether modes of the best fit draw near each other, or near the trend, within the window."""
    modes, tangled = work.best[: work.region[0].best_count], False
    for index in range(len(modes)):
        one = modes[index]
        tangled |= len(modes) > 1 and one.centre - abs(one.slope) / 4 < _RESOLVED
        for other in modes[:index]:
            tangled |= abs(one.centre - other.centre) - abs(one.slope - other.slope) / 4 < _RESOLVED
    return tangled


@deciding_kernel
def _describe_fitted(mode: Record, region: Record) -> None:
    """Its home and its band, from the times at which it is heard. Elsewhere its phase means nothing."""
    total = moment = 0.0
    for step in range(7):
        time = 0.2 * step - 0.6
        loudness = polynomial(mode.envelope, mode.envelope_order, time) ** 2
        total, moment = total + loudness, moment + loudness * frequency_at(mode, time)
    low = high = mode.home = min(max(moment / total, region.low), region.high)
    for step in range(7):
        time = 0.2 * step - 0.6
        if polynomial(mode.envelope, mode.envelope_order, time) ** 2 > _UNHEARD * total:
            frequency = min(max(frequency_at(mode, time), region.low), region.high)
            low, high = min(low, frequency), max(high, frequency)
    if not low <= mode.centre <= high:
        mode.centre, mode.slope = mode.home, 0.0
    reach = 1 + mode.envelope_order / 2
    mode.first, mode.last = max(low - reach, region.low), min(high + reach, region.high)
    mode.fitted, mode.steady, mode.spread = True, mode.envelope_order == 1, 0.6 + (high - low) / 5


@deciding_kernel
def _gather(spectrum: Complexes, peaks: Records, tracks: Records, members: Records) -> int:
    """Fill in `members` in rising order, and return their count."""
    count = 0
    for index in range(len(peaks)):
        peak = peaks[index]
        if peak.resonant:
            continue
        low, high, faint = int(peak.first), int(peak.last), _SKIRT * peak.power
        while low < peak.centre - 1 and power(spectrum[low]) < faint:
            low += 1
        while high > peak.centre + 1 and power(spectrum[high]) < faint:
            high -= 1
        first, last = min(low - 0.6, peak.centre - MAIN_LOBE), max(high + 0.6, peak.centre + MAIN_LOBE)
        count = _insert(members, count, first, last, index, True)
    for index in range(len(tracks)):
        track, lowest, highest = tracks[index], math.inf, -math.inf
        if track.fitted or (track.shown and track.failures <= 1 and not track.resonant):
            for instant in range(4 if wiggles(track) else 6):
                frequency = predicted_frequency(track, 0.3 * instant - 0.75)
                lowest, highest = min(lowest, frequency), max(highest, frequency)
            # Straight sweeps that draw near must be fitted together before their faint ends meet.
            spread = _SPREAD + (track.phase_order <= 4) * _OVERRUN * min(abs(track.slope), _STEEP)
            if 1 < lowest <= highest < min(len(spectrum) - 1, lowest + WIDEST):
                count = _insert(members, count, lowest - spread, highest + spread, index, False)
    return count


@deciding_kernel
def _group(members: Records, peaks: Records, tracks: Records, top: int, groups: Records) -> int:
    """Fill in `groups`, the most urgent first, and return their count. They stay under the bin `top`."""
    count, stop, below = 0, 0, 0.0
    while stop < len(members):
        start, reach, low, high = stop, members[stop].high, members[stop].low, 0.0
        strongest, steepest, peak_count = 0.0, 0.0, 0
        while stop < len(members) and members[stop].low <= reach:
            member = members[stop]
            row = peaks[member.index] if member.is_peak else tracks[member.index]
            reach, strongest = max(reach, member.high), max(strongest, row.power)
            steepest = max(steepest, abs(row.slope))
            if member.is_peak:
                low, high, peak_count = min(low, row.first), max(high, row.last), peak_count + 1
            stop += 1
        above = (reach + members[stop].low) / 2 if stop < len(members) else top - 1.0
        urge = strongest * (_MEETING if stop - start - peak_count > 1 else 1.0)
        place, margin = count, _MARGIN * (3 if peak_count > 1 else 1) + _OVERRUN * steepest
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
def _insert(members: Records, count: int, low: float, high: float, index: int, is_peak: bool) -> int:
    place = count
    while place and members[place - 1].low > low:
        members[place] = members[place - 1]
        place -= 1
    member = members[place]
    member.low, member.high, member.index, member.is_peak = low, high, index, is_peak
    return count + 1
