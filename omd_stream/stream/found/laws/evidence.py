"""The tests that a region's baseband, and a fit of it, are put to."""

import math

from omd_stream.common.arrays import Record
from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL
from omd_stream.dsp.frequency import power
from omd_stream.dsp.growth import PURE
from omd_stream.jit.kernels import deciding_kernel
from omd_stream.stream.found.laws.baseband import Bench, time_of
from omd_stream.stream.found.laws.polishing import clear, improve
from omd_stream.stream.found.lobe_shape import FAINTEST
from omd_stream.stream.found.tracks import NO_TRACK, distance, foretold_frequency

# The share of the mean power that counts as silence.
_SILENT = 0.03
# Modes further apart than this many bins have a lobe each.
RESOLVED = 3.5
# Two modes in one lobe must be shorter, by this many coefficients, than one wave of up to this many.
_CLEARLY, _ANY_WAVE = 2.0, 12


@deciding_kernel
def excess(bench: Bench, misfit: float) -> float:
    """How much of a fit's residual is more than noise."""
    region = bench.region[0]
    usual = region.noise * region.freedom
    # The floor is uncertain, but a weak mode must not vanish in the allowance for that.
    doubt = min(0.25 * usual + 4 * region.noise * math.sqrt(region.freedom), 0.4 * (region.energy - usual))
    return misfit - usual - doubt


@deciding_kernel
def explained(bench: Bench) -> bool:
    """Whether the best fit leaves only noise."""
    region = bench.region[0]
    return bool(region.best_count > 0 and excess(bench, region.best_misfit) < FAINTEST * region.energy)


@deciding_kernel
def is_one_mode(bench: Bench) -> bool:
    """The test of the first stage: a sweep apart, it is modulated in amplitude or in frequency, not both."""
    region, samples = bench.region[0], bench.samples
    by_amplitude = w0 = w1 = w2 = f0 = f1 = f2 = 0.0
    for t in range(region.length - 1):
        turn, time = samples[t + 1] * samples[t].conjugate(), time_of(t, region.length)
        before, after = math.sqrt(power(samples[t])), math.sqrt(power(samples[t + 1]))
        by_amplitude += bench.weight[t] * (after - before) ** 2
        angle, weight = math.atan2(turn.imag, turn.real), bench.weight[t] * before * after
        w0, w1, w2 = w0 + weight, w1 + weight * time, w2 + weight * time * time
        f0, f1, f2 = f0 + weight * angle, f1 + weight * angle * time, f2 + weight * angle * angle
    by_frequency = f2 - f0 * f0 / w0 - (f1 - f0 * w1 / w0) ** 2 / (w2 - w1 * w1 / w0)
    noise = region.noise * region.freedom * min(1.0, 3 * (region.freedom / (1.5 * region.length)) ** 2)
    return bool(min(by_amplitude, by_frequency) - noise < PURE * (by_amplitude + by_frequency - 2 * noise))


@deciding_kernel
def silent_ends(bench: Bench) -> tuple[bool, bool]:
    """Whether the baseband's first quarter, and its last, are all but silent."""
    region, early, late, total = bench.region[0], 0.0, 0.0, 0.0
    for t in range(region.length // 4):
        early += bench.weight[t] * power(bench.samples[t])
        late += bench.weight[t] * power(bench.samples[region.length - 1 - t])
        total += bench.weight[t]
    silence = _SILENT * region.energy / region.length * total
    return early < silence, late < silence


@deciding_kernel
def was_foretold(bench: Bench, mode: Record) -> bool:
    """Whether a fitted mode is as strong as the track that it continues, and lies where that one led."""
    for index in range(bench.region[0].known * (mode.parent != NO_TRACK)):
        was = bench.known[index]
        if was.parent == mode.parent:
            miss = abs(foretold_frequency(was, 0.0) - mode.centre)
            near = miss < 0.15 + 0.03 * abs(was.slope) + 0.3 * (not was.fitted)
            return bool(was.shown and near and 0.7 < mode.power / was.power < 1.4)
    return False


@deciding_kernel
def is_credible(bench: Bench, count: int) -> bool:
    """Whether the trial's closest pair that was not foretold is really two modes. Spoils the fit.

    Any wave in a narrow band can be written as a few tones. Real ones are plain, leave only noise, and are
    clearly the shorter description.
    """
    region, trial, weaker, stronger, least = bench.region[0], bench.trial, -1, -1, RESOLVED
    for index in range(count):
        for other in range(index):
            apart = distance(trial[index], trial[other])
            if apart < least and not (
                was_foretold(bench, trial[index]) and was_foretold(bench, trial[other])
            ):
                least, weaker, stronger = apart, index, other
    if weaker < 0:
        return True
    if trial[weaker].power > trial[stronger].power:
        weaker, stronger = stronger, weaker
    one, two, fit, penalty = trial[stronger], trial[weaker], bench.fit, PENALTY * region.noise
    plain = max(one.envelope_width, two.envelope_width) <= 3 and max(one.law_width, two.law_width) <= 4
    if not plain or excess(bench, region.misfit) > FAINTEST * region.energy:
        return False

    widths = one.envelope_width + two.envelope_width + one.law_width + two.law_width
    as_two, law_width = region.misfit + penalty * (widths + _CLEARLY), one.law_width
    for t in range(region.length):
        fit.samples[0, t] = fit.residual[0, t] + fit.waves[stronger, t] + fit.waves[weaker, t]
    for k in range(law_width):
        bench.lines[0, k] = fit.coefficients[stronger, PHASE, k]
    clear(bench, 0)
    for k in range(law_width):
        fit.coefficients[0, PHASE, k] = bench.lines[0, k]
    real, imag, law = fit.curves[0, REAL], fit.curves[0, IMAG], fit.curves[0, PHASE]
    real.order = imag.order = real.least = imag.least = 1
    real.most, imag.most, law.order = _ANY_WAVE, _ANY_WAVE, law_width
    improve(bench, 1, 1, _ANY_WAVE, penalty)
    return bool(as_two < region.misfit + penalty * (region.order + imag.order - 1))
