"""Tracks that have only followed noise. They show once the residual holds little else."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving.births import LEAST_GAIN, least_gain
from omd_stream.record.moving.curves import demodulated, middles
from omd_stream.record.moving.floor import Floor
from omd_stream.record.moving.track import Track

# Tracks that follow noise also empty the residual around each other, though hardly by this factor.
_EMPTIED = 20.0
# Two tracks are harmonics if their phases keep in step this well, where 1 is perfectly.
_LOCKED, _HIGHEST_HARMONIC = 0.8, 12


def phantoms(tracks: Sequence[Track], residual: Floats, first_floor: Floor) -> list[Track]:
    """`first_floor` was measured before any track was taken out."""
    found = []
    for track in tracks:
        beside = _noise_beside(track, residual)
        gain = track.energy / max(beside, min(first_floor.along(track), _EMPTIED * beside), 1e-30)
        if gain < PENALTY * track.size + least_gain(track):
            # A harmonic's law needs no describing, and what lies beside it may be the next harmonic.
            others = (other for other in tracks if other is not track)
            if gain < 2 * LEAST_GAIN or not any(_are_harmonics(track, other) for other in others):
                found.append(track)
    return found


def _noise_beside(track: Track, residual: Floats) -> float:
    """On both sides of the track's band, at the times when it is loud."""
    cells = min(track.length, 3 * track.order + 24)
    beside = demodulated(residual[track.span], track.phases(), cells) * track.amplitudes(cells)
    powers = np.abs(scipy.fft.fft(beside)[track.order // 2 + 1 : cells - track.order // 2]) ** 2
    return float(np.quantile(powers, 0.75)) / math.log(4) * (track.length / cells) ** 2 / (2 * track.energy)


def _are_harmonics(a: Track, b: Track) -> bool:
    start, stop = max(a.start, b.start), min(a.stop, b.stop)
    if 2 * (stop - start) < a.length:
        return False
    times = start + (stop - start) * middles(64)
    low, high = sorted((a.curves_at(times)[1], b.curves_at(times)[1]), key=np.ptp)
    multiple = round(np.ptp(high) / np.ptp(low))
    return 2 <= multiple <= _HIGHEST_HARMONIC and abs(np.exp(1j * (high - multiple * low)).mean()) > _LOCKED
