"""What is known of a mode, and what is kept of a channel's modes from one search to the next.

Positions are in bins, slopes in bins per window, and durations in windows.
"""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats, Ints, Record, Records
from omd_stream.dsp.combs import LONE
from omd_stream.dsp.resonances import AVERAGING, CELL, HUMP, MOST_HUMPS
from omd_stream.jit.kernels import deciding_kernel, kernel

# The most coefficients of an envelope or a phase.
DEGREES = 20
NO_ID = NO_TRACK = -1
# What is this much weaker than a mode, in power, is not told from it.
FAINTEST = 3e-4
# A tone disturbs a neighbour within twice this many bins.
MAIN_LOBE = 3.2
# How long a lost mode is looked for.
GRACE = 1.3
# A phase that wiggles is no guide beyond this time.
_TRUSTED = 0.7
# What a stream may spend on its first fits, and the trust that it starts with.
_FIRST_BALANCE, _FIRST_CREDIT = 2e6, 0.9
# A channel remembers this many ids for each of its places, at least as many as for 32; and so many families.
_IDS_PER_PLACE, _FAMILIES = 16, 64

# A mode's phase and amplitude, as polynomials in a time that runs from -1 to 1 over the window.
CURVES = [
    ("phase_order", "i8"),
    ("envelope_order", "i8"),
    ("phase", "f8", DEGREES),
    ("envelope", "f8", DEGREES),
]
# One search's detection of a mode, which becomes its track.
TRACK = np.dtype(
    [
        ("first", "f8"),
        ("last", "f8"),
        ("centre", "f8"),
        ("slope", "f8"),
        ("spread", "f8"),
        ("power", "f8"),
        ("missed", "f8"),  # How long no search has seen it.
        ("shown", "?"),  # It is in the frames.
        ("fitted", "?"),  # Its wave comes from its curves, not from its band.
        ("pure", "?"),  # Its peak has the very shape of a steady tone's.
        ("steady", "?"),
        ("clear", "?"),  # It is well over the floor.
        ("sure", "?"),  # And by enough to allow for the floor's own error.
        ("splinter", "?"),  # It began inside another mode.
        ("resonant", "?"),  # It is a hump of the mean spectrum.
        ("id", "i8"),
        ("slot", "i8"),  # Where the channel's memory has that id.
        ("parent", "i8"),  # Of a detection: the track that it is known to continue.
        ("level", "f8"),  # Its highest power of late.
        ("home", "f8"),  # Its centre when it was last near that level.
        ("age", "f8"),
        ("impure", "f8"),  # How long ago it was last pure.
        ("certain", "i8"),  # Searches in a row that saw it in a dense comb.
        ("failures", "i8"),  # Searches in a row at which no fit explained its band.
        ("leader", "i8"),  # Of a fitted detection: which of the search's shared phases it has, or NO_TRACK.
        ("group", "i8"),  # Where the memory has the family that this search puts it in, or LONE.
        ("kin", "i8"),  # And the one that it was in tune with before.
        ("family", "i8"),
        ("harmonic", "f8"),  # Its frequency over that family's fundamental.
        ("doubt", "f8"),  # How long the searches have put it elsewhere than in its `family`.
        *CURVES,
    ],
    align=True,
)
TRACKER = np.dtype(
    [
        ("tracks", "i8"),  # How many.
        ("next_id", "i8"),
        ("next_family", "i8"),
        ("ids", "i8"),  # How many it remembers.
        ("families", "i8"),
        ("clock", "f8"),  # The time of the last search.
        ("searched", "i8"),  # And its hop.
        ("gap_searches", "i8"),  # Searches in a row whose window held a gap.
        ("averaged", "f8"),  # When a spectrum last joined the mean.
        ("balance", "f8"),  # The effort that it may spend on fits,
        ("paid", "f8"),  # as of this time.
        ("credit", "f8"),  # The share of its late fits that explained their regions.
        *AVERAGING,
    ]
)
# Where, and when by the tracker's clock, a mode or a family was last heard.
MEMORY = np.dtype([("id", "i8"), ("home", "f8"), ("time", "f8")])


class Settings(NamedTuple):
    """What an engine's arguments come to. Flags are 0 or 1."""

    window: int  # In samples, as are the next four.
    hop: int
    first_row: int  # Where a hop starts in its window.
    period: int  # Of the transform that modes are cut from.
    fade: int  # From one cut to the next.
    stride: int  # The hops that a transform serves.
    search_stride: int  # And a search.
    step: float  # The time from one search to the next.
    lead: float  # A hop's middle lies this far past its window's.
    earliest: float  # The times past a search's centre that its bands must serve.
    latest: float
    hertz: float  # Of one bin.
    softness: float  # How far a band's edge reaches to either side.
    tapered: int  # That transform has the taper.
    fits: int  # Modes may be fitted.
    has_trend: int
    first_place: int
    most: int  # Modes in a frame.
    most_peaks: int  # Peaks that a search keeps.
    near: float  # Or 0.
    threshold: float  # Of detection: noise passes it with a chance of exp(-threshold).
    memory: float
    shared: int
    left_out: int  # The channel that has no part in shared modes, or -1.
    zones: Ints  # What may be done in each bin.


