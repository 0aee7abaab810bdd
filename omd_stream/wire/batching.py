"""Gathering hops into about ten messages a second."""

import itertools
import math
import time

import numpy as np

from omd_stream.stream.frame import NO_MODE, READING, Frame
from omd_stream.stream.readings import Readings
from omd_stream.wire.messages import BATCH_SECONDS

_MOST_BYTES = 16 * 2**20


class Batch:
    """Holds readings, or frames, until enough signal or time has passed. Only `take` does real work."""

    def __init__(self, channels: int = 0) -> None:
        self._readings: list[Readings] = []
        self._frames: dict[int, dict[int, Frame]] = {}  # By start and channel.
        self._channels, self._channels_known = channels, channels > 0
        self._hop = 0
        self._hops_in_a_message = 1
        self._emptied = -math.inf

    def fits(self, item: Readings | Frame) -> bool:
        """Whether it can share a message with what is held."""
        if isinstance(item, Frame):
            return not self._readings
        return not self._frames and all(_kind(held) == _kind(item) for held in self._readings[:1])

    def add(self, item: Readings | Frame, hop: int) -> None:
        self._hop = max(self._hop, hop, 1)
        most = math.inf
        if isinstance(item, Frame):
            self._frames.setdefault(item.start, {})[item.channel] = item
            self._channels = max(self._channels, item.channel + 1)
            self._channels_known |= len(self._frames) > 1
        else:
            self._readings.append(item)
            most = _MOST_BYTES // max(1, item.records[0].nbytes)
        self._hops_in_a_message = max(1, round(min(BATCH_SECONDS * item.sample_rate / self._hop, most)))

    def due(self, final: bool = False) -> int:
        """How many messages should go."""
        hops = sum(map(len, self._readings)) + len(self._whole_hops(final))
        waited = final or time.monotonic() >= self._emptied + BATCH_SECONDS
        if not hops or (hops < self._hops_in_a_message and not waited):
            return 0
        return max(1, round(hops / self._hops_in_a_message))

    def take(self, final: bool = False) -> list[Readings]:
        """What is due, as readings for each message."""
        if not (count := self.due(final)):
            return []
        whole = Readings.join(self._readings or [self._gather(self._whole_hops(final))])
        self.discard(final)
        ends = [len(whole) * index // count for index in range(count + 1)]
        return [_part(whole, first, stop) for first, stop in itertools.pairwise(ends)]

    def discard(self, final: bool = False) -> None:
        for start in self._whole_hops(final):
            del self._frames[start]
        self._readings, self._emptied = [], time.monotonic()

    def _whole_hops(self, final: bool) -> list[int]:
        """The starts that have all the frames that they will get."""
        starts = list(self._frames)
        if not starts or final:
            return starts
        complete = self._channels_known and len(self._frames[starts[-1]]) == self._channels
        return starts if complete else starts[:-1]

    def _gather(self, starts: list[int]) -> Readings:
        """A channel that gave no frame for a hop has a gap there."""
        rows = {
            (index, channel): (frame, frame.records)
            for index, start in enumerate(starts)
            for channel, frame in self._frames[start].items()
        }
        places = max(len(modes) for _, modes in rows.values())
        records = np.full((len(starts), self._channels, places), NO_MODE)
        gap, edge = np.ones(records.shape[:2], np.bool_), np.zeros(len(starts), np.bool_)
        for (index, channel), (frame, modes) in rows.items():
            records[index, channel, : len(modes)] = modes
            gap[index, channel], edge[index] = frame.gap, frame.edge
        readings = Readings(frame.sample_rate, self._hop, np.array(starts), gap, edge, records)
        readings.count -= self._hop - (len(frame.residual) or self._hop)
        return readings


def widened(readings: Readings, places: int) -> Readings:
    """The same, without waves, and with empty places added up to this many."""
    hops, channels, used = readings.records.shape
    if used >= places or hops * channels * places * READING.itemsize > 16 * _MOST_BYTES:
        return readings
    records = np.full((hops, channels, places), NO_MODE)
    records[:, :, :used] = readings.records
    wide = Readings(readings.sample_rate, readings.hop, readings.start, readings.gap, readings.edge, records)
    wide.count, wide.rpm, wide.order_phase = readings.count, readings.rpm, readings.order_phase
    return wide


def _kind(readings: Readings) -> tuple[object, ...]:
    shapes = readings.records.shape[1:], readings.rpm is None, readings.order_phase is None
    return readings.sample_rate, readings.hop, shapes


def _part(whole: Readings, first: int, stop: int) -> Readings:
    hops = slice(first, stop)
    part = Readings(
        whole.sample_rate,
        whole.hop,
        whole.start[hops],
        whole.gap[hops],
        whole.edge[hops],
        whole.records[hops],
        rpm=None if whole.rpm is None else whole.rpm[hops],
        order_phase=None if whole.order_phase is None else whole.order_phase[hops],
    )
    if stop == len(whole):
        part.count -= len(whole) * whole.hop - whole.count
    return part
