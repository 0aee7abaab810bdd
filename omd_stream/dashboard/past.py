"""One publisher's longer past: in its own history file if that can be read, and else as it was heard."""

import math
import os
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from omd_stream.daemon.history import schema
from omd_stream.daemon.history.reader import History, Run, Span
from omd_stream.daemon.history.store import Batch, Event, Store, Stream
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Rows
from omd_stream.daemon.ledger import Episode, distinct
from omd_stream.wire import messages
from omd_stream.wire.overview import AlarmKey

MOST_PAST = 200
GONE = -1  # The channel of a sensor that the publisher no longer has.
_WRITE_SECONDS = 2.0
_MOST_STEPS = 6000
_MOST_MARKS = 1000
_MOST_EXCERPTS = 4

T = TypeVar("T")


class Excerpt(NamedTuple):
    """What is stored of one channel within a span."""

    modes: Rows
    values: Rows
    quantities: dict[int, tuple[str, str]]
    alarms: list[Episode]
    events: list[Event]


class Listing(NamedTuple):
    """A file's newest run and alarms, and from when to when it has trends."""

    run: Run | None = None
    alarms: Sequence[Episode] = ()
    extent: Span | None = None


_NOTHING = Excerpt(np.empty(0, MODE_ROW), np.empty(0, VALUE_ROW), {}, [], [])


class Past:
    """Add what is heard to `batch`. `file` is the one in use, if any."""

    def __init__(self, file: Path | None, cap: float) -> None:
        self.file = self._given = file
        self.batch, self._cap = Batch(), cap
        self._unreadable = self._foreign = self._fitting_run = ""
        self._database: sqlite3.Connection | None = None
        self._store: Store | None = None
        self._written = self._listed = self._run_began = -math.inf
        self._listing = Listing()
        self._excerpts: dict[tuple[str, int], tuple[Span, float, Excerpt]] = {}

    @property
    def problem(self) -> str:
        """Why the file is not shown. A run takes a moment to enter itself there."""
        return self._unreadable or self._foreign * (time.monotonic() > self._run_began + _WRITE_SECONDS)

    def close(self) -> None:
        if self._database:
            self._database.close()

    def adopt(self, status: messages.Status, is_local: bool) -> None:
        """Use the file that was given, or that the publisher names, only if this publisher writes it."""
        named = Path(status.history) if is_local and os.path.isfile(status.history) else None
        file = self._given or named
        if status.run == self._fitting_run and file == self.file:
            return
        before, self.file, self._foreign, self._unreadable = self.file, file, "", ""
        words = file and self._read(lambda past: past.mismatch(status.run, status.source, status.names), "")
        if words:
            self.file, self._foreign = None, f"{file} is not shown: {words}"
        elif not self._unreadable:
            self._fitting_run = status.run
        elif not self._given:
            self.file = None
        if self.file != before:
            self.expect_change()
            self._excerpts.clear()

    def begin_run(self) -> None:
        self._store, self._run_began = None, time.monotonic()
        self.expect_change()

    def expect_change(self) -> None:
        self._listed = -math.inf

    def tend(self, now: float, labels: tuple[list[str], list[str]], at_once: bool = False) -> None:
        """`labels` are the channels' names and units."""
        if not (at_once or time.monotonic() >= self._written + _WRITE_SECONDS):
            return
        batch, self.batch, self._written = self.batch, Batch(), time.monotonic()
        if self.file or not (batch.hops or batch.values):
            return
        if self._database is None:
            self._database = sqlite3.connect(":memory:", isolation_level=None)
            schema.create(self._database)
        stream = Stream("", 0, *labels)
        self._store = self._store or Store(self._database, stream, now, self._cap)
        self._store.stream = stream
        self._store.write(batch, now)

    def listing(self) -> Listing:
        """Later alarms are heard on the wire, so this is seldom renewed."""
        if not self.file:
            return Listing()
        if time.monotonic() >= self._listed + 5:
            self._listed = time.monotonic()
            self._listing = self._read(
                lambda past: Listing(past.run(), past.alarms(Span(), most=MOST_PAST), past.extent()),
                self._listing,
            )
        return self._listing

    def excerpt(self, span: Span, names: list[str], channel: int) -> Excerpt:
        """It may reach beyond the span, and lack the span's last hundredth."""
        if channel >= len(names):
            return _NOTHING
        length = span.until - span.since
        finest = min((step for step in schema.KEPT if step * _MOST_STEPS >= length), default=schema.DAY)
        key = distinct(names)[channel], finest
        held, made, excerpt = self._excerpts.pop(key, (span, -math.inf, _NOTHING))
        life = min(max(length / 200, _WRITE_SECONDS), 60)
        if time.monotonic() > made + life or span.since < held.since or span.until > held.until + life:
            held, made = span, time.monotonic()
            excerpt = self._read(
                lambda past: self._excerpt(past, span, past.channels(names)[channel], finest), _NOTHING
            )
        self._excerpts[key] = held, made, excerpt
        if len(self._excerpts) > _MOST_EXCERPTS:
            del self._excerpts[next(iter(self._excerpts))]
        return excerpt

    def excerpted_alarms(self) -> list[Episode]:
        return [episode for _, _, excerpt in self._excerpts.values() for episode in excerpt.alarms]

    def _excerpt(self, history: History, span: Span, sensor: int, finest: int) -> Excerpt:
        return Excerpt(
            np.concatenate([_NOTHING.modes, *history.modes(span, sensor, finest)]),
            np.concatenate([_NOTHING.values, *history.values(span, sensor, finest)]),
            history.quantities(),
            history.alarms(span, sensor, _MOST_MARKS),
            history.events(span, _MOST_MARKS) if self.file else [],
        )

    def _read(self, reading: Callable[[History], T], otherwise: T) -> T:
        if not self.file:
            return reading(History(self._database)) if self._database else otherwise
        try:  # Opened each time, because the daemon may have replaced it.
            with closing(History.open(self.file)) as history:
                self._unreadable = ""
                return reading(history)
        except (OSError, ValueError) as error:
            self._unreadable = str(error)
            return otherwise


