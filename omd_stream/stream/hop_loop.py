"""Taking a stream's blocks into the ring, and each hop that falls due through the engine's stages."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.windows import hann
from omd_stream.projection.operators import Geometry
from omd_stream.stream.batch import Batch, Threads
from omd_stream.stream.fixed.planning import FixedBands
from omd_stream.stream.found.discovery import Discovery
from omd_stream.stream.frame import FIRST_MODE, PAIRED, Frame
from omd_stream.stream.limits import piece_length
from omd_stream.stream.readings import READING, Readings
from omd_stream.stream.ring import NEVER, Ring
from omd_stream.stream.shaft.orders import Orders, ShaftReadings
from omd_stream.stream.shaft.rpm import speed_channel_of

_UNENDED = 2**62
_FADES_PER_WINDOW = 16
_FLAG = np.dtype(np.bool_)


class Stages(NamedTuple):
    """They fill a hop's places in this order, and each takes its waves off the residual."""

    fixed: FixedBands
    orders: Orders | None
    discovery: Discovery | None
    given: int  # The places of the first two.


class HopLoop:
    """Blocks are (samples, channels), as `checks.block` gives them. `rows_per_mode` is as in `Batch`."""

    def __init__(self, fs: float, geometry: Geometry, threads: Threads, stages: Stages) -> None:
        self._fs, self._geometry, self._threads = fs, geometry, threads
        self._fixed, self._orders, self._discovery, self._given = stages
        self._places = self._given + (self._discovery.places if self._discovery else 0)
        self._channels, self._piece = threads.shares[-1][1], piece_length(geometry)
        self._ring = Ring(self._channels, geometry.window + geometry.hop, max(self._piece, geometry.window))
        self._ring.divide(geometry, threads.shares)
        self._alone = len(threads.shares) == 1
        # What every block gets that completes no hop. Arrays with nothing in them can be shared.
        shape = (0, self._channels, self._places)
        self._no_hops = (
            np.empty(0, np.int64),
            np.empty(shape[:2], _FLAG),
            np.empty(0, _FLAG),
            np.empty(shape, READING),
        )
        self._no_waves = np.empty((0, self._channels, 0))
        self._no_shaft = self._orders.unread(0) if self._orders else ()
        self._restart()
        # One hop of silence compiles or loads every kernel, so that no block waits for that.
        self._ring.received = geometry.latency - 1
        self._advance(np.zeros((1, self._channels)), PAIRED)
        self._restart()
        if self._discovery:
            self._discovery.finish_compiling()

    def frames(self, block: Floats) -> list[Frame]:
        """`readings(block, PAIRED).frames()`, with short cuts for the blocks of a live stream."""
        geometry, start, ring = self._geometry, self._start, self._ring
        beyond_due = ring.received + len(block) - start - geometry.latency
        if beyond_due >= geometry.hop or not 0 < len(block) <= self._piece:
            return self.readings(block, PAIRED).frames()
        if beyond_due < 0:
            ring.append(block)
            return []
        (batch, _), frames = self._advance(block, PAIRED), []
        waves, modes, edge = batch.waves, batch.modes, start + geometry.latency < geometry.window
        for channel, gap in enumerate(batch.gap.tolist()[0]):
            frames.append(
                Frame(channel, start, gap, self._fs, waves[:, channel], modes[0, channel], edge, True)
            )
        return frames

    def readings(self, block: Floats, rows_per_mode: int) -> Readings:
        if len(block) > self._piece:
            pieces = (block[at : at + self._piece] for at in range(0, len(block), self._piece))
            return Readings.join([self.readings(piece, rows_per_mode) for piece in pieces])
        geometry, start = self._geometry, self._start
        if self._ring.received + len(block) < start + geometry.latency:
            if len(block):
                self._ring.append(block)
            waves = [np.empty((FIRST_MODE, self._channels, 0))] if rows_per_mode else None
            return Readings(self._fs, geometry.hop, *self._no_hops, waves, rows_per_mode, *self._no_shaft)
        batch, shaft = self._advance(block, rows_per_mode)
        starts = np.arange(start, self._start, geometry.hop, dtype=np.int64)
        edge = np.zeros(len(starts), _FLAG)
        if start + geometry.latency < geometry.window or batch.total != _UNENDED:
            edge = (starts + geometry.latency < geometry.window) | (starts + geometry.latency > batch.total)
        waves = [batch.waves] if rows_per_mode else None
        return Readings(
            self._fs, geometry.hop, starts, batch.gap, edge, batch.modes, waves, rows_per_mode, *shaft
        )

    def skip(self, lost: int, rows_per_mode: int) -> Readings:
        ring, hop = self._ring, self._geometry.hop
        # After this many the ring holds one value throughout, so further hops change nothing.
        jumped = max(0, lost - ring.keep) // hop * hop
        readings = self.readings(np.full((lost - jumped, self._channels), np.nan), rows_per_mode)
        ring.received += jumped
        self._start += jumped
        if ring.received:
            ring.last_bad[:] = ring.received - 1
        return readings

    def flush(self, rows_per_mode: int) -> Readings:
        ring, geometry = self._ring, self._geometry
        self._total, left = ring.received, ring.received - self._start
        needed = (left - 1) // geometry.hop * geometry.hop + geometry.latency - left if left > 0 else 0
        known = min(_fade_length(geometry), max(1, ring.received))
        tail = _beyond(ring.samples[:, ring.fill - known : ring.fill][:, ::-1], needed)
        readings = self.readings(np.ascontiguousarray(tail.T), rows_per_mode)
        readings.cut_short(max(left, 0))
        self._restart()
        return readings

    def recent(self) -> Floats:
        """A copy of the newest window and hop, (samples, channels). Each channel's last bad sample is NaN."""
        ring = self._ring
        samples = ring.samples[:, ring.fill - min(ring.received, ring.keep) : ring.fill].T.copy()
        ages = ring.received - ring.last_bad
        samples[-ages[ages <= len(samples)], ages <= len(samples)] = np.nan
        return samples

    def _restart(self) -> None:
        self._start = 0  # Of the next hop.
        self._done = 0
        self._total = _UNENDED
        self._ring.received = 0
        self._ring.last_bad[:] = NEVER

    def _advance(self, block: Floats, rows_per_mode: int) -> tuple[Batch, ShaftReadings | tuple[()]]:
        """Take in a block that completes a hop or more."""
        ring, channels, discovery, hop = self._ring, self._channels, self._discovery, self._geometry.hop
        due = self._start + self._geometry.latency - ring.received
        hops = (len(block) - due) // hop + 1
        gap, modes = np.empty((hops, channels), _FLAG), np.empty((hops, channels, self._places), READING)
        waves = self._no_waves
        if rows_per_mode:
            present = self._given + discovery.present if discovery else self._given
            waves = np.empty((FIRST_MODE + rows_per_mode * present, channels, hops * hop))
        ring.make_room(block)
        batch = Batch(
            ring.samples,
            ring.fill + due,
            hop,
            self._done,
            self._start,
            self._total,
            gap,
            modes,
            waves,
            rows_per_mode,
        )
        if self._alone:
            self._fill(block, batch, 0, channels)
        else:
            self._threads.run(self._fill, block, batch)
        if self._fixed.shared:
            self._fixed.share(batch, speed_channel_of(self._orders.rpm) if self._orders else None)
        shaft = self._orders.fill(batch) if self._orders else ()
        if discovery:
            batch = discovery.fill(batch)
        ring.advance(len(block))
        self._start += hops * hop
        self._done += hops
        return batch, shaft

    def _fill(self, block: Floats, batch: Batch, first: int, stop: int) -> None:
        self._ring.store(block, batch.gap, batch.waves, first)
        if batch.done == 0:
            rows, origin = batch.samples[first:stop], batch.end - self._geometry.latency
            inward = rows[:, origin : origin + _fade_length(self._geometry)]
            rows[:, :origin] = _beyond(inward, origin)[:, ::-1]
        self._fixed.fill(batch, first, stop)


def _fade_length(geometry: Geometry) -> int:
    """No longer than the latency, which is all there is when the first hop falls due."""
    return max(1, min(geometry.window // _FADES_PER_WINDOW, geometry.latency))


def _beyond(inward: Floats, count: int) -> Floats:
    """`count` samples outward from an end, given each channel's samples inward from it.

    They are the mirror image, dying away to the local mean. A held sample would be a step as high as the
    whole signal, and every band would show that as a spike.
    """
    length, outermost = inward.shape[1], inward[:, :1]
    taper = hann(length)
    level = outermost + ((inward - outermost) * (taper / taper.sum())).sum(axis=1, keepdims=True)
    outward = np.repeat(level, count, axis=1)
    outward[:, :length] += ((inward - level) * hann(2 * length)[length:])[:, :count]
    return outward
