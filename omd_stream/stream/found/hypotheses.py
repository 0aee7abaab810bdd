"""What a region holds: the modes that were there before, one mode, or several new ones.

Each hypothesis is fitted, and the one with the minimum description length (MDL) wins.
"""

import math

from omd_stream.common.arrays import Record
from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL, phasor
from omd_stream.dsp.frequency import power
from omd_stream.dsp.growth import PURE
from omd_stream.jit.kernels import deciding_kernel, kernel
from omd_stream.stream.found.families import guess_from_family
from omd_stream.stream.found.region_fit import (
    MOST_MODES,
    SPAN,
    Workspace,
    clear,
    fit_trials,
    improve,
    read_out,
    time_of,
    transform,
)
from omd_stream.stream.found.tracks import (
    DEGREES,
    FAINTEST,
    NO_TRACK,
    distance,
    predicted_frequency,
    predicted_phase,
    set_sweep,
)

# What each further mode costs, in coefficients. One that goes on as it was predicted earns instead.
_NEWCOMER, _PREDICTED = 1.0, -5.0
# A sweep is worth trying if it has this much energy, or this share of what is left.
_PROMISING, _PROMINENT = 30.0, 0.35
# A tone has this many coefficients, and a mode with no more than this many leaves nothing to split.
_TONE, _PLAIN = 3, 5
# Noise this far under the floor was hidden by the modes.
_HIDDEN = 0.2
# Known modes within this many bins of each other have to compete with fresh guesses.
_CROWDED = 2.0
# What modes are added to: the known ones, the peaks, nothing but steady tones, and nothing but sweeps.
_KNOWN, _PEAKS, _TONES, _SWEEPS = range(4)

# The share of the mean power that counts as silence.
_SILENT = 0.03

# Sweeps that are tried, in bins per window, and what a trial of them may cost, in multiplications.
_SLOPES = (0.0, 2.0, -2.0, 4.0, -4.0, 6.5, -6.5, 9.5, -9.5, 13.0, -13.0, 17.0, -17.0, 22.0, -22.0)
_SWEEP_EFFORT = 3e5
# Samples are averaged until they hold this much energy, so that their phase can be unwrapped.
_UNWRAPPABLE = 30.0


@deciding_kernel
def choose(work: Workspace, may_split: bool, step: float) -> None:
    """Leave the region's shortest description in `work.best`."""
    region, best, known = work.region[0], work.best, work.region[0].known
    region.best_count = 0
    for attempt in range(2 * (known > 1)):
        _recall(work, _KNOWN)
        if attempt:  # Curves that have bent towards each other do not straighten by small steps.
            _straighten(work, known, 3)
        _consider(work, fit_trials(work, known if attempt else _drop_stale(work, known, step), True))
        if _settled(work):
            break
    if region.best_count > 1 and explained(work) and _closest(work) >= _CROWDED:
        return

    if region.peaks > max(2, known):  # They may have raised the floor, and their fit then tells the true one.
        _consider(work, fit_trials(work, _recall(work, _PEAKS), False))
        if region.best_count > 2 and region.noise < _HIDDEN and _settled(work):
            return

    # One mode: along its family's phase, along its own as predicted, or along the baseband's. The first two
    # are tried as they are, and as guides to unwrapping the baseband's.
    for attempt in range(5):
        if not (guess_from_family(work) if attempt < 2 else attempt == 4 or _recall(work, _KNOWN) == 1):
            continue
        expected = work.trial[0].phase_order * (attempt < 4)
        if attempt != 0 and attempt != 3:
            _follow_phase(work, attempt < 4)
        _consider(work, fit_trials(work, 1, True))
        if explained(work) and region.best_order <= _PLAIN + expected:
            break
    if not may_split or (region.best_count == 1 and explained(work) and best[0].envelope_order <= 2):
        return

    # Two tones of one size are modulated in amplitude alone too, but three are a wave and its sidebands.
    most = max(2, known) if is_one_mode(work) else min(max(known, region.peaks) + 3, MOST_MODES)
    for start in range(_SWEEPS + 1):
        count = _recall(work, start)
        # Enough sweeps can stand in for any tones that lie close.
        crowded = _closest(work) < _CROWDED and region.best_order > _TONE * region.best_count
        wanted = not _settled(work) or (crowded and start == _TONES)
        if wanted and (start >= _TONES or 1 < count <= most or count == known == 1):
            _add_modes(work, count, most, start != _TONES)


@deciding_kernel
def _settled(work: Workspace) -> bool:
    region = work.region[0]
    return bool(region.effort < 0 or (explained(work) and region.best_order <= _PLAIN * region.best_count))


