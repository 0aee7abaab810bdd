"""What is expected of tones of one kind, and the step that fits one of them to its baseband."""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common import matrix_cache
from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import IMAG, PHASE, REAL, new_fit, refine
from omd_stream.filtering.tones.curves import AHEAD, HOP, POINT_SECONDS, Stiffness, slow_curves
from omd_stream.filtering.tones.shape import Shape, phasors
from omd_stream.filtering.tones.weights import TINY
from omd_stream.jit.kernels import kernel

# The lowest so many multiples decide the law. The others follow it, in groups of this size.
_LEADERS = 20
# An amplitude's usual roughness for each second, and its usual slope, as shares of itself.
_WANDER, _SLOPE = 3e-3, 0.03
# A multiple seldom strays from the law, so turning it costs this many times as much as scaling it.
_STRAYING, _STRAYING_WIDTH = 100.0, 2
# A tone's own roughness is learned at this pace, within these limits. It errs on the lively side, since a
# fit that lags costs more than one that follows a little noise.
_PACE, _LIMITS, _LIVELY = 0.1, (1e-3, 1e4), 3.0


class Habits(NamedTuple):
    span: int  # The points that are fitted: the memory.
    law_width: int
    envelope_width: int
    stiffness: Stiffness
    drift: float  # The phase's usual roughness for each second.
    offset: float  # How far the frequency usually lies from the carrier's, in Hz.
    # Below this weighted energy a tone cannot be followed through its usual drift, and is held steadier.
    faint: float


