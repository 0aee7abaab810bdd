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
UNGROUPED = -2
MOST_HARMONICS = 256
# w[h] = h^-0.3, so that a fundamental beats its own half, which has the same teeth and more.
_WEIGHTS = np.append(0, np.arange(1.0, MOST_HARMONICS + 1) ** -0.3)
# The strongest line is one of the first so many harmonics, or else its neighbours tell the spacing.
_CANDIDATES = 8
# A comb lacks fewer teeth in a row than this. With wider gaps some low fundamental would fit any lines.
_WIDEST_GAP = 4
# Once this many of the strongest lines have proved lone, the weaker ones would be grouped only by chance.
_MOST_LONE = 6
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
    frequency: Floats, strength: Floats, tolerance: Floats, group: Ints, fundamental: Floats
) -> int:
    """Group lines, which rise in frequency, into sources. Returns the count of groups.

    The strongest line joins the comb through it that scores best. That comb's lines are taken out, and so on.

    Args:
        strength: What each line counts for; the square root of its amplitude does well.
        tolerance: By how much each line's frequency may be off, in the same unit; above 0.
        group: Gets each line's group, counted from the strongest, or LONE.
        fundamental: Gets its group's fundamental, or a lone line's own frequency.
    """
    count, groups, lone = len(frequency), 0, 0
    for line in range(count):
        group[line], fundamental[line] = UNGROUPED if frequency[line] > 0 else LONE, frequency[line]
    while True:
        top = -1
        for line in range(count):
            if group[line] == UNGROUPED and (top < 0 or strength[line] > strength[top]):
                top = line
        if top < 0:
            return groups
        best, chosen = 0.0, 0
        for candidate in range(_CANDIDATES + 2):
            harmonic = candidate + 1
            if candidate >= _CANDIDATES:
                other = top + 2 * (candidate - _CANDIDATES) - 1
                spacing = abs(frequency[other] - frequency[top]) if 0 <= other < count else 0.0
                harmonic = (
                    int(frequency[top] / spacing + 0.5) if spacing * MOST_HARMONICS > frequency[top] else 0
                )
            if harmonic > min(candidate, _CANDIDATES):
                score, _ = comb_score(frequency, strength, tolerance, top, harmonic, group, UNGROUPED)
                if score > best:
                    best, chosen = score, harmonic
        if chosen:
            _, pitch = comb_score(frequency, strength, tolerance, top, chosen, group, groups)
            for line in range(count):
                fundamental[line] = pitch if group[line] == groups else fundamental[line]
            groups += 1
        else:
            group[top], lone = LONE, lone + 1
            for line in range(count * (lone == _MOST_LONE)):
                group[line] = max(group[line], LONE)


@deciding_kernel
def comb_score(
    frequency: Floats, strength: Floats, tolerance: Floats, top: int, number: int, group: Ints, label: int
) -> tuple[float, float]:
    """S(f0) for the comb whose harmonic `number` is the line `top`, and f0 by weighted least squares.

    The comb grows downward and then upward, and f0 is renewed at each tooth. A tooth takes the best ungrouped
    line within reach, which gets this label. The score is 0 unless the teeth are more than chance: a
    fundamental with its second or third harmonic, or else three, and more the more are missing.
    """
    pitch, doubt = frequency[top] / number, tolerance[top] / number
    score, inertia = _WEIGHTS[number] * strength[top], strength[top] / doubt**2
    teeth, first, last, group[top] = 1, number, number, label
    for way in (-1, 1):
        line, harmonic, gap = top + way, number + way, 0
        while 0 < harmonic < len(_WEIGHTS) and gap < _WIDEST_GAP and 0 <= line < len(frequency):
            best, taken, expected = 0.0, -1, harmonic * pitch
            while 0 <= line < len(frequency) and way * (frequency[line] - expected) < _REACH * pitch:
                miss = abs(frequency[line] - expected)
                reach = min(tolerance[line] + harmonic * doubt, _REACH * pitch)
                if miss < reach and group[line] == UNGROUPED:
                    salience = strength[line] * (1 - (miss / reach) ** 2)
                    if salience > best:
                        best, taken = salience, line
                line += way
            if taken >= 0:
                weight = best * (harmonic / tolerance[taken]) ** 2
                inertia, score = inertia + weight, score + _WEIGHTS[harmonic] * best
                pitch += weight / inertia * (frequency[taken] / harmonic - pitch)
                doubt, group[taken] = min(doubt, tolerance[taken] / harmonic), label
                teeth, first, last = teeth + 1, min(first, harmonic), max(last, harmonic)
            harmonic, gap = harmonic + way, 0 if taken >= 0 else gap + 1
    is_pair = teeth == 2 and first == 1 and last <= 3
    return score if is_pair or teeth >= min(3 + max(0, last - teeth - 1) // 3, 6) else 0.0, pitch
