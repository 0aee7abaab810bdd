"""A band's frequency, from a tapered spectrum whose phase refers to the window's centre."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Complexes, Floats
from omd_stream.dsp.windows import hann
from omd_stream.jit.kernels import allocating_kernel, kernel

# A parabola through this power of a Hann lobe, sampled every half bin, has its top within 1e-5 bin.
_PEAK_EXPONENT = np.float32(0.102)
# `tone_position` reads this many half bins past those where it looks for a peak.
TONE_MARGIN = 3
# Beside a band, a tone must pass with twice the amplitude of those within it to be the band's tone.
_OUTSIDER = 0.25
# A Hann peak is trusted if a second Hann taper changes it by less than this share of its power.
_CLEAN = 0.06
# The `sweep_gain` of one Hann taper over that of two.
_SMOOTH_LEAD = 1.7227


class Search(NamedTuple):
    """How a band's tone is looked for in a spectrum."""

    weights: Floats  # As `tone_weights` gives them.
    lead: float  # As `hann_lead` gives it.
    spare: Complexes  # Zeros at first, as long as the spectrum.


def sweep_gain(taper: Floats, spacing: float) -> float:
    """What `sweep_covariance` gives under this taper for a sweep of one spectral step per window."""
    time = (np.arange(len(taper)) - (len(taper) - 1) / 2) / len(taper)
    energy = taper**2
    return float(energy @ (time * np.sin(2 * np.pi * spacing * time)) / energy.sum())


@kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@allocating_kernel
def powers_of(spectrum: Complexes) -> Floats:
    powers = np.empty(len(spectrum))
    for k in range(len(spectrum)):
        powers[k] = power(spectrum[k])
    return powers


@kernel
def sweep_covariance(spectrum: Complexes, first: int, last: int, centre: float) -> float:
    """The covariance of frequency with time over a lobe: the phase slope says when each part occurs."""
    total, moment = power(spectrum[last]), 0.0
    for k in range(first, last):
        total += power(spectrum[k])
        moment += (k + 0.5 - centre) * (spectrum[k] * spectrum[k + 1].conjugate()).imag
    return moment / total if total > 0 else 0.0


@kernel
def _peak_position(spectrum: Complexes, peak: int, lead: float) -> float:
    top = power(spectrum[peak])
    below = float(np.float32(power(spectrum[peak - 1]) / top) ** _PEAK_EXPONENT)
    above = float(np.float32(power(spectrum[peak + 1]) / top) ** _PEAK_EXPONENT)
    bend = 2 - below - above
    position = peak + (min(1.0, max(-1.0, (above - below) / (2 * bend))) if bend > 0 else 0.0)
    if lead != 0:
        low = high = peak
        while low > 0 and power(spectrum[low]) > 1e-3 * top:
            low -= 1
        while high < len(spectrum) - 1 and power(spectrum[high]) > 1e-3 * top:
            high += 1
        position += lead * sweep_covariance(spectrum, low, high, position)
    return position


def tone_weights(frequencies: Floats, gains: Floats, band: Band) -> Floats:
    """`Search.weights` for a band that passes these gains at these probes, half a bin apart."""
    reach = (frequencies[1] - frequencies[0]) / 2
    inside = (band[0] - reach <= frequencies) & (frequencies <= band[1] + reach)
    return np.pad(np.where(inside, 1, _OUTSIDER * np.minimum(gains, 1) ** 2), TONE_MARGIN)


@kernel
def best_peak(spectrum: Complexes, weights: Floats) -> int:
    """The index of the strongest peak by these weights, or 0. The flank of a tone further off is no peak."""
    peak, best = 0, 0.0
    for k in range(TONE_MARGIN, len(weights) - TONE_MARGIN):
        level = power(spectrum[k])
        if level * weights[k] > best and level >= max(power(spectrum[k - 1]), power(spectrum[k + 1])):
            peak, best = k, level * weights[k]
    return peak


@kernel
def tone_position(spectrum: Complexes, peak: int, search: Search) -> float:
    """Where in a half-bin Hann spectrum the tone lies that a band passes most of; the middle if none does.

    `peak` is the spectrum's `best_peak`. It may be a side lobe of a strong tone that the band rejects. A
    second Hann taper shows that, as it all but removes side lobes.
    """
    lead, level = search.lead, power(spectrum[peak])
    if peak and power(_tapered_again(spectrum, peak) - spectrum[peak]) >= _CLEAN * level:
        smooth = search.spare[::1]
        for k in range(2, len(spectrum) - 2):
            smooth[k] = _tapered_again(spectrum, k)
        spectrum, peak, lead = smooth, best_peak(smooth, search.weights), _SMOOTH_LEAD * lead
    return _peak_position(spectrum, peak, lead) if peak else (len(spectrum) - 1) / 2


@kernel
def _tapered_again(spectrum: Complexes, k: int) -> complex:
    """Scaled so that a tone's peak keeps its height."""
    total = spectrum[k - 2] + spectrum[k] + spectrum[k] + spectrum[k + 2]
    return complex(total.real * (1 / 3), total.imag * (1 / 3))


@kernel
def centroid(powers: Floats, floor: Floats, first: int, last: int) -> float:
    """The mean position of the power that stands clear of the noise, over these bins."""
    top = 0.0
    for k in range(first, last + 1):
        top = max(top, powers[k])
    total = moment = 0.0
    for k in range(first, last + 1):
        # Faded in, so that a bin near the limit does not tip the balance.
        weight = powers[k] * min(1.0, (powers[k] / min(12 * floor[k], 0.1 * top)) ** 4) if top > 0 else 0.0
        total += weight
        moment += weight * k
    return moment / total if total > 0 else (first + last) / 2


def hann_lead(window: int, lead: float) -> float:
    """What turns `sweep_covariance` into the change of frequency `lead` windows from the centre."""
    return lead / sweep_gain(hann(window), 0.5) if abs(lead) * window > 0.5 else 0.0
