"""The second stage of a search: where lobes are not steady tones, modes fitted along laws replace them."""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp.frequency import power
from omd_stream.dsp.noise_floor import FIRST_BLOCK_MIDDLE
from omd_stream.jit.bundles import pin, refer
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.stream.found.laws import regions
from omd_stream.stream.found.laws.baseband import MOST_MODES, WIDEST, Bench, load, new_bench
from omd_stream.stream.found.laws.choice import HIDDEN, choose, closest
from omd_stream.stream.found.laws.evidence import RESOLVED, excess, explained, is_one_mode, silent_ends
from omd_stream.stream.found.laws.harmonics import share_back, share_law
from omd_stream.stream.found.lobe_shape import begin_track
from omd_stream.stream.found.sightings import OPEN, SPARE, Sightings, free_edge, sure_power
from omd_stream.stream.found.state import State
from omd_stream.stream.found.tracks import NO_TRACK, frequency_at, polynomial
from omd_stream.stream.found.window_spectra import Spectra

# The multiplications that a channel may spend: for each sample, at least for each window, and at once.
_INCOME, _LEAST_INCOME, _SAVINGS = 2e3, 3e6, 8e6
# Regions that are refitted beyond the places in the frames.
_RUNNERS_UP = 4
# A band that no law has explained at this many searches in a row is tried only once in this many.
_PATIENCE, _RETRY = 4, 6
# Modes that were known are followed through one another while the fit leaves less than this of the weakest.
_LOOSE = 0.25
# A lobe of more bins than this may be of a mode that starts or stops. Its band reaches this many widths.
_BROAD, _SKIRTS = 12, 2.0
# Beside other fitted modes the noise is measured, so one of this energy for each of the odds is sure.
_SURE = 10.0
# Of a mode's power at seven instants, the share under which it is not heard at one.
_UNHEARD = 0.005


class Workshop(NamedTuple):
    """What one thread works with."""

    bench: Bench
    members: Records  # of `regions.MEMBER`
    groups: Records  # of `regions.GROUP`


class _Window(NamedTuple):
    spectrum: Complexes
    floor: Floats
    zones: Ints
    tracks: Records
    rows: Records  # Its sightings, and room for more.
    verdict: Record


def new_workshop(room: int) -> Workshop:
    """`room` is that for a window's sightings and tracks together."""
    return pin(Workshop(new_bench(), np.zeros(room, regions.MEMBER), np.zeros(room, regions.GROUP)))


@kernel
def separate(
    state: State, settings: Record, zones: Ints, spectra: Spectra, seen: Sightings, shop: Workshop
) -> None:
    """Refit the sightings of the windows that need it."""
    region = shop.bench.region[0]
    for index in range(len(spectra.channels)):
        channel, verdict, rows = spectra.channels[index], seen.verdicts[index], seen.rows[index]
        if not verdict.moving:
            continue
        own, spectrum, lobes = state.channels[channel], spectra.searched[index], verdict.count
        window = _Window(
            spectrum, seen.floors[index], zones, state.tracks[channel, : own.tracks], rows, verdict
        )
        count = regions.gather(spectrum, rows[:lobes], window.tracks, shop.members)
        count = regions.group(shop.members[:count], rows, window.tracks, len(spectrum), shop.groups)
        region.lead_energy = 0.0
        income = max(_LEAST_INCOME, _INCOME * settings.window)
        region.effort = _SAVINGS - income * max(0.0, own.solvent - own.clock)
        # The weaker ones have no chance of a place in the frames.
        for group in shop.groups[: count if settings.near else min(count, settings.most + _RUNNERS_UP)]:
            if region.effort > 0 and verdict.count + MOST_MODES <= lobes + SPARE:
                _refit(shop.bench, refer(window), group, shop.members[group.start : group.stop], settings)
        own.solvent = own.clock + (_SAVINGS - region.effort) / income
        share_back(shop.bench, rows[lobes : verdict.count])

        kept = 0
        for row in rows[: verdict.count]:
            rows[kept] = row
            kept += row.power > 0 and not row.hint
        verdict.count = kept


