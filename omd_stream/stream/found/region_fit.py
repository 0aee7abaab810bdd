"""A region of the window's spectrum as a baseband, and the AM-FM least squares of some trial modes there."""

import functools
import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL, Fit, new_fit, phasor, refine
from omd_stream.dsp.basis import nested_basis
from omd_stream.dsp.frequency import power
from omd_stream.jit.kernels import deciding_kernel, kernel, real_index
from omd_stream.stream.found.tracks import (
    DEGREES,
    FAINTEST,
    NO_TRACK,
    TRACK,
    distance,
    frequency_at,
    polynomial,
    predicted_phase,
)

# The middle of the window, as a share of it, in which the taper can be divided out.
SPAN = 0.84
_LENGTHS = (24, 32, 48, 64, 96, 128, 192, 256, 320)
_OVERSAMPLING = 1.1
WIDEST = int(_LENGTHS[-1] / _OVERSAMPLING)
MOST_MODES, MOST_COEFFICIENTS, _MOST_LEADERS = 10, 72, 4
# Where the taper's square falls to this, a sample counts half: dividing magnifies the region's cut edges.
_DOUBT = 0.01

# Energies are in units of the noise floor: a real number's worth of noise has 1.
REGION = np.dtype(
    [
        ("low", "i8"),
        ("high", "i8"),
        ("known", "i8"),  # How many modes are expected in it, and how many peaks it has.
        ("peaks", "i8"),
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
        ("best_order", "f8"),
        ("best_count", "i8"),
        ("leaders", "i8"),  # How many phases this search has to share.
        ("effort", "f8"),  # What is left of this search's allowance, in multiplications.
    ]
)

# A mode must take this much more energy than its coefficients cost.
_WORTH = 12.0
_BOTH_WAYS = 6
# Modes that are no further apart than this many bins are one, unless they were predicted to cross.
_TWINS, _CROSSING_SLOPE = 0.3, 0.15
# Within this many bins of another, a mode is held near what was predicted. These are the deviations that
# it is allowed at no great cost: in its amplitude's share, and in its phase's first three coefficients.
_CLOSE, _AMPLITUDE_DRIFT, _PHASE_DRIFT = 1.5, 0.03, (0.1, 0.05, 0.02)
# A phase that bends is predicted badly for the newest samples, so they are let in by these steps of time.
_LETTING_IN = (0.48, 0.66, 1.0)


class Workspace(NamedTuple):
    """Where regions are fitted, one after another. Each thread needs its own."""

    fit: Fit
    region: Records  # One REGION.
    samples: Complexes
    weight: Floats
    lengths: Ints  # Of each of the fit's bases.
    to_powers: Floats  # For each basis, from its coefficients to those of a track's polynomials.
    # Each of TRACK: the modes that are expected, the peaks, the modes being tried, and the best so far.
    known: Records
    peaks: Records
    trial: Records
    best: Records
    leaders: Records  # of TRACK: each family's phase. `home` is its peak's centre, and `level` their energy.
    terms: Complexes
    lines: Floats


