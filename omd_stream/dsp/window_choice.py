"""The length of window that suits a signal: the one whose STFT is sparsest, once clicks are taken out."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.dsp.windows import frames_of, hann, spectrogram

_SHORTEST = 256
# A steady signal would take any length, and its results would only come later.
_LONGEST, _LONGEST_SECONDS = 4096, 0.25
# Work is bounded by looking at a few stretches of the longest window's length times this, and few channels.
_STRETCHES, _STRETCH_WINDOWS, _CHANNELS = 4, 8, 4
# The shorter of two windows must be sparser by this share, so that noise leaves us with the finer bins.
_MARGIN = 0.01
# A click fills three frames of this length at most, so it hardly moves the median of nine.
_CLICK, _AROUND, _OVER_MEDIAN = 64, 9, 2.0


def choose_window(x: ArrayLike, fs: float) -> int:
    """The window, in samples, that suits a signal like `x`: long for steady modes, and short for quick ones.

    It is the power of two at which the spectrogram has the least sum of magnitudes, for equal energy. That
    runs from 256 up to 4096 or a quarter of a second, whichever is more, and is no longer than `x`. Clicks
    and samples that are not finite are ignored. A second or two of a sound is enough.

    Args:
        x: Shape (samples,) or (samples, channels). Of a long signal, a few stretches are looked at.
        fs: The sample rate in Hz.

    Example:
        >>> t = np.arange(32000) / 16000
        >>> omd.choose_window(np.sin(2 * np.pi * 440 * t), 16000)
        4096
        >>> omd.choose_window(np.sin(2 * np.pi * 2000 * t + 100 * np.sin(2 * np.pi * 4 * t)), 16000)
        512
    """
    samples = checks.real_array(x)
    if samples.ndim not in (1, 2):
        raise ValueError(f"expected a shape of (samples,) or (samples, channels), got {samples.shape}")
    longest = max(_LONGEST, min(_LONGEST_SECONDS * checks.sample_rate(fs), 2**16))
    windows = [2**power for power in range(17) if _SHORTEST <= 2**power <= min(longest, len(samples))]
    if not windows:
        return _SHORTEST
    stretches = _stretches(samples.reshape(len(samples), -1), _STRETCH_WINDOWS * windows[-1])
    costs = -_MARGIN * np.arange(len(windows))
    channels = _lively_channels(stretches)
    for channel in channels:
        rows = [_declicked(row) for row in channel]
        costs += np.log([sum(_magnitude(row, window) for row in rows) for window in windows]) / len(channels)
    return windows[costs.argmin()]


def _stretches(samples: Floats, length: int) -> Floats:
    """Shape (channels, stretches, samples)."""
    if len(samples) <= _STRETCHES * length:
        return samples.T[:, None]
    middles = (np.arange(_STRETCHES) + 0.5) / _STRETCHES * len(samples)
    return np.stack([samples[int(middle - length / 2) :][:length].T for middle in middles], axis=1)


def _lively_channels(stretches: Floats) -> list[Floats]:
    """Some that are not flat, spread over all. Each is centred and scaled, and its gaps are filled with 0."""
    finite = np.isfinite(stretches)
    lowest = stretches.min(axis=2, where=finite, initial=np.inf)
    lively = np.flatnonzero((stretches.max(axis=2, where=finite, initial=-np.inf) > lowest).any(axis=1))
    channels = []
    for index in lively[:: max(1, -(-len(lively) // _CHANNELS))]:
        known = finite[index]
        rows = np.where(known, stretches[index], 0)
        rows /= np.abs(rows).max()
        rows -= known * rows.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
        channels.append(rows / (np.abs(rows).max() or 1))
    return channels


def _declicked(x: Floats) -> Floats:
    """Each cell of a short STFT is limited by its median over time, which tones set and clicks do not."""
    hop = _CLICK // 2
    spectra = scipy.fft.rfft(frames_of(x, _CLICK, hop) * hann(_CLICK))
    size = np.abs(spectra) + 1e-30
    around = np.pad(size, ((_AROUND // 2, _AROUND // 2), (0, 0)), "reflect")
    usual = np.sort(np.lib.stride_tricks.sliding_window_view(around, _AROUND, axis=0))[..., _AROUND // 2]
    frames = scipy.fft.irfft(spectra * np.minimum(1, _OVER_MEDIAN * usual / size))
    return (frames[:-1, hop:] + frames[1:, :hop]).ravel()


def _magnitude(x: Floats, window: int) -> float:
    """The sum of sqrt(P + mean P) - sqrt(mean P). Weak cells count by power, which every window keeps."""
    powers, mean = spectrogram(frames_of(x, window, window // 4)), np.float32(x.var())
    return float((np.sqrt(powers + mean) - np.sqrt(mean)).sum(dtype=float)) + 1e-30
