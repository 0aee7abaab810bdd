"""The slow curves that a tone's phase and amplitudes are made of, and how unlikely each of them is."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.basis import basis_at

# Times are stated for points this many seconds apart, as those of 50 Hz hum are.
POINT_SECONDS = 0.02
# The points between two fits, and the points beyond the newest that a fit may have to predict.
HOP = 5
AHEAD = HOP + 2


class Stiffness(NamedTuple):
    """How much the squares of a curve's second, third and fourth derivatives count as roughness."""

    second: float
    third: float
    fourth: float


class Curves(NamedTuple):
    """A nested basis: a constant, a line, and then ever rougher curves, each with a mean square of 1."""

    basis: Floats  # (width, points)
    slopes: Floats  # (width, points): each curve's rise per point.
    roughness: Floats  # (width,)
    unmix: Floats  # (width, points): turns a curve into its coefficients.
    onward: Floats  # (width, width): turns coefficients into those of the same curve, a hop later.

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


def slow_curves(points: int, width: int, stiffness: Stiffness) -> Curves:
    """The nested basis, recombined so that the roughness of a sum is the sum of the roughnesses.

    A cost on each coefficient is then a cost on the curve's roughness, at any time alike. That carries a
    curve smoothly across loud speech and beyond its end, where a plain polynomial would swing.
    """
    # Two more points at each end, for the differences.
    values = basis_at((np.arange(-2, points + HOP + 2) + 0.5) / (points + HOP), width)
    products = np.zeros((width - 2, width - 2))
    for order, share in enumerate(stiffness, 2):
        rates = np.diff(values[2:], order) / POINT_SECONDS**order
        products += share * POINT_SECONDS * rates @ rates.T
    roughness, mixes = np.linalg.eigh(products)
    values[2:] = mixes.T @ values[2:]
    basis, later = values[:, 2 : 2 + points].copy(), values[:, 2 + HOP : -2]
    slopes = np.gradient(values, axis=1)[:, 2 : 2 + points]
    unmix = np.asarray(np.linalg.pinv(basis.T), np.float64)
    return Curves(basis, slopes, np.concatenate([[0, 0], roughness]), unmix, unmix @ later.T)
