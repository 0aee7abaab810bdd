"""Harmonic combs: how well a fundamental explains a spectrum, and which lines are one source's harmonics.

The score is a harmonic sum, S(f0) = sum over h of w[h] V(h f0), in which V is the salience at a frequency.
V is an array where a whole spectrum is searched, and a list of lines where modes are grouped.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats, Ints
from omd_stream.jit.kernels import deciding_kernel

LONE = -1
_UNGROUPED = -2
# w[h] = h^-0.3, so that a fundamental beats its own half, which has the same teeth and more.
_WEIGHTS = np.append(0, np.arange(1.0, 257) ** -0.3)
# The strongest line is one of the first so many harmonics, or else its neighbours tell the spacing.
_CANDIDATES = 8
# A comb may start at this harmonic, as a voice does on the telephone, and lack fewer teeth in a row. With
# wider gaps some low fundamental would fit any lines at all.
_WIDEST_GAP = 4
# However high a tooth is, it reaches only this share of the way to the next.
_REACH = 0.2


def comb_teeth(salience: NDArray[Any], fundamentals: Floats, multiples: Floats) -> NDArray[Any]:
    """V(h f0) at the nearest cell, shape (..., multiples, fundamentals); sum it with weights for S(f0).

    `salience` is (..., 1, cells), or has a row for each multiple. Frequencies are in cells, and wrap around.
    """
    *others, rows, cells = salience.shape
    places = np.rint(np.multiply.outer(multiples, fundamentals)).astype(np.intp) % cells
    return salience.reshape(*others, -1)[..., places + cells * np.arange(rows)[:, None]]


@deciding_kernel
def group_harmonics(
    frequency: Floats, strength: Floats, tolerance: float, group: Ints, fundamental: Floats
) -> int:
    """Group lines, which rise in frequency, into sources. Returns the count of groups.

    The strongest line joins the comb through it that scores best. That comb's lines are taken out, and so on.

    Args:
        strength: What each line counts for; the square root of its amplitude does well.
        tolerance: The share of its frequency by which a harmonic may be out of tune.
        group: Gets each line's group, counted from the strongest, or LONE.
        fundamental: Gets its group's fundamental, or a lone line's own frequency.
    """
    groups = 0
    for line in range(len(frequency)):
        group[line], fundamental[line] = _UNGROUPED if frequency[line] > 0 else LONE, frequency[line]
    while True:
        top = -1
        for line in range(len(frequency)):
            if group[line] == _UNGROUPED and (top < 0 or strength[line] > strength[top]):
                top = line
        if top < 0:
            return groups
        best, pitch = 0.0, 0.0
        for candidate in range(_CANDIDATES + 2):
            harmonic = candidate + 1
            if candidate >= _CANDIDATES:
                other = top + 2 * (candidate - _CANDIDATES) - 1
                spacing = abs(frequency[other] - frequency[top]) if 0 <= other < len(frequency) else 0.0
                harmonic = int(frequency[top] / spacing + 0.5) if spacing * 256 > frequency[top] else 0
            if harmonic > 0:
                tried = frequency[top] / harmonic
                score, _ = comb_score(frequency, strength, tried, tolerance, group, _UNGROUPED, top)
                if score > best:
                    best, pitch = score, tried
        if best > 0:
            _, pitch = comb_score(frequency, strength, pitch, tolerance, group, groups, top)
            for line in range(len(frequency)):
                fundamental[line] = pitch if group[line] == groups else fundamental[line]
            groups += 1
        else:
            group[top] = LONE


@deciding_kernel
def comb_score(
    frequency: Floats, strength: Floats, pitch: float, tolerance: float, group: Ints, label: int, needed: int
) -> tuple[float, float]:
    """S(pitch) over the ungrouped lines, and the pitch that fits its teeth by weighted least squares.

    Each tooth takes its best line, which gets this label. The score is 0 unless line `needed` is on the comb,
    and the teeth are more than chance: a fundamental with a second or third harmonic, or else any three.
    """
    score = moment = inertia = 0.0
    teeth = first = last = line = 0
    reaches, step = False, 1 / pitch
    while line < len(frequency):
        harmonic, best, taken = int(frequency[line] * step + 0.5), 0.0, -1
        if harmonic - last > _WIDEST_GAP or harmonic >= len(_WEIGHTS):
            break
        reach = min(tolerance * harmonic, _REACH)
        while line < len(frequency) and int(frequency[line] * step + 0.5) <= harmonic:
            miss = frequency[line] * step - harmonic
            if group[line] == _UNGROUPED and abs(miss) < reach:
                salience = strength[line] * (1 - (miss / reach) ** 2)
                if salience > best:
                    best, taken = salience, line
            line += 1
        if taken >= 0:
            group[taken], reaches = label, reaches or taken == needed
            score += _WEIGHTS[harmonic] * best
            moment += best * best * harmonic * frequency[taken]
            inertia += best * best * harmonic * harmonic
            teeth, first, last = teeth + 1, first or harmonic, harmonic
    is_comb = teeth > 2 or (teeth == 2 and first == 1 and last <= 3)
    return (score, moment / inertia) if reaches and is_comb else (0.0, pitch)
