"""What a lobe's shape tells of its mode: its frequency and slope, and whether it is a steady tone."""

import math

from omd_stream.common.arrays import Complexes, Floats, Record
from omd_stream.dsp import frequency
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.growth import total_power
from omd_stream.dsp.low_combs import tone_position
from omd_stream.jit.kernels import deciding_kernel
from omd_stream.stream.found.tracks import NO_TRACK, UNNAMED, set_sweep

# `sweep_covariance` of a Hann lobe that moves one bin per window; and that slope's variance at 0 dB.
_SWEEP_GAIN, _SLOPE_NOISE = 0.08842, 25.0
# What is this much weaker than a mode, in power, is not told from it.
FAINTEST = 3e-4
# A tone's lobe disturbs a neighbour's within twice this many bins.
MAIN_LOBE = 3.2


@deciding_kernel
def describe(row: Record, spectrum: Complexes, power: Floats, floor: Floats, peak: int) -> None:
    """Fill in a sighting whose `first` and `last` are set."""
    first, last = int(row.first), int(row.last)
    centre, total = frequency.centroid(power, floor, first, last), total_power(power, first, last)
    variance = 0.0
    for k in range(first, last + 1):
        variance += power[k] / total * (k - centre) ** 2
    # The sign turns because this spectrum's phase refers to the window's start.
    slope = -frequency.sweep_covariance(spectrum, first, last, centre) / _SWEEP_GAIN
    doubt = 4 * _SLOPE_NOISE * floor[peak] / total
    set_sweep(row, centre, slope * slope * slope / (slope * slope + doubt))
    begin_track(row, total)
    row.spread = math.sqrt(variance)
    row.steady = total_power(power, peak - 2, peak + 2) > 0.99 * total
    beyond = total - total_power(power, max(first, peak - 3), min(last, peak + 3))
    misfit = beyond + _misfit_of_tone(spectrum, power, peak) if peak + 3 < len(power) else 0.0
    row.pure = misfit < FAINTEST * total + (14 + 2.5 * max(0, last - first - 6)) * floor[peak]
    row.law_width -= row.pure


@deciding_kernel
def begin_track(row: Record, power: float) -> None:
    """Make it a sighting with no past."""
    row.name, row.parent, row.power, row.level, row.home = UNNAMED, NO_TRACK, power, power, row.centre
    row.age = row.missed = 0.0
    row.certain = row.failures = 0
    row.shown = row.splinter = row.hint = row.pure = False


@deciding_kernel
def _misfit_of_tone(spectrum: Complexes, power: Floats, peak: int) -> float:
    """The power that a steady tone leaves in the five bins about a peak."""
    position = tone_position(power, peak) + 1e-9
    turn, along, norm = phasor(-math.pi / (2 * len(power) - 2)), 0j, 0.0
    for k in range(peak + 2, peak - 3, -1):
        offset = k - position
        shape = 1 / (offset * (1 - offset * offset))
        along, norm = along * turn + shape * spectrum[k], norm + shape * shape
    return total_power(power, peak - 2, peak + 2) - frequency.power(along) / norm
