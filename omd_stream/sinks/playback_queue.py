"""The bounded queue between the input's clock and the speaker's."""

import threading

# The queue holds at most this many times its usual level.
_HEADROOM = 3


class PlaybackQueue:
    """Holds bytes of samples; `level` and all lengths are whole samples.

    Playing starts once `level` bytes are there. When they run out, silence plays until that many are there
    again. When too many pile up, a writer that `waits` does so; otherwise the oldest go, down to `level`.
    """

    def __init__(self, level: int, waits: bool) -> None:
        self._level, self._waits = level, waits
        self._held = bytearray()
        self._changed = threading.Condition()
        self._playing = self._ended = False
        self.underruns = self.dropped_bytes = 0

    def put(self, data: bytes) -> None:
        limit = _HEADROOM * self._level
        with self._changed:
            self._changed.wait_for(lambda: not self._waits or len(self._held) < limit)
            self._held += data
            if not self._waits and len(self._held) > limit:
                self.dropped_bytes += len(self._held) - self._level
                del self._held[: -self._level]

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes, at once."""
        with self._changed:
            self._playing = self._playing or self._ended or len(self._held) >= self._level
            if not self._playing:
                return bytes(size)
            data = bytes(self._held[:size])
            del self._held[:size]
            if len(data) < size and not self._ended:
                self.underruns += 1
                self._playing = False
            self._changed.notify()
        return data.ljust(size, b"\0")

    def end(self) -> None:
        """Nothing more will come, so running out is no fault."""
        self._ended = True

    @property
    def exhausted(self) -> bool:
        return self._ended and not self._held
