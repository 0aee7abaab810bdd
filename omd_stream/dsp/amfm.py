"""AM-FM least squares: several modes, each a slow envelope on a slow phase, fitted together with weights.

A mode is `carrier * (real + 1j * imag) * exp(1j * multiple * phase)`. The carrier is given, and holds what is
known of the mode: a shaft's angle, a first guess, or just 1. `real`, `imag` and `phase` are slow curves, each
on the first rows of a nested basis; a curve of order 0 is absent. With no phase the fit is a projection, and
one step solves it. Phases are refined by Gauss-Newton steps.

A fit's cost is its description length (MDL): the weighted energy of the residual, plus a penalty for each
coefficient. With weights of one over the noise's variance, the cheaper of two fits is the likelier.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.jit.bundles import refer
from omd_stream.jit.kernels import kernel

# A mode's curves.
REAL, IMAG, PHASE = range(3)
# Noise alone lowers the weighted energy by 1 for each coefficient, and by this once in forty times.
PENALTY = 5.0

# A mode's row of samples and its span there; the mode whose phase it follows, and the multiple of that phase.
MODE = np.dtype([("row", "i8"), ("start", "i8"), ("stop", "i8"), ("leader", "i8"), ("multiple", "f8")])
# A curve's basis, which starts with the span; its count of coefficients; and the limits between which
# `refine` chooses that count, unless `most` is 0. The other fields are `refine`'s own.
CURVE = np.dtype([(name, "i8") for name in ("basis", "order", "least", "most", "former", "tried", "place")])

_LEAST_DAMPING, _FIRST_DAMPING = 1e-10, 1e-3
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_COSINE = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(9, -1, -1))


class Fit(NamedTuple):
    """A problem, its solution and the room to work in. `new_fit` makes one, which can be used many times."""

    samples: Complexes  # (rows, length): each row is a baseband.
    weight: Floats  # (rows, length): one over the variance of a sample's real part; 0 leaves the sample out.
    carrier: Complexes  # (modes, length)
    bases: Floats  # (bases, order, length)
    modes: NDArray[Any]  # (modes,) of MODE
    curves: NDArray[Any]  # (modes, 3) of CURVE
    coefficients: Floats  # (modes, 3, order): the start, and then the result.
    prior: Floats  # (modes, 3, order): the cost of a coefficient's squared distance from `expected`.
    expected: Floats  # (modes, 3, order): keep it 0 for coefficients that may be left out.
    waves: Complexes  # (modes, length): the fitted modes, also where the weight is 0.
    residual: Complexes  # (rows, length)
    parts: int  # 2, or 1 if the samples are real, and only the waves' real parts are to match them.
    turned: Complexes
    former: Floats
    columns: Floats
    places: Ints
    normal: Floats


def new_fit(bases: Floats, modes: int, rows: int = 1, parameters: int = 0, real: bool = False) -> Fit:
    """Room for `modes` modes on a basis, or on a stack of them, with up to `parameters` coefficients in all.

    Each mode starts in row 0, over the whole length, on basis 0, with a carrier of 1, a real envelope of
    order 1, and a phase of its own of order 0. Weights start at 1. By default every coefficient has room.
    """
    bases = np.ascontiguousarray(bases[None] if bases.ndim == 2 else bases)
    _, order, length = bases.shape
    parameters = parameters or 3 * modes * order
    table, curves = np.zeros(modes, MODE), np.zeros((modes, 3), CURVE)
    table["stop"], table["leader"], table["multiple"] = length, np.arange(modes), 1
    curves["order"][:, REAL] = 1
    columns = parameters + modes * order + 4
    return Fit(
        samples=np.zeros((rows, length), complex),
        weight=np.ones((rows, length)),
        carrier=np.ones((modes, length), complex),
        bases=bases,
        modes=table,
        curves=curves,
        coefficients=np.zeros((modes, 3, order)),
        prior=np.zeros((modes, 3, order)),
        expected=np.zeros((modes, 3, order)),
        waves=np.zeros((modes, length), complex),
        residual=np.zeros((rows, length), complex),
        parts=1 if real else 2,
        turned=np.zeros((modes, length), complex),
        former=np.zeros((modes, 3, order)),
        columns=np.zeros((columns, 2 * length)),
        places=np.zeros(columns, np.int64),
        normal=np.zeros((parameters + 1, parameters + 1)),
    )


@kernel
def refine(problem: Fit, count: int, length: int, steps: int, reach: int, penalty: float) -> float:
    """Improve the first `count` modes on the first `length` samples, and return the cost, which never rises.

    It stops after `steps`, or once a step gains less than a tenth of `penalty`; with 0 steps it only fills in
    the waves and the residual. Each step may change each order by up to `reach`, within its limits.
    A phase moves only once its envelope is not zero, and must start within about a radian of the truth.
    """
    fit = refer(problem)
    curves, values, former = fit.curves, fit.coefficients, fit.former
    cost, damping, moved = math.inf, _LEAST_DAMPING, False
    while True:
        trial = _evaluate(fit, count, length, penalty)
        undo = moved and not trial <= cost
        if undo:
            damping, reach = max(_FIRST_DAMPING, 30 * damping), 0
            steps = 0 if trial - cost < 0.1 * penalty else steps
        elif steps == 0 or (moved and cost - trial < 0.1 * penalty):
            return trial
        else:
            cost = trial
        for mode in range(count):
            for part in range(3):
                curve = curves[mode, part]
                curve.order = curve.former = curve.former if undo else curve.order
                for k in range(curve.order):
                    values[mode, part, k] = former[mode, part, k] = (former if undo else values)[
                        mode, part, k
                    ]
        moved = not undo
        if moved:
            size = _normal_equations(fit, count, length, reach)
            _solve(fit, count, size, damping, reach, penalty)
            steps, damping = steps - 1, max(_LEAST_DAMPING, damping / 10)


@kernel
def phasor(angle: float) -> complex:
    """`exp(1j * angle)` by polynomials, so that a loop over it vectorises."""
    turns = angle * (0.5 / math.pi)
    turns -= np.floor(turns + 0.5)
    square, sine, cosine = turns * turns, 0.0, 0.0
    for k in range(len(_SINE)):
        sine, cosine = sine * square + _SINE[k], cosine * square + _COSINE[k]
    sine *= turns
    return complex(cosine * cosine - sine * sine, 2 * sine * cosine)


@kernel
def _evaluate(fit: Fit, count: int, length: int, penalty: float) -> float:
    cost = 0.0
    for row in range(len(fit.samples)):
        samples, residual = fit.samples[row], fit.residual[row]
        for t in range(length):
            residual[t] = samples[t]
    for index in range(count):
        mode = fit.modes[index]
        start, span = mode.start, mode.stop - mode.start
        for part in range(3):
            owner, curve = mode.leader if part == PHASE else index, fit.columns[part]
            shape = fit.curves[owner, part]
            for t in range(span):
                curve[t] = 0.0
            for k in range(shape.order):
                value, function = fit.coefficients[owner, part, k], fit.bases[shape.basis, k]
                surprise = value - fit.expected[owner, part, k]
                cost += (owner == index) * (penalty + fit.prior[owner, part, k] * surprise * surprise)
                for t in range(span):
                    curve[t] += value * function[t]
        wave = fit.waves[index]
        for t in range(length if span < length else 0):
            wave[t] = 0.0
        real, imag, phase, multiple = fit.columns[REAL], fit.columns[IMAG], fit.columns[PHASE], mode.multiple
        carrier, turned = fit.carrier[index, start:], fit.turned[index]
        wave, residual = fit.waves[index, start:], fit.residual[mode.row, start:]
        for t in range(span):
            turned[t] = carrier[t] * phasor(multiple * phase[t])
        for t in range(span):
            wave[t] = turned[t] * complex(real[t], imag[t])
            residual[t] -= wave[t]
    for row in range(len(fit.samples)):
        weight, residual, both = fit.weight[row], fit.residual[row], fit.parts - 1.0
        for t in range(length):
            miss = residual[t]
            cost += weight[t] * (miss.real * miss.real + both * miss.imag * miss.imag)
    return cost


@kernel
def _normal_equations(fit: Fit, count: int, length: int, reach: int) -> int:
    """Fill in the products of all derivatives, and last the residual's. Returns the count of derivatives."""
    curves, normal, columns, places = fit.curves, fit.normal, fit.columns, fit.places
    size, spare = 0, len(normal) - 1
    for index in range(count):
        for part in range(3):
            spare -= curves[index, part].order
    if spare < 0:
        raise ValueError("the fit has more coefficients than it has room for")
    # Envelopes come first: those of different rows do not meet, which spares most of the solving.
    for part in range(3):
        for index in range(count):
            curve = curves[index, part]
            more = max(0, min(reach, spare, curve.most - curve.order))
            curve.place, curve.tried = size, curve.order + more
            size, spare = size + curve.tried, spare - more
    for i in range(size + 1):
        for j in range(size + 1):
            normal[i, j] = 0.0

    for row in range(len(fit.samples)):
        root, target, used = columns[0], columns[1], 2
        weight, residual, second = fit.weight[row], fit.residual[row], target[length:]
        for t in range(length):
            root[t] = math.sqrt(weight[t])
            target[t], second[t] = root[t] * residual[t].real, root[t] * residual[t].imag
        places[1] = size
        for index in range(count):
            mode = fit.modes[index]
            start, span = mode.start, mode.stop - mode.start
            for part in range(3 if mode.row == row else 0):
                curve = curves[mode.leader if part == PHASE else index, part]
                change = fit.waves[index, start:] if part == PHASE else fit.turned[index]
                factor = 1.0 + 0j if part == REAL else 1j if part == IMAG else 1j * mode.multiple
                for k in range(curve.tried):
                    column, function, scale = columns[used], fit.bases[curve.basis, k], root[start:]
                    for t in range(2 * length if span < length else 0):
                        column[t] = 0.0
                    real, imag = column[start:], column[length + start :]
                    for t in range(span):
                        value, gain = factor * change[t], scale[t] * function[t]
                        real[t], imag[t] = gain * value.real, gain * value.imag
                    places[used] = curve.place + k
                    used += 1
        _add_products(columns, places, used, fit.parts * length, normal)
    return size