class Trackers(NamedTuple):
    """Each array has a row for each channel; or one row, if the channels share their modes."""

    own: Records  # of TRACKER
    tracks: Records  # of TRACK, in rising frequency
    ids: Records  # of MEMORY
    families: Records  # of MEMORY
    statistics: Floats  # Of the mean spectrum.
    humps: Records  # of HUMP


def new_trackers(count: int, places: int, bins: int, first_id: int) -> Trackers:
    own = np.zeros(count, TRACKER)
    own["next_id"] = own["next_family"] = first_id
    return Trackers(
        own,
        np.zeros((count, 2 * places + 8), TRACK),
        np.zeros((count, _IDS_PER_PLACE * max(places, 32)), MEMORY),
        np.zeros((count, _FAMILIES), MEMORY),
        np.zeros((count, 3, bins // CELL)),
        np.zeros((count, MOST_HUMPS), HUMP),
    )


@deciding_kernel
def restart(own: Record) -> None:
    """Forget all but the ids that were used."""
    own.tracks = own.ids = own.families = own.gap_searches = own.spectra = own.humps = 0
    own.balance, own.paid, own.credit = _FIRST_BALANCE, own.clock, _FIRST_CREDIT


@deciding_kernel
def begin_track(row: Record, power: float) -> None:
    """Make it a detection with no past."""
    row.id, row.power, row.level, row.home = NO_ID, power, power, row.centre
    row.parent = row.leader = NO_TRACK
    row.group = row.kin = row.family = LONE
    row.age = row.missed = row.doubt = 0.0
    row.impure, row.certain, row.failures = math.inf, 0, 0
    row.shown = row.splinter = row.pure = row.resonant = False


@deciding_kernel
def vacant_slot(memory: Records, used: int) -> int:
    """The first unused slot, or else the oldest."""
    oldest = 0
    for slot in range(used * (used == len(memory))):
        oldest = slot if memory[slot].time < memory[oldest].time else oldest
    return used if used < len(memory) else oldest


@kernel
def rank(keys: Floats, order: Ints) -> None:
    """Fill `order` with the indices of the keys, the largest first. Counting vectorises; sorting does not."""
    for index in range(len(keys)):
        order[index] = index
    for index in range(len(keys)):
        key, place, later = keys[index], 0, keys[index + 1 :]
        for other in range(index):
            place += keys[other] >= key
        for other in range(len(later)):
            place += later[other] > key
        order[place] = index


@deciding_kernel
def polynomial(coefficients: Floats, order: int, time: float) -> float:
    value = 0.0
    for k in range(order - 1, -1, -1):
        value = value * time + coefficients[k]
    return value


@deciding_kernel
def frequency_at(track: Record, time: float) -> float:
    value = 0.0
    for k in range(track.phase_order - 1, 0, -1):
        value = value * time + k * track.phase[k]
    return value / math.pi


@deciding_kernel
def set_sweep(track: Record, centre: float, slope: float) -> None:
    """Make it a linear chirp of unknown phase and amplitude."""
    track.centre, track.slope, track.fitted = centre, slope, False
    track.phase_order, track.envelope_order = 3, 1
    track.phase[0], track.phase[1], track.phase[2] = 0.0, math.pi * centre, math.pi / 4 * slope


@deciding_kernel
def wiggles(track: Record) -> bool:
    """Whether the phase's high powers would take over just past the window."""
    high = 0.0
    for k in range(4, track.phase_order):
        high += abs(track.phase[k])
    return bool(track.phase_order > 4 and high > 0.3 * (abs(track.phase[2]) + abs(track.phase[3])))


@deciding_kernel
def predicted_phase(track: Record, time: float) -> float:
    """The phase in a window that is `track.missed` later than the one in which it was seen."""
    time += 2 * track.missed
    known = min(time, _TRUSTED) if track.missed > 0 and wiggles(track) else time
    phase, beyond = polynomial(track.phase, track.phase_order, known), time - known
    if beyond > 0:
        last, earlier = frequency_at(track, known), frequency_at(track, known - 0.1)
        phase += math.pi * beyond * (last + beyond / 2 * (last - earlier) / 0.1)
    return phase


@deciding_kernel
def predicted_frequency(track: Record, time: float) -> float:
    return (predicted_phase(track, time + 0.01) - predicted_phase(track, time - 0.01)) / (0.02 * math.pi)


@deciding_kernel
def distance(one: Record, other: Record) -> float:
    """How far apart two modes are in frequency, on average."""
    total = 0.0
    for step in range(4):
        time = 0.4 * step - 0.6
        total += abs(predicted_frequency(one, time) - predicted_frequency(other, time))
    return total / 4
