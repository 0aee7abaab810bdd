"""Continuing a record past its ends, so that a band's projection meets no edge.

The continuation is the one that puts the least energy where the record's own spectrum has little: linear
prediction from that spectrum.
"""

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats
from omd_stream.dsp.frequency import powers_of
from omd_stream.jit.kernels import allocating_kernel
from omd_stream.projection.masks import smooth_step

# White noise at this level, added to the spectrum, keeps the predictor stable.
_RIDGE = 1e-9
# A predictor whose errors at the ends are this much over its own estimate does not know them.
_SURPRISE = 30.0


def extend(x: Floats, correlation: Floats, order: int, length: int, rounds: int) -> Floats:
    """One period of `length` samples: `x`, its future fading out, then its past fading in.

    `correlation` is the autocorrelation of `x` under a taper. A taper hides the ends, so each further round
    predicts again from the last round's result.
    """
    period = _continued(x, _safe_predictor(x, correlation[: order + 1]), length)
    for _ in range(rounds):
        spectrum = scipy.fft.rfft(period)
        correlation = scipy.fft.irfft(powers_of(spectrum), length)
        period = _continued(x, _safe_predictor(x, correlation[: order + 1]), length)
    return period


@allocating_kernel
def _safe_predictor(x: Floats, correlation: Floats) -> Floats:
    """A sharp predictor blows up a click or an onset that the taper hid, so it is blunted until it fits."""
    energy = 0.0
    for i in range(len(x)):
        energy += x[i] * x[i]
    ridge = _RIDGE
    while True:
        weights, expected = _predictor(correlation, ridge)
        if ridge > 1 or _error_at_ends(x, weights) <= _SURPRISE * expected * energy / len(x):
            return weights
        ridge *= _SURPRISE


@allocating_kernel
def _error_at_ends(x: Floats, weights: Floats) -> float:
    """The mean squared error of predicting the outermost samples from those further in."""
    order = len(weights)
    count = max(1, order // 2)
    newest_first, first, last = weights[::-1].copy(), 0.0, 0.0
    for step in range(count):
        before, after = x[len(x) - 1 - step - order :], x[step + 1 :]
        ahead = behind = 0.0
        for i in range(order):
            ahead += weights[i] * before[i]
            behind += newest_first[i] * after[i]
        first += (x[step] - behind) ** 2
        last += (before[order] - ahead) ** 2
    return max(first, last) / count


@allocating_kernel
def _predictor(correlation: Floats, ridge: float) -> tuple[Floats, float]:
    """Weights, oldest sample first, and their error as a share of the power, by Levinson's recursion."""
    order = len(correlation) - 1
    newest_first, oldest_first = np.zeros(order), np.zeros(order)  # So that every loop runs forward.
    error = correlation[0] * (1 + ridge)
    lags = correlation[1:]
    for m in range(order):
        mirror = oldest_first[order - m :]
        explained = 0.0
        for i in range(m):
            explained += mirror[i] * lags[i]
        reflection = (lags[m] - explained) / error
        if not abs(reflection) < 1:  # Silence, or rounding has the upper hand.
            break
        for i in range(m):
            a, b = newest_first[i], mirror[i]
            newest_first[i], mirror[i] = a - reflection * b, b - reflection * a
        newest_first[m] = oldest_first[order - m - 1] = reflection
        error *= 1 - reflection * reflection
    return oldest_first, error / correlation[0] if correlation[0] > 0 else 1.0


@allocating_kernel
def _continued(x: Floats, weights: Floats, length: int) -> Floats:
    n, order = len(x), len(weights)
    extra = (length - n) // 2
    future, past = np.empty(order + extra), np.empty(order + extra)
    for i in range(order):
        future[i], past[i] = x[n - order + i], x[order - 1 - i]
    period = np.zeros(length)
    for i in range(n):
        period[i] = x[i]
    for step in range(extra):
        later, earlier = future[step:], past[step:]
        ahead = behind = 0.0
        for i in range(order):
            ahead += weights[i] * later[i]
            behind += weights[i] * earlier[i]
        later[order], earlier[order] = ahead, behind
        fade = smooth_step(1 - (step + 0.5) / extra)
        period[n + step], period[length - 1 - step] = fade * ahead, fade * behind
    return period
