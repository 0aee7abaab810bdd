"""A shaft's orders over one span of samples, by the fit along its angle."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL, new_fit, refine
from omd_stream.dsp.basis import POLYNOMIALS, basis_at
from omd_stream.stream.limits import require_memory
from omd_stream.stream.shaft.rotation import Rotation

# The most coefficients in an order's envelope. One that is read far from the span's middle gets few.
WIDEST, WIDEST_OFF_CENTRE = 8, 3
# A machine may well have a line this many orders from any that was asked for.
_STRANGER = 0.5
# The samples keep this many bins above the highest order.
_MARGIN_BINS = 24
# An order must stay under this many cycles a sample.
_HIGHEST = 0.49
# Orders that lower the cost by this much are no noise, and may steer the angle.
_LOCKED = 40.0
_NODES = (chebyshev.chebpts1(POLYNOMIALS) + 1) / 2
_LAW_AT_NODES = basis_at(_NODES, POLYNOMIALS).T
_LAW_FROM_NODES = np.linalg.inv(_LAW_AT_NODES)


class Envelopes(NamedTuple):
    """Each order's complex amplitude, on the nested basis."""

    coefficients: Complexes  # (channels, orders, WIDEST); NaN for an order that the sample rate cannot hold.
    reach: Floats  # (orders,): how many bins each one takes in, on either side.


class Steering(NamedTuple):
    """A refined angle. `gain` is how far the orders then lower the cost."""

    rotation: Rotation
    gain: float


class _Narrowed(NamedTuple):
    """A tapered span at the lowest rate that holds the orders."""

    samples: Floats  # (channels, length)
    variances: Floats  # (channels,): of the noise.
    positions: Floats  # (length,): in the span, from 0 to 1.
    orders: int  # How many it holds.


