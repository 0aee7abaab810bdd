"""Reading a source in a thread into a bounded queue, and reopening it when it dies or freezes."""

import contextlib
import logging
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from numbers import Integral
from typing import Any, Self

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.daemon.timing import Timing
from omd_stream.sources.opening import Channels, open_source
from omd_stream.sources.source import Source, SourceSettings

log = logging.getLogger(__name__)

_FIRST_RETRY, _LONGEST_RETRY = 0.25, 10.0
_LONGEST_BACKLOG_SECONDS = 1e12
_MAX_BACKLOG_VALUES = 2**24
# A paced pipe is read this far ahead, to see whether its writer keeps real time.
_READ_AHEAD_VALUES = 2**23
_TICK = 0.1
# A thread that is stuck in a driver cannot be ended, except by ending the process.
MOST_STUCK_READERS = 16
# A piece has at most this many samples. Blocks are joined only up to as many values as stay in a cache.
_PIECE_SAMPLES, _PIECE_VALUES = 8192, 2**17


class Backlog:
    """Holds blocks, and ints for samples lost between them. `limit` is in samples.

    When it is full, the writer either waits or drops all that is held. That is counted, and leaves an int
    in its place, so that later samples keep their true index. Dropping only the oldest block would, under
    lasting overload, leave no stretch long enough to fill a window.
    """

    def __init__(self, limit: int, waits: bool) -> None:
        self._limit, self._waits = limit, waits
        self._items: deque[Floats | int] = deque()
        self._size = 0
        self._changed = threading.Condition()
        self.closed = False
        self.dropped = 0

    @property
    def holds_back(self) -> bool:
        """Whether a writer would have to wait."""
        return self._waits and self._size >= self._limit and not self.closed

    def put(self, item: Floats | int) -> None:
        with self._changed:
            while self.holds_back:
                self._changed.wait()
            if self.closed:
                return
            if not isinstance(item, int):
                if not self._waits and self._size and self._size + len(item) > self._limit:
                    self._drop_all()
                self._size += len(item)
            elif self._items and isinstance(last := self._items[-1], int):
                self._items.pop()
                item += last
            self._items.append(item)
            self._changed.notify_all()

    def _drop_all(self) -> None:
        lost = self._size + sum(item for item in self._items if isinstance(item, int))
        self.dropped += self._size
        self._items, self._size = deque([lost]), 0

    def get(self, timeout: float, most: int = sys.maxsize) -> Floats | int | None:
        """A loss, or up to `most` of the oldest samples; None if none came in time or none will."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._items or self.closed, timeout) or not self._items:
                return None
            if isinstance(first := self._items[0], int):
                return self._items.popleft()
            enough = min(most, _PIECE_SAMPLES, _PIECE_VALUES // first.shape[1])
            blocks, length = [], 0
            while self._items and length < enough and not isinstance(block := self._items[0], int):
                self._items.popleft()
                if len(block) > (room := min(most, _PIECE_SAMPLES) - length):
                    self._items.appendleft(block[room:])
                blocks.append(block[:room])
                length += len(blocks[-1])
            self._size -= length
            if not self.holds_back:
                self._changed.notify_all()
        return np.concatenate(blocks) if len(blocks) > 1 else blocks[0]

    def close(self) -> None:
        """Take nothing more. What is held can still be read."""
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    @property
    def exhausted(self) -> bool:
        return self.closed and not self._items


class Feed:
    """A source's blocks, selected and scaled, with an int wherever samples were lost (0: count unknown)."""

    def __init__(self, settings: SourceSettings, *, paced: bool, duration: float | None = None) -> None:
        self._settings = settings
        self._timeout = checks.positive("source.timeout", settings.timeout)
        if checks.positive("source.backlog", settings.backlog) > _LONGEST_BACKLOG_SECONDS:
            raise ValueError(f"source.backlog is in seconds, and {settings.backlog:g} is too long: try 5")
        self._duration = math.inf if duration is None else checks.positive("the duration", duration)
        self._source = source = open_source(settings)
        try:
            self._channels = Channels(source, settings)
        except ValueError:
            source.close()
            raise
        self.sample_rate, self.live, self.device = source.sample_rate, source.live, source.device
        self.names, self.units = self._channels.names, self._channels.units
        self.timing = Timing(source, paced)
        limit = min(settings.backlog * self.sample_rate, _MAX_BACKLOG_VALUES / len(self.names))
        if self.timing.paces:
            limit = _READ_AHEAD_VALUES / len(self.names) if source.piped else _TICK * self.sample_rate
        drops = self.live and paced and not source.holds_back
        self._backlog = Backlog(max(1, round(limit)), waits=not drops)
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._failure: Exception | None = None
        self._readers: list[threading.Thread] = []  # The last is the current one.
        self._waiting_since: float | None = None
        self._last_data: float | None = None
        self._retry = _FIRST_RETRY
        self._idle = True
        self.state, self.detail = "running", ""
        self.samples = self._overflows = self._lost = self._reopens = 0

    def status(self) -> dict[str, Any]:
        """The source's part of a status message."""
        return {
            "state": self.state,
            "detail": self.detail,
            "source": self._settings.name,
            "sample_rate": self.sample_rate,
            "samples": self.samples,
            "overflows": self._overflows,
            "dropped": self._backlog.dropped,
            "lost": self._lost,
            "malformed": self._source.malformed,
            "reopens": self._reopens,
            "lag": 0.0 if self._idle else self.timing.lag(self.samples),
        }

    def items(self, stop: threading.Event) -> Iterator[Floats | int | None]:
        """Start the source. Yields None ten times a second while nothing comes, so the caller stays awake."""
        deadline = time.monotonic() + self._duration
        self.timing.start()
        self._start_reader(reopen=False)
        total = round(min(self._duration * self.sample_rate, 2**62))
        while self.samples < total and not self._backlog.exhausted:
            if stop.is_set() or (self.live and self.state != "running" and time.monotonic() > deadline):
                if not self.live:
                    return
                self._backlog.close()  # What a device has already given us is still worked through.
            self.timing.watch_writer(self._backlog.closed, self._backlog.holds_back)
            left = total - self.samples
            due = self.timing.await_samples(self.samples, _TICK)
            item = self._backlog.get(_TICK, min(left, due)) if due else None
            if item is None:
                self._watch()
            elif isinstance(item, int):
                item = min(item, left)
                self.samples += item
                self.timing.skip(item)
            else:
                self.samples += len(item)
            self._idle = item is None
            yield item
        if self._failure and self.samples < total:
            raise self._failure

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._backlog.close()
        _close_in_background(self._source).join(1)

    def _start_reader(self, reopen: bool) -> None:
        stuck = [reader for reader in self._readers if reader.is_alive()]
        if len(stuck) >= MOST_STUCK_READERS:
            raise OSError(
                f"{self._settings.name} froze {len(stuck)} times and does not let go: restart omd-stream"
            )
        reader = threading.Thread(target=self._read, args=(reopen,), name="omd-source", daemon=True)
        self._readers = [*stuck, reader]
        reader.start()

    def _is_current(self) -> bool:
        return self._readers[-1] is threading.current_thread() and not self._stopped.is_set()

    def _watch(self) -> None:
        with self._lock:
            since = self._waiting_since
            if since is None or time.monotonic() - since < self._timeout:
                return
            self._waiting_since = None
            reason = self._source.rejecting or f"no data for {self._timeout:g} s"
            if self._source.reopens:
                self._report("reconnecting", reason)
                _close_in_background(self._source)
                self._start_reader(reopen=True)  # The frozen thread is left behind.
            else:
                self._report("stalled", reason)

    def _report(self, state: str, detail: str) -> None:
        if (state, detail) != (self.state, self.detail):
            level = logging.INFO if state == "running" else logging.WARNING
            log.log(level, "source %s is %s%s", self._settings.name, state, f": {detail}" if detail else "")
        self.state, self.detail = state, detail

    def _read(self, reopen: bool) -> None:
        with self._lock:  # Until `_watch` has made this thread the current one.
            pass
        while self._is_current():
            try:
                if reopen:
                    self._reopen()
                self._forward()
                break
            except Exception as error:  # A user's own source may raise anything.
                with self._lock:
                    if not self._is_current():
                        return
                    self._waiting_since = None
                    if not self._source.reopens:
                        self._failure = error
                        break
                    self._report("reconnecting", str(error) or type(error).__name__)
                _close_in_background(self._source).join(1)
                reopen = True
        if self._is_current():
            self._backlog.close()

    def _reopen(self) -> None:
        delay, self._retry = self._retry, min(2 * self._retry, _LONGEST_RETRY)
        if self._stopped.wait(delay):
            raise InterruptedError
        source = open_source(self._settings, previous=self._source)
        if (source.sample_rate, len(source.names)) != (self.sample_rate, len(self._source.names)):
            source.close()
            raise OSError(f"it came back with {len(source.names)} channels at {source.sample_rate:g} Hz")
        source.malformed += self._source.malformed
        self._source = source
        self._reopens += 1
        if source.device:
            log.info("reopened %s", source.device)
        if self._stopped.is_set():
            source.close()

    def _forward(self) -> None:
        self._waiting_since = time.monotonic()
        patient_until = self._waiting_since + self._timeout
        for item in self._source.blocks():
            with self._lock:
                if not self._is_current():
                    return
                self._waiting_since = None
            rejection = self._source.rejecting
            if isinstance(item, Integral):
                self._overflows += not rejection
                self._lose(int(item))
            else:
                block = self._channels.convert(item)
                if self.state != "running" and not rejection:
                    self._resume(len(block))
                self._last_data = time.monotonic()
                self.timing.note_arrival(len(block), self._backlog.holds_back)
                self._backlog.put(block)
            self._waiting_since = now = time.monotonic()
            if not rejection:
                patient_until = now + self._timeout
            elif now >= patient_until:
                patient_until = math.inf
                self._report("stalled", rejection)
        self._waiting_since = None

    def _lose(self, count: int) -> None:
        self._lost += count
        self.timing.note_loss(count)
        self._backlog.put(count)

    def _resume(self, length: int) -> None:
        if self.live and not self._source.holds_back and self._last_data is not None:
            # The clock is our only witness to how much the outage swallowed.
            self._lose(max(0, round((time.monotonic() - self._last_data) * self.sample_rate) - length))
        self.timing.note_loss(0)
        self._report("running", "")
        self._retry = _FIRST_RETRY


def _close_in_background(source: Source) -> threading.Thread:
    """Closing a frozen device can block for good."""

    def close() -> None:
        with contextlib.suppress(Exception):
            source.close()

    closer = threading.Thread(target=close, name="omd-close", daemon=True)
    closer.start()
    return closer
