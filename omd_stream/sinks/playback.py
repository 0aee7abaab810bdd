"""The process that holds a speaker, started by `Player`.

Like the microphone's, it can be killed when a frozen sound server blocks every PortAudio call. Its callback
also never waits for the filter to let go of the GIL.

Input: float32 samples, to their end. Output: JSON lines with the device, the counts so far, or an error.
"""

import json
import math
import os
import sys
import threading
import time
from typing import Any

from omd_stream.sources import portaudio

OPEN_SECONDS = 10.0
_FROZEN_SECONDS = 5.0
_PIPE_BYTES = 2**16
# A wait looks this often whether to give up.
TICK = 0.05
# Under-runs lengthen the queue up to this many seconds. A signal that can wait gets as much from the start.
_LONGEST = 0.2
# A burst may fill the queue this many seconds beyond its level, or to three times its level if that is more.
_HEADROOM = 0.3
# What stays above the level for this many seconds is mere delay, and is skipped.
_STANDING = 1.0


class PlaybackQueue:
    """The jitter buffer between the input's clock and the speaker's. It holds whole frames, as bytes.

    Playing starts once `level` bytes are there. When they run out, the level grows by half, and silence plays
    until it is reached. When too many pile up, a writer that `waits` does so; otherwise the oldest go.
    """

    def __init__(self, rate: float, frame_size: int, seconds: float, waits: bool) -> None:
        self._rate, self._frame_size, self._waits = rate, frame_size, waits
        self.level = self._bytes(max(seconds, _LONGEST * waits))
        self._held = bytearray()
        self._changed = threading.Condition()
        self._playing = self._ended = False
        self._standing, self._least = 0, math.inf  # Bytes played in a row with room to spare, and the least.
        self.underruns = self.skipped = 0

    def _bytes(self, seconds: float) -> int:
        return max(1, round(seconds * self._rate)) * self._frame_size

    def put(self, data: bytes) -> None:
        with self._changed:
            limit = self.level + max(2 * self.level, self._bytes(_HEADROOM))
            self._changed.wait_for(lambda: not self._waits or len(self._held) < limit)
            self._held += data
            if not self._waits and len(self._held) > limit:
                self._skip(len(self._held) - limit)

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes, at once."""
        with self._changed:
            self._playing = self._playing or self._ended or len(self._held) >= self.level + size
            if not self._playing:
                return bytes(size)
            data = bytes(self._held[:size])
            del self._held[:size]
            if len(data) < size and not self._ended:
                self.underruns += 1
                longer = self.level + self.level // (2 * self._frame_size) * self._frame_size
                self.level = max(self.level, min(longer, self._bytes(_LONGEST)))
                self._playing = False
            if not self._waits:
                self._shorten(size)
            self._changed.notify()
        return data.ljust(size, b"\0")

    def _shorten(self, played: int) -> None:
        spare = len(self._held) - self.level
        self._standing, self._least = self._standing + played, min(self._least, spare)
        if self._standing >= self._bytes(_STANDING):
            if self._least > self.level / 2:
                self._skip(int(self._least))
            self._standing, self._least = 0, math.inf

    def _skip(self, size: int) -> None:
        del self._held[:size]
        self.skipped += size // self._frame_size
        self._standing, self._least = 0, math.inf

    def end(self) -> None:
        """Nothing more will come, so running out is no fault."""
        self._ended = True

    @property
    def exhausted(self) -> bool:
        return self._ended and not self._held


class Playback:
    def __init__(self, queue: PlaybackQueue, frame_size: int) -> None:
        self._queue, self._frame_size = queue, frame_size
        self._underflows = 0
        self._idle_ticks = 0

    def callback(self, out: Any, frames: int, _time: Any, status: Any) -> None:
        out[:] = self._queue.take(frames * self._frame_size)
        self._underflows += status.output_underflow
        self._idle_ticks = 0

    def receive(self) -> None:
        held = b""
        while data := os.read(0, _PIPE_BYTES):
            held += data
            whole = len(held) - len(held) % self._frame_size
            self._queue.put(held[:whole])
            held = held[whole:]
        self._queue.end()

    def watch(self) -> None:
        """Tell of each change in the counts, and end the process if the device no longer asks for samples."""
        told = None
        while self._idle_ticks * TICK < _FROZEN_SECONDS:
            if (counts := self.counts()) != told:
                _tell({"counts": (told := counts)})
            time.sleep(TICK)
            self._idle_ticks += 1
        _give_up()

    def counts(self) -> dict[str, int]:
        queue = self._queue
        return {"under-runs": queue.underruns + self._underflows, "samples skipped": queue.skipped}


def _tell(message: object) -> None:
    try:
        os.write(1, json.dumps(message).encode() + b"\n")
    except OSError:  # Windows calls a closed pipe an invalid argument.
        os._exit(1)


def _give_up() -> None:
    _tell({"error": "the speaker stopped: check the device and the sound system"})
    os._exit(1)


def main(query: str, rate: float, channels: int, buffer: float, waits: bool, same: list[Any] | None) -> None:
    frame_size = 4 * channels
    queue = PlaybackQueue(rate, frame_size, buffer, waits)
    playback = Playback(queue, frame_size)
    deadline = threading.Timer(OPEN_SECONDS, os._exit, [1])
    deadline.start()
    sounddevice = portaudio.load()
    device = portaudio.choose_device(query, "output", same)
    try:
        stream = sounddevice.RawOutputStream(
            rate,
            device=device.number,
            channels=channels,
            dtype="float32",
            callback=playback.callback,
            finished_callback=_give_up,
        )
        stream.start()
    except sounddevice.PortAudioError as error:
        raise ValueError(
            f"cannot play {channels} channel(s) at {rate:g} Hz on {device} ({error.args[0]}): "
            f"it has {device.outputs} output channels and prefers {device.rate:g} Hz; "
            "check --rate and --channel, or write a file with --output"
        ) from None
    deadline.cancel()
    _tell({"device": device, "counts": playback.counts()})
    threading.Thread(target=playback.watch, daemon=True).start()
    # Last: on Windows, loading a library deadlocks while another thread waits on a piped standard input.
    threading.Thread(target=playback.receive, daemon=True).start()
    while not queue.exhausted:
        time.sleep(TICK)
    _tell({"counts": playback.counts()})
    time.sleep(stream.latency + 2 * TICK)  # Not every driver plays out its buffer when it is stopped.


if __name__ == "__main__":
    try:
        main(*json.loads(sys.argv[1]))
    except (OSError, ValueError) as error:
        _tell({"error": str(error)})
    finally:
        os._exit(0)  # PortAudio's own clean-up can block.
