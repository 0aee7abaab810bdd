"""A band as a few complex samples (its baseband): by mixing and decimating, or by slicing an FFT."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.jit.kernels import allocating_kernel, kernel, real_index

# Harmonics are built from a table of this length, turned once for each stretch of samples.
_TABLE = 64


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


def harmonic_phasors(harmonics: Floats, phase: Floats) -> Complexes:
    """exp(j h phase), shape (harmonics, times)."""
    turns = np.empty((len(harmonics), len(phase)), complex)
    _harmonic_phasors(harmonics, phase, turns)
    return turns


def demodulate_harmonics(
    x: Floats, step: int, reach: int, frequencies: Floats, periods: Floats, harmonics: Floats
) -> Complexes:
    """Mix and decimate the end of a stream: z[h, p] = 2 sum over n of w[n] x[c + n] exp(-j h f[p] n).

    `x` is (channels, samples), and the result (harmonics, channels, points). The points' centres c lie `step`
    apart, the last one `reach` samples before the last sample. A cos(h f n + q) gives A exp(j (h f c + q)).
    Frequencies are in radians per sample. An offset is left out, and a NaN spoils its points.

    The window w is a quadratic B-spline of three `periods`, as in a third-order CIC filter. Its response,
    sinc^3, has a triple zero at each multiple of one cycle per period, so no harmonic leaks into another.
    """
    out = np.empty((len(harmonics), len(x), len(frequencies)), complex)
    first = x.shape[1] - 1 - 2 * reach - (len(frequencies) - 1) * step
    work = np.empty((3 + len(x), 2 * reach + 1 + _TABLE))
    _demodulate_harmonics(x[:, first:].copy(), step, frequencies, periods, harmonics, work, out)
    return out


def add_harmonics(
    amplitudes: Complexes, frequencies: Floats, harmonics: Floats, step: int, waves: Floats, start: int
) -> None:
    """The way back, by overlap-add: each point's harmonics fade in over a step, and out over the next.

    They are added to `waves`, (channels, samples), in which the first point lies at `start + step`.
    """
    work = np.empty((2 + len(waves), 2 * step + _TABLE))
    _add_harmonics(amplitudes.copy(), frequencies, harmonics, step, work, waves, start)


@kernel
def _harmonic_phasors(harmonics: Floats, phase: Floats, turns: Complexes) -> None:
    for row in range(len(turns)):
        harmonic = harmonics[row]
        for t in range(len(phase)):
            turns[row, t] = phasor(harmonic * phase[t])


@kernel
def _tabulate(frequency: float, cosines: Floats, sines: Floats) -> None:
    for i in range(_TABLE):
        value = phasor(frequency * real_index(i))
        cosines[i], sines[i] = value.real, value.imag


@kernel
def _demodulate_harmonics(
    x: Floats,
    step: int,
    frequencies: Floats,
    periods: Floats,
    harmonics: Floats,
    work: Floats,
    out: Complexes,
) -> None:
    cosines, sines, window = work[0], work[1], work[2]
    length = len(window) - _TABLE
    reach = length // 2
    for point in range(len(frequencies)):
        scale, area = 1 / periods[point], 0.0
        for i in range(length):
            distance = abs(real_index(i - reach)) * scale
            outer, inner = max(1.5 - distance, 0.0), max(0.5 - distance, 0.0)
            window[i] = outer * outer - 3 * inner * inner
            area += window[i]
        for channel in range(len(x)):
            source, weighted, mean = x[channel, point * step :], work[3 + channel], 0.0
            for i in range(length):
                mean += window[i] * source[i]
            mean /= area
            for i in range(length):
                weighted[i] = window[i] * (source[i] - mean)
            for i in range(length, len(weighted)):
                weighted[i] = 0.0
        for row in range(len(harmonics)):
            frequency = harmonics[row] * frequencies[point]
            _tabulate(frequency, cosines, sines)
            first, onward = phasor(frequency * reach) * (2 / area), phasor(-frequency * _TABLE)
            for channel in range(len(x)):
                turn, total = first, 0j
                for begin in range(0, length, _TABLE):
                    stretch, real, imag = work[3 + channel, begin:], 0.0, 0.0
                    for i in range(_TABLE):
                        real += stretch[i] * cosines[i]
                        imag -= stretch[i] * sines[i]
                    total += turn * complex(real, imag)
                    turn *= onward
                out[row, channel, point] = total


@kernel
def _add_harmonics(
    amplitudes: Complexes,
    frequencies: Floats,
    harmonics: Floats,
    step: int,
    work: Floats,
    waves: Floats,
    start: int,
) -> None:
    cosines, sines = work[0], work[1]
    for point in range(len(frequencies)):
        for channel in range(len(waves)):
            total = work[2 + channel]
            for i in range(len(total)):
                total[i] = 0.0
        for row in range(len(harmonics)):
            frequency = harmonics[row] * frequencies[point]
            _tabulate(frequency, cosines, sines)
            first, onward = phasor(-frequency * step), phasor(frequency * _TABLE)
            for channel in range(len(waves)):
                turn = amplitudes[row, channel, point] * first
                for begin in range(0, 2 * step if turn != 0 else 0, _TABLE):
                    stretch = work[2 + channel, begin:]
                    for i in range(_TABLE):
                        stretch[i] += turn.real * cosines[i] - turn.imag * sines[i]
                    turn *= onward
        for channel in range(len(waves)):
            target, total = waves[channel, start + point * step :], work[2 + channel]
            for i in range(2 * step):
                target[i] += total[i] * (1 - math.fabs(real_index(i - step)) / step)
