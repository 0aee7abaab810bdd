"""Writing one run into a history, and keeping the history within its cap."""

import math
import socket
import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.daemon.history.schema import KEPT, TRENDS, enrol
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Hops, Rows, mode_rows, thinned
from omd_stream.daemon.ledger import Episode, distinct, storable

LEAST_MODES = 32  # Kept for each channel and step, the strongest; more where an engine gives more at once.
_LONGEST_TEXT = 1000
_MOST_VARIABLES = 999  # In one statement, for SQLite before 3.32.
# Alarms, events and runs may each take a twentieth of the cap, at about this many bytes a row.
_LOG_SHARE, _ROW_BYTES = 0.05, 400
# At the cap, a step gives up this share of its points at a time.
_THINNING = 0.01

_MODE_COLUMNS = [name for name in MODE_ROW.names or () if name != "step" and not name.startswith("band")]
_VALUE_COLUMNS = [name for name in VALUE_ROW.names or () if name != "step"]
_MERGES = {
    "mode_trends": """
        frequency = CASE WHEN excluded.amplitude > amplitude THEN excluded.frequency ELSE frequency END,
        amplitude = max(amplitude, excluded.amplitude),
        amplitude_low = min(amplitude_low, excluded.amplitude_low),
        frequency_low = min(frequency_low, excluded.frequency_low),
        frequency_high = max(frequency_high, excluded.frequency_high)""",
    "value_trends": """
        upper_limit = CASE WHEN excluded.high >= high THEN excluded.upper_limit ELSE upper_limit END,
        lower_limit = CASE WHEN excluded.low <= low THEN excluded.lower_limit ELSE lower_limit END,
        high = max(high, excluded.high), low = min(low, excluded.low)""",
}
_KEYS = {"mode_trends": "step, time, channel, run, mode", "value_trends": "step, time, channel, quantity"}
_DROP_WEAKEST = """
    DELETE FROM mode_trends WHERE (step, time, channel, run, mode) IN (
        SELECT step, time, channel, run, mode FROM (
            SELECT *, row_number() OVER (PARTITION BY channel ORDER BY amplitude DESC) AS place
            FROM mode_trends WHERE step = ? AND time = ?)
        WHERE place > ?)"""
# A step's distinct times. Each is sought, so that its many rows are never read.
_TIMES = """
    WITH RECURSIVE times(at) AS (
        SELECT min(time) FROM {0} WHERE step = ?1
        UNION ALL SELECT (SELECT min(time) FROM {0} WHERE step = ?1 AND time > at) FROM times
        WHERE at IS NOT NULL)
    SELECT at FROM times WHERE at IS NOT NULL"""


class Stream(NamedTuple):
    """It has no names until its source is open. `publisher` is the run's id on the wire."""

    source: str
    sample_rate: float
    names: Sequence[str]
    units: Sequence[str]
    publisher: str = ""
    snapshots: bool = False


class Event(NamedTuple):
    time: float
    name: str
    detail: str = ""


class Measured(Protocol):
    """A rule's value, from a monitor or from the wire."""

    @property
    def name(self) -> str: ...
    @property
    def channel(self) -> int: ...
    @property
    def value(self) -> float | None: ...
    @property
    def unit(self) -> str: ...
    @property
    def limit(self) -> float | None: ...
    @property
    def lower_limit(self) -> float | None: ...


@dataclass
class Batch:
    """What one transaction adds. An episode replaces its earlier state, and a note the one of its name."""

    log: list[Event | Episode] = field(default_factory=list)
    hops: list[Hops] = field(default_factory=list)
    values: list[tuple[float, Sequence[Measured]]] = field(default_factory=list)
    notes: dict[str, bytes] = field(default_factory=dict)


def value_rows(
    values: Iterable[tuple[float, Sequence[Measured]]], quantities: dict[tuple[str, str], int]
) -> Rows:
    """Values that are not known give no row, and nor do those whose name and unit have no number."""
    rows = [
        (0, time, each.channel, quantity, each.value, each.value, each.limit, each.lower_limit)
        for time, listed in values
        for each in listed
        if each.value is not None
        and math.isfinite(each.value)
        and (quantity := quantities.get((each.name, each.unit))) is not None
    ]
    return np.array(rows, VALUE_ROW)


