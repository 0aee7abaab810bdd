"""Running a long response over a stream, at a cost that suits the length of each block."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.jit.kernels import kernel

# Transforms are fastest in groups of this many, which the FFT vectorises.
_BATCH = 8
_CACHED = 2**17
# One sample of a transform there and back costs about as much as this many taps applied directly.
_TRANSFORM_COST = 50
_CALL_COST = 100_000


class Taps:
    """Overlap-save, or the plain sum where that is cheaper."""

    def __init__(self, taps: Floats) -> None:
        self._reversed = taps[::-1].copy()
        self._overlap = len(taps) - 1
        # Long enough that little is spent on the overlap, yet if possible short enough for the cache.
        self._segment = _transform_size(max(2 * len(taps), min(max(5 * len(taps), 4096), _CACHED)))
        self.step = self._segment - self._overlap
        self._spectra: dict[int, Complexes] = {}
        self._waves: Floats = np.empty((0, 0))
        self._bins: Complexes = np.empty((0, 0), np.complex128)

    def apply(self, samples: Floats, out: Floats) -> None:
        """Fill `out` from one channel's `samples`, which begin one response, less a sample, before it."""
        if done := len(out) // self.step * self.step:
            self._apply_to_segments(samples, out[:done].reshape(-1, self.step))
            samples, out = samples[done:], out[done:]
        if len(out) * len(self._reversed) < _CALL_COST + _TRANSFORM_COST * len(samples):
            _correlate(samples, self._reversed, out)
        else:
            size = _transform_size(len(samples))
            spectrum = scipy.fft.rfft(samples, size)
            spectrum *= self._spectrum(size)
            out[:] = scipy.fft.irfft(spectrum, size, overwrite_x=True)[self._overlap : len(samples)]

    def _apply_to_segments(self, samples: Floats, out: Floats) -> None:
        count, size = len(out), self._segment
        # Fresh arrays of this size cost as much in page faults as the transforms do.
        if len(self._waves) < count:
            self._waves = np.empty((count, size))
            self._bins = np.empty((count, size // 2 + 1), np.complex128)
        bins = np.fft.rfft(sliding_window_view(samples, size)[:: self.step], out=self._bins[:count])
        bins *= self._spectrum(size)
        out[:] = np.fft.irfft(bins, size, out=self._waves[:count])[:, self._overlap :]

    def _spectrum(self, size: int) -> Complexes:
        if size not in self._spectra:
            self._spectra[size] = scipy.fft.rfft(self._reversed[::-1], size)
        return self._spectra[size]


def _transform_size(least: int) -> int:
    """Four sizes to the octave, so that few spectra are kept."""
    unit = 2 ** max(0, least.bit_length() - 3)
    return -(-least // unit) * unit


@kernel
def _correlate(samples: Floats, taps: Floats, out: Floats) -> None:
    for index in range(len(out)):
        stretch, total = samples[index:], 0.0
        for i in range(len(taps)):
            total += stretch[i] * taps[i]
        out[index] = total


class Convolution:
    """What a response makes of each channel.

    Short blocks meet only the head of the response. The long tail acts on older samples alone, so its part
    is worked out ahead, for a head's length of output at a time.
    """

    def __init__(self, taps: Floats, channels: int) -> None:
        self._length = len(taps)
        self._whole = Taps(taps)
        self.piece = self._whole.step * (_BATCH if self._whole.step < _CACHED else 1)
        self._split = split = round(math.sqrt(2 * _TRANSFORM_COST * len(taps)))
        self._parts = (Taps(taps[:split]), Taps(taps[split:])) if len(taps) > 4 * split else None
        self._ahead = np.empty((channels, 0))
        _correlate(taps, taps, np.empty(0))  # Compiled now, and not in the middle of a stream.

    def restart(self) -> None:
        self._ahead = self._ahead[:, :0]

    def apply(self, samples: Floats, end: int, out: Floats) -> None:
        """Fill `out`, (channels, count), for the newest samples, which end before samples[:, end]."""
        count, split = out.shape[1], self._split
        oldest = end - count - self._length + 1
        if self._parts is None or 2 * count > split:
            self.restart()
            for channel in range(len(out)):
                self._whole.apply(samples[channel, oldest:end], out[channel])
            return
        head, tail = self._parts
        if self._ahead.shape[1] < count:
            self._ahead = np.empty((len(out), split))
            for channel in range(len(out)):
                tail.apply(samples[channel, oldest : end - count], self._ahead[channel])
        for channel in range(len(out)):
            head.apply(samples[channel, end - count - split + 1 : end], out[channel])
        out += self._ahead[:, :count]
        self._ahead = self._ahead[:, count:]
