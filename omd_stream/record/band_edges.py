"""Settling bands' edges on an extended record's spectrum, which shows the ends that a taper hid.

Frequencies here are in cycles per sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from omd_stream.common.arrays import Band, Floats
from omd_stream.dsp.peaks import reach, running_sums, valley
from omd_stream.jit.kernels import allocating_kernel, kernel
from omd_stream.projection.masks import neighbour_gaps

# How far a given band may spread, in units of the extension's resolution.
_FURTHEST_SKIRT = 3
# A bump this far under the band's peak is that peak's sidelobe.
_RIPPLE = 1e-3


def widen_found(
    bands: Sequence[Band], noise: Floats, power: Floats, period: int, lowest: float
) -> list[Band]:
    """Widen rising bands for as long as that takes in more than noise explains, down to `lowest`."""
    edges = np.array([(lowest, lowest), *bands, (0.5, 0.5)]) * period
    return [(low, high) for low, high in (_widened(edges, noise, power) / period).tolist()]


@allocating_kernel
def _widened(edges: Floats, noise: Floats, power: Floats) -> Floats:
    sums = running_sums(power)
    wider = edges.copy()
    for i in range(len(edges) - 1):
        begin, end = int(edges[i, 1]), int(edges[i + 1, 0])
        if end - begin > 2:
            parting = end if i == len(edges) - 2 else valley(sums, begin + 1, end)[1]
            if i > 0:
                wider[i, 1] = max(edges[i, 1], reach(power, begin, parting, noise[i - 1]))
            if i < len(edges) - 2:
                wider[i + 1, 0] = reach(power, end, parting, noise[i])
    return wider[1:-1]


def widen_given(bands: Sequence[Band], power: Floats, period: int, grain: float) -> list[Band]:
    """Take in the spread of what lies on each edge, but not the next peak, nor a neighbour's half."""
    furthest = _FURTHEST_SKIRT * grain
    wider = []
    for low, high in bands:
        margin = min(0.1 * (high - low), furthest)
        ripple = _RIPPLE * power[int(low * period) : int(high * period) + 1].max()
        bottom = _next_valley(power, (low - margin) * period, -1, furthest * period, ripple) / period
        top = _next_valley(power, (high + margin) * period, 1, furthest * period, ripple) / period
        below, above = neighbour_gaps((low, high), bands)
        wider.append((max(bottom, low - min(below, low) / 2), min(top, high + above / 2, 0.5)))
    return wider


@kernel
def _next_valley(power: Floats, edge: float, step: int, furthest: float, ripple: float) -> float:
    start = math.ceil(edge) if step > 0 else math.floor(edge)
    lowest, bottom = math.inf, edge
    for k in range(start, start + step * int(furthest), step):
        if not 0 <= k < len(power) or power[k] > max(lowest, ripple):
            break
        lowest, bottom = power[k], k
    return bottom
