"""Each finished file's result, kept so that a job can resume."""

import hashlib
import os
from pathlib import Path

import msgspec

from omd_stream.archive.records import Result, Task
from omd_stream.common.atomic import write_atomically

VERSION = 1


class _Entry(msgspec.Struct):
    version: int
    fingerprint: str
    result: Result


def fingerprint(task: Task, baseline: bytes) -> str:
    """Changes with the file, the settings, the baseline's content and the release."""
    status = os.stat(task.path)
    # ctime also tells of a copy that kept its size and its modification time.
    facts = task, baseline, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return hashlib.sha256(repr(facts).encode()).hexdigest()


class Store:
    """One entry for each recording, which a newer result replaces."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self, task: Task, fingerprint: str) -> Result | None:
        """None for an entry that is missing, damaged, out of date or of another version."""
        try:
            entry = msgspec.msgpack.decode(self._path(task).read_bytes(), type=_Entry)
        except (FileNotFoundError, ValueError, RecursionError):
            return None
        return entry.result if (entry.version, entry.fingerprint) == (VERSION, fingerprint) else None

    def save(self, task: Task, fingerprint: str, result: Result) -> None:
        write_atomically(self._path(task), msgspec.msgpack.encode(_Entry(VERSION, fingerprint, result)))

    def _path(self, task: Task) -> Path:
        return self._folder / f"{hashlib.sha256(task.path).hexdigest()[:32]}.msgpack"
