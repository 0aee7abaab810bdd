"""The hops that one block completes, as the engine hands them to its stages and shares them among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

from omd_stream.common.arrays import Flags, Floats, Records


class Batch(NamedTuple):
    """Kernels take this whole. The window of hop `i` ends just before `samples[:, end + i * hop]`."""

    samples: Floats  # (channels, length): the recent input, all finite
    end: int
    hop: int
    done: int  # Hops of this stream before these. At 0 a stage starts afresh.
    start: int  # The first hop's first sample, counted in the stream.
    total: int  # The stream's length; huge until it ends. Samples before 0, and from here on, are made up.
    gap: Flags  # (hops, channels)
    modes: Records  # (hops, channels, places) of READING
    # (rows, channels, hops * hop), with the rows of `frame.py`; no rows unless waves are wanted.
    waves: Floats
    rows_per_mode: int  # 0 for no waves, 1 for samples, 2 for samples and quadrature


class Threads:
    """`shares` has each thread's first channel, and the one after its last."""

    def __init__(self, channels: int, count: int) -> None:
        count = min(count, channels)
        self.shares = list(pairwise(channels * index // count for index in range(count + 1)))
        self._pool: ThreadPoolExecutor | None = None
        self._owner = 0

    def run(self, work: Callable[..., None], *arguments: object) -> None:
        """`work(*arguments, first, stop)` for each share. The caller's thread takes the first."""
        shares = self.shares
        if len(shares) == 1:
            work(*arguments, *shares[0])
            return
        if self._pool is None or self._owner != os.getpid():  # A forked child has none of the threads.
            self._pool, self._owner = ThreadPoolExecutor(len(shares) - 1, "omd-engine"), os.getpid()
        jobs = [self._pool.submit(work, *arguments, *share) for share in shares[1:]]
        work(*arguments, *shares[0])
        for job in jobs:
            job.result()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pool": None}
