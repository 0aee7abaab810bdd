"""Taking what the sample loop has seen, and writing it from a thread, so that no disk holds the loop up."""

import logging
import socket
import sqlite3
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from omd_stream.config.settings import HistorySettings
from omd_stream.daemon.history.file import HistoryFile
from omd_stream.daemon.history.reader import History
from omd_stream.daemon.history.store import Batch, Event, Measured, Stream
from omd_stream.daemon.history.trends import Hops
from omd_stream.daemon.ledger import MOST_UNSAVED, Correspondence, Ledger

__all__ = ["HistoryWriter", "Stream"]

log = logging.getLogger(__name__)

WRITE_SECONDS = 5.0
_LEAST_MEGABYTES, _MOST_MEGABYTES = 1, 1e7
_CLOSE_SECONDS = 10
# What may wait for the disk. A piece of readings weighs its number of places, and a little for itself.
_MOST_WEIGHT, _PIECE_WEIGHT = 4_000_000, 20


class HistoryWriter:
    """It restores the ledger from the file, and saves each change of it. Only `close` waits for the disk.

    Attributes:
        path: The file, as an absolute path.
        problem: Why it cannot be written at present, or "".
        notes: What the file holds under each name, as far as it could be read.

    Raises:
        ValueError: The file is another program's, of a later format, or in use by another daemon.
    """

    def __init__(self, settings: HistorySettings, stream: Stream, ledger: Ledger) -> None:
        if not _LEAST_MEGABYTES <= settings.max_megabytes <= _MOST_MEGABYTES:
            raise ValueError(
                f"history.max_megabytes must be from {_LEAST_MEGABYTES} to {_MOST_MEGABYTES:.0f}, "
                f"not {settings.max_megabytes}"
            )
        self.path, self.problem = Path(settings.file).expanduser().resolve(), ""
        self.notes: dict[str, bytes] = {}
        self._file, self._ledger = HistoryFile(self.path, stream, 1e6 * settings.max_megabytes), ledger
        self._lock, self._due = threading.Lock(), threading.Event()
        self._waiting, self._weight, self._overrun = Batch(), 0, False
        self._newest, self._closing, self._restored = 0.0, False, False
        ledger.is_stored = True
        try:
            self._open()
        except (OSError, sqlite3.Error) as error:  # The alarms matter more than their record.
            self._fail(error)
        except ValueError:
            self._file.close()
            raise
        ledger.listeners.append(self._hurry)
        self._thread = threading.Thread(target=self._write_all, name="omd-history", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        """Whether a source that can wait had better do so, lest trends be dropped."""
        return self._weight > _MOST_WEIGHT / 2

    def describe(self, sample_rate: float, names: Sequence[str], units: Sequence[str]) -> None:
        """Call it once the source is open, before any trends or alarms."""
        self._file.stream = self._file.stream._replace(sample_rate=sample_rate, names=names, units=units)
        self._hurry()

    def take_hops(self, hops: Hops) -> None:
        self._newest = float(hops.time[-1])
        with self._lock:
            if self._has_room(hops.modes.size):
                self._waiting.hops.append(hops)

    def take_values(self, values: Sequence[Measured], time: float) -> None:
        self._newest = max(self._newest, time)
        with self._lock:
            if values and self._has_room(5 * len(values)):
                self._waiting.values.append((time, values))

    def take_event(self, name: str, detail: str = "") -> None:
        with self._lock:
            if len(self._waiting.log) < MOST_UNSAVED:
                self._waiting.log.append(Event(self._now(), name, detail))
            else:
                self._overrun = True
        self._hurry()

    def take_note(self, name: str, content: bytes) -> None:
        """It is saved with all that was taken before it, or later."""
        with self._lock:
            self._waiting.notes[name] = content
        self._hurry()

    def close(self) -> None:
        if not self._closing:
            if self._file.stream.names:
                self.take_event("stopped")
            self._closing = True
            self._due.set()
            self._thread.join(_CLOSE_SECONDS)

    def _open(self) -> bool:
        """Returns whether this run has yet to write to the file."""
        database, store = self._file.open()
        if not self._restored:
            history = History(database)
            self.notes = history.notes()
            self._ledger.restore(history.open_alarms(), _correspondence(self.notes.get("ledger")))
            self._restored = True
            ours = self._file.stream.source, socket.gethostname()
            if (run := history.run()) and (run.source, run.host or ours[1]) != ours:
                what = f"this history was last written for {run.source} on {run.host or 'some host'}"
                log.warning("%s; sensors of the same name are taken to be the same", what)
        return store.run is None

    def _now(self) -> float:
        """A recording that is read faster than it would play runs ahead of the clock."""
        return time.time() if self._file.stream.snapshots else max(time.time(), self._newest)

    def _hurry(self) -> None:
        if not self.problem:
            self._due.set()

    def _has_room(self, weight: int) -> bool:
        if self._weight > _MOST_WEIGHT:
            self._overrun = True
            return False
        self._weight += weight + _PIECE_WEIGHT
        if self._weight > _MOST_WEIGHT / 8:
            self._due.set()
        return True

    def _write_all(self) -> None:
        began, last = time.monotonic(), False
        while not last:
            self._due.clear()
            last = self._closing
            self._write_waiting(last)
            if not last:  # Sooner at first, for someone who looks to see whether it works.
                self._due.wait(min(WRITE_SECONDS, 0.5 + (time.monotonic() - began) / 4))
        self._file.close()

    def _write_waiting(self, last: bool) -> None:
        with self._lock:
            batch, self._waiting, self._weight = self._waiting, Batch(), 0
            overrun, self._overrun = self._overrun, False
        if overrun:
            batch.log.append(Event(self._now(), "history", "the disk was too slow, and some is missing"))
        recovery = [Event(self._now(), "history", f"trends are missing before this: {self.problem}")]
        try:
            self._write(
                Batch(batch.log + recovery * bool(self.problem), batch.hops, batch.values, batch.notes), last
            )
        except Exception as error:  # Whatever it is, it must show as a problem, and not end this thread.
            self._fail(error)
            self._save_log(batch, last)
        else:
            if self.problem:
                log.info("the history is being written again")
            self.problem = ""

    def _save_log(self, batch: Batch, last: bool) -> None:
        """Alarms and events are small, and may fit where the trends did not. If not, they wait."""
        try:
            self._write(Batch(batch.log, notes=batch.notes), last)
        except Exception:
            with self._lock:
                self._waiting.log = (batch.log + self._waiting.log)[:MOST_UNSAVED]
                self._waiting.notes = batch.notes | self._waiting.notes

    def _write(self, batch: Batch, last: bool) -> None:
        is_first = self._open()
        episodes, letters = self._ledger.unsaved(with_active=is_first and bool(self._file.stream.names))
        notes = self.notes | batch.notes | {"ledger": msgspec.json.encode(letters)}
        whole = Batch([*batch.log, *episodes], batch.hops, batch.values, notes)
        self._file.write(whole, self._now() if last else time.time(), last)
        self._ledger.saved(episodes)
        self.notes = notes

    def _fail(self, error: Exception) -> None:
        if not self.problem:
            log.warning(
                "cannot write the history %s: %s; trying again while the run goes on", self.path, error
            )
        self.problem = str(error) or type(error).__name__


def _correspondence(note: bytes | None) -> Correspondence:
    try:
        return msgspec.json.decode(note or "{}", type=Correspondence)
    except msgspec.DecodeError as error:
        log.warning("the history's list of undelivered messages is damaged, and is dropped: %s", error)
        return Correspondence()
