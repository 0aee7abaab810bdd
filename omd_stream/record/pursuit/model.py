"""A block as tracks and a residual, and the joint AM-FM least squares of tracks that meet, in baseband."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY, PHASE, REAL, Fit, new_fit, refine
from omd_stream.dsp.basis import POLYNOMIALS
from omd_stream.dsp.demodulation import demodulate, modulate
from omd_stream.record.curves import (
    HIGHEST_ORDER,
    middles,
    rows_at,
    sampled,
)
from omd_stream.record.pursuit.births import LEAST_GAIN
from omd_stream.record.pursuit.track import (
    LEAST_CYCLES,
    LEAST_LENGTH,
    SLICES,
    Track,
    meetings,
    through,
)
from omd_stream.record.spectra import LEAST_NOISE, Floor, level_of

MOST_TRACKS, MOST_COEFFICIENTS = 8, 256
# Multiplications in one step of a joint fit.
_MOST_WORK, MOST_CELLS = 1e7, 8192
# Cells for each cycle of the fastest change, and further cycles that leave room to widen and to see noise.
_CELLS_PER_CYCLE, _SPARE_CYCLES = 3.5, 12
# Weak pulls toward 0, which settle what the samples leave open. A block has a variance of 1.
_ENVELOPE_PRIOR = 0.1
# The same for a free track's phase, beyond its polynomials; and a firm hold on all but a locked one's offset.
_PHASE_PRIORS = np.outer([1e-4, 1e9], np.ones(HIGHEST_ORDER)) * (
    np.arange(HIGHEST_ORDER) >= [[POLYNOMIALS], [1]]
)
# A coefficient must explain this share of the block's energy.
_LEAST_SHARE = 3e-6


class Layout(NamedTuple):
    start: int
    stop: int
    cells: int
    carrier: Floats | None  # The knots of the phase that is taken out; None leaves the samples real.


def lay_out(tracks: Sequence[Track]) -> Layout:
    start, stop = min(track.start for track in tracks), max(track.stop for track in tracks)
    length, block = stop - start, tracks[0].block
    low = np.fmin.reduce([track.support.low for track in tracks])
    high = np.fmax.reduce([track.support.high for track in tracks])
    lowest, highest = np.fmin.reduce(low), np.fmax.reduce(high)
    if len(tracks) == 1:
        spread, carrier = tracks[0].half_band, tracks[0].phase_knots
    else:
        present = np.flatnonzero(low == low)
        times = start + length * middles(SLICES)
        centre = np.interp(times, (present + 0.5) * (block / SLICES), (low + high)[present] / 2)
        spread = np.fmax.reduce(high - low) / 2
        carrier = np.append(0, np.cumsum(centre)) * (2 * np.pi * length / SLICES)
    spare = max(_SPARE_CYCLES / length, *(4 / track.length for track in tracks))
    cells = int(_CELLS_PER_CYCLE * (spread + spare) * length)
    real_cells = min(length, int(_CELLS_PER_CYCLE * (highest + spare) * length))
    meets_mirror = min(lowest, 0.5 - highest) < 2 / length
    real_cells = length if 2 * real_cells > length else real_cells
    if (meets_mirror and real_cells <= MOST_CELLS) or real_cells <= 2 * cells:
        return Layout(start, stop, real_cells, None)
    return Layout(start, stop, cells, carrier)


def is_affordable(tracks: Sequence[Track]) -> bool:
    """Whether these tracks can be fitted together."""
    if len(tracks) > MOST_TRACKS or sum(track.size for track in tracks) > MOST_COEFFICIENTS:
        return False
    products = sum(track.size + 8 for track in tracks) ** 2 // 2
    if len(tracks) == 1 or tracks[0].block <= min(MOST_CELLS, _MOST_WORK / products):
        return True
    layout = lay_out(tracks)
    return layout.cells <= min(MOST_CELLS, _MOST_WORK / products / (1 if layout.carrier is None else 2))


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


class Workspace:
    """The fit's working memory, which all of a record's basebands use in turn."""

    def __init__(self) -> None:
        self._fit: Fit | None = None

    def fit(self, cells: int, real: bool) -> Fit:
        if self._fit is None or self._fit.samples.shape[1] < cells:
            length = cells // 128 * 256 + 520  # No power of two, whose rows would fight for the cache.
            self._fit = new_fit(
                np.zeros((MOST_TRACKS, HIGHEST_ORDER, length)), MOST_TRACKS, 1, MOST_COEFFICIENTS
            )
            self._fit.prior[:, REAL] = _ENVELOPE_PRIOR
            self._fit.curves["basis"] = np.arange(MOST_TRACKS)[:, None]
        return self._fit._replace(parts=1 if real else 2)


class Fitted(NamedTuple):
    tracks: list[Track]
    cost: float


class Baseband:
    """Holds `tracks` and the residual around them. Hypothesis tracks may be fitted to it, and costs compared.

    Only the residual is filtered, so the filter's faults vanish with it. With a `penalty_share` above 0, a
    coefficient must also explain that share of what is unexplained here: so a track does not widen to swallow
    a neighbour that is yet to be found.
    """

    def __init__(
        self,
        workspace: Workspace,
        layout: Layout,
        tracks: Sequence[Track],
        residual: Floats,
        floor: Floor,
        penalty_share: float,
    ) -> None:
        start, stop, cells, carrier = self._layout = layout
        self._fit = fit = workspace.fit(cells, carrier is None)
        self._times = start + (stop - start) * middles(cells)
        if carrier is None:
            rest = demodulate(residual[start:stop], np.zeros(stop - start), cells)
            fit.carrier[:, :cells] = 1
        else:
            rest = 2 * demodulate(residual[start:stop], sampled(carrier, stop - start), cells)
            fit.carrier[:, :cells] = np.exp(-1j * sampled(carrier, cells))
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
        self.penalty = float(max(PENALTY, least, penalty_share * unexplained))
        self._narrows = penalty_share < 0.05 or self.penalty < 2 * max(PENALTY, least)

    def fitted(self, tracks: Sequence[Track], steps: int, reach: int) -> Fitted:
        """The tracks after `steps` of Gauss-Newton, in each of which an order may change by `reach`."""
        fit = self._fit
        self._load(tracks, steps * reach)
        cost = refine(fit, len(tracks), self._layout.cells, steps, reach, self.penalty)
        orders, better = fit.curves["order"].tolist(), []
        for track, values, order in zip(tracks, fit.coefficients, orders, strict=False):
            envelope, phase = values[REAL, : order[REAL]].copy(), values[PHASE, : order[PHASE]].copy()
            better.append(Track(track.block, track.start, track.stop, envelope, phase, track.locked))
            cost += self.penalty * (track.size - len(track.envelope) - len(track.phase))
        return Fitted(better, cost)

    def _load(self, tracks: Sequence[Track], growth: int) -> None:
        fit = self._fit
        for index, track in enumerate(tracks):
            first, end = self._times.searchsorted((track.start, track.stop)).tolist()
            most = max(
                track.order, min(track.highest_order, track.order + growth, (end - first) * fit.parts // 4)
            )
            positions = (self._times[first:end] - track.start) / track.length
            fit.bases[index, :most, : end - first] = rows_at(positions, most)
            fit.modes["start"][index], fit.modes["stop"][index] = first, end
            fit.curves["order"][index] = len(track.envelope), 0, len(track.phase)
            narrowest = (1, 0, 2) if self._narrows else fit.curves["order"][index]
            fit.curves["least"][index] = narrowest
            fit.curves["most"][index] = most, 0, 0 if track.is_trend or track.locked else most
            fit.coefficients[index, REAL, : len(track.envelope)] = track.envelope
            fit.coefficients[index, PHASE, : len(track.phase)] = track.phase
            fit.prior[index, PHASE], fit.expected[index, PHASE] = _PHASE_PRIORS[int(track.locked)], 0
            if track.locked:
                fit.expected[index, PHASE, : len(track.phase)] = track.phase


class Model:
    """`tracks` starts with the trend."""

    def __init__(
        self, x: Floats, tracks: Sequence[Track], workspace: Workspace, floor: Floor | None = None
    ) -> None:
        self.tracks: list[Track] = []
        self.residual, self._workspace = x.copy(), workspace
        self._unsettled: set[Track] = set()
        self.replace([], tracks)
        self.floor = floor or Floor(self.residual)
        self.tried: set[object] = set()  # The hypotheses that have lost.

    @property
    def size(self) -> int:
        return sum(track.size for track in self.tracks)

    @property
    def left(self) -> float:
        """The residual's energy."""
        return float(self.residual @ self.residual)

    def cost(self, floor: Floor) -> float:
        return floor.misfit(self.residual) + PENALTY * self.size

    def still_holds(self, track: Track) -> bool:
        """Whether most of a wave is in the residual."""
        return bool(track.wave @ self.residual[track.span] > 0.8 * track.energy)

    def measure_floor(self) -> None:
        self.floor = Floor(self.residual)

    def baseband(self, tracks: Sequence[Track], layout: Layout, penalty_share: float) -> Baseband:
        return Baseband(self._workspace, layout, tracks, self.residual, self.floor, penalty_share)

    def replace(self, old: Sequence[Track], new: Sequence[Track]) -> None:
        for track in old:
            self.residual[track.span] += track.wave
            self.tracks.remove(track)
            self._unsettled.discard(track)
        for track in new:
            self.residual[track.span] -= track.wave
            self.tracks.insert(0 if track.is_trend else len(self.tracks), track)
        self._unsettled.update(new)

    def settle(self, penalty_share: float, reach: int, rounds: int, everything: bool = False) -> None:
        """Refit the tracks that have changed, move their ends, and drop those that no longer pay."""
        self._unsettled.update(self.tracks if everything else ())
        for _ in range(rounds):
            groups = list(self._groups(self._unsettled))
            self._unsettled = set()
            for group in groups:
                baseband = self.baseband(group, lay_out(group), penalty_share)
                fitted = baseband.fitted(group, 3, reach).tracks
                self.replace(group, fitted)
                if [track.size for track in group] == [track.size for track in fitted]:
                    self._unsettled.difference_update(fitted)
                for track in fitted:
                    if not is_significant(track, baseband.noise):
                        self.replace([track], [])
                    elif moved := with_best_ends(track, self.residual, baseband.noise * baseband.penalty):
                        self.replace([track], [moved])

    def _groups(self, wanted: set[Track]) -> Iterator[list[Track]]:
        """Tracks that meet are fitted together, as far as that is affordable."""
        tracks = self.tracks
        meet, free = meetings(tracks), set(range(len(tracks))) if wanted else set()
        for first in sorted(free, key=lambda index: -tracks[index].energy):
            if first not in free or tracks[first] not in wanted:
                continue
            free.remove(first)
            members = [first]
            for member in members:
                for other in np.flatnonzero(meet[member]).tolist():
                    if other in free and is_affordable([tracks[index] for index in (*members, other)]):
                        free.remove(other)
                        members.append(other)
            yield [tracks[index] for index in members]


