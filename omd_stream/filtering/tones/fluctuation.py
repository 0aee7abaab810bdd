"""What a smooth model misses of real hum: its steps, and its flutter.

Both are read from the residual, of shape (harmonics, channels, points), which is turned back by the model's
phasors so that a steady miss is a constant. `levels`, (harmonics, channels), are the lines' powers.
Hum changes in all its lines at once, and in proportion to them. That tells it from a voice or a note.
"""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.noise_floor import quantile_level
from omd_stream.filtering.tones.model import HOP
from omd_stream.filtering.tones.weights import TINY, power, square
from omd_stream.jit.kernels import kernel

# A step is measured over so many points, and is followed as it explains from 1.5 to 4 times what is left.
STEP_POINTS, _DOUBTFUL, _SURE = 8, 1.5, 4.0
# A line may move by this many times the share of its power by which the whole hum does.
_SLACK = 2.0
# What is left counts in full in a line with this share of the strongest one's power.
_WITNESS = 0.1
# Flutter never pauses, so it shows in this quantile of the hops, where it must be this many times the noise.
_QUIET, _OVER_NOISE = 0.25, 1.5
# Its spectrum is taken to be a Lorentzian of this width in Hz, within a baseband of 50 Hz.
FLUTTER_WIDTH, _BANDWIDTH = 2.0, 50.0
# A notch of that width also changes this share of the power that lies some 20 Hz from it.
_SKIRTS = 3e-3


def step_corrections(misses: Complexes, levels: Floats, first: int) -> Complexes:
    """What steps add to the lines at a hop's points, from point `first` on: (harmonics, channels, HOP).

    Of the stretches before, around and after a point, the mean of the steadiest is taken, as in Kuwahara's
    filter, so a step stays sharp. Points beyond the newest get the mean of the last stretch.
    """
    corrections = np.zeros((*levels.shape, HOP), complex)
    _follow_steps(misses, levels, first, np.empty(len(levels), complex), corrections)
    return corrections


@kernel
def _follow_steps(misses: Complexes, levels: Floats, first: int, means: Complexes, out: Complexes) -> None:
    for channel in range(levels.shape[1]):
        whole = strongest = TINY
        for row in range(len(levels)):
            whole, strongest = whole + levels[row, channel], max(strongest, levels[row, channel])
        for point in range(HOP):
            least = math.inf
            for side in range(3):
                begin = min(first + point - side * (STEP_POINTS - 1) // 2, misses.shape[2] - STEP_POINTS)
                moved = 0.0  # As a share of the hum's power. A line that is turned over moves by 4.
                for row in range(len(levels)):
                    means[row] = 0
                    for i in range(begin, begin + STEP_POINTS):
                        means[row] += misses[row, channel, i] * (1 / STEP_POINTS)
                    moved += min(square(means[row]), 4 * levels[row, channel]) / whole
                explained, left, against = 0.0, 0.0, TINY
                for row in range(len(levels)):
                    step = min(square(means[row]), _SLACK * moved * levels[row, channel])
                    means[row] *= math.sqrt(step / (square(means[row]) + TINY))
                    rest = -step
                    for i in range(begin, begin + STEP_POINTS):
                        rest += square(misses[row, channel, i]) * (1 / STEP_POINTS)
                    # A small step can do little harm. A large one needs quiet also where there is no hum.
                    say = min(_SLACK * moved * moved + levels[row, channel] / (_WITNESS * strongest), 1.0)
                    explained, left, against = explained + step, left + rest, against + say * max(rest, 0.0)
                if left < least:
                    least, gain = left, (explained / against - _DOUBTFUL) / (_SURE - _DOUBTFUL)
                    for row in range(len(levels)):
                        out[row, channel, point] = min(max(gain, 0.0), 1.0) * means[row]


def notch_widths(misses: Complexes, levels: Floats) -> Floats:
    """For each line, the width in Hz of the notch that takes out its flutter; mostly 0.

    A line whose flutter has R times the noise's density is best met by Wiener's notch, which is wider than
    the flutter by a factor of sqrt(1 + R). The 1 is left out, so that flutter under the noise gets no notch.
    """
    hops = np.nan_to_num(misses).reshape(*levels.shape, -1, HOP)
    centre, total = power(hops.mean(axis=-1)), power(hops).mean(axis=-1)
    lasting, scatter = quantile_level(np.array([centre, total - centre]), _QUIET)
    # Noise alone puts 0.3 of that scatter into the centre.
    flutter = lasting - 0.3 * _OVER_NOISE * scatter
    share = (lasting / np.maximum(levels, lasting + TINY)).min(axis=0, where=levels > 0, initial=1)
    flutter = flutter.clip(0, 4 * np.minimum(_SLACK * share, 1) * levels)
    mean = total.mean(axis=-1)
    noise = (
        np.maximum(mean - flutter, mean - centre.mean(axis=-1)) + _SKIRTS * (mean + levels).sum(axis=0) + TINY
    )
    return FLUTTER_WIDTH * np.maximum(np.sqrt(_BANDWIDTH / FLUTTER_WIDTH * flutter / noise) - 1, 0)
