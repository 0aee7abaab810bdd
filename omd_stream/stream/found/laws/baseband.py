"""A region of the window's spectrum as a few complex samples, and the room in which it is fitted."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from omd_stream.common.arrays import Complexes, Floats, Ints, Records
from omd_stream.dsp.amfm import Fit, new_fit, phasor
from omd_stream.dsp.basis import nested_basis
from omd_stream.dsp.frequency import power
from omd_stream.jit.kernels import kernel, real_index
from omd_stream.stream.found.tracks import DEGREES, TRACK

# The middle of the window, as a share of it, in which the taper can be divided out.
SPAN = 0.84
_LENGTHS = (24, 32, 48, 64, 96, 128, 192, 256, 320)
_OVERSAMPLING = 1.1
WIDEST = int(_LENGTHS[-1] / _OVERSAMPLING)
MOST_MODES, MOST_COEFFICIENTS = 10, 72
# Where the taper's square falls to this, a sample counts half: dividing magnifies the region's cut edges.
_DOUBT = 0.01

# Energies are in units of the noise floor: a real number's worth of noise has 1.
REGION = np.dtype(
    [
        ("low", "i8"),
        ("high", "i8"),
        ("known", "i8"),  # How many modes are expected in it, and how many lobes it has.
        ("lobes", "i8"),
        ("hinted", "i8"),  # Some of those are mere hints.
        ("middle", "f8"),  # The bin that lies at 0 in the baseband.
        ("basis", "i8"),
        ("length", "i8"),
        ("unit", "f8"),  # The spectrum's magnitude that is 1 in the baseband.
        ("gain", "f8"),  # And the input's amplitude.
        ("to_energy", "f8"),  # From a mode's power in the spectrum.
        ("energy", "f8"),
        ("freedom", "f8"),  # The energy that noise alone would have.
        ("noise", "f8"),  # The noise's true power over that of the floor.
        ("misfit", "f8"),  # Of the trial: the residual's energy, and the count of coefficients.
        ("order", "f8"),
        ("best_misfit", "f8"),
        ("best_width", "f8"),
        ("best_count", "i8"),
        (
            "lead_energy",
            "f8",
        ),  # Of all the modes of this search that share the leader's law; 0 for no leader.
        ("effort", "f8"),  # What is left of this search's allowance, in multiplications.
    ]
)


class Bench(NamedTuple):
    """Where regions are fitted, one after another. Each thread needs its own."""

    fit: Fit
    region: Records  # One REGION.
    samples: Complexes
    weight: Floats
    lengths: Ints  # Of each of the fit's bases.
    to_powers: Floats  # For each basis, from its coefficients to those of a track's polynomials.
    # Each of TRACK: the modes that are expected, the lobes, the modes being tried, and the best so far.
    known: Records
    lobes: Records
    trial: Records
    best: Records
    leader: Records  # One TRACK. Its `home` is its lobe's centre.
    terms: Complexes
    lines: Floats


def new_bench() -> Bench:
    bases, to_powers = _bases()
    longest = _LENGTHS[-1]
    return Bench(
        fit=new_fit(bases, MOST_MODES, parameters=MOST_COEFFICIENTS),
        region=np.zeros(1, REGION),
        samples=np.zeros(longest, complex),
        weight=np.zeros(longest),
        lengths=np.array(_LENGTHS),
        to_powers=to_powers,
        known=np.zeros(MOST_MODES, TRACK),
        lobes=np.zeros(MOST_MODES, TRACK),
        trial=np.zeros(MOST_MODES, TRACK),
        best=np.zeros(MOST_MODES, TRACK),
        leader=np.zeros(1, TRACK),
        terms=np.zeros(longest, complex),
        lines=np.zeros((4, 2 * longest)),
    )


@functools.cache
def _bases() -> tuple[Floats, Floats]:
    """For each length, polynomials that are orthonormal over its samples; and those as power series."""
    bases = np.zeros((len(_LENGTHS), DEGREES, _LENGTHS[-1]))
    to_powers = np.zeros((len(_LENGTHS), DEGREES, DEGREES))
    for index, length in enumerate(_LENGTHS):
        rows = np.linalg.qr(nested_basis(length, DEGREES, DEGREES).T).Q.T * math.sqrt(length)
        rows *= np.sign(rows[:, -1:])
        bases[index, :, :length] = rows
        times = SPAN * ((2 * np.arange(length) + 1) / length - 1)
        for k in range(DEGREES):
            to_powers[index, k, : k + 1] = polynomial.polyfit(times, rows[k], k)
    return bases, to_powers


@kernel
def time_of(sample: int, length: int) -> float:
    """A baseband sample's time, which runs from -1 to 1 over the window."""
    return SPAN * ((2 * real_index(sample) + 1) / length - 1)


@kernel
def transform(terms: Complexes, count: int, angle: float, step: float, lines: Floats) -> None:
    """Rows 0 and 1 of `lines` get the parts of `sum(terms[k] * exp(1j * k * (angle + j * step)))`."""
    real, imag, cos, sin = lines[0], lines[1], lines[2], lines[3]
    for j in range(count):
        turn = phasor(angle + real_index(j) * step)
        real[j], imag[j], cos[j], sin[j] = 0.0, 0.0, turn.real, turn.imag
    for k in range(len(terms) - 1, -1, -1):
        term = terms[k]
        for j in range(count):
            a, b = real[j], imag[j]
            real[j], imag[j] = term.real + a * cos[j] - b * sin[j], term.imag + a * sin[j] + b * cos[j]


@kernel
def load(bench: Bench, spectrum: Complexes, floor: Floats, window: int) -> None:
    """Make the baseband of the region's bins, in units of the noise."""
    region, basis, noise = bench.region[0], 0, 0.0
    bins = region.high + 1 - region.low
    for k in range(region.low, region.high + 1):
        noise += floor[k] / bins
    while bench.lengths[basis] < _OVERSAMPLING * bins:
        basis += 1
    length = bench.lengths[basis]
    region.basis, region.length, region.middle = basis, length, (region.low + region.high) / 2
    region.unit = math.sqrt(length / SPAN * noise / 0.75)
    region.gain = 2 * region.unit / window
    # The spectrum's phase refers to the middle of the first sample.
    angle, step = math.pi * (time_of(0, length) + 1 - 1 / window), 2 * math.pi * SPAN / length
    transform(spectrum[region.low : region.high + 1], length, angle, step, bench.lines)
    energy = total = 0.0
    for t in range(length):
        time = time_of(t, length)
        taper = (1 + phasor(math.pi * time).real) / 2
        turn = phasor(region.low * (angle + t * step) - math.pi * region.middle * time)
        value = complex(bench.lines[0, t], bench.lines[1, t]) * turn * (1 / (taper * region.unit))
        weight = taper * taper / (taper * taper + _DOUBT)
        bench.samples[t], bench.weight[t] = value, weight
        energy, total = energy + weight * power(value), total + weight
    region.energy, region.freedom, region.noise = energy, total * 2 * bins * SPAN / length, 1.0
    region.to_energy = total / (0.375 * region.unit**2)
    region.effort -= (3 * bins + 200) * length
