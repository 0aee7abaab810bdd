"""The record of a mode: what one search saw of it, and what is kept from one search to the next."""

import math

import numpy as np

from omd_stream.common.arrays import Floats, Record
from omd_stream.jit.kernels import deciding_kernel

# The most coefficients of an envelope or a law.
DEGREES = 20
UNNAMED = NO_TRACK = -1
# A law that wiggles is no guide beyond this time.
_TRUSTED = 0.7

# Positions are in bins, slopes in bins per window, and durations in windows.
TRACK = np.dtype(
    [
        ("name", "i8"),
        ("slot", "i8"),  # Where the channel's memory has that name.
        ("parent", "i8"),  # Of a sighting: the track that it is known to continue.
        ("first", "f8"),
        ("last", "f8"),
        ("centre", "f8"),
        ("slope", "f8"),
        ("spread", "f8"),
        ("power", "f8"),
        ("level", "f8"),  # Its highest power of late.
        ("home", "f8"),  # Its centre when it was last near that level.
        ("age", "f8"),
        ("missed", "f8"),  # How long no search has seen it.
        ("certain", "i8"),  # Searches in a row that saw it in a comb of harmonics.
        ("failures", "i8"),  # Searches in a row at which no law explained its band.
        ("shown", "?"),  # It is in the frames.
        ("fitted", "?"),  # Its wave comes from its law and its envelope, not from its band.
        ("pure", "?"),  # Its lobe has the very shape of a steady tone's.
        ("steady", "?"),
        ("clear", "?"),  # It is well over the floor.
        ("sure", "?"),  # And by enough to allow for the floor's own error.
        ("shared", "?"),  # Its law is a multiple of other modes'.
        ("stale", "?"),  # Of a track that is to be refitted: the last search did not see it.
        ("hint", "?"),  # It is no mode unless a fit bears it out.
        ("splinter", "?"),  # It began inside another mode.
        # Its phase and its amplitude, as polynomials in a time that runs from -1 to 1 over the window.
        ("law_width", "i8"),
        ("envelope_width", "i8"),
        ("law", "f8", DEGREES),
        ("envelope", "f8", DEGREES),
    ],
    align=True,
)


@deciding_kernel
def polynomial(coefficients: Floats, width: int, time: float) -> float:
    value = 0.0
    for k in range(width - 1, -1, -1):
        value = value * time + coefficients[k]
    return value


@deciding_kernel
def frequency_at(track: Record, time: float) -> float:
    value = 0.0
    for k in range(track.law_width - 1, 0, -1):
        value = value * time + k * track.law[k]
    return value / math.pi


@deciding_kernel
def set_sweep(track: Record, centre: float, slope: float) -> None:
    """Give it the law of a straight sweep, of unknown phase and amplitude."""
    track.centre, track.slope, track.fitted = centre, slope, False
    track.law_width, track.envelope_width = 3, 1
    track.law[0], track.law[1], track.law[2] = 0.0, math.pi * centre, math.pi / 4 * slope


@deciding_kernel
def wiggles(track: Record) -> bool:
    """Whether the law's high powers would take over just past the window."""
    high = 0.0
    for k in range(4, track.law_width):
        high += abs(track.law[k])
    return bool(track.law_width > 4 and high > 0.3 * (abs(track.law[2]) + abs(track.law[3])))


@deciding_kernel
def foretold_phase(track: Record, time: float) -> float:
    """The phase in a window that is `track.missed` later than the one in which it was seen."""
    time += 2 * track.missed
    known = min(time, _TRUSTED) if track.missed > 0 and wiggles(track) else time
    phase, beyond = polynomial(track.law, track.law_width, known), time - known
    if beyond > 0:
        last, earlier = frequency_at(track, known), frequency_at(track, known - 0.1)
        phase += math.pi * beyond * (last + beyond / 2 * (last - earlier) / 0.1)
    return phase


@deciding_kernel
def foretold_frequency(track: Record, time: float) -> float:
    return (foretold_phase(track, time + 0.01) - foretold_phase(track, time - 0.01)) / (0.02 * math.pi)


@deciding_kernel
def distance(one: Record, other: Record) -> float:
    """How far apart two laws are, on average."""
    total = 0.0
    for step in range(4):
        time = 0.4 * step - 0.6
        total += abs(foretold_frequency(one, time) - foretold_frequency(other, time))
    return total / 4
