"""Standard input, named pipes, and files of raw samples."""

import os
import select
import threading

from omd_stream.sources.decoding import ByteSource
from omd_stream.sources.source import POLL_SECONDS, SourceSettings

_READ_BYTES = 2**16


class Pipe(ByteSource):
    """Reads the descriptor itself: a thread left waiting in a buffered file would abort Python's exit."""

    def __init__(self, settings: SourceSettings) -> None:
        if settings.name == "-" and os.isatty(0):
            raise ValueError("standard input is a terminal: pipe a program's output into this command")
        # Without O_NONBLOCK, opening a named pipe waits for its writer, and nothing can interrupt that.
        flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
        self._descriptor = os.dup(0) if settings.name == "-" else os.open(settings.name, flags)
        self._closed = False
        self._lock = threading.Lock()
        super().__init__(settings, settings.format)

    def _receive(self) -> bytes | None:
        if self._closed:
            return None
        with self._lock:
            if self._descriptor < 0:
                return None
            # Windows cannot wait on a pipe, so there the read itself waits.
            if os.name == "posix" and not select.select([self._descriptor], [], [], POLL_SECONDS)[0]:
                return b""
            try:
                return os.read(self._descriptor, _READ_BYTES) or None
            except BlockingIOError:
                return b""

    def close(self) -> None:
        self._closed = True
        with self._lock:
            if self._descriptor >= 0:
                os.close(self._descriptor)
                self._descriptor = -1
