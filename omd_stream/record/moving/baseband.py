"""The part of a block that some tracks share, at a low rate, and their joint fit there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY, PHASE, REAL, Fit, new_fit, refine
from omd_stream.record.moving.curves import WIDEST, demodulated, middles, rows_at, sampled
from omd_stream.record.moving.floor import LEAST_NOISE, Floor, level_of
from omd_stream.record.moving.track import SLICES, Track

MOST_TRACKS, MOST_COEFFICIENTS = 8, 256
# Multiplications in one step of a joint fit.
_MOST_WORK, MOST_CELLS = 1e7, 8192
# Cells for each cycle of the fastest change, and further cycles that leave room to widen and to see noise.
_CELLS_PER_CYCLE, _SPARE_CYCLES = 3.5, 12
# Weak pulls toward 0, which settle what the samples leave open. A block has a variance of 1.
_ENVELOPE_PRIOR, _LAW_PRIOR = 0.1, 1e-4
# A coefficient must explain this share of the block's energy.
_LEAST_SHARE = 3e-6


class Layout(NamedTuple):
    start: int
    stop: int
    cells: int
    guide: Floats | None  # The knots of the phase that is taken out; None leaves the samples real.


def lay_out(tracks: Sequence[Track]) -> Layout:
    start, stop = min(track.start for track in tracks), max(track.stop for track in tracks)
    length, block = stop - start, tracks[0].block
    low = np.fmin.reduce([track.territory.low for track in tracks])
    high = np.fmax.reduce([track.territory.high for track in tracks])
    lowest, highest = np.fmin.reduce(low), np.fmax.reduce(high)
    if len(tracks) == 1:
        spread, guide = tracks[0].half_band, tracks[0].phase_knots
    else:
        present = np.flatnonzero(low == low)
        times = start + length * middles(SLICES)
        centre = np.interp(times, (present + 0.5) * (block / SLICES), (low + high)[present] / 2)
        spread = np.fmax.reduce(high - low) / 2
        guide = np.append(0, np.cumsum(centre)) * (2 * np.pi * length / SLICES)
    spare = max(_SPARE_CYCLES / length, *(4 / track.length for track in tracks))
    cells = int(_CELLS_PER_CYCLE * (spread + spare) * length)
    real_cells = min(length, int(_CELLS_PER_CYCLE * (highest + spare) * length))
    meets_mirror = min(lowest, 0.5 - highest) < 2 / length
    real_cells = length if 2 * real_cells > length else real_cells
    if (meets_mirror and real_cells <= MOST_CELLS) or real_cells <= 2 * cells:
        return Layout(start, stop, real_cells, None)
    return Layout(start, stop, cells, guide)


def is_affordable(tracks: Sequence[Track]) -> bool:
    """Whether these tracks can be fitted together."""
    if len(tracks) > MOST_TRACKS or sum(track.size for track in tracks) > MOST_COEFFICIENTS:
        return False
    products = sum(track.size + 8 for track in tracks) ** 2 // 2
    if len(tracks) == 1 or tracks[0].block <= min(MOST_CELLS, _MOST_WORK / products):
        return True
    layout = lay_out(tracks)
    return layout.cells <= min(MOST_CELLS, _MOST_WORK / products / (1 if layout.guide is None else 2))


def _noise_along(tracks: Sequence[Track], floor: Floor, times: Floats) -> Floats:
    """Mostly that of the strong tracks. It has no deep dips, which would draw the whole fit to themselves."""
    waves = [track for track in tracks if not track.is_trend]
    if not waves:
        return np.full(len(times), LEAST_NOISE)
    energies = np.array([track.energy for track in waves]) + 1e-30
    levels = np.exp(
        energies / energies.sum() @ np.log([floor.at(wave.frequency_at(times)) for wave in waves])
    )
    return np.asarray(np.maximum(levels, 0.3 * levels.mean()))


class Room:
    """The fit's working memory, which all of a record's basebands use in turn."""

    def __init__(self) -> None:
        self._fit: Fit | None = None

    def fit(self, cells: int, real: bool) -> Fit:
        if self._fit is None or self._fit.samples.shape[1] < cells:
            length = cells // 128 * 256 + 520  # No power of two, whose rows would fight for the cache.
            self._fit = new_fit(np.zeros((MOST_TRACKS, WIDEST, length)), MOST_TRACKS, 1, MOST_COEFFICIENTS)
            self._fit.prior[:, REAL], self._fit.prior[:, PHASE, 5:] = _ENVELOPE_PRIOR, _LAW_PRIOR
            self._fit.curves["basis"] = np.arange(MOST_TRACKS)[:, None]
        return self._fit._replace(parts=1 if real else 2)


class Fitted(NamedTuple):
    tracks: list[Track]
    cost: float


class Baseband:
    """Holds `tracks` and the residual around them. Rival tracks may be fitted to it, and costs compared.

    Only the residual is filtered, so the filter's faults vanish with it. With a `thrift` above 0, a
    coefficient must also explain that share of what is unexplained here: so a track does not widen to swallow
    a neighbour that is yet to be found.
    """

    def __init__(
        self,
        room: Room,
        layout: Layout,
        tracks: Sequence[Track],
        residual: Floats,
        floor: Floor,
        thrift: float,
    ) -> None:
        start, stop, cells, guide = self._layout = layout
        self._fit = fit = room.fit(cells, guide is None)
        self._times = start + (stop - start) * middles(cells)
        if guide is None:
            rest = demodulated(residual[start:stop], np.zeros(stop - start), cells)
            fit.carrier[:, :cells] = 1
        else:
            rest = 2 * demodulated(residual[start:stop], sampled(guide, stop - start), cells)
            fit.carrier[:, :cells] = np.exp(-1j * sampled(guide, cells))
        self._narrows = False
        self._load(tracks, 0)
        fit.samples[0, :cells] = 0
        refine(fit, len(tracks), cells, 0, 0, PENALTY)
        fit.samples[0, :cells] = rest - fit.residual[0, :cells]

        # The noise may be louder here than over the whole block.
        local = level_of(rest) / fit.parts
        shrink = fit.parts * cells / (stop - start)
        variance = np.maximum(shrink * _noise_along(tracks, floor, self._times), local)
        fit.weight[0, :cells] = 1 / variance
        self.noise = float(variance.mean() / shrink)
        unexplained = (np.abs(rest) ** 2 / variance).sum() - fit.parts * (cells + 4 * math.sqrt(cells))
        least = _LEAST_SHARE * tracks[0].block / self.noise
        self.penalty = float(max(PENALTY, least, thrift * unexplained))
        self._narrows = thrift < 0.05 or self.penalty < 2 * max(PENALTY, least)

    def fitted(self, tracks: Sequence[Track], steps: int, reach: int) -> Fitted:
        """The tracks after `steps` of Gauss-Newton, in each of which a width may change by `reach`."""
        fit = self._fit
        self._load(tracks, steps * reach)
        cost = refine(fit, len(tracks), self._layout.cells, steps, reach, self.penalty)
        widths, better = fit.curves["order"].tolist(), []
        for track, values, width in zip(tracks, fit.coefficients, widths, strict=False):
            envelope, law = values[REAL, : width[REAL]].copy(), values[PHASE, : width[PHASE]].copy()
            better.append(Track(track.block, track.start, track.stop, envelope, law))
            cost += self.penalty * (track.size - len(track.envelope) - len(track.law))
        return Fitted(better, cost)

    def _load(self, tracks: Sequence[Track], growth: int) -> None:
        fit = self._fit
        for index, track in enumerate(tracks):
            first, end = self._times.searchsorted((track.start, track.stop)).tolist()
            most = max(track.order, min(track.widest, track.order + growth, (end - first) * fit.parts // 4))
            positions = (self._times[first:end] - track.start) / track.length
            fit.bases[index, :most, : end - first] = rows_at(positions, most)
            fit.modes["start"][index], fit.modes["stop"][index] = first, end
            fit.curves["order"][index] = len(track.envelope), 0, len(track.law)
            narrowest = (1, 0, 2) if self._narrows else fit.curves["order"][index]
            fit.curves["least"][index] = narrowest
            fit.curves["most"][index] = most, 0, 0 if track.is_trend else most
            fit.coefficients[index, REAL, : len(track.envelope)] = track.envelope
            fit.coefficients[index, PHASE, : len(track.law)] = track.law
