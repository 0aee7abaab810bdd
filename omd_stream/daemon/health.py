"""Watching a run's health, and telling the log and the history of each change in it."""

import logging
import math
import time
from collections import Counter
from typing import Any

import msgspec
import numpy as np

from omd_stream.common.arrays import Flags
from omd_stream.daemon.history.reader import Unjudged
from omd_stream.daemon.history.writer import HistoryWriter
from omd_stream.daemon.ledger import storable
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.wire.messages import HEARTBEAT_SECONDS, Status
from omd_stream.wire.monitor_status import channels_by_name
from omd_stream.wire.overview import channel_list

log = logging.getLogger(__name__)

# What can happen without end is told at this interval, after a burst of changes in the verdicts.
_EVENT_SECONDS, _BURST = 60, 20
# That a new rule has no verdict is no news for so many looks: one for each heartbeat and second of signal.
_SETTLING_LOOKS = 16
_CLOCK_STEP_SECONDS = 5
_LOSSES = {
    "overflows": "overflow(s)",
    "lost": "samples lost by the source",
    "dropped": "samples dropped by the engine",
    "malformed": "malformed message(s)",
}

Key = tuple[str, int]


class Health:
    """Add the seconds spent working to `busy`."""

    def __init__(self, history: HistoryWriter | None) -> None:
        self._history = history
        self._in_gap: Flags | None = None
        self._gaps = 0
        self._load, self._loaded_at, self.busy = 0.0, time.monotonic(), 0.0
        self._faults: dict[int, str] = {}
        self._state = "running"
        self._losses: Counter[str] = Counter()
        self._told_losses: Counter[str] = Counter()
        self._told_losses_at = -math.inf
        self._clock_offset = time.time() - time.monotonic()
        self._stored: dict[Key, tuple[str, str]] | None = None  # Each missing verdict's state and reason.
        self._told: dict[Key, tuple[str, str]] = {}
        self._settling: dict[Key, int] = {}  # The looks that are left.
        self._next_telling = -math.inf

    def note(self, event: str, detail: str = "") -> None:
        if self._history:
            self._history.take_event(event, detail)

    def count_gaps(self, gap: Flags) -> None:
        if gap.any():
            before = np.zeros_like(gap[:1]) if self._in_gap is None else self._in_gap
            self._gaps += int(np.count_nonzero(gap & ~np.concatenate([before, gap[:-1]])))
        self._in_gap = gap[-1:]

    def figures(self) -> dict[str, Any]:
        now = time.monotonic()
        if now - self._loaded_at >= HEARTBEAT_SECONDS / 2:
            self._load, self._loaded_at, self.busy = self.busy / (now - self._loaded_at), now, 0.0
        return {"gaps": self._gaps, "load": self._load}

    def watch_status(self, status: Status) -> None:
        if status.state not in (self._state, "starting"):
            self._state = status.state
            self.note(status.state, status.detail)
        if status.snapshot is None:  # A folder tells of each file that it skips.
            self._losses = Counter({name: getattr(status, name) for name in _LOSSES})
        if time.monotonic() >= self._told_losses_at + _EVENT_SECONDS:
            self.tell_losses()
        before, self._clock_offset = self._clock_offset, time.time() - time.monotonic()
        if abs(step := self._clock_offset - before) > _CLOCK_STEP_SECONDS:
            log.warning("the clock has stepped by %+.0f s", step)
            self.note("clock", f"it has stepped by {step:+.0f} s")

    def tell_losses(self) -> None:
        if losses := self._losses - self._told_losses:
            self.note("loss", ", ".join(f"{count} {_LOSSES[name]}" for name, count in losses.items()))
            self._told_losses, self._told_losses_at = self._losses, time.monotonic()

    def watch_sensors(self, monitor: Monitor) -> bool:
        """Log each change in which channels are flat, clipped or absent, and return whether there was one."""
        before, self._faults = self._faults, monitor.sensor_faults
        new = ((fault, channel) for channel, fault in self._faults.items() - before.items())
        for fault, channels in channels_by_name(new).items():
            log.warning("the signal is %s on %s: check the sensor", fault, channel_list(channels))
        if mended := sorted(before.keys() - self._faults.keys()):
            log.info("the signal is sound again on %s", channel_list(mended))
        return before != self._faults

    def watch_verdicts(self, monitor: Monitor, sensors: list[str]) -> None:
        """The history always knows which verdicts are missing now, and has events for the changes."""
        idle, now = set(monitor.idle), time.monotonic()
        missing = {key: ("idle" if key in idle else "unjudged", why) for key, why in monitor.reasons.items()}
        if self._history and missing != self._stored:
            self._stored = missing
            listed = [
                Unjudged(name, sensors[channel], state, storable(why))
                for (name, channel), (state, why) in missing.items()
            ]
            self._history.take_note("unjudged", msgspec.json.encode(listed))
        waiting = missing.keys() - idle
        self._settling = {
            key: self._settling.get(key, _SETTLING_LOOKS) - 1 if key in waiting else 0
            for key in monitor.possible
        }
        news = {key: cause for key, cause in missing.items() if self._settling.get(key, 0) <= 0}
        if news != self._told and now >= self._next_telling:
            self._next_telling = max(self._next_telling, now - _BURST * _EVENT_SECONDS) + _EVENT_SECONDS
            judged = (self._told.keys() - news.keys()) & self._settling.keys()
            self._tell(
                dict(news.items() - self._told.items()) | dict.fromkeys(judged, ("judged", "")), sensors
            )
            self._told = news

    def _tell(self, changes: dict[Key, tuple[str, str]], sensors: list[str]) -> None:
        alike: dict[tuple[str, str], list[Key]] = {}
        for key, cause in sorted(changes.items()):
            alike.setdefault(cause, []).append(key)
        for (state, reason), keys in alike.items():
            names = ", ".join(dict.fromkeys(name for name, _ in keys))
            channels = sorted({channel for _, channel in keys})
            places = ", ".join(sensors[channel] for channel in channels[:8]) + ", ..." * (len(channels) > 8)
            detail = f"{names} on {places}" + f": {reason}" * bool(reason)
            log.log(logging.WARNING if state == "unjudged" else logging.INFO, "%s: %s", state, detail)
            self.note(state, detail)
