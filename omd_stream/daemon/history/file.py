"""The history on disk: one writer at a time, and a fresh start if the file is removed or damaged."""

import logging
import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from omd_stream.daemon.history import schema
from omd_stream.daemon.history.store import Batch, Event, Store, Stream

log = logging.getLogger(__name__)

# Shares of the cap: for the tables, and for SQLite's log of changes, which it folds in at a fifth of that.
TABLES_SHARE, _LOG_SHARE = 0.85, 0.1
_PAGE_BYTES = 4096
# What SQLite's header holds in every history, by offset: the magic words, the format's high bytes, our id.
_HEADER = {0: b"SQLite format 3\0", 60: bytes(3), 68: schema.APPLICATION_ID.to_bytes(4)}


class HistoryFile:
    """Use it from one thread at a time."""

    def __init__(self, path: Path, stream: Stream, cap: float) -> None:
        self._path, self.stream, self._cap = path, stream, cap
        self._started = time.time()
        self._lock: sqlite3.Connection | None = None
        self._open: tuple[sqlite3.Connection, Store] | None = None
        self._preface: list[Event] = []

    def open(self) -> tuple[sqlite3.Connection, Store]:
        """Raises ValueError for a file that must not be written; the disk raises other errors."""
        if self._open and not self._path.exists():
            self._start_over("the history file was removed")
        if not self._open:
            if self._path.is_dir():
                raise ValueError(f"the history {self._path} is a folder: name a file in it")
            exists = self._path.exists() and self._path.stat().st_size
            if exists and not schema.looks_like_ours(self._path):
                raise schema.foreign(self._path)
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = self._lock or self._take_lock()
            self._remove_readers_files()
            if exists:
                self._mend_header()
            try:
                database = self._connect()
            except sqlite3.Error as error:
                self._set_aside_if_damaged(error)
                database = self._connect()
            self._open = database, Store(database, self.stream, self._started, TABLES_SHARE * self._cap)
        return self._open

    def write(self, batch: Batch, now: float, stopped: bool) -> None:
        """Call `open` first."""
        assert self._open
        database, store = self._open
        store.stream = self.stream
        if batch.hops or batch.values:
            self._require_room_in_log(database)
        preface = self._preface if self.stream.names or batch.log else []
        try:
            store.write(Batch([*preface, *batch.log], batch.hops, batch.values, batch.notes), now, stopped)
        except sqlite3.Error as error:
            # On a full disk, this may free the log's own pages for the next try.
            with suppress(sqlite3.Error):
                database.execute("PRAGMA wal_checkpoint")
            self._set_aside_if_damaged(error)
            raise
        preface.clear()

    def close(self) -> None:
        if self._open:
            # Without a log, anyone can read the file, and leaves nothing beside it.
            with suppress(sqlite3.Error):
                self._open[0].execute("PRAGMA journal_mode = DELETE")
        self._disconnect()
        if self._lock:
            self._lock.close()

    def _take_lock(self) -> sqlite3.Connection:
        """SQLite's own lock, on an empty file: it works on every system, and ends with the process."""
        lock = sqlite3.connect(self._beside(".lock"), timeout=0, check_same_thread=False)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise ValueError(
                    f"another daemon is writing {self._path}: give each its own history"
                ) from None
            raise
        return lock

    def _remove_readers_files(self) -> None:
        """Another user's read may have left an empty log and its index, which we could not write."""
        wal, index = self._beside("-wal"), self._beside("-shm")
        for path in (index, wal):
            if path.exists() and not os.access(path, os.W_OK) and (path == index or not path.stat().st_size):
                path.unlink()

    def _mend_header(self) -> None:
        with self._path.open("r+b") as file:
            header = file.read(100)
            wrong = {at: right for at, right in _HEADER.items() if header[at : at + len(right)] != right}
            if not wrong:
                return
            kept = Path(shutil.copy(self._path, self._name_for_damaged()))
            for offset, right in wrong.items():
                file.seek(offset)
                file.write(right)
        self._tell(f"the history file's header was damaged, and is mended; the file as it was is {kept.name}")

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._path, timeout=1, isolation_level=None, check_same_thread=False)
        try:
            version = schema.version_of(database, self._path)
            database.execute("PRAGMA temp_store = MEMORY")
            schema.create(database, version)
            fold = min(int(_LOG_SHARE * self._cap / 5), 1000 * _PAGE_BYTES)
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                f"PRAGMA wal_autocheckpoint = {fold // _PAGE_BYTES}; PRAGMA journal_size_limit = {2 * fold}"
            )
        except BaseException:
            database.close()
            raise
        return database

    def _require_room_in_log(self, database: sqlite3.Connection) -> None:
        with suppress(FileNotFoundError):
            if self._beside("-wal").stat().st_size > _LOG_SHARE * self._cap:
                with closing(database.execute("PRAGMA wal_checkpoint(TRUNCATE)")) as answer:
                    busy, _, _ = answer.fetchone()
                if busy:
                    raise OSError("another program has kept a query open for too long")

    def _set_aside_if_damaged(self, error: sqlite3.Error) -> None:
        """Raises the error again if it is of another kind."""
        if getattr(error, "sqlite_errorcode", 0) & 0xFF not in (
            sqlite3.SQLITE_CORRUPT,
            sqlite3.SQLITE_NOTADB,
        ):
            raise error
        self._disconnect()
        kept = self._path.replace(self._name_for_damaged())
        self._start_over(f"the history file was damaged, and is kept as {kept.name}")

    def _name_for_damaged(self) -> Path:
        return self._beside(time.strftime(".damaged-%Y%m%dT%H%M%SZ", time.gmtime()))

    def _start_over(self, reason: str) -> None:
        self._disconnect()
        for suffix in ("-wal", "-shm"):
            self._beside(suffix).unlink(missing_ok=True)
        self._tell(f"{reason}; a new one begins")

    def _tell(self, what: str) -> None:
        log.warning("%s", what)
        self._preface = [Event(time.time(), "history", what)]

    def _disconnect(self) -> None:
        if self._open:
            (database, _), self._open = self._open, None
            database.close()

    def _beside(self, suffix: str) -> Path:
        return self._path.with_name(self._path.name + suffix)
