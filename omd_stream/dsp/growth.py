"""Growing a mode through neighbouring peaks, for as long as they make one wave with a monotonic phase."""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.frequency import power as power_of
from omd_stream.dsp.peaks import FIRST, LAST, PEAK
from omd_stream.jit.kernels import allocating_kernel, kernel
from omd_stream.jit.lanes import LANES, load, store, zeros

# The phase is tested at irregular instants, so that no modulation can hide between them.
_INSTANTS = 0.5 + 0.7 * ((np.arange(1, 65) * (math.sqrt(5) - 1) / 2) % 1 - 0.5)
_TAPER_CHANGE = 1 / np.tan(np.pi * _INSTANTS)
# Unrelated tones, and noise, owe half of their bandwidth to amplitude and half to frequency.
# A modulated wave owes less than this share to one of the two.
PURE = 0.15
_LEAST_CARRIER = 0.55
# A group must lie this much further from its neighbours than its own peaks do, or it is part of a comb.
_ISOLATION = 1.5
_MOST_PEAKS = 256


@allocating_kernel
def join_ragged(power: Floats, peaks: Ints, depth: float) -> Ints:
    """Join touching peaks that only a chance null parts, as in a tone that wanders. Lines stay apart."""
    joined, count = peaks.copy(), min(1, len(peaks))
    for own in peaks[1:]:
        last = joined[count - 1]
        weaker, stronger = (own, last) if power[own[PEAK]] < power[last[PEAK]] else (last, own)
        peak, edge = weaker[PEAK], own[FIRST]
        line = total_power(power, peak - 2, peak + 2) > 0.8 * total_power(power, weaker[FIRST], weaker[LAST])
        if (
            not line
            and edge - last[LAST] <= 4
            and power[peak] < depth * total_power(power, edge - 4, edge + 3) / 8
        ):
            last[PEAK], last[LAST] = stronger[PEAK], own[LAST]
        else:
            joined[count, FIRST], joined[count, PEAK], joined[count, LAST] = edge, own[PEAK], own[LAST]
            count += 1
    return joined[:count]


@kernel
def total_power(power: Floats, first: int, last: int) -> float:
    total = 0.0
    for k in range(max(first, 0), min(last + 1, len(power))):
        total += power[k]
    return total


@allocating_kernel
def grow(spectrum: Complexes, power: Floats, peaks: Ints, filled: float, widest: int) -> Ints:
    """Join the peaks that are one mode, up to `widest` bins.

    `spectrum` is of a Hann-tapered window that takes up the share `filled` of the transform.
    Groups are tried from the largest down, parting each that fails at its widest gap.
    """
    count = len(peaks)
    gaps = np.empty(count + 1, np.int64)  # Below each peak, and above the last.
    previous = 0
    for i in range(count):
        gaps[i] = _shoulder(power, peaks[i, FIRST], peaks[i, PEAK]) - previous
        previous = _shoulder(power, peaks[i, LAST], peaks[i, PEAK])
    gaps[count] = 2 * len(power)
    joined, done = np.empty((count, 3), np.int64), 0
    ends, pending = np.empty(count + 1, np.int64), 1
    ends[0], begin = count, 0
    while begin < count:
        end = ends[pending - 1]
        parting, top = end - 1, begin
        for i in range(begin + 1, min(end, begin + _MOST_PEAKS + 1)):
            parting = i if i == begin + 1 or gaps[i] > gaps[parting] else parting
            top = i if power[peaks[i, PEAK]] > power[peaks[top, PEAK]] else top
        if end - begin == 1 or (
            end - begin <= _MOST_PEAKS
            and peaks[end - 1, LAST] - peaks[begin, FIRST] < widest
            and min(gaps[begin], gaps[end]) > _ISOLATION * gaps[parting]
            and _is_one_mode(spectrum, power, peaks[begin:end], top - begin, filled)
        ):
            joined[done, FIRST], joined[done, LAST] = peaks[begin, FIRST], peaks[end - 1, LAST]
            joined[done, PEAK] = peaks[top, PEAK]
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
def _is_one_mode(spectrum: Complexes, power: Floats, peaks: Ints, top: int, filled: float) -> bool:
    total = moment = carrier = 0.0
    for i in range(len(peaks)):
        for k in range(peaks[i, FIRST], peaks[i, LAST] + 1):
            total += power[k]
            moment += k * power[k]
            carrier += power[k] if i == top else 0.0
    centre = moment / total
    gain, angles = 1 / math.sqrt(total), 2 * math.pi * filled
    has_carrier = 0 < top < len(peaks) - 1 and carrier > _LEAST_CARRIER * total
    rows, by_amplitude, by_frequency = np.empty((4, LANES)), 0.0, 0.0
    for done in range(0, len(_INSTANTS), LANES):
        for j in range(LANES):
            turn = phasor(angles * _INSTANTS[done + j])
            rows[0, j], rows[1, j] = turn.real, turn.imag
        _analytic(spectrum, peaks, centre, gain, rows)
        for j in range(LANES):
            value = complex(rows[0, j], rows[1, j])
            energy, change = power_of(value), complex(rows[2, j], rows[3, j]) * value.conjugate()
            if centre * energy + change.real <= 0 and energy > 0.01:
                return False  # The phase runs backwards.
            by_amplitude += (change.imag + energy * _TAPER_CHANGE[done + j] / filled) ** 2 / (energy + 1e-300)
            by_frequency += change.real**2 / (energy + 1e-300)
        # Most groups are far from pure, which the first few instants show.
        least = PURE * math.sqrt(len(_INSTANTS) / (done + LANES)) * (by_amplitude + by_frequency)
        if not (by_amplitude < least or (by_frequency < least and has_carrier)):
            return False
    return True


@kernel
def _analytic(spectrum: Complexes, peaks: Ints, centre: float, gain: float, rows: Floats) -> None:
    """From some instants' turns to the peaks' analytic signal, and that with weights of `k - centre`."""
    cos, sin = load(rows, 0, 0, LANES), load(rows, 1, 0, LANES)
    real = imag = real_moment = imag_moment = zeros(LANES)
    i = len(peaks) - 1
    for k in range(peaks[i, LAST], peaks[0, FIRST] - 1, -1):
        if k < peaks[i, FIRST]:
            i -= 1
        share = gain if k <= peaks[i, LAST] else 0.0
        a, b, weight = share * spectrum[k].real, share * spectrum[k].imag, k - centre
        real, imag = real * cos + (a - imag * sin), imag * cos + (b + real * sin)
        real_moment, imag_moment = (
            real_moment * cos + (a * weight - imag_moment * sin),
            imag_moment * cos + (b * weight + real_moment * sin),
        )
    store(rows, 0, 0, real)
    store(rows, 1, 0, imag)
    store(rows, 2, 0, real_moment)
    store(rows, 3, 0, imag_moment)
