"""A peak's moments in a tapered spectrum: its power, its centroid, and the slope of its frequency."""

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.jit.kernels import allocating_kernel, kernel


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
    """The covariance of frequency with time over a peak: the phase slope says when each part occurs."""
    total, moment = power(spectrum[last]), 0.0
    for k in range(first, last):
        total += power(spectrum[k])
        moment += (k + 0.5 - centre) * (spectrum[k] * spectrum[k + 1].conjugate()).imag
    return moment / total if total > 0 else 0.0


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
