"""Sharing one frequency law among harmonics, or a shaft's orders: each is a multiple of the others'.

Regions are fitted from the strongest down. `bench.leader` carries what the earlier ones know of the law.
"""

from omd_stream.common.arrays import Record, Records
from omd_stream.jit.kernels import deciding_kernel
from omd_stream.stream.found.laws.baseband import Bench, time_of
from omd_stream.stream.found.tracks import DEGREES, NO_TRACK, polynomial

# Laws are compared at this many instants.
_INSTANTS = 16
# They are one law if, for each coefficient, they differ by less than this many times what noise would make.
_AGREEING = 3.0


@deciding_kernel
def guess_from_leader(bench: Bench) -> bool:
    """Give the first trial the leader's law, moved to the region's lobe, if there is a leader."""
    region, trial, leader = bench.region[0], bench.trial, bench.leader[0]
    if region.lead_energy == 0 or region.lobes != 1 or leader.law_width <= 4:
        return False
    trial[0] = leader
    guess = trial[0]
    guess.parent, guess.missed = NO_TRACK, 0.0
    for k in range(DEGREES):
        guess.law[k] *= bench.lobes[0].centre / leader.home
    return True


@deciding_kernel
def share_law(bench: Bench, mode: Record) -> bool:
    """If a lone mode's law bends as the leader's does, give it their weighted mean, and let it lead."""
    region, leader = bench.region[0], bench.leader[0]
    energy = mode.power * region.to_energy / region.noise
    if mode.law_width < 3 or region.lobes != 1:
        return False
    if region.lead_energy > 0:
        ratio, distance = _compare(bench, mode)
        known = region.lead_energy / (ratio * ratio)  # The energy that would tell this mode's law as well.
        share = known / (known + energy)
        if not distance * energy * share < _AGREEING * max(mode.law_width, leader.law_width):
            return False
        _move(bench, mode, share)
        energy += known
    bench.leader[0] = mode
    leader.home, region.lead_energy = bench.lobes[0].centre, energy
    return True


@deciding_kernel
def share_back(bench: Bench, modes: Records) -> None:
    """Give the modes that have led what the later ones added."""
    for mode in modes:
        if mode.shared:
            _compare(bench, mode)
            _move(bench, mode, 1.0)


@deciding_kernel
def _compare(bench: Bench, mode: Record) -> tuple[float, float]:
    """The ratio of its frequency to the leader's, and the mean square of the difference in their bends.

    That difference is left in `bench.lines[0]`.
    """
    leader, difference, distance = bench.leader[0], bench.lines[0], 0.0
    own_start, own_pace = _straight_part(mode)
    start, pace = _straight_part(leader)
    ratio = own_pace / pace
    for k in range(DEGREES):
        difference[k] = ratio * leader.law[k] - mode.law[k]
    difference[0] += own_start - ratio * start
    for instant in range(_INSTANTS):
        distance += polynomial(difference, DEGREES, time_of(instant, _INSTANTS)) ** 2 / _INSTANTS
    return ratio, distance


@deciding_kernel
def _move(bench: Bench, mode: Record, share: float) -> None:
    mode.law_width = max(mode.law_width, bench.leader[0].law_width)
    for k in range(mode.law_width):
        mode.law[k] += share * bench.lines[0, k]


@deciding_kernel
def _straight_part(mode: Record) -> tuple[float, float]:
    """The value at the centre, and the slope, of the line that fits its phase best."""
    mean = moment = squares = 0.0
    for instant in range(_INSTANTS):
        time = time_of(instant, _INSTANTS)
        phase = polynomial(mode.law, mode.law_width, time)
        mean, moment, squares = mean + phase / _INSTANTS, moment + phase * time, squares + time * time
    return mean, moment / squares
