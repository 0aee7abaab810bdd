"""One tone and its harmonics over the last few seconds: their basebands, their fit, and what to subtract."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from omd_stream.common.arrays import Complexes, Flags, Floats
from omd_stream.dsp.demodulation import demodulate_harmonics, harmonic_phasors
from omd_stream.filtering.tones.fluctuation import STEP_POINTS
from omd_stream.filtering.tones.model import AHEAD, HOP, Fitter, ToneModel
from omd_stream.filtering.tones.search import Chirp, MatchedFilter
from omd_stream.filtering.tones.weights import TINY, local_power, mark_absence, power, weigh, whiten

# A fit of noise alone explains a weighted energy of about 1 in each row. A tone fades in as its rows explain
# from the first of these to the second, and each row likewise between the next two.
_TONE_FADE, _ROW_FADE = (3.0, 5.5), (1.2, 3.0)
# Up to this harmonic of the mains, no note of the tempered scale lies within 1 %. Above, notes lie ever
# closer, and a line proves ever less that there is hum.
_LOW, _LEAST_ODDS = 4, 0.03
# One fit's energy counts for this much less than the usual energy, which is capped and averaged over a span.
# As proof of the tone as a whole it counts for less still, since a faint tone can wait.
_CHANCE, _HASTE, _AMPLE = 3.0, 15.0, 12.0
# A line of this significance is there. Noise gets so far in one fit of a million.
_PRESENT = 5.0
# So few points fit anything, and until there are so many, a vowel may pass for the tone.
_FEW, _ENOUGH = 3, 40
# A new fit does not replace the estimate where it leaves this much more, as it does before a change.
_WORSE = 4.0
# A line's ceiling is this many times its power, with twice its variance added.
_HEADROOM, _NO_CEILING = 2.0, 1e250
# A line's level is remembered for about a second, so that it outlasts the confusion after a step.
_LEVELS_KEPT = 0.9


class Points(NamedTuple):
    """Where a kind's points lie in the samples."""

    step: int  # Samples between points.
    reach: int  # Samples that a point needs on each side; at most two steps.
    cycles: int | None  # A window is made of so many cycles of the tone, three times over, or else of steps.


class Estimate(NamedTuple):
    """What to subtract of one track, at the points that are due."""

    amplitudes: Complexes  # (harmonics, channels, points)
    frequencies: Floats  # (points,)
    present: Flags  # (harmonics, channels): the lines that are surely there.
    notches: Floats | None = (
        None  # New widths in Hz for the lowest harmonics' notches, (harmonics, channels).
    )


def latest(count: int) -> slice:
    """Where the newest points lie in a track's arrays."""
    return slice(-AHEAD - count, -AHEAD)


