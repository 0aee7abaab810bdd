"""A folder of short recordings through the monitor, each whole, and once even across restarts."""

import copy
import logging
import math
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, nullcontext
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec

from omd_stream.common import checks
from omd_stream.config.settings import Config
from omd_stream.daemon.monitoring import build_monitor
from omd_stream.daemon.outputs import Outputs
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.sources.folder import Folder, Form, Skipped, Snapshot
from omd_stream.wire.messages import Anchor

log = logging.getLogger(__name__)

_TICK = 0.1
# A snapshot is overdue after so many usual intervals, or after a day while the interval is not known.
_MISSED, _UNKNOWN_INTERVAL_SECONDS = 3, 86400
# A file takes `source.timeout` to count as complete, so no fewer than so many of those are waited for.
_LEAST_TIMEOUTS = 10
_INTERVALS_KEPT = 9
# In a backlog, the folder notes so many files as done at once, since each time waits for the disk.
_MARKED_AT_ONCE = 100
# A snapshot of more values may take longer than a heartbeat.
_QUICK_VALUES = 2**16


class _Checkpoint(msgspec.Struct):
    """What the history keeps for the next run, in one transaction with the snapshots' trends and alarms."""

    receipts: list[str] = []  # Of files that are done, though the folder may not have noted it.
    names: list[str] = []
    length: int = 0  # Of the first snapshot, which the default window must fit.
    times: list[float] = []  # When those that came last were recorded.
    arrived: float = 0.0  # When the last came, by our own clock.
    monitor: bytes | None = None