@deciding_kernel
def _recall(work: Workspace, start: int) -> int:
    region = work.region[0]
    count = region.known if start == _KNOWN else min(region.peaks, MOST_MODES) if start == _PEAKS else 0
    for index in range(count):
        work.trial[index] = work.known[index] if start == _KNOWN else work.peaks[index]
        if start == _PEAKS and count > 2:
            work.trial[index].phase_order = 3
    return count


@deciding_kernel
def _drop_stale(work: Workspace, count: int, step: float) -> int:
    """Leave out the trials that the last search did not see, if several others remain."""
    trial, fresh = work.trial, 0
    for index in range(count):
        trial[fresh] = trial[index]
        fresh += trial[index].missed < 1.5 * step
    return fresh if fresh > 1 else _recall(work, _KNOWN)


@deciding_kernel
def _straighten(work: Workspace, count: int, phase_order: int) -> None:
    for mode in work.trial[:count]:
        if mode.phase_order > phase_order:
            set_sweep(mode, mode.centre, mode.slope)
        mode.envelope_order, mode.phase_order = 1, min(mode.phase_order, phase_order)


@deciding_kernel
def _add_modes(work: Workspace, count: int, most: int, sweeps: bool) -> None:
    """Matching pursuit: take one linear chirp after another from the residual, while that pays."""
    region, trial, idle = work.region[0], work.trial, 0
    if count == 1 and trial[0].envelope_order > 2:  # A lone mode may have bent to take in a newcomer.
        _straighten(work, 1, 3)
    count = fit_trials(work, count, False)
    while True:
        # Model orders are freed only once little is left; before that they would stand in for missing modes.
        if count > 1 and region.misfit < 0.05 * region.energy + region.freedom:
            better = _consider(work, count)
            if sweeps or not better:
                count = fit_trials(work, count, True)
                better |= _consider(work, count)
            idle = 0 if better else idle + 1
            if (better and _settled(work)) or idle == 2 or count == most:
                return
            _straighten(work, count, 3 + sweeps)
            count = fit_trials(work, count, False)
        hopeless = explained(work) and (_TONE + _NEWCOMER) * count + _TONE >= region.best_order
        if count >= most or hopeless or region.effort < 0:
            return
        for t in range(region.length * (count == 0)):
            work.fit.residual[0, t], region.misfit = work.samples[t], region.energy
        energy = _strongest_chirp(work, trial[count], sweeps)
        if energy < max(
            min(_PROMISING * region.noise, _PROMINENT * region.misfit), 0.1 * FAINTEST * region.energy
        ):
            return
        before, count = count, fit_trials(work, count + 1, False)
        if count <= before:
            return


@deciding_kernel
def _consider(work: Workspace, count: int) -> bool:
    """Keep the trial if it is the shortest description so far."""
    region, energy, predicted = work.region[0], 0.0, 0
    for mode in work.trial[:count]:
        energy += mode.power * region.to_energy
        predicted += was_predicted(work, mode)
    misfit = region.misfit
    order = region.order + _NEWCOMER * (count - 1) + (_PREDICTED - _NEWCOMER) * max(0, predicted - 1)
    # Modes far stronger than their sum cancel one another, and stand for something else.
    if count == 0 or (energy > 4 * region.energy and predicted < count):
        return False
    if region.best_count:
        noise = max(region.noise, min(misfit, region.best_misfit) / region.freedom)
        if misfit - region.best_misfit >= PENALTY * noise * (region.best_order - order):
            return False
    region.best_count, region.best_misfit, region.best_order = count, misfit, order
    for index in range(count):
        work.best[index] = work.trial[index]
    return True


@deciding_kernel
def _closest(work: Workspace) -> float:
    """The least distance between two modes of the best fit."""
    least = math.inf
    for index in range(work.region[0].best_count):
        for other in range(index):
            least = min(least, distance(work.best[index], work.best[other]))
    return least


@deciding_kernel
def excess(work: Workspace, misfit: float) -> float:
    """How much of a fit's residual is more than noise."""
    region = work.region[0]
    usual = region.noise * region.freedom
    # The floor is uncertain, but a weak mode must not vanish in the allowance for that.
    doubt = min(0.25 * usual + 4 * region.noise * math.sqrt(region.freedom), 0.4 * (region.energy - usual))
    return misfit - usual - doubt


@deciding_kernel
def explained(work: Workspace) -> bool:
    """Whether the best fit leaves only noise."""
    region = work.region[0]
    return bool(region.best_count > 0 and excess(work, region.best_misfit) < FAINTEST * region.energy)


