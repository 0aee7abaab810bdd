"""Growing a mode through neighbouring lobes, for as long as they make one wave with a monotonic phase."""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.dsp.peaks import FIRST, LAST, PEAK
from omd_stream.jit.kernels import allocating_kernel, kernel

# The phase is tested at irregular instants, so that no modulation can hide between them.
_INSTANTS = 0.5 + 0.7 * ((np.arange(1, 65) * (math.sqrt(5) - 1) / 2) % 1 - 0.5)
# Unrelated tones, and noise, owe half of their bandwidth to amplitude and half to frequency.
# A modulated wave owes less than this share to one of the two.
PURE = 0.15
_LEAST_CARRIER = 0.55
# A group must lie this much further from its neighbours than its own lobes do, or it is part of a comb.
_ISOLATION = 1.5
_MOST_LOBES = 256


@allocating_kernel
def join_ragged(power: Floats, lobes: Ints, depth: float) -> Ints:
    """Join touching lobes that only a chance null parts, as in a tone that wanders. Lines stay apart."""
    joined, count = lobes.copy(), min(1, len(lobes))
    for lobe in lobes[1:]:
        last = joined[count - 1]
        weaker, stronger = (lobe, last) if power[lobe[PEAK]] < power[last[PEAK]] else (last, lobe)
        peak, edge = weaker[PEAK], lobe[FIRST]
        line = total_power(power, peak - 2, peak + 2) > 0.8 * total_power(power, weaker[FIRST], weaker[LAST])
        if (
            not line
            and edge - last[LAST] <= 4
            and power[peak] < depth * total_power(power, edge - 4, edge + 3) / 8
        ):
            last[PEAK], last[LAST] = stronger[PEAK], lobe[LAST]
        else:
            joined[count, FIRST], joined[count, PEAK], joined[count, LAST] = edge, lobe[PEAK], lobe[LAST]
            count += 1
    return joined[:count]


@kernel
def total_power(power: Floats, first: int, last: int) -> float:
    total = 0.0
    for k in range(max(first, 0), min(last + 1, len(power))):
        total += power[k]
    return total


@allocating_kernel
def grow(spectrum: Complexes, power: Floats, lobes: Ints, filled: float, widest: int) -> Ints:
    """Join the lobes that are one mode, up to `widest` bins.

    `spectrum` is of a Hann-tapered window that takes up the share `filled` of the transform.
    Groups are tried from the largest down, parting each that fails at its widest gap.
    """
    count = len(lobes)
    gaps = np.empty(count + 1, np.int64)  # Below each lobe, and above the last.
    previous = 0
    for i in range(count):
        gaps[i] = _shoulder(power, lobes[i, FIRST], lobes[i, PEAK]) - previous
        previous = _shoulder(power, lobes[i, LAST], lobes[i, PEAK])
    gaps[count] = 2 * len(power)
    joined, done = np.empty((count, 3), np.int64), 0
    ends, pending = np.empty(count + 1, np.int64), 1
    ends[0], begin = count, 0
    while begin < count:
        end = ends[pending - 1]
        parting, top = end - 1, begin
        for i in range(begin + 1, min(end, begin + _MOST_LOBES + 1)):
            parting = i if i == begin + 1 or gaps[i] > gaps[parting] else parting
            top = i if power[lobes[i, PEAK]] > power[lobes[top, PEAK]] else top
        if end - begin == 1 or (
            end - begin <= _MOST_LOBES
            and lobes[end - 1, LAST] - lobes[begin, FIRST] < widest
            and min(gaps[begin], gaps[end]) > _ISOLATION * gaps[parting]
            and _is_one_mode(spectrum, power, lobes[begin:end], top - begin, filled)
        ):
            joined[done, FIRST], joined[done, LAST] = lobes[begin, FIRST], lobes[end - 1, LAST]
            joined[done, PEAK] = lobes[top, PEAK]
            done, begin, pending = done + 1, end, pending - 1
        else:
            ends[pending] = parting
            pending += 1
    return joined[:done]


@kernel
def _shoulder(power: Floats, edge: int, peak: int) -> int:
    """The bin nearest to this edge that is within 10 dB of the peak."""
    while power[edge] < 0.1 * power[peak]:
        edge += 1 if peak > edge else -1
    return edge


@allocating_kernel
def _is_one_mode(spectrum: Complexes, power: Floats, lobes: Ints, top: int, filled: float) -> bool:
    total = moment = carrier = 0.0
    for i in range(len(lobes)):
        for k in range(lobes[i, FIRST], lobes[i, LAST] + 1):
            total += power[k]
            moment += k * power[k]
            carrier += power[k] if i == top else 0.0
    centre = moment / total
    wave = _analytic(spectrum, lobes, centre, 1 / math.sqrt(total), filled)

    by_amplitude = by_frequency = 0.0
    for j in range(len(_INSTANTS)):
        value = complex(wave[0, j], wave[1, j])
        energy = abs(value) ** 2
        if energy > 0:
            change = complex(wave[2, j], wave[3, j]) / value
            if centre + change.real <= 0 and energy > 0.01:
                return False  # The phase runs backwards.
            taper_change = 1 / (filled * math.tan(math.pi * _INSTANTS[j]))
            by_amplitude += energy * (change.imag + taper_change) ** 2
            by_frequency += energy * change.real**2
    least = PURE * (by_amplitude + by_frequency)
    has_carrier = 0 < top < len(lobes) - 1 and carrier > _LEAST_CARRIER * total
    return by_amplitude < least or (by_frequency < least and has_carrier)


@allocating_kernel
def _analytic(spectrum: Complexes, lobes: Ints, centre: float, gain: float, filled: float) -> Floats:
    """Rows: the lobes' complex wave at each instant, then the same with bins weighted by `k - centre`."""
    wave, turn = np.zeros((4, len(_INSTANTS))), np.empty((2, len(_INSTANTS)))
    for j in range(len(_INSTANTS)):
        angle = 2 * math.pi * filled * _INSTANTS[j]
        turn[0, j], turn[1, j] = math.cos(angle), math.sin(angle)
    i = len(lobes) - 1
    for k in range(lobes[i, LAST], lobes[0, FIRST] - 1, -1):
        if k < lobes[i, FIRST]:
            i -= 1
        value = gain * spectrum[k] if k <= lobes[i, LAST] else 0j
        for row, term in ((0, value), (2, value * (k - centre))):
            real, imag = wave[row], wave[row + 1]
            for j in range(len(real)):
                a, b, cos, sin = real[j], imag[j], turn[0, j], turn[1, j]
                real[j], imag[j] = a * cos - b * sin + term.real, a * sin + b * cos + term.imag
    return wave