def is_significant(track: Track, noise: float) -> bool:
    least = noise * (PENALTY * track.size + LEAST_GAIN)
    return track.is_trend or (track.cycles > LEAST_CYCLES and track.energy > least)


def with_best_ends(track: Track, residual: Floats, price: float) -> Track | None:
    """The stretch of the track, continued both ways, that explains most; None if that is the track itself.

    `price` is the energy that a coefficient must explain.
    """
    if track.is_trend or track.locked:
        return None
    reach = max(8, track.length // max(2, len(track.phase) // 2))
    before, after = min(track.start, reach), min(track.block - track.stop, reach)
    amplitudes, phases, wave = track.amplitudes(), track.phases(), track.wave
    target = residual[track.start - before : track.stop + after].copy()
    target[before:][: track.length] += wave
    if before or after:
        amplitudes = np.concatenate(
            [np.full(before, amplitudes[0]), amplitudes, np.full(after, amplitudes[-1])]
        )
        early, late = _continued(phases[::-1], track, before)[::-1], _continued(phases, track, after)
        phases = np.concatenate([early, phases, late])
        wave = modulate(amplitudes, phases)
    gain = np.zeros(len(wave) + 1)
    np.cumsum(wave * (2 * target - wave), out=gain[1:])
    end = int(np.argmax(gain - np.minimum.accumulate(gain)))
    first = int(np.argmin(gain[: end + 1]))
    # The block's own ends need no describing.
    if before == track.start and gain[0] - gain[first] < 3 * price:
        first = 0
    if track.stop + after == track.block and gain[end] - gain[-1] < 3 * price:
        end = len(wave)
    better = gain[end] - gain[first] - (gain[before + track.length] - gain[before])
    whole = end - first == track.block > track.length
    if end - first < LEAST_LENGTH or (better < max(price / PENALTY, 1e-4 * track.energy) and not whole):
        return None
    return through(track, track.start - before + first, amplitudes[first:end], phases[first:end])


def _continued(phases: Floats, track: Track, count: int) -> Floats:
    """The next `count` phases, by the parabola through the last ones."""
    back = max(1, min(len(phases) - 1, 3 * len(phases) // len(track.phase)) // 2)
    far, near, last = phases[-1 - 2 * back], phases[-1 - back], phases[-1]
    ahead = np.arange(1, count + 1) / back
    return np.asarray(last + ahead * (last - near + (ahead + 1) * ((last - 2 * near + far) / 2)))
