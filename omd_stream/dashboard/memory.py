"""All that the dashboard remembers of one publisher. Times are seconds since 1970, by its clock."""

import math
import time
from collections import deque
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from omd_stream.common.arrays import Band, Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.common.hosts import is_loopback
from omd_stream.common.mode import LONE
from omd_stream.daemon.history.reader import Span
from omd_stream.daemon.history.store import value_rows
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Hops, Rows, mode_rows
from omd_stream.daemon.ledger import Episode, distinct
from omd_stream.dashboard.past import Excerpt, Journal, Past, merged
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages
from omd_stream.wire.decoding import Message
from omd_stream.wire.overview import PublisherView
from omd_stream.wire.packing import first_order

_PER_CHANNEL, _MOST_LEVELS = 120, 8192

LAST_TIME = 1e11  # The year 5138.
# For all publishers together.
_RECENT_ROWS, _PAST_BYTES, _ENVELOPES = 800_000, 64e6, 2000
_ROWS_PER_CHANNEL = 150_000
_FEW_CHANNELS, _FINE_STEP = 32, 0.02
# A short recording fills the view, so its rows must be finer. The seconds are of all channels together.
_SHORT_SECONDS, _FINEST_STEP = 5, 0.002
_MOST_QUANTITIES = 4096
_LIVE_SECONDS, _LIVE_HOPS = 30, 150
# What no history keeps is known only of recent rows.
_RECENT_MODE_ROW = np.dtype([*MODE_ROW.descr, ("family", "i8"), ("fundamental", "f8"), ("order_phase", "f8")])


class RecentRows:
    def __init__(self, kind: np.dtype[np.void], capacity: int) -> None:
        self._rows = np.ones(capacity, kind)
        # Apart from the rows, so that a search does not have to wade through them.
        self._times, self._channels = np.ones(capacity), np.full(capacity, -1, np.int32)
        self._added = 0

    @property
    def oldest(self) -> float:
        return (
            float(self._times[self._added % len(self._rows) if self._is_full() else 0])
            if self._added
            else np.inf
        )

    def add(self, rows: Rows) -> None:
        rows = rows[-len(self._rows) :]
        places = np.arange(self._added, self._added + len(rows)) % len(self._rows)
        self._rows[places], self._times[places], self._channels[places] = rows, rows["time"], rows["channel"]
        self._added += len(rows)

    def within(self, span: Span, channel: int) -> Rows:
        times = self._times[: self._added]
        wanted = (self._channels[: self._added] == channel) & (times >= span.since) & (times <= span.until)
        return self._rows.take(np.flatnonzero(wanted))

    def _is_full(self) -> bool:
        return self._added >= len(self._rows)


class Envelope(NamedTuple):
    time: float
    heard: float
    header: messages.Spectrum
    levels: Floats


