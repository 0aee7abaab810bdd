"""The noise floor under a power spectrum, whatever the noise's colour: from valleys, or by quantile.

A bin of Gaussian noise has an exponential power, so any order statistic of such bins tells their mean.
Valleys hold under the densest comb of tones; a quantile is steadier where lines are few.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.jit.kernels import allocating_kernel, kernel

# The lowest bins belong to the trend.
FIRST_BIN = 2
# However dense a comb of resolved tones is, a cell this wide holds one of its valleys.
_CELL, _MOST_CELLS = 6, 10
_LEAST_BLOCK = 24
FIRST_BLOCK_MIDDLE = FIRST_BIN + _LEAST_BLOCK // 2
# For noise: its mean over the geometric mean of the cells' minima; and over its mean below 3 times that.
_MINIMA_TO_MEAN, _CENSORED_TO_MEAN = 6.5, 1.187
# Brown noise falls with this power of frequency. Whatever falls faster is taken for signal.
_STEEPEST_SLOPE = 2.0


@kernel
def block_width(start: int) -> int:
    """The floor is measured in blocks of about a third of an octave."""
    return max(_LEAST_BLOCK, start // 4)


@kernel
def _level(power: Floats) -> float:
    """The mean of the noise in a block, approached from below so that tones do not raise it."""
    logs, cells = 0.0, min(max(1, len(power) // _CELL), _MOST_CELLS)
    for index in range(cells):
        cell = power[index * len(power) // cells :][:_CELL]
        least = cell[0]
        for k in range(1, len(cell)):
            least = min(least, cell[k])
        logs += math.log(least + 1e-300)
    level = _MINIMA_TO_MEAN * math.exp(logs / cells)
    for _ in range(3):
        total, count, limit = 0.0, 0.0, 3 * level
        for k in range(len(power)):
            quiet = 1.0 if power[k] < limit else 0.0
            total += quiet * power[k]
            count += quiet
        if count:
            level = _CENSORED_TO_MEAN * total / count
    return level


@allocating_kernel
def noise_floor(power: Floats, least: float) -> Floats:
    """The noise's mean power in each bin, and no less than `least`."""
    bins = len(power)
    edges, levels = np.empty(128, np.int64), np.empty(128)
    edges[0], blocks = min(FIRST_BIN, bins - 1), 0
    while edges[blocks] < bins:
        start, width = edges[blocks], block_width(edges[blocks])
        edges[blocks + 1] = start + width if bins - start >= 1.5 * width else bins
        levels[blocks] = max(least, _level(power[start : edges[blocks + 1]]))
        blocks += 1

    # A median of three ignores a wide mode, and the greatest of three keeps up with a filter's cliff.
    last = blocks - 1
    medians = np.empty(blocks)
    for i in range(blocks):
        a, b, c = levels[max(i - 1, 0)], levels[i], levels[min(i + 1, last)]
        medians[i] = max(min(a, b), min(max(a, b), c))
    floor = np.empty(bins)
    for i in range(blocks):
        level = max(medians[max(i - 1, 1 if i > 1 else 0)], medians[i], medians[min(i + 1, last)])
        floor[edges[i] if i else 0 : edges[i + 1]] = level

    # The first block spans several octaves, so the slope of the next ones carries on through it.
    if blocks > 2:
        middle = FIRST_BLOCK_MIDDLE
        slope = math.log(floor[0] / medians[2]) / math.log((edges[2] + edges[3]) / 2 / middle)
        for k in range(middle):
            floor[k] *= (middle / max(k, FIRST_BIN)) ** min(max(slope, 0.0), _STEEPEST_SLOPE)
    return floor


def quantile_level(power: NDArray[Any], share: float = 0.5) -> NDArray[Any]:
    """The noise's mean power along the last axis: Q(share) / -ln(1 - share).

    Lines hardly move it while they fill well under 1 - `share` of the bins.
    """
    rank = int(share * power.shape[-1])
    return np.partition(power, rank)[..., rank] / -math.log1p(-share)


def floor_around(power: Floats, position: float, reach: int) -> float:
    """The noise's mean power around a bin."""
    middle = round(position)
    # Even on both sides, so that a slope does not bias it; and clear of the lobe at 0 Hz.
    reach = max(min(reach, middle - 2), min(reach, 8))
    return float(quantile_level(power[max(2, middle - reach) : middle + reach + 1]))


def quantile_floor(power: NDArray[Any], block: int, share: float = 0.5) -> NDArray[Any]:
    """For each bin of the last axis, `quantile_level` in blocks, joined by straight lines in dB."""
    *rows, bins = power.shape
    block = min(block, bins)
    count = bins // block
    levels = quantile_level(power[..., : count * block].reshape(*rows, count, block), share)
    logs = np.log(np.maximum(levels, np.finfo(power.dtype).tiny))
    logs = np.concatenate([logs[..., :1], logs, logs[..., -1:], logs[..., -1:]], axis=-1)
    ramp = (np.arange(block, dtype=power.dtype) + 0.5) / block
    between = (logs[..., :-1, None] + np.diff(logs)[..., None] * ramp).reshape(*rows, -1)
    return np.exp(between[..., block // 2 :][..., :bins])
