"""Keeping a neighbouring tone, such as a held note or a fan, out of a fit.

Such a tone fills a multiple's baseband but not its centre, and unlike noise it can be predicted.
"""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.jit.kernels import kernel

# The most tones that are predicted, and the points that it takes to learn each.
_ORDER, _POINTS = 3, 7
# Whitening smears speech over its pauses, so a row is whitened only if that leaves at most this share.
_WORTH = 0.7


def whiten(residual: Complexes, weights: Floats) -> bool:
    """Take what can be predicted out of each row, in place, keeping its slow part. True if any row changed.

    A row's first points, and those after a missing one, become NaN.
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
            product, power = 0j, 1e-200
            for i in range(1, length):
                both = _square(forward[i]) + _square(backward[i - 1])
                if both >= 0:
                    product += weight[i] * forward[i] * backward[i - 1].conjugate()
                    power += weight[i] * both
            reflection = product * (2 / power)
            for i in range(length - 1, 0, -1):
                now, before = forward[i], backward[i - 1]
                forward[i], backward[i] = now - reflection * before, before - reflection.conjugate() * now
            forward[0] = backward[0] = math.nan
            slow, slow_backward = (
                slow - reflection * slow_backward,
                slow_backward - reflection.conjugate() * slow,
            )
            left *= 1 - _square(reflection)
            if left < least * _square(slow):
                least, changed, scale = _WORTH * left / _square(slow), True, 1 / slow
                for i in range(length):
                    own[i] = forward[i] * scale
    return changed


@kernel
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
