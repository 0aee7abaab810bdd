"""Reading a track out of a signal, along a rough path of frequencies."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving.curves import demodulated, middles, phasors, rows_at, sampled
from omd_stream.record.moving.track import Projection, Track, confidence, widest

# A track is ranked by its gain for each coefficient, counting this many more, which favours long ones.
HANDICAP = 24
CELLS_PER_ROW = 3
_SMOOTHING = np.exp(-0.5 * (np.arange(-3, 4) / 1.2) ** 2)
_SMOOTHING /= _SMOOTHING.sum()
_WIDTHS = np.array([2, 3, 4, 5, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128])


class Proposal(NamedTuple):
    track: Track
    gain: float  # The energy that it explains, less the penalty of its coefficients.
    window: int = 0  # That of its ridge, if it has one.

    @property
    def merit(self) -> float:
        return self.gain / (self.track.size + HANDICAP)


class Reading(NamedTuple):
    """A signal in equal cells of a span, with the path's phase taken out."""

    block: int
    start: int
    stop: int
    guide: Floats  # That phase.
    baseband: Complexes
    smooth: Complexes

    def part(self, first: int, end: int) -> "Reading":
        pace = (self.stop - self.start) / len(self.guide)
        start, stop = self.start + round(first * pace), self.start + round(end * pace)
        return Reading(
            self.block, start, stop, self.guide[first:end], self.baseband[first:end], self.smooth[first:end]
        )

    @property
    def cycles(self) -> float:
        return float(self.guide[-1] - self.guide[0]) / (2 * np.pi)


def read(x: Floats, start: int, stop: int, frequencies: Floats) -> Reading:
    """There is one frequency for each cell, and at least four."""
    cells = len(frequencies)
    knots = np.append(0, np.cumsum(frequencies)) * (2 * np.pi * (stop - start) / cells)
    baseband = 2 * demodulated(x[start:stop], sampled(knots, stop - start), cells)
    mirrored = np.concatenate([baseband[2::-1], baseband, baseband[:-4:-1]])
    return Reading(
        len(x), start, stop, sampled(knots, cells), baseband, np.convolve(mirrored, _SMOOTHING, "valid")
    )


def thriftiest(reading: Reading, noise: float, handicap: int = HANDICAP) -> Proposal:
    """The track in a reading, at the widths that explain most for each coefficient.

    A stranger that crosses can make the phase slip by a turn. So each width's law is first fitted to the
    phase's steps, and then corrected by what is left, smoothed to about that width.
    """
    cells, length = len(reading.guide), reading.stop - reading.start
    most = min(widest(length, reading.cycles), 3 + cells // CELLS_PER_ROW, cells - 1)
    rows, widths = rows_at(middles(cells), most), np.append(_WIDTHS[most > _WIDTHS], most)
    turns, level = reading.smooth[1:] * reading.smooth[:-1].conj(), np.abs(reading.smooth)
    weight = np.minimum(confidence(level), level @ level / cells)
    steps = reading.guide[1:] - reading.guide[:-1] + np.angle(turns)
    laws = np.zeros((len(widths), most))
    laws[:, 1:] = Projection(rows[1:, 1:] - rows[1:, :-1], weight[1:] * weight[:-1], steps).nested()[
        widths - 2
    ]

    kept = np.arange(most) < widths[:, None] + 2
    slow = ((_along(reading, laws @ rows) @ rows.T) * kept) @ rows
    left = np.cumsum(np.angle(slow * np.column_stack([np.ones(len(slow)), slow[:, :-1].conj()])), axis=1)
    laws += Projection(rows, weight, left.T).each(widths)

    envelopes = _along(reading, laws @ rows).real @ rows.T / cells
    sizes = widths[:, None] + np.arange(3, most + 3)
    gains = np.cumsum(envelopes**2, axis=1) * (length / 2) - PENALTY * noise * sizes
    # An envelope that changes its sign is two waves that beat.
    gains[envelopes[:, :1] ** 2 * length < 0.8 * gains] = -np.inf
    law, last = divmod(int(np.argmax(gains / (sizes + handicap))), most)
    track = Track(
        reading.block, reading.start, reading.stop, envelopes[law, : last + 1], laws[law, : widths[law]]
    )
    return Proposal(track, float(gains[law, last]))


def _along(reading: Reading, phases: Floats) -> Complexes:
    """The signal with each row of phases taken out."""
    return reading.baseband * phasors((reading.guide - phases).ravel()).reshape(phases.shape)
