"""Tracks of one wave, linked through a record into a mode."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Floats
from omd_stream.projection.band_spectrum import Piece
from omd_stream.record.moving.curves import middles, modulated
from omd_stream.record.moving.track import Track

# A wave that returns within this share of its frequency is the same mode.
_RETURN = 0.03
# Tracks of two blocks are one wave if they are this alike where the blocks overlap.
_ALIKE = 0.6
_PLACES = 256


class Block(NamedTuple):
    """A part of the record. It fades in and out where it overlaps its neighbours."""

    start: int
    stop: int
    fade_in: int
    fade_out: int
    scale: float  # Its tracks are in this unit.

    def gain(self, times: Floats) -> Floats:
        corners = (self.start - 0.5, self.start + self.fade_in, self.stop - self.fade_out, self.stop + 0.5)
        # Each fade is over the middle half of the overlap, since a fit is least sure at a block's end.
        return self.scale * np.clip(np.interp(times, corners, (-0.5, 1.5, 1.5, -0.5)), 0, 1)


class Link(NamedTuple):
    block: Block
    track: Track

    @property
    def span(self) -> slice:
        return slice(self.block.start + self.track.start, self.block.start + self.track.stop)

    def times(self, count: int) -> Floats:
        return self.span.start + self.track.length * middles(count)

    def amplitudes(self, count: int) -> Floats:
        return self.track.amplitudes(count) * self.block.gain(self.times(count))

    def frequencies(self, count: int) -> Floats:
        return self.track.frequency_at(self.times(count) - self.block.start)

    def wave(self, lag: float = 0.0) -> Floats:
        return modulated(self.amplitudes(self.track.length), self.track.phases() - lag)


class Chain:
    """A mode of a record of `length` samples. It is 0 between its links."""

    def __init__(self, links: Sequence[Link], length: int) -> None:
        self.links, self.length = links, length
        self.detail: Piece | None = None  # What is too quick for the links' curves.
        self.echoes: list[Link] = []  # They add to its samples, but do not tell its frequency.
        levels = np.abs([link.amplitudes(_PLACES) for link in links])
        frequencies = np.array([link.frequencies(_PLACES) for link in links]).clip(0, 0.5)
        shares = np.array([[link.track.length / _PLACES / length] for link in links])
        self.amplitude = float((levels * shares).sum())
        weights = levels**2 * shares
        self.energy = float(weights.sum()) * length / 2
        self.frequency = float(np.average(frequencies, weights=weights))
        heard, margin = frequencies[levels >= 0.1 * levels.max()], min(link.track.half_band for link in links)
        self.lowest, self.highest = float(heard.min()), float(heard.max())
        self.band: Band = (max(0.0, self.lowest - margin), min(0.5, self.highest + margin))

    def samples(self) -> Floats:
        return total([*self.links, *self.echoes], self.length) + (self.detail.samples() if self.detail else 0)

    def quadrature(self) -> Floats:
        followed = total([*self.links, *self.echoes], self.length, np.pi / 2)
        return followed + (self.detail.quadrature() if self.detail else 0)

    def course(self, stride: int) -> tuple[Floats, Floats]:
        """The envelope and the frequency at every `stride`th sample.

        Across a silence, the frequency goes straight from the last value to the next.
        """
        times = np.arange(0.5, self.length, stride)
        envelope, moments = np.zeros((2, len(times)))
        for link in self.links:
            inside = slice(-(-link.span.start // stride), -(-link.span.stop // stride))
            level = np.abs(link.amplitudes(link.track.length)[-link.span.start % stride :: stride])
            envelope[inside] += level
            moments[inside] += level * link.track.frequency_at(times[inside] - link.block.start)
        heard = np.flatnonzero(envelope)
        if not len(heard):
            return envelope, np.full(len(times), self.frequency)
        return envelope, np.interp(times, times[heard], moments[heard] / envelope[heard])


def total(links: Iterable[Link], length: int, lag: float = 0.0) -> Floats:
    samples = np.zeros(length)
    for link in links:
        samples[link.span] += link.wave(lag)
    return samples


def chained(blocks: Sequence[Sequence[Link]], length: int) -> list[Chain]:
    """Link the tracks that go on from block to block, and then those that take up where another left off."""
    runs: list[list[Link]] = []
    going: list[list[Link]] = []
    for links in blocks:
        sequels = _sequels([run[-1] for run in going], links)
        going = [going[sequels[index]] if index in sequels else [] for index in range(len(links))]
        for run, link in zip(going, links, strict=True):
            runs += [] if run else [run]
            run.append(link)
    heard = ([link for link in run if link.amplitudes(_PLACES).any()] for run in runs)
    return [Chain(links, length) for links in _resumed([run for run in heard if run])]


def _sequels(earlier: Sequence[Link], later: Sequence[Link]) -> dict[int, int]:
    """For each later link that continues an earlier one, the index of that."""
    if not earlier or not later or not later[0].block.fade_in:
        return {}
    start, stop = later[0].block.start, earlier[0].block.stop
    waves = np.zeros((len(earlier) + len(later), stop - start), np.float32)
    for wave, link in zip(waves, (*earlier, *later), strict=True):
        first, end = max(start, link.span.start), min(stop, link.span.stop)
        if first < end:
            whole = modulated(link.track.amplitudes(), link.track.phases())
            wave[first - start : end - start] = whole[first - link.span.start : end - link.span.start]
            wave /= np.linalg.norm(wave) or 1
    likeness = waves[len(earlier) :] @ waves[: len(earlier)].T
    best = likeness.argmax(axis=1).tolist()
    return {
        index: other
        for index, other in enumerate(best)
        if likeness[index, other] > _ALIKE and likeness[:, other].argmax() == index
    }


class _End(NamedTuple):
    time: float
    frequency: float
    inner: float  # The frequency a little way in, which is surer, unless the wave sweeps.
    doubt: float


def _end(link: Link, last: bool) -> _End:
    track = link.track
    inward = min(track.length / 2, 2 * track.length / track.order) * (-1 if last else 1)
    time = track.stop if last else track.start
    outer, inner = track.frequency_at(np.array([time, time + inward])).tolist()
    return _End(link.block.start + time + inward / 2, outer, inner, track.half_band)


def _resumed(runs: list[list[Link]]) -> list[list[Link]]:
    chains: list[list[Link]] = []
    ends = np.empty((len(runs), len(_End._fields)))
    for run in sorted(runs, key=lambda run: run[0].span.start):
        start = _end(run[0], last=False)
        times, outer, inner, doubts = ends[: len(chains)].T
        misses = np.minimum(np.abs(outer - start.frequency), np.abs(inner - start.inner))
        misses /= np.maximum(_RETURN * start.inner, np.minimum(doubts, start.doubt) / 2) + 1e-12
        # Of several that fit, the one that was heard last.
        costs = np.where((times < start.time) & (misses < 1), (0.3 + misses) * (start.time - times), np.inf)
        if np.isfinite(costs).any():
            index = int(costs.argmin())
        else:
            index = len(chains)
            chains.append([])
        chains[index] += run
        ends[index] = _end(run[-1], last=True)
    return chains