class Track:
    """Arrays run over the span, oldest point first, and then over `AHEAD` points that are still to come.

    Frequencies are those of the first harmonic, in radians per sample. `samples` are the latest ones, of
    shape (channels, samples), in which a missing one is NaN.
    """

    def __init__(
        self, fitter: Fitter, points: Points, frequency: float, harmonics: int = 1, channels: int = 1
    ) -> None:
        self._fitter, self.points, self.channels, self.span = fitter, points, channels, fitter.prior.span
        rows, length = harmonics * channels, self.span + AHEAD
        self.baseband = np.full((rows, length), np.nan, complex)
        self.estimate, self.estimated_frequencies = np.zeros((rows, length), complex), np.zeros(length)
        self.absent = np.zeros(length, np.bool_)  # Where the input shows that the tone is not there.
        self.length = 0  # How many of the newest points are fitted.
        self._trust = 0.0  # From 0 to 1, by how many points the fit rests on.
        self.energy, self.usual_energy = np.zeros(rows), np.zeros(rows)
        self._variance, self._ceiling = np.zeros(rows), np.full(rows, _NO_CEILING)
        self.levels = np.zeros(rows)  # The power of what has lately been subtracted.
        self.harmonics = np.arange(1.0, harmonics + 1)
        silence = np.zeros(rows, complex)
        self._adopt(
            fitter.steady(self.harmonics.repeat(channels), frequency * points.step, np.zeros(length), silence)
        )

    def _adopt(self, model: ToneModel) -> None:
        self._model, self.frequencies = model, model.frequencies() / self.points.step
        self.fitted, self._phasors = model.evaluate()

    @property
    def frequency(self) -> float:
        """At the newest point."""
        return float(self.frequencies[-AHEAD - 1])

    @property
    def significance(self) -> Floats:
        """Each row's weighted energy, for which noise alone gives about 1."""
        return np.maximum(self.usual_energy, self.energy / _CHANCE)

    @property
    def present(self) -> Flags:
        """The rows that surely hold a line which is being subtracted."""
        return (self.significance > _PRESENT) & (self.levels > 0)

    def by_harmonic(self, values: Floats) -> Floats:
        """Rows summed over the channels."""
        if self.channels == 1:
            return values
        return np.nansum(values.reshape(len(self.harmonics), self.channels, -1), axis=1)

    def advance(self) -> None:
        """Move on by a hop, whose points `take_hop` must then fill."""
        for values in (self.baseband, self.estimate, self.estimated_frequencies, self.absent):
            values[..., :-HOP] = values[..., HOP:]
        self.length = min(self.length + HOP, self.span)
        self._model.advance()
        self._adopt(self._model)

    def take_hop(self, samples: Floats, neighbours: Sequence[Self] = ()) -> None:
        self.demodulate(samples, HOP, neighbours)
        # A row that holds no line says nothing of whether the tone is there.
        count, lines = min(self.length, 2 * HOP), self.significance > _ROW_FADE[0]
        mark_absence(self.given(count)[lines], self.residual(count)[lines], self.absent[-AHEAD - count - 1 :])

    def demodulate(self, samples: Floats, count: int, neighbours: Sequence[Self] = ()) -> list[Self]:
        """Take the latest points from the samples, at the frequencies that the model has there.

        What leaks in from neighbouring tracks is taken out, which is backfitting. Returns those that leaked.
        """
        (step, reach, cycles), points = self.points, latest(count)
        frequencies, periods = self.frequencies[points], np.full(count, float(step))
        if cycles:
            periods = (math.tau * cycles / frequencies).clip(1, reach / 1.5)
        baseband = demodulate_harmonics(samples, step, reach, frequencies, periods, self.harmonics)
        found = []
        for neighbour in neighbours:
            if not cycles and abs(neighbour.frequency - self.frequency) * step > 0.9 * math.tau:
                continue  # Beyond the window's main lobe.
            leak = neighbour._leak(np.outer(self.harmonics, frequencies), periods)
            residual = baseband - self._by_channel(self.fitted[:, points])
            # A lone tone may be a guess that has gone astray. It counts only if it explains what it leaks.
            if cycles or np.nansum(power(residual - leak) - power(residual)) < 0:
                baseband -= leak
                found.append(neighbour)
        self.baseband[:, points] = baseband.reshape(-1, count)
        return found

    def _leak(self, heard_at: Floats, periods: Floats) -> Complexes:
        """What the two nearest harmonics add to basebands at these frequencies, (harmonics, points)."""
        points = latest(len(periods))
        rows = np.searchsorted(self.harmonics * self.frequency, heard_at[:, -1]) - np.array([[1], [0]])
        exists = (rows >= 0) & (rows < len(self.harmonics))
        apart = ((rows[..., None] + 1) * self.frequencies[points] - heard_at) * periods / math.tau
        gains = np.sinc(apart) ** 3 * exists[..., None] * ~self.absent[points]
        return (self._by_channel(self.fitted[:, points])[rows * exists] * gains[:, :, None]).sum(axis=0)

    def resize(self, harmonics: int) -> None:
        """Drop the highest harmonics, or add some of which nothing is known yet."""

        def resized(values: np.ndarray, filler: float = 0) -> np.ndarray:
            out = np.full((harmonics * self.channels, *values.shape[1:]), filler, values.dtype)
            out[: len(values)] = values[: len(out)]
            return out

        model, self.harmonics = self._model, np.arange(1.0, harmonics + 1)
        self.baseband, self.estimate = resized(self.baseband, np.nan), resized(self.estimate)
        self.energy, self.usual_energy = resized(self.energy), resized(self.usual_energy)
        self.levels, self._ceiling = resized(self.levels), resized(self._ceiling, _NO_CEILING)
        self._variance = resized(self._variance, _NO_CEILING)
        model.envelopes, model.angles = resized(model.envelopes), resized(model.angles)
        model.harmonics = self.harmonics.repeat(self.channels)
        self._adopt(model)

    def matched(self, count: int) -> MatchedFilter:
        """The latest points, as seen from the carrier."""
        times = np.arange(self.span - count, self.span, dtype=np.float64)
        back = harmonic_phasors(self._model.harmonics, -self._model.carrier * times)
        return MatchedFilter(self.baseband[:, latest(count)] * back, self.channels)

    def restarted(self, matched: MatchedFilter, chirp: Chirp) -> Self:
        """A track that starts afresh from a chirp through the points of `matched`.

        It has the same baseband and estimate as this one, so only one of the two can go on.
        """
        model, fresh = self._model, copy.copy(self)
        fresh.length, fresh.absent = matched.leaders.shape[1], np.zeros_like(self.absent)
        fresh.usual_energy = self.usual_energy * (fresh.length == self.length)
        fresh._ceiling = np.full_like(self._ceiling, _NO_CEILING)
        phase = chirp.phase(np.arange(1.0 - self.span, AHEAD + 1))
        amplitudes = matched.amplitudes(model.harmonics, chirp)
        fresh._adopt(self._fitter.steady(model.harmonics, model.carrier, phase, amplitudes))
        return fresh

    def score(self) -> float:
        """As a chirp's, for this track's own phase on all its points."""
        points = latest(self.length)
        turned_back = self.baseband[:, points] * self._phasors[:, points].conj()
        return MatchedFilter(turned_back, self.channels).score()

    def refit(self, rounds: int = 1) -> bool:
        """Weigh the points by what the model leaves of them, and improve it. True if tones lie beside it."""
        points = latest(self.length)
        baseband = self.baseband[:, points]
        for left in reversed(range(rounds)):
            residual = baseband - self.fitted[:, points]
            residual *= self._phasors[:, points].conj()
            residual[:, self.absent[points]] = np.nan
            weights = weigh(baseband, residual, self.channels)
            if has_neighbours := whiten(residual, weights):
                weights = weigh(baseband, residual, self.channels)
            self._fitter.improve(self._model, residual, weights, coarse=left > 0)
            self._adopt(self._model)
        self.energy = (weights * power(self.fitted[:, points])).sum(axis=1)
        self._variance = 1 / (weights.sum(axis=1) + TINY)
        self._trust = float(np.interp(weights.any(axis=0).sum(), (_FEW, _ENOUGH), (0, 1))) ** 2
        return has_neighbours

    def _gains(self) -> Floats:
        """How much of each row to subtract: of those that are surely there, all."""
        self.usual_energy += (np.minimum(self.energy, _AMPLE) - self.usual_energy) * (HOP / self.span)
        significance = self.significance
        proof = self._trust * np.maximum(self.usual_energy, self.energy / _HASTE) - 2
        # However clear a line is, it may be a note until it has lasted for some five seconds.
        proof = proof.clip(0, np.where(self.usual_energy > 0.8 * _AMPLE, np.inf, _AMPLE))
        odds = ((_LOW / self._model.harmonics) ** 4).clip(_LEAST_ODDS, 1)
        sure = np.interp(proof @ odds, _TONE_FADE, (0, 1))
        # Once the tone is known, a line that outgrows its ceiling has been joined by a note.
        lines = power(self.fitted[:, -AHEAD - 1]) + TINY
        risen = self._ceiling * self._fitter.prior.rise if sure == 1 else _NO_CEILING
        self._ceiling = np.minimum(risen, _HEADROOM * (lines + 2 * self._variance))
        return sure * np.interp(significance, _ROW_FADE, (0, 1)) * (np.minimum(self._ceiling, lines) / lines)

    def decide(self, due: slice, credible: bool = True) -> Estimate:
        """Renew the estimate from just before the points that are due, and give those."""
        gains = credible * self._gains()
        self.levels = np.maximum(_LEVELS_KEPT * self.levels, power(gains * self.fitted[:, -AHEAD - 1]))
        points = slice(max(min(due.start, self.span) - STEP_POINTS, self.span - self.length), None)
        given, old = self.baseband[:, points], self.estimate[:, points]
        new = self.fitted[:, points] * np.outer(gains, ~self.absent[points])
        replaced = ~(local_power(given - new) > _WORSE * local_power(given - old))
        np.copyto(old, new, where=replaced)
        moved = (replaced & (new != 0)).any(axis=0) | ~old.any(axis=0)
        np.copyto(self.estimated_frequencies[points], self.frequencies[points], where=moved)
        present = self.present.reshape(-1, self.channels)
        return Estimate(self._by_channel(self.estimate[:, due]), self.estimated_frequencies[due], present)

    def _by_channel(self, rows: Complexes) -> Complexes:
        return rows.reshape(len(self.harmonics), self.channels, -1)

    def misses(self, model: Complexes, points: slice) -> Complexes:
        """What `fitted` or `estimate` leaves, turned back by the phasors: (harmonics, channels, points)."""
        return self._by_channel(
            (self.baseband[:, points] - model[:, points]) * self._phasors[:, points].conj()
        )

    def turned(self, corrections: Complexes, points: slice) -> Complexes:
        """The way back from `misses`."""
        return corrections * self._by_channel(self._phasors[:, points])

    def power(self, count: int) -> Floats:
        """The model's power at the latest points, shape (rows, count)."""
        return power(self.fitted[:, latest(count)])

    def given(self, count: int) -> Floats:
        """Likewise the input's local power. It is NaN where samples are missing."""
        return local_power(self.baseband[:, latest(count)])

    def residual(self, count: int) -> Floats:
        """Likewise the local power that the model leaves."""
        return local_power(self.baseband[:, latest(count)] - self.fitted[:, latest(count)])
