"""The AM-FM model of a tone and its harmonics, and the Gauss-Newton step that fits it to their basebands.

A baseband is sampled at points, one step apart. Each row holds one harmonic h of one channel, and is modelled
as `envelope * exp(1j * (angle + h * (carrier * point + phase)))`. All rows share the phase, while each has an
envelope and an angle of its own. Phase and envelopes are smoothing splines: smooth curves whose roughness has
a Gaussian prior. Rows run through the channels of the first harmonic, then through those of the second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from omd_stream.common import matrix_cache
from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.dsp.amfm import IMAG, PHASE, REAL, new_fit, refine
from omd_stream.dsp.basis import basis_at
from omd_stream.dsp.demodulation import harmonic_phasors
from omd_stream.filtering.tones.weights import TINY, power
from omd_stream.jit.kernels import kernel

# Times are stated for points this many seconds apart, as those of 50 Hz hum are.
POINT_SECONDS = 0.02
# The points between two fits, and the points beyond the newest that a fit may have to predict.
HOP = 5
AHEAD = HOP + 2
# Hum is sought in so many harmonics. The best few of their rows decide the phase, and all others follow it.
LOW_HARMONICS, _LEADERS = 20, 10
# A row with less than this share of the strongest one's power has that much less say in the phase.
_FULL_SAY = 0.03
# An amplitude's usual roughness for each second, and its usual slope, as shares of itself.
_WANDER, _SLOPE = 3e-3, 0.03
# A harmonic seldom strays from the shared phase, so turning it costs this many times as much as scaling it.
_STRAYING, _STRAYING_ORDER = 100.0, 2
# A tone's own roughness is learned at this pace, within these limits. It errs on the lively side, since a
# fit that lags costs more than one that follows a little noise.
_PACE, _LIMITS, _LIVELY = 0.1, (1e-3, 1e4), 3.0


class Prior(NamedTuple):
    """What is expected of tones of one kind."""

    span: int  # The points that are fitted: the memory.
    phase_order: int
    envelope_order: int
    stiffness: tuple[float, ...]  # How much the squares of the second derivative, the third and so on count.
    drift: float  # The phase's usual roughness for each second.
    offset: float  # How far the frequency usually lies from the carrier's, in Hz.
    # Below this weighted energy a tone cannot be followed through its usual drift, and is held steadier.
    faint: float
    rise: float  # The factor by which the power of a line may grow in a hop, short of a restart.


class SmoothBasis(NamedTuple):
    """A nested basis: a constant, a line, and then ever rougher curves, each with a mean square of 1."""

    values: Floats  # (order, points)
    slopes: Floats  # (order, points): each curve's rise per point.
    roughness: Floats  # (order,)
    analysis: Floats  # (order, points): turns a curve into its coefficients.
    shift: Floats  # (order, order): turns coefficients into those of the same curve, a hop later.

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


def smooth_basis(points: int, order: int, stiffness: tuple[float, ...]) -> SmoothBasis:
    """The nested basis, recombined so that the roughness of a sum is the sum of the roughnesses.

    A cost on each coefficient is then a cost on the curve's roughness, at any time alike. That carries a
    curve smoothly across loud speech and beyond its end, where a plain polynomial would swing.
    """
    # Two more points at each end, for the differences.
    curves = basis_at((np.arange(-2, points + HOP + 2) + 0.5) / (points + HOP), order)
    products = np.zeros((order - 2, order - 2))
    for derivative, share in enumerate(stiffness, 2):
        rates = np.diff(curves[2:], derivative) / POINT_SECONDS**derivative
        products += share * POINT_SECONDS * rates @ rates.T
    roughness, mixes = np.linalg.eigh(products)
    curves[2:] = mixes.T @ curves[2:]
    values, later = curves[:, 2 : 2 + points].copy(), curves[:, 2 + HOP : -2]
    slopes = np.gradient(curves, axis=1)[:, 2 : 2 + points]
    analysis = np.asarray(np.linalg.pinv(values.T), np.float64)
    return SmoothBasis(values, slopes, np.concatenate([[0, 0], roughness]), analysis, analysis @ later.T)


@dataclass
class ToneModel:
    basis: SmoothBasis
    harmonics: Floats  # (rows,)
    carrier: float  # In radians per point.
    phase: Floats  # (phase order,)
    envelopes: Complexes  # (rows, envelope order)
    angles: Floats  # (rows,)
    # How much rougher than usual this tone's phase and envelopes have proved to be.
    drift: float = 1.0
    wander: float = 1.0

    def advance(self) -> None:
        """Make the coefficients those of the same tone, a hop later."""
        shift, order = self.basis.shift, self.envelopes.shape[1]
        self.phase = shift @ self.phase
        self.envelopes = self.envelopes @ shift[:order, :order].T
        self.angles = (self.angles + self.harmonics * (HOP * self.carrier + self.phase[0])) % math.tau
        self.phase[0] = 0

    def evaluate(self) -> tuple[Complexes, Complexes]:
        """The rows at every point, and the phasors that their envelopes were turned by."""
        values = self.basis.values
        turns = harmonic_phasors(
            self.harmonics, self.phase @ values + self.carrier * np.arange(values.shape[1])
        )
        turns *= np.exp(1j * self.angles)[:, None]
        return self.envelopes @ values[: self.envelopes.shape[1]] * turns, turns

    def frequencies(self) -> Floats:
        """The instantaneous frequency at every point, in radians per point."""
        return self.carrier + self.phase @ self.basis.slopes


class Fitter:
    """All tracks of a kind share one of these, and with it the workspace."""

    def __init__(self, prior: Prior, most_rows: int) -> None:
        self.prior = prior
        self._basis = basis = matrix_cache.shared.get(
            smooth_basis, prior.span + AHEAD, prior.phase_order, prior.stiffness
        )
        count, bases = min(most_rows, _LEADERS), np.zeros((2, prior.phase_order, prior.span // HOP))
        self._fit = fit = new_fit(bases, count, count, 2 * count * prior.envelope_order + prior.phase_order)
        fit.modes["row"], fit.modes["leader"] = np.arange(count), 0
        fit.curves["order"][:, [REAL, IMAG]] = prior.envelope_order, _STRAYING_ORDER
        fit.curves["order"][0, PHASE], fit.curves["basis"][:, PHASE] = prior.phase_order, 1

        line = (basis.slopes[1, 0] / POINT_SECONDS) ** 2
        self._phase_prior = basis.roughness / prior.drift
        self._phase_prior[:2] = 1e9, line / (math.tau * prior.offset) ** 2  # The angles hold the constant.
        envelope_prior = basis.roughness[: prior.envelope_order] / _WANDER
        envelope_prior[1] = line / _SLOPE**2
        self._envelope_prior = np.outer([1, _STRAYING], envelope_prior)

    def steady(self, harmonics: Floats, carrier: float, phase: Floats, amplitudes: Complexes) -> ToneModel:
        """A tone of constant amplitudes, whose phase at each point is this far ahead of its carrier's."""
        envelopes = np.outer(amplitudes, np.eye(1, self.prior.envelope_order))
        coefficients = self._basis.analysis @ phase
        angles, coefficients[0] = harmonics * coefficients[0], 0
        return ToneModel(self._basis, harmonics, carrier, coefficients, envelopes, angles)

    def improve(self, model: ToneModel, misses: Complexes, weights: Floats, coarse: bool) -> None:
        """One Gauss-Newton step. `misses` is the latest points' residual, turned back by the phasors.

        A `coarse` step listens to the strongest rows, lest a faint stray line capture a first guess.
        """
        span, order = self.prior.span, self.prior.envelope_order
        # All that smooth curves can tell of a hop's points is their weighted mean, which is cheaper to fit.
        stride = 1 if weights.shape[1] <= span // HOP else HOP
        basis = self._basis.values[:, span - weights.shape[1] + stride // 2 : span : stride]
        shape = len(weights), basis.shape[1]
        targets, totals = np.empty(shape, complex), np.empty(shape)
        _weighted_means(misses, weights, targets, totals)

        # Turned so that an envelope's real part is its amplitude, and its imaginary part its straying.
        turn = np.angle(model.envelopes[:, 0])
        back = np.exp(-1j * turn)[:, None]
        model.envelopes *= back
        model.angles += turn
        envelopes = model.envelopes @ basis[:order]
        targets = targets * back + envelopes
        powers = power(envelopes).sum(axis=1) / shape[1] + TINY
        priors = self._envelope_prior / (model.wander * powers)[:, None, None]
        energies = powers[:, None] * totals

        leaders: slice | Ints = slice(None)
        if len(powers) > _LEADERS:
            ranked = np.argsort(-energies.sum(axis=1) * (model.harmonics <= LOW_HARMONICS), kind="stable")
            leaders, rest = ranked[:_LEADERS], ranked[_LEADERS:]
        # Scaling a row's weights and priors alike changes its say in the phase, and not its envelope.
        say = (powers[leaders] / powers[leaders].max() / (1 if coarse else _FULL_SAY)).clip(1e-9, 1)[:, None]
        steadier = min(max(self.prior.faint / (energies.sum() + 1), 1), 100) ** 2
        problem = targets[leaders], say * totals[leaders], say[..., None] * priors[leaders]
        moved = self._fit_leaders(model, leaders, basis, problem, say * energies[leaders], steadier)
        if len(powers) > _LEADERS:
            targets = targets[rest] * harmonic_phasors(model.harmonics[rest], -moved)
            model.envelopes[rest] = _ridge_envelopes(basis[:order], targets, totals[rest], priors[rest])
        precisions = totals @ basis[1:order].T ** 2
        model.wander = _learned(model.wander, model.envelopes.real[:, 1:], priors[:, REAL, 1:], precisions)

    def _fit_leaders(
        self,
        model: ToneModel,
        rows: slice | Ints,
        basis: Floats,
        problem: tuple[Complexes, Floats, Floats],
        energies: Floats,
        steadier: float,
    ) -> Floats:
        """Fit the phase together with these rows' envelopes. Returns how far it has moved at each time."""
        fit, order, harmonics = self._fit, self.prior.envelope_order, model.harmonics[rows]
        targets, weights, priors = problem
        count, length, before = len(harmonics), basis.shape[1], model.phase
        # A phase that can turn the tone as a whole fights the envelopes for it, which spoils the step.
        leverage = harmonics**2 @ energies
        centres = basis @ leverage / (leverage.sum() + TINY)
        centred = basis - centres[:, None]
        fit.bases[0, :, :length], fit.bases[1, :, :length], fit.modes["stop"] = basis, centred, length
        fit.prior[0, PHASE], fit.coefficients[0, PHASE] = self._phase_prior, before
        fit.prior[0, PHASE, 2:] *= steadier / model.drift

        fit.samples[:count, :length] = targets * harmonic_phasors(harmonics, before @ centred)
        fit.weight[:count, :length], fit.weight[count:] = weights, 0
        fit.modes["multiple"][:count], fit.prior[:count, :PHASE, :order] = harmonics, priors
        values, envelopes = fit.coefficients[:count, :PHASE, :order], model.envelopes[rows]
        values[:, REAL], values[:, IMAG] = envelopes.real, envelopes.imag
        values[:, IMAG, _STRAYING_ORDER:] = 0
        refine(fit, count, length, 1, 0, 0.0)
        model.envelopes[rows] = values[:, REAL] + 1j * values[:, IMAG]
        model.phase = phase = fit.coefficients[0, PHASE].copy()
        model.angles += model.harmonics * ((before - phase) @ centres)
        model.drift = _learned(model.drift, phase[2:], fit.prior[0, PHASE, 2:], centred[2:] ** 2 @ leverage)
        return (phase - before) @ centred


def _ridge_envelopes(basis: Floats, targets: Complexes, weights: Floats, priors: Floats) -> Complexes:
    """Ridge regression, for rows whose phase is known: c = (B W B' + diag(prior))^-1 B W z."""
    envelopes = np.zeros((len(targets), len(basis)), complex)
    normal = (weights @ (basis[:, None] * basis).reshape(len(basis) ** 2, -1).T).reshape(
        -1, *[len(basis)] * 2
    )
    moments = (weights * targets) @ basis.T
    for part, order, take in (REAL, len(basis), np.real), (IMAG, _STRAYING_ORDER, np.imag):
        stiffened = normal[:, :order, :order] + (priors[:, part, :order, None] + TINY) * np.eye(order)
        take(envelopes)[:, :order] = np.linalg.solve(stiffened, take(moments)[:, :order, None])[..., 0]
    return envelopes


def _learned(scale: float, values: Floats, priors: Floats, precisions: Floats) -> float:
    """MacKay's rule: under the right prior, coefficients cost as much as the data has a say in them."""
    cost, say = (priors * values * values).sum(), (precisions / (precisions + priors)).sum()
    return float(min(max(scale * ((_LIVELY * cost + 1) / (say + 1)) ** _PACE, _LIMITS[0]), _LIMITS[1]))


@kernel
def _weighted_means(values: Complexes, weights: Floats, means: Complexes, totals: Floats) -> None:
    stride = values.shape[1] // means.shape[1]
    for row in range(len(values)):
        for group in range(means.shape[1]):
            mean, total = 0j, 0.0
            for i in range(group * stride, (group + 1) * stride):
                if weights[row, i] > 0:
                    mean += weights[row, i] * values[row, i]
                    total += weights[row, i]
            means[row, group], totals[row, group] = mean * (1 / total if total else 0.0), total
