"""First guesses of a frequency law, near enough for Gauss-Newton steps to take over."""

import math

from omd_stream.common.arrays import Record
from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL, phasor
from omd_stream.dsp.frequency import power
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.stream.found.laws.baseband import SPAN, Bench, time_of, transform
from omd_stream.stream.found.laws.polishing import clear, improve, read_out
from omd_stream.stream.found.tracks import DEGREES, NO_TRACK, foretold_phase, set_sweep

# Sweeps that are tried, in bins per window, and what a trial of them may cost, in multiplications.
_SLOPES = (0.0, 2.0, -2.0, 4.0, -4.0, 6.5, -6.5, 9.5, -9.5, 13.0, -13.0, 17.0, -17.0, 22.0, -22.0)
_SWEEP_EFFORT = 3e5
# Samples are averaged until they hold this much energy, so that their phase can be unwrapped.
_UNWRAPPABLE = 30.0


@kernel
def strongest_sweep(bench: Bench, track: Record, sweeps: bool) -> float:
    """Give the track the straight law that takes most energy from the fit's residual; return that energy."""
    region, lines, terms = bench.region[0], bench.lines, bench.terms
    length, count = region.length, 2 * (region.high - region.low)
    best, step, residual = 0.0, math.pi * SPAN / length, bench.fit.residual[0]
    for index in range(max(1, min(len(_SLOPES), int(_SWEEP_EFFORT / (count * length)))) if sweeps else 1):
        slope = _SLOPES[index]
        for t in range(length):
            terms[t] = bench.weight[t] * residual[t] * phasor(-math.pi / 4 * slope * time_of(t, length) ** 2)
        transform(terms[:length], count, 2 * step * (region.middle - region.low), -step, lines)
        region.effort -= (3 * count + 100) * length
        for j in range(count):
            energy = lines[0, j] * lines[0, j] + lines[1, j] * lines[1, j]
            if energy > best:
                best = energy
                set_sweep(track, region.low + j / 2, slope)
    track.parent, track.missed, track.law_width = NO_TRACK, 0.0, 2 + sweeps
    return best / (0.375 * region.to_energy * region.unit**2)


@deciding_kernel
def two_tones(bench: Bench) -> None:
    """Give the first two trials the steady tones that predict the baseband best: Prony's method.

    Taking the strongest tone first would fail where they are so close that it lies between them.
    """
    region, x, weight = bench.region[0], bench.samples, bench.weight
    lag, centre = region.length // 5, bench.lobes[0].centre
    turn = (
        2 * math.pi * SPAN * lag / region.length
    )  # Of a tone one bin higher, from one sample used to the next.
    shift = phasor(turn * (centre - region.middle))
    # Undamped tones at the angles m + d and m - d obey x0 e^(im) + x2 e^(-im) = 2 cos(d) x1.
    ends = along = 0j
    middle = 0.0
    for t in range(lag, region.length - lag):
        early, late, trust = (
            x[t - lag] * shift,
            x[t + lag] * shift.conjugate(),
            min(weight[t - lag], weight[t + lag]),
        )
        ends += trust * late * early.conjugate()
        along += trust * (late * x[t].conjugate() + x[t] * early.conjugate())
        middle += trust * power(x[t])
    square = along * along * (0.5 / middle) - ends
    mean = math.atan2(square.imag, square.real) / 2
    apart = math.acos(min(max((along * phasor(-mean)).real / (2 * middle), -1.0), 1.0))
    for index in range(2):
        tone = bench.trial[index]
        set_sweep(tone, centre + (mean + (2 * index - 1) * apart) / turn, 0.0)
        tone.parent, tone.missed, tone.law_width = NO_TRACK, 0.0, 2


@deciding_kernel
def follow_phase(bench: Bench, foretold: bool) -> None:
    """Give the first trial the baseband's own phase as its law.

    That is unwrapped about the law that it has if `foretold`, else about the baseband's mean turns.
    """
    region, fit, terms, guide = bench.region[0], bench.fit, bench.terms, bench.lines[0]
    samples, weight, length, angle = bench.samples, bench.weight, region.length, 0.0
    reach = 1 + int(min(2 * _UNWRAPPABLE / region.energy, 0.2) * length)
    for t in range(length):
        time, turn = time_of(t, length), 0j
        guide[t] = (
            foretold_phase(bench.trial[0], time) - math.pi * region.middle * time if foretold else angle
        )
        terms[t] = samples[t] * phasor(-guide[t])
        for i in range(max(0, t - reach), min(length - 1, t + reach + 1) * (not foretold)):
            turn += weight[i] * samples[i + 1] * samples[i].conjugate()
        angle += math.atan2(turn.imag, turn.real)

    reach, angle = int(min(_UNWRAPPABLE / 2 / region.energy, 0.15) * length + 0.8), 0.0
    for t in range(length):
        mean, total = 0j, 0.0
        for i in range(max(0, t - reach), min(length, t + reach + 1)):
            mean, total = mean + weight[i] * terms[i], total + weight[i]
        turned = mean * phasor(-angle)
        angle += math.atan2(turned.imag, turned.real)
        fit.samples[0, t], fit.weight[0, t] = guide[t] + angle, weight[t] * power(mean) / (total * total)

    # The phases are smoothed by the same fit, as if they were an envelope.
    clear(bench, 0)
    real, law = fit.curves[0, REAL], fit.curves[0, PHASE]
    real.order, real.least, real.most = 2, 2, min(DEGREES, length // 2)
    improve(bench, 1, 1, DEGREES, PENALTY * region.noise)
    for k in range(real.order):
        fit.coefficients[0, PHASE, k] = fit.coefficients[0, REAL, k]
    law.order, real.order, fit.curves[0, IMAG].order = real.order, 1, 0
    read_out(bench, 0)
    bench.trial[0].parent = NO_TRACK
