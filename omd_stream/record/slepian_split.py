"""The default split of a record: extend it, then share out its spectrum among the bands.

Frequencies here are in cycles per sample.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Band, Complexes, Floats
from omd_stream.dsp.frequency import powers_of
from omd_stream.jit.kernels import allocating_kernel
from omd_stream.projection.band_spectrum import Piece
from omd_stream.projection.masks import neighbour_gaps, smooth_step
from omd_stream.projection.prediction import extend
from omd_stream.record import band_edges
from omd_stream.record.survey import Survey

_LEAST_ORDER, _GREATEST_ORDER = 256, 4096
_FURTHEST_EXTENSION = 2**16
_ROUNDS = 3


def split(
    x: Floats, survey: Survey, bands: Sequence[Band], given: bool
) -> tuple[list[Piece], Sequence[Band]]:
    """The trend's piece and then each band's; and the bands, which may widen unless they were given."""
    n = len(x)
    closest = min(high - low for low, high in pairwise([0, *survey.frequencies, 1]))
    if given:
        closest = min(closest, *(high - low for low, high in bands))
    # A long predictor tells close modes apart and averages noise; a short one follows change more closely.
    least = max(_LEAST_ORDER, n // 16) // (2 if survey.is_clean() and not given and n > 1024 else 1)
    order = min(max(least, int(2 / closest)), n // 4, _GREATEST_ORDER)
    crowded = order == n // 4
    extra = min(n, max(4 * order, min(int(4 / closest), _FURTHEST_EXTENSION)))
    period = scipy.fft.next_fast_len(n + 2 * extra, real=True)
    correlation = scipy.fft.irfft(survey.power, survey.length)
    spectrum = scipy.fft.rfft(extend(survey.oscillation, correlation, order, period, _ROUNDS * crowded))

    powers = powers_of(spectrum)
    grain = 1 / extra  # The extension resolves nothing finer.
    if not given and bands:
        bands = band_edges.widen_found(bands, survey.untapered_noise(), powers, period, survey.trend_limit)
    lowest = min((low for low, _ in bands), default=0.5)
    everything = [(0.0, min(survey.trend_limit, lowest)), *bands] if lowest > 0 else bands
    if given:
        everything = band_edges.widen_given(everything, powers, period, grain)
    pieces = [_cut(spectrum, period, n, band, everything, grain, given) for band in everything]
    parabola = x - survey.oscillation
    pieces = [
        piece if low else piece._replace(drift=parabola)
        for piece, (low, _) in zip(pieces, everything, strict=True)
    ]
    return pieces if lowest > 0 else [Piece(0, spectrum[:0], period, n), *pieces], bands


def _cut(
    spectrum: Complexes, period: int, n: int, band: Band, bands: Sequence[Band], grain: float, given: bool
) -> Piece:
    """Edges are soft, to keep the ends' uncertainty near the ends. Where two bands meet, they add up to 1."""
    softness = 0.0 if given else max(1.5 * grain, 0.1 * (band[1] - band[0]))
    below, above = (min(softness, gap) / 2 for gap in neighbour_gaps(band, bands))
    sharpest = (0.5 if given else 1.5) / n
    low = (band[0] - below) * period if band[0] > 0 else -math.inf
    high = (band[1] + above) * period if band[1] < 0.5 else math.inf
    first, bins = _faded(spectrum, low, max(below, sharpest) * period, high, max(above, sharpest) * period)
    return Piece(first, bins, period, n)


@allocating_kernel
def _faded(spectrum: Complexes, low: float, rise: float, high: float, fall: float) -> tuple[int, Complexes]:
    first, last = int(max(0.0, low - rise)), int(min(len(spectrum) - 1.0, high + fall))
    bins = np.empty(last + 1 - first, np.complex128)
    for k in range(first, last + 1):
        gain = smooth_step((k - low + rise) / (2 * rise)) - smooth_step((k - high + fall) / (2 * fall))
        bins[k - first] = gain * spectrum[k]
    return first, bins
