"""Many recordings: which they are, which are done already, and their tables."""

import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from omd_stream.archive.records import COLUMNS, Result, Task, write_tables
from omd_stream.common import checks
from omd_stream.common.atomic import remove_partial_files, write_atomically
from omd_stream.config.settings import Config
from omd_stream.formats.foreign import is_companion
from omd_stream.formats.saving import check_output
from omd_stream.stream.limits import checked_geometry
from omd_stream.stream.resolution import DEFAULT_WINDOW

_PROGRESS_FOLDER = ".progress"

VERSION = 1


class Job:
    """Making a job checks all that does not depend on a file's content.

    Attributes:
        files: The recordings' names, in the tables' order.
        pending: By name, the tasks that have no result yet. Hand each result to `record`.
        failed: By name, why a file has no rows.
    """

    def __init__(self, paths: Sequence[Path], config: Config, interval: float, output: Path) -> None:
        interval = checks.positive("the interval", interval)
        config = _checked(config)
        rule_files = [hashlib.sha256(Path(name).read_bytes()).digest() for name in config.rules.files]
        recordings = _recordings(paths, output)
        if output.exists() and not output.is_dir():
            raise ValueError(f"{output} is a file: give --output a folder for the tables")
        for name in COLUMNS if output.exists() else ():
            check_output(output / name, *recordings)
        (output / _PROGRESS_FOLDER).mkdir(parents=True, exist_ok=True)
        remove_partial_files(output / _PROGRESS_FOLDER, "*")
        for name in COLUMNS:
            remove_partial_files(output, name)
        self._output, self._store = output, Store(output / _PROGRESS_FOLDER)
        self._tasks: dict[str, tuple[Task, str]] = {}
        self.files = [str(path) for path in recordings]
        self.pending: dict[str, Task] = {}
        self.failed: dict[str, str] = {}
        self.alarms = 0
        for name in self.files:
            if not os.path.isfile(name):
                self.failed[name] = "not a file" if os.path.exists(name) else "no such file; check the path"
                continue
            task = Task(os.fsencode(Path(name).absolute()), config, interval)
            self._tasks[name] = task, fingerprint(task, rule_files)
            if stored := self._store.load(*self._tasks[name]):
                self.alarms += len(stored.alarms)
            else:
                self.pending[name] = task

    def record(self, name: str, result: Result) -> None:
        if result.error:  # It is not stored, so that the next run tries the file again.
            self.failed[name] = result.error
        else:
            self._store.save(*self._tasks[name], result)
            self.alarms += len(result.alarms)

    def write_tables(self) -> None:
        write_tables(self._output, ((name, self._result(name)) for name in self.files))

    def _result(self, name: str) -> Result:
        if name in self.failed:
            return Result(self.failed[name])
        if stored := self._store.load(*self._tasks[name]):
            return stored
        raise OSError(f"something else changed {self._output} during this job: give each job its own folder")


def _checked(config: Config) -> Config:
    """The parts of the config that bear on results, in a form that holds in any working folder."""
    engine, rules = config.engine, config.rules
    if config.wants_window_chosen:
        checked_geometry(*engine.suited(DEFAULT_WINDOW, fs=1).window_and_hop(), engine.latency)
    elif isinstance(engine.window, int) or not (
        engine.bands or engine.orders or rules.limit or rules.expected
    ):
        checked_geometry(*engine.window_and_hop(), engine.latency)  # Otherwise each file's rate decides.
    checks.choice("basis", engine.basis, checks.BASES)
    for band in engine.bands or ():
        checks.band(band, math.inf)
    if config.source.rate is not None:
        checks.positive("the rate", config.source.rate)
    for baseline in rules.baseline_files.values():
        if not os.path.exists(baseline):
            raise FileNotFoundError(
                f"{baseline}: no such baseline. Learn it with 'omd-stream run' on a healthy recording, or "
                "remove the key to learn from the start of each file"
            )
    rules = rules.anchored(os.path.abspath)
    rules.build()
    return Config(source=replace(config.source, name=""), engine=engine, rules=rules)


def _recordings(paths: Sequence[Path], output: Path) -> list[Path]:
    """Each file once, with folders opened up. Our own tables and companion files are no recordings."""
    ours = (output / _PROGRESS_FOLDER).is_dir()
    tables = {os.path.realpath(output / name) for name in COLUMNS if ours}
    found: dict[str, Path] = {}
    for path in paths:
        folder = path.is_dir()
        for file in _files_in(path) if folder else [path]:
            real = os.path.realpath(file)
            if not (folder and real in tables) and not (
                is_companion(file.name) and (folder or len(paths) > 1)
            ):
                found.setdefault(real, file)
    if not found:
        raise ValueError(f"there are no files in {', '.join(map(str, paths))}")
    return list(found.values())


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir() and not path.is_symlink() and os.access(path, os.R_OK | os.X_OK):
            yield from _files_in(path)
        else:
            yield path


class _Entry(msgspec.Struct):
    version: int
    fingerprint: str
    result: Result


def fingerprint(task: Task, rule_files: list[bytes]) -> str:
    """Changes with the file, the settings, the baselines, the rules' Python files and the release."""
    status = os.stat(task.path)
    # ctime also tells of a copy that kept its size and its modification time.
    facts = task, rule_files, status.st_size, status.st_mtime_ns, status.st_ctime_ns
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
