"""A track: one stretch of a wave, as an envelope and a phase that are slow curves."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from omd_stream.common.arrays import Flags, Floats, Ints
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving.curves import WIDEST, knots_of, middles, modulated, phasors, rows_at, sampled
from omd_stream.record.wavering import wavering

# What a track costs beside its coefficients, counted as so many more of them.
_OVERHEAD = 2
_LOOSE = 10.0
_TREND_WIDTH = 40
_SAMPLES_PER_ROW = 6
SLICES = 128
_BORDERS: Floats = np.linspace(0, 1, SLICES + 1)
LEAST_CYCLES, LEAST_LENGTH = 1.8, 16


class Territory(NamedTuple):
    """The lowest and the highest frequency in each of `SLICES` equal parts of a block; NaN where absent."""

    low: Floats
    high: Floats


class Track:
    """`envelope * cos(law)` from sample `start` up to `stop`, of a block of `block` samples.

    Both curves are given by their coefficients. The trend is a track whose law has none.
    """

    def __init__(self, block: int, start: int, stop: int, envelope: Floats, law: Floats) -> None:
        self.block, self.start, self.stop, self.envelope, self.law = block, start, stop, envelope, law
        self.length, self.span = stop - start, slice(start, stop)
        self.is_trend = not len(law)
        self.order = max(len(envelope), len(law))
        self.size = len(envelope) + len(law) + _OVERHEAD
        self.phase_knots = knots_of(law)
        self.cycles = float(self.phase_knots[-1] - self.phase_knots[0]) / (2 * np.pi)
        self.energy = float(envelope @ envelope) * self.length / (1 if self.is_trend else 2)

    def amplitudes(self, count: int = 0) -> Floats:
        """The envelope at each sample, or at `count` evenly spread places."""
        return sampled(knots_of(self.envelope), count or self.length)

    def phases(self, count: int = 0) -> Floats:
        return sampled(self.phase_knots, count or self.length)

    @cached_property
    def wave(self) -> Floats:
        return modulated(self.amplitudes(), self.phases())

    def in_block_of(self, count: int) -> "Track":
        """The same track in a block with another count of samples. It remembers no samples."""
        start, stop = (round(end * count / self.block) for end in (self.start, self.stop))
        return Track(count, start, stop, self.envelope, self.law)

    @cached_property
    def _course(self) -> tuple[Floats, Floats]:
        """Times and frequencies: at the middle of each step between knots, and at both ends."""
        steps = len(self.phase_knots) - 1
        times, turns = np.empty((2, steps + 2))
        times[0], times[1:-1], times[-1] = self.start, self.start + self.length * middles(steps), self.stop
        turns[1:-1] = self.phase_knots[1:] - self.phase_knots[:-1]
        turns[0], turns[-1] = (3 * turns[1] - turns[2]) / 2, (3 * turns[-2] - turns[-3]) / 2
        return times, turns * (steps / self.length / (2 * np.pi))

    def frequency_at(self, times: Floats | float) -> Floats:
        """Beyond an end, the frequency at that end."""
        return np.asarray(np.interp(times, *self._course))

    def curves_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The envelope and the phase. The envelope is mostly positive."""
        rows = rows_at(((times - self.start) / self.length).clip(0, 1), self.order)
        envelope, phases = self.envelope @ rows[: len(self.envelope)], self.law @ rows[: len(self.law)]
        return (envelope, phases) if self.envelope[0] > 0 else (-envelope, phases + np.pi)

    def is_wave(self) -> bool:
        """The paper's test of a mode: its phase never turns back, where it has a fifth of its peak."""
        if self.cycles < LEAST_CYCLES:
            return False
        frequencies = self._course[1][1:-1]
        if frequencies.min() > 0:
            return True
        level = np.abs(self.amplitudes(len(frequencies)))
        return bool(frequencies[level > 0.2 * level.max()].min() > -1 / self.length)

    @cached_property
    def beats(self) -> bool:
        """Whether envelope and phase waver alike, as those of two waves do when they are taken for one."""
        if min(len(self.envelope), len(self.law)) < 3:
            return False
        count = 4 * self.order + 64
        return wavering(self.amplitudes(count) * phasors(self.phases(count))).beats()

    @property
    def widest(self) -> int:
        return widest(self.length, None if self.is_trend else self.cycles)

    @cached_property
    def territory(self) -> Territory:
        """The frequencies that a change of the coefficients can reach."""
        borders = _BORDERS * self.block
        frequency = self.frequency_at(borders)
        half = np.where((borders[1:] > self.start) & (borders[:-1] < self.stop), self.half_band, np.nan)
        early, late = frequency[:-1], frequency[1:]
        return Territory(np.minimum(early, late) - half, np.maximum(early, late) + half)

    @property
    def half_band(self) -> float:
        return (self.order / 2 + 1) / self.length


