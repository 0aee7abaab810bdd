"""The stages in which one channel's modes are found. Frequencies are in cycles per sample.

1. The record is cut into bands at the valleys of its spectrum. Often that is all that it needs.
2. If not, its clicks and steps are set aside, and it is cut again.
3. If it is long and its peaks are driven by noise, each of those is a band.
4. Otherwise its modes are tracked: by the streaming engine if the record is long, and by a matching pursuit
   if it is short or holds only a few waves.
5. Of the bands and the tracks, those with the lesser description length (MDL) stay.
"""

import numpy as np
import scipy.ndimage

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.windows import frames_of, spectrogram
from omd_stream.record import streaming
from omd_stream.record.adequacy import LONGEST_SHORT, Banded
from omd_stream.record.curves import spread_about_line
from omd_stream.record.partials import Chain
from omd_stream.record.parts import Part, Progress, Split, Tracked, part_of, total
from omd_stream.record.pursuit.search import pursue
from omd_stream.record.resonances import resonances
from omd_stream.record.spectra import Floor, sparsest_window
from omd_stream.record.transients import Transients, find_transients

# A long record is a few waves if this many of the stream's modes leave only this share to the others.
_FEW, _OTHERS = 12, 1e-3
# The kurtosis of k equal waves is 3 - 1.5 / k. That of noise is 3, and that of blows is more.
_WAVES = 2.85
# A band stays beside the tracks if they put less than this share of its energy into it.
_UNTOUCHED = 0.05
# A track stays beside the bands if they have left this share of it in the residual or the trend.
_MOSTLY = 0.5
# What has this share of the residual's mean power does not decide between two descriptions.
_NEGLIGIBLE = 0.2
# A band that fails the test of being one mode counts as this much larger, if tracking finds more.
_MIXED = 0.7
# With more coefficients than this for each sample, tracks could fit anything.
_MOST_SIZE = 0.3
# At a step of this many deviations the source may have changed, so its two sides are also pursued apart.
_BREAK = 1.5


def find(x: Floats, progress: Progress) -> Split:
    banded = Banded(x)
    transients = find_transients(x) if banded.may_hold_transients() else None
    if not transients:
        return _modes(x, banded, [], progress)
    del banded  # It is as large as several copies of the record.
    if len(x) > LONGEST_SHORT:  # Its waves average out.
        return _beside(x, transients.confirmed_by(x), progress)
    split = _beside(x, transients, progress)
    confirmed = transients.confirmed_by(split.trend + split.residual)
    return split if confirmed is transients else _beside(x, confirmed, progress)


def _beside(x: Floats, transients: Transients, progress: Progress) -> Split:
    clicks, heights = transients
    cleaned, highest = x - clicks - np.cumsum(heights), int(np.abs(heights).argmax())
    breaks = [highest] if abs(heights[highest]) > _BREAK * spread_about_line(cleaned) else []
    parts, trend, residual = _modes(cleaned, Banded(cleaned), breaks, progress)
    return Split(parts, trend + np.cumsum(heights), residual + clicks)


def _modes(x: Floats, banded: Banded, breaks: list[int], progress: Progress) -> Split:
    if banded.is_steady_crowd:
        swings = banded.survey.trend_swings()
        return _with_missed(banded, _tracked(banded.split.trend, [], progress)) if swings else banded.split
    if banded.is_adequate:
        return banded.split
    if len(x) > LONGEST_SHORT and (driven := resonances(x[None])):
        return driven[0]
    return _briefer(x, banded, _tracked(x, breaks, progress))


def _tracked(x: Floats, breaks: list[int], progress: Progress) -> Tracked:
    level = spread_about_line(x)
    if len(x) <= LONGEST_SHORT:
        return _pursued(x / level, breaks, progress).scaled(level)
    streamed = streaming.track(x / level, progress)
    if _is_few_waves(streamed):
        pursued = _pursued(x / level, breaks, progress)
        if pursued.residual.var() < 1.5 * streamed.residual.var() + _OTHERS:
            return pursued.scaled(level)
    return streamed.scaled(level)


