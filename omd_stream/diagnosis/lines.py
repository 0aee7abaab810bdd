"""Finding a line in a power spectrum, and the noise around it. Positions are in bins."""

import math

import numpy as np

from omd_stream.common.arrays import Floats

# The median of this many bins on each side gives the floor to about 1 dB.
FLOOR_REACH = 24


def floor(power: Floats, centre: float, reach: int = FLOOR_REACH) -> Floats:
    """The mean noise power around a bin, along the last axis. Lines hardly move it."""
    middle = round(centre)
    # Even on both sides, so that a slope does not bias it; and clear of the lobe at 0 Hz.
    reach = max(min(reach, middle - 2), min(reach, 8))
    around = np.sort(power[..., max(2, middle - reach) : middle + reach + 1])
    return around[..., around.shape[-1] // 2] / math.log(2)


def peak(power: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """The position and power of each row's highest peak between two positions; power 0 if it has none."""
    first = max(1, math.floor(low))
    last = max(first, min(power.shape[1] - 2, math.ceil(high)))
    levels = np.log(power[:, first - 1 : last + 2].astype(np.float64) + 1e-300)
    left, middle, right = levels[:, :-2], levels[:, 1:-1], levels[:, 2:]
    tops = (middle > left) & (middle >= right)
    offsets = np.where(tops, right - left, 0) / np.where(tops, 2 * (2 * middle - left - right), 1)
    positions = np.arange(first, last + 1) + offsets
    tops &= (low <= positions) & (positions <= high)
    heights = np.where(tops, np.exp(middle + offsets * (right - left).clip(-4, 4) / 4), 0)
    best = np.arange(len(power)), heights.argmax(axis=1)
    return np.where(tops[best], positions[best], (low + high) / 2), heights[best]


def decibels(ratio: Floats | float) -> Floats:
    """A power ratio in dB, where anything under the floor counts as 0 dB."""
    return 10 * np.log10(np.maximum(ratio, 1))