@deciding_kernel
def _refit(bench: Bench, window: _Window, group: Record, members: Records, settings: Record) -> None:
    """Fit one region. Lobes that the fit replaces lose their power."""
    region, lobe, peak = bench.region[0], window.rows[0], (group.low + group.high) // 2
    region.lobes = region.known = fitted = failures = 0
    plain, age, region.hinted = True, 0.0, False
    for member in members:
        if member.is_lobe:
            lobe = window.rows[member.index]
            bench.lobes[region.lobes % MOST_MODES] = lobe
            lobe.failures, peak, plain = not lobe.pure, int(lobe.centre + 0.5), plain and lobe.pure
            region.lobes, region.hinted = region.lobes + 1, region.hinted or lobe.hint
        else:
            bench.known[region.known % MOST_MODES] = window.tracks[member.index]
            track = bench.known[region.known % MOST_MODES]
            track.parent, fitted, age = member.index, fitted + track.fitted, max(age, track.age)
            track.stale = track.missed > 1.5 * settings.step
            plain &= not (track.fitted and track.law_width > 2)
            region.known += 1
    for track in window.tracks:
        if group.low <= track.centre <= group.high and track.missed <= settings.step:
            failures = max(failures, track.failures)
    region.low, region.high = (
        free_edge(window.zones, peak, group.low),
        free_edge(window.zones, peak, group.high),
    )
    if (plain and fitted <= region.lobes <= 1) or (
        fitted == 0 and failures >= _PATIENCE and failures % _RETRY
    ):
        return
    if max(region.known, region.lobes // 3) > MOST_MODES or not 4 <= region.high - region.low < WIDEST:
        return

    load(bench, window.spectrum, window.floor, settings.window)
    broad = region.lobes == 1 and lobe.last - lobe.first > _BROAD
    if region.lobes == 1 and fitted < 2 and _is_abrupt(bench, lobe, broad):
        # Coloured noise, against which a low lobe has to prove itself, does not start out of silence.
        lobe.sure |= peak > _BROAD and power(window.spectrum[peak]) > settings.odds * window.floor[peak]
        _widen(lobe, group, window.zones)
        return
    # A mode that has long been one is tried for several only now and then.
    due = max(region.lobes, region.known) > 1 or fitted == 0 or age < 1 or age % 1 < settings.step
    choose(bench, region.lobes > 0 and due)
    if _is_better(bench):
        for member in members:
            if member.is_lobe:
                lobe = window.rows[member.index]
                lobe.power = 0.0
        for mode in bench.best[: region.best_count]:
            _adopt(mode, region.best_count == 1 and share_law(bench, mode), bench, window, settings)
    elif broad and lobe.last - lobe.first > 8 * lobe.spread:
        _widen(lobe, group, window.zones)


@deciding_kernel
def _is_abrupt(bench: Bench, lobe: Record, broad: bool) -> bool:
    """Whether a region's only lobe is of a mode that starts or stops within the window."""
    if broad and lobe.last - lobe.first < 4 * abs(lobe.slope) / 3:  # It sweeps through the region, and out.
        return False
    starts, stops = silent_ends(bench)
    return (broad and stops) or (starts and not lobe.pure)


@deciding_kernel
def _widen(lobe: Record, group: Record, zones: Ints) -> None:
    """An abrupt change has long skirts, which the search took for the noise floor."""
    peak, reach = int(lobe.centre + 0.5), int(min(_SKIRTS * max(lobe.last - lobe.first, _BROAD), WIDEST / 2))
    lobe.first = min(lobe.first, free_edge(zones, peak, max(peak - reach, group.bottom)))
    lobe.last = max(lobe.last, free_edge(zones, peak, min(peak + reach, group.top)))
    lobe.failures = 0


@deciding_kernel
def _is_better(bench: Bench) -> bool:
    """Whether the best fit serves better than the region's lobes."""
    region, weakest = bench.region[0], math.inf
    if region.hinted and region.known < 2:
        return bool(region.best_count > 2 and region.noise < HIDDEN and closest(bench) > RESOLVED)
    if region.best_count <= 1:
        return explained(bench) and (region.lobes <= 1 or is_one_mode(bench))
    for mode in bench.best[: region.best_count]:
        weakest = min(weakest, mode.power * region.to_energy * (mode.parent != NO_TRACK and mode.shown))
    return explained(bench) or excess(bench, region.best_misfit) < _LOOSE * weakest


@deciding_kernel
def _adopt(mode: Record, shared: bool, bench: Bench, window: _Window, settings: Record) -> None:
    """Add a fitted mode to the window's sightings."""
    region, verdict, parent, peak = bench.region[0], window.verdict, mode.parent, int(mode.centre + 0.5)
    if window.zones[peak] != OPEN:
        return
    begin_track(mode, mode.power)
    _describe_fitted(mode, region)
    mode.parent, mode.shared = parent, shared
    least = sure_power(window.floor, peak, settings.odds) * (1.5 + mode.law_width / 4)
    # The few strong bins of low noise pass for a tangle of modes, which seems to leave no noise at all.
    doubtful = peak < 2 * FIRST_BLOCK_MIDDLE and _is_tangle(bench)
    if region.best_count > 1 and not doubtful:
        least = min(least, _SURE * settings.odds / region.to_energy)
    mode.sure = mode.power > least * (1.0 if doubtful else region.noise)
    mode.clear = not doubtful and mode.power > 1.5 * settings.odds * region.noise * window.floor[peak]
    window.rows[verdict.count] = mode
    verdict.count += 1


@deciding_kernel
def _is_tangle(bench: Bench) -> bool:
    """Whether modes of the best fit draw near each other, or near the trend, within the window."""
    modes, tangled = bench.best[: bench.region[0].best_count], False
    for index in range(len(modes)):
        one = modes[index]
        tangled |= len(modes) > 1 and one.centre - abs(one.slope) / 4 < RESOLVED
        for other in modes[:index]:
            tangled |= abs(one.centre - other.centre) - abs(one.slope - other.slope) / 4 < RESOLVED
    return tangled


@deciding_kernel
def _describe_fitted(mode: Record, region: Record) -> None:
    """Its home and its band, from the times at which it is heard. Elsewhere its law means nothing."""
    total = moment = 0.0
    for step in range(7):
        time = 0.2 * step - 0.6
        loudness = polynomial(mode.envelope, mode.envelope_width, time) ** 2
        total, moment = total + loudness, moment + loudness * frequency_at(mode, time)
    low = high = mode.home = min(max(moment / total, region.low), region.high)
    for step in range(7):
        time = 0.2 * step - 0.6
        if polynomial(mode.envelope, mode.envelope_width, time) ** 2 > _UNHEARD * total:
            frequency = min(max(frequency_at(mode, time), region.low), region.high)
            low, high = min(low, frequency), max(high, frequency)
    if not low <= mode.centre <= high:
        mode.centre, mode.slope = mode.home, 0.0
    reach = 1 + mode.envelope_width / 2
    mode.first, mode.last = max(low - reach, region.low), min(high + reach, region.high)
    mode.fitted, mode.steady, mode.spread = True, mode.envelope_width == 1, 0.6 + (high - low) / 5
