"""First guesses at a tone: ridges of the spectrum, and the linear chirp that its harmonics agree on best.

A chirp's score is a harmonic sum of the weighted energy that it explains. For each row that is about 1 for
noise, and half the count of points for a pure tone. Harmonic h counts 1 / h, so that the many faint lines of
another machine do not outvote a hum's own fundamental.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.combs import comb_teeth
from omd_stream.dsp.demodulation import harmonic_phasors
from omd_stream.dsp.ridges import chirps, dechirp, viterbi_step
from omd_stream.dsp.windows import hann
from omd_stream.filtering.tones.model import LOW_HARMONICS
from omd_stream.filtering.tones.weights import TINY, power, weigh

# A peak's height is the logarithm of its power over that of so many bins around it. It is capped, so that
# lasting counts for more than being loud.
_AROUND, _HIGHEST = 21, 6.0
# What lies this far under the strongest bin is leakage or rounding.
_DEPTH = 1e-7
# Each stretch adds its heights, less this, to what the scores keep.
_HEIGHT_OF_NOISE, _KEPT = 1.0, 0.9
# A ridge is offered from this score on.
_LEAST = 7.0


class Chirp(NamedTuple):
    offset: float  # From the carrier at the newest point, in cycles per point.
    rate: float  # In cycles per point squared.

    def phase(self, times: Floats) -> Floats:
        """At times in points, of which the newest is 0."""
        return math.tau * (self.offset + self.rate * times / 2) * times


class MatchedFilter:
    """Basebands that were turned back by a carrier or a phase, weighted so that a row's noise sums to 1."""

    def __init__(self, baseband: Complexes, channels: int) -> None:
        weights, self.channels = weigh(baseband, baseband, channels), channels
        self._norms = np.sqrt(weights.sum(axis=1)) + TINY
        self._terms = np.where(weights > 0, baseband, 0) * (weights / self._norms[:, None])
        self.leaders = self._terms[: LOW_HARMONICS * channels]
        self.leaders = self.leaders / np.sqrt(1 + np.arange(len(self.leaders)) // channels)[:, None]

    def score(self) -> float:
        """Of the carrier or the phase itself."""
        return float(power(self.leaders.sum(axis=1)).sum())

    def amplitudes(self, harmonics: Floats, chirp: Chirp) -> Complexes:
        times = np.arange(1.0 - self._terms.shape[1], 1)
        return (self._terms * harmonic_phasors(harmonics, -chirp.phase(times))).sum(axis=1) / self._norms


class ChirpGrid:
    """Chirps through up to `count` points, which end within `reach` cycles per point of the carrier."""

    def __init__(self, harmonics: int, count: int, reach: float, rates: Floats) -> None:
        self._harmonics, self._rates = np.arange(1.0, min(harmonics, LOW_HARMONICS) + 1), rates
        self._size = scipy.fft.next_fast_len(4 * count)
        finest = self._size * self._harmonics[-1]
        most = math.ceil(reach * finest)
        self.offsets = np.arange(-most, most + 1) / finest
        self._undoing = chirps(np.arange(1.0 - count, 1), np.outer(rates, self._harmonics))[:, :, None]

    def scores(self, matched: MatchedFilter) -> Floats:
        """Shape (rates, offsets)."""
        rows = matched.leaders.reshape(len(self._harmonics), matched.channels, -1)
        spectra = dechirp(rows, self._undoing[..., -rows.shape[-1] :], self._size)
        return comb_teeth(power(spectra).sum(axis=2), self.offsets * self._size, self._harmonics).sum(axis=1)

    def best(self, scores: Floats) -> Chirp:
        rate, offset = divmod(int(scores.argmax()), len(self.offsets))
        return Chirp(self.offsets[offset], self._rates[rate])


class RidgeDetector:
    """Peaks of the spectrum that stay, or move only slowly. Frequencies are in radians per sample."""

    def __init__(self, length: int, apart: float) -> None:
        """It is given stretches of `length` samples, and parts ridges that lie `apart`."""
        self._taper = hann(length)
        self._size = scipy.fft.next_fast_len(length, real=True)
        self._scores = np.zeros(self._size // 2 + 1)
        self._apart = round(apart / math.tau * self._size)

    def offer(self, stretch: Floats, taken: Iterable[float]) -> float | None:
        """Take in the next stretch, and give the best ridge's frequency, other than those that are taken."""
        if np.isnan(stretch).any():
            return None
        powers = power(scipy.fft.rfft((stretch - stretch.mean()) * self._taper, self._size))
        levels = np.log(powers + _DEPTH * powers.max() + TINY)
        heights = (levels - ndimage.uniform_filter1d(levels, _AROUND)).clip(-1, _HIGHEST)
        self._scores = viterbi_step(self._scores, heights - _HEIGHT_OF_NOISE, _KEPT)
        free = np.where(ndimage.maximum_filter1d(levels, 3) == levels, self._scores, 0)
        for frequency in (0, math.pi, *taken):
            free[self._near(round(frequency / math.tau * self._size))] = 0
        best = int(free.argmax())
        return math.tau * best / self._size if free[best] >= _LEAST else None

    def _near(self, index: int) -> slice:
        return slice(max(0, index - self._apart), index + self._apart + 1)