class OrderFit:
    """Fits `orders`, which rise, to spans of up to `longest` samples.

    They are fitted together, with the offset, so that orders too close for a filter are still parted. The
    span is tapered, which keeps out the lines that were not asked for.
    """

    def __init__(self, orders: Floats, longest: int) -> None:
        self._multiples = np.append(0, orders)  # Mode 0 is the offset.
        gaps = np.diff(self._multiples, append=math.inf)
        self._spacings = np.minimum(gaps[:-1], gaps[1:])
        modes = len(self._multiples)
        require_memory(16 * longest * modes * (3 * WIDEST + 5))
        self._fit = new_fit(np.zeros((WIDEST, longest)), modes, 1, 2 * WIDEST * modes, real=True)
        self._fit.modes["leader"], self._fit.modes["multiple"] = 0, self._multiples
        self._fit.prior[0, PHASE, 0] = 1e30  # The envelopes hold the constant phase.
        refine(self._fit, 1, longest, 0, 0, PENALTY)  # Compiles.

    def envelopes(self, spans: Floats, rotation: Rotation, widest: int) -> Envelopes:
        """`spans` is (channels, samples), and `rotation` the angle over them."""
        fit, narrowed = self._fit, self._narrowed(spans, rotation)
        modes, length, turns = narrowed.orders + 1, len(narrowed.positions), rotation.turns
        angle = 2 * np.pi * rotation.angle(2 * narrowed.positions - 1)
        fit.carrier[:modes, :length] *= np.exp(1j * self._multiples[:modes, None] * angle)
        # Each coefficient takes in half a bin more on either side. Only lines not in the fit need a margin.
        most = np.minimum(self._spacings * turns, max(2, _STRANGER * turns)).clip(1, widest).astype(int)
        curves = fit.curves
        curves["least"][1:, :PHASE], curves["most"][1:, :PHASE] = np.minimum(most, 2)[:, None], most[:, None]
        curves["most"][0, PHASE] = 0
        coefficients = np.full((len(spans), len(most), WIDEST), complex(np.nan, np.nan))
        for channel in range(len(spans)):
            self._load(narrowed, channel, turns)
            curves["order"][1:, :PHASE], curves["order"][0, PHASE] = curves["least"][1:, :PHASE], 0
            refine(fit, modes, length, 1, WIDEST, PENALTY)
            found = fit.coefficients[1:modes] * (np.arange(WIDEST) < curves["order"][1:modes, :, None])
            coefficients[channel, : narrowed.orders] = found[:, REAL] + 1j * found[:, IMAG]
        return Envelopes(coefficients, 2 + (most - 1) // 2)

    def steered(self, span: Floats, guess: Rotation) -> Steering | None:
        """The angle near `guess` that suits the orders in one channel's span best, if they stand out."""
        fit, narrowed = self._fit, self._narrowed(span[None], guess)
        modes, length, curves = narrowed.orders + 1, len(narrowed.positions), self._fit.curves
        self._load(narrowed, 0, guess.turns)
        curves["order"][1:, :PHASE], curves["most"] = 1, 0
        curves[0, PHASE]["order"], curves[0, PHASE]["least"], curves[0, PHASE]["most"] = 3, 3, POLYNOMIALS
        law = _LAW_FROM_NODES @ (2 * np.pi * guess.angle(2 * _NODES - 1))
        fit.coefficients[0, PHASE, 1:POLYNOMIALS] = law[1:]
        if guess.series[3:].any():
            curves[0, PHASE]["order"] = POLYNOMIALS
        refine(fit, modes, length, 6, 2, PENALTY)
        width = curves[0, PHASE]["order"]
        angles = _LAW_AT_NODES[:, :width] @ fit.coefficients[0, PHASE, :width] / (2 * np.pi)
        rotation = Rotation.through(angles, measured=True, terms=width)
        without = fit.samples[0, :length].real - fit.waves[0, :length].real
        gain = (without @ without - np.sum(fit.residual[0, :length].real ** 2)) / narrowed.variances[0]
        locked = gain > _LOCKED + 2 * PENALTY * narrowed.orders and rotation.forward
        return Steering(rotation, float(gain)) if locked else None

    def _narrowed(self, spans: Floats, rotation: Rotation) -> _Narrowed:
        """Also sets the fit's basis and carriers for that many samples."""
        full, fastest = spans.shape[1], float(rotation.pace([-1, 0, 1]).max())
        count = int(np.searchsorted(self._multiples[1:], _HIGHEST * full / fastest))
        bins = self._multiples[count] * fastest + _MARGIN_BINS
        length = min(full, 2 ** math.ceil(math.log2(2 * bins)))
        spectra = fft.rfft((spans - spans.mean(axis=1, keepdims=True)) * _grid(full, full)[1])
        spectra = spectra[:, : length // 2 + 1] * (length / full)
        powers = np.sort(spectra.real**2 + spectra.imag**2)
        # Lines fill some of the bins, so the noise is judged by the weakest quarter.
        noise = powers[:, powers.shape[1] // 4] / math.log(4 / 3) + 1e-12 * powers[:, -1] + 1e-300
        positions, taper = _grid(full, length)
        self._fit.bases[0, :, :length] = _basis(full, length)
        self._fit.carrier[:, :length], self._fit.modes["stop"] = taper, length
        return _Narrowed(fft.irfft(spectra, length), 1.5 * noise / length, positions, count)

    def _load(self, narrowed: _Narrowed, channel: int, turns: float) -> None:
        fit, length = self._fit, len(narrowed.positions)
        fit.samples[0, :length] = narrowed.samples[channel]
        fit.weight[0, :length] = 1 / narrowed.variances[channel]
        fit.coefficients[:] = 0
        fit.curves[0, REAL]["order"] = 1 if turns * self._multiples[1] < 3 else 2


@functools.lru_cache(16)
def _grid(full: int, length: int) -> tuple[Floats, Floats]:
    """The positions of `length` samples that stand for `full` ones, and the taper there."""
    positions = np.arange(length) / length + 0.5 / full
    return positions, np.sin(np.pi * positions)


@functools.lru_cache(8)
def _basis(full: int, length: int) -> Floats:
    return basis_at(_grid(full, length)[0], WIDEST)
