"""From guessed laws to fitted modes: their amplitudes, their widths, and which of them pay their way."""

import math

from omd_stream.common.arrays import Record
from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL, refine
from omd_stream.dsp.frequency import power
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.stream.found.laws.baseband import MOST_COEFFICIENTS, Bench, time_of
from omd_stream.stream.found.lobe_shape import FAINTEST
from omd_stream.stream.found.tracks import (
    DEGREES,
    NO_TRACK,
    distance,
    foretold_phase,
    frequency_at,
    polynomial,
)

# A mode must take this much more energy than its coefficients cost.
_WORTH = 12.0
_BOTH_WAYS = 6
# Laws that are no further apart than this many bins are one, unless they were foretold to cross.
_TWINS, _CROSSING_SLOPE = 0.3, 0.15
# Within this many bins of another, a mode is held near what was foretold. These are the deviations that
# it is allowed at no great cost: in its amplitude's share, and in its law's first three coefficients.
_CLOSE, _AMPLITUDE_DRIFT, _LAW_DRIFT = 1.5, 0.03, (0.1, 0.05, 0.02)
# A law that bends is foretold badly for the newest samples, so they are let in by these steps of time.
_LETTING_IN = (0.48, 0.66, 1.0)


@deciding_kernel
def polish(bench: Bench, count: int, flexible: bool) -> int:
    """Fit the first `count` trials, from the laws that they have. Returns how many are worth keeping.

    Unless `flexible`, every curve keeps its width.
    """
    region, fit, trial = bench.region[0], bench.fit, bench.trial
    while count and region.effort > 0:
        width, first_step = 0, len(_LETTING_IN) - 1
        for index in range(count):
            width += trial[index].law_width + trial[index].envelope_width + 2
            first_step *= trial[index].missed == 0 or trial[index].law_width <= 4
        if width > MOST_COEFFICIENTS:
            return 0
        for step in range(first_step, len(_LETTING_IN)):
            for t in range(region.length):
                fit.samples[0, t] = bench.samples[t]
                fit.weight[0, t] = bench.weight[t] * (time_of(t, region.length) < _LETTING_IN[step])
            if step == first_step:
                _start(bench, count)
            improve(bench, count, 3 if count == 1 else 6, 0, PENALTY * region.noise)
        _measure_noise(region)
        for _ in range(2 * flexible):
            if not _choose_widths(bench, count):
                break
        _measure_noise(region)
        for index in range(count):
            read_out(bench, index)
        idlest = _idlest(bench, count)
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
def clear(bench: Bench, index: int) -> None:
    """Give a mode of the fit the region's basis, and no curves."""
    fit, region = bench.fit, bench.region[0]
    mode = fit.modes[index]
    mode.stop = region.length
    for part in range(3):
        curve = fit.curves[index, part]
        curve.basis, curve.order, curve.most = region.basis, 0, 0
        for k in range(DEGREES):
            fit.coefficients[index, part, k] = fit.prior[index, part, k] = fit.expected[index, part, k] = 0.0


@kernel
def improve(bench: Bench, count: int, steps: int, reach: int, penalty: float) -> None:
    """`refine`, for no more steps than the search can afford."""
    region, fit = bench.region[0], bench.fit
    size = 2.0 * reach * count / (1 + (steps == 1))
    for index in range(count):
        size += fit.curves[index, REAL].order + fit.curves[index, PHASE].order
    each = region.length * (150 * count + size * (size + 12)) + size**3 / 2 + 2000
    steps = max(1, min(steps, int(region.effort / each)))
    refine(fit, count, region.length, steps, reach, penalty)
    region.effort -= each * (1 + steps) / 2
    region.misfit = region.order = 0.0
    for t in range(region.length):
        region.misfit += bench.weight[t] * power(fit.residual[0, t])
    for index in range(count):
        region.order += fit.curves[index, REAL].order + fit.curves[index, PHASE].order


@deciding_kernel
def read_out(bench: Bench, index: int) -> None:
    """Describe a mode of the fit in its trial."""
    region, fit, track = bench.region[0], bench.fit, bench.trial[index]
    to_powers = bench.to_powers[region.basis]
    track.envelope_width, track.law_width = fit.curves[index, REAL].order, fit.curves[index, PHASE].order
    for j in range(DEGREES):
        law = envelope = 0.0
        for k in range(j, track.law_width):
            law += fit.coefficients[index, PHASE, k] * to_powers[k, j]
        for k in range(j, track.envelope_width):
            envelope += fit.coefficients[index, REAL, k] * to_powers[k, j]
        track.law[j], track.envelope[j] = law, envelope * region.gain
    track.law[1] += math.pi * region.middle
    energy = 0.0
    for t in range(region.length):
        energy += bench.weight[t] * power(fit.waves[index, t])
    track.power, track.missed = energy / region.to_energy, 0.0
    track.centre = frequency_at(track, 0.0)
    track.slope = 4 * (frequency_at(track, 0.25) - frequency_at(track, -0.25))