def new_workspace() -> Workspace:
    bases, to_powers = _bases()
    longest = _LENGTHS[-1]
    return Workspace(
        fit=new_fit(bases, MOST_MODES, parameters=MOST_COEFFICIENTS),
        region=np.zeros(1, REGION),
        samples=np.zeros(longest, complex),
        weight=np.zeros(longest),
        lengths=np.array(_LENGTHS),
        to_powers=to_powers,
        known=np.zeros(MOST_MODES, TRACK),
        peaks=np.zeros(MOST_MODES, TRACK),
        trial=np.zeros(MOST_MODES, TRACK),
        best=np.zeros(MOST_MODES, TRACK),
        leaders=np.zeros(_MOST_LEADERS, TRACK),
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
            to_powers[index, k, : k + 1] = np.polynomial.polynomial.polyfit(times, rows[k], k)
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
def demodulate(work: Workspace, spectrum: Complexes, floor: Floats, window: int) -> None:
    """Make the baseband of the region's bins, in units of the noise."""
    region, basis, noise = work.region[0], 0, 0.0
    bins = region.high + 1 - region.low
    for k in range(region.low, region.high + 1):
        noise += floor[k] / bins
    while work.lengths[basis] < _OVERSAMPLING * bins:
        basis += 1
    length = work.lengths[basis]
    region.basis, region.length, region.middle = basis, length, (region.low + region.high) / 2
    region.unit = math.sqrt(length / SPAN * noise / 0.75)
    region.gain = 2 * region.unit / window
    # The spectrum's phase refers to the middle of the first sample.
    angle, step = math.pi * (time_of(0, length) + 1 - 1 / window), 2 * math.pi * SPAN / length
    transform(spectrum[region.low : region.high + 1], length, angle, step, work.lines)
    energy = total = 0.0
    for t in range(length):
        time = time_of(t, length)
        taper = (1 + phasor(math.pi * time).real) / 2
        turn = phasor(region.low * (angle + t * step) - math.pi * region.middle * time)
        value = complex(work.lines[0, t], work.lines[1, t]) * turn * (1 / (taper * region.unit))
        weight = taper * taper / (taper * taper + _DOUBT)
        work.samples[t], work.weight[t] = value, weight
        energy, total = energy + weight * power(value), total + weight
    region.energy, region.freedom, region.noise = energy, total * 2 * bins * SPAN / length, 1.0
    region.to_energy = total / (0.375 * region.unit**2)
    region.effort -= (3 * bins + 200) * length


@deciding_kernel
def fit_trials(work: Workspace, count: int, flexible: bool) -> int:
    """Fit the first `count` trials, from the phases that they have. Returns how many are worth keeping.

    Unless `flexible`, every curve keeps its order.
    """
    region, fit, trial = work.region[0], work.fit, work.trial
    while count and region.effort > 0:
        order, first_step = 0, len(_LETTING_IN) - 1
        for index in range(count):
            order += trial[index].phase_order + trial[index].envelope_order + 2
            first_step *= trial[index].missed == 0 or trial[index].phase_order <= 4
        if order > MOST_COEFFICIENTS:
            return 0
        for step in range(first_step, len(_LETTING_IN)):
            for t in range(region.length):
                fit.samples[0, t] = work.samples[t]
                fit.weight[0, t] = work.weight[t] * (time_of(t, region.length) < _LETTING_IN[step])
            if step == first_step:
                _start(work, count)
            improve(work, count, 3 if count == 1 else 6, 0, PENALTY * region.noise)
        _measure_noise(region)
        for _ in range(2 * flexible):
            if not _choose_orders(work, count):
                break
        _measure_noise(region)
        for index in range(count):
            read_out(work, index)
        idlest = _idlest(work, count)
        if idlest < 0:
            return count
        count -= 1
        trial[idlest] = trial[count]
    return 0


@deciding_kernel
def _measure_noise(region: Record) -> None:
    """A fit that leaves far less than the floor shows that the floor was too high."""
    spare = region.freedom - region.order
    if spare > 12 and region.misfit < 0.5 * spare * region.noise:
        region.noise = max(1.3 * region.misfit / spare, 1e-6 * region.energy / region.freedom)


@deciding_kernel
def clear(work: Workspace, index: int) -> None:
    """Give a mode of the fit the region's basis, and no curves."""
    fit, region = work.fit, work.region[0]
    mode = fit.modes[index]
    mode.stop = region.length
    for part in range(3):
        curve = fit.curves[index, part]
        curve.basis, curve.order, curve.most = region.basis, 0, 0
        for k in range(DEGREES):
            fit.coefficients[index, part, k] = fit.prior[index, part, k] = fit.expected[index, part, k] = 0.0


@kernel
def improve(work: Workspace, count: int, steps: int, reach: int, penalty: float) -> None:
    """`refine`, for no more steps than the search can afford."""
    region, fit = work.region[0], work.fit
    size = 2.0 * reach * count / (1 + (steps == 1))
    for index in range(count):
        size += fit.curves[index, REAL].order + fit.curves[index, PHASE].order
    each = region.length * (150 * count + size * (size + 12)) + size**3 / 2 + 2000
    steps = max(1, min(steps, int(region.effort / each)))
    refine(fit, count, region.length, steps, reach, penalty)
    region.effort -= each * (1 + steps) / 2
    region.misfit = region.order = 0.0
    for t in range(region.length):
        region.misfit += work.weight[t] * power(fit.residual[0, t])
    for index in range(count):
        region.order += fit.curves[index, REAL].order + fit.curves[index, PHASE].order


@deciding_kernel
def read_out(work: Workspace, index: int) -> None:
    """Describe a mode of the fit in its trial."""
    region, fit, track = work.region[0], work.fit, work.trial[index]
    to_powers = work.to_powers[region.basis]
    track.envelope_order, track.phase_order = fit.curves[index, REAL].order, fit.curves[index, PHASE].order
    for j in range(DEGREES):
        phase = envelope = 0.0
        for k in range(j, track.phase_order):
            phase += fit.coefficients[index, PHASE, k] * to_powers[k, j]
        for k in range(j, track.envelope_order):
            envelope += fit.coefficients[index, REAL, k] * to_powers[k, j]
        track.phase[j], track.envelope[j] = phase, envelope * region.gain
    track.phase[1] += math.pi * region.middle
    energy = 0.0
    for t in range(region.length):
        energy += work.weight[t] * power(fit.waves[index, t])
    track.power, track.missed = energy / region.to_energy, 0.0
    track.centre = frequency_at(track, 0.0)
    track.slope = 4 * (frequency_at(track, 0.25) - frequency_at(track, -0.25))


@kernel
def _start(work: Workspace, count: int) -> None:
    """Put the trials' phases in the fit, and solve for each mode's amplitude and phase."""
    region, fit, angles = work.region[0], work.fit, work.lines[0]
    curves, values, length = fit.curves, fit.coefficients, region.length
    for index in range(count):
        track = work.trial[index]
        clear(work, index)
        for t in range(length):
            time = time_of(t, length)
            angles[t] = predicted_phase(track, time) - math.pi * region.middle * time
        order = min(track.phase_order + (track.missed > 0 and track.phase_order > 4), DEGREES)
        for k in range(order):
            total, function = 0.0, fit.bases[region.basis, k]
            for t in range(length):
                total += angles[t] * function[t]
            values[index, PHASE, k] = total / length
        real, imag, phase = curves[index, REAL], curves[index, IMAG], curves[index, PHASE]
        real.order, imag.order, phase.order, real.least, phase.least = 1, 1, order, 1, 2
        if track.fitted and track.missed > 0 and _nearest(work, count, index) < _CLOSE:
            size = polynomial(track.envelope, track.envelope_order, min(2 * track.missed, 0.6)) / region.gain
            fit.expected[index, REAL, 0], phase.least = size, min(order, len(_PHASE_DRIFT))
            fit.prior[index, REAL, 0] = fit.prior[index, IMAG, 0] = (_AMPLITUDE_DRIFT * size) ** -2
            for k in range(phase.least):
                fit.expected[index, PHASE, k], fit.prior[index, PHASE, k] = (
                    values[index, PHASE, k],
                    _PHASE_DRIFT[k] ** -2,
                )
    improve(work, count, 1, 0, PENALTY)
    for index in range(count):
        x, y = values[index, REAL, 0], values[index, IMAG, 0]
        values[index, REAL, 0] = math.sqrt(x * x + y * y)
        values[index, PHASE, 0] += math.atan2(y, x)
        real, imag = curves[index, REAL], curves[index, IMAG]
        real.order, imag.order = work.trial[index].envelope_order, 0


@deciding_kernel
def _choose_orders(work: Workspace, count: int) -> bool:
    """Let each curve take more coefficients, but too few to mimic a neighbour. Returns whether they grew."""
    region, curves = work.region[0], work.fit.curves
    for index in range(count):
        room, real, phase = int(0.7 * _nearest(work, count, index)), curves[index, REAL], curves[index, PHASE]
        real.most, phase.most = (
            min(2 + room, DEGREES, region.length // 2),
            min(4 + room, DEGREES, region.length // 2),
        )
    penalty, before = PENALTY * region.noise, region.order
    if count > 1:  # Beside other modes, orders grow slowly, or the first would swallow its neighbours.
        penalty = max(1.5 * penalty, 0.05 * (region.misfit - region.freedom * region.noise))
    improve(work, count, 3 if count == 1 else 4, 4 if count == 1 else 2, penalty)
    return bool(region.order > before + 1)


@deciding_kernel
def _nearest(work: Workspace, count: int, index: int) -> float:
    least = 2.0 * DEGREES
    for other in range(count):
        if other != index:
            least = min(least, distance(work.trial[index], work.trial[other]))
    return least


@deciding_kernel
def _idlest(work: Workspace, count: int) -> int:
    """The weakest trial that is too faint, has left the region, or has a twin; -1 if there is none."""
    region, trial, idlest = work.region[0], work.trial, -1
    for index in range(count):
        mode = trial[index]
        price = region.noise * (_WORTH + PENALTY * (mode.phase_order + mode.envelope_order))
        idle = not mode.power * region.to_energy > max(price, FAINTEST * region.energy)
        for step in range(4):
            idle |= not region.low - 1 <= frequency_at(mode, 0.3 * step - 0.4) <= region.high + 1
        idle |= not region.low <= mode.centre <= region.high
        # What is quickly modulated both ways is no one mode.
        idle |= min(mode.phase_order, mode.envelope_order) > _BOTH_WAYS
        for other in range(count):
            twin = trial[other]
            known = mode.parent != NO_TRACK and twin.parent != NO_TRACK
            crossing = known and abs(mode.slope - twin.slope) > _CROSSING_SLOPE
            idle |= other != index and not crossing and distance(mode, twin) < _TWINS
        if idle and (idlest < 0 or mode.power < trial[idlest].power):
            idlest = index
    return idlest
