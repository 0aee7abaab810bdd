"""Reading a history, also while a daemon writes it."""

import json
import math
import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np

from omd_stream.daemon.history import schema
from omd_stream.daemon.history.store import Event
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Rows
from omd_stream.daemon.ledger import Episode, distinct

__all__ = ["Episode", "History", "Run", "Span", "Unjudged"]

# No query reads more, so that a slow consumer never keeps SQLite from folding in its log.
_ROWS_PER_QUERY = 20_000
# A run that has not written for this long is taken to be over.
_SILENT_SECONDS = 20


class Run(NamedTuple):
    """`names` and `units` go by the sensors' lasting numbers, and `channels` are those that the run had."""

    id: int
    started: float
    last_written: float
    stopped: bool
    source: str
    sample_rate: float
    names: list[str]
    units: list[str]
    channels: list[int]
    host: str
    publisher: str
    snapshots: bool

    @property
    def alive(self) -> bool:
        return not self.stopped and abs(time.time() - self.last_written) < _SILENT_SECONDS


class Unjudged(NamedTuple):
    name: str
    sensor: str
    state: str  # "unjudged" or "idle".
    reason: str


class Span(NamedTuple):
    since: float = -math.inf
    until: float = math.inf


class History:
    """Wherever it takes or gives a channel, that is the sensor's lasting number."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    @classmethod
    def open(cls, path: Path) -> Self:
        """Raises ValueError or OSError, with words for a user."""
        if not path.is_file():
            raise OSError(f"there is no history at {path}: 'omd-stream run --history FILE' writes one")
        try:
            return cls(_connect(path))
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB and not schema.looks_like_ours(path):
                raise schema.foreign(path) from None
            raise OSError(f"cannot read the history {path}: {error}") from None

    def close(self) -> None:
        self._database.close()

    def run(self, which: int | None = None) -> Run | None:
        """By default, the newest."""
        chosen = "coalesce(?, (SELECT max(id) FROM runs))"
        for row in self._all(f"SELECT {', '.join(Run._fields)} FROM runs WHERE id = {chosen}", which):
            run = Run._make(row)
            return run._replace(
                **{key: json.loads(getattr(run, key)) for key in ("names", "units", "channels")}
            )
        return None

    def sensors(self) -> list[str]:
        """Their names, by number."""
        return [name for (name,) in self._all("SELECT name FROM sensors ORDER BY channel")]

    def channels(self, names: Sequence[str]) -> list[int]:
        """The number of each of these sensors. One that was never recorded gets a number with no rows."""
        return schema.numbers_of(self.sensors(), names)

    def mismatch(self, publisher: str, source: str, names: Sequence[str]) -> str:
        """Words for a user, unless the run with this id on the wire wrote the history."""
        run = self.run()
        if run is None or self._all("SELECT 1 FROM runs WHERE publisher = ?", publisher or None):
            return ""
        if not run.publisher and (run.source, run.channels) == (source, self.channels(names)):
            return ""  # Format 1 tells no more than that.
        host = f" on {run.host}" * bool(run.host)
        return f"this history was written for {run.source}{host}, and not by this publisher"

    def notes(self) -> dict[str, bytes]:
        """What the daemon keeps for its next run, by name."""
        return dict(self._all("SELECT name, content FROM notes"))

    def unjudged(self) -> list[Unjudged]:
        """The alarms that had no fresh verdict when the daemon last wrote."""
        return msgspec.json.decode(self.notes().get("unjudged", "[]"), type=list[Unjudged])

    def extent(self) -> Span | None:
        """From the first trend to the last, as closely as the steps that are still kept tell."""
        stretches = []
        for step, span in self._stretches(Span(), 0):
            for table in schema.TRENDS:
                ends = (
                    f"(SELECT {end}(time) FROM {table} WHERE step = ?1 AND time < ?2)"
                    for end in ("min", "max")
                )
                ((first, last),) = self._all(f"SELECT {', '.join(ends)}", step, span.until)
                if first is not None:
                    stretches.append(Span(first, min(last + step, span.until)))
        since, until = zip(*stretches, strict=True) if stretches else ((), ())
        return Span(min(since), max(until)) if stretches else None

    def quantities(self) -> dict[int, tuple[str, str]]:
        """The name and unit of each quantity in the values' rows."""
        return {number: (name, unit) for number, name, unit in self._all("SELECT * FROM quantities")}

    def events(self, span: Span, most: int = -1) -> list[Event]:
        """The newest `most`, oldest first."""
        query = "SELECT time, name, detail FROM events WHERE time BETWEEN ? AND ? ORDER BY id DESC LIMIT ?"
        return [Event._make(row) for row in reversed(self._all(query, *span, most))]

    def alarms(self, span: Span, channel: int | None = None, most: int = -1) -> list[Episode]:
        """The newest `most` of those that were active within the span, oldest first."""
        newest = self.run()
        watched_until = newest.last_written if newest and not newest.alive else None
        chosen = "coalesce(until, ?2) >= ?2 AND raised <= ?3 AND channel = coalesce(?4, channel)"
        return self._episodes(f"{chosen} ORDER BY id DESC LIMIT ?5", watched_until, *span, channel, most)[
            ::-1
        ]

    def open_alarms(self) -> list[Episode]:
        """Those that the next run takes over."""
        return self._episodes("until IS NULL ORDER BY id", None)

    def _episodes(self, which: str, watched_until: float | None, *arguments: object) -> list[Episode]:
        query = f"""
            SELECT CASE WHEN cleared IS NOT NULL THEN 'cleared'
                    WHEN coalesce(withdrawn, ?1) IS NULL THEN 'active' ELSE 'unknown' END,
                coalesce(cleared, withdrawn, max(?1, raised)) AS until,
                raised, run, channel, name, sample, frequency, value, threshold, detail, clip
            FROM alarms WHERE {which}"""
        episodes = [Episode(*row) for row in self._all(query, watched_until, *arguments)]
        sensors = dict(enumerate(distinct(self.sensors())))
        return [each._replace(sensor=sensors.get(each.channel, "")) for each in episodes]

    def modes(self, span: Span, channel: int | None = None, finest: float = 0) -> Iterator[Rows]:
        """In order of time, at the finest step that is still kept and not below `finest`."""
        columns = "run, mode, amplitude, amplitude_low, frequency, frequency_low, frequency_high, NULL, NULL"
        return self._trend("mode_trends", columns, MODE_ROW, span, channel, finest)

    def values(self, span: Span, channel: int | None = None, finest: float = 0) -> Iterator[Rows]:
        """As `modes`."""
        columns = "quantity, high, low, upper_limit, lower_limit"
        return self._trend("value_trends", columns, VALUE_ROW, span, channel, finest)

    def _trend(
        self,
        table: str,
        columns: str,
        kind: np.dtype[np.void],
        span: Span,
        channel: int | None,
        finest: float,
    ) -> Iterator[Rows]:
        newest = self.run()
        # With a channel, each time is sought, so that the rows of all the others are never read.
        query = f"""
            WITH RECURSIVE times(at) AS (
                SELECT min(time) FROM {table} WHERE step = ?1 AND time > ?2
                UNION ALL SELECT (SELECT min(time) FROM {table} WHERE step = ?1 AND time > at) FROM times
                WHERE at < ?3 LIMIT ?4)
            SELECT at, step, channel, {columns} FROM times LEFT JOIN {table}
            ON step = ?1 AND time = at {"" if channel is None else f"AND channel = {channel:d}"}
            WHERE at < ?3"""
        channels = len(newest.names) if newest and channel is None else 1
        steps = max(_ROWS_PER_QUERY // (32 * max(channels, 1)), 1)
        for step, (since, until) in self._stretches(span, finest):
            after = since - step
            while rows := self._all(query, step, after, until, steps):
                after = rows[-1][0]
                yield np.array([(step, at, *rest) for at, found, *rest in rows if found], kind)

    def _stretches(self, span: Span, finest: float) -> list[tuple[int, Span]]:
        """Which step serves which part of the span, oldest first."""
        stretches, until = [], span.until
        steps = self._all("SELECT step, since FROM steps ORDER BY step")
        for step, complete in steps:
            since = span.since if step == steps[-1][0] or not complete else max(complete, span.since)
            if step >= min(finest, steps[-1][0]) and since < until:
                stretches.append((step, Span(since, until)))
                until = since
        return stretches[::-1]

    def _all(self, query: str, *arguments: object) -> list[Any]:
        try:
            return self._database.execute(query, arguments).fetchall()
        except sqlite3.Error as error:
            raise OSError(f"cannot read the history: {error}") from None


def _connect(path: Path) -> sqlite3.Connection:
    path = path.resolve()
    mode = "immutable=1" if _rests_in_wal_mode(path) else "mode=ro"
    database = sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True, timeout=2, isolation_level=None)
    try:
        if not (version := schema.version_of(database, path)):
            raise ValueError(f"{path} holds no history yet")
        if version < schema.VERSION:
            schema.view_as_current(database)
    except BaseException:
        database.close()
        raise
    return database


def _rests_in_wal_mode(path: Path) -> bool:
    """Reading such a file, SQLite would leave files beside it that its owner may not be able to write."""
    if Path(f"{path}-wal").exists():
        return False
    with path.open("rb") as file:
        return file.read(19)[18:] == b"\x02"
