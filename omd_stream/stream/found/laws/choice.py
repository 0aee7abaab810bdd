"""What a region holds: the modes that were there before, one mode, or several new ones. The cost decides."""

import math

from omd_stream.dsp.amfm import PENALTY
from omd_stream.jit.kernels import deciding_kernel
from omd_stream.stream.found.laws.baseband import MOST_MODES, Bench
from omd_stream.stream.found.laws.evidence import explained, is_credible, is_one_mode, was_foretold
from omd_stream.stream.found.laws.guesses import follow_phase, strongest_sweep, two_tones
from omd_stream.stream.found.laws.harmonics import guess_from_leader
from omd_stream.stream.found.laws.polishing import polish
from omd_stream.stream.found.lobe_shape import FAINTEST
from omd_stream.stream.found.tracks import distance, set_sweep

# What each further mode costs, in coefficients. One that goes on as it was foretold earns instead.
_NEWCOMER, _FORETOLD = 1.0, -5.0
# A sweep is worth trying if it has this much energy, or this share of what is left.
_PROMISING, _PROMINENT = 30.0, 0.35
# A tone has this many coefficients, and a mode with no more than this many leaves nothing to split.
_TONE, _PLAIN = 3, 5
# Noise this far under the floor was hidden by the modes.
HIDDEN = 0.2
# Known modes within this many bins of each other have to compete with fresh guesses.
_CROWDED = 2.0
# What modes are added to: the known ones, the lobes, nothing but steady tones, and nothing but sweeps.
_KNOWN, _LOBES, _TONES, _SWEEPS = range(4)


@deciding_kernel
def choose(bench: Bench, may_split: bool) -> None:
    """Leave the region's shortest description in `bench.best`."""
    region, best, known = bench.region[0], bench.best, bench.region[0].known
    region.best_count = 0
    for attempt in range(2 * (known > 1)):
        _recall(bench, _KNOWN)
        if attempt:  # Curves that have bent towards each other do not straighten by small steps.
            _straighten(bench, known, 3)
        _consider(bench, polish(bench, known if attempt else _drop_stale(bench, known), True))
        if _settled(bench):
            break
    if region.best_count > 1 and explained(bench) and closest(bench) >= _CROWDED:
        return

    if region.lobes > max(2, known):  # They may have raised the floor, and their fit then tells the true one.
        _consider(bench, polish(bench, _recall(bench, _LOBES), False))
        if region.best_count > 2 and region.noise < HIDDEN and _settled(bench):
            return

    for attempt in range(4):
        if (attempt == 0 and not guess_from_leader(bench)) or (
            0 < attempt < 3 and _recall(bench, _KNOWN) != 1
        ):
            continue
        expected = bench.trial[0].law_width * (attempt < 3)
        if attempt != 2:
            follow_phase(bench, attempt < 3)
        _consider(bench, polish(bench, 1, True))
        if explained(bench) and region.best_width <= _PLAIN + expected:
            break
    if not may_split or (region.best_count == 1 and explained(bench) and best[0].envelope_width <= 2):
        return

    if region.lobes <= 2:
        two_tones(bench)
        if _consider(bench, polish(bench, 2, False)) and explained(bench):
            return

    # Two tones of one size are modulated in amplitude alone too, but three are a wave and its sidebands.
    most = max(2, known) if is_one_mode(bench) else min(max(known, region.lobes) + 3, MOST_MODES)
    if region.lobes <= 2 < most:  # From that pair on, three close tones are found more surely than from none.
        two_tones(bench)
        _add_modes(bench, 2, 3, False)
    for start in range(_SWEEPS + 1):
        count = _recall(bench, start)
        # Enough sweeps can stand in for any tones that lie close.
        crowded = closest(bench) < _CROWDED and region.best_width > _TONE * region.best_count
        wanted = not _settled(bench) or (crowded and start == _TONES)
        if wanted and (start >= _TONES or 1 < count <= most or count == known == 1):
            _add_modes(bench, count, most, start != _TONES)


