"""Turning Ctrl-C and SIGTERM into an orderly stop, and SIGHUP into a request."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

# A stop that takes longer is stuck, perhaps on a pipe that nobody reads or a disk that does not answer.
GRACE_SECONDS = 10.0


@contextmanager
def stop_on_signals(started: threading.Event | None = None) -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets. Use it on the main thread, and only through `is_set`.

    The process ends with status 1 if the block has not been left `GRACE_SECONDS` after the signal. Until
    `started` is set there is nothing to flush, so it ends at once, even in the middle of compiling.
    """
    stop, left = threading.Event(), threading.Event()

    def enforce() -> None:
        while not stop.is_set():
            if left.wait(0.5):
                return
        if started and not started.is_set() and not left.is_set():
            os._exit(0)
        if not left.wait(GRACE_SECONDS):
            os._exit(1)

    threading.Thread(target=enforce, name="omd-stop", daemon=True).start()
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        left.set()
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


class Hangups:
    """Within its block, SIGHUP is noted, where the system has that signal. Use it on the main thread.

    One that comes because our terminal was closed sets `stop` instead.
    """

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self._came, self._had_terminal = stop, False, os.isatty(2)

    def __enter__(self) -> Self:
        if hasattr(signal, "SIGHUP"):
            self._previous = signal.signal(signal.SIGHUP, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._previous)

    def take(self) -> bool:
        """Whether one has come since the last call."""
        if came := self._came:
            self._came = False
        return came

    def _note(self, *_: object) -> None:
        if self._had_terminal and not os.isatty(2):
            self._stop.set()
        else:
            self._came = True
