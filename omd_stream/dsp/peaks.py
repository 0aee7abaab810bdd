"""The peaks of a Hann-tapered power spectrum, with a constant false-alarm rate (CFAR), and their extents."""

import math

import numpy as np

from omd_stream.common.arrays import Floats, Ints
from omd_stream.dsp.noise_floor import FIRST_BIN, block_width
from omd_stream.jit.kernels import allocating_kernel, kernel

# Columns of a table of peaks, in bins.
FIRST, PEAK, LAST = range(3)

# A peak too weak to show in one bin may still show in the mean of this many.
_WIDE = 16
# Thresholds, as -ln of the chance, against a chance valley beside a peak that is over the floor, or is not.
_LIKELY, _CERTAIN = 7.0, 18.0
# A bin is worth keeping where it holds more signal than noise.
_WORTH_KEEPING = 2.5
_SIDELOBE_REACH = 64
# Bins are looked at one by one only if a glance at this many at once shows a high one.
_GLANCE = 32


@allocating_kernel
def detect_peaks(
    power: Floats, floor: Floats, least: float, thresholds: Floats, depth: float, plateaus: bool
) -> Ints:
    """A table of disjoint peaks, in rising order.

    Args:
        least: Power under this is never told from noise.
        thresholds: For each bin, the power over the floor that a peak needs. Noise passes t with a chance of
            exp(-t), whatever its level. At 0, any summit there is a peak.
        depth: A valley this many times under a peak always parts it from its neighbour.
        plateaus: Also find peaks so wide that the floor follows them.
    """
    sums = running_sums(power)
    summits = _candidates(power, floor, thresholds, plateaus)
    below, above = _higher_neighbours(power, summits)
    peaks, noise = np.empty((len(summits), 3), np.int64), np.empty(len(summits))
    count = 0
    for i in range(len(summits)):
        peak = summits[i]
        clear = _stands_out(power, floor, thresholds, peak)
        apart, base = True, 0.0
        for begin, end in ((below[i] + 1, peak), (peak + 1, above[i])):
            if begin < end:
                level, _, width = valley(sums, begin, end)
                level = max(level, least)
                if not clear:
                    needed = _ratio(_CERTAIN, width)
                elif level < _WORTH_KEEPING * floor[peak]:
                    needed = min(depth, _ratio(_LIKELY, width))
                else:
                    needed = depth
                apart &= power[peak] > needed * level
                base = max(base, level)
            else:
                apart &= clear
        if (apart or thresholds[peak] == 0) and not _is_sidelobe(power, summits, i):
            peaks[count, PEAK] = peak
            noise[count] = floor[peak] if clear else min(floor[peak], base)
            count += 1

    begin = 1 + valley(sums, 1, peaks[0, PEAK])[1] if count else 0
    for i in range(count):
        peak = peaks[i, PEAK]
        level, end, _ = valley(sums, peak + 1, peaks[i + 1, PEAK] if i + 1 < count else len(power))
        end = end if i + 1 < count else len(power) - 1
        peaks[i, FIRST] = reach(power, peak, min(begin, peak), noise[i])
        # Low bins give a floor that may be too low; the valley above is a second opinion.
        peaks[i, LAST] = reach(power, peak, end, min(max(noise[i], level), 4 * noise[i]))
        begin = end + 1
    return peaks[:count]


@kernel
def reach(power: Floats, peak: int, limit: int, noise: float) -> int:
    """The bin between `peak` and `limit` up to which the spectrum holds the most signal over noise."""
    step = 1 if limit > peak else -1
    edge, balance = peak, 0.0
    for k in range(peak + step, limit + step, step):
        balance += power[k] - _WORTH_KEEPING * noise
        if balance > 0:
            edge, balance = k, 0.0
        elif balance < -60 * noise:
            break
    return edge


@kernel
def cautious_floor(floor: Floats, k: int) -> float:
    """The fewer bins the floor was measured on, the less it is trusted."""
    swing = 2 if k == len(floor) - 1 else 1  # The bin at Nyquist is real, so its noise swings wider.
    return swing * floor[k] * (1 + 16 / block_width(k) + (64 / len(floor)) ** 2)


