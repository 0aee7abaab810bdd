"""Cutting a stream into overlapping windows, at sample indices that do not depend on its blocks."""

from collections.abc import Iterator

import numpy as np

from omd_stream.common.arrays import Floats


class Windows:
    def __init__(self, length: int, step: int, channels: list[int]) -> None:
        self._length, self._step, self._channels = length, step, channels
        self._ring = np.zeros((len(channels), length))
        self.restart()

    def restart(self) -> None:
        self._received = 0
        self._due = self._length

    def push(self, block: Floats) -> Iterator[tuple[int, Floats]]:
        """For each window that the block completes: its newest sample's index, and a row per channel."""
        while len(block):
            position = self._received % self._length
            count = min(len(block), self._due - self._received, self._length - position)
            self._ring[:, position : position + count] = block[:count, self._channels].T
            block = block[count:]
            self._received += count
            if self._received == self._due:
                self._due += self._step
                yield self._received - 1, np.roll(self._ring, -self._received, axis=1)

    def skip(self, lost: int) -> None:
        """Leave out the windows that would span this loss."""
        self._received += lost
        self._due = self._length + -(-self._received // self._step) * self._step
