"""The recent past of a stream: a `Ring` for kernels that read it in place, a `History` for looks at it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Flags, Floats, Ints, aligned
from omd_stream.jit.bundles import pin
from omd_stream.jit.kernels import kernel, with_fixed_types
from omd_stream.jit.lanes import LANES, padded, prefetch, store, vector
from omd_stream.projection.operators import Geometry
from omd_stream.stream.frame import RESIDUAL, TREND

# Larger samples would overflow when squared and summed, so they count as not finite.
LARGEST_SAMPLE = 1e100
NEVER = -(2**62)
_NO_GAPS, _NO_WAVES = np.empty((0, 0), np.bool_), np.empty((0, 0, 0))


class _Share(NamedTuple):
    """Channels `first` to `stop` of a ring, and where hops fall in the stream."""

    samples: Floats
    last_bad: Ints
    first: int
    stop: int
    window: int
    hop: int
    latency: int


class Ring:
    """A ring buffer that is rewound instead of wrapped, so that every window is contiguous.

    `samples[:, :fill]` ends with the newest sample and holds at least `keep`. A sample that is not finite
    is stored as the last good one. Before the stream's start lies its first sample, held, so that an
    offset makes no step. Kernels may read up to `LANES` values past `fill`, which are finite.
    """

    def __init__(self, channels: int, keep: int, room: int) -> None:
        self.samples = aligned(np.zeros((channels, padded(keep + room) + LANES)))
        self.keep = keep
        self.fill = keep
        self.received = 0
        self.last_bad = np.full(channels, NEVER, np.int64)
        self._end = keep + room
        self._whole = pin(_Share(self.samples, self.last_bad, 0, channels, 1, 1, 1))
        self._shares: dict[int, _Share] = {}

    def divide(self, geometry: Geometry, shares: Sequence[tuple[int, int]]) -> None:
        """Make ready for `store`. Each share is a first channel, and the one after its last."""
        hops = (geometry.window, geometry.hop, geometry.latency)
        self._shares = {share[0]: pin(_Share(self.samples, self.last_bad, *share, *hops)) for share in shares}

    def append(self, block: Floats) -> None:
        """Take in a block of shape (samples, channels), from 1 to `room` samples long."""
        self.make_room(block)
        _store(
            self._whole,
            np.ascontiguousarray(block, np.float64),
            self.fill,
            self.received,
            _NO_GAPS,
            _NO_WAVES,
        )
        self.advance(len(block))

    def make_room(self, block: Floats) -> None:
        """The first of three steps that do what `append` does."""
        if self.received == 0:
            first = block[0]
            self.samples[:, : self.fill] = np.where(np.abs(first) <= LARGEST_SAMPLE, first, 0)[:, None]
        if self.fill + len(block) > self._end:
            self.rewind()

    def store(self, block: Floats, gap: Flags, waves: Floats, first: int) -> None:
        """Copy one share in. Mark the gaps of the hops that it completes, and start their waves as input."""
        _store(self._shares[first], block, self.fill, self.received, gap, waves)

    def advance(self, count: int) -> None:
        self.fill += count
        self.received += count

    def rewind(self) -> None:
        for row in self.samples:  # Row by row, NumPy needs no copy of the whole for the overlap.
            row[: self.keep] = row[self.fill - self.keep : self.fill]
        self.fill = self.keep


class History:
    """Some channels' samples from `oldest` up to `received`: the last `length`, or those since a loss."""

    def __init__(self, channels: list[int], length: int) -> None:
        self.length = length
        self.channels = channels
        self._rows = {channel: row for row, channel in enumerate(channels)}
        self._ring = np.zeros((len(channels), length))
        self.received = self._since = 0

    @property
    def oldest(self) -> int:
        return max(self._since, self.received - self.length)

    def append(self, block: Floats) -> None:
        """Take in a block of all the input's channels, as (samples, channels)."""
        while len(block):
            position = self.received % self.length
            count = min(len(block), self.length - position)
            self._ring[:, position : position + count] = block[:count, self.channels].T
            self.received += count
            block = block[count:]

    def resume_at(self, index: int) -> None:
        """Drop all that is held. The next sample has this index."""
        self.received = self._since = index

    def since(self, channel: int, begin: int) -> Floats:
        """A copy of one channel's samples from index `begin` on."""
        row, first, count = self._ring[self._rows[channel]], begin % self.length, self.received - begin
        return np.concatenate([row[first : first + count], row[: max(0, first + count - self.length)]])


@with_fixed_types
@kernel
def _store(share: _Share, block: Floats, fill: int, received: int, gap: Flags, waves: Floats) -> None:
    samples, last_bad, count, hops = share.samples, share.last_bad, len(block), len(gap)
    due = (
        share.latency - received
        if received < share.latency
        else (share.latency - received - 1) % share.hop + 1
    )
    for channel in range(share.first, share.stop):
        row, good, mended = samples[channel, fill:], 0, 0
        if (channel - share.first) % LANES == 0:
            _turn(block, channel, min(channel + LANES, share.stop), samples, fill)
        for i in range(count):
            good += abs(row[i]) <= LARGEST_SAMPLE
        for step in range(hops + 1):
            end = due + step * share.hop if step < hops else count
            while good < count and mended < end:
                if not abs(row[mended]) <= LARGEST_SAMPLE:
                    row[mended] = samples[channel, fill + mended - 1]
                    last_bad[channel] = received + mended
                mended += 1
            if step < hops:
                gap[step, channel] = last_bad[channel] >= received + end - share.window
        if len(waves):
            source = samples[channel, fill + due - share.latency :]
            residual, trend = waves[RESIDUAL, channel], waves[TREND, channel]
            for i in range(len(residual)):
                residual[i], trend[i] = source[i], 0.0


@kernel
def _turn(block: Floats, first: int, stop: int, samples: Floats, fill: int) -> None:
    """Copy a cache line's worth of columns into rows."""
    whole = len(block) // 4 * 4
    for i in range(0, whole, 4):
        for ahead in range(4):  # Strides this long defeat the processor's own fetching.
            prefetch(block, i + ahead, stop)
            prefetch(samples, stop + i % LANES + ahead, fill + i)
        a, b, c, d = block[i], block[i + 1], block[i + 2], block[i + 3]
        for channel in range(np.uint64(first), np.uint64(stop)):
            store(samples, channel, fill + i, vector(a[channel], b[channel], c[channel], d[channel]))
    for i in range(whole, len(block)):
        for channel in range(first, stop):
            samples[channel, fill + i] = block[i, channel]
