"""How much a wave's envelope and its phase waver, which tells one modulated wave from two that beat."""

import math
from typing import NamedTuple

from omd_stream.common.arrays import Complexes
from omd_stream.jit.kernels import kernel

# Unrelated waves, and noise, owe half of their wavering to each. A modulated wave owes less than this to one.
_PURE = 0.1


class Wavering(NamedTuple):
    """Mean squared changes from point to point, without the steady turning of the phase."""

    points: int
    amplitude: float  # The mean of the envelope.
    power: float  # The mean of its square.
    by_envelope: float
    by_phase: float

    def beats(self, allowance: float = 0.0, pure: float = _PURE) -> bool:
        """`allowance` is what noise may have added to each."""
        return min(self.by_envelope, self.by_phase) - allowance > pure * (self.by_envelope + self.by_phase)


def wavering(wave: Complexes) -> Wavering:
    return Wavering(len(wave), *_sums(wave))


@kernel
def _sums(wave: Complexes) -> tuple[float, float, float, float]:
    level = abs(wave[0])
    total, power, by_envelope, aligned, turn = level, level * level, 0.0, 0.0, 0j
    for t in range(1, len(wave)):
        last, level = level, math.sqrt(wave[t].real ** 2 + wave[t].imag ** 2)
        total += level
        power += level * level
        by_envelope += (level - last) ** 2
        aligned += level * last
        turn += wave[t] * wave[t - 1].conjugate()
    return (
        total / len(wave),
        power / len(wave),
        by_envelope / len(wave),
        2 * (aligned - abs(turn)) / len(wave),
    )
