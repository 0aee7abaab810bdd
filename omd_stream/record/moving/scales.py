"""Which lengths of window suit a signal."""

import functools

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.dsp.ridges import frames_of
from omd_stream.dsp.windows import hann

_SHORTEST = 16
# Up to this many samples, every length is tried.
SHORT_BLOCK = 4096


def _windows(count: int) -> list[int]:
    return [2**power for power in range(4, 17) if 2**power <= max(_SHORTEST, 0.7 * count)]


@functools.lru_cache(64)
def taper(window: int) -> NDArray[np.float32]:
    return (hann(window) * np.sqrt(8 / 3 / window)).astype(np.float32)


def spectrogram(frames: NDArray[np.float32], length: int | None = None) -> NDArray[np.float32]:
    """Powers, shape (frames, bins), in which a white noise has its variance."""
    return np.square(np.abs(scipy.fft.rfft(frames * taper(frames.shape[1]), length, overwrite_x=True)))


def sparsest_window(x: Floats) -> int:
    """The length at which the spectrogram's strong cells take fewest bits to tell."""
    level = np.float32(3 * x.var() + 1e-30)
    return min(
        _windows(len(x)),
        key=lambda window: np.log1p(
            spectrogram(frames_of(x, window, window // 2 if len(x) < 2**14 else window)) / level
        ).sum(),
    )


def windows_for(x: Floats) -> list[int]:
    windows = _windows(len(x))
    if len(x) <= SHORT_BLOCK:
        return windows[-6:]
    best = sparsest_window(x)
    return [window for window in windows if window in (best // 2, best, 2 * best)]