@deciding_kernel
def is_one_mode(work: Workspace) -> bool:
    """The test of the first stage: a sweep apart, it is modulated in amplitude or in frequency, not both."""
    region, samples = work.region[0], work.samples
    by_amplitude = w0 = w1 = w2 = f0 = f1 = f2 = 0.0
    for t in range(region.length - 1):
        turn, time = samples[t + 1] * samples[t].conjugate(), time_of(t, region.length)
        before, after = math.sqrt(power(samples[t])), math.sqrt(power(samples[t + 1]))
        by_amplitude += work.weight[t] * (after - before) ** 2
        angle, weight = math.atan2(turn.imag, turn.real), work.weight[t] * before * after
        w0, w1, w2 = w0 + weight, w1 + weight * time, w2 + weight * time * time
        f0, f1, f2 = f0 + weight * angle, f1 + weight * angle * time, f2 + weight * angle * angle
    by_frequency = f2 - f0 * f0 / w0 - (f1 - f0 * w1 / w0) ** 2 / (w2 - w1 * w1 / w0)
    noise = region.noise * region.freedom * min(1.0, 3 * (region.freedom / (1.5 * region.length)) ** 2)
    return bool(min(by_amplitude, by_frequency) - noise < PURE * (by_amplitude + by_frequency - 2 * noise))


@deciding_kernel
def silent_ends(work: Workspace) -> tuple[bool, bool]:
    """Whether the baseband's first quarter, and its last, are all but silent."""
    region, early, late, total = work.region[0], 0.0, 0.0, 0.0
    for t in range(region.length // 4):
        early += work.weight[t] * power(work.samples[t])
        late += work.weight[t] * power(work.samples[region.length - 1 - t])
        total += work.weight[t]
    silence = _SILENT * region.energy / region.length * total
    return early < silence, late < silence


@deciding_kernel
def was_predicted(work: Workspace, mode: Record) -> bool:
    """Whether a fitted mode is as strong as the track that it continues, and lies where that one led."""
    for index in range(work.region[0].known * (mode.parent != NO_TRACK)):
        was = work.known[index]
        if was.parent == mode.parent:
            miss = abs(predicted_frequency(was, 0.0) - mode.centre)
            near = miss < 0.15 + 0.03 * abs(was.slope) + 0.3 * (not was.fitted)
            return bool(was.shown and near and 0.7 < mode.power / was.power < 1.4)
    return False


@kernel
def _strongest_chirp(work: Workspace, track: Record, sweeps: bool) -> float:
    """Give the track the linear chirp that takes most energy from the fit's residual; return that energy."""
    region, lines, terms = work.region[0], work.lines, work.terms
    length, count = region.length, 2 * (region.high - region.low)
    best, step, residual = 0.0, math.pi * SPAN / length, work.fit.residual[0]
    for index in range(max(1, min(len(_SLOPES), int(_SWEEP_EFFORT / (count * length)))) if sweeps else 1):
        slope = _SLOPES[index]
        for t in range(length):
            terms[t] = work.weight[t] * residual[t] * phasor(-math.pi / 4 * slope * time_of(t, length) ** 2)
        transform(terms[:length], count, 2 * step * (region.middle - region.low), -step, lines)
        region.effort -= (3 * count + 100) * length
        for j in range(count):
            energy = lines[0, j] * lines[0, j] + lines[1, j] * lines[1, j]
            if energy > best:
                best = energy
                set_sweep(track, region.low + j / 2, slope)
    track.parent, track.missed, track.phase_order = NO_TRACK, 0.0, 2 + sweeps
    return best / (0.375 * region.to_energy * region.unit**2)


@deciding_kernel
def _follow_phase(work: Workspace, predicted: bool) -> None:
    """Give the first trial the baseband's own phase.

    That is unwrapped about the phase that it has if `predicted`, else about the baseband's mean turns.
    """
    region, fit, terms, guide = work.region[0], work.fit, work.terms, work.lines[0]
    samples, weight, length, angle = work.samples, work.weight, region.length, 0.0
    reach = 1 + int(min(2 * _UNWRAPPABLE / region.energy, 0.2) * length)
    for t in range(length):
        time, turn = time_of(t, length), 0j
        guide[t] = (
            predicted_phase(work.trial[0], time) - math.pi * region.middle * time if predicted else angle
        )
        terms[t] = samples[t] * phasor(-guide[t])
        for i in range(max(0, t - reach), min(length - 1, t + reach + 1) * (not predicted)):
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
    clear(work, 0)
    real, phase = fit.curves[0, REAL], fit.curves[0, PHASE]
    real.order, real.least, real.most = 2, 2, min(DEGREES, length // 2)
    improve(work, 1, 1, DEGREES, PENALTY * region.noise)
    for k in range(real.order):
        fit.coefficients[0, PHASE, k] = fit.coefficients[0, REAL, k]
    phase.order, real.order, fit.curves[0, IMAG].order = real.order, 1, 0
    read_out(work, 0)
    work.trial[0].parent = NO_TRACK