class Store:
    """The database must have the tables of `schema`, and be in autocommit mode. Set `stream` at any time."""

    def __init__(self, database: sqlite3.Connection, stream: Stream, started: float, cap: float) -> None:
        self._database, self.stream, self._started, self._cap = database, stream, started, cap
        self._most_modes = LEAST_MODES
        self._enrolled: Stream | None = None
        self._numbers: list[int] = []  # Each column's sensor.
        self._notes: dict[str, bytes] = {}
        self._points: dict[int, Floats] = {}  # Each step's times in order, unless a write has failed.
        self.run: int | None = None

    def write(self, batch: Batch, now: float, stopped: bool = False) -> None:
        """All or nothing. Notes alone begin no run, so that a start that fails again and again leaves one."""
        run, stream = self.run, self.stream
        points, self._points = self._points or {step: self._times(step) for step in KEPT}, {}
        with self._database:
            self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany(
                "REPLACE INTO notes VALUES (?, ?)", batch.notes.items() - self._notes.items()
            )
            if run or stream.names or batch.log or batch.hops or batch.values:
                run = run or self._begin_run(stream)
                if stream.names and stream != self._enrolled:
                    self._enrol(run, stream)
                progress = now, stopped, run
                self._database.execute("UPDATE runs SET last_written = ?, stopped = ? WHERE id = ?", progress)
                self._add_log(run, batch.log)
                modes, values = self._add_modes(run, batch.hops), self._add_values(batch.values)
                self._forget_old_trends(points, np.concatenate([modes["time"], values["time"]]))
                self._forget_old_log(run)
                self._fit_cap(points)
        self.run, self._enrolled, self._notes, self._points = run, stream, batch.notes, points

    def _begin_run(self, stream: Stream) -> int:
        last = self._database.execute("SELECT id, last_written, stopped FROM runs ORDER BY id DESC LIMIT 1")
        for before, written, stopped in last.fetchall():
            if not stopped:
                self._add_log(before, [Event(written, "interrupted", "the daemon was killed or lost power")])
        run = self._database.execute(
            "INSERT INTO runs (started, source, sample_rate, host, publisher, snapshots) "
            "VALUES (?, ?, 0, ?, ?, ?)",
            (self._started, _text(stream.source), socket.gethostname(), stream.publisher, stream.snapshots),
        ).lastrowid
        assert run
        enrol(self._database, run, [], [])
        return run

    def _enrol(self, run: int, stream: Stream) -> None:
        self._numbers = enrol(self._database, run, stream.names, stream.units)
        self._database.execute("UPDATE runs SET sample_rate = ? WHERE id = ?", (stream.sample_rate, run))
        what = f"{stream.source}: {len(stream.names)} channel(s) at {stream.sample_rate:g} Hz"
        self._add_log(run, [Event(self._started, "started", what)])

    def _add_log(self, run: int, entries: list[Event | Episode]) -> None:
        execute = self._database.execute
        names = execute("SELECT name FROM sensors ORDER BY channel") if entries else ()
        numbers = {sensor: number for number, sensor in enumerate(distinct(name for (name,) in names))}
        for entry in entries:
            if isinstance(entry, Event):
                row = run, entry.time, _text(entry.name), _text(entry.detail)
                execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", row)
            else:
                self._add_episode(run, entry._replace(channel=numbers.get(entry.sensor, entry.channel)))

    def _add_episode(self, run: int, episode: Episode) -> None:
        ends = [episode.until if episode.state == state else None for state in ("cleared", "unknown")]
        row = *ends, int(episode.channel), _text(episode.name), episode.raised, int(episode.sample)
        update = "UPDATE alarms SET cleared = ?, withdrawn = ? "
        update += "WHERE channel = ? AND name = ? AND raised = ? AND sample = ?"
        if not self._database.execute(update, row).rowcount:
            evidence = episode.frequency, episode.value, episode.limit, _text(episode.detail)
            self._database.execute(
                "INSERT INTO alarms (cleared, withdrawn, channel, name, raised, sample, "
                f"frequency, value, threshold, detail, clip, run) VALUES ({', '.join('?' * 12)})",
                (*row, *evidence, _text(episode.clip), run),
            )

    def _add_modes(self, run: int, hops: list[Hops]) -> Rows:
        rows = mode_rows(hops, min(KEPT))
        if len(rows):
            rows["run"] = run
            self._most_modes = max(self._most_modes, *(piece.modes.shape[2] for piece in hops))
            self._merge("mode_trends", _MODE_COLUMNS, rows)
            for step in KEPT:
                for time in np.unique(rows["time"] // step * step).tolist():
                    self._database.execute(_DROP_WEAKEST, (step, time, self._most_modes))
        return rows

    def _add_values(self, values: list[tuple[float, Sequence[Measured]]]) -> Rows:
        quantities = {}
        for name, unit in dict.fromkeys((each.name, each.unit) for _, listed in values for each in listed):
            key = _text(name), _text(unit)
            self._database.execute("INSERT OR IGNORE INTO quantities (name, unit) VALUES (?, ?)", key)
            found = self._database.execute("SELECT id FROM quantities WHERE name = ? AND unit = ?", key)
            (quantities[name, unit],) = found.fetchone()
        self._merge("value_trends", _VALUE_COLUMNS, rows := value_rows(values, quantities))
        return rows

    def _merge(self, table: str, columns: list[str], rows: Rows) -> None:
        if self._numbers:
            rows["channel"] = np.take(self._numbers, rows["channel"])
        # Many rows to a statement, because each statement must win Python's lock back from the engine.
        chunk, marks = _MOST_VARIABLES // (len(columns) + 1), f"({', '.join('?' * (len(columns) + 1))})"
        for step in KEPT:
            rows = thinned(rows, step)
            rows["time"] -= rows["time"] % step
            listed = rows[np.argsort(rows["time"], kind="stable")][columns].tolist()
            for first in range(0, len(listed), chunk):
                part = listed[first : first + chunk]
                places = ", ".join([marks] * len(part))
                self._database.execute(
                    f"INSERT INTO {table} (step, {', '.join(columns)}) VALUES {places} "
                    f"ON CONFLICT ({_KEYS[table]}) DO UPDATE SET {_MERGES[table]}",
                    [cell for row in part for cell in (step, *row)],
                )

    def _forget_old_log(self, run: int) -> None:
        run_bytes = _ROW_BYTES + self._one(
            f"SELECT length(names || units || channels) FROM runs WHERE id = {run}"
        )
        for table, size, spared in (
            ("alarms", _ROW_BYTES, "cleared IS NULL AND withdrawn IS NULL"),
            ("events", _ROW_BYTES, "0"),
            ("runs", run_bytes, f"id = {run}"),
        ):
            self._database.execute(
                f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ? AND NOT ({spared})",
                (_LOG_SHARE * self._cap // size,),
            )

    def _forget_old_trends(self, points: dict[int, Floats], written: Floats) -> None:
        """Age is counted in points, since a clock that jumps would make everything old at once."""
        for step, kept in KEPT.items() if len(written) else ():
            points[step] = np.union1d(points[step], written // step * step)
            if (surplus := np.searchsorted(points[step], written.max(), "right") - kept / step) > 0:
                self._forget_oldest(points, step, int(surplus))

    def _fit_cap(self, points: dict[int, Floats]) -> None:
        """The step that holds the most points gives up its oldest, whose peaks coarser steps still hold."""
        used = (
            "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count"
        )
        while self._one(f"{used}, pragma_page_size") > self._cap and any(map(len, points.values())):
            step = max(points, key=lambda step: len(points[step]))
            self._forget_oldest(points, step, math.ceil(_THINNING * len(points[step])))

    def _forget_oldest(self, points: dict[int, Floats], step: int, count: int) -> None:
        since, points[step] = float(points[step][count - 1]) + step, points[step][count:]
        for table in TRENDS:
            self._database.execute(f"DELETE FROM {table} WHERE step = ? AND time < ?", (step, since))
        self._database.execute("UPDATE steps SET since = ? WHERE step = ?", (since, step))

    def _times(self, step: int) -> Floats:
        found = (self._database.execute(_TIMES.format(table), (step,)) for table in TRENDS)
        return np.unique([float(time) for rows in found for (time,) in rows])

    def _one(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]


def _text(text: str) -> str:
    return storable(text[:_LONGEST_TEXT])