@kernel
def _stands_out(power: Floats, floor: Floats, thresholds: Floats, peak: int) -> bool:
    level = cautious_floor(floor, peak)
    if power[peak] > thresholds[peak] * level:
        return True
    total = 0.0
    for k in range(max(FIRST_BIN, peak - _WIDE // 2), min(len(power), peak + _WIDE // 2)):
        total += min(power[k], power[peak])
    surprise = thresholds[peak] / (_WIDE / 2)
    return total / _WIDE > level * (1 + math.sqrt(2 * surprise) + surprise)


@allocating_kernel
def _candidates(power: Floats, floor: Floats, thresholds: Floats, plateaus: bool) -> Ints:
    bins = len(power)
    summits, count = np.empty(bins // 2 + 1, np.int64), 0
    start = FIRST_BIN + 1
    while start < bins:
        end = min(bins, start + block_width(start))
        top = -1
        if plateaus:
            top = start
            for k in range(start, end):
                top = k if power[k] > power[top] else top
        for first in range(start, end, _GLANCE):
            run, run_floor, high = power[first : min(first + _GLANCE, end)], floor[first:], 0
            for i in range(len(run)):
                high += run[i] > 5 * run_floor[i]
            for i in range(len(run) if high or plateaus else 0):
                k = first + i
                if run[i] > 5 * run_floor[i] or k == top:
                    summit = power[k - 1] < power[k] >= power[min(k + 1, bins - 1)]
                    if summit and (k == top or _stands_out(power, floor, thresholds, k)):
                        summits[count] = k
                        count += 1
        start = end
    return summits[:count]


@allocating_kernel
def _higher_neighbours(power: Floats, summits: Ints) -> tuple[Ints, Ints]:
    """For each summit, the nearest higher one below and above; the spectrum's end where there is none."""
    below, above = np.empty(len(summits), np.int64), np.empty(len(summits), np.int64)
    waiting, size = np.empty(len(summits), np.int64), 0
    for i in range(len(summits)):
        while size and power[summits[waiting[size - 1]]] < power[summits[i]]:
            size -= 1
            above[waiting[size]] = summits[i]
        below[i], above[i] = summits[waiting[size - 1]] if size else 0, len(power)
        waiting[size] = i
        size += 1
    return below, above


@allocating_kernel
def running_sums(power: Floats) -> Floats:
    sums = np.empty(len(power) + 1)
    sums[0] = total = 0.0
    for k in range(len(power)):
        total += power[k]
        sums[k + 1] = total
    return sums


@kernel
def valley(sums: Floats, begin: int, end: int) -> tuple[float, int, int]:
    """The level, middle and width of the lowest stretch. Stretches are wide, as noise has chance nulls."""
    width = max(1, (end - begin) // 5)
    lowest, middle = math.inf, begin
    for start in range(begin, end - width + 1, max(1, width // 2)):
        level = (sums[start + width] - sums[start]) / width
        if level < lowest:
            lowest, middle = level, start + width // 2
    return lowest, middle, width


@kernel
def _ratio(threshold: float, width: int) -> float:
    """By how much one bin of noise exceeds the mean of `width` others with a chance of exp(-threshold)."""
    independent = (width + 1) / 2
    return independent * (math.exp(threshold / independent) - 1)


@kernel
def _is_sidelobe(power: Floats, summits: Ints, index: int) -> bool:
    """Whether the taper's leakage from stronger peaks could make this one."""
    peak, leakage = summits[index], 0.0
    for way in (-1, 1):
        other = index + way
        while 0 <= other < len(summits) and abs(summits[other] - peak) <= _SIDELOBE_REACH:
            distance, level = abs(summits[other] - peak) - 0.5, power[summits[other]]
            if distance > 2 and level > power[peak]:
                leakage += math.sqrt(level) / (math.pi * distance * (distance**2 - 1))
            other += way
    return power[peak] < (2 * leakage) ** 2
