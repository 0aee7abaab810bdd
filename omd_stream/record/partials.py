"""Partials: stretches of one wave along a known phase, and their linking into modes.

A partial is Re(envelope * exp(j phase)). Its complex envelope is a projection along that phase, as in order
tracking, so all the channels of a record can share one phase. Frequencies are in cycles per sample.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.ndimage

from omd_stream.common.arrays import Band, Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.demodulation import demodulate, phasors
from omd_stream.jit.kernels import kernel
from omd_stream.record.curves import between_cells, course_of_phase, middles, sampled

# Cells for each cycle of an envelope's fastest change.
CELLS_PER_CYCLE = 6
# A local power is the mean over this many independent values, which noise doubles once in 16 times.
_AVERAGED, _OVER_NOISE = 3, 2.0
# A wave that returns within this share of its frequency is the same mode. That is a third of a semitone.
_RETURN = 0.02
_PLACES = 256


@dataclass(eq=False)
class Partial:
    start: int
    stop: int
    phase: Floats  # At evenly spaced knots.
    envelope: Complexes  # At the middles of at least four equal cells, with a row for each channel.
    half_band: float  # How far from the phase's frequency the wave reaches.

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def energy(self) -> float:
        return float(np.vdot(self.envelope, self.envelope).real) * self.length / self.envelope.shape[1] / 2

    @property
    def duration(self) -> float:
        """That of a steady wave with the same energy and area, which one spike hardly moves."""
        return float(np.abs(self.envelope).mean() * self.length) ** 2 / (2 * self.energy)

    def analytic(self) -> Complexes:
        """Shape (channels, samples)."""
        return resampled(self.envelope, self.length) * phasors(sampled(self.phase, self.length))

    def frequency_at(self, times: Floats) -> Floats:
        return np.interp(times, *self._course)

    @cached_property
    def _course(self) -> tuple[Floats, Floats]:
        times, frequencies = course_of_phase(self.phase, self.start, self.stop)
        return times, frequencies.clip(0, 0.5)

    def amplitude_at(self, times: Floats) -> Floats:
        """In the first channel."""
        level = np.abs(self.envelope[0])
        return np.interp(times, self.start + self.length * middles(len(level)), level)

    def absorb(self, residual: Floats, noise: Floats, half_band: float) -> None:
        """Move into the envelope what stands out of the noise within `half_band` of the frequency.

        `residual` has a row for each channel, and `noise` its variance there. The gain is Wiener's, from the
        local power. Beyond its own band a partial takes little that is much stronger than
        itself, which is a blow or another wave.
        """
        cycles, phase = half_band * self.length, sampled(self.phase, self.length)
        cells = max(4, min(self.length, scipy.fft.next_fast_len(math.ceil(CELLS_PER_CYCLE * cycles), True)))
        baseband = np.array([2 * demodulate(row[self.span], phase, cells) for row in residual])
        passed = 1 / (1 + (np.arange(cells) / (2 * cycles)) ** 6)
        change = scipy.fft.idct(scipy.fft.dct(baseband) * passed)
        power = _local_power(change, cycles)
        by_noise = 4 * noise[:, None] * (passed @ passed) / self.length
        change *= np.maximum(0, 1 - _OVER_NOISE * by_noise / power)
        if half_band > self.half_band:
            own = _local_power(resampled(self.envelope, cells), cycles)
            # What a click has left in the envelope must not let the rest of it in.
            own = np.minimum(own, 10 * np.quantile(own, 0.75, axis=1, keepdims=True))
            change *= own / (own + power / 4)
        if change.any():
            count, before = max(cells, self.envelope.shape[1]), self.energy
            self.envelope = resampled(self.envelope, count) + resampled(change, count)
            _subtract(change, phase, residual[:, self.span])
            if self.energy > 1.1 * before:
                self.half_band = max(self.half_band, half_band)


def without(x: Floats, chains: Iterable["Chain"]) -> Floats:
    """The rows of `x` less these modes, to the last digit, as what `absorb` leaves is not."""
    rest = x.copy()
    for partial in (partial for chain in chains for partial in chain.partials):
        _subtract(partial.envelope, sampled(partial.phase, partial.length), rest[:, partial.span])
    return rest


def _subtract(envelopes: Complexes, phase: Floats, rows: Floats) -> None:
    for row, envelope in zip(rows, envelopes, strict=True):
        if envelope.any():
            real, imag = (between_cells(part.copy(), len(row)) for part in (envelope.real, envelope.imag))
            _subtract_wave(real, imag, phase, row)


@kernel
def _subtract_wave(real: Floats, imag: Floats, phase: Floats, x: Floats) -> None:
    for t in range(len(x)):
        turn = phasor(phase[t])
        x[t] -= real[t] * turn.real - imag[t] * turn.imag


def resampled(rows: Complexes, count: int) -> Complexes:
    """From the middles of some equal cells to those of `count` others."""
    if rows.shape[1] == count:
        return rows
    result = np.zeros((len(rows), count), complex)
    for row, real, imag in zip(result, rows.real.copy(), rows.imag.copy(), strict=True):
        row.real = between_cells(real, count)
        if imag.any():
            row.imag = between_cells(imag, count)
    return result


def _local_power(rows: Complexes, cycles: float) -> Floats:
    cells = max(1, round(_AVERAGED * rows.shape[1] / (2 * cycles)))
    power = scipy.ndimage.uniform_filter1d(rows.real**2 + rows.imag**2, min(cells, rows.shape[1]) | 1)
    return np.asarray(np.maximum(power, 1e-30))


class Chain:
    """A mode in one channel of a record of `length` samples. It is 0 between its partials."""

    def __init__(self, partials: Sequence[Partial], length: int) -> None:
        self.partials, self.length = partials, length

    def channel(self, index: int, scale: float) -> "Chain":
        own = [replace(each, envelope=each.envelope[index : index + 1] * scale) for each in self.partials]
        return Chain(own, self.length)

    def samples(self) -> Floats:
        return self._rotated(1)

    def quadrature(self) -> Floats:
        return self._rotated(-1j)

    def _rotated(self, turn: complex) -> Floats:
        wave = np.zeros(self.length)
        for partial in self.partials:
            wave[partial.span] += (partial.analytic()[0] * turn).real
        return wave

    @property
    def energy(self) -> float:
        return sum(partial.energy for partial in self.partials)

    @property
    def amplitude(self) -> float:
        return float(sum(np.abs(each.envelope).mean() * each.length for each in self.partials)) / self.length

    def frequency_and_band(self) -> tuple[float, Band]:
        """The mean by energy; and the range where the mode has a tenth of its peak, with its own spread."""
        times = [each.start + each.length * middles(_PLACES) for each in self.partials]
        levels = np.array([each.amplitude_at(at) for each, at in zip(self.partials, times, strict=True)])
        places = np.array([each.frequency_at(at) for each, at in zip(self.partials, times, strict=True)])
        weights = levels**2 * [[partial.length] for partial in self.partials] + 1e-300
        heard, margin = places[levels >= 0.1 * levels.max()], min(each.half_band for each in self.partials)
        band = max(0.0, float(heard.min()) - margin), min(0.5, float(heard.max()) + margin)
        return float(np.average(places, weights=weights)), band

    def course(self, times: Floats) -> tuple[Floats, Floats]:
        """Across a silence, the frequency goes straight from the last value to the next."""
        envelope, moments = np.zeros((2, len(times)))
        for partial in self.partials:
            inside = slice(*times.searchsorted((partial.start, partial.stop)))
            level = partial.amplitude_at(times[inside]) + 1e-300
            envelope[inside] += level
            moments[inside] += level * partial.frequency_at(times[inside])
        heard = np.flatnonzero(envelope)
        if not len(heard):
            return envelope, np.full(len(times), self.frequency_and_band()[0])
        return envelope, np.interp(times, times[heard], moments[heard] / envelope[heard])


def linked(runs: Sequence[list[Partial]]) -> list[list[Partial]]:
    """Join the runs of partials that take up at the frequency where another left off."""
    chains: list[list[Partial]] = []
    ends = np.empty((len(runs), 4))
    for run in sorted(runs, key=lambda run: run[0].start):
        time, outer, inner, spread = _end(run[0], last=False)
        times, outers, inners, spreads = ends[: len(chains)].T
        misses = np.minimum(np.abs(outers - outer), np.abs(inners - inner))
        misses /= np.maximum(_RETURN * inner, np.minimum(spreads, spread) / 2) + 1e-12
        # Of several that fit, the one that was heard last.
        costs = np.where((times < time) & (misses < 1), (0.3 + misses) * (time - times), np.inf)
        if np.isfinite(costs).any():
            index = int(costs.argmin())
        else:
            index = len(chains)
            chains.append([])
        chains[index] += run
        ends[index] = _end(run[-1], last=True)
    return chains


def _end(partial: Partial, last: bool) -> tuple[float, float, float, float]:
    """Its time and frequency; the frequency further in, which is surer unless it sweeps; and its spread."""
    inward = min(partial.length / 2, 1 / partial.half_band) * (-1 if last else 1)
    time = partial.stop if last else partial.start
    outer, inner = partial.frequency_at(np.array([time, time + inward])).tolist()
    return time + inward / 2, outer, inner, partial.half_band
