"""The inverse transform of a few adjacent bins, at some instants of the period."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Record, Records, aligned
from omd_stream.jit.kernels import kernel
from omd_stream.jit.lanes import LANES, load, padded, store, zeros

# For each sample of a period: the turn of the first bin, and a gain.
TURN = np.dtype([("cos", "f8"), ("sin", "f8"), ("gain", "f8")])

_WIDTH = 2 * LANES
# A narrow band moved down to 0 Hz changes slowly, so a polynomial through six samples gives a whole stretch.
_STRETCH = 64
_NODES = np.array([1, 9, 23, 40, 54, 62])
_BETWEEN = aligned(
    np.linalg.solve(np.vander(_NODES / _STRETCH).T, np.vander(np.arange(_STRETCH) / _STRETCH, len(_NODES)).T)
)
# That holds to 1e-5 at the band's edges while it spans at most one bin for this many samples of the period.
_SAMPLES_PER_BIN = 128


class Instants(NamedTuple):
    first: int
    step: int
    number: int


class Terms(NamedTuple):
    values: Complexes
    first_bin: int


def period_table(gain: Floats) -> Records:
    """What `inverse` needs for a period as long as `gain`."""
    table, angle = np.empty(len(gain), TURN), 2 * np.pi / len(gain) * np.arange(len(gain))
    table["cos"], table["sin"], table["gain"] = np.cos(angle), np.sin(angle), gain
    return table


def complex_rows(count: int) -> Floats:
    """Room for `inverse`'s result, or for its scratch, at up to `count` instants."""
    return aligned(np.zeros((2, padded(count) + _STRETCH)))


@kernel
def inverse(terms: Terms, table: Records, instants: Instants, scratch: Floats, out: Floats) -> None:
    """Fill in gain[t] * sum(values[k] * exp(2j*pi * (first_bin + k) * t / period)) at each instant t.

    `out` gets the real part in its first row, and the imaginary part in its second.
    """
    narrow = instants.step == 1 and (len(terms.values) + 4) * _SAMPLES_PER_BIN <= len(table)
    stretches = instants.number // _STRETCH if narrow else 0
    nodes, covered = stretches * len(_NODES), stretches * _STRETCH
    count = nodes + instants.number - covered
    for j in range(count):
        turn = _turn(table, _instant(instants, j, stretches))
        scratch[0, j], scratch[1, j] = turn.cos, turn.sin
    _horner(terms.values, scratch, count)
    for j in range(count):
        time = _instant(instants, j, stretches)
        turn, gain = _turn(table, terms.first_bin * time), _turn(table, time).gain
        real, imag = gain * scratch[0, j], gain * scratch[1, j]
        target, at = (scratch, j) if j < nodes else (out, covered + j - nodes)
        target[0, at], target[1, at] = real * turn.cos - imag * turn.sin, real * turn.sin + imag * turn.cos
    if stretches:
        _interpolate(scratch, stretches, table, terms.first_bin + len(terms.values) // 2, out)


@kernel
def _instant(instants: Instants, index: int, stretches: int) -> int:
    """The nodes of each stretch come first, then every instant that no stretch covers."""
    if index < stretches * len(_NODES):
        return instants.first + index // len(_NODES) * _STRETCH + _NODES[index % len(_NODES)]
    return instants.first + (index + stretches * (_STRETCH - len(_NODES))) * instants.step


@kernel
def _turn(table: Records, steps: int) -> Record:
    return table[steps if steps < len(table) else np.int64(np.uint64(steps) % np.uint64(len(table)))]


@kernel
def _horner(terms: Complexes, points: Floats, count: int) -> None:
    """Replace each point by the polynomial's value there."""
    for j in range(0, count, _WIDTH):
        cos, sin = load(points, 0, j, _WIDTH), load(points, 1, j, _WIDTH)
        real = imag = zeros(_WIDTH)
        for k in range(len(terms) - 1, -1, -1):
            term = terms[k]
            real, imag = term.real + real * cos - imag * sin, term.imag + real * sin + imag * cos
        store(points, 0, j, real)
        store(points, 1, j, imag)


@kernel
def _interpolate(values: Floats, stretches: int, table: Records, middle: int, out: Floats) -> None:
    """Fill in each stretch from the values at its nodes. The carrier is kept at the end of `values`."""
    carrier, steps = values.shape[1] - _STRETCH, 0
    for i in range(_STRETCH):
        values[0, carrier + i], values[1, carrier + i] = table[steps].cos, table[steps].sin
        steps += middle if steps + middle < len(table) else middle - len(table)
    for j in range(stretches * len(_NODES)):
        at = carrier + _NODES[j % len(_NODES)]
        real, imag, cos, sin = values[0, j], values[1, j], values[0, at], values[1, at]
        values[0, j], values[1, j] = real * cos + imag * sin, imag * cos - real * sin
    for stretch in range(stretches):
        for i in range(0, _STRETCH, _WIDTH):
            real_sum = imag_sum = zeros(_WIDTH)
            for node in range(len(_NODES)):
                weights = load(_BETWEEN, node, i, _WIDTH)
                real_sum += weights * values[0, stretch * len(_NODES) + node]
                imag_sum += weights * values[1, stretch * len(_NODES) + node]
            cosines, sines = load(values, 0, carrier + i, _WIDTH), load(values, 1, carrier + i, _WIDTH)
            store(out, 0, stretch * _STRETCH + i, real_sum * cosines - imag_sum * sines)
            store(out, 1, stretch * _STRETCH + i, real_sum * sines + imag_sum * cosines)
