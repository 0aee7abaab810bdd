"""A sound card's output, through PortAudio in a process of its own."""

import json
import subprocess
import threading
import time
from typing import IO, cast

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.children import start_module
from omd_stream.sinks.encodings import float32
from omd_stream.sinks.playback import OPEN_SECONDS
from omd_stream.sinks.sink import OutputSettings, Signal, Sink

_LONGEST_BUFFER = 10
# A write that waits for the speaker looks this often whether to give up.
_TICK = 0.05


class Speaker(Sink):
    def __init__(self, settings: OutputSettings, query: str, signal: Signal, stop: threading.Event) -> None:
        if checks.positive("the buffer", settings.buffer) > _LONGEST_BUFFER:
            raise ValueError(f"the buffer is in seconds, at most {_LONGEST_BUFFER}, not {settings.buffer:g}")
        self.place, self._signal, self._stop = settings.name, signal, stop
        self._step = max(1, round(_TICK * signal.sample_rate))
        self._counts: dict[str, int] = {}
        self._clipped = 0
        self._error: str | None = None
        self._answered = threading.Event()
        level = max(1, round(settings.buffer * signal.sample_rate))
        arguments = json.dumps([query, signal.sample_rate, len(signal.names), level, not signal.live])
        self._process = start_module(
            "omd_stream.sinks.playback", arguments, bufsize=0, stderr=subprocess.DEVNULL
        )
        self._input = cast(IO[bytes], self._process.stdin)
        self._listener = threading.Thread(target=self._listen, name="omd-speaker", daemon=True)
        self._listener.start()
        if not self._answered.wait(2 * OPEN_SECONDS) or not self._counts:
            self._end()
            raise OSError(self._error or "the sound system does not answer: restart it")

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as lines:
            for message in map(json.loads, lines):
                if "error" in message:
                    self._error = message["error"]
                else:
                    self._counts = message
                self._answered.set()
        self._answered.set()

    def write(self, block: Floats) -> None:
        self._clipped += int(np.count_nonzero(np.abs(block) > 1))
        for begin in range(0, len(block), self._step):
            left = memoryview(float32(np.clip(block[begin : begin + self._step], -1, 1)))
            try:
                while left and not self._stop.is_set():
                    left = left[self._input.write(left) :]
            except OSError:
                self._end()
                if not self._stop.is_set():
                    raise OSError(self._error or "the speaker's process was ended") from None

    def write_tail(self, block: Floats) -> None:
        """At the pace of playing, or a live signal's queue would overflow."""
        began = time.monotonic()
        for begin in range(0, len(block), self._step):
            if self._signal.live and not self._stop.is_set():
                time.sleep(max(0.0, began + begin / self._signal.sample_rate - time.monotonic()))
            self.write(block[begin : begin + self._step])

    def close(self) -> None:
        """Play to the end, unless told to stop."""
        if self._input.closed:
            return
        self._input.close()
        while self._listener.is_alive() and not self._stop.is_set():
            self._listener.join(_TICK)
        self._end()
        if self._error and not self._stop.is_set():
            raise OSError(self._error)

    def _end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._input.close()
        self._listener.join()

    def counts(self) -> dict[str, int]:
        return {**self._counts, "samples clipped": self._clipped}