@kernel
def _start(bench: Bench, count: int) -> None:
    """Put the trials' laws in the fit, and solve for each mode's amplitude and phase."""
    region, fit, phase = bench.region[0], bench.fit, bench.lines[0]
    curves, values, length = fit.curves, fit.coefficients, region.length
    for index in range(count):
        track = bench.trial[index]
        clear(bench, index)
        for t in range(length):
            time = time_of(t, length)
            phase[t] = foretold_phase(track, time) - math.pi * region.middle * time
        width = min(track.law_width + (track.missed > 0 and track.law_width > 4), DEGREES)
        for k in range(width):
            total, function = 0.0, fit.bases[region.basis, k]
            for t in range(length):
                total += phase[t] * function[t]
            values[index, PHASE, k] = total / length
        real, imag, law = curves[index, REAL], curves[index, IMAG], curves[index, PHASE]
        real.order, imag.order, law.order, real.least, law.least = 1, 1, width, 1, 2
        if track.fitted and track.missed > 0 and _nearest(bench, count, index) < _CLOSE:
            size = polynomial(track.envelope, track.envelope_width, min(2 * track.missed, 0.6)) / region.gain
            fit.expected[index, REAL, 0], law.least = size, min(width, len(_LAW_DRIFT))
            fit.prior[index, REAL, 0] = fit.prior[index, IMAG, 0] = (_AMPLITUDE_DRIFT * size) ** -2
            for k in range(law.least):
                fit.expected[index, PHASE, k], fit.prior[index, PHASE, k] = (
                    values[index, PHASE, k],
                    _LAW_DRIFT[k] ** -2,
                )
    improve(bench, count, 1, 0, PENALTY)
    for index in range(count):
        x, y = values[index, REAL, 0], values[index, IMAG, 0]
        values[index, REAL, 0] = math.sqrt(x * x + y * y)
        values[index, PHASE, 0] += math.atan2(y, x)
        real, imag = curves[index, REAL], curves[index, IMAG]
        real.order, imag.order = bench.trial[index].envelope_width, 0


@deciding_kernel
def _choose_widths(bench: Bench, count: int) -> bool:
    """Let each curve widen, but not so far that it could mimic a neighbour. Returns whether the sum grew."""
    region, curves = bench.region[0], bench.fit.curves
    for index in range(count):
        room, real, law = int(0.7 * _nearest(bench, count, index)), curves[index, REAL], curves[index, PHASE]
        real.most, law.most = (
            min(2 + room, DEGREES, region.length // 2),
            min(4 + room, DEGREES, region.length // 2),
        )
    penalty, before = PENALTY * region.noise, region.order
    if count > 1:  # Beside other modes widths open slowly, or the first would swallow its neighbours.
        penalty = max(1.5 * penalty, 0.05 * (region.misfit - region.freedom * region.noise))
    improve(bench, count, 3 if count == 1 else 4, 4 if count == 1 else 2, penalty)
    return bool(region.order > before + 1)


@deciding_kernel
def _nearest(bench: Bench, count: int, index: int) -> float:
    least = 2.0 * DEGREES
    for other in range(count):
        if other != index:
            least = min(least, distance(bench.trial[index], bench.trial[other]))
    return least


@deciding_kernel
def _idlest(bench: Bench, count: int) -> int:
    """The weakest trial that is too faint, has left the region, or has a twin; -1 if there is none."""
    region, trial, idlest = bench.region[0], bench.trial, -1
    for index in range(count):
        mode = trial[index]
        price = region.noise * (_WORTH + PENALTY * (mode.law_width + mode.envelope_width))
        idle = not mode.power * region.to_energy > max(price, FAINTEST * region.energy)
        for step in range(4):
            idle |= not region.low - 1 <= frequency_at(mode, 0.3 * step - 0.4) <= region.high + 1
        idle |= not region.low <= mode.centre <= region.high
        # What is quickly modulated both ways is no one mode.
        idle |= min(mode.law_width, mode.envelope_width) > _BOTH_WAYS
        for other in range(count):
            twin = trial[other]
            known = mode.parent != NO_TRACK and twin.parent != NO_TRACK
            crossing = known and abs(mode.slope - twin.slope) > _CROSSING_SLOPE
            idle |= other != index and not crossing and distance(mode, twin) < _TWINS
        if idle and (idlest < 0 or mode.power < trial[idlest].power):
            idlest = index
    return idlest
