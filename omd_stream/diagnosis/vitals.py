"""Whether each channel carries a signal at all: its runs of one value, its extremes and its bad samples."""

import math
from typing import Any, NamedTuple

import numpy as np

from omd_stream.common.arrays import Flags, Floats, Ints, Records
from omd_stream.jit.kernels import kernel
from omd_stream.stream.ring import LARGEST_SAMPLE, NEVER

_STRETCH_SECONDS, _LEAST_STRETCH = 0.25, 64
# A run of one value is flat once it fills a quarter of a window. No vibration holds still for 0.1 s.
_STILL_SECONDS, _LEAST_RUN = 0.1, 16
# Most rows hold nothing of note, which is quick to see across many channels at once.
_SCREENED_ROWS, _LEAST_SCREENED_CHANNELS = 64, 8

# A channel's highest value and the next below it, with how often each came; and the same from below. The
# highest first came at sample `first`, and since then only at multiples of `stride` from there.
_EXTREME = np.dtype(
    [
        ("value", "f8"),
        ("count", "i8"),
        ("next", "f8"),
        ("next_count", "i8"),
        ("first", "i8"),
        ("stride", "i8"),
    ]
)


class _Lanes(NamedTuple):
    """A value for each channel. They are all floats, so that a row of samples fills the vector lanes."""

    last: Floats
    run: Floats  # For how many samples the last value has lasted.
    floor: Floats  # A sample between the floor and the ceiling changes no extreme.
    ceiling: Floats
    bad: Floats
    notable: Floats  # Above 0 if the rows being screened need a closer look.


class Stretch(NamedTuple):
    """What each channel held over a quarter of a second, or over a snapshot."""

    absent: Floats  # The share of samples that were not finite.
    swing: Floats  # From the lowest to the highest.
    peak: Floats
    piled: Floats  # The share of samples that pile up on an extreme value, as clipping leaves them.


def stretch_length(fs: float) -> int:
    return max(_LEAST_STRETCH, round(_STRETCH_SECONDS * fs))


def still_length(fs: float) -> int:
    return max(_LEAST_RUN, round(_STILL_SECONDS * fs))


