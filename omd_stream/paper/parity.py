"""Even and odd parts about a record's centre, and the spectra, phase and frequency built on them."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.dsp.windows import hann
from omd_stream.projection.masks import analytic_gain, folded
from omd_stream.projection.prediction import extend

# A part or an amplitude this far under the whole is rounding, not signal.
_NOTHING = 1e-9
# The phase is not tested where the amplitude is under this share of its peak.
_FAINT = 0.1


def parity_parts(x: ArrayLike) -> tuple[Floats, Floats]:
    """The even and odd parts of `x` about its centre. They add up to it.

    Example:
        >>> omd.paper.parity_parts([1, 2, 7])
        (array([4., 2., 4.]), array([-3.,  0.,  3.]))
    """
    half = checks.record(x, 1) / 2
    return half + half[::-1], half - half[::-1]


def parity_spectra(x: ArrayLike, fs: float, oversampling: int = 8) -> tuple[Floats, Floats, Floats]:
    """Frequencies in Hz, and the real and imaginary spectra there: the transform is `real - 1j * imaginary`.

    There are `oversampling` frequencies to each step of the paper's grid.

    Example:
        >>> t = np.linspace(-1, 1, 201)
        >>> hertz, real, imaginary = omd.paper.parity_spectra(np.cos(2 * np.pi * 10 * t), 100)
        >>> round(hertz[real.argmax()]), np.allclose(imaginary, 0)
        (10, True)
    """
    samples = checks.record(x, 3)
    fs = checks.positive("the sample rate", fs)
    oversampling = checks.whole("oversampling", oversampling, 2, 1024)
    cycles = scipy.fft.rfftfreq(oversampling * (len(samples) - 1))
    spectrum = scipy.fft.rfft(samples, oversampling * (len(samples) - 1))
    spectrum *= np.exp(1j * np.pi * cycles * (len(samples) - 1)) / fs
    return cycles * fs, spectrum.real, -spectrum.imag


def intrinsic_frequency(x: ArrayLike, fs: float) -> Floats:
    """The paper's parity-based frequency in Hz at each sample: the rate of turn of `even + 1j * odd`.

    A purely even or odd record is paired with its companion series. Where the amplitude is 0, the
    neighbouring values are interpolated. The result depends on where the record's centre falls in the wave;
    a mode's `instantaneous_frequency` does not.

    Raises:
        ValueError: `x` is not at least 3 finite, real samples, or `fs` is not above 0.

    Example:
        >>> t = np.linspace(-1, 1, 201)
        >>> np.allclose(omd.paper.intrinsic_frequency(np.cos(2 * np.pi * 10 * t), 100), 10)
        True
    """
    return _turning(*_wave(x)) * checks.positive("the sample rate", fs) / (2 * np.pi)


def intrinsic_phase(x: ArrayLike) -> Floats:
    """The angle of `even + 1j * odd` in radians, continuous also where the amplitude passes through 0.

    Example:
        >>> phase = 2 * np.pi * 10 * np.linspace(-1, 1, 201)
        >>> np.allclose(omd.paper.intrinsic_phase(np.cos(phase) + np.sin(phase)), phase)
        True
    """
    wave, slope = _wave(x)
    turning = _turning(wave, slope)
    predicted = np.concatenate([[0], np.cumsum((turning[1:] + turning[:-1]) / 2)])
    defined = _defined(wave)
    offsets = np.unwrap((np.angle(wave) - predicted)[defined], period=np.pi)
    phase = predicted + np.interp(np.arange(len(wave)), defined, offsets)
    return phase - np.pi * np.round(phase[len(phase) // 2] / np.pi)


def phase_direction(x: ArrayLike) -> int:
    """The monotonic-phase test: 1 for a positive mode, -1 for a negative one, 0 if the phase turns back.

    Example:
        >>> phase = 2 * np.pi * 10 * np.linspace(-1, 1, 201)
        >>> omd.paper.phase_direction(np.cos(phase) - np.sin(phase))
        -1
    """
    wave, slope = _wave(x)
    amplitude = np.abs(wave)
    turning = _turning(wave, slope)[amplitude >= _FAINT * amplitude.max()]
    slack = 1e-3 * np.abs(turning).mean()
    return int(turning.min() >= -slack) - int(turning.max() <= slack)


def _wave(x: ArrayLike) -> tuple[Complexes, Complexes]:
    """`even + 1j * odd`, scaled to peak near 1, and its change per sample."""
    samples = checks.record(x, 3)
    even, odd = parity_parts(samples / (np.abs(samples).max() or 1))
    if np.abs(odd).max() < _NOTHING:
        return _analytic(even)
    if np.abs(even).max() < _NOTHING:
        wave, slope = _analytic(odd)
        return 1j * wave, 1j * slope
    return even + 1j * odd, _analytic(even)[1].real + 1j * _analytic(odd)[1].real


def _analytic(x: Floats) -> tuple[Complexes, Complexes]:
    """`x + 1j * companion`, and its change per sample."""
    n = len(x)
    spectrum, period = scipy.fft.rfft(folded(x)), n - 1
    on_grid = abs(x[0] - x[-1]) < _NOTHING and np.abs(spectrum[-2:]).max() < _NOTHING * n
    if not on_grid and n >= 8:  # The series would ring from the ends.
        period = scipy.fft.next_fast_len(n + 2 * min(n, 4096), real=True)
        correlation = scipy.fft.irfft(np.abs(scipy.fft.rfft(x * hann(n), 2 * n)) ** 2)
        spectrum = scipy.fft.rfft(extend(x, correlation, min(n // 8, 256), period, 6 if n < 2**14 else 1))
    spectrum *= analytic_gain(0, len(spectrum), period)
    change = spectrum * (2j * np.pi / period * np.arange(len(spectrum)))
    rows = np.arange(n) % period
    return scipy.fft.ifft(spectrum, period)[rows], scipy.fft.ifft(change, period)[rows]


def _defined(wave: Complexes) -> Ints:
    return np.flatnonzero(np.abs(wave) >= 1e-6 * np.abs(wave).max())


def _turning(wave: Complexes, slope: Complexes) -> Floats:
    if not wave.any():
        return np.zeros(len(wave))
    defined = _defined(wave)
    return np.interp(np.arange(len(wave)), defined, (slope[defined] / wave[defined]).imag)
