"""How much each point of a baseband counts: by the quiet around it, so that pauses in speech count most."""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Flags, Floats
from omd_stream.jit.kernels import kernel

# Weights look at little more than the point itself, so that even the gap before a consonant is of use.
_SHARP = np.array([1.0, 2.5, 1.0])
# Verdicts look further, as speech may cancel a tone by chance for a moment.
_NEAR, _WIDE = np.ones(5), np.ones(13)
# No point counts as quieter than this share of the strongest row's mean power. Below lies its leakage.
_DEPTH = 1e-8
# An input this much weaker than what a fit leaves of it proves that the tone is gone.
_ABSENT = 4.0
# As logarithms of ratios of power: what chance does to one multiple, and what proves all to be absent.
_CHANCE, _PROOF = 1.5, 5.0
TINY = 1e-200


def local_power(values: Complexes, taper: Floats = _NEAR) -> Floats:
    """The mean power around each point of each row. It is NaN where the value is, and skips those."""
    out, work = np.empty(values.shape), np.empty((4, values.shape[1] + len(taper)))
    _local_power(values.copy(), taper, work, out)
    return out


def weigh(baseband: Complexes, residual: Complexes) -> Floats:
    """One over the noise at each point, which is the residual there; 0 where the point is missing.

    Where the input is far weaker than that, the input itself is the noise. So a fit lets go at once of a
    tone that stops, while a note that joins a tone is outvoted by the time before it.
    """
    weights = local_power(residual, _SHARP)
    _invert(weights, local_power(baseband, _WIDE))
    return weights


@kernel
def mark_absence(given: Floats, left: Floats, absent: Flags) -> None:
    """Flag the points at which a model leaves far more power than it was given.

    `absent` starts one point before the powers, and may run on after them. Where speech drowns the
    evidence, or there is none, the verdict before stands.
    """
    for i in range(len(absent) - 1):
        evidence = 0.0
        for row in range(len(given) if i < given.shape[1] else 0):
            excess = math.log(left[row, i] / given[row, i])
            evidence += excess if abs(excess) > _CHANCE else 0.0
        absent[i + 1] = evidence > (-_CHANCE if absent[i] else _PROOF)


@kernel
def _local_power(values: Complexes, taper: Floats, work: Floats, out: Floats) -> None:
    power, known, total, count = work[0], work[1], work[2], work[3]
    length, side = values.shape[1], len(taper) // 2
    for row in range(len(values)):
        for i in range(len(power)):
            power[i] = known[i] = total[i] = count[i] = 0.0
        for i in range(length):
            square = values[row, i].real * values[row, i].real + values[row, i].imag * values[row, i].imag
            if square >= 0:
                power[side + i], known[side + i] = square, 1.0
        for shift in range(len(taper)):
            powers, knowns, share = power[shift:], known[shift:], taper[shift]
            for i in range(length):
                total[i] += share * powers[i]
                count[i] += share * knowns[i]
        for i in range(length):
            out[row, i] = total[i] / count[i] + TINY if known[side + i] else math.nan


@kernel
def _invert(noise: Floats, given: Floats) -> None:
    floor = 0.0
    for row in range(len(noise)):
        own, known, power = noise[row], 0, 0.0
        for i in range(len(own)):
            if own[i] > 0:
                known += 1
                power += given[row, i]
        floor = max(floor, _DEPTH * power / max(known, 1))
    for row in range(len(noise)):
        own, known, precision = noise[row], 0, 0.0
        for i in range(len(own)):
            if own[i] > 0:
                own[i] = min(own[i], _ABSENT * given[row, i]) + floor
                known += 1
                precision += 1 / own[i]
        # A power from so few points is rough. Adding the harmonic mean keeps the lucky ones from ruling.
        for i in range(len(own)):
            own[i] = 1 / (own[i] + known / precision) if own[i] > 0 else 0.0
