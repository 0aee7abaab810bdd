"""The first stage of a search: a sighting for each lobe of a window's spectrum, in the form of a track."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp import peaks as lobe
from omd_stream.dsp.detection import search
from omd_stream.dsp.low_combs import blunt_comb
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel, kernel, with_fixed_types
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.lobe_shape import MAIN_LOBE, describe
from omd_stream.stream.found.state import State
from omd_stream.stream.found.tracks import TRACK, UNNAMED
from omd_stream.stream.found.window_spectra import Spectra

# What may be done in each bin.
OPEN, UNSEARCHED, TAKEN = range(3)

WIDEST = 256
# A search keeps this many lobes, and has room for this many more modes that it finds within them.
_MOST_LOBES, SPARE = 512, 64
_VALLEY_DEPTH = 12.0
# A mode that is known needs only this share of the odds that a new one does.
_KEEPING = 0.35
# For this many windows of gap, the modes are held as they were.
_LONGEST_HOLD = 3

# Whether a channel was searched at all, whether laws are to be fitted, and its count of sightings.
VERDICT = np.dtype([("searched", "?"), ("moving", "?"), ("count", "i8")], align=True)


class Sightings(NamedTuple):
    """What a search saw in each window of some `Spectra`."""

    verdicts: Records  # (windows,) of VERDICT
    rows: Records  # (windows, room) of TRACK
    floors: Floats  # (windows, bins): the noise's power, filled in if laws are to be fitted


def new_sightings(windows: int, bins: int, tracks: int) -> Sightings:
    room = min(bins // 2, _MOST_LOBES) + 2 * SPARE + tracks
    return Sightings(np.zeros(windows, VERDICT), np.zeros((windows, room), TRACK), np.zeros((windows, bins)))


@with_fixed_types
@allocating_kernel
def sight(
    state: State, settings: Record, zones: Ints, batch: Batch, step: int, spectra: Spectra, seen: Sightings
) -> bool:
    """Search these windows, which are those of this hop. Returns whether any needs laws fitted."""
    begins = batch.start + step * batch.hop - settings.first_row
    whole, moving = 0 <= begins <= batch.total - settings.window, False
    for index in range(len(spectra.channels)):
        channel, verdict = spectra.channels[index], seen.verdicts[index]
        own, gap = state.channels[channel], batch.gap[step, channel]
        if batch.done + step == 0:
            own.tracks = own.names = own.gap_searches = 0
            own.solvent = -1.0
        own.clock, own.searched = begins / settings.window, batch.done + step
        own.gap_searches = own.gap_searches + 1 if gap else 0
        verdict.searched = not 0 < own.gap_searches * settings.step <= _LONGEST_HOLD
        verdict.moving, verdict.count = False, 0
        if not verdict.searched:
            continue

        spectrum, tracks, rows = (
            spectra.searched[index],
            state.tracks[channel, : own.tracks],
            seen.rows[index],
        )
        odds = np.empty(len(spectrum))
        _set_odds(odds, tracks, settings.odds)
        parabola = spectra.parabolas[index, 0], spectra.parabolas[index, 1], spectra.parabolas[index, 2]
        lobes, power, floor = search(spectrum, 1.0, parabola, odds, _VALLEY_DEPTH, WIDEST)
        least, given = _least_merit(lobes, power, zones, settings.near), batch.modes[step, channel]
        below = -np.inf
        for found in lobes:
            peak = found[lobe.PEAK]
            if _merit(peak, power, zones, settings.near) <= least:
                continue
            if not _is_given(peak * settings.hertz, given[: settings.first_place]):
                row = rows[verdict.count]
                row.first = free_edge(zones, peak, max(found[lobe.FIRST], peak - WIDEST // 2))
                row.last = free_edge(zones, peak, min(found[lobe.LAST], peak + WIDEST // 2))
                describe(row, spectrum, power, floor, peak)
                row.sure, row.certain = power[peak] > sure_power(floor, peak, settings.odds), odds[peak] == 0
                row.clear = power[peak] > settings.odds * lobe.cautious_floor(floor, peak)
                verdict.moving |= not row.pure or row.centre - below < 2 * MAIN_LOBE
                verdict.count, below = verdict.count + 1, row.centre
        if settings.follows_laws and whole and not gap:
            _add_hidden(rows, verdict, zones, spectrum, power, floor)
        for track in tracks:
            track.missed += settings.step
            verdict.moving |= track.fitted
        verdict.moving &= settings.follows_laws and whole and not gap
        moving |= verdict.moving
        for k in range(len(floor) * verdict.moving):
            seen.floors[index, k] = floor[k]
    return moving


@deciding_kernel
def _add_hidden(
    rows: Records, verdict: Record, zones: Ints, spectrum: Complexes, power: Floats, floor: Floats
) -> None:
    """Add low harmonics that the floor may hide. They count only if a fit bears them out."""
    spacing, teeth = blunt_comb(power, floor)
    for harmonic in range(1, teeth + 1):
        peak, row = int(harmonic * spacing + 0.5), rows[verdict.count]
        hidden = zones[peak] == OPEN
        for other in rows[: verdict.count]:
            hidden &= abs(other.centre - peak) > spacing / 3
        if hidden:
            row.first, row.last = peak - int(spacing / 2), peak + int(spacing / 2)
            describe(row, spectrum, power, floor, peak)
            row.clear = row.sure = row.pure = False
            row.hint = True
            verdict.count, verdict.moving = verdict.count + 1, True


@deciding_kernel
def sure_power(floor: Floats, k: int, odds: float) -> float:
    """A peak of this power needs no probation. Few bins tell the floor near 0 Hz, where it is steepest."""
    return odds * min(1 + (64 / k) ** 2, 30) * lobe.cautious_floor(floor, k)


@deciding_kernel
def free_edge(zones: Ints, k: int, limit: int) -> int:
    """The last bin on the way from `k` to `limit` before a fixed band."""
    step = 1 if limit > k else -1
    while k != limit and zones[k + step] != TAKEN:
        k += step
    return k


@deciding_kernel
def merit(centre: float, power: float, near: float) -> float:
    """Modes are ranked by their power, or by how close they are to the bin `near` if that is above 0."""
    return 1 / (1 + (centre - near) ** 2) if near > 0 else power


@deciding_kernel
def _merit(peak: int, power: Floats, zones: Ints, near: float) -> float:
    return merit(float(peak), power[peak], near) if zones[peak] == OPEN else 0.0


@deciding_kernel
def _least_merit(lobes: Ints, power: Floats, zones: Ints, near: float) -> float:
    """A merit that no more lobes exceed than there is room for."""
    least, count = 0.0, len(lobes)
    while count > _MOST_LOBES:
        lowest, count = np.inf, 0
        for found in lobes:
            value = _merit(found[lobe.PEAK], power, zones, near)
            if value > least:
                lowest, count = min(lowest, value), count + 1
        least = 1.1 * lowest if count > _MOST_LOBES else least
    return least


@kernel
def _set_odds(odds: Floats, tracks: Records, usual: float) -> None:
    for k in range(len(odds)):
        odds[k] = usual
    for track in tracks:
        if track.name != UNNAMED:
            reach = 2 + track.spread + abs(track.slope) / 4
            for k in range(max(0, int(track.centre - reach)), min(len(odds), int(track.centre + reach) + 2)):
                odds[k] = _KEEPING * usual


@deciding_kernel
def _is_given(frequency: float, modes: Records) -> bool:
    """Whether it lies in the band of a shaft's order, which moves, so that no zone can mark it."""
    inside = False
    for mode in modes:
        inside |= mode.low <= frequency <= mode.high
    return inside
