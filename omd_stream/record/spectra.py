"""What a record's spectrograms tell: the lengths of window that suit it, and the noise under its waves.

A sweep fills a whole spectrum, but leaves most of a spectrogram to the noise. So the floor is read from the
quiet cells of spectrograms at several lengths of window, and the lowest reading counts.
"""

import functools
import math

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.dsp.frequency import powers_of
from omd_stream.dsp.noise_floor import quantile_level
from omd_stream.dsp.windows import frames_of, spectrogram, unit_hann

_SHORTEST = 16
# Up to this many samples, every length is tried.
SHORT_BLOCK = 4096
# The floor is read in zones of about a third of an octave, with at least this many of the record's bins.
_LEAST_ZONE, _FIRST_BIN = 24, 2
_QUIET_SHARE = 0.3
# Whatever lies 40 dB under a record with a variance of 1 counts as noise.
LEAST_NOISE = 1e-4
# The lowest of several readings is too low by this factor.
_CAUTION = 1.15
# Brown noise falls with this power of frequency. Whatever falls faster is taken for signal.
_STEEPEST_SLOPE = 2.0


def _windows(count: int) -> list[int]:
    return [2**power for power in range(4, 17) if 2**power <= max(_SHORTEST, 0.7 * count)]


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


def level_of(baseband: Complexes) -> float:
    """The variance of the noise in a baseband, by the lower quartile of its spectrum, and on the low side."""
    return 0.72 * float(quantile_level(powers_of(scipy.fft.fft(baseband * unit_hann(len(baseband)))), 0.25))


class Floor:
    """For each frequency, the variance of a white noise that is as strong there."""

    def __init__(self, x: Floats) -> None:
        edges = _zones(len(x))
        longest = scipy.fft.prev_fast_len(len(x), real=True)
        windows = [1 << power for power in range(len(x).bit_length() - 3, 4, -2)]
        levels = np.min([_quiet_levels(x, window, edges) for window in (longest, *windows[:4])], axis=0)
        centres = edges[1:] + edges[:-1]
        for zone in reversed(range(min(2, len(levels) - 1))):
            levels[zone] = min(
                levels[zone], levels[zone + 1] * (centres[zone + 1] / centres[zone]) ** _STEEPEST_SLOPE
            )
        levels = np.pad(np.maximum(_CAUTION * levels, LEAST_NOISE), 1, "edge")
        # A median of three ignores a zone that a mode fills or has emptied. The greater level at each
        # edge keeps up with a filter's cliff.
        levels = np.pad(np.sort([levels[:-2], levels[1:-1], levels[2:]], axis=0)[1], 1, "edge")
        self._edges, self._levels = edges, np.maximum(levels[1:], levels[:-1])
        if len(edges) > 3:  # The first zone spans several octaves, so the slope of the next goes on.
            slope = math.log(levels[1] / levels[3]) / math.log(centres[2] / centres[0])
            lower = edges[1] / np.array([13, 8, 4, 2])
            rise = (lower[-1] / lower) ** min(max(slope, 0), _STEEPEST_SLOPE)
            self._edges, self._levels = (
                np.append(lower, edges[1:]),
                np.append(levels[1] * rise, self._levels[1:]),
            )

    def at(self, frequencies: Floats | float) -> Floats:
        return np.asarray(np.interp(np.abs(frequencies), self._edges, self._levels))

    def along(self, frequencies: Floats) -> float:
        return float(self.at(frequencies).mean())

    def misfit(self, residual: Floats) -> float:
        """The residual's energy, in units of the noise at each frequency."""
        spectrum = scipy.fft.dct(residual, norm="ortho", n=scipy.fft.next_fast_len(len(residual), real=True))
        return float(spectrum**2 @ (1 / self.at(np.arange(len(spectrum)) / (2 * len(spectrum)))))

    def in_bins(self, window: int) -> Floats:
        """In each bin of a shorter window, whose taper lets the neighbouring bins leak in."""
        levels = self.at(np.arange(-1, window // 2 + 1) / window)
        return np.maximum(levels[1:-1], 0.4 * np.maximum(levels[2:], levels[:-2]))


@functools.lru_cache(16)
def _zones(count: int) -> Floats:
    edges = [_FIRST_BIN]
    while (edge := edges[-1] + max(_LEAST_ZONE, edges[-1] // 4)) < count / 2 - _LEAST_ZONE / 2:
        edges.append(edge)
    return np.append(np.array(edges) / count, 0.5)


def _quiet_levels(x: Floats, window: int, edges: Floats) -> Floats:
    """Each zone's reading at one length of window; infinite where that has no bin."""
    frames = np.lib.stride_tricks.sliding_window_view(x.astype(np.float32), window)
    hop = window // 2 if len(x) < 2**14 else window
    powers = spectrogram(frames[::hop]).T.ravel()
    starts: Ints = np.ceil(edges * window).astype(int).clip(_FIRST_BIN) * len(frames[::hop])
    levels = np.full(len(edges) - 1, np.inf)
    for zone, (start, stop) in enumerate(zip(starts.tolist(), starts[1:].tolist(), strict=False)):
        if stop - start > 3:
            levels[zone] = quantile_level(powers[start:stop], _QUIET_SHARE)
    return levels
