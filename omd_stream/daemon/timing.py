"""When a source's samples were captured, and when those of a recording are due."""

import math
import sys
import time

from omd_stream.sources.source import Source
from omd_stream.wire.messages import BATCH_SECONDS, Anchor

# A recording is played in such steps. Longer ones cost less, and delay nothing that travels in batches.
SHORT_STEP, LONG_STEP = 0.01, BATCH_SECONDS / 2
# Of the arrivals in one to two such spans, the least delayed dates the samples.
_DATING_SECONDS = 2.0
# A pipe's writer keeps real time if, with room to write, it gives under eight times that over such a span.
_TRIAL_SECONDS, _LIVE_SPEED = 0.5, 8.0
# A writer that is further ahead than can be read may be a long file, or live and late. It gets this speed.
_HURRY = 4.0


class Timing:
    """The `note_` methods are for the reading thread, and the others for the one that takes the samples.

    Each clock is kept as an origin: the monotonic time of sample 0, if the nominal rate had held since.
    """

    def __init__(self, source: Source, paced: bool) -> None:
        self._rate, self._paced = source.sample_rate, paced
        self._has_clock = source.live
        self.step = SHORT_STEP
        self._played_origin = self._asked_at = time.monotonic()
        self._dated_origin = self._older_origin = self._newer_origin = math.inf
        self._next_turn = 0.0
        self._arrived = 0
        self._held_back = self._hurrying = False
        self._may_be_live = source.piped
        self._trial_began: float | None = None
        self._arrived_before_trial = 0

    @property
    def paces(self) -> bool:
        return self._paced and not self._has_clock

    def start(self) -> None:
        self._played_origin = time.monotonic()

    def anchor(self, sample: int) -> Anchor:
        return Anchor(sample, time.time() - self._age(sample))

    def lag(self, sample: int) -> float:
        """Seconds since this sample was captured. A recording that is not paced is never late."""
        if self.paces and self._may_be_live:  # At least what has been read ahead.
            return max(0.0, self._age(sample), (self._arrived - sample) / self._rate)
        return max(0.0, self._age(sample)) if self._has_clock or self._paced else 0.0

    def await_samples(self, taken: int, patience: float) -> int:
        """Wait a moment for more samples to be due, and return how many are."""
        if not self.paces:
            return sys.maxsize
        before, self._asked_at = self._asked_at, time.monotonic()
        if self._hurrying and self._age(taken) < _TRIAL_SECONDS:  # But no faster than the engine goes.
            self._played_origin -= (_HURRY - 1) * (self._asked_at - before)
        step = max(self.step, 1 / self._rate)
        if (early := step - self._age(taken)) > 0:
            time.sleep(min(early, patience))
        return max(0, int(self._age(taken) * self._rate))

    def skip(self, lost: int) -> None:
        """A recording does not pause for what it lacks."""
        if self.paces:
            self._played_origin -= lost / self._rate

    def watch_writer(self, ended: bool, held_back: bool) -> None:
        """Stop pacing a pipe once its writer is seen to keep real time, which clears any delay."""
        if ended:
            self._may_be_live = self._hurrying = False
        if not self._may_be_live or self._has_clock or not self._arrived:
            return
        now = time.monotonic()
        self._held_back |= held_back
        if self._trial_began is not None:
            if (span := now - self._trial_began) < _TRIAL_SECONDS:
                return
            given = (self._arrived - self._arrived_before_trial) / self._rate
            self._has_clock = not self._held_back and given < _LIVE_SPEED * span
            self._hurrying = self._held_back
        self._trial_began, self._arrived_before_trial, self._held_back = now, self._arrived, False

    def note_arrival(self, count: int, held_back: bool) -> None:
        now = time.monotonic()
        self._arrived += count
        if held_back:  # Arrivals are late through our fault, so the earlier ones stay the better witnesses.
            self._held_back, self._next_turn = True, now + _DATING_SECONDS
        elif now >= self._next_turn:
            self._older_origin, self._newer_origin = self._newer_origin, math.inf
            self._next_turn = now + _DATING_SECONDS
        self._newer_origin = min(self._newer_origin, now - self._arrived / self._rate)
        self._dated_origin = min(self._older_origin, self._newer_origin)

    def note_loss(self, count: int) -> None:
        """With 0, an unknown time has passed, so earlier arrivals say nothing of later samples."""
        self._arrived += count
        if not count:
            self._older_origin = self._newer_origin = math.inf

    def _age(self, sample: int) -> float:
        dated = self._has_clock and self._dated_origin < math.inf
        return time.monotonic() - (self._dated_origin if dated else self._played_origin) - sample / self._rate
