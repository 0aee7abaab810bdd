"""A folder that a sensor drops short recordings into: each one once, in order of time, when it is whole."""

import hashlib
import math
import os
import re
import sqlite3
import time
import uuid
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.text import printable
from omd_stream.formats.dating import recorded_at
from omd_stream.formats.foreign import is_companion
from omd_stream.formats.reader import TRUNCATED, checked_rate, collected_warnings
from omd_stream.sources.opening import Channels, open_source
from omd_stream.sources.source import SourceSettings

VERSION = 1
# Over all channels of one snapshot: 256 MiB.
MOST_VALUES = 2**25
# A rate that is measured from a time column differs a little from file to file.
_RATE_TOLERANCE = 0.01
# A file that may be unfinished is given this many times the usual wait.
_PATIENCE = 4
# The folder is listed this often, unless that would take more than this share of the time.
_LISTING_SECONDS, _LISTING_SHARE = 0.25, 0.05
# So many files are remembered even when they are gone, as all are while a share is not mounted.
_REMEMBERED = 100_000
# Downloads under way; notes and settings; and what a daemon may keep beside the recordings.
_NO_RECORDING = re.compile(
    r"(?i)(?:^readme.*|~|-wal|-shm|-journal|\.(?:part|partial|filepart|crdownload|te?mp|lock"
    r"|md|pdf|png|jpe?g|html|xml|json|toml|ya?ml|ini|py|sh|md5|sha256|db|sqlite3?))$"
)

