"""Recognising harmonics so close together that they hide the noise floor, as a low voice's do."""

from omd_stream.common.arrays import Floats
from omd_stream.dsp.noise_floor import FIRST_BLOCK_MIDDLE
from omd_stream.jit.kernels import kernel

_FUNDAMENTALS = (4, 24)
# Noise all but never has this many evenly spaced peaks that are this far over their valleys and the floor.
_TEETH, _TRIED, _DEPTH = 4, 6, 10.0
# Under a tooth as sharp as that, a tooth needs only this.
_LEAST_DEPTH = 3.0
# Blunt teeth: how many, up to which fundamental, and how many bins each may be out of step.
_BLUNT_TEETH, _BLUNT_FUNDAMENTAL, _OUT_OF_STEP = 3, 11, 0.45
# They are this far over the floor at this bin, and the last is at most this far over its own floor.
_TOWERING, _ABOVE, _HIDING = 50.0, 90, 1000.0


@kernel
def vouch_for_harmonics(power: Floats, floor: Floats, odds: Floats) -> None:
    """If the low bins hold a comb, set `odds` to 0 on its first teeth, and lower `floor` to its valleys."""
    for first in range(_FUNDAMENTALS[0], min(_FUNDAMENTALS[1], (len(power) - 2) // (_TRIED + 2))):
        if power[first - 1] < power[first] >= power[first + 1]:
            highest = _teeth(power, floor, odds, first, 0)
            if highest:
                _teeth(power, floor, odds, first, highest)
                return


@kernel
def _teeth(power: Floats, floor: Floats, odds: Floats, first: int, vouched: int) -> int:
    """The highest sharp harmonic of the peak at `first`; 0 if there is no comb. Vouches up to `vouched`."""
    spacing, sharp, highest = tone_position(power, first), 0, 0
    for harmonic in range(1, _TRIED + 1):
        expected = harmonic * spacing
        peak = int(expected) + (power[int(expected) + 1] > power[int(expected)])
        side = int(spacing / 2 + 1)
        if peak + side >= len(power):
            break
        below = above = power[peak]
        for step in range(1, side + 1):
            below, above = min(below, power[peak - step]), min(above, power[peak + step])
        valley = max(below, above)
        if power[peak] < _LEAST_DEPTH * valley or power[peak] < max(power[peak - 1], power[peak + 1]):
            if harmonic == 1:
                return 0
            continue
        spacing = tone_position(power, peak) / harmonic
        if power[peak] > _DEPTH * max(valley, floor[max(peak, FIRST_BLOCK_MIDDLE)]):
            sharp, highest = sharp + 1, harmonic
        if harmonic <= vouched:
            odds[peak] = 0.0
            for k in range(peak - side + 1, peak + side):
                floor[k] = min(floor[k], power[peak] / 30)
    return highest if sharp >= _TEETH else 0


@kernel
def blunt_comb(power: Floats, floor: Floats) -> tuple[float, int]:
    """The spacing and the count of low harmonics that tower over the floor above them; a count of 0 if none.

    Harmonics that sweep fill their valleys, and noise makes such a row now and then: it is only a hint.
    """
    least = _TOWERING * floor[min(_ABOVE, len(floor) - 1)]
    for first in range(_FUNDAMENTALS[0], min(_BLUNT_FUNDAMENTAL, (len(power) - 2) // (_TRIED + 2))):
        spacing, count = float(first), 0
        while count < _TRIED:
            expected = (count + 1) * spacing
            peak = int(expected) + (count > 0 and power[int(expected) + 1] > power[int(expected)])
            if power[peak] < max(least, power[peak - 1], power[peak + 1]):
                break
            position = tone_position(power, peak)
            if count and abs(position - expected) > _OUT_OF_STEP:
                break
            count += 1
            spacing = position / count
        if count >= _BLUNT_TEETH and floor[first] * _HIDING > power[int(count * spacing + 0.5)]:
            return spacing, count
    return 0.0, 0


@kernel
def tone_position(power: Floats, peak: int) -> float:
    """Exact for a lone tone under a Hann taper."""
    below, top, above = power[peak - 1] ** 0.5, power[peak] ** 0.5, power[peak + 1] ** 0.5
    return peak + 2 * (above - below) / (below + 2 * top + above)
