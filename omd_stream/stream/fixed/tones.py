"""A band's frequency: the strongest tone that it passes, in a Hann spectrum with a probe every half bin.

Spectra are tiles, and their phase refers to the window's centre. Positions are in probes.
"""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Floats
from omd_stream.dsp.frequency import sweep_gain
from omd_stream.dsp.interpolation import parabolic_offset_kernel
from omd_stream.dsp.windows import hann
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.jit.lanes import Vector, lane_of, load, store, where_above, zeros
from omd_stream.stream.fixed.tiles import COLUMNS, PAIRS, conjugate, empty_tiles, fixed_width, powers, times

# A spectrum has this many probes past those where a peak is looked for.
TONE_MARGIN = 3
# A parabola through this power of a Hann lobe has its top within 1e-5 bin.
_PEAK_EXPONENT = np.float32(0.102)
# Beside a band, a tone must pass with twice the amplitude of those within it to be the band's tone.
_OUTSIDER = 0.25
# A Hann peak is trusted if a second Hann taper changes it by less than this share of its power.
_CLEAN = 0.06
# The `sweep_gain` of one Hann taper over that of two.
_SMOOTH_LEAD = 1.7227
# A lobe ends at this share of its peak's power, and holds as much as this many probes at the peak.
_LOBE_END, _LOBE_PROBES = 1e-3, 3
# Noise's highest peak seldom has this `purity`.
_TONAL = 0.45


class ToneSearch(NamedTuple):
    """The caller fills in `hann`, and `find_peaks` the others."""

    hann: Floats
    smooth: Floats  # The same under a second Hann taper.
    peaks: Floats  # (2, 4): each lane's peak in either, or 0 if it has none; -1 where `smooth` is not needed.


def new_search(probes: int) -> ToneSearch:
    return ToneSearch(empty_tiles(probes), empty_tiles(probes), np.zeros((2, PAIRS)))


def tone_weights(frequencies: Floats, gains: Floats, band: Band) -> Floats:
    """What a peak's power counts for at each probe, for a band that passes these gains there."""
    reach = (frequencies[1] - frequencies[0]) / 2
    inside = (band[0] - reach <= frequencies) & (frequencies <= band[1] + reach)
    return np.pad(np.where(inside, 1, _OUTSIDER * np.minimum(gains, 1) ** 2), TONE_MARGIN)


def hann_lead(window: int, lead: float) -> float:
    """What turns a lobe's covariance of frequency with time into its move in `lead` windows."""
    return lead / sweep_gain(hann(window), 0.5) if abs(lead) * window > 0.5 else 0.0


@deciding_kernel
def find_peaks(search: ToneSearch, weights: Floats, lanes: int) -> None:
    """A peak may be a side lobe of a strong tone that the band rejects, which a second taper removes."""
    spectrum, peaks, doubted = fixed_width(search.hann), search.peaks, False
    store(peaks, 0, 0, _best_peaks(spectrum, weights))
    for lane in range(lanes):
        peak, peaks[1, lane] = int(peaks[0, lane]), -1.0
        if peak:
            change = powers(_tapered_again(spectrum, peak) - load(spectrum, peak, 0, COLUMNS))
            if lane_of(change, lane) >= _CLEAN * _power(spectrum, peak, lane):
                peaks[1, lane], doubted = 0.0, True
    if doubted:
        smooth = fixed_width(search.smooth)
        for k in range(2, len(spectrum) - 2):
            store(smooth, k, 0, _tapered_again(spectrum, k))
        marks = load(peaks, 1, 0, PAIRS)
        store(peaks, 1, 0, where_above(zeros(PAIRS), marks, marks, _best_peaks(smooth, weights)))


