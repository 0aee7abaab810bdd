"""Resonances and rhythms that noise drives. They have no phase to track, and a periodogram shows them ragged.

They are the peaks of Welch's mean spectrum, and each is a band. With several channels the band keeps its
leading singular vectors, which are the mode's shape, as in frequency domain decomposition (FDD).
"""

from itertools import pairwise

import numpy as np
import scipy.fft
import scipy.ndimage

from omd_stream.common.arrays import Band, Floats
from omd_stream.dsp.windows import spectrogram
from omd_stream.projection.band_spectrum import Piece, basebands
from omd_stream.record.curves import smooth_trend
from omd_stream.record.parts import Part, Split, total

# The mean of 64 spectra, over three bins, scatters by about 0.4 dB. A peak stands ten times that high.
_FRAMES, _LONGEST_WINDOW, _PROMINENCE = 64, 2**14, 4.0
# In Gaussian noise, a bin's mean magnitude squared is pi / 4 of its mean power. For a steady tone the share
# is 1, and for a wave that comes and goes it is low. This share of the peaks' power must be like noise.
_RAYLEIGH, _MOSTLY = (0.65, 0.85), 0.7
# A band ends in the valley to the next peak, or this many dB down.
_DEPTH, _LOWEST_BIN = 20.0, 3
# A second shape stays in a band if it has this share of the first one's power.
_SECOND_SHAPE = 0.25


def resonances(x: Floats) -> list[Split] | None:
    """The split of each row, if the peaks of their spectrum are driven by noise."""
    count = x.shape[1]
    window = min(1 << (2 * count // _FRAMES).bit_length() - 1, _LONGEST_WINDOW)
    trend = np.array([smooth_trend(row, 2 * count / window) for row in x])
    found = _peaks(x - trend, window)
    if not found:
        return None
    period = scipy.fft.next_fast_len(count + window, real=True)
    spectra = scipy.fft.rfft(x - trend, period)
    rows: list[list[Part]] = [[] for _ in x]
    for frequency, band in found:
        first, end = (round(edge * period) for edge in band)
        bins = spectra[:, first:end]
        powers, shapes = np.linalg.eigh(bins @ bins.conj().T)
        shapes = shapes[:, powers >= _SECOND_SHAPE * powers[-1]]
        pieces = [Piece(first, row, period, count) for row in shapes @ (shapes.conj().T @ bins)]
        for parts, piece, level in zip(rows, pieces, map(np.abs, basebands(pieces)), strict=True):
            parts.append(Part(piece, band, frequency, level.mean(), np.mean(level**2) * count / 2))
    return [
        Split(parts, slow, row - slow - total(parts)) for parts, slow, row in zip(rows, trend, x, strict=True)
    ]


def _peaks(x: Floats, window: int) -> list[tuple[float, Band]]:
    """Each one's frequency, which is the centroid of its upper half, and its band."""
    from scipy.signal import find_peaks  # Importing it takes half a second.

    mean, squared_magnitude = np.zeros((2, window // 2 + 1))
    for row in x.astype(np.float32):
        powers = spectrogram(np.lib.stride_tricks.sliding_window_view(row, window)[:: window // 2])
        mean += powers.mean(axis=0)
        squared_magnitude += np.sqrt(powers).mean(axis=0) ** 2
    level = 10 * np.log10(scipy.ndimage.uniform_filter1d(mean, 3).clip(1e-30))
    # The trend has taken the lowest bins, which must not make a peak of the next.
    peaks = _LOWEST_BIN + find_peaks(level[_LOWEST_BIN:], prominence=_PROMINENCE)[0]
    shares = squared_magnitude[peaks] / mean[peaks]
    if mean[peaks] @ ((shares > _RAYLEIGH[0]) & (shares < _RAYLEIGH[1])) <= _MOSTLY * mean[peaks].sum():
        return []

    edges = [_LOWEST_BIN, *peaks, len(level)]
    valleys = [low + int(level[low:high].argmin()) for low, high in pairwise(edges)]
    found = []
    for peak, (low, high) in zip(peaks, pairwise(valleys), strict=True):
        base = max(level[peak] - _DEPTH, level[low], level[high])
        bins = np.arange(low, high + 1)
        inside, upper = bins[level[bins] > base], bins[level[bins] > level[peak] - 3]
        band = max(inside[0] - 1, low) / window, min(inside[-1] + 1, high) / window
        found.append((float(np.average(upper, weights=mean[upper])) / window, band))
    return found
