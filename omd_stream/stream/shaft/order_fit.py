"""Order tracking over one span of samples, by least squares along the shaft's angle.

The model is x = offset + sum over orders of Re(e(t) exp(j order angle(t))), with slow complex envelopes e, as
in a Vold-Kalman filter. Here an envelope is a short series, whose length is chosen by description length.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev
from scipy import fft

from omd_stream.common.arrays import Complexes, Flags, Floats, Ints
from omd_stream.dsp.amfm import PENALTY, PHASE, REAL, new_fit, refine
from omd_stream.dsp.basis import POLYNOMIALS, basis_at
from omd_stream.dsp.demodulation import lowpass_resampled
from omd_stream.dsp.noise_floor import quantile_level
from omd_stream.stream.limits import require_memory
from omd_stream.stream.shaft.rotation import Rotation

# The most coefficients in an order's envelope. One that is read far from the span's middle gets few.
WIDEST, WIDEST_OFF_CENTRE = 8, 3
# A machine may well have a line this many orders from any that was asked for.
_STRANGER = 0.5
# The taper lets a sixth of a line through from this many bins away, and more from nearer.
_LEAST_BINS = 1.5
# Lines within this share of an order are its own sidebands. Listed orders part at this share of those bins.
_SIDEBANDS, _LISTED = 1 / 8, 1 / 4
# The noise around an order is measured in these bins, counted from the edges of its band.
_AROUND = np.arange(1, 13)
# The samples keep this many bins above the highest order.
_MARGIN_BINS = 24
# An order must stay under this many cycles a sample.
_HIGHEST = 0.49
# Orders that lower the cost by this much are no noise, and may steer the angle.
_LOCKED = 25.0
_NODES = (chebyshev.chebpts1(POLYNOMIALS) + 1) / 2
_PHASE_AT_NODES = basis_at(_NODES, POLYNOMIALS).T
_PHASE_FROM_NODES = np.linalg.inv(_PHASE_AT_NODES)


class Envelopes(NamedTuple):
    """Each order's complex amplitude, on the nested basis. Both are NaN for an order with no reading."""

    coefficients: Complexes  # (channels, orders, WIDEST)
    reach: Floats  # (orders,): how many bins each one takes in, on either side.


class Steering(NamedTuple):
    """A refined angle. `gain` is how far the orders then lower the cost, less that of its terms."""

    rotation: Rotation
    gain: float


class _Decimated(NamedTuple):
    """A tapered span at the lowest rate that holds the orders."""

    samples: Floats  # (channels, length)
    powers: Floats  # (channels, bins): their spectra, scaled so that noise reads what it adds to the cost.
    grid: "_Grid"
    held: Flags  # (orders,): those under half the sample rate.


class _Grid(NamedTuple):
    positions: Floats  # In the span, from 0 to 1.
    taper: Floats
    basis: Floats


def least_turns(orders: Floats) -> Floats:
    """The turns that a span needs to tell each of these rising orders from 0 Hz and from its neighbours."""
    unlisted = np.minimum(orders, np.maximum(1, _SIDEBANDS * orders))
    return _LEAST_BINS / np.minimum(unlisted, _spacings(orders) / _LISTED)


def _spacings(orders: Floats) -> Floats:
    gaps = np.diff(orders, prepend=0, append=math.inf)
    return np.minimum(gaps[:-1], gaps[1:])


