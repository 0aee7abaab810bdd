"""Windows, and the short-time Fourier transform (STFT)."""

import functools

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats, Singles


def hann(length: int) -> Floats:
    """w[n] = sin^2(pi (n + 1/2) / N): symmetric, with a mean of 1/2 and a mean square of 3/8."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


@functools.lru_cache(64)
def unit_hann(length: int) -> Singles:
    """Hann's window with an energy of 1. Shared, so never change it."""
    return (hann(length) * np.sqrt(8 / 3 / length)).astype(np.float32)


def frames_of(x: Floats, window: int, hop: int) -> Singles:
    """Shape (frames, window). Frame m is centred on sample m * hop, with zeros beyond the ends."""
    padded = np.zeros(len(x) + window + hop // 2, np.float32)
    padded[window // 2 :][: len(x)] = x
    return np.lib.stride_tricks.sliding_window_view(padded, window)[::hop]


def spectrogram(frames: Singles, length: int | None = None) -> Singles:
    """P[m, k] = |DFT(w * frame m)[k]|^2, zero-padded to `length`. White noise reads its variance."""
    return np.square(np.abs(scipy.fft.rfft(frames * unit_hann(frames.shape[-1]), length, overwrite_x=True)))
