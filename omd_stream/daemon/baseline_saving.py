"""Saving a baseline as its channels are learned, and saying so when it is not."""

import glob
import logging
import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from omd_stream.common.atomic import remove_partial_files, write_atomically
from omd_stream.config.rules import RuleSettings
from omd_stream.diagnosis.baseline import Baseline, Learner, joined
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.wire.overview import channel_list

log = logging.getLogger(__name__)

_RETRY_SECONDS = 60.0


class Baselines:
    """The files of a config's learning rules. Make it before the monitor, which reads the same files."""

    def __init__(self, rules: RuleSettings) -> None:
        files = rules.baseline_files
        self.paths = [Path(path) for path in dict.fromkeys(files.values())]
        self._savers = [
            BaselineSaver(path, [kind for kind in files if Path(files[kind]) == path]) for path in self.paths
        ]

    @property
    def problem(self) -> str:
        """Why what has been learned is not in its file, or ""."""
        return "; ".join(saver.problem for saver in self._savers if saver.problem)

    def tend(self, monitor: Monitor) -> None:
        """Call it first before any samples flow."""
        for saver in self._savers:
            saver.tend(monitor)

    def finish(self, monitor: Monitor) -> None:
        for saver in self._savers:
            saver.finish(monitor)


class BaselineSaver:
    """One file, for the rules of these kinds."""

    def __init__(self, path: Path, kinds: Sequence[str]) -> None:
        self._path, self._kinds, self.problem = path, kinds, ""
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"{path}: the baseline's folder does not exist; make it first")
        remove_partial_files(self._path.parent, glob.escape(self._path.name))
        self._saved = self._on_disk()
        self._begun = False
        self._in_file = Baseline.load(path) if self._saved else Baseline({})
        self._conflict = ""
        self._due = 0.0

    def tend(self, monitor: Monitor) -> None:
        learners = self._learners(monitor)
        if not self._begun and (learning := _learning(learners)):
            what = f"there is no baseline at {self._path} yet for {channel_list(learning)}"
            log.info("%s: learning one, so the machine must be healthy now", what)
        self._begun = True
        unsaved = any(own.known.keys() - getattr(self._in_file, own.part).keys() for own in learners)
        if unsaved and time.monotonic() >= self._due:
            self._save(learners)

    def finish(self, monitor: Monitor) -> None:
        self._due = 0.0
        self.tend(monitor)
        learners = self._learners(monitor)
        # Between snapshots, what is half learned outlives the process.
        if (learning := _learning(learners)) and monitor.snapshot_time is None:
            slowest = max(learners, key=lambda learner: learner.to_learn.max())
            self._fail(
                f"no baseline was saved for {channel_list(learning)}: learning needs "
                f"{slowest.to_learn.max():.3g} s more of a signal that is neither flat nor absent. "
                f"Give a longer source, check the sensor, or lower rules.{slowest.kind}.learn"
            )

    def _learners(self, monitor: Monitor) -> list[Learner]:
        return [learner for learner in monitor._book.learners if learner.kind in self._kinds]

    def _save(self, learners: list[Learner]) -> None:
        if (baseline := joined(learners)) is None:
            return
        data = baseline.to_json()
        try:
            try:
                self._write(data)
            except FileExistsError:
                self._step_aside()
                self._write(data)
        except OSError as error:
            self._fail(f"cannot save the baseline, and will try again while the run lasts: {error}")
            self._due = time.monotonic() + _RETRY_SECONDS
            return
        self._in_file, self.problem = baseline, self._conflict
        without = f", so far without {channel_list(baseline.pending)}" if baseline.pending else ""
        log.log(
            logging.WARNING if without else logging.INFO, "saved the baseline as %s%s", self._path, without
        )
        if empty := [channel for channel, modes in baseline.channels.items() if not modes]:
            what = f"the baseline has no modes on {channel_list(empty)}"
            log.warning("%s: if the machine was not running, delete it and start again", what)

    def _write(self, data: bytes) -> None:
        """Only a file that is still as we knew it is replaced."""
        write_atomically(self._path, data, replace=self._saved is not None and self._saved == self._on_disk())
        self._saved = data

    def _step_aside(self) -> None:
        taken, self._saved = self._path, None
        self._path = taken.with_stem(f"{taken.stem}-{uuid.uuid4().hex[:8]}")
        self._conflict = (
            f"another program has written {taken}, so this baseline goes to {self._path.name}: "
            f"give each daemon its own rules.{self._kinds[0]}.baseline"
        )
        self._fail(self._conflict)

    def _on_disk(self) -> bytes | None:
        return self._path.read_bytes() if self._path.is_file() else None

    def _fail(self, problem: str) -> None:
        log.warning("%s", problem)
        self.problem = problem


def _learning(learners: list[Learner]) -> list[int]:
    return sorted({channel for own in learners for channel in own.channels if channel not in own.known})
