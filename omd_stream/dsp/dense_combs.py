"""Detecting harmonics so close that they hide the noise floor, as a low voice's or a heartbeat's do.

Each tooth is compared with the valleys beside it, not with the floor. In noise, a tooth exceeds r times the
mean of two valleys with the chance (1 + r/2)^-2, so its surprise, 2 ln(1 + r/2), has a mean of 1. A
sequential test adds these up along the comb, less a drift.
"""

import math

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.frequency import power
from omd_stream.dsp.interpolation import hann_position
from omd_stream.jit.kernels import deciding_kernel

# In bins: closer teeth are not resolved, and wider ones leave the floor in view.
_SPACINGS = (2.4, 24.0)
# From this spacing on, a tooth is read over some width: a rate that wanders makes it blunt.
_BLUNT = 7.0
# With this drift, noise reaches a sum s with a chance of about e^(-0.9 s). No one tooth counts for more than
# the cap, and a comb has ended once its sum has fallen by that much.
_DRIFT, _CAP = 2.3, 10.0
# Far fewer combs are tried than bins, so this share of a peak's threshold gives as few false alarms.
_FEW_TRIED = 0.8
# A sum under this is given up.
_HOPELESS = -3.5
_LEAST_TEETH, _MOST_TEETH = 4, 64
# A peak this far over the floor is of no comb that hides it.
_IN_VIEW = 3000.0
# A tooth under this share of the one before must prove itself: the comb may have ended there.
_FALL, _PROOF = 0.1, 7.0
# The floor under a comb is taken to be at least this far under its teeth.
_CLEARANCE = 24.0


@deciding_kernel
def accept_teeth(
    spectrum: Complexes, filled: float, powers: Floats, floor: Floats, thresholds: Floats
) -> None:
    """If a comb hides in a Hann spectrum, set `thresholds` to 0 on its teeth, and lower `floor` under them.

    A comb is looked for from 0 Hz, through each low peak; and where the floor is highest.
    """
    turn = phasor(math.pi * filled)
    best, spacing, count = 0.0, 0.0, 0
    if len(powers) <= 3 * _SPACINGS[1]:
        return
    for peak in range(2, int(_SPACINGS[1])):
        if powers[peak - 1] < powers[peak] >= powers[peak + 1] and powers[peak] < _IN_VIEW * floor[peak]:
            position = hann_position(powers, peak)
            # A comb that is known has lower thresholds at two of its first three teeth.
            a, b, c = thresholds[peak], thresholds[int(2 * position)], thresholds[int(3 * position)]
            threshold = min(max(min(a, b), min(max(a, b), c)), _FEW_TRIED * max(a, b, c))
            for number in range(1, 1 + min(2, int(position / _SPACINGS[0]))):
                score, teeth = _walk(spectrum, turn, powers, floor, thresholds, 0.0, position / number, 0)
                if teeth >= _LEAST_TEETH and score > max(best, threshold):
                    best, spacing, count = score, position / number, teeth
    if count:
        _walk(spectrum, turn, powers, floor, thresholds, 0.0, spacing, count)
        return
    top = _hidden_top(powers, floor)
    if not 0 < powers[top] < 2 * thresholds[top] * floor[top]:
        return
    origin, peak = hann_position(powers, top), top + 2
    while peak < top + _SPACINGS[1] - 2 and not powers[peak - 1] < powers[peak] >= powers[peak + 1]:
        peak += 1
    spacing = max(hann_position(powers, peak) - origin, _SPACINGS[0])
    downward, below = _walk(spectrum, turn, powers, floor, thresholds, origin, -spacing, 0)
    upward, above = _walk(spectrum, turn, powers, floor, thresholds, origin, spacing, 0)
    if downward + upward > max(thresholds[top], 2 * _CAP):
        _accept(powers, floor, thresholds, top, spacing)
        _walk(spectrum, turn, powers, floor, thresholds, origin, -spacing, below)
        _walk(spectrum, turn, powers, floor, thresholds, origin, spacing, above)


