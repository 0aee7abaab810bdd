"""The basis of slow curves, in which a mode's envelope and its phase are fitted.

It is nested: the first k rows are the basis of order k. It is defined on a continuous position from 0 to 1,
so a curve fitted on a few baseband samples has the same coefficients at the full rate.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from omd_stream.common import matrix_cache
from omd_stream.common.arrays import Floats

WIDEST = 256
# Polynomials follow a sweep exactly and extrapolate; beyond a few, cosines need fewer rows for each cycle.
POLYNOMIALS = 5


def nested_basis(length: int, order: int, polynomials: int = POLYNOMIALS) -> Floats:
    """The basis at the middles of `length` equal steps, shape (order, length). Shared, so never change it."""
    return matrix_cache.shared.get(_sampled, length, order, polynomials)


def basis_at(positions: Floats, order: int, polynomials: int = POLYNOMIALS) -> Floats:
    """The basis at any positions, shape (order, positions). Over 0 to 1 its rows are orthonormal.

    The first `polynomials` rows are Legendre's; each later one adds a cosine of half a cycle more.
    """
    if order > WIDEST:
        raise ValueError(f"a curve has at most {WIDEST} coefficients, not {order}")
    rows = _raw(positions, order, polynomials)
    return rows if order <= polynomials else _orthonormaliser(polynomials)[:order, :order] @ rows


def _sampled(length: int, order: int, polynomials: int) -> Floats:
    return basis_at((np.arange(length) + 0.5) / length, order, polynomials)


def _raw(positions: Floats, order: int, polynomials: int) -> Floats:
    count = min(order, polynomials)
    powers = legendre.legvander(2 * positions - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)
    cosines = np.cos(np.pi * np.outer(np.arange(1, order - count + 1), positions))
    return np.ascontiguousarray(np.vstack([powers.T, cosines]))


@functools.cache
def _orthonormaliser(polynomials: int) -> Floats:
    nodes, weights = legendre.leggauss(2 * WIDEST)
    triangle = np.linalg.qr((_raw((nodes + 1) / 2, WIDEST, polynomials) * np.sqrt(weights / 2)).T).R
    return np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None]).T
