"""The search for the tracks with the least description length (MDL), in overlapping blocks."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.demodulation import demodulate
from omd_stream.dsp.noise_floor import quantile_level
from omd_stream.dsp.windows import spectrogram
from omd_stream.record.curves import (
    middles,
    spread_about_line,
)
from omd_stream.record.partials import CELLS_PER_CYCLE, Chain, Partial, linked, without
from omd_stream.record.parts import Progress, Tracked
from omd_stream.record.pursuit import hypotheses
from omd_stream.record.pursuit.births import least_gain, propose, widenings
from omd_stream.record.pursuit.harmonics import fit_families, harmonic_ratio, harmonics
from omd_stream.record.pursuit.model import Model, Workspace
from omd_stream.record.pursuit.track import Track, meeting, meetings, overlaps, straight_line
from omd_stream.record.spectra import SHORT_BLOCK, Floor, sparsest_window, windows_for

_WINDOWS_PER_BLOCK, _LEAST_BLOCK, _LONGEST_BLOCK = 40, 64, 2**19
# Tracks of two blocks are one wave if they are this alike where the blocks overlap.
_ALIKE = 0.6
_LEAST_CELLS = 256
# A block that is quieter than this share of the record is searched no deeper than one at that level.
_QUIET = 0.3
# What is heard has this many times the noise's power, and this share of the peak's.
_HEARD, _FAINT = 20.0, 2e-4
_MARGIN = 2.5  # Samples for each cycle of that.
_ROUNDS, _EARLY_ROUNDS = 9, 4
# It stops after a round that explains less than these shares of the residual and of the block.
_STALL, _SLIGHT = 0.2, 5e-4
# A tangle of up to this many tracks, each with this share of the block, is tried afresh so many times.
_MOST_TANGLED, _STRONG, _RESTARTS = 8, 0.008, 3
# Among more tracks than this, a fresh start costs much and is no likelier to be right.
_CROWD = 16
# Tracks that meet are trusted if they have fewer coefficients than this.
_SIMPLE = 30
# Two attempts whose costs differ by less than this have found the same tracks.
_SAME = 12.0
# A track is clear if it meets others for less than this share of its time.
_CLEAR = 0.15
# Tracks that follow noise also empty the residual around each other, though hardly by this factor.
_EMPTIED = 20.0


class _Block(NamedTuple):
    """A part of the record. It fades in and out where it overlaps its neighbours."""

    start: int
    stop: int
    fade_in: int
    fade_out: int

    def gain(self, times: Floats) -> Floats:
        corners = (self.start - 0.5, self.start + self.fade_in, self.stop - self.fade_out, self.stop + 0.5)
        # Each fade is over the middle of the overlap, since a fit is least sure at a block's end.
        ramp = np.interp(
            times, corners, (-0.3 if self.fade_in else 1, 1.3, 1.3, -0.3 if self.fade_out else 1)
        )
        return np.sin(np.pi / 2 * ramp.clip(0, 1)) ** 2

    def partial(self, track: Track, scale: float) -> Partial:
        start, cells = self.start + track.start, max(_LEAST_CELLS, CELLS_PER_CYCLE * len(track.envelope))
        envelope = scale * track.amplitudes(cells) * self.gain(start + track.length * middles(cells))
        return Partial(
            start, start + track.length, track.phase_knots, envelope[None].astype(complex), track.half_band
        )


def pursue(x: Floats, breaks: Sequence[int], progress: Progress) -> Tracked:
    """`x` has a variance of about 1 about its straight line. No block reaches across `breaks`."""
    workspace, trend, size = Workspace(), np.zeros(len(x)), 0.0
    runs: list[list[Partial]] = []
    going: dict[Track, list[Partial]] = {}
    edges = [0, *(place for place in breaks if min(place, len(x) - place) >= _LEAST_BLOCK), len(x)]
    for block in (block for span in pairwise(edges) for block in _blocks(x, *span)):
        progress("pursuing", block.start / len(x))
        part = x[block.start : block.stop]
        line, scale = straight_line(part).wave, max(spread_about_line(part), _QUIET)
        slow, *tracks = _tracks_in((part - line) / scale, workspace)
        trend[block.start : block.stop] += (line + scale * slow.wave) * block.gain(
            np.arange(*block[:2]) + 0.5
        )
        size += sum(track.size for track in (slow, *tracks)) * (1 - block.fade_in / len(part))
        tracks = [track for track in tracks if track.is_narrow()]
        earlier = _continued(list(going), tracks, block.fade_in)
        going = {track: going[earlier[track]] if track in earlier else [] for track in tracks}
        for track, run in going.items():
            if (partial := block.partial(track, scale)).energy:
                runs += [] if run else [run]
                run.append(partial)
    chains = [Chain(run, len(x)) for run in linked(runs)]
    return Tracked(chains, trend, without((x - trend)[None], chains)[0], size)


def _continued(earlier: Sequence[Track], later: Sequence[Track], overlap: int) -> dict[Track, Track]:
    """For each track that goes on from the last block, the one that it continues."""
    if not (earlier and later and overlap):
        return {}
    waves = np.zeros((len(earlier) + len(later), overlap), np.float32)
    for index, track in enumerate((*earlier, *later)):
        whole = np.zeros(track.block)
        whole[track.span] = track.wave
        waves[index] = whole[-overlap:] if index < len(earlier) else whole[:overlap]
        waves[index] /= np.linalg.norm(waves[index]) or 1
    likeness = waves[len(earlier) :] @ waves[: len(earlier)].T
    return {
        later[index]: earlier[other]
        for index, other in enumerate(likeness.argmax(axis=1).tolist())
        if likeness[index, other] > _ALIKE and likeness[:, other].argmax() == index
    }


def _tracks_in(x: Floats, workspace: Workspace) -> list[Track]:
    """They are sought at the lowest rate that holds what can be heard, and then refitted at the full rate."""
    n = len(x)
    count = (
        n
        if n <= SHORT_BLOCK
        else scipy.fft.next_fast_len(max(SHORT_BLOCK // 2, int(_MARGIN * _highest(x) * n)), True)
    )
    if 3 * count > 2 * n:
        return _best_model(x, workspace).tracks
    fewer = scipy.fft.idct(scipy.fft.dct(x)[:count]) * (count / n)
    model = Model(x, [track.in_block_of(n) for track in _best_model(fewer, workspace).tracks], workspace)
    model.settle(penalty_share=0.01, reach=4, rounds=2)
    return model.tracks


def _highest(wave: Floats) -> float:
    """The highest frequency at which something stands out of the noise, and is not faint."""
    window = min(sparsest_window(wave), len(wave) // 16)
    loudest = spectrogram(
        np.lib.stride_tricks.sliding_window_view(wave.astype(np.float32), window)[:: window // 2]
    ).max(axis=0)
    limit = np.maximum(_HEARD * Floor(wave).in_bins(window), _FAINT * loudest.max())
    return float(np.flatnonzero(loudest[: len(limit)] > limit).max(initial=0) + 4) / window


def _blocks(x: Floats, start: int, stop: int) -> Iterator[_Block]:
    x, n, usual = x[start:stop], stop - start, SHORT_BLOCK
    if n > SHORT_BLOCK:
        usual = _WINDOWS_PER_BLOCK * sparsest_window(x - straight_line(x).wave)
    usual = min(max(usual, SHORT_BLOCK // 2), _LONGEST_BLOCK)
    overlap = usual // 6
    count = max(1, round((n - overlap) / (usual - overlap)))
    for index in range(count):
        first, end = (start + (n - overlap) * edge // count for edge in (index, index + 1))
        yield _Block(first, end + overlap, overlap * (index > 0), overlap * (index < count - 1))


def _best_model(x: Floats, workspace: Workspace) -> Model:
    pursuit = _Pursuit(Model(x, [straight_line(x)], workspace))
    first_floor = pursuit.model.floor
    pursuit.grow(_EARLY_ROUNDS)
    if not pursuit.tangle():
        pursuit.grow(_ROUNDS - _EARLY_ROUNDS)
    elif 1 < len(pursuit.tangle()) <= _MOST_TANGLED:
        pursuit.review()
    best = _untangled(x, workspace, pursuit)
    best.finish()
    for trusting in (True, False):
        if model := _harmonised(x, workspace, best, trusting):
            attempt = _restart(model, best)
            attempt.finish()
            # One with more tracks and no harmonic left has not untangled anything, but only searched longer.
            tracks = attempt.model.tracks
            untangled = len(tracks) <= len(best.model.tracks) or any(track.locked for track in tracks)
            if untangled and _saving(best, attempt) > 0:
                best = attempt
    best.model.replace(_spurious(best.model, first_floor), [])
    fit_families(best.model)
    return best.model


class _Pursuit:
    def __init__(self, model: Model) -> None:
        self.model, self.is_finished = model, False
        self.first_window = 0  # That of the ridge on which the first strong track was found.

    def grow(self, rounds: int, window: int = 0, most_size: float = math.inf) -> None:
        """With a `window`, the first round looks for ridges only at that length."""
        model = self.model
        for turn in range(rounds):
            if self.is_finished or model.size > most_size:
                return
            before = model.left
            if self._give_birth([window] if window and not turn else windows_for(model.residual)):
                model.measure_floor()
                model.settle(penalty_share=0.3, reach=4, rounds=2)
                model.measure_floor()
                hypotheses.revise(model, hypotheses.joins)
                self.is_finished = before - model.left < min(_STALL * before, _SLIGHT * len(model.residual))
            else:
                self.is_finished = True

    def _give_birth(self, windows: Sequence[int]) -> bool:
        model = self.model
        births = propose(model.residual, model.floor, windows, model.tracks)
        self.first_window = self.first_window or next((birth.window for birth in births if birth.window), 0)
        changes = list(widenings(model.tracks, births, model.residual, model.floor))
        for track, wider in changes:
            model.replace([track], [wider])
        model.settle(penalty_share=0, reach=0, rounds=bool(changes))
        grown = bool(changes)
        for track, *_ in births:
            # A track that has just widened, or been born, may have taken it.
            if model.still_holds(track):
                model.replace([], [track])
                grown = True
        return grown

    def tangle(self) -> list[Track]:
        """The strong tracks that beat, or meet others and may have swapped ways with them."""
        block = len(self.model.residual)
        strong = [track for track in self.model.tracks[1:] if track.energy > _STRONG * block]
        if not strong or len(self.model.tracks) > _CROWD:
            return []
        meet = meetings(strong)
        odd = [
            track.beats or (near.sum() > 1 and (track.size > _SIMPLE or track.length < 0.95 * block))
            for track, near in zip(strong, meet, strict=True)
        ]
        return [track for track, near in zip(strong, meet, strict=True) if near[odd].any()]

    def finish(self) -> None:
        self.grow(_ROUNDS - _EARLY_ROUNDS)
        model, before = self.model, self.model.left
        model.settle(penalty_share=0.02, reach=12, rounds=1, everything=True)
        if before - model.left > _STALL * before:  # The orders were held too low, and may have hidden more.
            self.review()
            self.is_finished = False
            self.grow(1)
        hypotheses.revise(model, hypotheses.joins, hypotheses.simpler, hypotheses.swaps)
        if len(model.tracks) <= _MOST_TANGLED:
            hypotheses.revise(model, hypotheses.simpler)
        model.settle(penalty_share=0.01, reach=12, rounds=2)

    def review(self) -> None:
        """Narrow the curves, and mend what went wrong where tracks meet, so that its cost can be compared."""
        self.model.settle(penalty_share=0.02, reach=12, rounds=2, everything=True)
        hypotheses.revise(self.model, hypotheses.swaps, hypotheses.joins)


def _untangled(x: Floats, workspace: Workspace, best: _Pursuit) -> _Pursuit:
    """A first track that strays from one wave to another spoils the rest, so start from other ridges too."""
    tangle = best.tangle()
    if not 1 < len(tangle) <= _MOST_TANGLED:
        return best
    near = meeting(tangle, best.model.tracks[1:])
    kept = [straight_line(x), *compress(best.model.tracks[1:], ~near)]
    first, floor = best.first_window or len(x), best.model.floor
    windows = set(windows_for(Model(x, kept, workspace, floor).residual)) - {first}
    for window in sorted(windows, key=lambda w: max(w / first, 1.1 * first / w))[:_RESTARTS]:
        attempt = _restart(Model(x, kept, workspace, floor), best, window)
        saving = _saving(best, attempt)
        best = attempt if saving > 0 else best
        if abs(saving) < _SAME or not best.tangle():
            break
    return best


def _harmonised(x: Floats, workspace: Workspace, best: _Pursuit, trusting: bool) -> Model | None:
    """A fresh start from the clear tracks and their harmonics, whose phases are known even in a tangle.

    If `trusting`, any wave along such a harmonic counts. If not, the tangled tracks may lead and compete too.
    """
    trend, *waves = best.model.tracks
    if not 1 < len(waves) <= _CROWD:
        return None
    usual = np.median([track.size for track in waves])
    shares = zip(waves, overlaps(waves), strict=True)
    clear = [
        track for track, share in shares if share < _CLEAR and not track.beats and track.size < 2 * usual
    ]
    if len(clear) == len(waves) or (trusting and not clear):
        return None
    model = Model(x, [trend, *clear], workspace, best.model.floor)
    found = harmonics(model.residual, clear if trusting else waves, _STRONG * len(x), 2 if trusting else 0.5)
    vouched = {leader for track, leader in found.items() if track.locked}
    model.replace([], [track for track, leader in found.items() if leader in vouched])
    return model if vouched else None


def _restart(model: Model, best: _Pursuit, window: int = 0) -> _Pursuit:
    attempt = _Pursuit(model)
    attempt.grow(_EARLY_ROUNDS, window, best.model.size + 8 if best.is_finished else math.inf)
    attempt.review()
    return attempt


def _spurious(model: Model, first_floor: Floor) -> list[Track]:
    """The tracks that have only followed noise. They show once the residual holds little else."""
    found, waves = [], model.tracks[1:]
    for track in waves:
        cells, skip = min(track.length, 3 * track.order + 24), track.order // 2
        baseband = demodulate(model.residual[track.span], track.phases(), cells) * track.amplitudes(cells)
        powers = np.abs(scipy.fft.fft(baseband)[skip + 1 : cells - skip]) ** 2
        beside = float(quantile_level(powers, 0.75)) * (track.length / cells) ** 2 / (2 * track.energy)
        noise = max(beside, min(first_floor.along(track.frequencies(16)), _EMPTIED * beside))
        # A harmonic's phase needs no describing, and what lies beside it may be the next harmonic.
        is_faint = track.energy < noise * (PENALTY * track.size + least_gain(track))
        if is_faint and not any(harmonic_ratio(track, other) for other in waves):
            found.append(track)
    return found


def _saving(old: _Pursuit, new: _Pursuit) -> float:
    # The larger model has emptied more of its residual, whose floor would flatter it.
    fair = min(old.model, new.model, key=lambda model: model.size).floor
    return old.model.cost(fair) - new.model.cost(fair)
