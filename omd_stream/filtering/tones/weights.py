"""The noise around a tone: robust weights for iteratively reweighted least squares, and prewhitening.

Each point of a baseband counts by the quiet around it, so that the pauses in speech count most.
"""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Flags, Floats
from omd_stream.jit.kernels import kernel

# Weights look at little more than the point itself, so that even the gap before a consonant is of use.
_SHARP = np.array([1.0, 2.5, 1.0])
# Verdicts look further, as speech may cancel a tone by chance for a moment.
_NEAR, _WIDE = np.ones(5), np.ones(13)
# No point counts as quieter than this share of the channel's strongest row. Below lies its leakage.
_DEPTH = 1e-8
# An input this much weaker than what a fit leaves of it proves that the tone is gone.
_ABSENT = 4.0
# As logarithms of ratios of power: what chance does to one harmonic, and what proves all to be absent.
_CHANCE, _PROOF = 1.5, 5.0
# The most neighbouring tones that are predicted, and the points that it takes to learn each.
_ORDER, _POINTS = 3, 7
# Whitening smears speech over its pauses, so a row is whitened only if that leaves at most this share.
_WORTH = 0.7
TINY = 1e-200


def power(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def local_power(values: Complexes, taper: Floats = _NEAR) -> Floats:
    """The mean power around each point of each row. It is NaN where the value is, and skips those."""
    out, work = np.empty(values.shape), np.empty((4, values.shape[1] + len(taper)))
    _local_power(values.copy(), taper, work, out)
    return out


def weigh(baseband: Complexes, residual: Complexes, channels: int) -> Floats:
    """One over the noise at each point, which is the residual there; 0 where the point is missing.

    Where the input is far weaker than that, the input itself is the noise. So a fit lets go at once of a
    tone that stops, while a note that joins a tone is outvoted by the time before it.
    """
    weights = local_power(residual, _SHARP)
    _invert(weights, local_power(baseband, _WIDE), channels)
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
    squares, known, total, count = work[0], work[1], work[2], work[3]
    length, side = values.shape[1], len(taper) // 2
    for row in range(len(values)):
        for i in range(len(squares)):
            squares[i] = known[i] = total[i] = count[i] = 0.0
        for i in range(length):
            square = values[row, i].real * values[row, i].real + values[row, i].imag * values[row, i].imag
            if square >= 0:
                squares[side + i], known[side + i] = square, 1.0
        for shift in range(len(taper)):
            powers, knowns, share = squares[shift:], known[shift:], taper[shift]
            for i in range(length):
                total[i] += share * powers[i]
                count[i] += share * knowns[i]
        for i in range(length):
            out[row, i] = total[i] / count[i] + TINY if known[side + i] else math.nan


@kernel
def _invert(noise: Floats, given: Floats, channels: int) -> None:
    for channel in range(channels):
        floor = 0.0
        for row in range(channel, len(noise), channels):
            own, known, total = noise[row], 0, 0.0
            for i in range(len(own)):
                if own[i] > 0:
                    known += 1
                    total += given[row, i]
            floor = max(floor, _DEPTH * total / max(known, 1))
        for row in range(channel, len(noise), channels):
            own, known, precision = noise[row], 0, 0.0
            for i in range(len(own)):
                if own[i] > 0:
                    own[i] = min(own[i], _ABSENT * given[row, i]) + floor
                    known += 1
                    precision += 1 / own[i]
            # A power from so few points is rough. Adding the harmonic mean keeps the lucky ones from ruling.
            for i in range(len(own)):
                own[i] = 1 / (own[i] + known / precision) if own[i] > 0 else 0.0


def whiten(residual: Complexes, weights: Floats) -> bool:
    """Take what can be predicted out of each row, in place, keeping its slow part. True if any row changed.

    A neighbouring tone, such as a held note or a fan, fills a baseband but not its centre, and unlike noise
    it can be predicted. A row's first points, and those after a missing one, become NaN.
    """
    return _whiten(residual, weights, np.empty((2, residual.shape[1]), complex))


@kernel
def _whiten(residual: Complexes, weights: Floats, work: Complexes) -> bool:
    """Burg's lattice, with weights."""
    forward, backward, length, changed = work[0], work[1], residual.shape[1], False
    for row in range(len(residual)):
        own, weight = residual[row], weights[row]
        for i in range(length):
            forward[i] = backward[i] = own[i]
        slow = slow_backward = 1 + 0j  # What the lattice makes of a constant.
        left, least = 1.0, _WORTH
        for _ in range(min(_ORDER, length // _POINTS)):
            product, total = 0j, TINY
            for i in range(1, length):
                both = square(forward[i]) + square(backward[i - 1])
                if both >= 0:
                    product += weight[i] * forward[i] * backward[i - 1].conjugate()
                    total += weight[i] * both
            reflection = product * (2 / total)
            for i in range(length - 1, 0, -1):
                now, before = forward[i], backward[i - 1]
                forward[i], backward[i] = now - reflection * before, before - reflection.conjugate() * now
            forward[0] = backward[0] = math.nan
            slow, slow_backward = (
                slow - reflection * slow_backward,
                slow_backward - reflection.conjugate() * slow,
            )
            left = max(left * (1 - square(reflection)), _DEPTH)  # Rounding could take it to 0, or below.
            if left < least * square(slow):
                least, changed, scale = (
                    _WORTH * left / square(slow),
                    True,
                    slow.conjugate() * (1 / square(slow)),
                )
                for i in range(length):
                    own[i] = forward[i] * scale
    return changed


@kernel
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