class Family:
    """All tracks of a kind share one of these, and with it the room to work in."""

    def __init__(self, multiples: Floats, habits: Habits, step: int, cycles: int | None) -> None:
        """Points lie `step` samples apart. Windows are made of `cycles` of the tone, or else of steps."""
        self.multiples, self.habits, self.step, self.cycles = multiples, habits, step, cycles
        self._curves = matrix_cache.shared.get(
            slow_curves, habits.span + AHEAD, habits.law_width, habits.stiffness
        )
        count, bases = min(len(multiples), _LEADERS), np.zeros((2, habits.law_width, habits.span // HOP))
        self._fit = fit = new_fit(bases, count, count, 2 * count * habits.envelope_width + habits.law_width)
        fit.modes["row"], fit.modes["leader"] = np.arange(count), 0
        fit.curves["order"][:, [REAL, IMAG]] = habits.envelope_width, _STRAYING_WIDTH
        fit.curves["basis"][:, PHASE] = 1

        line = (self._curves.slopes[1, 0] / POINT_SECONDS) ** 2
        self._law_prior = self._curves.roughness / habits.drift
        self._law_prior[:2] = 1e9, line / (math.tau * habits.offset) ** 2  # The angles hold the constant.
        envelope_prior = self._curves.roughness[: habits.envelope_width] / _WANDER
        envelope_prior[1] = line / _SLOPE**2
        self._envelope_prior = np.outer([1, _STRAYING], envelope_prior)

    def steady(self, carrier: float, phase: Floats, amplitudes: Complexes) -> Shape:
        """A tone of constant amplitudes, whose phase at each point is this far ahead of its carrier's."""
        envelopes = np.outer(amplitudes, np.eye(1, self.habits.envelope_width))
        law = self._curves.unmix @ phase
        angles, law[0] = self.multiples * law[0], 0
        return Shape(self._curves, self.multiples, carrier, law, envelopes, angles)

    def improve(self, shape: Shape, misses: Complexes, weights: Floats) -> None:
        """One Gauss-Newton step. `misses` is the latest points' residual, turned back by the phasors."""
        fit, span, width = self._fit, self.habits.span, self.habits.envelope_width
        # All that slow curves can tell of a hop's points is their weighted mean, which is cheaper to fit.
        stride = 1 if weights.shape[1] <= span // HOP else HOP
        basis = self._curves.basis[:, span - weights.shape[1] + stride // 2 : span : stride]
        length = basis.shape[1]
        targets, totals = np.empty((len(weights), length), complex), np.empty((len(weights), length))
        _condense(misses, weights, targets, totals)

        # Turned so that an envelope's real part is its amplitude, and its imaginary part its straying.
        turn = np.angle(shape.envelopes[:, 0])
        back = np.exp(-1j * turn)[:, None]
        shape.envelopes *= back
        envelopes = shape.envelopes @ basis[:width]
        targets = targets * back + envelopes
        powers = (envelopes.real**2 + envelopes.imag**2).sum(axis=1) / length + TINY

        # A law that can turn the tone as a whole fights the envelopes for it, which spoils the step.
        leverage = (powers * self.multiples**2)[:_LEADERS] @ totals[:_LEADERS]
        centres = basis @ leverage / (leverage.sum() + TINY)
        centred, before = basis - centres[:, None], shape.law
        fit.bases[0, :, :length], fit.bases[1, :, :length], fit.modes["stop"] = basis, centred, length
        steadier = min(max(self.habits.faint / ((powers @ totals).sum() + 1), 1), 100) ** 2
        fit.prior[0, PHASE], fit.coefficients[0, PHASE] = self._law_prior, before
        fit.prior[0, PHASE, 2:] *= steadier / shape.drift
        priors = self._envelope_prior / (shape.wander * powers)[:, None, None]

        for begin in range(0, len(powers), _LEADERS):
            rows, count = slice(begin, begin + _LEADERS), min(_LEADERS, len(powers) - begin)
            settled = shape.law if begin else 0.0
            fit.curves["order"][0, PHASE] = 0 if begin else len(before)
            fit.samples[:count, :length] = targets[rows] * phasors(
                self.multiples[rows], (before - settled) @ centred
            )
            fit.weight[:count, :length], fit.weight[count:] = totals[rows], 0
            fit.modes["multiple"][:count], fit.prior[:count, :PHASE, :width] = (
                self.multiples[rows],
                priors[rows],
            )
            values = fit.coefficients[:count, :PHASE, :width]
            values[:, REAL], values[:, IMAG] = shape.envelopes[rows].real, shape.envelopes[rows].imag
            values[:, IMAG, _STRAYING_WIDTH:] = 0
            refine(fit, count, length, 1, 0, 0.0)
            shape.envelopes[rows] = values[:, REAL] + 1j * values[:, IMAG]
            if not begin:
                shape.law = fit.coefficients[0, PHASE].copy()
        shape.angles += turn + self.multiples * ((before - shape.law) @ centres)
        shape.drift = _learned(
            shape.drift, shape.law[2:], fit.prior[0, PHASE, 2:], centred[2:] ** 2 @ leverage
        )
        precisions = totals @ basis[1:width].T ** 2
        shape.wander = _learned(shape.wander, shape.envelopes.real[:, 1:], priors[:, REAL, 1:], precisions)


def _learned(scale: float, values: Floats, priors: Floats, precisions: Floats) -> float:
    """MacKay's rule: under the right prior, coefficients cost as much as the data has a say in them."""
    cost, say = (priors * values * values).sum(), (precisions / (precisions + priors)).sum()
    return float(min(max(scale * ((_LIVELY * cost + 1) / (say + 1)) ** _PACE, _LIMITS[0]), _LIMITS[1]))


@kernel
def _condense(values: Complexes, weights: Floats, means: Complexes, totals: Floats) -> None:
    stride = values.shape[1] // means.shape[1]
    for row in range(len(values)):
        for group in range(means.shape[1]):
            mean, total = 0j, 0.0
            for i in range(group * stride, (group + 1) * stride):
                if weights[row, i] > 0:
                    mean += weights[row, i] * values[row, i]
                    total += weights[row, i]
            means[row, group], totals[row, group] = mean * (1 / total if total else 0.0), total
