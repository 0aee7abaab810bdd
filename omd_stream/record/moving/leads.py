"""Where a new track may lie: on a steady tone, on a ridge, or at a multiple of another track's frequency."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats
from omd_stream.dsp.ridges import find_ridges
from omd_stream.record.moving.curves import middles
from omd_stream.record.moving.floor import Floor
from omd_stream.record.moving.reading import CELLS_PER_ROW
from omd_stream.record.moving.track import LEAST_CYCLES, Track

CELLS_PER_WINDOW = 8
_MOST_LEADS = 32
# A multiple must explain this many times the noise's variance.
_LEAST_MULTIPLE = 40.0


class Lead(NamedTuple):
    """A rough path, with a frequency for each of some equal cells of its span."""

    start: int
    stop: int
    frequencies: Floats
    energy: float  # About what lies along it.
    window: int  # That of its ridge, or 0.


def ridges(x: Floats, floor: Floor, window: int) -> Iterator[Lead]:
    for ridge in find_ridges(x, window, floor.in_bins(window), _MOST_LEADS):
        start, stop = int(ridge.times[0]) - window // 2, int(ridge.times[-1]) + window // 2
        # A ridge cannot be seen up to a block's end. If it comes near, it is taken to get there.
        start, stop = 0 if start < window // 2 else start, len(x) if len(x) - stop < window // 2 else stop
        cells = max(4, round((stop - start) * CELLS_PER_WINDOW / window))
        frequencies = np.interp(start + (stop - start) * middles(cells), ridge.times, ridge.frequencies)
        yield Lead(start, stop, frequencies, ridge.energy, window)


def multiples(x: Floats, floor: Floor, tracks: Sequence[Track]) -> Iterator[Lead]:
    """Harmonics and shaft orders are steady tones in the time that another's phase keeps."""
    leaders: list[Track] = []
    for track in sorted(tracks, key=lambda track: -track.energy):
        middle = (track.start + track.stop) / 2
        if len(track.law) > 2 and not any(other.start < middle < other.stop for other in leaders):
            leaders.append(track)
            yield from _multiples(x, floor, track)


def _multiples(x: Floats, floor: Floor, leader: Track) -> Iterator[Lead]:
    phases, n = np.maximum.accumulate(leader.phases()), leader.length
    warped = np.interp(np.linspace(phases[0], phases[-1], n), phases, x[leader.span])
    cells = min(max(4, n // 2), CELLS_PER_ROW * (leader.order + 4))
    frequencies = leader.frequency_at(leader.start + n * middles(cells))
    for tone in strongest_tones(warped, 0, n, _MOST_LEADS):
        path = frequencies * (tone.cycles / leader.cycles)
        if path.max() < 0.5 and tone.energy > _LEAST_MULTIPLE * floor.at(tone.cycles / n):
            yield Lead(leader.start, leader.stop, path, tone.energy, 0)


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
        phase = np.angle(spectrum[peak]) + np.pi * (n - 1) * peak / length
        law = np.array([phase, np.pi * n * (peak + shift) / length / 3**0.5])
        tones.append(Track(block, start, start + n, np.array([2 * top / n]), law))
        # Neither its sidelobes, nor the ripples of the same wide hump.
        peaks = peaks[level[peaks] * (np.abs(peaks - peak) * n / length - 8) > top]
    return tones