class Vitals:
    """Takes a stream in blocks of at most `room` samples, which is what the present stretch still lacks.

    Attributes:
        received: The index of the next sample.
        spoilt: For each channel, the index of the last sample that was lost, bad or flat.
    """

    def __init__(self, fs: float, channels: int, window: int) -> None:
        self.length = stretch_length(fs)
        self._window, self._flat_run = window, max(_LEAST_RUN, window // 4)
        self._still_run = still_length(fs)
        self._lanes = _Lanes(*np.zeros((len(_Lanes._fields), channels)))
        self._extremes = np.zeros((channels, 2), _EXTREME)
        self.restart()
        self.push(np.zeros((1, channels)))  # Compiles.
        self.restart()

    @property
    def room(self) -> int:
        return self.length - self._seen

    def restart(self) -> None:
        self.received = self._block_start = self._longest = 0
        self._last_flat = self._flat_before = np.full(len(self._extremes), NEVER)
        self.spoilt = self._last_flat.copy()
        self._lanes.run[:] = 0
        self._begin_stretch()

    def push(self, block: Floats) -> tuple[Floats, Floats]:
        """Returns the block with NaN for each bad sample; and with NaN also where a signal holds still."""
        lanes = self._lanes
        last, run = lanes.last.copy(), lanes.run.copy()
        self._block_start, self._flat_before = self.received, self._last_flat
        self._longest = int(_scan(block, self._seen, lanes, self._extremes))
        self._seen += len(block)
        self.received += len(block)
        finite = moving = (
            np.where(np.abs(block) <= LARGEST_SAMPLE, block, np.nan) if lanes.bad.any() else block
        )
        if self._longest >= min(self._flat_run, self._still_run):
            self._runs = _runs(block, last, run)
            moving = np.where(self._runs >= self._still_run, np.nan, finite)
        if self._longest >= self._flat_run:
            self._last_flat = self._latest_flat()[-1]
        if moving is not block:
            index = np.where(np.isnan(moving), self._block_start + np.arange(len(block))[:, None], NEVER)
            self.spoilt = np.maximum.reduce([self.spoilt, self._last_flat, index.max(axis=0)])
        return finite, moving

    def skip(self, lost: int) -> None:
        self.received += lost
        self._longest, self._flat_before, self.spoilt[:] = 0, self._last_flat, self.received - 1

    def flat_within_window(self, index: Ints) -> Flags:
        """Whether the windows that end at these samples of the latest block hold a flat run."""
        flat = self._longest >= self._flat_run
        latest = self._latest_flat()[index - self._block_start] if flat else self._flat_before
        return latest > (index - self._window)[:, None]

    def _latest_flat(self) -> Ints:
        index = self._block_start + np.arange(len(self._runs))[:, None]
        return np.maximum.accumulate(np.where(self._runs >= self._flat_run, index, self._flat_before))

    def _begin_stretch(self) -> None:
        self._seen = 0
        self._lanes.bad[:], self._lanes.floor[:], self._lanes.ceiling[:] = 0, np.inf, -np.inf
        self._extremes[:] = (-np.inf, 0, -np.inf, 0, 0, 0)

    def end_stretch(self) -> Stretch:
        extremes = self._extremes
        value, count = np.where(extremes["count"], extremes["value"], 0.0), extremes["count"]
        # A rounded sine is at its top level under 2.5 times as often as at the next. Pulses have two levels.
        piled = (count > 4 * extremes["next_count"]) & (count >= 8) & (extremes["next"] > -value[:, ::-1])
        # A tone whose period is a whole number of samples also repeats its crest, but only on that lattice.
        piled &= extremes["stride"] == 1
        stretch = Stretch(
            absent=self._lanes.bad / self._seen,
            swing=value.sum(axis=1),
            peak=value.max(axis=1),
            piled=(count * piled).sum(axis=1) / self._seen,
        )
        self._begin_stretch()
        return stretch


def _runs(block: Floats, last: Floats, run: Floats) -> Ints:
    """For how long each sample's value has lasted, given the last value before the block and its run."""
    index = np.arange(len(block))[:, None]
    changed = block != np.vstack([last, block[:-1]])
    return index + 1 - np.maximum.accumulate(np.where(changed, index, -run.astype(np.int64)))


@kernel
def _scan(block: Floats, start: int, lanes: _Lanes, extremes: Records) -> float:
    """Returns the longest run, or 2 if none is longer."""
    longest, channels = 2.0, block.shape[1]
    for begin in range(0, len(block), _SCREENED_ROWS):
        rows = block[begin : begin + _SCREENED_ROWS]
        screened = channels >= _LEAST_SCREENED_CHANNELS and len(rows) > 1
        if screened:
            _screen(rows, lanes)
        for channel in range(channels):
            if screened and not lanes.notable[channel]:
                lanes.last[channel] = last = rows[-1, channel]
                lanes.run[channel] = 2 if last == rows[-2, channel] else 1
            else:
                longest = max(longest, _scan_channel(rows, start + begin, channel, lanes, extremes))
    return longest


@kernel
def _screen(rows: Floats, lanes: _Lanes) -> None:
    """Find the channels with an extreme, a bad sample, or a run that may be longer than two."""
    floor, ceiling, notable = lanes.floor, lanes.ceiling, lanes.notable
    for channel in range(len(notable)):
        notable[channel] = rows[0, channel] == lanes.last[channel]
    for i in range(len(rows)):
        row, before, earlier = rows[i], rows[i - 1], rows[i - 2]
        for channel in range(len(notable)):
            sample = row[channel]
            held = (sample == before[channel]) & (sample == earlier[channel])
            notable[channel] += (
                0.0 if (floor[channel] < sample) & (sample < ceiling[channel]) & ~held else 1.0
            )


@kernel
def _scan_channel(rows: Floats, start: int, channel: int, lanes: _Lanes, extremes: Records) -> float:
    top, bottom = extremes[channel, 0], extremes[channel, 1]
    last, run, floor, ceiling = lanes.last[channel], lanes.run[channel], -bottom.next, top.next
    longest = 0.0
    for i in range(len(rows)):
        sample = rows[i, channel]
        run = run + 1 if sample == last else 1
        last, longest = sample, max(longest, run)
        if not floor < sample < ceiling:
            if abs(sample) <= LARGEST_SAMPLE:
                _note(top, sample, start + i)
                _note(bottom, -sample, start + i)
                floor, ceiling = -bottom.next, top.next
            else:
                lanes.bad[channel] += 1
    lanes.last[channel], lanes.run[channel] = last, run
    lanes.floor[channel], lanes.ceiling[channel] = floor, ceiling
    return longest


@kernel
def _note(extreme: Any, sample: float, index: int) -> None:
    if sample > extreme.value:
        extreme.next, extreme.next_count = extreme.value, extreme.count
        extreme.value, extreme.count, extreme.first, extreme.stride = sample, 1, index, 0
    elif sample == extreme.value:
        extreme.count += 1
        extreme.stride = math.gcd(extreme.stride, index - extreme.first)
    elif sample > extreme.next:
        extreme.next, extreme.next_count = sample, 1
    elif sample == extreme.next:
        extreme.next_count += 1
