"""Whether bands have told a record well, or its modes must be followed. These tests cost little."""

import math
from collections.abc import Sequence

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.frequency import powers_of
from omd_stream.projection.band_spectrum import Piece
from omd_stream.record.moving.scales import sparsest_window, spectrogram
from omd_stream.record.parts import Part, Split
from omd_stream.record.survey import Survey
from omd_stream.record.wavering import Wavering

# What has less than this share of the record's energy is not worth a second look.
_SLIGHT = 1e-4
# Modes with fewer bins than this between them, or below them, blur each other.
_CLOSE = 8
# A band beats if this share of its wavering is of the wrong kind, and amounts to this many bins.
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


def is_steady_crowd(survey: Survey, split: Split) -> bool:
    """Whether the record is many lasting lines, as a machine's does. Bands tell those best."""
    if len(split.parts) < _CROWD:
        return False
    n, window = len(split.residual), sparsest_window(survey.oscillation)
    if window <= _BLOW:
        return _is_stationary(survey.oscillation)
    if window < min(n / 16, 2**14):
        return False
    mostly_lines = 3 * n * split.residual.var() < sum(part.energy for part in split.parts)
    return bool(mostly_lines) or _is_stationary(survey.oscillation)


def _is_stationary(x: Floats) -> bool:
    powers = spectrogram((x[: len(x) // 8 * 8] / x.std()).astype(np.float32).reshape(8, -1))
    return bool((np.sqrt(powers).mean(axis=0) ** 2).sum() > _ALIKE * powers.mean(axis=0).sum())


def bands_suffice(survey: Survey, split: Split, waverings: Sequence[Wavering]) -> bool:
    n, left = len(split.residual), float(split.residual @ split.residual)
    slight = _SLIGHT * (left + sum(part.energy for part in split.parts))
    if survey.trend_swings():
        return False
    doubted = doubtful(survey, split.parts, waverings, n)
    return not (
        sum(part.energy for part, doubt in zip(split.parts, doubted, strict=True) if doubt) > slight
        or (left > slight and _has_events(split.residual, slight))
    )


def doubtful(survey: Survey, parts: Sequence[Part], waverings: Sequence[Wavering], count: int) -> list[bool]:
    """For each band of a record of `count` samples, whether it fails the test of being one plain mode."""
    bins = [0.0, *(part.frequency * count for part in parts), math.inf]
    return [
        min(bins[index + 1] - bins[index], bins[index + 2] - bins[index + 1]) < _CLOSE
        or _is_mixed(part, how, noise / count)
        for index, (part, how, noise) in enumerate(
            zip(parts, waverings, survey.untapered_noise(), strict=True)
        )
    ]


def _is_mixed(part: Part, how: Wavering, variance: float) -> bool:
    """Whether a band holds waves that beat, or a sweep with the noise of all the bins that it passes."""
    piece = part.shape
    assert isinstance(piece, Piece)
    width = max(part.band[1] - part.band[0], 0.6 * len(piece.bins) / piece.period)  # Its edges are soft.
    bins, noise = width * piece.length, 4 * width * variance
    step = 2 * math.pi / how.points  # A wave one bin from the centre turns this far from point to point.
    by_noise = noise * (bins * step) ** 2 / 24 * (1.5 + 8 / math.sqrt(bins))
    if how.beats(by_noise + how.power * (_LEAST_BEAT * step) ** 2, _IMPURE):
        return True
    if noise < _NOISY * how.power or bins < min(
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
