"""A wave's AM and FM bandwidths, which tell one modulated wave from two that beat."""

import math
from typing import NamedTuple

from omd_stream.common.arrays import Complexes
from omd_stream.jit.kernels import kernel

# Unrelated waves, and noise, have half of their squared bandwidth in each. A modulated wave has less than
# this share in one.
_PURE = 0.1


class Bandwidths(NamedTuple):
    """Mean squared changes from point to point, without the steady turning of the phase."""

    points: int
    amplitude: float  # The mean of the envelope.
    power: float  # The mean of its square.
    am: float
    fm: float

    def beats(self, allowance: float = 0.0, pure: float = _PURE) -> bool:
        """`allowance` is what noise may have added to each."""
        return min(self.am, self.fm) - allowance > pure * (self.am + self.fm)


def bandwidths_of(wave: Complexes) -> Bandwidths:
    return Bandwidths(len(wave), *_sums(wave))


@kernel
def _sums(wave: Complexes) -> tuple[float, float, float, float]:
    level = abs(wave[0])
    total, power, am, aligned, turn = level, level * level, 0.0, 0.0, 0j
    for t in range(1, len(wave)):
        last, level = level, math.sqrt(wave[t].real ** 2 + wave[t].imag ** 2)
        total += level
        power += level * level
        am += (level - last) ** 2
        aligned += level * last
        turn += wave[t] * wave[t - 1].conjugate()
    return (
        total / len(wave),
        power / len(wave),
        am / len(wave),
        2 * (aligned - abs(turn)) / len(wave),
    )
