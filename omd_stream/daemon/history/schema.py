"""The history's format, as docs/history.md describes it, and the migration from its first version."""

import json
import math
import sqlite3
from collections.abc import Sequence
from itertools import groupby, pairwise
from pathlib import Path

from omd_stream.daemon.ledger import distinct, storable

VERSION = 2
APPLICATION_ID = int.from_bytes(b"OMDH")
HOUR, DAY = 3600, 86400
# Trends are written at each of these steps at once, and each keeps the points of so many seconds.
KEPT = {1: HOUR, 15: DAY, 300: 14 * DAY, 2 * HOUR: 400 * DAY, DAY: math.inf}
TRENDS = "mode_trends", "value_trends"

# The keys begin with step and time, so that writing and thinning touch only the two ends of each step.
_FORMAT_1 = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, started REAL, last_written REAL, stopped INTEGER,
    source TEXT, sample_rate REAL, names TEXT, units TEXT);
CREATE TABLE events (id INTEGER PRIMARY KEY, run INTEGER, time REAL, name TEXT, detail TEXT);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, run INTEGER, channel INTEGER, name TEXT, raised REAL, cleared REAL,
    sample INTEGER, frequency REAL, value REAL, threshold REAL, detail TEXT, clip TEXT);
CREATE TABLE quantities (id INTEGER PRIMARY KEY, name TEXT, unit TEXT, UNIQUE (name, unit));
CREATE TABLE value_trends (
    step INTEGER, time INTEGER, channel INTEGER, quantity INTEGER,
    high REAL, low REAL, upper_limit REAL, lower_limit REAL,
    PRIMARY KEY (step, time, channel, quantity)) WITHOUT ROWID;
CREATE TABLE mode_trends (
    step INTEGER, time INTEGER, channel INTEGER, run INTEGER, mode INTEGER,
    amplitude REAL, amplitude_low REAL, frequency REAL, frequency_low REAL, frequency_high REAL,
    PRIMARY KEY (step, time, channel, run, mode)) WITHOUT ROWID;
CREATE TABLE steps (step INTEGER PRIMARY KEY, since REAL);
INSERT INTO steps VALUES {", ".join(f"({step}, 0)" for step in KEPT)}"""

# In format 1, an alarm that was not cleared ended with its run.
_FORMAT_2 = """
ALTER TABLE runs ADD channels TEXT DEFAULT '[]';
ALTER TABLE runs ADD host TEXT DEFAULT '';
ALTER TABLE runs ADD publisher TEXT DEFAULT '';
ALTER TABLE runs ADD snapshots INTEGER DEFAULT 0;
ALTER TABLE alarms ADD withdrawn REAL;
UPDATE alarms SET withdrawn = coalesce((SELECT last_written FROM runs WHERE runs.id = run), raised)
    WHERE cleared IS NULL;
CREATE INDEX {home}.alarms_by_time ON alarms (raised);
CREATE TABLE {home}.sensors (channel INTEGER PRIMARY KEY, name TEXT, unit TEXT);
CREATE TABLE {home}.notes (name TEXT PRIMARY KEY, content BLOB)"""


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """0 if the tables are still to be made. Raises ValueError if the file is not ours to use."""
    application, version, tables = database.execute(
        "SELECT * FROM pragma_application_id, pragma_user_version, (SELECT count(*) FROM sqlite_master)"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise foreign(path)
    if version > VERSION:
        raise ValueError(
            f"{path} has history format {version}, and this release reads format {VERSION}: "
            "upgrade omd-stream"
        )
    return int(version)


def foreign(path: Path) -> ValueError:
    return ValueError(f"{path} is not an omd-stream history: name another file")


def looks_like_ours(path: Path) -> bool:
    """Without SQLite, which would not tell our own damaged file from another program's."""
    with path.open("rb") as file:
        head = file.read(2**16)
    version, application = head[60:64], head[68:72]
    is_unmarked = head.startswith(b"SQLite") and not any(version + application)
    has_our_tables = b"\0" in head and b"CREATE TABLE value_trends" in head
    return int.from_bytes(application) == APPLICATION_ID or (has_our_tables and not is_unmarked)


def create(database: sqlite3.Connection, version: int = 0) -> None:
    """Make the tables, or bring those of this version up to date. All or nothing."""
    if version == VERSION:
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        if not version:
            _run(database, _FORMAT_1)
        _migrate(database, "main")
        database.execute(f"PRAGMA user_version = {VERSION}")


