"""Finding a record's modes: by bands where those suffice, and else by following them, if that is briefer."""

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.ridges import frames_of
from omd_stream.record import by_bands, doubts, leftovers, slepian_split
from omd_stream.record.moving.blocks import LEAST_FOLLOWED, follow, level_of_record
from omd_stream.record.moving.chains import Chain
from omd_stream.record.moving.floor import Floor
from omd_stream.record.moving.scales import sparsest_window, spectrogram
from omd_stream.record.parts import Part, Split, total
from omd_stream.record.sidebands import with_sidebands
from omd_stream.record.survey import Survey

# A band stays beside the followed modes if they put less than this share of its energy into it.
_UNTOUCHED = 0.05
# A followed mode stays beside the bands if it is this share of their trend, or has it in their residual.
_MOSTLY = 0.7
# What lies under this share of the residual's mean power does not decide between two descriptions.
_NEGLIGIBLE = 0.2
# A band that fails the test of being one mode counts as this much larger, if following finds more.
_MIXED = 0.7
# With more coefficients than this for each sample, followed modes could fit anything.
_MOST_SIZE = 0.3


def find(x: Floats) -> Split:
    """The parts, in rising frequency."""
    survey = Survey(x)
    (slow, *pieces), bands = slepian_split.split(x, survey, survey.bands, given=False)
    split, waverings = by_bands.assemble(x, slow, pieces, bands, survey.frequencies)
    if len(x) >= LEAST_FOLLOWED:
        if doubts.is_steady_crowd(survey, split):
            split = (
                _with_missed(split, follow(split.trend).chains, survey) if survey.trend_swings() else split
            )
        elif not doubts.bands_suffice(survey, split, waverings):
            split = _briefer(x, survey, split, doubts.doubtful(survey, split.parts, waverings, len(x)))
    return split._replace(parts=with_sidebands(sorted(split.parts, key=lambda part: part.frequency), len(x)))


def _briefer(x: Floats, survey: Survey, banded: Split, doubted: list[bool]) -> Split:
    """The better of two descriptions, with what only the other has seen."""
    n, followed = len(x), follow(x)
    bands = zip(banded.parts, survey.shares_of(x - followed.residual), doubted, strict=True)
    faint = [part for part, share, doubt in bands if share < _UNTOUCHED and not doubt]
    residual, level = followed.residual - total(faint), level_of_record(x)
    ours = followed.size + _size(faint, n)
    parted = len(followed.chains) > len(banded.parts)
    mixed = [part for part, doubt in zip(banded.parts, doubted, strict=True) if doubt and parted]
    theirs = _size(banded.parts, n) + _MIXED * _size(mixed, n) + 2 * survey.trend_limit * n
    misfits = _misfits(residual / level, banded.residual / level, sparsest_window(survey.oscillation / level))
    if followed.size > _MOST_SIZE * n or misfits[0] + PENALTY * ours > misfits[1] + PENALTY * theirs:
        return _with_missed(banded, followed.chains, survey)
    residual = leftovers.share_out(residual, followed.chains, banded.parts, survey.untapered_noise() / n)
    return Split(_parts(followed.chains) + faint, followed.trend, residual)


def _with_missed(banded: Split, chains: list[Chain], survey: Survey) -> Split:
    parts, least = _parts(chains), _MOSTLY * np.var(banded.trend) * len(banded.trend)
    slow = [part for part in parts if part.frequency < survey.trend_limit and part.energy > least]
    missed = [part for part in parts if part.samples() @ banded.residual > _MOSTLY * part.energy]
    return Split(slow + missed + banded.parts, banded.trend - total(slow), banded.residual - total(missed))


def _parts(chains: list[Chain]) -> list[Part]:
    return [Part(chain, chain.band, chain.frequency, chain.amplitude, chain.energy) for chain in chains]


def _misfits(followed: Floats, banded: Floats, window: int) -> list[float]:
    """What it costs to describe each residual. Logarithms allow for a noise that is louder at times."""
    noise = Floor(followed).in_bins(window) + _NEGLIGIBLE * min(followed.var(), banded.var())
    powers = (spectrogram(frames_of(rest, window, window // 2))[:, :-1] for rest in (followed, banded))
    return [float(np.log1p(cells / noise).sum()) for cells in powers]


def _size(bands: list[Part], count: int) -> float:
    """A band takes two coefficients for each bin."""
    return sum(2 * (part.band[1] - part.band[0]) * count + 2 for part in bands)
