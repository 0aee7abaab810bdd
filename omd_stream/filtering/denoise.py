"""Taking out steady broadband noise, by a gain for each cell of a short-time Fourier transform (STFT).

The gain is Ephraim and Malah's log-MMSE estimator, G = w exp(E1(w gamma) / 2) with w = xi / (1 + xi), where
gamma is a cell's power over the noise's, and xi the decision-directed estimate of its speech's. The noise is
tracked by the probability that speech is present, after Gerkmann and Hendriks.
"""

import math

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.windows import hann
from omd_stream.jit.kernels import kernel
from omd_stream.stream.ring import Ring

# A frame lasts about this many seconds. Less latency may shorten it to the second figure, and no further.
_USUAL_SECONDS, _LEAST_SECONDS = 0.032, 0.008
_OVERLAP, _LEAST_FRAME = 3, 12
_PIECE_VALUES = 2**16
_TINY = 1e-200
# A cell that holds speech typically has this much more of it than of noise: 15 dB.
_SPEECH_OVER_NOISE = 31.6
# The memories in seconds: of the noise, of a bin's smoothed power, and of the speech. A shorter one for the
# speech leaves more musical noise, and a longer one dulls the starts of words.
_NOISE_SECONDS, _SMOOTH_SECONDS, _SPEECH_SECONDS = 0.4, 0.04, 0.3
# Noise seldom dips to this share of its mean, smoothed, while speech does so within these seconds. So a bin
# that dips so far holds less noise than was thought, and one that never does holds noise alone.
_DIP, _STEADY_SECONDS = 0.15, 1.5
# A stream may start within a word, which then passes for noise. So the gains take hold over these seconds.
_START_SECONDS = 1.2
# Some noise is left, since it masks the musical noise: the least gain is -16 dB, and the least xi -25 dB.
_LEAST_GAIN, _LEAST_XI = 0.16, 0.003


def frame_lengths(fs: float) -> tuple[int, int]:
    """The shortest frame and the usual one, in samples. The latency is one less than the frame."""
    least, usual = (max(round(s * fs), _LEAST_FRAME) for s in (_LEAST_SECONDS, _USUAL_SECONDS))
    return least, usual


