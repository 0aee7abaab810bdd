"""Slow curves, and the ways between them and a record's samples.

A curve passes through evenly spaced knots, the first at its span's start and the last at its end. Samples
and cells lie at the middles of their equal shares of the span.
"""

import functools
import math

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats
from omd_stream.dsp.basis import basis_at
from omd_stream.jit.kernels import allocating_kernel, kernel, real_index

HIGHEST_ORDER = 128
_TABLE_STEPS = 4096
_STEPS_PER_ROW, _LEAST_STEPS = 6, 64


@functools.cache
def _table(steps: int) -> Floats:
    return basis_at(np.linspace(0, 1, steps + 1), min(HIGHEST_ORDER, steps // _STEPS_PER_ROW))


def knots_of(coefficients: Floats) -> Floats:
    steps = max(_LEAST_STEPS, 1 << (_STEPS_PER_ROW * len(coefficients) - 1).bit_length())
    return coefficients @ _table(steps)[: len(coefficients)]


def rows_at(positions: Floats, order: int) -> Floats:
    """The basis at positions from 0 to 1, shape (order, positions)."""
    rows = np.empty((order, len(positions)))
    _look_up(_table(_TABLE_STEPS), positions, rows)
    return rows


def middles(count: int) -> Floats:
    return np.arange(0.5, count) / count


@kernel
def _look_up(table: Floats, positions: Floats, rows: Floats) -> None:
    steps = table.shape[1] - 1
    for k in range(len(rows)):
        for t in range(len(positions)):
            place = positions[t] * steps
            below = min(max(int(place), 0), steps - 1)
            rows[k, t] = table[k, below] + (place - below) * (table[k, below + 1] - table[k, below])


def sampled(knots: Floats, count: int) -> Floats:
    """The curve at `count` samples, by a cubic through the four nearest knots."""
    return _cubic(knots, count, 0.0)


def between_cells(cells: Floats, count: int) -> Floats:
    """The same from the values at the middles of equal cells."""
    return _cubic(cells, count, 0.5)


@allocating_kernel
def _cubic(knots: Floats, count: int, inset: float) -> Floats:
    """The first and the last knot lie `inset` steps within the span."""
    values, steps, begin = np.empty(count), len(knots) - 1, 0
    pace = (steps + 2 * inset) / count
    for step in range(steps):
        end = count if step == steps - 1 else min(count, math.ceil((step + 1 + inset) / pace - 0.5))
        first = min(max(step - 1, 0), steps - 3)
        a, b, c, d = knots[first], knots[first + 1], knots[first + 2], knots[first + 3]
        slope, bend, twist = b - a, (c - 2 * b + a) / 2, (d - 3 * (c - b) - a) / 6
        part, offset = values[begin:end], (begin + 0.5) * pace - inset - first
        for t in range(end - begin):
            u = offset + real_index(t) * pace
            part[t] = a + u * (slope + (u - 1) * (bend + (u - 2) * twist))
        begin = end
    return values


def course_of_phase(knots: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    """Times and instantaneous frequencies: at the middle of each step between knots, and at both ends."""
    steps = len(knots) - 1
    times, turns = np.empty((2, steps + 2))
    times[0], times[1:-1], times[-1] = start, start + (stop - start) * middles(steps), stop
    turns[1:-1] = knots[1:] - knots[:-1]
    turns[0], turns[-1] = (3 * turns[1] - turns[2]) / 2, (3 * turns[-2] - turns[-3]) / 2
    return times, turns * (steps / (stop - start) / (2 * np.pi))


def line_through(x: Floats) -> Floats:
    """The two coefficients of the straight line that fits best."""
    return np.array([x.mean(), x @ (2 * middles(len(x)) - 1) * np.sqrt(3) / len(x)])


def spread_about_line(x: Floats) -> float:
    return float(np.std(x - sampled(knots_of(line_through(x)), len(x))))


def smooth_trend(x: Floats, cycles: float) -> Floats:
    """The straight line, and what else has up to about this many cycles in the record."""
    line = sampled(knots_of(line_through(x)), len(x))
    length = scipy.fft.next_fast_len(len(x), real=True)
    cosines = scipy.fft.dct(np.pad(x - line, (0, length - len(x)), "symmetric"))
    cosines /= 1 + (np.arange(length) / (2 * cycles)) ** 8
    return np.asarray(line + scipy.fft.idct(cosines)[: len(x)])
