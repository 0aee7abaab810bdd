"""The projection matrices that all engines in a process share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

CACHE_BYTES = 256 * 2**20


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)


class MatrixCache:
    """A thread-safe least-recently-used cache, bounded in bytes. Its values must never be changed."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.nbytes = self.hits = self.misses = 0
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, build: Callable[..., Value], *arguments: Hashable) -> Value:
        """`build(*arguments)`, from the cache if it is there."""
        key = (build, arguments)
        with self._lock:
            if key in self._entries:
                self.hits += 1
                self._entries.move_to_end(key)
                return self._entries[key]
            self.misses += 1
        # Outside the lock, so that one slow build holds up no other engine.
        value = build(*arguments)
        with self._lock:
            if key in self._entries:
                return self._entries[key]
            if value.nbytes <= self.limit:
                self._entries[key] = value
                self.nbytes += value.nbytes
            while self.nbytes > self.limit:
                self.nbytes -= self._entries.popitem(last=False)[1].nbytes
        return value


shared = MatrixCache(CACHE_BYTES)
