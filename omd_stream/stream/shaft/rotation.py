"""A shaft's angle over one window, and signals resampled to equal steps of it."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from omd_stream.common.arrays import Floats
from omd_stream.common.arrays import Singles as Singles

_KNOTS = np.linspace(-1, 1, 257)


class Rotation(NamedTuple):
    """The angle in turns, as a Chebyshev series in a time that runs from -1 to 1 over the window.

    `measured` is False for a nominal speed that the signal did not confirm. `origin` is the angle from
    a tachometer's pulse at which the series is 0, and NaN without a tachometer.
    """

    series: Floats
    measured: bool
    origin: float = math.nan

    @classmethod
    def ramp(cls, turns: float, slope: float = 0.0, *, measured: bool = True) -> "Rotation":
        """This many turns, over which the speed changes evenly by `slope` times its mean."""
        return cls(np.array([0, turns / 2, turns * slope / 16]), measured)

    @classmethod
    def through(cls, angles: Floats, measured: bool, terms: int) -> "Rotation":
        """From the angles at Chebyshev's nodes."""
        return cls((_from_nodes(len(angles)) @ angles)[:terms], measured)

    def between(self, first: float, last: float) -> "Rotation":
        """The same angle over another window, which runs between these times of this one."""
        terms = len(self.series)
        times = first + (last - first) * (chebyshev.chebpts1(terms) + 1) / 2
        return self.through(self.angle(times), self.measured, terms)

    def straightened(self) -> "Rotation":
        """The even ramp that has the same speeds a quarter of the window from either end."""
        early, late = self.pace([-0.5, 0.5])
        return self.ramp((early + late) / 2, 4 * (late - early) / (early + late), measured=self.measured)

    @property
    def turns(self) -> float:
        return 2 * float(self.series[1::2].sum())

    @property
    def steady(self) -> bool:
        return not self.series[2:].any()

    @property
    def forward(self) -> bool:
        """Whether the angle grows throughout."""
        return bool((np.diff(self.angle(_KNOTS[::8])) > 0).all())

    def angle(self, time: ArrayLike) -> Floats:
        return _polynomial(time, _to_powers(len(self.series)) @ self.series)

    def pace(self, time: ArrayLike) -> Floats:
        """The speed, in turns a window."""
        powers = _to_powers(len(self.series)) @ self.series
        return _polynomial(time, 2 * np.arange(1, len(powers)) * powers[1:])

    def equal_steps(self, count: int) -> Floats:
        """Where the angle has made each of `count` equal steps, as shares of the window."""
        angles = self.angle(_KNOTS)
        return np.interp(np.linspace(angles[0], angles[-1], count, endpoint=False), angles, (_KNOTS + 1) / 2)


def span_times(indices: ArrayLike, length: int) -> Floats:
    """The time of each of these samples, counted from the first of a window of this length."""
    return (2 * np.asarray(indices, float) + 1) / length - 1


def chebyshev_columns(times: Floats, terms: int) -> Floats:
    """NumPy's `chebvander`, several times as fast."""
    return np.vander(times, terms, increasing=True) @ _to_powers(terms)


def _polynomial(time: ArrayLike, powers: Floats) -> Floats:
    return np.asarray(np.vander(np.ravel(time), len(powers), increasing=True) @ powers, float).reshape(
        np.shape(time)
    )


@functools.cache
def _to_powers(terms: int) -> Floats:
    """From a Chebyshev series to the coefficients of rising powers."""
    columns = [chebyshev.cheb2poly(unit) for unit in np.eye(terms)]
    return np.column_stack([np.pad(column, (0, terms - len(column))) for column in columns])


@functools.cache
def _from_nodes(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)), float)


def resampled(rows: Singles, shares: Floats) -> Singles:
    """Each row at these shares of its length. Rows must hold four samples or more to a cycle."""
    places = (shares * rows.shape[-1]).clip(0, rows.shape[-1] - 1.001)
    left = places.astype(np.intp)
    before = rows.take(left, axis=-1)
    return before + (rows[..., 1:].take(left, axis=-1) - before) * (places - left).astype(np.float32)
