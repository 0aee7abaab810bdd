"""Slow curves on the nested basis, and the ways between them and a record's samples.

A curve passes through evenly spaced knots, the first at its span's start and the last at its end. Samples
and cells lie at the middles of their equal shares of the span.
"""

import functools
import math

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.basis import basis_at
from omd_stream.jit.kernels import allocating_kernel, kernel, real_index

WIDEST = 128
_TABLE_STEPS = 4096
_STEPS_PER_ROW, _LEAST_STEPS = 6, 64


@functools.cache
def _table(steps: int) -> Floats:
    return basis_at(np.linspace(0, 1, steps + 1), min(WIDEST, steps // _STEPS_PER_ROW))


def knots_of(coefficients: Floats) -> Floats:
    steps = max(_LEAST_STEPS, 1 << (_STEPS_PER_ROW * len(coefficients) - 1).bit_length())
    return coefficients @ _table(steps)[: len(coefficients)]


def rows_at(positions: Floats, width: int) -> Floats:
    """The basis at positions from 0 to 1, shape (width, positions)."""
    rows = np.empty((width, len(positions)))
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


@allocating_kernel
def sampled(knots: Floats, count: int) -> Floats:
    """The curve at `count` samples, by a cubic through the four nearest knots."""
    values, steps, begin = np.empty(count), len(knots) - 1, 0
    pace = steps / count
    for step in range(steps):
        end = min(count, math.ceil((step + 1) / pace - 0.5))
        first = min(max(step - 1, 0), steps - 3)
        a, b, c, d = knots[first], knots[first + 1], knots[first + 2], knots[first + 3]
        slope, bend, twist = b - a, (c - 2 * b + a) / 2, (d - 3 * (c - b) - a) / 6
        part, offset = values[begin:end], (begin + 0.5) * pace - first
        for t in range(end - begin):
            u = offset + real_index(t) * pace
            part[t] = a + u * (slope + (u - 1) * (bend + (u - 2) * twist))
        begin = end
    return values


@allocating_kernel
def modulated(envelope: Floats, phase: Floats) -> Floats:
    wave = np.empty(len(phase))
    for t in range(len(phase)):
        wave[t] = envelope[t] * phasor(phase[t]).real
    return wave


@allocating_kernel
def phasors(phase: Floats) -> Complexes:
    turns = np.empty(len(phase), np.complex128)
    for t in range(len(phase)):
        turns[t] = phasor(phase[t])
    return turns


def demodulated(x: Floats, phase: Floats, cells: int) -> Complexes:
    """The mean of `x * exp(-1j * phase)` in each of some equal cells, with little aliasing and no droop."""
    means = _triangle_means(x, phase, cells)
    if cells < len(x):
        means[1:-1] += 0.1 * (2 * means[1:-1] - means[2:] - means[:-2])
    return means


@allocating_kernel
def _triangle_means(x: Floats, phase: Floats, cells: int) -> Complexes:
    real, imag = np.empty(len(x)), np.empty(len(x))
    for t in range(len(x)):
        turn = phasor(phase[t])
        real[t], imag[t] = x[t] * turn.real, -x[t] * turn.imag
    means, pace, begin = np.empty(cells, np.complex128), cells / len(x), 0
    for cell in range(cells):
        means[cell] = 0
    for cell in range(cells + 1):  # The samples from the last cell's middle to this one's.
        end = min(len(x), math.ceil((cell + 0.5) / pace - 0.5))
        reals, imags, offset = real[begin:end], imag[begin:end], (begin + 0.5) * pace - cell + 0.5
        whole_real = whole_imag = late_real = late_imag = 0.0
        for t in range(end - begin):
            share = offset + real_index(t) * pace
            whole_real += reals[t]
            whole_imag += imags[t]
            late_real += share * reals[t]
            late_imag += share * imags[t]
        means[max(cell - 1, 0)] += pace * complex(whole_real - late_real, whole_imag - late_imag)
        means[min(cell, cells - 1)] += pace * complex(late_real, late_imag)
        begin = end
    return means
