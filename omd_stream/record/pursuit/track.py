"""A track: one stretch of a wave, whose envelope and phase are slow curves on the nested basis."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from omd_stream.common.arrays import Flags, Floats, Ints
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.demodulation import modulate, phasors
from omd_stream.record.bandwidths import bandwidths_of
from omd_stream.record.curves import (
    HIGHEST_ORDER,
    course_of_phase,
    knots_of,
    line_through,
    middles,
    rows_at,
    sampled,
)

# What a track costs beside its coefficients, counted as so many more of them.
_OVERHEAD = 2
_LOOSE = 10.0
_TREND_ORDER = 40
_SAMPLES_PER_ROW = 6
SLICES = 128
_BORDERS: Floats = np.linspace(0, 1, SLICES + 1)
LEAST_CYCLES, LEAST_LENGTH = 1.8, 16
# As shares of the frequency: the envelope's bandwidth, here that of a bell with three cycles in four
# deviations; and the frequency's change within one cycle.
_WIDEST_AM, _STEEPEST = 0.15, 0.5


class Support(NamedTuple):
    """The lowest and the highest frequency in each of `SLICES` equal parts of a block; NaN where absent."""

    low: Floats
    high: Floats


class Track:
    """`envelope * cos(phase)` from sample `start` up to `stop`, of a block of `block` samples.

    Both curves are given by their coefficients. The trend is a track whose phase has none. A `locked` track
    is a harmonic: its phase is a multiple of another track's, so only its offset is fitted and paid for.
    """

    def __init__(
        self, block: int, start: int, stop: int, envelope: Floats, phase: Floats, locked: bool = False
    ) -> None:
        self.locked = locked
        self.block, self.start, self.stop, self.envelope, self.phase = block, start, stop, envelope, phase
        self.length, self.span = stop - start, slice(start, stop)
        self.is_trend = not len(phase)
        self.order = max(len(envelope), len(phase))
        self.size = len(envelope) + (1 if locked else len(phase)) + _OVERHEAD
        self.phase_knots = knots_of(phase)
        self.cycles = float(self.phase_knots[-1] - self.phase_knots[0]) / (2 * np.pi)
        self.energy = float(envelope @ envelope) * self.length / (1 if self.is_trend else 2)

    def amplitudes(self, count: int = 0) -> Floats:
        """The envelope at each sample, or at `count` evenly spread places."""
        return sampled(knots_of(self.envelope), count or self.length)

    def phases(self, count: int = 0) -> Floats:
        return sampled(self.phase_knots, count or self.length)

    @cached_property
    def wave(self) -> Floats:
        return modulate(self.amplitudes(), self.phases())

    def in_block_of(self, count: int) -> "Track":
        """The same track in a block with another count of samples. It remembers no samples."""
        start, stop = (round(end * count / self.block) for end in (self.start, self.stop))
        return Track(count, start, stop, self.envelope, self.phase)

    @cached_property
    def _course(self) -> tuple[Floats, Floats]:
        return course_of_phase(self.phase_knots, self.start, self.stop)

    def frequency_at(self, times: Floats | float) -> Floats:
        """Beyond an end, the frequency at that end."""
        return np.asarray(np.interp(times, *self._course))

    def frequencies(self, count: int) -> Floats:
        """At `count` evenly spread places."""
        return self.frequency_at(self.start + self.length * middles(count))

    def curves_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The envelope and the phase. The envelope is mostly positive."""
        rows = rows_at(((times - self.start) / self.length).clip(0, 1), self.order)
        envelope, phases = self.envelope @ rows[: len(self.envelope)], self.phase @ rows[: len(self.phase)]
        return (envelope, phases) if self.envelope[0] > 0 else (-envelope, phases + np.pi)

    def is_narrow(self) -> bool:
        """Whether it changes much more slowly than it oscillates, as the track of a click does not."""
        if self.cycles < (LEAST_CYCLES if self.length == self.block else 2 * LEAST_CYCLES):
            return False
        frequencies = self._course[1][1:-1]
        level, step = self.amplitudes(len(frequencies)), self.length / len(frequencies)
        powers = level**2
        am = np.sqrt(np.sum(np.diff(level) ** 2) / powers.sum()) / (2 * np.pi * step)
        steep = np.abs(np.diff(frequencies)) / step > _STEEPEST * frequencies[1:].clip(0) ** 2
        return bool(
            am * powers.sum() < _WIDEST_AM * frequencies @ powers and powers[1:] @ steep < powers.sum() / 2
        )

    def is_wave(self) -> bool:
        """The paper's test of a mode: its phase never turns back, where it has a fifth of its peak."""
        if not self.is_narrow():
            return False
        frequencies = self._course[1][1:-1]
        if frequencies.min() > 0:
            return True
        level = np.abs(self.amplitudes(len(frequencies)))
        return bool(frequencies[level > 0.2 * level.max()].min() > -1 / self.length)

    @cached_property
    def beats(self) -> bool:
        """Whether envelope and phase waver alike, as those of two waves do when they are taken for one."""
        if min(len(self.envelope), len(self.phase)) < 3:
            return False
        count = 4 * self.order + 64
        return bandwidths_of(self.amplitudes(count) * phasors(self.phases(count))).beats()

    @property
    def highest_order(self) -> int:
        return highest_order(self.length, None if self.is_trend else self.cycles)

    @cached_property
    def support(self) -> Support:
        """The frequencies that a change of the coefficients can reach."""
        borders = _BORDERS * self.block
        frequency = self.frequency_at(borders)
        half = np.where((borders[1:] > self.start) & (borders[:-1] < self.stop), self.half_band, np.nan)
        early, late = frequency[:-1], frequency[1:]
        return Support(np.minimum(early, late) - half, np.maximum(early, late) + half)

    @property
    def half_band(self) -> float:
        return (self.order / 2 + 1) / self.length


