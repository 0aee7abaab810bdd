"""The search for modes in one tapered spectrum, which records and streams share."""

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.dsp.dense_combs import accept_teeth
from omd_stream.dsp.frequency import powers_of
from omd_stream.dsp.growth import grow, join_ragged
from omd_stream.dsp.noise_floor import FIRST_BIN, noise_floor
from omd_stream.dsp.peaks import detect_peaks
from omd_stream.dsp.trend import Parabola
from omd_stream.jit.kernels import allocating_kernel, kernel

# Relative to the signal's power. With it, whatever lies some 80 dB under that counts as noise.
_QUIETEST_FLOOR = 3e-10
_ROUNDING = 2e-14


@allocating_kernel
def search(
    spectrum: Complexes, filled: float, parabola: Parabola, thresholds: Floats, depth: float, widest: int
) -> tuple[Ints, Floats, Floats]:
    """The modes' peaks, and each bin's power and noise floor.

    `parabola` is what was taken out first: its rounding is no signal. `widest` limits a mode's bins; at 0
    even a plateau counts. `detect_peaks` and `grow` explain the rest.
    `thresholds` become 0 on the teeth of a dense comb.
    """
    powers = powers_of(spectrum)
    least = least_floor(powers, parabola)
    floor = noise_floor(powers, least)
    accept_teeth(spectrum, filled, powers, floor, thresholds)
    peaks = detect_peaks(powers, floor, least, thresholds, depth, widest == 0)
    return (
        grow(spectrum, powers, join_ragged(powers, peaks, depth), filled, widest or len(powers)),
        powers,
        floor,
    )


@kernel
def least_floor(powers: Floats, parabola: Parabola) -> float:
    """The power under which nothing is told from noise."""
    oscillating, energy = powers[FIRST_BIN:], 0.0
    for k in range(len(oscillating)):
        energy += oscillating[k]
    rounding = (_ROUNDING * len(powers) * (abs(parabola[0]) + abs(parabola[1]) + abs(parabola[2]))) ** 2
    return max(rounding, _QUIETEST_FLOOR * energy, 1e-290)