def _is_few_waves(streamed: Tracked) -> bool:
    """Whether a few modes hold most of the record, or would but for waves too quick for the stream."""
    energies, powers = sorted(chain.energy for chain in streamed.chains), streamed.residual**2
    if sum(energies[:-_FEW]) > _OTHERS * sum(energies):
        return False
    return bool(2 * powers.sum() < sum(energies) or np.mean(powers**2) < _WAVES * powers.mean() ** 2)


def _pursued(x: Floats, breaks: list[int], progress: Progress) -> Tracked:
    whole = pursue(x, [], progress)
    if not breaks:
        return whole
    floor = Floor(whole.residual)
    return min(
        whole, pursue(x, breaks, progress), key=lambda one: floor.misfit(one.residual) + PENALTY * one.size
    )


def _briefer(x: Floats, banded: Banded, tracked: Tracked) -> Split:
    """The better of two descriptions, with what only the other has seen."""
    n, survey, bands = len(x), banded.survey, banded.split.parts
    shares = zip(bands, survey.shares_of(x - tracked.residual), banded.mixed, strict=True)
    faint = [part for part, share, mixed in shares if share < _UNTOUCHED and not mixed]
    residual, level = tracked.residual - total(faint), spread_about_line(x)
    parted = len(tracked.chains) > len(bands)
    impure = [part for part, mixed in zip(bands, banded.mixed, strict=True) if mixed and parted]
    sizes = (
        tracked.size + _size(faint, n),
        _size(bands, n) + _MIXED * _size(impure, n) + 2 * survey.trend_limit * n,
    )
    window = sparsest_window(survey.oscillation / level)
    ours, theirs = _misfits(residual / level, banded.split.residual / level, window) + PENALTY * np.array(
        sizes
    )
    if tracked.size > _MOST_SIZE * n or ours > theirs:
        return _with_missed(banded, tracked)
    return Split([*map(part_of, tracked.chains), *faint], tracked.trend, residual)


def _with_missed(banded: Banded, tracked: Tracked) -> Split:
    bands, trend, residual = banded.split
    level, least = banded.survey.oscillation.std(), _MOSTLY * np.var(trend) * len(trend)
    floor = Floor(banded.survey.oscillation / level)
    parts = [part_of(chain) for chain in tracked.chains if _stands_out(chain, floor, level**2)]
    slow = [part for part in parts if part.frequency < banded.survey.trend_limit and part.energy > least]
    missed = [part for part in parts if part.samples() @ residual > _MOSTLY * part.energy]
    return Split(slow + missed + bands, trend - total(slow), residual - total(missed))


def _stands_out(chain: Chain, floor: Floor, unit: float) -> bool:
    """A track can follow a steep noise for a while, and empty the floor by which it was judged."""
    size = sum(4 * each.half_band * each.length for each in chain.partials)
    noise = unit * float(floor.at(chain.frequency_and_band()[0]))
    return chain.energy > 2 * PENALTY * size * noise


def _misfits(tracked: Floats, banded: Floats, window: int) -> Floats:
    """What it costs to describe each residual, as a noise whose power varies slowly in time and frequency."""
    noise = Floor(tracked).in_bins(window) + _NEGLIGIBLE * min(tracked.var(), banded.var())
    powers = (spectrogram(frames_of(rest, window, window // 2))[:, :-1] for rest in (tracked, banded))
    return np.array(
        [np.log1p(scipy.ndimage.uniform_filter(cells / noise, 3)).sum() for cells in powers], float
    )


def _size(bands: list[Part], count: int) -> float:
    """A band takes two coefficients for each bin."""
    return sum(2 * (part.band[1] - part.band[0]) * count + 2 for part in bands)