class Journal:
    """The ledger's episodes as the wire tells them. It calls none cleared unless the publisher did."""

    def __init__(self) -> None:
        self._open: dict[AlarmKey, Episode] = {}
        self._past: deque[Episode] = deque(maxlen=MOST_PAST)

    @property
    def episodes(self) -> list[Episode]:
        return [*self._past, *self._open.values()]

    def end(self, key: AlarmKey, cleared: bool, until: float) -> None:
        if episode := self._open.pop(key, None):
            state = "cleared" if cleared else "unknown"
            self._past.append(episode._replace(state=state, until=max(until, episode.raised)))

    def keep(self, record: messages.AlarmRecord, captured: float, sensor: str, clips: str) -> None:
        """An active alarm. `clips` is the publisher's folder of them, if it is on this machine."""
        key = record.name, record.channel
        known = self._open.get(key)
        if known and (known.raised != record.raised if record.raised else known.sample != record.start):
            self.end(key, False, captured)
            known = None
        clip = str(Path(clips, Path(record.clip).name)) if clips and record.clip else ""
        raised = known.raised if known else record.raised or captured
        evidence = record.start, record.frequency, record.value, record.limit, record.detail
        self._open[key] = Episode(
            "active", None, raised, 0, record.channel, record.name, *evidence, clip, sensor
        )


def merged(heard: Iterable[Episode], stored: Iterable[Episode], names: list[str]) -> list[Episode]:
    """Each alarm once, oldest first, on the channel that its sensor has now.

    The history has the last word on how an alarm ended. The wire knows sooner, and knows which are active.
    """
    channels = {sensor: channel for channel, sensor in enumerate(distinct(names))}
    episodes: dict[tuple[object, ...], Episode] = {}
    for is_stored, listed in enumerate((heard, stored)):
        for episode in listed:
            channel = channels.get(episode.sensor, GONE) if episode.sensor and names else episode.channel
            subject = episode.name, episode.sensor if channel == GONE else channel
            # Earlier publishers date an alarm a little differently on the wire and in the history.
            keys = [(*subject, episode.sample, round(episode.raised) + late) for late in (0, -1, 1)]
            key = next(filter(episodes.__contains__, keys), keys[0])
            known = episodes.get(key) if is_stored else None
            if not known or episode.state == "cleared" or episode.state == known.state == "unknown":
                episodes[key] = episode._replace(channel=channel)
    return sorted(episodes.values(), key=lambda episode: episode.raised)
