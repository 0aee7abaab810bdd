"""The first stage of a search: a detection for each peak of a window's spectrum, and for each resonance."""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp import frequency, resonances
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.combs import LONE
from omd_stream.dsp.detection import least_floor
from omd_stream.dsp.detection import search as search_spectrum
from omd_stream.dsp.growth import total_power
from omd_stream.dsp.interpolation import hann_position
from omd_stream.dsp.peaks import FIRST, LAST, PEAK, cautious_floor
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel, kernel, with_fixed_types
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.spectra import Spectra
from omd_stream.stream.found.tracks import (
    FAINTEST,
    MAIN_LOBE,
    NO_ID,
    NO_TRACK,
    TRACK,
    Settings,
    Trackers,
    begin_track,
    rank,
    restart,
    set_sweep,
)

# What may be done in each bin.
OPEN, UNSEARCHED, TAKEN = range(3)

WIDEST = 256
# Room for the modes that a search finds within its peaks.
SPARE = 64
VALLEY_DEPTH = 12.0
# A mode that is known needs only this share of the threshold that a new one does.
_KEEPING = 0.35
# For this many windows of gap, the modes are held as they were.
_LONGEST_HOLD = 3
# `sweep_covariance` of a Hann peak that moves one bin per window; and that slope's variance at 0 dB.
_SWEEP_GAIN, _SLOPE_NOISE = 0.08842, 25.0
# A combination of channels has a floor of 1. What lies under this, their own floors have ruled out.
_SHARED_FLOOR = 0.3
# Spectra that overlap by more than half add little to the mean.
_AVERAGING_STEP = 0.5

# A window's tracker; whether it was searched at all, whether it is to be fitted; and its count of detections.
SEARCH = np.dtype([("tracker", "i8"), ("searched", "?"), ("moving", "?"), ("count", "i8")], align=True)


class Detections(NamedTuple):
    """What a search saw in each window of some `Spectra`."""

    searches: Records  # (windows,) of SEARCH
    rows: Records  # (windows, room) of TRACK
    floors: Floats  # (windows, bins): the noise's power, filled in if the window is to be fitted
    pooled: Floats  # (bins,): the power of channels that share their modes, for the mean spectrum


def new_detections(windows: int, bins: int, peaks: int, tracks: int) -> Detections:
    rows = np.zeros((windows, peaks + resonances.MOST_HUMPS + SPARE + tracks), TRACK)
    return Detections(np.zeros(windows, SEARCH), rows, np.zeros((windows, bins)), np.zeros(bins))


