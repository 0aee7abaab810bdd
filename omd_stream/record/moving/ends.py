"""Moving a track's ends to where its wave begins and stops."""

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.amfm import PENALTY
from omd_stream.record.moving.curves import modulated
from omd_stream.record.moving.track import LEAST_LENGTH, Track, through


def with_best_ends(track: Track, residual: Floats, price: float) -> Track | None:
    """The stretch of the track, continued both ways, that explains most; None if that is the track itself.

    `price` is the energy that a coefficient must explain.
    """
    if track.is_trend:
        return None
    reach = max(8, track.length // max(2, len(track.law) // 2))
    before, after = min(track.start, reach), min(track.block - track.stop, reach)
    amplitudes, phases, wave = track.amplitudes(), track.phases(), track.wave
    target = residual[track.start - before : track.stop + after].copy()
    target[before:][: track.length] += wave
    if before or after:
        amplitudes = np.concatenate(
            [np.full(before, amplitudes[0]), amplitudes, np.full(after, amplitudes[-1])]
        )
        early, late = _continued(phases[::-1], track, before)[::-1], _continued(phases, track, after)
        phases = np.concatenate([early, phases, late])
        wave = modulated(amplitudes, phases)
    gain = np.zeros(len(wave) + 1)
    np.cumsum(wave * (2 * target - wave), out=gain[1:])
    end = int(np.argmax(gain - np.minimum.accumulate(gain)))
    first = int(np.argmin(gain[: end + 1]))
    # The block's own ends need no describing.
    if before == track.start and gain[0] - gain[first] < 3 * price:
        first = 0
    if track.stop + after == track.block and gain[end] - gain[-1] < 3 * price:
        end = len(wave)
    better = gain[end] - gain[first] - (gain[before + track.length] - gain[before])
    whole = end - first == track.block > track.length
    if end - first < LEAST_LENGTH or (better < max(price / PENALTY, 1e-4 * track.energy) and not whole):
        return None
    return through(track, track.start - before + first, amplitudes[first:end], phases[first:end])


def _continued(phases: Floats, track: Track, count: int) -> Floats:
    """The next `count` phases, by the parabola through the last ones."""
    back = max(1, min(len(phases) - 1, 3 * len(phases) // len(track.law)) // 2)
    far, near, last = phases[-1 - 2 * back], phases[-1 - back], phases[-1]
    ahead = np.arange(1, count + 1) / back
    return np.asarray(last + ahead * (last - near + (ahead + 1) * ((last - 2 * near + far) / 2)))