def view_as_current(database: sqlite3.Connection) -> None:
    """For a reader of format 1: migrate temporary copies, which hide the file's own tables."""
    for table in ("runs", "alarms"):
        _shadow(database, table, "id")
    _migrate(database, "temp")


def numbers_of(sensors: Sequence[str], names: Sequence[str]) -> list[int]:
    """Each name's lasting number among the known sensors. New ones get the next numbers."""
    known = {sensor: number for number, sensor in enumerate(distinct(sensors))}
    return [known.setdefault(name, len(known)) for name in distinct(names)]


def enrol(database: sqlite3.Connection, run: int, names: Sequence[str], units: Sequence[str]) -> list[int]:
    """Enter a run's sensors, and return the lasting number of each of its columns."""
    known = [name for (name,) in database.execute("SELECT name FROM sensors ORDER BY channel")]
    numbers = numbers_of(known, names)
    rows = zip(numbers, map(storable, names), map(storable, units), strict=True)
    database.executemany("REPLACE INTO sensors VALUES (?, ?, ?)", rows)
    sensors = database.execute("SELECT name, unit FROM sensors ORDER BY channel").fetchall()
    lists = [name for name, _ in sensors], [unit for _, unit in sensors], numbers
    database.execute(
        "UPDATE runs SET names = ?, units = ?, channels = ? WHERE id = ?", (*map(json.dumps, lists), run)
    )
    return numbers


def _migrate(database: sqlite3.Connection, home: str) -> None:
    """In format 1, `channel` was the input's column in that run. It becomes the sensor's lasting number."""
    _run(database, _FORMAT_2.format(home=home))
    runs = database.execute("SELECT id, started, names, units FROM runs ORDER BY id").fetchall()
    layouts = [
        (run, started, enrol(database, run, *map(json.loads, labels))) for run, started, *labels in runs
    ]
    if all(numbers == list(range(len(numbers))) for _, _, numbers in layouts):
        return
    if home == "temp":
        for table in TRENDS:
            _shadow(database, table, "step, time, channel")
    database.execute("CREATE TEMP TABLE moves (era, old, new, PRIMARY KEY (era, old))")
    moves = [(run, *move) for run, _, numbers in layouts for move in enumerate(numbers)]
    database.executemany("INSERT INTO moves VALUES (?, ?, ?)", moves)
    # By way of negative numbers, so that no two rows have one key meanwhile.
    move = "SET channel = -1 - (SELECT new FROM moves WHERE era = {0} AND old = channel) WHERE EXISTS "
    move += "(SELECT 1 FROM moves WHERE era = {0} AND old = channel)"
    for table in ("alarms", "mode_trends"):
        database.execute(f"UPDATE {table} {move.format('run')}")
    # Values name no run, so they go by the time at which each layout began, the newest first.
    eras = [next(alike) for _, alike in groupby(layouts, lambda layout: layout[2])]
    for run, started, _ in reversed(eras):
        database.execute(f"UPDATE OR IGNORE value_trends {move.format(run)} AND time + step > ?", (started,))
    for table in ("alarms", *TRENDS):
        database.execute(f"UPDATE OR REPLACE {table} SET channel = -1 - channel WHERE channel < 0")
    database.execute("DROP TABLE moves")
    for finer, step in pairwise(KEPT):
        for _, started, _ in eras[1:]:
            _rebuild_values(database, step, started // step * step, finer)


def _rebuild_values(database: sqlite3.Connection, step: int, time: float, finer: int) -> None:
    """A step within which the layout changed mixes two sensors. A finer step, if it is kept, parts them."""
    if database.execute("SELECT since <= ? FROM steps WHERE step = ?", (time, finer)).fetchone()[0]:
        database.execute("DELETE FROM value_trends WHERE step = ? AND time = ?", (step, time))
        database.execute(
            """INSERT INTO value_trends
            SELECT ?1, ?2, channel, quantity, max(high), min(low), max(upper_limit), min(lower_limit)
            FROM value_trends WHERE step = ?3 AND time >= ?2 AND time < ?2 + ?1 GROUP BY channel, quantity""",
            (step, int(time), finer),
        )


def _shadow(database: sqlite3.Connection, table: str, key: str) -> None:
    database.execute(f"CREATE TEMP TABLE {table} AS SELECT * FROM main.{table}")
    database.execute(f"CREATE INDEX temp.{table}_by_key ON {table} ({key})")


def _run(database: sqlite3.Connection, script: str) -> None:
    """Unlike `executescript`, within the transaction."""
    for statement in script.split(";"):
        database.execute(statement)