@with_fixed_types
@allocating_kernel
def detect(
    trackers: Trackers,
    settings: Settings,
    batch: Batch,
    step: int,
    spectra: Spectra,
    seen: Detections,
) -> bool:
    """Search these windows, which are those of this hop. Returns whether any is to be fitted."""
    begins = batch.start + step * batch.hop - settings.first_row
    whole, moving, zones = 0 <= begins <= batch.total - settings.window, False, settings.zones
    for index in range(len(spectra.channels)):
        channel, search, rows = spectra.channels[index], seen.searches[index], seen.rows[index]
        search.tracker = tracker = 0 if settings.shared else channel
        own, gap = trackers.own[tracker], batch.gap[step, channel]
        own.clock, own.searched = begins / settings.window, batch.done + step
        if own.searched == 0:
            restart(own)
            own.averaged = own.clock - _AVERAGING_STEP / 2
        tracks, given = (
            trackers.tracks[tracker, : own.tracks],
            batch.modes[step, channel, : settings.first_place],
        )
        own.gap_searches = own.gap_searches + 1 if gap else 0
        search.searched = not 0 < own.gap_searches * settings.step <= _LONGEST_HOLD
        search.moving, search.count = False, 0
        for track in tracks:
            track.fitted &= not gap
            track.missed += settings.step * search.searched
            search.moving |= track.fitted
        if not search.searched:
            continue

        spectrum, parabolas = spectra.searched[index], spectra.parabolas[index]
        thresholds, parabola = np.empty(len(spectrum)), (parabolas[0], parabolas[1], parabolas[2])
        set_thresholds(thresholds, tracks, settings.threshold)
        peaks, power, floor = search_spectrum(spectrum, 1.0, parabola, thresholds, VALLEY_DEPTH, WIDEST)
        merits, order = np.empty(len(peaks)), np.empty(len(peaks), np.int64)
        for place in range(len(peaks)):
            top = peaks[place, PEAK]
            wanted = zones[top] == OPEN and not _is_given(top * settings.hertz, given)
            wanted &= not settings.shared or power[top] > _SHARED_FLOOR * max(thresholds[top], 1.0)
            merits[place] = merit(float(top), power[top], settings.near) if wanted else 0.0

        pooled, statistics = seen.pooled if settings.shared else power, trackers.statistics[tracker]
        least = least_floor(power, parabola)
        if own.clock > own.averaged + 0.9 * _AVERAGING_STEP and not gap:
            own.averaged = own.clock
            resonances.average(own, statistics, pooled, least, _coherent_cells(tracks, statistics.shape[1]))
            resonances.find_humps(own, statistics, settings.threshold, trackers.humps[tracker])
        for hump in trackers.humps[tracker, : own.humps]:
            alone = zones[int(hump.centre)] == OPEN and not _is_given(hump.centre * settings.hertz, given)
            for track in tracks:
                alone &= not (
                    track.fitted and track.sure and track.first < hump.last and hump.first < track.last
                )
            for top in peaks[:, PEAK]:
                if alone and hump.first <= top <= hump.last:
                    alone = resonances.is_ripple(own, statistics, pooled, least, top)
            for place in range(len(peaks) * alone):
                merits[place] *= not hump.first <= peaks[place, PEAK] <= hump.last
            if alone:
                _describe_hump(rows[search.count], hump, tracks, zones, power, floor)
                search.count += 1

        rank(merits, order)
        for place in order[settings.most_peaks :]:
            merits[place] = 0.0
        below = -np.inf
        for place in range(len(peaks)):
            if merits[place] > 0:
                row, top = rows[search.count], peaks[place, PEAK]
                row.first = free_edge(zones, top, max(peaks[place, FIRST], top - WIDEST // 2))
                row.last = free_edge(zones, top, min(peaks[place, LAST], top + WIDEST // 2))
                _describe(row, spectrum, power, floor, top)
                row.sure, row.certain = (
                    power[top] > sure_power(floor, top, settings.threshold),
                    thresholds[top] == 0,
                )
                row.clear = power[top] > settings.threshold * cautious_floor(floor, top)
                search.moving |= not row.pure or row.centre - below < 2 * MAIN_LOBE
                search.count, below = search.count + 1, row.centre
        search.moving &= settings.fits > 0 and whole and not gap
        moving |= search.moving
        for k in range(len(floor) * search.moving):
            seen.floors[index, k] = floor[k]
    return moving


@deciding_kernel
def _describe(row: Record, spectrum: Complexes, power: Floats, floor: Floats, top: int) -> None:
    """Fill in a detection whose `first` and `last` are set: its frequency, its slope, and its purity."""
    first, last = int(row.first), int(row.last)
    centre, total = frequency.centroid(power, floor, first, last), total_power(power, first, last)
    variance = 0.0
    for k in range(first, last + 1):
        variance += power[k] * (k - centre) ** 2
    # The sign turns because this spectrum's phase refers to the window's start.
    slope = -frequency.sweep_covariance(spectrum, first, last, centre) / _SWEEP_GAIN
    doubt = 4 * _SLOPE_NOISE * floor[top] / total
    set_sweep(row, centre, slope * slope * slope / (slope * slope + doubt))
    begin_track(row, total)
    row.spread = math.sqrt(variance / total)
    row.steady = total_power(power, top - 2, top + 2) > 0.99 * total
    beyond = total - total_power(power, max(first, top - 3), min(last, top + 3))
    misfit = beyond + _misfit_of_tone(spectrum, power, top) if top + 3 < len(power) else 0.0
    row.pure = misfit < FAINTEST * total + (14 + 2.5 * max(0, last - first - 6)) * floor[top]
    row.phase_order -= row.pure


@deciding_kernel
def _misfit_of_tone(spectrum: Complexes, power: Floats, top: int) -> float:
    """The power that a steady tone leaves in the five bins about a peak."""
    position = hann_position(power, top) + 1e-9
    turn, along, norm = phasor(-math.pi / (2 * len(power) - 2)), 0j, 0.0
    for k in range(top + 2, top - 3, -1):
        offset = k - position
        shape = 1 / (offset * (1 - offset * offset))
        along, norm = along * turn + shape * spectrum[k], norm + shape * shape
    return total_power(power, top - 2, top + 2) - frequency.power(along) / norm


@deciding_kernel
def _describe_hump(
    row: Record, hump: Record, tracks: Records, zones: Ints, power: Floats, floor: Floats
) -> None:
    top = int(hump.centre)
    row.first, row.last = free_edge(zones, top, hump.first), free_edge(zones, top, hump.last)
    set_sweep(row, hump.centre, 0.0)
    begin_track(row, total_power(power, hump.first, hump.last) + floor[top])
    row.spread = (row.last - row.first) / 6
    row.resonant = row.steady = True
    row.sure = row.clear = False
    for index in range(len(tracks)):  # It takes over the tracks of its ripples, and goes on as the oldest.
        track = tracks[index]
        if row.first <= track.centre <= row.last:
            track.resonant, track.fitted = True, False
            if track.shown and (row.parent == NO_TRACK or track.id < tracks[row.parent].id):
                row.parent = index


@allocating_kernel
def _coherent_cells(tracks: Records, cells: int) -> Floats:
    coherent = np.empty(cells)
    for cell in range(cells):
        coherent[cell] = 0.0
    for track in tracks:
        tone = track.pure and track.steady and track.age > 0
        if track.certain or track.family != LONE or (track.sure and (track.fitted or tone)):
            first, last = int(track.centre - 2 * track.spread), int(track.centre + 2 * track.spread + 0.5)
            for cell in range(max(first, 0) // resonances.CELL, min(last // resonances.CELL + 1, cells)):
                coherent[cell] = 1.0
    return coherent


@deciding_kernel
def sure_power(floor: Floats, k: int, threshold: float) -> float:
    """A peak of this power needs no probation. Few bins tell the floor near 0 Hz, where it is steepest."""
    return threshold * min(1 + (64 / k) ** 2, 30) * cautious_floor(floor, k)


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


@kernel
def set_thresholds(thresholds: Floats, tracks: Records, usual: float) -> None:
    for k in range(len(thresholds)):
        thresholds[k] = usual
    for track in tracks:
        if (track.id != NO_ID or track.certain) and not track.resonant:
            reach = 2 + track.spread + abs(track.slope) / 4
            for k in range(
                max(0, int(track.centre - reach)), min(len(thresholds), int(track.centre + reach) + 2)
            ):
                thresholds[k] = _KEEPING * usual


@deciding_kernel
def _is_given(frequency: float, modes: Records) -> bool:
    """Whether it lies in the band of a shaft's order, which moves, so that no zone can mark it."""
    inside = False
    for mode in modes:
        inside |= mode.low <= frequency <= mode.high
    return inside
