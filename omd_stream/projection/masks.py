"""Projection by FFT: which bins belong to each band, and the taper under which they are taken."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import i0

from omd_stream.common.arrays import Band, Floats
from omd_stream.jit.kernels import kernel
from omd_stream.projection.operators import Geometry

TAPER_BETA = 10.0
# Half the width of that taper's main lobe, in bins, rounded up.
LOBE_REACH = 3.5


@kernel
def smooth_step(position: float) -> float:
    """From 0 to 1 as `position` goes from 0 to 1, with no jump in slope or curvature."""
    x = min(max(position, 0.0), 1.0)
    return x * x * x * (10 + x * (6 * x - 15))


def kaiser(position: Floats, beta: float = TAPER_BETA) -> Floats:
    """Kaiser's approximation to the first Slepian sequence, for positions from -1 to 1."""
    return i0(beta * np.sqrt(np.clip(1 - position**2, 0, 1))) / i0(beta)


def leaning_taper(geometry: Geometry) -> Floats:
    """A taper that peaks on the hop, and stays flat across a hop that is near the window's end."""
    time = np.arange(geometry.window) + 0.5
    half = geometry.hop / 2
    centre = geometry.first_row + half
    position = np.empty(geometry.window)
    for side, room in ((time < centre, centre), (time >= centre, geometry.window - centre)):
        flat = half if half > room / 2 else 0.0
        position[side] = np.maximum(np.abs(time[side] - centre) - flat, 0) / max(room - flat, 1)
    return kaiser(position)


def taper_margin(geometry: Geometry) -> float:
    """How far past a band's edge, in bins, the leaning taper spreads a tone on that edge."""
    return float(np.interp(geometry.clearance, (1 / 8, 1 / 2), (2 * LOBE_REACH, LOBE_REACH)))


def neighbour_gaps(band: Band, bands: Sequence[Band]) -> tuple[float, float]:
    """The distances to the nearest bands wholly below and wholly above this one."""
    low, high = band
    touch, below, above = 1e-9 * high, math.inf, math.inf
    for other_low, other_high in bands:
        if other_high <= low + touch and low - other_high < below:
            below = low - other_high
        if other_low >= high - touch and other_low - high < above:
            above = other_low - high
    return below, above


def widened(band: Band, bands: Sequence[Band], margin: float) -> Band:
    """The band with a margin on each side, or with half the gap where a neighbour is nearer."""
    below, above = neighbour_gaps(band, bands)
    return band[0] - min(margin, below / 2), band[1] + min(margin, above / 2)


def bin_shares(band: Band, length: int) -> tuple[int, Floats]:
    """The first rfft bin of a band given in bins, and the share of each bin from there on.

    Two bands that meet inside a bin share it, so their modes add up to the mode of their union.
    """
    top = length / 2
    first = max(0, math.floor(band[0] + 0.5))
    bins = np.arange(first, min(length // 2, math.ceil(band[1] - 0.5)) + 1)
    starts, ends = np.maximum(bins - 0.5, 0), np.minimum(bins + 0.5, top)
    return first, (np.minimum(ends, band[1]) - np.maximum(starts, band[0])) / (ends - starts)


def analytic_gain(first: int, count: int, length: int) -> Floats:
    """2 for bins that have a negative twin, 1 for 0 Hz and Nyquist."""
    bins = np.arange(first, first + count)
    return np.where((bins == 0) | (2 * bins == length), 1.0, 2.0)


def grid_bins(band: Band, fs: float, period: int) -> range:
    """The paper's grid frequencies within a band, edges included; the nearest one if there is none."""
    low, high = band[0] * period / fs, band[1] * period / fs
    first, last = math.ceil(low - 1e-9), min(math.floor(high + 1e-9), period // 2)
    if first > last:
        first = last = min(round((low + high) / 2), period // 2)
    return range(first, last + 1)


def disjoint_grid_bins(bands: Sequence[Band], fs: float, period: int) -> list[range]:
    """Each band's grid frequencies. One on which two bands meet goes to the lower band, if it needs to."""
    spans = [grid_bins(band, fs, period) for band in bands]
    rising = sorted(range(len(bands)), key=lambda index: bands[index])
    for lower, upper in pairwise(rising):
        apart = bands[lower][1] <= bands[upper][0] * (1 + 1e-9)
        if not apart or spans[lower][-1] < spans[upper][0]:
            continue
        if len(spans[upper]) > 1:
            spans[upper] = spans[upper][1:]
        elif len(spans[lower]) > 1:
            spans[lower] = spans[lower][:-1]
        else:
            raise ValueError(
                f"bands {bands[lower]} and {bands[upper]} fall on one grid frequency "
                f"({fs / period:g} Hz apart): merge them, use more samples, or use basis='slepian'"
            )
    return spans


def folded(x: Floats) -> Floats:
    """One period of the paper's basis, along the last axis: the two end samples become their mean."""
    period = x[..., :-1].copy()
    period[..., 0] = (x[..., 0] + x[..., -1]) / 2
    return period