class SnapshotLoop:
    """As `StreamLoop`. The monitor is built when the first good file has shown the rate and the channels."""

    def __init__(self, config: Config, outputs: Outputs, stack: ExitStack, paths: list[Path]) -> None:
        """`paths` are the daemon's own files, which may lie in the folder."""
        self._config, self._outputs, self._history = config, outputs, outputs.history
        source = config.source
        self._duration = (
            math.inf if config.duration is None else checks.positive("the duration", config.duration)
        )
        if source.overdue is not None:
            checks.positive("source.overdue", source.overdue)
        self._checkpoint, progress = self._last_checkpoint()
        clips = [Path(config.clips.folder)] if config.clips else []
        history = [self._history.path] if self._history else []
        self._folder = stack.enter_context(Folder(source, progress, [*paths, *clips, *history]))
        self._mark_saved()
        self._monitor: Monitor | None = None
        self._samples = self._skipped = self._position = 0
        self.state, self._detail = "running", ""
        silent = max(0.0, time.time() - self._checkpoint.arrived) if self._checkpoint.arrived else 0.0
        # Files may have come while no daemon ran, and need a moment to be seen.
        self._due = time.monotonic() + max(
            self._patience - silent, min(self._patience, _LEAST_TIMEOUTS * source.timeout)
        )
        if self._folder.form and self._checkpoint.length and not config.wants_window_chosen:
            self._begin(self._folder.form)

    @property
    def description(self) -> str:
        return f"{self._config.source.name}: a folder of snapshots"

    def status(self) -> dict[str, Any]:
        if self.state != "running":
            self._outputs.expire(
                "the folder cannot be read" if self._folder.problem else "a snapshot is overdue",
                self._position,
            )
        newest = max(self._checkpoint.times, default=0.0)
        return {
            "state": self.state,
            "detail": self._detail,
            "samples": self._samples,
            "malformed": self._skipped,
            "snapshot": newest,
        }

    def steps(self, stop: threading.Event) -> Iterator[bool]:
        """The duration counts signal, but also ends the wait for more."""
        deadline = time.monotonic() + self._duration
        while not stop.is_set() and self._samples < self._duration * self._sample_rate:
            item = None if self._history and self._history.is_behind else self._folder.poll()
            if isinstance(item, Snapshot) and not self._monitor:
                self._begin_with(item)
                yield True
            if not item or len(self._checkpoint.receipts) >= _MARKED_AT_ONCE:
                self._mark_saved()
            learning = self._learning
            if item:
                self._take(item)
            elif time.monotonic() > deadline and not self._folder.waiting:
                return
            else:
                self._outputs.wire.socket.refresh()
                time.sleep(_TICK)
            self._watch()
            yield self._learning != learning  # A heartbeat saves the baseline.

    def finish(self) -> None:
        """Each snapshot was flushed, and the next run marks the last receipts."""

    @property
    def _sample_rate(self) -> float:
        return self._folder.form.sample_rate if self._folder.form else 1.0

    @property
    def _learning(self) -> set[int]:
        return set(self._monitor.learning if self._monitor else ())

    @property
    def _patience(self) -> float:
        """The seconds after which the next snapshot is overdue."""
        source = self._config.source
        intervals = [later - earlier for earlier, later in pairwise(sorted(set(self._checkpoint.times)))]
        usual = _MISSED * statistics.median_high(intervals) if intervals else _UNKNOWN_INTERVAL_SECONDS
        return source.overdue or max(usual, _LEAST_TIMEOUTS * source.timeout)

    def _last_checkpoint(self) -> tuple[_Checkpoint, Path | None]:
        """With the file in which the folder notes what is done."""
        if not (history := self._history):
            log.warning("with no history, a restart takes all files again: give --history FILE")
            return _Checkpoint(), None
        if history.problem:  # Files can wait, and without the history some would be taken twice.
            raise OSError(f"cannot open the history {history.path}: {history.problem}")
        progress = history.path.with_name(f"{history.path.name}.folder")
        if note := history.notes.get("snapshots"):
            return msgspec.json.decode(note, type=_Checkpoint), progress
        progress.unlink(missing_ok=True)  # It belonged to a history that is gone.
        return _Checkpoint(), progress

    def _begin_with(self, first: Snapshot) -> None:
        assert self._folder.form
        log.info("%s is dated by %s", first.name, first.dated_by)
        self._checkpoint.length = len(first.samples)
        if self._config.wants_window_chosen:
            self._config = self._config.with_chosen_window(first.samples, self._sample_rate)
        self._begin(self._folder.form)

    def _begin(self, form: Form) -> None:
        checkpoint, outputs = self._checkpoint, self._outputs
        with outputs.beating("starting"):
            monitor = build_monitor(self._config, form.sample_rate, len(form.names), checkpoint.length)
        outputs.describe(*form)
        try:
            outputs.watch(monitor, checkpoint.monitor if checkpoint.names == form.names else None)
        except ValueError as error:
            log.warning("what the rules had gathered is lost: %s", error)
            outputs.watch(monitor)
        self._monitor, checkpoint.names = monitor, form.names

    def _take(self, item: Snapshot | Skipped) -> None:
        if isinstance(item, Skipped):
            self._skipped += 1
            log.warning("skipped %s: %s", item.name, item.problem)
            self._outputs.health.note("skipped", f"{item.name}: {item.problem}")
        elif not self._is_outdated(item):
            self._judge(item)
        if self._history:
            self._checkpoint.receipts.append(item.receipt)
            self._history.take_note("snapshots", msgspec.json.encode(self._checkpoint))
        else:
            self._folder.mark_done(item.receipt)

    def _is_outdated(self, snapshot: Snapshot) -> bool:
        """A late upload from before an alarm must not clear it. It then only adds to the trends."""
        assert self._monitor
        recorded, rate = max(snapshot.time, 0.0), self._sample_rate
        active = self._monitor.active
        later = {(each.name, each.channel) for each in active if recorded < each.start / rate <= time.time()}
        if not later:
            return False
        trial = copy.deepcopy(self._monitor)
        if not any((each.name, each.channel) in later for each in trial.snapshot(snapshot.samples, recorded)):
            return False
        log.info("%s is older than an active alarm, and so does not clear it", snapshot.name)
        if self._history:
            self._history.take_values(trial.values, recorded)
        self._samples += len(snapshot.samples)
        return True

    def _judge(self, snapshot: Snapshot) -> None:
        outputs, wire, checkpoint, rate = (
            self._outputs,
            self._outputs.wire,
            self._checkpoint,
            self._sample_rate,
        )
        for warning in snapshot.warnings:
            log.warning("%s: %s", snapshot.name, warning)
        monitor = self._monitor
        assert monitor
        wire.socket.prepare()
        began, recorded = time.monotonic(), max(snapshot.time, 0.0)
        monitor.waves = wire.wants_waves
        is_quick = self._samples and snapshot.samples.size <= _QUICK_VALUES
        with nullcontext() if is_quick else outputs.beating("running" if self._samples else "starting"):
            alarms = monitor.snapshot(snapshot.samples, recorded)
        wire.anchor = anchor = Anchor(first := round(recorded * rate), recorded)
        self._samples, self._position = self._samples + len(snapshot.samples), first
        wire.send_samples(snapshot.samples, first)
        clips = outputs.clips.take_snapshot(snapshot.samples, first, alarms) if outputs.clips else {}
        outputs.take(monitor.readings, alarms, clips, lambda sample: anchor.time_of(sample, rate))
        wire.send_batches(final=True)
        outputs.take_evidence(first, recorded)
        checkpoint.times = [*checkpoint.times, recorded][-1 - _INTERVALS_KEPT :]
        checkpoint.arrived, checkpoint.monitor = time.time(), monitor.state() if self._history else None
        self._due = time.monotonic() + self._patience
        outputs.health.busy += time.monotonic() - began

    def _mark_saved(self) -> None:
        """A file is done only once the history has what came of it."""
        receipts = self._checkpoint.receipts
        if receipts and self._history and (note := self._history.notes.get("snapshots")):
            saved = set(msgspec.json.decode(note, type=_Checkpoint).receipts)
            self._folder.mark_done(*(receipt for receipt in receipts if receipt in saved))
            receipts[:] = [receipt for receipt in receipts if receipt not in saved]

    def _watch(self) -> None:
        overdue = time.monotonic() > self._due
        detail = self._folder.problem or (f"no new snapshot for {self._patience:.0f} s" if overdue else "")
        if detail != self._detail:
            self.state, self._detail = "stalled" if detail else "running", detail
            level = logging.WARNING if detail else logging.INFO
            log.log(
                level, "source %s is %s%s", self._config.source.name, self.state, f": {detail}" * bool(detail)
            )