def straight_line(x: Floats) -> Track:
    n = len(x)
    return Track(n, 0, n, np.array([x.mean(), x @ (2 * middles(n) - 1) * np.sqrt(3) / n]), np.zeros(0))


def widest(length: int, cycles: float | None) -> int:
    """The most coefficients of a curve. A mode is narrow: it changes more slowly than it oscillates."""
    return int(
        max(
            2,
            min(
                WIDEST, length // _SAMPLES_PER_ROW, _TREND_WIDTH if cycles is None else 5 + 1.2 * abs(cycles)
            ),
        )
    )


def meeting(tracks: Sequence[Track], others: Sequence[Track]) -> Flags:
    """Whether each of `others` meets any of `tracks`."""
    return np.asarray(meetings([*tracks, *others])[: len(tracks), len(tracks) :].any(axis=0))


def meetings(tracks: Sequence[Track]) -> Flags:
    """Whether each two tracks' territories overlap, shape (tracks, tracks)."""
    low = np.array([track.territory.low for track in tracks], np.float32)
    high = np.array([track.territory.high for track in tracks], np.float32)
    under = low[:, None] < high
    return np.asarray((under & under.transpose(1, 0, 2)).any(axis=2))


class Projection:
    """The weighted least-squares fits of some values on the first 1, 2, 3 ... of some rows."""

    def __init__(self, rows: Floats, weight: Floats, values: Floats) -> None:
        weighted = rows * weight
        gram = weighted @ rows.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-11
        self._inverse = scipy.linalg.lapack.dtrtri(scipy.linalg.lapack.dpotrf(gram, lower=1)[0], lower=1)[0]
        self.parts = self._inverse @ (weighted @ values)  # Each one's square is what its row explains.

    def coefficients(self, width: int) -> Floats:
        return self.parts[:width] @ self._inverse[:width, :width]

    def best_width(self, least: int) -> int:
        """With weights of one over the noise's variance. A curve read from a fit is taken loosely."""
        worth = self.parts[least:] ** 2
        penalty = max(4 * PENALTY, _LOOSE * float(np.median(worth[len(worth) // 2 :])) if len(worth) else 0)
        return least + int(np.append(0, np.cumsum(worth - penalty)).argmax())

    def each(self, widths: Ints) -> Floats:
        """With a column of values for each of these widths, a row of coefficients for each."""
        return (self.parts.T * (np.arange(len(self.parts)) < widths[:, None])) @ self._inverse

    def nested(self) -> Floats:
        """Row k has the coefficients of the fit on k + 1 rows."""
        return np.cumsum(self.parts[:, None] * self._inverse, axis=0)


def through(like: Track, start: int, amplitudes: Floats, phases: Floats) -> Track:
    """The track nearest to these samples of an envelope and a phase, with curves as dense as `like`'s."""
    length = len(phases)
    most = widest(length, (phases[-1] - phases[0]) / (2 * np.pi))
    first, second = (
        min(most, len(curve) + round(max(0, len(curve) - 2) * max(0.0, length / like.length - 1) + 0.3))
        for curve in (like.envelope, like.law)
    )
    picked = (middles(min(length, 32 + 4 * most, 64 + 8 * max(first, second))) * length).astype(int)
    rows, level = rows_at((picked + 0.5) / length, max(first, second, 2)), amplitudes[picked]
    envelope = Projection(rows[:first], np.ones(len(picked)), level).coefficients(first)
    law = Projection(rows[:second], confidence(level), phases[picked]).coefficients(second)
    return Track(like.block, start, start + length, envelope, law)


def confidence(amplitudes: Floats) -> Floats:
    """The weight of a phase that was read at each of these amplitudes."""
    power = amplitudes**2
    return np.asarray(power + 1e-3 * power.max() + 1e-30)