@kernel
def _add_products(columns: Floats, places: Ints, used: int, length: int, normal: Floats) -> None:
    for i in range(1, used):
        own = columns[i]
        for j in range(i, used, 4):  # Four at a time, which is three times as fast.
            a, b, c, d = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
            with_a = with_b = with_c = with_d = 0.0
            for t in range(length):
                with_a += own[t] * a[t]
                with_b += own[t] * b[t]
                with_c += own[t] * c[t]
                with_d += own[t] * d[t]
            products = (with_a, with_b, with_c, with_d)
            for other in range(j, min(j + 4, used)):
                normal[places[i], places[other]] += products[other - j]
                if other != i:
                    normal[places[other], places[i]] += products[other - j]


@kernel
def _solve(fit: Fit, count: int, size: int, damping: float, reach: int, penalty: float) -> None:
    """Take the step, with the orders at which the linearised problem costs least."""
    normal, values = fit.normal, fit.coefficients
    for stage in range(5):
        for part in range(3):
            for index in range(count):
                curve = fit.curves[index, part]
                order, place = curve.order, curve.place
                for k in range(curve.tried if stage == 0 else order):
                    at, value = place + k, values[index, part, k] if k < order else 0.0
                    if stage == 0:
                        stiffness = normal[at, at] * (1 + damping) + fit.prior[index, part, k]
                        normal[at, at] = stiffness if stiffness > 0 else 1e100
                        normal[at, size] -= fit.prior[index, part, k] * (value - fit.expected[index, part, k])
                    elif stage == 1:
                        _pivot(normal, size, at)
                    elif stage == 2:  # From changes to values, so that leaving one out makes it 0.
                        normal[at, size] += value
                    elif stage == 4:
                        values[index, part, k] = normal[at, size]
                    normal[size, at] = normal[at, size]
                if stage == 3 and curve.most > 0:
                    lowest = min(order, max(curve.least, order - reach))
                    curve.order = _best_order(normal, size, place, order, lowest, curve.tried, penalty)


@kernel
def _best_order(
    normal: Floats, size: int, place: int, order: int, lowest: int, highest: int, penalty: float
) -> int:
    best, least, cost = order, 0.0, 0.0
    for leg in range(3):
        goal = highest if leg == 0 else lowest if leg == 1 else best
        while order != goal:
            step = 1 if goal > order else -1
            cost += step * penalty + _pivot(normal, size, place + min(order, order + step))
            order += step
            if leg < 2 and cost < least:
                best, least = order, cost
    return best


@kernel
def _pivot(normal: Floats, size: int, k: int) -> float:
    """The sweep operator: take unknown `k` into the solution, or out again. Returns the energy's change."""
    own, inverse = normal[k], 1 / normal[k, k]
    change = -own[size] * own[size] * inverse
    for i in range(size + 1):
        other, share = normal[i], own[i] * inverse
        if i != k and share != 0:
            for j in range(size + 1):
                other[j] -= share * own[j]
    for i in range(size + 1):
        own[i] = normal[i, k] = own[i] * abs(inverse)
    own[k] = -inverse
    return change
