"""A sound card's output, which is opened again when it dies or freezes."""

import json
import logging
import subprocess
import threading
import time
from collections import Counter
from typing import IO, Any, cast

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.children import start_module
from omd_stream.sinks.playback import OPEN_SECONDS, TICK
from omd_stream.sinks.sink import OutputSettings, Signal, Sink, float32
from omd_stream.sources.portaudio import Device

log = logging.getLogger(__name__)

_LONGEST_BUFFER = 10
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 5.0
# A signal that can wait for a lost speaker does so for this many seconds. A live one goes on without it.
_PATIENCE = 20.0
_NO_ANSWER = "the sound system does not answer: restart it"


class Player:
    """Our end of one playback process."""

    def __init__(self, query: str, signal: Signal, buffer: float, same: Device | None) -> None:
        """Start to open the device that matches `query`, or only the `same` one as before."""
        arguments = json.dumps([query, signal.sample_rate, len(signal.names), buffer, not signal.live, same])
        self._process = start_module(
            "omd_stream.sinks.playback", arguments, bufsize=0, stderr=subprocess.DEVNULL
        )
        self._input = cast(IO[bytes], self._process.stdin)
        self._told: dict[str, Any] = {}
        self._answered = threading.Event()
        self._deadline = threading.Timer(2 * OPEN_SECONDS, self._process.kill)
        self._deadline.daemon = True
        self._deadline.start()
        self._listener = threading.Thread(target=self._listen, name="omd-speaker", daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as lines:
            for line in lines:
                self._told |= json.loads(line)
                self._deadline.cancel()
                self._answered.set()
        self._deadline.cancel()
        self._answered.set()

    def has_answered(self, wait: float | None) -> bool:
        return self._answered.wait(wait)

    @property
    def device(self) -> Device | None:
        """None unless it has been opened."""
        return Device(*self._told["device"]) if "device" in self._told else None

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._told.get("counts", {}))

    @property
    def error(self) -> str | None:
        return self._told.get("error")

    def send(self, data: bytes) -> bool:
        """False if the process has ended."""
        left = memoryview(data)
        try:
            while left:
                left = left[self._input.write(left) :]
        except OSError:
            return False
        return True

    def play_out(self, stop: threading.Event) -> None:
        self._input.close()
        while self._listener.is_alive() and not stop.is_set():
            self._listener.join(TICK)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._input.close()
        self._listener.join()


class Speaker(Sink):
    def __init__(self, settings: OutputSettings, query: str, signal: Signal, stop: threading.Event) -> None:
        if checks.positive("the buffer", settings.buffer) > _LONGEST_BUFFER:
            raise ValueError(f"the buffer is in seconds, at most {_LONGEST_BUFFER}, not {settings.buffer:g}")
        self._signal, self._buffer, self._stop = signal, settings.buffer, stop
        self._step = max(1, round(TICK * signal.sample_rate))
        self._counts: Counter[str] = Counter()  # All but those of the present player.
        player = Player(query, signal, settings.buffer, None)
        player.has_answered(None)
        if not player.device:
            player.end()
            raise OSError(player.error or _NO_ANSWER)
        self._device, self.place = player.device, f"speaker {player.device}"
        self._player: Player | None = player
        self._lost_at: float | None = None
        self._retry, self._retry_at = _FIRST_RETRY, 0.0
        self._reason = ""

    def write(self, block: Floats) -> None:
        self._counts["samples clipped"] += int(np.count_nonzero(np.abs(block) > 1))
        for begin in range(0, len(block), self._step):
            piece = np.clip(block[begin : begin + self._step], -1, 1)
            while not self._stop.is_set() and not self._play(piece):
                if self._signal.live:
                    self._counts["samples with no speaker"] += len(piece)
                    break
                if self._lost_at is not None and time.monotonic() - self._lost_at > _PATIENCE:
                    raise OSError(f"{self._reason} (it did not return within {_PATIENCE:g} s)")
                self._stop.wait(TICK)

    def _play(self, piece: Floats) -> bool:
        """While the speaker is lost, this takes one step to reopen it, and never waits."""
        now, player = time.monotonic(), self._player
        if player is None:
            if now >= self._retry_at:
                self._player = Player("", self._signal, self._buffer, self._device)
            return False
        if not player.has_answered(0):
            return False
        if player.device and player.send(float32(piece)):
            if self._lost_at is not None:
                log.info("%s is playing again", self.place)
                self._counts["speaker reopens"] += 1
                self._lost_at, self._retry = None, _FIRST_RETRY
            return True
        self._let_go(player)
        if self._lost_at is None:
            self._lost_at, self._reason = time.monotonic(), player.error or "the speaker's process was ended"
            log.warning("%s; reopening %s", self._reason, self.place)
        self._retry_at, self._retry = now + self._retry, min(2 * self._retry, _LONGEST_RETRY)
        return False

    def _let_go(self, player: Player) -> None:
        player.end()
        self._counts.update(player.counts)
        self._player = None

    def write_tail(self, block: Floats) -> None:
        """At the pace of playing, or a live signal's queue would overflow."""
        began = time.monotonic()
        for begin in range(0, len(block), self._step):
            if self._signal.live and not self._stop.is_set():
                time.sleep(max(0.0, began + begin / self._signal.sample_rate - time.monotonic()))
            self.write(block[begin : begin + self._step])

    def close(self) -> None:
        """Play to the end, unless told to stop."""
        if player := self._player:
            if self._lost_at is None:
                player.play_out(self._stop)
            self._let_go(player)
            if player.error and self._lost_at is None and not self._stop.is_set():
                raise OSError(player.error)

    def counts(self) -> dict[str, int]:
        counts = Counter(self._player.counts if self._player else {})
        counts.update(self._counts)
        return {"under-runs": 0, "samples skipped": 0, "samples clipped": 0} | counts
