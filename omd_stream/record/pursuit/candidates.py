"""Where a new track may lie, and the first estimate of a track along such a candidate ridge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.dsp.demodulation import demodulate, phasors
from omd_stream.dsp.ridges import find_ridges
from omd_stream.record.curves import (
    middles,
    rows_at,
    sampled,
)
from omd_stream.record.pursuit.track import (
    LEAST_CYCLES,
    Projection,
    Track,
    confidence,
    highest_order,
)
from omd_stream.record.spectra import Floor

CELLS_PER_WINDOW = 8
_MOST_CANDIDATES = 32
# A multiple must explain this many times the noise's variance.
_LEAST_MULTIPLE = 40.0
# A track is ranked by its gain for each coefficient, counting this many more, which favours long ones.
HANDICAP = 24
CELLS_PER_ROW = 3
_SMOOTHING = np.exp(-0.5 * (np.arange(-3, 4) / 1.2) ** 2)
_SMOOTHING /= _SMOOTHING.sum()
_ORDERS = np.array([2, 3, 4, 5, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128])


class Candidate(NamedTuple):
    """A rough path, with a frequency for each of some equal cells of its span."""

    start: int
    stop: int
    frequencies: Floats
    energy: float  # About what lies along it.
    window: int  # That of its ridge, or 0.


def ridges(x: Floats, floor: Floor, window: int) -> Iterator[Candidate]:
    for ridge in find_ridges(x, window, floor.in_bins(window), _MOST_CANDIDATES):
        start, stop = int(ridge.times[0]) - window // 2, int(ridge.times[-1]) + window // 2
        # A ridge cannot be seen up to a block's end. If it comes near, it is taken to get there.
        start, stop = 0 if start < window // 2 else start, len(x) if len(x) - stop < window // 2 else stop
        cells = max(4, round((stop - start) * CELLS_PER_WINDOW / window))
        frequencies = np.interp(start + (stop - start) * middles(cells), ridge.times, ridge.frequencies)
        yield Candidate(start, stop, frequencies, ridge.energy, window)


def multiples(x: Floats, floor: Floor, tracks: Sequence[Track]) -> Iterator[Candidate]:
    """Harmonics and shaft orders are steady tones in the time that another's phase keeps."""
    leaders: list[Track] = []
    for track in sorted(tracks, key=lambda track: -track.energy):
        middle = (track.start + track.stop) / 2
        if len(track.phase) > 2 and not any(other.start < middle < other.stop for other in leaders):
            leaders.append(track)
            yield from _multiples(x, floor, track)


