"""The envelope spectra of every band in which a structure might ring. Positions are in bins."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from omd_stream.common.arrays import Flags, Ints
from omd_stream.dsp.demodulation import sliced_baseband
from omd_stream.dsp.noise_floor import quantile_floor
from omd_stream.dsp.windows import unit_hann
from omd_stream.jit.kernels import kernel
from omd_stream.stream.shaft.peaks import Spectra, whitened
from omd_stream.stream.shaft.rotation import Rotation, Singles, resampled

# Each level of bands is this many times as wide as the one before.
_WIDENING = 3
# Resonances widen as they rise, so a band starts at no more than this many times its width.
_SHARPEST = 8
# Levelling evens out the spectrum over this many orders. That is more than most faults' rates, so the lines
# of perfectly regular impacts survive it, whereas whitening takes them for tones.
_LEVELLING_ORDERS = 8
# A bin this far under the whole signal, in power, holds only rounding.
_EMPTY = 1e-13
# An envelope's power is capped at this many times its mean, so that a few hard knocks do not drown the many
# regular ones. Noise and beating tones stay under it.
_CREST = 8
# The envelope's noise floor is the lower median of blocks of this many bins.
_FLOOR_BINS, _FLOOR_SHARE = 24, 0.499


class Envelopes(NamedTuple):
    """A row for each band, whitened or levelled. The first row is the whole, whitened signal.

    Attributes:
        depths: The spectrum of the squared envelope, in dB of its mean. Bare impacts reach 6 dB.
        heights: The same, in dB over its own noise.
        bands: Each row's first bin, and its width.
        whitened: Which rows are whitened.
        powers: The signal's power in each bin, as a share of the whole.
    """

    depths: Singles
    heights: Singles
    bands: Ints
    whitened: Flags
    powers: Singles


class _Layout(NamedTuple):
    bands: Ints
    whitened: Flags
    levels: list[slice]  # The rows that have one width.


def envelopes(spectrum: Spectra, rotation: Rotation, narrowest: int, reach: float) -> Envelopes:
    """The first `reach` bins of the envelopes' spectra, taken over equal steps of the shaft's angle.

    The bands are cut in time, since resonances do not move with the speed. They widen from `narrowest`
    bins to the whole spectrum.
    """
    bins = (int(reach) // _FLOOR_BINS + 2) * _FLOOR_BINS
    powers = spectrum.real**2 + spectrum.imag**2
    powers /= powers.sum()
    smooth = ndimage.uniform_filter1d(powers, round(_LEVELLING_ORDERS * rotation.turns))
    views = spectrum * (1 / np.sqrt(smooth.clip(_EMPTY) * len(spectrum))), whitened(spectrum)
    layout = _layout(len(spectrum) - 1, narrowest)
    depths = np.empty((len(layout.bands), bins), np.float32)
    for rows in layout.levels:
        width = int(layout.bands[rows.start, 1])
        # Just enough samples that nothing folds into the bins that are kept.
        count = fft.next_fast_len(max(width + bins, 2 * bins), real=True)
        bands = zip(layout.bands[rows, 0].tolist(), layout.whitened[rows].tolist(), strict=True)
        modes = sliced_baseband(
            np.array([views[white][first : first + width] for first, white in bands]), count
        )
        squared = np.empty(modes.shape, np.float32)
        _square(modes, squared)
        if not rotation.steady:
            squared = resampled(squared, rotation.equal_steps(count))
        _swings(squared, taper(count))
        _square(fft.rfft(squared), depths[rows])
    depths = 4 * depths + np.float32(1e-12)
    heights = depths / quantile_floor(depths, _FLOOR_BINS, _FLOOR_SHARE)
    return Envelopes(10 * np.log10(depths), 10 * np.log10(heights), layout.bands, layout.whitened, powers)


def taper(count: int) -> Singles:
    """Hann's window, with a sum of 1."""
    return unit_hann(count) * np.float32((1.5 / count) ** 0.5)


@functools.lru_cache(16)
def _layout(top: int, narrowest: int) -> _Layout:
    rows, levels, width = [(0, top, True)], [slice(0, 1)], narrowest
    while 1.5 * width <= top:
        begin, last = len(rows), min(top - width, _SHARPEST * width)
        for white in (True, False):
            # A faint, sharp resonance must not fall between two bands, so the narrowest overlap by half.
            steps = round(last / width * (2 if white and width == narrowest else 1))
            rows += [(int(first), width, white) for first in np.linspace(0, last, 1 + steps)]
        levels.append(slice(begin, len(rows)))
        width *= _WIDENING
    table = np.array(rows)
    return _Layout(table[:, :2], table[:, 2].astype(np.bool_), levels)


@kernel
def _square(values: Spectra, squares: Singles) -> None:
    for row in range(len(squares)):
        own, out = values[row], squares[row]
        for i in range(len(out)):
            out[i] = own[i].real * own[i].real + own[i].imag * own[i].imag


@kernel
def _swings(squared: Singles, weights: Singles) -> None:
    """Turn each squared envelope into its tapered swing about its mean, as a share of that."""
    for row in squared:
        cap = mean = np.float32(np.inf)
        for _ in range(3):
            cap, mean = np.float32(_CREST) * mean, np.float32(1e-30)
            for i in range(len(row)):
                mean += weights[i] * (row[i] if row[i] < cap else cap)
        scale = np.float32(1) / mean
        for i in range(len(row)):
            row[i] = ((row[i] if row[i] < cap else cap) - mean) * scale * weights[i]
