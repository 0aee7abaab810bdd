"""The search for modes in one tapered spectrum, which records and streams share."""

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.common.jit import allocating_kernel
from omd_stream.decomposition.frequency import power
from omd_stream.decomposition.growth import grow, join_ragged
from omd_stream.decomposition.lobes import find_lobes
from omd_stream.decomposition.noise import FIRST_BIN, noise_floor

# Relative to the strongest peak. With it, whatever lies some 80 dB under that peak counts as noise.
_QUIETEST_FLOOR = 5e-10


@allocating_kernel
def search(
    spectrum: Complexes, filled: float, rounding: float, odds: Floats, depth: float, widest: int
) -> tuple[Ints, Floats, Floats]:
    """The modes' lobes, and each bin's power and noise floor.

    `rounding` is the power that rounding alone could put in a bin. `find_lobes` and `grow` explain the rest.
    """
    powers = np.empty(len(spectrum))
    for k in range(len(spectrum)):
        powers[k] = power(spectrum[k])
    strongest = 0.0
    for k in range(FIRST_BIN, len(powers)):
        strongest = max(strongest, powers[k])
    least = max(rounding, _QUIETEST_FLOOR * strongest, 1e-290)
    floor = noise_floor(powers, least)
    lobes = find_lobes(powers, floor, least, odds, depth, widest >= len(powers))
    return grow(spectrum, powers, join_ragged(powers, lobes, depth), filled, widest), powers, floor