def _multiples(x: Floats, floor: Floor, leader: Track) -> Iterator[Candidate]:
    phases, n = np.maximum.accumulate(leader.phases()), leader.length
    warped = np.interp(np.linspace(phases[0], phases[-1], n), phases, x[leader.span])
    cells = min(max(4, n // 2), CELLS_PER_ROW * (leader.order + 4))
    frequencies = leader.frequencies(cells)
    for tone in strongest_tones(warped, 0, n, _MOST_CANDIDATES):
        path = frequencies * (tone.cycles / leader.cycles)
        if path.max() < 0.5 and tone.energy > _LEAST_MULTIPLE * floor.at(tone.cycles / n):
            yield Candidate(leader.start, leader.stop, path, tone.energy, 0)


def strongest_tones(x: Floats, start: int, block: int, most: int) -> list[Track]:
    """The steady tones that fit `x` best, strongest first. It is the part of a block from `start` on."""
    n = len(x)
    length = scipy.fft.next_fast_len(4 * n, real=True)
    spectrum = scipy.fft.rfft(x.astype(np.float32), length)
    level = np.abs(spectrum)
    peaks = 1 + np.flatnonzero((level[1:-1] > level[2:]) & (level[1:-1] >= level[:-2]))
    peaks = peaks[(peaks * n > LEAST_CYCLES * length) & (level[peaks] > 0.1 * level.max())]
    tones: list[Track] = []
    while len(peaks) and len(tones) < most:
        peak = int(peaks[level[peaks].argmax()])
        below, top, above = level[peak - 1 : peak + 2].tolist()
        shift = (above - below) / (2 * (2 * top - above - below))
        angle = np.angle(spectrum[peak]) + np.pi * (n - 1) * peak / length
        phase = np.array([angle, np.pi * n * (peak + shift) / length / 3**0.5])
        tones.append(Track(block, start, start + n, np.array([2 * top / n]), phase))
        # Neither its sidelobes, nor the ripples of the same wide hump.
        peaks = peaks[level[peaks] * (np.abs(peaks - peak) * n / length - 8) > top]
    return tones


class Proposal(NamedTuple):
    track: Track
    gain: float  # The energy that it explains, less the penalty of its coefficients.
    window: int = 0  # That of its ridge, if it has one.

    @property
    def merit(self) -> float:
        return self.gain / (self.track.size + HANDICAP)


class Demodulated(NamedTuple):
    """A signal in equal cells of a span, with the path's phase taken out."""

    block: int
    start: int
    stop: int
    carrier: Floats  # That phase.
    baseband: Complexes
    smooth: Complexes

    def part(self, first: int, end: int) -> "Demodulated":
        pace = (self.stop - self.start) / len(self.carrier)
        start, stop = self.start + round(first * pace), self.start + round(end * pace)
        return Demodulated(
            self.block, start, stop, self.carrier[first:end], self.baseband[first:end], self.smooth[first:end]
        )

    @property
    def cycles(self) -> float:
        return float(self.carrier[-1] - self.carrier[0]) / (2 * np.pi)


def demodulate_along(x: Floats, start: int, stop: int, frequencies: Floats) -> Demodulated:
    """There is one frequency for each cell, and at least four."""
    cells = len(frequencies)
    knots = np.append(0, np.cumsum(frequencies)) * (2 * np.pi * (stop - start) / cells)
    baseband = 2 * demodulate(x[start:stop], sampled(knots, stop - start), cells)
    mirrored = np.concatenate([baseband[2::-1], baseband, baseband[:-4:-1]])
    return Demodulated(
        len(x), start, stop, sampled(knots, cells), baseband, np.convolve(mirrored, _SMOOTHING, "valid")
    )


def best_track(mixed: Demodulated, noise: float, handicap: int = HANDICAP) -> Proposal:
    """The track in a demodulated signal, at the orders that explain most for each coefficient.

    A stranger that crosses can make the phase slip by a turn. So each order's phase is first fitted to the
    measured steps, and then corrected by what is left, smoothed to about that order.
    """
    cells, length = len(mixed.carrier), mixed.stop - mixed.start
    most = min(highest_order(length, mixed.cycles), 3 + cells // CELLS_PER_ROW, cells - 1)
    rows, orders = rows_at(middles(cells), most), np.append(_ORDERS[most > _ORDERS], most)
    turns, level = mixed.smooth[1:] * mixed.smooth[:-1].conj(), np.abs(mixed.smooth)
    weight = np.minimum(confidence(level), level @ level / cells)
    steps = mixed.carrier[1:] - mixed.carrier[:-1] + np.angle(turns)
    phase_fits = np.zeros((len(orders), most))
    phase_fits[:, 1:] = Projection(rows[1:, 1:] - rows[1:, :-1], weight[1:] * weight[:-1], steps).nested()[
        orders - 2
    ]

    kept = np.arange(most) < orders[:, None] + 2
    slow = ((_along(mixed, phase_fits @ rows) @ rows.T) * kept) @ rows
    left = np.cumsum(np.angle(slow * np.column_stack([np.ones(len(slow)), slow[:, :-1].conj()])), axis=1)
    phase_fits += Projection(rows, weight, left.T).each(orders)

    envelopes = _along(mixed, phase_fits @ rows).real @ rows.T / cells
    sizes = orders[:, None] + np.arange(3, most + 3)
    gains = np.cumsum(envelopes**2, axis=1) * (length / 2) - PENALTY * noise * sizes
    # An envelope that changes its sign is two waves that beat.
    gains[envelopes[:, :1] ** 2 * length < 0.8 * gains] = -np.inf
    best, last = divmod(int(np.argmax(gains / (sizes + handicap))), most)
    track = Track(
        mixed.block,
        mixed.start,
        mixed.stop,
        envelopes[best, : last + 1],
        phase_fits[best, : orders[best]],
    )
    return Proposal(track, float(gains[best, last]))


def _along(mixed: Demodulated, phases: Floats) -> Complexes:
    """The signal with each row of phases taken out."""
    return mixed.baseband * phasors((mixed.carrier - phases).ravel()).reshape(phases.shape)