# `stamp` is a file's size and time of modification. `verdict` is empty for a file that was taken;
# for one that was skipped, it tells under which settings.
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS done (name BLOB UNIQUE, stamp TEXT, digest TEXT, verdict TEXT);
CREATE INDEX IF NOT EXISTS done_by_digest ON done (digest);
CREATE TABLE IF NOT EXISTS form (settings TEXT PRIMARY KEY, form BLOB);
PRAGMA user_version = {VERSION};
CREATE TEMP TABLE handed (name BLOB PRIMARY KEY, stamp TEXT);
CREATE TEMP TABLE queue (
    name BLOB PRIMARY KEY, stamp TEXT, time REAL, dated_by TEXT, rank BLOB, seen REAL, changed REAL, due REAL
);
CREATE INDEX queue_in_order ON queue (time, rank);
"""


class Form(NamedTuple):
    sample_rate: float
    names: list[str]
    units: list[str]


class Snapshot(NamedTuple):
    """`time` is the Unix time at which it was recorded, and `dated_by` says how that is known."""

    name: str
    time: float
    dated_by: str
    samples: Floats
    warnings: list[str]
    receipt: str


class Skipped(NamedTuple):
    name: str
    problem: str
    receipt: str


class _Queued(NamedTuple):
    """When it was first `seen`, last `changed` and is `due` are on the monotonic clock."""

    name: bytes
    stamp: str
    time: float
    dated_by: str
    rank: bytes
    seen: float
    changed: float
    due: float


def is_folder(settings: SourceSettings) -> bool:
    return settings.name not in ("", "demo", "mic", "-") and os.path.isdir(settings.name)


class Folder:
    """Hands over each file once, and again after a restart unless it was marked as done.

    What was done is kept in the SQLite file `progress`, or else in a temporary one, so memory does not grow.

    Attributes:
        form: The rate and the channels, as the first good file had them. A file that differs is skipped.
        problem: Why the folder cannot be listed at present.
    """

    def __init__(self, settings: SourceSettings, progress: Path | None, ignore: Iterable[Path] = ()) -> None:
        self._settings, self._root = settings, Path(os.path.realpath(settings.name))
        self._quiet = checks.positive("source.timeout", settings.timeout)
        if settings.rate is not None:
            checked_rate(settings.rate)
        self._ignored = {os.path.realpath(path) for path in (*ignore, progress) if path}
        reading = ("rate", "channels", "select", "names", "units", "scale", "format")
        self._reading = msgspec.json.encode([getattr(settings, key) for key in reading]).decode()
        self._progress = progress
        self._listing = self._list()
        self._next_listing = self._spent = self._last_length = 0.0
        self.problem = ""
        with self._keeping():
            self._database = sqlite3.connect(progress or "", check_same_thread=False)
            if (version := self._database.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                self._database.close()
                raise ValueError(f"{progress} has format {version}, of a later release: upgrade omd-stream")
            self._database.executescript(_SCHEMA)
            kept = self._one("SELECT form FROM form WHERE settings = ?", self._reading)
        self.form: Form | None = msgspec.json.decode(kept[0], type=Form) if kept else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listing.close()
        self._database.close()

    @property
    def waiting(self) -> int:
        """Files that were seen, and are not yet handed over."""
        return self._database.execute("SELECT count(*) FROM queue").fetchone()[0]

    def poll(self) -> Snapshot | Skipped | None:
        """The next file, if one is ready. It never sleeps."""
        with self._keeping(), self._database:
            if not self._is_listed():
                return None
            now = time.monotonic()
            # A file that is being written holds up those after it, but not for ever.
            while row := self._one(
                "SELECT * FROM queue WHERE due <= ? OR seen > ? ORDER BY time, rank LIMIT 1",
                *(now, now - _PATIENCE * self._quiet),
            ):
                if (file := _Queued(*row)).due > now:
                    break
                if item := self._take(file):
                    return item
        return None

    def mark_done(self, *receipts: str) -> None:
        with self._keeping(), self._database:
            for receipt in receipts:
                name, stamp, digest, verdict = msgspec.json.decode(receipt, type=tuple[bytes, str, str, str])
                self._run("DELETE FROM handed WHERE name = ? AND stamp = ?", name, stamp)
                self._remember(name, stamp, digest, verdict)

    def _is_listed(self) -> bool:
        """Goes on with a listing that is due, for a moment only, so that the caller stays awake."""
        if (began := time.monotonic()) < self._next_listing:
            return True
        is_cut = any(time.monotonic() > began + _LISTING_SECONDS for _ in self._listing)
        self._spent += time.monotonic() - began
        if not is_cut:
            self._next_listing = time.monotonic() + max(_LISTING_SECONDS, self._spent / _LISTING_SHARE)
            self._listing, self._spent = self._list(), 0.0
        return not is_cut

    def _list(self) -> Generator[None, None, None]:
        """Queues the files that are new or have changed, and yields after each file."""
        try:
            for path, status in _files_in(str(self._root), self._ignored):
                name = os.fsencode(path[len(str(self._root)) :].lstrip(os.sep))
                if not self._one(
                    "SELECT 1 FROM done WHERE name = ?1 AND stamp = ?2 AND verdict IN ('', ?3) "
                    "UNION ALL SELECT 1 FROM queue WHERE name = ?1 AND stamp = ?2 "
                    "UNION ALL SELECT 1 FROM handed WHERE name = ?1 AND stamp = ?2",
                    *(name, _stamp(status), self._reading),
                ):
                    self._enqueue(name, status)
                yield
            self.problem = ""
        except OSError as error:
            self.problem = f"the folder cannot be listed ({error.strerror})"

    def _enqueue(self, name: bytes, status: os.stat_result) -> None:
        now = time.monotonic()
        (seen,) = self._one("SELECT seen FROM queue WHERE name = ?", name) or (now,)
        recorded = recorded_at(self._path(name), os.fsdecode(name), status.st_mtime)
        rank = re.sub(rb"\d+", lambda digits: digits[0].zfill(20), name)  # So that 9 comes before 10.
        file = _Queued(name, _stamp(status), *recorded, rank, seen, now, now + self._quiet)
        self._run("INSERT OR REPLACE INTO queue VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *file)

    def _take(self, file: _Queued) -> Snapshot | Skipped | None:
        """None if the file is gone, is not whole yet, or was taken before."""
        path, shown = self._path(file.name), printable(os.fsdecode(file.name))
        digest, problem, verdict, form, samples = "", "", "", self.form, np.empty((0, 0))
        with collected_warnings() as warnings:
            try:
                with path.open("rb") as content:
                    digest = hashlib.file_digest(content, "sha256").hexdigest()[:32]
                if self._was_taken(file, digest):
                    self._run("DELETE FROM queue WHERE name = ?", file.name)
                    self._remember(file.name, file.stamp, digest, "")
                    return None
                form, samples = self._read(path)
                if TRUNCATED in warnings:
                    raise ValueError("it is truncated or damaged")
            except (ValueError, OSError, ImportError) as error:
                problem = printable(str(error).removeprefix(f"{path}: "))
                # What is not the file's own fault may be mended by the next start.
                is_its_own = isinstance(error, ValueError) and not error.__cause__
                verdict = self._reading if is_its_own else uuid.uuid4().hex
        if not self._is_whole(file, doubted=bool(problem) or len(samples) < 0.9 * self._last_length):
            return None
        self._run("DELETE FROM queue WHERE name = ?", file.name)
        self._run("INSERT OR REPLACE INTO handed VALUES (?, ?)", file.name, file.stamp)
        receipt = msgspec.json.encode([file.name, file.stamp, digest, verdict]).decode()
        if problem:
            return Skipped(shown, problem, receipt)
        if self.form is None:
            self.form = form
            self._run("INSERT OR REPLACE INTO form VALUES (?, ?)", self._reading, msgspec.json.encode(form))
        self._last_length = len(samples)
        return Snapshot(shown, file.time, file.dated_by, samples, list(dict.fromkeys(warnings)), receipt)

    def _was_taken(self, file: _Queued, digest: str) -> bool:
        """As it was if it has only been touched or renamed since."""
        alike = "SELECT name FROM done WHERE digest = ?1 AND verdict = '' AND (name = ?2 OR stamp = ?3)"
        names = [name for (name,) in self._run(alike, digest, file.name, file.stamp)]
        return any(name == file.name or not self._path(name).exists() for name in names)

    def _is_whole(self, file: _Queued, doubted: bool) -> bool:
        """A doubted file is given more time, unless its writer has gone on to a later one."""
        try:
            status = self._path(file.name).stat()
        except OSError:
            self._run("DELETE FROM queue WHERE name = ?", file.name)
            return False
        if _stamp(status) != file.stamp:
            self._enqueue(file.name, status)
            return False
        due = file.changed + _PATIENCE * self._quiet
        later = self._one("SELECT 1 FROM queue WHERE (time, rank) > (?, ?)", file.time, file.rank)
        if doubted and not later and time.monotonic() < due:
            self._run("UPDATE queue SET due = ?, seen = changed WHERE name = ?", due, file.name)
            return False
        return True

    def _read(self, path: Path) -> tuple[Form, Floats]:
        with closing(open_source(replace(self._settings, name=str(path)))) as source:
            channels = Channels(source, self._settings)
            form = Form(source.sample_rate, channels.names, channels.units)
            if (usual := self.form) and not (
                len(form.names) == len(usual.names)
                and math.isclose(form.sample_rate, usual.sample_rate, rel_tol=_RATE_TOLERANCE)
            ):
                raise ValueError(
                    f"it has {len(form.names)} channel(s) at {form.sample_rate:g} Hz, and earlier files had "
                    f"{len(usual.names)} at {usual.sample_rate:g} Hz: give each sensor its own folder"
                )
            blocks, values = [], 0
            for item in source.blocks():
                if isinstance(item, int):
                    blocks.append(np.full((item, len(form.names)), np.nan))
                else:
                    blocks.append(channels.convert(item))
                if (values := values + blocks[-1].size) > MOST_VALUES:
                    raise ValueError(f"a snapshot may hold {MOST_VALUES} values: use 'omd-stream analyze'")
        if not values:
            raise ValueError("it holds no samples")
        return form, np.concatenate(blocks)

    def _remember(self, name: bytes, stamp: str, digest: str, verdict: str) -> None:
        row = self._run("INSERT OR REPLACE INTO done VALUES (?, ?, ?, ?)", name, stamp, digest, verdict)
        if verdict not in ("", self._reading):
            self._run("INSERT OR REPLACE INTO handed VALUES (?, ?)", name, stamp)
        if row.lastrowid and row.lastrowid % _REMEMBERED == 0:
            self._database.create_function("is_there", 1, lambda name: self._path(name).exists())
            self._run("DELETE FROM done WHERE rowid <= ? AND NOT is_there(name)", row.lastrowid - _REMEMBERED)

    def _path(self, name: bytes) -> Path:
        return self._root / os.fsdecode(name)

    def _run(self, statement: str, *values: object) -> sqlite3.Cursor:
        return self._database.execute(statement, values)

    def _one(self, query: str, *values: object) -> tuple[Any, ...] | None:
        return self._run(query, *values).fetchone()

    @contextmanager
    def _keeping(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise OSError(
                f"cannot keep the list of finished files in {self._progress or 'a temporary file'} "
                f"({error}): check the disk and the permissions. If it is damaged, delete it, and all "
                "files are taken again"
            ) from None


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns}"


def _files_in(folder: str, ignored: set[str]) -> Iterator[tuple[str, os.stat_result]]:
    with os.scandir(folder) as entries:
        for entry in entries:
            name = entry.name
            if name.startswith(".") or entry.path in ignored or _NO_RECORDING.search(name):
                continue
            with suppress(OSError):  # It has just gone, or is a folder that is not ours.
                if entry.is_dir(follow_symlinks=False):
                    yield from _files_in(entry.path, ignored)
                elif entry.is_file() and not is_companion(name):
                    yield entry.path, entry.stat()
