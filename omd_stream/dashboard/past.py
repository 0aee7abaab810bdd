"""One publisher's longer past: in its history file if that can be read, and else in one kept in memory."""

import math
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from omd_stream.daemon.history import schema
from omd_stream.daemon.history.reader import Episode, History, Run, Span
from omd_stream.daemon.history.store import Batch, Event, Store, Stream
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Rows
from omd_stream.wire import messages
from omd_stream.wire.overview import AlarmBoard

_WRITE_SECONDS = 2.0
_MOST_STEPS = 6000
_MOST_MARKS = 1000
_MOST_EXCERPTS = 4

T = TypeVar("T")

MOST_PAST = 200


class Excerpt(NamedTuple):
    """What is stored of one channel within a span."""

    modes: Rows
    values: Rows
    quantities: dict[int, tuple[str, str]]
    alarms: list[Episode]
    events: list[Event]


_NOTHING = Excerpt(np.empty(0, MODE_ROW), np.empty(0, VALUE_ROW), {}, [], [])


class Past:
    """Add what is heard to `batch`. `problem` says why the file could not be read when last tried."""

    def __init__(self, file: Path | None, cap: float) -> None:
        self.file, self._cap, self._given = file, cap, file is not None
        self.batch, self.problem = Batch(), ""
        self._database: sqlite3.Connection | None = None
        self._store: Store | None = None
        self._written = self._listed = -math.inf
        self._listing: tuple[Run | None, list[Episode]] = None, []
        self._excerpts: dict[tuple[int, int], tuple[Span, float, Excerpt]] = {}

    def close(self) -> None:
        if self._database:
            self._database.close()

    def adopt(self, path: str, source: str, names: list[str]) -> None:
        """Use the file that a publisher names, if it fits: through a tunnel, it is another machine's."""
        file = Path(path) if path else None
        if self._given or file == self.file:
            return
        before, self.file = self.file, file
        run = self._read(History.run, None) if file else None
        if file and not (run and (run.source, run.names) == (source, names)):
            self.file = before
        else:
            self._listed = -math.inf
            self._excerpts.clear()
        self.problem = ""

    def begin_run(self) -> None:
        self._store, self._listed = None, -math.inf

    def tend(self, now: float, at_once: bool = False) -> None:
        if not (at_once or time.monotonic() >= self._written + _WRITE_SECONDS):
            return
        batch, self.batch, self._written = self.batch, Batch(), time.monotonic()
        if self.file or not (batch.hops or batch.values):
            return
        if self._database is None:
            self._database = sqlite3.connect(":memory:", isolation_level=None)
            schema.create(self._database)
        self._store = self._store or Store(self._database, Stream("", 0, [], []), now, self._cap)
        self._store.write(batch, now)

    def listing(self) -> tuple[Run | None, list[Episode]]:
        """The file's newest run and alarms. Later ones are heard on the wire, so this is seldom renewed."""
        if not self.file:
            return None, []
        if time.monotonic() >= self._listed + 5:
            self._listed = time.monotonic()
            self._listing = self._read(
                lambda past: (past.run(), past.alarms(Span(), most=MOST_PAST)), self._listing
            )
        return self._listing

    def excerpt(self, span: Span, channel: int) -> Excerpt:
        """It may reach beyond the span, and lack the span's last hundredth."""
        length = span.until - span.since
        finest = min((step for step in schema.KEPT if step * _MOST_STEPS >= length), default=schema.DAY)
        held, made, excerpt = self._excerpts.pop((channel, finest), (span, -math.inf, _NOTHING))
        life = min(max(length / 200, _WRITE_SECONDS), 60)
        if time.monotonic() > made + life or span.since < held.since or span.until > held.until + life:
            held, made = span, time.monotonic()
            excerpt = self._read(lambda history: self._excerpt(history, span, channel, finest), _NOTHING)
        self._excerpts[channel, finest] = held, made, excerpt
        if len(self._excerpts) > _MOST_EXCERPTS:
            del self._excerpts[next(iter(self._excerpts))]
        return excerpt

    def excerpted_alarms(self) -> list[Episode]:
        return [episode for _, _, excerpt in self._excerpts.values() for episode in excerpt.alarms]

    def _excerpt(self, history: History, span: Span, channel: int, finest: int) -> Excerpt:
        return Excerpt(
            np.concatenate([_NOTHING.modes, *history.modes(span, channel, finest)]),
            np.concatenate([_NOTHING.values, *history.values(span, channel, finest)]),
            history.quantities(),
            history.alarms(span, channel, _MOST_MARKS),
            history.events(span, _MOST_MARKS) if self.file else [],
        )

    def _read(self, reading: Callable[[History], T], otherwise: T) -> T:
        if not self.file:
            return reading(History(self._database)) if self._database else otherwise
        try:  # Opened each time, because the daemon may have replaced it.
            with closing(History.open(self.file)) as history:
                self.problem = ""
                return reading(history)
        except (OSError, ValueError) as error:
            self.problem = str(error)
            return otherwise


class Journal:
    def __init__(self) -> None:
        self._open: dict[tuple[str, int], Episode] = {}
        self._past: deque[Episode] = deque(maxlen=MOST_PAST)

    @property
    def episodes(self) -> list[Episode]:
        return [*self._past, *self._open.values()]

    def follow(self, board: AlarmBoard, now: float, time_of: Callable[[int], float], clips: str) -> None:
        """Catch up with the board. `clips` is the publisher's folder of them, if it is on this machine."""
        for key, episode in list(self._open.items()):
            record = board.records.get(key)
            if record is None:
                self._past.append(self._open.pop(key)._replace(state="cleared", until=now))
            elif key in board.unjudged:
                self._open[key] = episode._replace(state="unjudged")
            elif (
                episode.state == "unjudged" or episode.sample != record.start
            ):  # A later run raised it again.
                self._past.append(self._open.pop(key)._replace(state="unknown", until=now))
        for key, record in board.records.items():
            if key not in self._open:
                self._open[key] = _episode(record, record.captured or time_of(record.start), clips)


def merged(heard: list[Episode], stored: Iterable[Episode]) -> list[Episode]:
    """Both lists with each alarm once, oldest first. What was heard is the more current."""
    known = {(episode.channel, episode.name, episode.sample, round(episode.raised)) for episode in heard}
    others = [
        each
        for each in stored
        if not any(
            (each.channel, each.name, each.sample, round(each.raised) + k) in known for k in (-1, 0, 1)
        )
    ]
    return sorted(heard + others, key=lambda episode: episode.raised)


def _episode(record: messages.AlarmRecord, raised: float, clips: str) -> Episode:
    return Episode(
        state="active",
        until=None,
        raised=raised,
        run=0,
        channel=record.channel,
        name=record.name,
        sample=record.start,
        frequency=record.frequency,
        value=record.value,
        limit=record.limit,
        detail=record.detail,
        clip=str(Path(clips, Path(record.clip).name)) if clips and record.clip else "",
    )
