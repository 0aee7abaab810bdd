"""Waiting for a source's first bytes without becoming deaf to Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def leaving_on_signals() -> Iterator[None]:
    """Exit on Ctrl-C or SIGTERM, where a handler would only note them for a stream that has not begun."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {int(number): found for number in numbers if callable(found := signal.getsignal(number))}

    def leave(number: int, frame: FrameType | None) -> None:
        handlers[number](number, frame)
        raise SystemExit(0)

    for number in handlers:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