def straight_line(x: Floats) -> Track:
    return Track(len(x), 0, len(x), line_through(x), np.zeros(0))


def highest_order(length: int, cycles: float | None) -> int:
    """The most coefficients of a curve. A mode is narrow: it changes more slowly than it oscillates."""
    return int(
        max(
            2,
            min(
                HIGHEST_ORDER,
                length // _SAMPLES_PER_ROW,
                _TREND_ORDER if cycles is None else 5 + 1.2 * abs(cycles),
            ),
        )
    )


def meeting(tracks: Sequence[Track], others: Sequence[Track]) -> Flags:
    """Whether each of `others` meets any of `tracks`."""
    return np.asarray(meetings([*tracks, *others])[: len(tracks), len(tracks) :].any(axis=0))


def meetings(tracks: Sequence[Track]) -> Flags:
    """Whether each two tracks' supports overlap, shape (tracks, tracks)."""
    return np.asarray(_overlapping(tracks).any(axis=2))


def overlaps(tracks: Sequence[Track]) -> Floats:
    """The share of its time in which each track meets another."""
    counts = _overlapping(tracks).sum(axis=1)
    return np.asarray((counts > 1).sum(axis=1) / (counts > 0).sum(axis=1))


def _overlapping(tracks: Sequence[Track]) -> Flags:
    low = np.array([track.support.low for track in tracks], np.float32)
    high = np.array([track.support.high for track in tracks], np.float32)
    under = low[:, None] < high
    return np.asarray(under & under.transpose(1, 0, 2))


class Projection:
    """The weighted least-squares fits of some values on the first 1, 2, 3 ... of some rows."""

    def __init__(self, rows: Floats, weight: Floats, values: Floats) -> None:
        weighted = rows * weight
        gram = weighted @ rows.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-11
        self._inverse = scipy.linalg.lapack.dtrtri(scipy.linalg.lapack.dpotrf(gram, lower=1)[0], lower=1)[0]
        self.parts = self._inverse @ (weighted @ values)  # Each one's square is what its row explains.

    def coefficients(self, order: int) -> Floats:
        return self.parts[:order] @ self._inverse[:order, :order]

    def best_order(self, least: int) -> int:
        """With weights of one over the noise's variance. A curve read from a fit is taken loosely."""
        worth = self.parts[least:] ** 2
        penalty = max(4 * PENALTY, _LOOSE * float(np.median(worth[len(worth) // 2 :])) if len(worth) else 0)
        return least + int(np.append(0, np.cumsum(worth - penalty)).argmax())

    def each(self, orders: Ints) -> Floats:
        """With a column of values for each of these orders, a row of coefficients for each."""
        return (self.parts.T * (np.arange(len(self.parts)) < orders[:, None])) @ self._inverse

    def nested(self) -> Floats:
        """Row k has the coefficients of the fit on k + 1 rows."""
        return np.cumsum(self.parts[:, None] * self._inverse, axis=0)


def through(like: Track, start: int, amplitudes: Floats, phases: Floats) -> Track:
    """The track nearest to these samples of an envelope and a phase, with curves as dense as `like`'s."""
    length = len(phases)
    most = highest_order(length, (phases[-1] - phases[0]) / (2 * np.pi))
    first, second = (
        min(most, len(curve) + round(max(0, len(curve) - 2) * max(0.0, length / like.length - 1) + 0.3))
        for curve in (like.envelope, like.phase)
    )
    picked = (middles(min(length, 32 + 4 * most, 64 + 8 * max(first, second))) * length).astype(int)
    rows, level = rows_at((picked + 0.5) / length, max(first, second, 2)), amplitudes[picked]
    envelope = Projection(rows[:first], np.ones(len(picked)), level).coefficients(first)
    phase = Projection(rows[:second], confidence(level), phases[picked]).coefficients(second)
    return Track(like.block, start, start + length, envelope, phase)


def confidence(amplitudes: Floats) -> Floats:
    """The weight of a phase that was read at each of these amplitudes."""
    power = amplitudes**2
    return np.asarray(power + 1e-3 * power.max() + 1e-30)
