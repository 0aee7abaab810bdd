"""A band as a few complex samples (its baseband): by mixing and decimating, or by slicing an FFT."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.jit.kernels import allocating_kernel, real_index


@allocating_kernel
def phasors(phase: Floats) -> Complexes:
    """exp(j phase), several times as fast as NumPy's."""
    turns = np.empty(len(phase), np.complex128)
    for t in range(len(phase)):
        turns[t] = phasor(phase[t])
    return turns


@allocating_kernel
def modulate(envelope: Floats, phase: Floats) -> Floats:
    """x[n] = envelope[n] cos(phase[n])."""
    wave = np.empty(len(phase))
    for t in range(len(phase)):
        wave[t] = envelope[t] * phasor(phase[t]).real
    return wave


def demodulate(x: Floats, phase: Floats, cells: int) -> Complexes:
    """Mix and decimate: the mean of x exp(-j phase) about the middle of each of some equal cells.

    A cos(phase + p) gives A exp(j p) / 2. The means are triangular, as in a second-order CIC filter, which
    has double zeros where it would alias; three taps then undo its droop.
    """
    means = _triangle_means(x, phase, cells)
    if cells < len(x):
        means[1:-1] += 0.1 * (2 * means[1:-1] - means[2:] - means[:-2])
    return means


def sliced_baseband(bins: NDArray[Any], points: int) -> NDArray[Any]:
    """Slice an FFT: z[m] = sum over k of bins[k] exp(2j pi k m / points), along the last axis.

    Given bins f to g of the DFT of N samples, 2 z / N is that band's analytic signal, moved down by f bins,
    at `points` equal steps from the first sample on. That is exact if there are no more bins than points.
    """
    return scipy.fft.ifft(bins, points, norm="forward")


def lowpass_resampled(spectrum: NDArray[Any], length: int, points: int) -> NDArray[Any]:
    """The slice from 0 Hz: a real signal of `length` samples with this rfft, at fewer `points`."""
    return scipy.fft.irfft(spectrum[..., : points // 2 + 1] * (points / length), points)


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