class OrderFit:
    """Fits `orders`, which rise, to spans of up to `longest` samples, and refines the angle if it `steers`.

    They are fitted together, with the offset, so that orders too close for a filter are still parted. The
    span is tapered, which keeps out the lines that were not asked for.
    """

    def __init__(self, orders: Floats, longest: int, steers: bool) -> None:
        self.orders, self.least_turns = orders, least_turns(orders)
        self._spacings = _spacings(orders)
        modes = len(orders) + 1  # Mode 0 is the offset.
        require_memory(16 * longest * modes * (3 * WIDEST + 5))
        if steers:
            self._fit = new_fit(
                np.zeros((POLYNOMIALS, longest)), modes, 1, 2 * modes + POLYNOMIALS, real=True
            )
            self._fit.modes["leader"], self._fit.modes["multiple"] = 0, np.append(0, orders)
            self._fit.prior[0, PHASE, 0] = 1e30  # The envelopes hold the constant phase.
            refine(self._fit, 1, longest, 0, 0, PENALTY)  # Compiles.

    def envelopes(self, spans: Floats, rotation: Rotation, widest: int) -> Envelopes:
        """`spans` is (channels, samples), and `rotation` the angle over them. One matrix serves them all."""
        found = np.full((len(spans), len(self.orders), WIDEST), complex(np.nan, np.nan))
        decimated, turns = self._decimated(spans, rotation), rotation.turns
        read = np.flatnonzero(decimated.held & (turns >= self.least_turns))
        # Each coefficient takes in half a bin more on either side. Only lines not in the fit need a margin.
        most = np.minimum(self._spacings * turns, max(2, _STRANGER * turns)).clip(1, widest).astype(int)
        reach = np.full(len(most), np.nan)
        reach[read] = 2 + (most[read] - 1) // 2
        if len(read):
            found[:, read] = _projected(decimated, rotation, self.orders[read], most[read], reach[read])
        return Envelopes(found, reach)

    def steered(self, span: Floats, guess: Rotation) -> Steering | None:
        """The angle near `guess` that suits the orders in one channel's span best, if they stand out."""
        fit, decimated = self._fit, self._decimated(span[None], guess)
        modes, length, curves = 1 + int(decimated.held.sum()), decimated.samples.shape[1], self._fit.curves
        # Lines fill some of the bins, so the noise is judged by the weakest quarter.
        variance = float(quantile_level(decimated.powers[0], 0.25) + _rounding(decimated.powers)[0, 0])
        fit.bases[0, :, :length] = decimated.grid.basis[:POLYNOMIALS]
        fit.carrier[:, :length], fit.modes["stop"] = decimated.grid.taper, length
        fit.samples[0, :length], fit.weight[0, :length], fit.coefficients[:] = (
            decimated.samples[0],
            1 / variance,
            0,
        )
        curves["order"][1:, :PHASE], curves["order"][0, REAL] = 1, _offset_terms(guess.turns * self.orders[0])
        phase = curves[0, PHASE]
        phase["order"], phase["least"], phase["most"] = (
            POLYNOMIALS if guess.series[3:].any() else 3,
            3,
            POLYNOMIALS,
        )
        fit.coefficients[0, PHASE, 1:] = (_PHASE_FROM_NODES @ (2 * np.pi * guess.angle(2 * _NODES - 1)))[1:]
        refine(fit, modes, length, 6, 2, PENALTY)
        terms = phase["order"]
        angles = _PHASE_AT_NODES[:, :terms] @ fit.coefficients[0, PHASE, :terms] / (2 * np.pi)
        rotation = Rotation.through(angles, measured=True, terms=terms)
        centres = self.orders[: modes - 1] * rotation.turns
        noise = _noise_around(fit.residual[:1, :length].real, centres, np.ones(modes - 1))[0]
        energies = np.sum(fit.waves[1:modes, :length].real ** 2, axis=1)
        gain = np.sum(energies / (noise + _rounding(decimated.powers)))
        locked = gain > _LOCKED + PENALTY * (modes - 1) and rotation.forward
        return Steering(rotation, float(gain - 2 * PENALTY * terms)) if locked else None

    def _decimated(self, spans: Floats, rotation: Rotation) -> _Decimated:
        full, fastest = spans.shape[1], max(0.0, float(rotation.pace([-1, 0, 1]).max()))
        held = self.orders * fastest < _HIGHEST * full
        bins = self.orders[held].max(initial=0) * fastest + _MARGIN_BINS
        length = min(full, 2 ** math.ceil(math.log2(2 * bins)))
        spectra = fft.rfft((spans - spans.mean(axis=1, keepdims=True)) * _taper(full))
        powers = _powers(spectra[:, : length // 2 + 1] * (length / full), length)
        return _Decimated(lowpass_resampled(spectra, full, length), powers, _grid(full, length), held)


def _projected(
    decimated: _Decimated, rotation: Rotation, orders: Floats, most: Ints, reach: Floats
) -> Complexes:
    """The envelopes, each with up to `most` coefficients: as many as stand out of the noise around it."""
    (positions, taper, basis), samples = decimated.grid, decimated.samples
    degree, order = np.nonzero(np.arange(WIDEST)[:, None] < most)
    waves = np.exp(2j * np.pi * orders[:, None] * rotation.angle(2 * positions - 1))[order] * basis[degree]
    offsets = _offset_terms(rotation.turns * orders[0])
    pairs = np.stack([waves.real, -waves.imag], axis=1).reshape(-1, len(taper))
    columns = np.vstack([basis[:offsets], pairs]) * taper
    gram, products = columns @ columns.T, columns @ samples.T
    gram.flat[:: len(gram) + 1] *= 1 + 1e-9

    # Low degrees come first, so each part squared is what its column gains over those before it.
    factor = np.linalg.cholesky(gram)
    parts = scipy.linalg.solve_triangular(factor, products, lower=True, check_finite=False)
    widest = scipy.linalg.solve_triangular(factor.T, parts, check_finite=False)
    noise = _noise_around(samples - widest.T @ columns, orders * rotation.turns, reach)
    noise += _rounding(decimated.powers)
    gains = np.full((len(samples), len(orders), WIDEST), -np.inf)
    gains[:, order, degree] = (parts[offsets::2] ** 2 + parts[offsets + 1 :: 2] ** 2).T / noise[:, order]
    gains[:, :, 0] = 0
    highest = np.cumsum(gains - 2 * PENALTY, axis=2).argmax(axis=2)

    found = np.zeros(gains.shape, np.complex128)
    for channel, kept in enumerate(degree <= highest[:, order]):
        used = np.append([True] * offsets, kept.repeat(2))
        solution = np.linalg.solve(gram[used][:, used], products[used, channel])[offsets:]
        found[channel, order[kept], degree[kept]] = solution.view(np.complex128)
    return found


def _noise_around(residuals: Floats, centres: Floats, reach: Floats) -> Floats:
    """The mean power beside each band, (channels, bands). Lines count: a wide envelope would take them in."""
    away = reach[:, None] + _AROUND
    bins = np.abs(np.rint(centres[:, None] + np.hstack([-away, away]))).astype(int)
    powers = _powers(fft.rfft(residuals), residuals.shape[1])
    return np.asarray(powers.take(bins, axis=1, mode="clip").mean(axis=2))


def _offset_terms(cycles: float) -> int:
    """A slope too, unless the lowest order makes so few cycles that it would pass for one."""
    return 1 if cycles < 3 else 2


def _powers(spectra: Complexes, length: int) -> Floats:
    return 1.5 / length * (spectra.real**2 + spectra.imag**2)


def _rounding(powers: Floats) -> Floats:
    return 1e-12 * powers.max(axis=1, keepdims=True) + 1e-300


@functools.lru_cache(8)
def _taper(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


@functools.lru_cache(8)
def _grid(full: int, length: int) -> _Grid:
    """For `length` samples that stand for `full` ones."""
    positions = np.arange(length) / length + 0.5 / full
    return _Grid(positions, np.sin(np.pi * positions), basis_at(positions, WIDEST))