@deciding_kernel
def tone_position(search: ToneSearch, lane: int, lead: float, low: float, high: float) -> float:
    """Where the tone of a band from `low` to `high` lies, `lead` from the centre; its middle if none does."""
    spectrum, peak = search.hann, int(search.peaks[0, lane])
    if search.peaks[1, lane] >= 0:
        spectrum, peak, lead = search.smooth, int(search.peaks[1, lane]), _SMOOTH_LEAD * lead
    if not peak:
        return (low + high) / 2
    position = _interpolated(spectrum, peak, lane)
    if not low <= position <= high and _share(spectrum, peak, lane) < _TONAL:
        # Only a clear tone takes the frequency out of the band. Noise has peaks everywhere.
        peak = min(max(int(low + 0.5), TONE_MARGIN), len(spectrum) - 1 - TONE_MARGIN)
        for k in range(peak, min(int(high + 1.5), len(spectrum) - TONE_MARGIN)):
            peak = k if _power(spectrum, k, lane) > _power(spectrum, peak, lane) else peak
        return min(max(_interpolated(spectrum, peak, lane), low), high)
    if lead == 0:
        return position
    # The covariance of frequency with time over the lobe: the slope of the phase says when each part occurs.
    k, least = peak, _LOBE_END * _power(spectrum, peak, lane)
    while k > 0 and _power(spectrum, k, lane) > least:
        k -= 1
    total, moment = _power(spectrum, k, lane), 0.0
    while k < len(spectrum) - 1 and (k < peak or _power(spectrum, k, lane) > least):
        slope = times(load(spectrum, k, 0, COLUMNS), conjugate(load(spectrum, k + 1, 0, COLUMNS)))
        moment += (k + 0.5 - position) * float(lane_of(slope, PAIRS + lane))
        total, k = total + _power(spectrum, k + 1, lane), k + 1
    # In noise a sweep can seem any steep, so it never carries the tone out of the band, or further out.
    swept = position + lead * moment / total
    return min(max(swept, min(position, low)), max(position, high))


@kernel
def purity(search: ToneSearch, lane: int) -> float:
    """The share of the power in and around the band that a tone as high as the peak would hold."""
    return _share(search.hann, int(search.peaks[0, lane]), lane)


@deciding_kernel
def _share(spectrum: Floats, peak: int, lane: int) -> float:
    total = zeros(PAIRS) + 1e-300
    for k in range(2, len(spectrum) - 2):
        total += powers(load(spectrum, k, 0, COLUMNS))
    return _LOBE_PROBES * _power(spectrum, peak, lane) / float(lane_of(total, lane))


@deciding_kernel
def _interpolated(spectrum: Floats, peak: int, lane: int) -> float:
    top = _power(spectrum, peak, lane) + 1e-300
    below = float(np.float32(_power(spectrum, peak - 1, lane) / top) ** _PEAK_EXPONENT)
    above = float(np.float32(_power(spectrum, peak + 1, lane) / top) ** _PEAK_EXPONENT)
    return peak + min(1.0, max(-1.0, float(parabolic_offset_kernel(below, 1.0, above))))


@kernel
def _best_peaks(spectrum: Floats, weights: Floats) -> Vector:
    """The strongest peaks by these weights. The flank of a tone further off is no peak."""
    peak = best = index = nothing = zeros(PAIRS)
    spectrum = fixed_width(spectrum)
    before = powers(load(spectrum, TONE_MARGIN - 1, 0, COLUMNS))
    level, index = powers(load(spectrum, TONE_MARGIN, 0, COLUMNS)), index + float(TONE_MARGIN)
    for k in range(TONE_MARGIN, len(spectrum) - TONE_MARGIN):
        after, score = powers(load(spectrum, k + 1, 0, COLUMNS)), level * load(weights, k, 0, PAIRS)
        score = where_above(where_above(before, after, before, after), level, nothing, score)
        peak, best = where_above(score, best, index, peak), where_above(score, best, score, best)
        before, level, index = level, after, index + 1.0
    return peak


@kernel
def _power(spectrum: Floats, k: int, lane: int) -> float:
    real, imag = spectrum[np.uint64(k), np.uint64(lane)], spectrum[np.uint64(k), np.uint64(PAIRS + lane)]
    return float(real * real + imag * imag)


@kernel
def _tapered_again(spectrum: Floats, k: int) -> Vector:
    """Scaled so that a tone's peak keeps its height."""
    sides = load(spectrum, k - 2, 0, COLUMNS) + load(spectrum, k + 2, 0, COLUMNS)
    return (sides + 2.0 * load(spectrum, k, 0, COLUMNS)) * (1 / 3)
