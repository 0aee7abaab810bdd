"""The lines in a window's spectrum once a change of speed is undone, and the shaft's comb among them.

Positions are in bins, and speeds in turns a window.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from omd_stream.common.arrays import Band, Flags, Floats, Ints
from omd_stream.dsp.combs import comb_teeth
from omd_stream.dsp.interpolation import parabolic_peak
from omd_stream.dsp.noise_floor import quantile_floor
from omd_stream.dsp.windows import unit_hann
from omd_stream.stream.shaft.rotation import resampled

Spectra = NDArray[np.complex64]
_FLOOR_BINS, _LOWER_MEDIAN = 24, 0.499
_FAINTEST_DB = 6.0
# The window's ends fade over this share of it, so that a strong tone's jump does not fill the spectrum.
_FADE = 0.04

_HARMONICS = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0)
# A line counts by its dB, but little beyond this: several modest lines outweigh one huge one.
_AMPLE_DB, _LEAST_TOOTH = 22.0, 3.0
# A line counts for a tooth that lies within this many bins.
_REACH, _CELLS_PER_BIN = 0.4, 10
_COARSE_SLOPE, _FINE_SLOPE = 0.02, 0.005
_MAINS_HZ, _MAINS_DRIFT, _MAINS_WEIGHT = (50, 60), 0.002, 0.7
# How far from theory an impact rate may lie and still speak for a speed.
_HINT_SLIP = 0.01
# A shaft is likely to go on as it did.
_HABIT, _HABIT_REACH = 4.0, 0.015
# A change of speed must raise the score by this share to be believed.
_STEADINESS = 0.15


class Peaks(NamedTuple):
    """For each peak: its spectrum's row, its slope's index, its position, and its dB over the noise."""

    row: Ints
    slope: Ints
    position: Floats
    height: Floats


class CombSearch(NamedTuple):
    """Where to look.

    Attributes:
        speeds: The lowest and the highest.
        slopes: The least and the greatest change of speed over the window, as a share of its mean.
        seconds: The window's length.
        known: Multiples of the speed at which this machine has lines, beside any shaft's first six.
        hints: Multiples at which impacts may repeat, in the last row. They help to choose among speeds,
            since their lines would else pass for teeth, but they never confirm one.
        expected: The speed that the last window leads to, or NaN.
    """

    speeds: Band
    slopes: Band
    seconds: float
    known: tuple[float, ...] = ()
    hints: tuple[float, ...] = ()
    expected: float = math.nan


class Comb(NamedTuple):
    """The likeliest speed. `teeth` are its multiples that show, `lead` its margin over others."""

    turns: float
    slope: float
    score: float
    lead: float
    teeth: Floats


def spectrum_of(samples: Floats) -> Spectra | None:
    """The spectrum at a scale that single precision can hold; None for a window with a gap, or a flat one."""
    centred = samples - samples.mean()
    largest = np.abs(centred).max()
    if not largest > 1e-13 * abs(samples[0]):
        return None
    fade = _fade(math.ceil(_FADE * len(samples)))
    centred[: len(fade)] *= fade
    centred[-len(fade) :] *= fade[::-1]
    spectrum = fft.rfft((centred / largest).astype(np.float32))
    spectrum[0] = 0
    return np.asarray(spectrum)


@functools.lru_cache(8)
def _fade(count: int) -> Floats:
    return np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2


def whitened(spectrum: Spectra) -> Spectra:
    """Every magnitude set to 1. Tones and resonances go, and the timing of impacts stays."""
    return spectrum / (np.abs(spectrum) + np.float32(1e-30))


def with_envelope(spectrum: Spectra) -> Spectra:
    """Two rows: a window's spectrum, and that of its whitened signal's squared envelope."""
    analytic = fft.ifft(whitened(spectrum), fft.next_fast_len(2 * len(spectrum) - 2, real=True))
    rows = np.stack([spectrum, fft.rfft(analytic.real**2 + analytic.imag**2)[: len(spectrum)]])
    rows[:, 0] = 0
    return rows


def find_peaks(spectra: Spectra, slopes: Floats, top: float) -> Peaks:
    """The peaks up to `top`, for each of these changes of speed over the window, as shares of its mean."""
    bins = (int(top) // _FLOOR_BINS + 2) * _FLOOR_BINS
    kept = int(bins * (1 + np.abs(slopes).max() / 2))
    count = fft.next_fast_len(3 * kept, real=True)
    rows = fft.irfft(spectra[:, :kept], count)
    if slopes.any():
        angle = np.arange(count) / count - 0.5 + slopes[:, None] / 8
        rows = resampled(rows, 0.5 + 2 * angle / (1 + np.sqrt(1 + 2 * slopes[:, None] * angle)))
    else:
        rows = rows[:, None]
    lines = fft.rfft(rows * unit_hann(count))[..., :bins]
    powers = lines.real**2 + lines.imag**2 + np.float32(1e-30)
    heights = 10 * np.log10(powers / quantile_floor(powers, _FLOOR_BINS, _LOWER_MEDIAN))
    middle = heights[..., 1:-1]
    tops = (middle > _FAINTEST_DB) & (middle > heights[..., :-2]) & (middle >= heights[..., 2:])
    row, slope, at = np.nonzero(tops)
    left, level, right = (heights[row, slope, at + step].astype(np.float64) for step in range(3))
    offset, height = parabolic_peak(left, level, right, steepest=16)
    return Peaks(row, slope, at + 1 + offset, height)


def shows_machine(vibration: Floats, fs: float) -> bool:
    """Whether these (channels, samples) have a clear line that is not the mains'. At rest there is none."""
    length = vibration.shape[1]
    if length < 2 * _FLOOR_BINS:
        return False
    spectra = [spectrum for row in vibration if (spectrum := spectrum_of(row)) is not None]
    if not spectra:
        return False
    peaks = find_peaks(np.array(spectra), np.zeros(1), length / 2 - 2 * _FLOOR_BINS)
    clear = peaks.position[(peaks.height > _AMPLE_DB) & (peaks.position > 3)]
    return not _is_electrical(clear * fs / length, fs / length).all()


