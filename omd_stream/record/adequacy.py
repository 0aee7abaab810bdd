"""Adequacy tests: whether bands have told a record well, or its modes must be tracked. They cost little."""

import math
from functools import cached_property
from itertools import compress

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.frequency import powers_of
from omd_stream.dsp.windows import spectrogram
from omd_stream.projection.band_spectrum import Piece
from omd_stream.record.bands import found_bands
from omd_stream.record.bandwidths import Bandwidths
from omd_stream.record.parts import Part
from omd_stream.record.spectra import sparsest_window
from omd_stream.record.survey import Survey

# What has less than this share of the record's energy is not worth a second look.
_SLIGHT = 1e-4
# Modes with fewer bins than this between them, or below them, blur each other.
_CLOSE = 8
# A band beats if this share of its bandwidth is of the wrong kind, and amounts to this many bins.
_IMPURE, _LEAST_BEAT = 0.01, 0.03
# A band is wide from this many bins or this share of its frequency on, and noisy from this share of noise.
_WIDE_BINS, _WIDE_SHARE, _NOISY = 300, 0.5, 1e-4
# A band's lines are a periodic modulation if this share of its bins holds nearly all of its energy.
_SPARSE = 0.02
_CROWD = 48
# A record is stationary if the spectra of its eighths are this alike. Those of white noise reach 0.81.
_ALIKE = 0.75
# A record that is sparsest at a window this short is a row of blows.
_BLOW = 128
_LEAST_TRACKED, LONGEST_SHORT = 64, 8192
# A residual with this share of the bands' energy may hide more modes.
_MUCH = 0.1
# The square of the highest of n samples of noise is about 2 ln n variances. A transient's is this much more.
_OVER_PEAK = 8.0


class Banded:
    """A record that is cut into bands at the valleys of its spectrum, and the tests of that."""

    def __init__(self, x: Floats) -> None:
        self.survey = Survey(x)
        self.split, self._spreads = found_bands(x, self.survey)
        self._count, self._left = len(x), float(self.split.residual @ self.split.residual)
        self._energy = sum(part.energy for part in self.split.parts)
        self._slight = _SLIGHT * (self._left + self._energy)

    def may_hold_transients(self) -> bool:
        """A click or a step either makes the bands fail, or leaves a peak in their residual."""
        if not (self.is_steady_crowd or self.is_adequate):
            return True
        peak = float(np.abs(self.split.residual).max())
        by_noise = (2 * math.log(self._count) + _OVER_PEAK) * self._left / self._count
        return self._left > self._slight and peak**2 > by_noise

    @cached_property
    def is_steady_crowd(self) -> bool:
        """Whether the record is many lasting lines, as a machine's is. Bands tell those best."""
        if len(self.split.parts) < _CROWD:
            return False
        # A few bursts beside one wave make a comb too, and in a short record it costs little to track them.
        if (
            self._count <= LONGEST_SHORT
            and max(part.energy for part in self.split.parts) > 0.9 * self._energy
        ):
            return False
        oscillation = self.survey.oscillation
        window = sparsest_window(oscillation)
        if window <= _BLOW:
            return _is_stationary(oscillation)
        if window < min(self._count / 16, 2**14):
            return False
        return 3 * self._left < self._energy or _is_stationary(oscillation)

    @cached_property
    def is_adequate(self) -> bool:
        if self._count < _LEAST_TRACKED:
            return True
        if self.survey.trend_swings():
            return False
        if sum(part.energy for part in compress(self.split.parts, self.mixed)) > self._slight:
            return False
        # In a short record, several sweeps can fill their part of the spectrum and pass for its floor.
        if self._count <= LONGEST_SHORT and self._left > _MUCH * self._energy and self.survey.has_hump():
            return False
        return self._left <= self._slight or not _has_events(self.split.residual, self._slight)

    @cached_property
    def mixed(self) -> list[bool]:
        """For each band, whether it fails the test of being one plain mode."""
        parts, noises = self.split.parts, self.survey.untapered_noise() / self._count
        bins = [0.0, *(part.frequency * self._count for part in parts), math.inf]
        return [
            min(bins[index + 1] - bins[index], bins[index + 2] - bins[index + 1]) < _CLOSE
            or _is_mixed(part, spread, noise)
            for index, (part, spread, noise) in enumerate(zip(parts, self._spreads, noises, strict=True))
        ]


def _is_stationary(x: Floats) -> bool:
    powers = spectrogram((x[: len(x) // 8 * 8] / x.std()).astype(np.float32).reshape(8, -1))
    return bool((np.sqrt(powers).mean(axis=0) ** 2).sum() > _ALIKE * powers.mean(axis=0).sum())


def _is_mixed(part: Part, spread: Bandwidths, variance: float) -> bool:
    """Whether a band holds waves that beat, or a sweep with the noise of all the bins that it passes."""
    piece = part.shape
    assert isinstance(piece, Piece)
    width = max(part.band[1] - part.band[0], 0.6 * len(piece.bins) / piece.period)  # Its edges are soft.
    bins, noise = width * piece.length, 4 * width * variance
    step = 2 * math.pi / spread.points  # A wave one bin from the centre turns this far from point to point.
    by_noise = noise * (bins * step) ** 2 / 24 * (1.5 + 8 / math.sqrt(bins))
    if spread.beats(by_noise + spread.power * (_LEAST_BEAT * step) ** 2, _IMPURE):
        return True
    if noise < _NOISY * spread.power or bins < min(
        _WIDE_BINS, max(16, _WIDE_SHARE * part.frequency * piece.length)
    ):
        return False
    powers = powers_of(piece.bins)
    quiet = int((1 - _SPARSE) * len(powers))
    return bool(np.partition(powers, quiet)[:quiet].sum() > 0.3 * powers.sum())


def _has_events(residual: Floats, slight: float) -> bool:
    """Whether a spectrogram shows something that comes and goes, as a burst or a passing sweep does."""
    n = len(residual)
    samples, middle = residual.astype(np.float32), 1 << n.bit_length() // 2 + (n > 512)
    for window in [middle] if n < 2**14 else [min(256, middle), min(4096, 8 * middle)]:
        hop = window // 2 if n < 2**20 else window
        if window < 16 or n < 6 * window:
            continue
        powers = spectrogram(np.lib.stride_tricks.sliding_window_view(samples, window)[::hop])[:, 1:-1]
        some = powers[:: 1 + len(powers) // 256]
        usual = np.partition(some, len(some) // 2, axis=0)[len(some) // 2] / math.log(2)
        usual = np.maximum(usual[1:-1], (usual[:-2] + usual[2:]) / 2)
        limit = (math.log(powers.size) + 6) * (1 + 8 / len(some)) * usual
        peaks = powers[:, 1:-1]
        if (peaks.max(axis=0) > limit).any() and peaks[peaks > limit].sum() > slight:
            return True
    return False
