"""How long a window given bands and orders need."""

import math
import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise

from omd_stream.common import checks
from omd_stream.common.arrays import Band
from omd_stream.stream.shaft.rpm import Rpm, checked_orders, checked_rpm, slowest_rpm

DEFAULT_WINDOW = 4096
# A tone's own lobe is this many bins wide. A narrower band passes far more from beside it than from within.
LEAST_BINS = 4
# Orders are given this many turns, and this many cycles of the lowest. Where only the signal can tell the
# speed, they are given them at this rpm; a quarter of that can still be read.
_TURNS, _ASSUMED_RPM = 8, 480
# A window chosen for the user stays short enough to run live.
_LONGEST_CHOSEN = 2**20


class CoarseWindowWarning(UserWarning):
    """The window is too short to tell a band or an order from what lies beside it."""


def resolving_window(
    fs: float, bands: Sequence[Sequence[float]], orders: Sequence[float] = (), rpm: Rpm | None = None
) -> int:
    """The default window, doubled until it resolves every band and order, or it reaches 2**20 samples."""
    fs = checks.sample_rate(fs)
    needed = [_samples_needed(fs, band) for band in checks.bands(bands, fs)] if len(bands) else []
    if len(orders) and rpm is not None:
        needed.append(
            window_for_turns(fs, checked_orders(orders), slowest_rpm(checked_rpm(rpm)) or _ASSUMED_RPM)
        )
    return _power_of_two(min(max([*needed, DEFAULT_WINDOW]), _LONGEST_CHOSEN))


def window_for_turns(fs: float, orders: Iterable[float], rpm: float) -> int:
    """Orders that lie less than 1 from each other or from 0 need more turns, in proportion."""
    rising = sorted(orders)
    closest = min(1, rising[0], *(4 * (high - low) for low, high in pairwise(rising)))
    return _power_of_two(min(2.0**62, _TURNS / closest * 60 / rpm * fs))


def warn_if_coarse(fs: float, window: int, bands: Sequence[Band]) -> None:
    """The warning points at the line that called this function's caller."""
    low, high = max(bands, key=lambda band: _samples_needed(fs, band))
    if (needed := _samples_needed(fs, (low, high))) > window:
        warnings.warn(
            f"a window of {window} samples has bins of {fs / window:.3g} Hz, and cannot resolve band "
            f"{low:g}:{high:g} Hz from what lies beside it: use a window of {_power_of_two(needed)} samples",
            CoarseWindowWarning,
            stacklevel=3,
        )


def _samples_needed(fs: float, band: Band) -> float:
    """A band must span `LEAST_BINS`, and lie as far from an offset at 0 Hz, unless it starts there."""
    low, high = band
    return min(2.0**62, LEAST_BINS * fs / min(high - low, low or high) * (1 - 1e-9))


def _power_of_two(least: float) -> int:
    return 2 ** math.ceil(math.log2(least))