class Envelopes:
    def __init__(self, most: int) -> None:
        self._most = most
        self._recent: deque[Envelope] = deque()
        self._at_alarms: deque[Envelope] = deque(maxlen=most // 5 + 1)
        self._raised: deque[int] = deque(maxlen=most)

    def note_alarm(self, channel: int) -> None:
        self._raised.append(channel)

    def add(self, envelope: Envelope, channels: int) -> None:
        self._recent.append(envelope)
        while len(self._recent) > min(_PER_CHANNEL * max(channels, 1), self._most):
            self._recent.popleft()
        if envelope.header.channel in self._raised:
            self._raised.remove(envelope.header.channel)
            self._at_alarms.append(envelope)

    def last(self, channel: int, until: float) -> list[Envelope]:
        """One for each rule."""
        kept = chain(self._at_alarms, self._recent)
        own = (each for each in kept if each.header.channel == channel and each.time <= until)
        return list({each.header.name: each for each in own}.values())


class Memory:
    """`share` is this publisher's part of the dashboard's memory.

    Attributes:
        began, newest: The first and the last time that were heard of, over all runs.
        run_began: The first time that was heard of in this run.
        bands: Where each of the rules' values was last measured, by its name and channel.
    """

    def __init__(self, endpoint: str, history: Path | None, share: float) -> None:
        self.endpoint, self.view, self._share = endpoint, PublisherView(), share
        self._is_local = not endpoint.startswith("tcp://") or is_loopback(urlsplit(endpoint).hostname or "")
        self.past = Past(history, max(share * _PAST_BYTES, 2e5))
        self._journal = Journal()
        self._quantities: dict[tuple[str, str], int] = {}
        self._names: list[str] = []
        self._anchor: messages.Anchor | None = None
        self.bands: dict[tuple[str, int], Band | None] = {}
        self.sample_rate = self.hop_seconds = 0.0
        self.run_began = self.newest = 0.0
        self._begin_anew(0, 0.0)

    @property
    def live_seconds(self) -> float:
        """A span that suits the signal."""
        return max(_LIVE_SECONDS, _LIVE_HOPS * self.hop_seconds)

    @property
    def has_snapshots(self) -> bool:
        if status := self.view.status:
            return status.snapshot is not None
        return bool((run := self.past.listing().run) and run.snapshots)

    def time_of(self, sample: float) -> float:
        if not (self._anchor and self.sample_rate):
            return time.time()
        return min(max(self._anchor.time + (sample - self._anchor.sample) / self.sample_rate, 0), LAST_TIME)

    def take(self, message: Message) -> None:
        header = message.header
        if header.run != self.view.run:
            self.tend(at_once=True)
            self.past.begin_run()
            self._anchor, self.run_began = None, 0.0
        changes = self.view.take(message)
        self._anchor = getattr(header, "anchor", None) or self._anchor
        self.sample_rate = max(getattr(header, "sample_rate", 0), 0) or self.sample_rate
        if message.readings:
            self._take_readings(message.readings)
        elif isinstance(header, messages.Samples) and message.arrays and self.has_snapshots:
            self._advance(
                self.time_of(header.start), self.time_of(header.start + len(message.arrays["samples"]))
            )
        elif isinstance(header, messages.Values):
            self._take_values(header)
        elif isinstance(header, messages.Spectrum) and message.arrays:
            levels = message.arrays["levels"][:_MOST_LEVELS].copy()
            self.envelopes.add(
                Envelope(self._dated(header.start), self.newest, header, levels), self._channels
            )
        elif isinstance(header, messages.Status):
            self.past.adopt(header, self._is_local)
        if message.alarm and message.alarm.active:
            self.envelopes.note_alarm(message.alarm.channel)
        if message.alarm or isinstance(header, messages.Status):
            self._follow_alarms(changes)

    def tend(self, at_once: bool = False) -> None:
        if self.view.status:  # After its last status, a run may still have been writing.
            self.past.adopt(self.view.status, self._is_local)
        self.past.tend(self.newest, self.labels(), at_once)

    def labels(self) -> tuple[list[str], list[str]]:
        """The channels' names and units, from the history while the publisher tells of none."""
        names, units = self.view.names, self.view.units
        if not self.view.channels and (run := self.past.listing().run):
            names, units = ([each[number] for number in run.channels] for each in (run.names, run.units))
        count = min(max(len(names), self.view.channels), MAX_CHANNELS)
        return [*names, *[""] * count][:count], [*units, *[""] * count][:count]

    def alarms(self) -> list[Episode]:
        return merged(self._journal.episodes, self.past.listing().alarms, self.labels()[0])

    def excerpt(self, span: Span, channel: int) -> Excerpt:
        """Stored rows, and the finer recent ones from where these begin."""
        modes, values = self._modes.within(span, channel), self._values.within(span, channel)
        names = self.labels()[0]
        stored = self.past.excerpt(span, names, channel)
        older_modes = _extended(_before(stored.modes, span, self._modes.oldest))
        older_values = _before(stored.values, span, self._values.oldest)
        if len(older_modes):
            modes["run"] = older_modes["run"][-1]
        # A quantity has one number in the history, and another here.
        numbers = {key: -number for number, key in stored.quantities.items()} | self._quantities
        found, places = np.unique(older_values["quantity"], return_inverse=True)
        renumbered = np.array([numbers[stored.quantities[number]] for number in found.tolist()], int)
        older_values["quantity"] = renumbered[places]
        alarms = merged(self._journal.episodes, stored.alarms, names)
        return Excerpt(
            np.concatenate([older_modes, modes]),
            np.concatenate([older_values, values]),
            {number: key for key, number in numbers.items()},
            [each for each in alarms if each.channel == channel and _overlaps(each, span)],
            stored.events,
        )

    def _begin_anew(self, channels: int, since: float) -> None:
        rows = max(int(min(self._share * _RECENT_ROWS, channels * _ROWS_PER_CHANNEL)), 100)
        self._modes, self._values = RecentRows(_RECENT_MODE_ROW, rows), RecentRows(VALUE_ROW, rows // 4)
        self.envelopes = Envelopes(math.ceil(self._share * _ENVELOPES))
        self._channels, self._names, self.began = channels, self.view.names, since

    def _advance(self, since: float, until: float) -> None:
        """What is recent goes by channel and time, so it is void if sensors move or the clock is set back."""
        channels = min(self.view.channels, MAX_CHANNELS)
        if self.has_snapshots:  # One may come late.
            until = max(until, self.newest)
        if channels > self._channels or self.view.names != self._names or until < self.newest - 1:
            self._begin_anew(channels, since)
        self.began, self.run_began, self.newest = (
            min(self.began or since, since),
            self.run_began or since,
            until,
        )

    def _take_readings(self, readings: Readings) -> None:
        first, end = int(readings.start[0]), int(readings.start[-1]) + readings.hop
        self._anchor = self._anchor or messages.Anchor(end, time.time())
        since, until = self.time_of(first), self.time_of(end)
        if not 0 < since <= until < LAST_TIME or (np.diff(readings.start) < 0).any():
            return
        self.hop_seconds = readings.hop / readings.sample_rate
        self._advance(since, until)
        hops = Hops.of(readings, since)
        is_short = (until - self.run_began) * self._channels < _SHORT_SECONDS
        step = _FINEST_STEP if is_short else _FINE_STEP
        step = step if self._channels <= _FEW_CHANNELS else messages.BATCH_SECONDS
        self._modes.add(_recent_rows(hops, readings.order_phase, step))
        self.past.batch.hops.append(hops)

    def _take_values(self, header: messages.Values) -> None:
        if header.values and (self.has_snapshots or self.view.readings is None):
            self._advance(self.time_of(header.start), self.time_of(header.start))
        for each in header.values:
            if len(self._quantities) < _MOST_QUANTITIES:
                self._quantities.setdefault((each.name, each.unit), len(self._quantities))
        known = [
            v for v in header.values if v.channel < MAX_CHANNELS and (v.name, v.unit) in self._quantities
        ]
        self.bands = {(each.name, each.channel): each.band for each in known} or self.bands
        dated = self._dated(header.start), known
        self._values.add(value_rows([dated], self._quantities))
        self.past.batch.values.append(dated)

    def _dated(self, sample: int) -> float:
        """As the newest readings, as in the history, though the rules have seen a little more."""
        return min(self.time_of(sample), self.newest or math.inf)

    def _follow_alarms(self, changes: list[messages.AlarmRecord]) -> None:
        view = self.view
        for record in changes:
            if not record.active:
                guess = self.newest if record.withdrawn else self.time_of(record.start)
                self._journal.end(
                    (record.name, record.channel), not record.withdrawn, record.captured or guess
                )
                self.past.expect_change()
        clips = view.status.clips if view.status and self._is_local else ""
        sensors = dict(enumerate(distinct(view.names)))
        for record in view.alarms.records.values() if view.status else changes:
            if record.active:
                captured = record.captured or self.time_of(record.start)
                self._journal.keep(
                    record, captured, sensors.get(record.channel, "") * bool(view.status), clips
                )


def _extended(rows: Rows) -> Rows:
    """As recent rows, with no family and no phase."""
    extended = np.zeros(len(rows), _RECENT_MODE_ROW)
    extended[list(rows.dtype.names or ())] = rows
    extended["family"], extended["fundamental"], extended["order_phase"] = LONE, np.nan, np.nan
    return extended


def _recent_rows(hops: Hops, order_phase: Floats | None, step: float) -> Rows:
    """A row is dated by one of the hops, and takes its family and phase from there."""
    rows = _extended(mode_rows([hops], step))
    if (hops.modes["family"] == LONE).all():
        return rows
    hop, channel = np.searchsorted(hops.time, rows["time"]), rows["channel"]
    place = (hops.modes["id"][hop, channel] == rows["mode"][:, None]).argmax(axis=1)
    for name in ("family", "fundamental"):
        rows[name] = hops.modes[name][hop, channel, place]
    if order_phase is not None:
        first = first_order(hops.modes[0, 0])
        order = rows["mode"] - first
        has = (order >= 0) & (order < order_phase.shape[2])
        rows["order_phase"][has] = order_phase[hop[has], channel[has], order[has]]
    return rows


def _before(rows: Rows, span: Span, end: float) -> Rows:
    time = rows["time"]
    return rows[(time + rows["step"] > span.since) & (time <= span.until) & (time + 1 <= end)]


def _overlaps(episode: Episode, span: Span) -> bool:
    return episode.raised <= span.until and (episode.until is None or episode.until >= span.since)