class Denoiser:
    def __init__(self, fs: float, channels: int, latency: int) -> None:
        """What the usual frame does not need of `latency` is only a delay."""
        longest = min(frame_lengths(fs)[1], latency + 1)
        self._hop = hop = scipy.fft.prev_fast_len(longest // _OVERLAP, real=True)
        self._taper = np.sqrt(hann(_OVERLAP * hop) * 2 / _OVERLAP)
        self._fs, self._channels, self.latency = fs, channels, latency
        self._piece = max(hop, _PIECE_VALUES // channels)
        self._ring = Ring(channels, len(self._taper) + hop, self._piece)
        self._restart()
        self.process(np.zeros((hop, channels)))  # Compiled now, and not in the middle of a stream.
        self._restart()

    def _restart(self) -> None:
        channels, frame = self._channels, len(self._taper)
        self._powers = np.full((channels, 5, frame // 2 + 1), _TINY)
        self._overlap = np.zeros((channels, frame - self._hop))
        # The first frames reach back before the stream's start, and that part of their output is not given.
        self._ready, self._waiting = np.zeros((channels, self.latency - frame + self._hop)), self.latency
        self._ring.received = 0

    def process(self, block: Floats) -> Floats:
        parts = [self._advance(block[at : at + self._piece]) for at in range(0, len(block), self._piece)]
        ready = np.concatenate([self._ready, *parts], axis=1)
        early = min(self._waiting, len(block))
        self._ready, self._waiting = ready[:, len(block) :], self._waiting - early
        return np.ascontiguousarray(ready[:, early : len(block)].T)

    def flush(self) -> Floats:
        out = self.process(np.full((self.latency, self._channels), np.nan))
        self._restart()
        return out

    def _advance(self, block: Floats) -> Floats:
        """The samples that this block completes, (channels, samples)."""
        ring, hop, frame = self._ring, self._hop, len(self._taper)
        count = (ring.received % hop + len(block)) // hop
        ring.append(block)
        if not count:
            return self._overlap[:, :0]
        frames = np.empty((self._channels, count, frame))
        _cut_frames(
            ring.samples, ring.fill - ring.received % hop - (count - 1) * hop - frame, self._taper, frames
        )
        spectra = scipy.fft.rfft(frames)
        _suppress(spectra, self._powers, ring.received // hop - count, hop / self._fs)
        waves = scipy.fft.irfft(spectra)
        out = np.empty((len(waves), count * hop))
        _overlap_add(waves, self._taper, self._overlap, out)
        return out


@kernel
def _cut_frames(samples: Floats, first: int, taper: Floats, frames: Floats) -> None:
    for channel in range(len(frames)):
        for frame in range(frames.shape[1]):
            source, target = (
                samples[channel, first + frame * len(taper) // _OVERLAP :],
                frames[channel, frame],
            )
            for i in range(len(taper)):
                target[i] = source[i] * taper[i]


@kernel
def _suppress(spectra: Complexes, powers: Floats, done: int, seconds: float) -> None:
    """Apply the gains to `spectra`, (channels, frames, bins). They lie `seconds` apart, after `done`."""
    for channel in range(len(spectra)):
        for frame in range(spectra.shape[1]):
            cells, own = spectra[channel, frame], powers[channel]
            _track_noise(cells, own[0], own[1], own[2], own[3], done + frame + 1, seconds)
            trust = min((done + frame + 1) * seconds / _START_SECONDS, 1.0) ** 4
            _apply_gains(cells, own[0], own[4], trust, min(seconds / _SPEECH_SECONDS, 0.5))


@kernel
def _track_noise(
    cells: Complexes, noise: Floats, smooth: Floats, least: Floats, total: Floats, count: int, seconds: float
) -> None:
    """Take in frame number `count`. `least` and `total` are of the smoothed power in the present stretch."""
    smooth_pace, stretch = min(seconds / _SMOOTH_SECONDS, 0.25), max(round(_STEADY_SECONDS / seconds), 32)
    pace = max(min(seconds / _NOISE_SECONDS, 0.1), min(10 / count, smooth_pace))
    share = _SPEECH_OVER_NOISE / (1 + _SPEECH_OVER_NOISE)
    for k in range(len(cells)):
        power = cells[k].real * cells[k].real + cells[k].imag * cells[k].imag + _TINY
        smooth[k] += smooth_pace * (power - smooth[k])
        absent = (1 + _SPEECH_OVER_NOISE) * _decay(share * power / noise[k])  # As odds.
        noise[k] = min(noise[k] + pace * absent / (1 + absent) * (power - noise[k]), smooth[k] * (1 / _DIP))
    for k in range(len(cells)):
        least[k], total[k] = min(least[k], smooth[k]), total[k] + smooth[k]
    for k in range(len(cells) if count <= 3 * _OVERLAP else 0):
        noise[k] = least[k] = smooth[k]
    for k in range(len(cells) if count % stretch == 0 else 0):
        if least[k] > _DIP * total[k] / stretch:
            noise[k] = max(noise[k], total[k] / stretch / 2)
        least[k], total[k] = smooth[k], 0.0


@kernel
def _apply_gains(cells: Complexes, noise: Floats, speech: Floats, trust: float, pace: float) -> None:
    """`speech` is the power that the last frame kept."""
    for k in range(len(cells)):
        power, level = cells[k].real * cells[k].real + cells[k].imag * cells[k].imag + _TINY, trust * noise[k]
        expected = speech[k] + pace * (max(power - level, 0.0) - speech[k]) + _LEAST_XI * level
        wiener = expected / (expected + level)
        v = min(wiener * power / level, 1e6) + _TINY
        # exp(E1(v)) is 1 + 0.5615 exp(-0.84 v) / v, to within 1 %.
        gain = min(wiener * math.sqrt(1 + 0.5615 * _decay(0.84 * v) / v), 1.0)
        speech[k], gain = gain * gain * power, max(gain, _LEAST_GAIN)
        cells[k] = complex(gain * cells[k].real, gain * cells[k].imag)


@kernel
def _decay(x: float) -> float:
    """Nearly exp(-x), as (1 - x / 64)^64, so that a loop over it vectorises."""
    return max(1 - x * (1 / 64), 0.1) ** 64


@kernel
def _overlap_add(waves: Floats, taper: Floats, overlap: Floats, out: Floats) -> None:
    kept = overlap.shape[1]
    hop = len(taper) - kept
    for channel in range(len(waves)):
        rest = overlap[channel]
        for frame in range(waves.shape[1]):
            wave, target = waves[channel, frame], out[channel, frame * hop :]
            for i in range(hop):
                target[i] = rest[i] + wave[i] * taper[i]
            for i in range(kept):
                rest[i] = wave[hop + i] * taper[hop + i] + (rest[hop + i] if hop + i < kept else 0.0)
