"""Sharing an engine's channels among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any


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