@deciding_kernel
def _hidden_top(powers: Floats, floor: Floats) -> int:
    """The highest bin where the floor is highest. Any bin if the floor is flat, and so hides nothing."""
    step, stop, start, lowest = int(_SPACINGS[1]), len(powers) - int(_SPACINGS[1]), 12, floor[-1]
    for k in range(step // 2, stop, step):
        start, lowest = k if floor[k] > floor[start] else start, min(lowest, floor[k])
    top = k = max(3, start - step)
    while k < stop and (k < start + step or floor[k] >= floor[start]) and floor[start] > 10 * lowest:
        top, k = k if powers[k] > powers[top] else top, k + 1
    return top


@deciding_kernel
def _walk(
    spectrum: Complexes,
    turn: complex,
    powers: Floats,
    floor: Floats,
    thresholds: Floats,
    origin: float,
    spacing: float,
    accepted: int,
) -> tuple[float, int]:
    """The highest sum along the teeth at `origin + n * spacing`, and its n. The first are `accepted`."""
    score = best = moment = inertia = before = 0.0
    teeth = 0
    for number in range(2, 2 + (_LEAST_TEETH - 1) * (origin == 0)):  # The first tooth answers to the next.
        before = max(before, _FALL * _FALL * powers[min(int(number * spacing + 0.5), len(powers) - 1)])
    for number in range(1, 1 + (accepted or _MOST_TEETH)):
        position, side = origin + number * spacing, abs(spacing) / 2
        if not 1 <= position - side < position + side < len(powers) - 3 or score < max(
            best - _CAP, _HOPELESS
        ):
            break
        tooth = _power_at(spectrum, turn, position)
        valleys = _power_at(spectrum, turn, position - side) + _power_at(spectrum, turn, position + side)
        if 2 * side > _BLUNT:
            for way in (-side, side):
                tooth += _power_at(spectrum, turn, position + 0.2 * way)
                valleys += _power_at(spectrum, turn, position + 0.7 * way)
            tooth, valleys = tooth / 3, valleys / 2
        surprise = min(2 * math.log(1 + tooth / (valleys + 1e-300)), _CAP)
        score += surprise - _DRIFT
        peak = int(position) - int(side / 4)
        for k in range(peak, int(position) + int(side / 4) + 2):
            peak = k if powers[k] > powers[peak] else peak
        if surprise < _DRIFT or not powers[peak - 1] < powers[peak] >= powers[peak + 1]:
            continue
        moment += number * (hann_position(powers, peak) - origin)
        inertia += number * number
        spacing = moment / inertia
        if tooth > _FALL * before or surprise > _PROOF:
            before = tooth
            if score > best:
                best, teeth = score, number
            if number <= accepted:
                _accept(powers, floor, thresholds, peak, spacing)
    return best, teeth


@deciding_kernel
def _accept(powers: Floats, floor: Floats, thresholds: Floats, peak: int, spacing: float) -> None:
    thresholds[peak], side = 0.0, int(abs(spacing) / 2)
    for k in range(max(0, peak - side), min(len(floor), peak + side + 1)):
        floor[k] = min(floor[k], max(powers[peak] / _CLEARANCE, 1e-290))


@deciding_kernel
def _power_at(spectrum: Complexes, turn: complex, position: float) -> float:
    """Between bins, by a cubic through four of them. `turn` refers their phases to the window's centre."""
    k = int(position)
    x = position - k
    value = spectrum[k + 2] * ((x + 1) * x * (x - 1) / 6)
    value = value * turn - spectrum[k + 1] * ((x + 1) * x * (x - 2) / 2)
    value = value * turn + spectrum[k] * ((x + 1) * (x - 1) * (x - 2) / 2)
    return power(value * turn - spectrum[k - 1] * (x * (x - 1) * (x - 2) / 6))
