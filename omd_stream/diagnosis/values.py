"""What rules measure on the way to a verdict, for trending long before an alarm."""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Floats

PEAKEDNESS = ("crest_factor", "kurtosis")


class Value(NamedTuple):
    """One figure of one rule. A value that has an alarm shares its name."""

    name: str
    channel: int
    value: float
    unit: str = ""  # Empty for a ratio, and for an amplitude in the input's own unit.
    limit: float | None = None  # The most that is allowed.
    lower_limit: float | None = None
    band: Band | None = None  # Where it was measured, in Hz.


class EnvelopeSpectrum(NamedTuple):
    """The evidence of a bearing rule: how strongly impacts repeat at each multiple of the shaft's rate."""

    name: str  # The rule's.
    channel: int
    start: int  # The index of the newest sample in it.
    step: float  # Orders from one level to the next. The first level is at order 0.
    levels: Floats  # In dB over the noise.
    faults: dict[str, float]  # Each fault's order.
    rpm: float
    measured: bool  # Whether the signal or a tachometer showed that speed.
    band: Band  # The envelope is that of this band, in Hz.
    limit: float | None = None  # In dB.


def peakedness(samples: Floats) -> tuple[float, float]:
    """The crest factor and the kurtosis, which are 1.41 and 1.5 for a tone. Noise has a kurtosis of 3."""
    centred = samples - samples.mean()
    peak = np.abs(centred).max()
    if not peak:
        return math.nan, math.nan
    squares = (centred / peak) ** 2
    power = squares.mean()
    return float(power**-0.5), float(np.mean(squares**2) / power**2)