@deciding_kernel
def _settled(bench: Bench) -> bool:
    region = bench.region[0]
    return bool(region.effort < 0 or (explained(bench) and region.best_width <= _PLAIN * region.best_count))


@deciding_kernel
def _recall(bench: Bench, start: int) -> int:
    region = bench.region[0]
    count = region.known if start == _KNOWN else min(region.lobes, MOST_MODES) if start == _LOBES else 0
    for index in range(count):
        bench.trial[index] = bench.known[index] if start == _KNOWN else bench.lobes[index]
        if start == _LOBES and count > 2:
            bench.trial[index].law_width = 3
    return count


@deciding_kernel
def _drop_stale(bench: Bench, count: int) -> int:
    """Leave out the trials that the last search did not see, if several others remain."""
    trial, fresh = bench.trial, 0
    for index in range(count):
        trial[fresh] = trial[index]
        fresh += not trial[index].stale
    return fresh if fresh > 1 else _recall(bench, _KNOWN)


@deciding_kernel
def _straighten(bench: Bench, count: int, law_width: int) -> None:
    for mode in bench.trial[:count]:
        if mode.law_width > law_width:
            set_sweep(mode, mode.centre, mode.slope)
        mode.envelope_width, mode.law_width = 1, min(mode.law_width, law_width)


@deciding_kernel
def _add_modes(bench: Bench, count: int, most: int, sweeps: bool) -> None:
    """Take one straight law after another from the residual, for as long as that shortens the description."""
    region, trial, idle = bench.region[0], bench.trial, 0
    if count == 1 and trial[0].envelope_width > 2:  # A lone mode may have bent to take in a newcomer.
        _straighten(bench, 1, 3)
    count = polish(bench, count, False)
    while True:
        # Free widths are tried only once little is left; before that they would stand in for missing modes.
        if count > 1 and region.misfit < 0.05 * region.energy + region.freedom:
            better = _consider(bench, count)
            if sweeps or not better:
                count = polish(bench, count, True)
                better |= _consider(bench, count)
            idle = 0 if better else idle + 1
            if (better and _settled(bench)) or idle == 2 or count == most:
                return
            _straighten(bench, count, 3 + sweeps)
            count = polish(bench, count, False)
        hopeless = explained(bench) and (_TONE + _NEWCOMER) * count + _TONE >= region.best_width
        if count >= most or hopeless or region.effort < 0:
            return
        for t in range(region.length * (count == 0)):
            bench.fit.residual[0, t], region.misfit = bench.samples[t], region.energy
        energy = strongest_sweep(bench, trial[count], sweeps)
        if energy < max(
            min(_PROMISING * region.noise, _PROMINENT * region.misfit), 0.1 * FAINTEST * region.energy
        ):
            return
        before, count = count, polish(bench, count + 1, False)
        if count <= before:
            return


@deciding_kernel
def _consider(bench: Bench, count: int) -> bool:
    """Keep the trial if it is the shortest description so far."""
    region, energy, foretold = bench.region[0], 0.0, 0
    for mode in bench.trial[:count]:
        energy += mode.power * region.to_energy
        foretold += was_foretold(bench, mode)
    misfit = region.misfit
    width = region.order + _NEWCOMER * (count - 1) + (_FORETOLD - _NEWCOMER) * max(0, foretold - 1)
    # Modes far stronger than their sum cancel one another, and stand for something else.
    if count == 0 or (energy > 4 * region.energy and foretold < count):
        return False
    if region.best_count:
        noise = max(region.noise, min(misfit, region.best_misfit) / region.freedom)
        if misfit - region.best_misfit >= PENALTY * noise * (region.best_width - width):
            return False
    if not is_credible(bench, count):
        return False
    region.best_count, region.best_misfit, region.best_width = count, misfit, width
    for index in range(count):
        bench.best[index] = bench.trial[index]
    return True


@deciding_kernel
def closest(bench: Bench) -> float:
    """The least distance between two modes of the best fit."""
    least = math.inf
    for index in range(bench.region[0].best_count):
        for other in range(index):
            least = min(least, distance(bench.best[index], bench.best[other]))
    return least