def _is_electrical(hertz: Floats, slack: float = 0.0) -> Flags:
    mains = np.array(_MAINS_HZ)[:, None]
    nearest = np.abs(hertz - np.rint(hertz / mains) * mains).min(axis=0)
    return np.asarray(nearest < _MAINS_DRIFT * hertz + slack)


def find_comb(spectra: Spectra, search: CombSearch) -> Comb:
    """`spectra` has a row for each view of one window, untapered."""
    least, most = (round(slope / _COARSE_SLOPE) for slope in search.slopes)
    slope = least * _COARSE_SLOPE
    if most > least:
        slope = _best(spectra, _COARSE_SLOPE * np.arange(least, most + 1.0), search._replace(hints=())).slope
    return _best(spectra, slope + _FINE_SLOPE * np.arange(-3, 4) if slope else np.zeros(1), search)


def _best(spectra: Spectra, slopes: Floats, search: CombSearch) -> Comb:
    teeth, (low, high) = np.union1d(_HARMONICS, search.known), search.speeds
    top = high * max(teeth.max(), 2 * (1 + _HINT_SLIP) * max(search.hints, default=0))
    peaks = find_peaks(spectra, slopes, top)
    weights = _weights(peaks, slopes, search.seconds)
    votes = _votes(peaks, weights, (len(spectra), len(slopes), math.ceil(top)))
    step = 0.1 / (high * max(teeth.max(), *search.hints, 0))
    speeds = low * np.exp(np.arange(0, math.log(high / low), step))
    each = comb_teeth(votes.sum(axis=0)[:, None], speeds * _CELLS_PER_BIN, teeth)
    scores = np.einsum("sth,t->sh", each, np.where(np.isin(teeth, search.known), 1, teeth**-0.5))
    # One listed order might be any line, but several that show together are this machine's.
    listed = each[:, np.isin(teeth, search.known)]
    scores += listed.sum(axis=1) - listed.max(axis=1, initial=0)
    scores += _HABIT * (np.abs(speeds / search.expected - 1) < _HABIT_REACH) * (scores > 0)
    ranks = scores + _hinted(votes[-1], speeds, search.hints, round(_HINT_SLIP / step))
    ranks -= (slopes != 0)[:, None] * _STEADINESS * scores
    slope, best = np.unravel_index(ranks.argmax(), ranks.shape)
    others, shown = np.abs(speeds / speeds[best] - 1) > 0.04, listed[slope].sum(axis=0)
    lead = ranks[slope, best] - ranks[slope, others].max(initial=0)
    # The harmonics of a speed are also those of its half, and only the listed orders can choose between them.
    fractions = (np.abs(speeds * np.array([[2], [3]]) / speeds[best] - 1) < 0.01).any(axis=0)
    if shown[fractions].max(initial=0) > shown[best]:
        lead = 0
    return Comb(
        float(speeds[best]),
        float(slopes[slope]),
        float(scores[slope, best]),
        float(lead),
        teeth[each[slope, :, best] > _LEAST_TOOTH],
    )


def _weights(peaks: Peaks, slopes: Floats, seconds: float) -> Floats:
    weights = np.minimum(peaks.height, _AMPLE_DB + 0.1 * (peaks.height - _AMPLE_DB)) - _FAINTEST_DB
    electrical = _is_electrical(peaks.position / seconds) & (slopes[peaks.slope] == 0)
    return np.where(electrical, _MAINS_WEIGHT * weights, weights)


def _votes(peaks: Peaks, weights: Floats, shape: tuple[int, int, int]) -> Floats:
    """What a tooth would gain at each place, for each row and slope."""
    rows, slopes, bins = shape
    cells = (bins + 2) * _CELLS_PER_BIN
    reach = round(_REACH * _CELLS_PER_BIN)
    near = np.rint(peaks.position * _CELLS_PER_BIN).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)
    gains = weights[:, None] * (1 - ((near / _CELLS_PER_BIN - peaks.position[:, None]) / _REACH) ** 2)
    used = (gains > 0) & (near < cells)
    places = near + cells * (peaks.row * slopes + peaks.slope)[:, None]
    votes = np.bincount(places[used], gains[used], rows * slopes * cells)
    return np.asarray(votes, float).reshape(rows, slopes, cells)


def _hinted(votes: Floats, speeds: Floats, hints: tuple[float, ...], reach: int) -> Floats | float:
    if not hints:
        return 0.0
    first, second = (comb_teeth(votes[:, None], k * speeds * _CELLS_PER_BIN, np.array(hints)) for k in (1, 2))
    pairs = np.minimum(first, second).max(axis=1)
    return 1.5 * ndimage.maximum_filter1d(pairs, 2 * reach + 1)
