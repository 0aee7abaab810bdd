"""From samples to the complex amplitudes of a tone's multiples, and back.

Amplitudes are taken at points, one step apart. Each has the phase of its own point, whatever frequency it
was looked for at. Frequencies are in radians per sample.
"""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.jit.kernels import kernel, real_index

# Waves are built from a table of this length, turned once for each stretch of samples.
_TABLE = 64


class Recent(NamedTuple):
    """One channel's latest samples, in which a missing one is NaN, and where the points lie in them."""

    samples: Floats
    step: int
    reach: int  # The samples on each side of a point that `demodulate` may read.

    @property
    def newest(self) -> int:
        return len(self.samples) - 1 - self.reach


def demodulate(recent: Recent, frequencies: Floats, periods: Floats, multiples: Floats) -> Complexes:
    """The amplitudes at the latest points, shape (multiples, points); NaN where samples are missing.

    The window is three `periods` long, and has a triple zero at each multiple of one cycle per period.
    So the multiples of a hum do not leak into each other, even when its frequency is a little off.
    """
    out = np.empty((len(multiples), len(frequencies)), complex)
    first = recent.newest - (len(frequencies) - 1) * recent.step
    work = np.empty((4, 2 * recent.reach + 1 + _TABLE))
    _demodulate(
        recent.samples[first - recent.reach :], recent.step, frequencies, periods, multiples, work, out
    )
    return out


def modulate(amplitudes: Complexes, frequencies: Floats, multiples: Floats, step: int, wave: Floats) -> None:
    """Add each point's tones to `wave`, faded in and out over a step. The first point lies at `step`."""
    work = np.empty((3, 2 * step + _TABLE))
    _modulate(amplitudes.copy(), frequencies, multiples, step, work, wave)


@kernel
def _tabulate(frequency: float, cosines: Floats, sines: Floats) -> None:
    for i in range(_TABLE):
        value = phasor(frequency * real_index(i))
        cosines[i], sines[i] = value.real, value.imag


@kernel
def _demodulate(
    samples: Floats,
    step: int,
    frequencies: Floats,
    periods: Floats,
    multiples: Floats,
    work: Floats,
    out: Complexes,
) -> None:
    cosines, sines, window, weighted = work[0], work[1], work[2], work[3]
    length = len(window) - _TABLE
    reach = length // 2
    for i in range(length, len(weighted)):
        weighted[i] = 0.0
    for point in range(len(frequencies)):
        source, scale, area, mean = samples[point * step :], 1 / periods[point], 0.0, 0.0
        for i in range(length):  # A quadratic B-spline.
            distance = abs(real_index(i - reach)) * scale
            outer, inner = max(1.5 - distance, 0.0), max(0.5 - distance, 0.0)
            window[i] = outer * outer - 3 * inner * inner
            area += window[i]
            mean += window[i] * source[i]
        mean /= area
        for i in range(length):
            weighted[i] = window[i] * (source[i] - mean)
        for row in range(len(multiples)):
            frequency = multiples[row] * frequencies[point]
            _tabulate(frequency, cosines, sines)
            turn, onward, total = phasor(frequency * reach), phasor(-frequency * _TABLE), 0j
            for begin in range(0, length, _TABLE):
                stretch, real, imag = weighted[begin:], 0.0, 0.0
                for i in range(_TABLE):
                    real += stretch[i] * cosines[i]
                    imag -= stretch[i] * sines[i]
                total += turn * complex(real, imag)
                turn *= onward
            out[row, point] = total * (2 / area)


@kernel
def _modulate(
    amplitudes: Complexes, frequencies: Floats, multiples: Floats, step: int, work: Floats, wave: Floats
) -> None:
    cosines, sines, total = work[0], work[1], work[2]
    for point in range(len(frequencies)):
        for i in range(len(total)):
            total[i] = 0.0
        for row in range(len(multiples)):
            if amplitudes[row, point] != 0:
                frequency = multiples[row] * frequencies[point]
                _tabulate(frequency, cosines, sines)
                turn, onward = amplitudes[row, point] * phasor(-frequency * step), phasor(frequency * _TABLE)
                for begin in range(0, 2 * step, _TABLE):
                    stretch = total[begin:]
                    for i in range(_TABLE):
                        stretch[i] += turn.real * cosines[i] - turn.imag * sines[i]
                    turn *= onward
        target = wave[point * step :]
        for i in range(2 * step):
            target[i] += total[i] * (1 - math.fabs(real_index(i - step)) / step)
