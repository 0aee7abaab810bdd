"""Streams of bytes, as raw samples, WAV or text: standard input, named pipes and files of raw samples."""

import contextlib
import math
import os
import select
import signal
import stat
import sys
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import default_names
from omd_stream.formats.text.encoding import as_text
from omd_stream.formats.wav import WAV_MARKS, WavHeader, raw_pcm, read_wav_header, wav_blocks, whole_frames
from omd_stream.sources.lines import Lines
from omd_stream.sources.source import POLL_SECONDS, Source, SourceSettings, required_rate

_SNIFFED_BYTES = 4

WINDOWS_PIPES = "\\\\.\\pipe\\"
_READ_BYTES = 2**16
_PEEK_SECONDS = 0.005


class ByteSource(Source):
    """A subclass opens its device, and then calls this constructor."""

    def __init__(self, settings: SourceSettings, format: str | None, patience: float = math.inf) -> None:
        self._held = b""
        self._received = 0
        self._lines: Lines | None = None
        self._wav: WavHeader | None = None
        try:
            with leaving_on_signals():
                self._start(settings, format or self._sniff(), patience)
        except BaseException as error:
            self.close()
            if isinstance(error, ValueError):
                raise ValueError(
                    f"{'standard input' if settings.name == '-' else settings.name}: {error}"
                ) from None
            raise

    @abstractmethod
    def _receive(self) -> bytes | None:
        """The next bytes: none if there were none for a moment, and None at the end."""

    def _start(self, settings: SourceSettings, format: str, patience: float) -> None:
        if format == "text":
            self._lines = Lines(self._next, settings, patience)
            selection = self._lines.selection
            self.sample_rate, self.selects = selection.sample_rate, True
            self.names = [column.name for column in selection.channels]
            self.units = [column.unit for column in selection.channels]
            return
        if format == "wav":
            self._wav = read_wav_header(self._take)
            self._pcm, self.sample_rate = self._wav.pcm, settings.rate or float(self._wav.rate)
            if settings.channels not in (None, self._pcm.channels):
                raise ValueError(
                    f"it has {self._pcm.channels} channel(s), not {settings.channels}: check --channels"
                )
        else:
            self._pcm = raw_pcm(format, settings.channels or 1, ("wav", "text"))
            self.sample_rate = required_rate(settings, "raw samples")
        self.names = default_names(self._pcm.channels)

    def _sniff(self) -> str:
        self._held = self._take(_SNIFFED_BYTES) + self._held
        if not self._held:
            raise ValueError("it ended before any data came: check the program that feeds it")
        if self._held.startswith(WAV_MARKS):
            return "wav"
        if as_text(self._held):
            return "text"
        raise ValueError(
            "it is neither WAV nor text: for raw samples, give --format (such as int16) and --rate"
        )

    def _next(self) -> bytes | None:
        held, self._held = self._held, b""
        if held:
            return held
        data = self._receive()
        self._received += len(data or b"")
        return data

    def _take(self, size: int) -> bytes:
        """This many bytes, or fewer at the end."""
        data = bytearray()
        while len(data) < size and (more := self._next()) is not None:
            data += more
        self._held = bytes(data[size:])
        return bytes(data[:size])

    def blocks(self) -> Iterator[Floats | int]:
        if self._lines:
            counted = 0
            for item in self._lines.blocks():
                self.malformed += self._lines.malformed - counted
                counted, self.rejecting = self._lines.malformed, self._lines.rejecting
                yield item
        elif self._wav:
            yield from wav_blocks(self._wav, iter(self._next, None))
        else:
            yield from whole_frames(self._pcm, iter(self._next, None))
            self.malformed += bool(self._received % self._pcm.frame_size)


class Pipe(ByteSource):
    """Reads the descriptor itself, and never blocks in a read.

    A thread left waiting in a buffered file would abort Python's exit. On Windows, one that waits on
    standard input also keeps other threads from loading libraries.
    """

    def __init__(self, settings: SourceSettings) -> None:
        if settings.name == "-" and os.isatty(0):
            raise ValueError("standard input is a terminal: pipe a program's output into this command")
        # Without O_NONBLOCK, opening a named pipe waits for its writer, and nothing can interrupt that.
        flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
        self._descriptor = os.dup(0) if settings.name == "-" else os.open(settings.name, flags)
        self.piped = not stat.S_ISREG(os.fstat(self._descriptor).st_mode)
        self._closed = False
        self._lock = threading.Lock()
        super().__init__(settings, settings.format)

    def _receive(self) -> bytes | None:
        if self._closed:
            return None
        with self._lock:
            if self._descriptor < 0:
                return None
            if self.piped and not _wait_for(self._descriptor):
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


def _wait_for(descriptor: int) -> bool:
    """Wait a moment at most. Whether a read would then return at once, with data or with the end."""
    if sys.platform == "win32":  # There, select takes sockets only.
        import _winapi
        import msvcrt

        deadline = time.monotonic() + POLL_SECONDS
        with contextlib.suppress(OSError):  # The writer has left.
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(_PEEK_SECONDS)
        return True
    return bool(select.select([descriptor], [], [], POLL_SECONDS)[0])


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
