"""All that the dashboard remembers of one publisher. Times are seconds since 1970, by its clock."""

import math
import time
from collections import deque
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.common.hosts import is_loopback
from omd_stream.daemon.history.reader import Episode, Span
from omd_stream.daemon.history.store import value_rows
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Hops, Rows, mode_rows
from omd_stream.dashboard.past import Excerpt, Journal, Past, merged
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages
from omd_stream.wire.decoding import Message
from omd_stream.wire.messages import Spectrum
from omd_stream.wire.overview import PublisherView

_PER_CHANNEL, _MOST_LEVELS = 120, 8192

LAST_TIME = 1e11  # The year 5138.
# For all publishers together.
_RECENT_ROWS, _PAST_BYTES, _ENVELOPES = 800_000, 64e6, 2000
_ROWS_PER_CHANNEL = 150_000
_FEW_CHANNELS, _FINE_STEP = 32, 0.02
_MOST_QUANTITIES = 4096
_LIVE_SECONDS, _LIVE_HOPS = 30, 150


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
    header: Spectrum
    levels: Floats


class Envelopes:
    def __init__(self, most: int) -> None:
        self._most = most
        self._recent: deque[Envelope] = deque()
        self._at_alarms: deque[Envelope] = deque(maxlen=most // 5 + 1)
        self._raised: deque[int] = deque(maxlen=most)

    def note_alarm(self, channel: int) -> None:
        self._raised.append(channel)

    def add(self, time: float, header: Spectrum, levels: Floats, channels: int) -> None:
        envelope = Envelope(time, header, levels[:_MOST_LEVELS].copy())
        self._recent.append(envelope)
        while len(self._recent) > min(_PER_CHANNEL * max(channels, 1), self._most):
            self._recent.popleft()
        if header.channel in self._raised:
            self._raised.remove(header.channel)
            self._at_alarms.append(envelope)

    def last(self, channel: int, until: float) -> list[Envelope]:
        """One for each rule."""
        kept = chain(self._at_alarms, self._recent)
        own = (each for each in kept if each.header.channel == channel and each.time <= until)
        return list({each.header.name: each for each in own}.values())


class Memory:
    """`share` is this publisher's part of the dashboard's memory."""

    def __init__(self, endpoint: str, view: PublisherView, history: Path | None, share: float) -> None:
        self.endpoint, self.view, self._share = endpoint, view, share
        self._is_local = not endpoint.startswith("tcp://") or is_loopback(urlsplit(endpoint).hostname or "")
        self.past = Past(history, max(share * _PAST_BYTES, 2e5))
        self._journal = Journal()
        self.envelopes = Envelopes(math.ceil(share * _ENVELOPES))
        self._modes, self._values = RecentRows(MODE_ROW, 1), RecentRows(VALUE_ROW, 1)
        self._quantities: dict[tuple[str, str], int] = {}
        self._run, self._channels = "", 0
        self._anchor: messages.Anchor | None = None
        self.sample_rate = self.hop_seconds = 0.0
        self.began = self.newest = 0.0  # Of what was heard, over all runs.

    @property
    def live_seconds(self) -> float:
        """A span that suits the signal."""
        return max(_LIVE_SECONDS, _LIVE_HOPS * self.hop_seconds)

    def time_of(self, sample: float) -> float:
        if not (self._anchor and self.sample_rate):
            return time.time()
        return min(max(self._anchor.time + (sample - self._anchor.sample) / self.sample_rate, 0), LAST_TIME)

    def take(self, message: Message) -> None:
        """After the view has taken it."""
        header = message.header
        if header.run != self._run:
            self.past.tend(self.newest, at_once=True)
            self.past.begin_run()
            self._run, self._anchor = header.run, None
        self._anchor = getattr(header, "anchor", None) or self._anchor
        if message.readings:
            self._take_readings(message.readings)
        elif isinstance(header, messages.Values):
            self._take_values(header)
        elif isinstance(header, messages.Spectrum) and message.arrays:
            self.envelopes.add(self._dated(header.start), header, message.arrays["levels"], self._channels)
        elif isinstance(header, messages.Status):
            self.sample_rate = max(header.sample_rate, 0) or self.sample_rate
            if self._is_local:
                self.past.adopt(header.history, header.source, header.names)
            self._follow_alarms(self.newest or time.time())
        elif alarm := message.alarm:
            if alarm.active:
                self.envelopes.note_alarm(alarm.channel)
            self._follow_alarms(alarm.captured or self.time_of(alarm.start))

    def labels(self) -> tuple[list[str], list[str]]:
        """The channels' names and units, from the history while the publisher is not heard."""
        run = None if self.view.run else self.past.listing()[0]
        names, units = (run.names, run.units) if run else (self.view.names, self.view.units)
        count = min(max(len(names), self._channels), MAX_CHANNELS)
        return [*names, *[""] * count][:count], [*units, *[""] * count][:count]

    def alarms(self) -> list[Episode]:
        stored = self.past.listing()[1]
        if self.view.run:  # The wire says which are active, and sooner than the file.
            stored = [episode for episode in stored if episode.state != "active"]
        return merged(self._journal.episodes, stored)

    def excerpt(self, span: Span, channel: int) -> Excerpt:
        """Stored rows, and the finer recent ones from where these begin."""
        modes, values = self._modes.within(span, channel), self._values.within(span, channel)
        stored = self.past.excerpt(span, channel)
        older_modes = _before(stored.modes, span, self._modes.oldest)
        older_values = _before(stored.values, span, self._values.oldest)
        if len(older_modes):
            modes["run"] = older_modes["run"][-1]
        # A quantity has one number in the history, and another here.
        numbers = {key: -number for number, key in stored.quantities.items()} | self._quantities
        quantities = {number: key for key, number in numbers.items()}
        found, places = np.unique(older_values["quantity"], return_inverse=True)
        older_values["quantity"] = np.array([numbers[stored.quantities[k]] for k in found.tolist()], int)[
            places
        ]
        heard = [each for each in self._journal.episodes if each.channel == channel]
        return Excerpt(
            np.concatenate([older_modes, modes]),
            np.concatenate([older_values, values]),
            quantities,
            [each for each in merged(heard, stored.alarms) if _overlaps(each, span)],
            stored.events,
        )

    def _take_readings(self, readings: Readings) -> None:
        self.sample_rate, first = readings.sample_rate, int(readings.start[0])
        end = int(readings.start[-1]) + readings.hop
        self._anchor = self._anchor or messages.Anchor(end, time.time())
        since, until = self.time_of(first), self.time_of(end)
        if not 0 < since <= until < LAST_TIME or (np.diff(readings.start) < 0).any():
            return
        self.hop_seconds = readings.hop / readings.sample_rate
        channels = readings.gap.shape[1]
        if channels > self._channels or until < self.newest - 1:  # Or the clock was set back.
            rows = max(int(min(self._share * _RECENT_ROWS, channels * _ROWS_PER_CHANNEL)), 100)
            self._modes, self._values = RecentRows(MODE_ROW, rows), RecentRows(VALUE_ROW, rows // 4)
            self.began = since
        self._channels, self.newest = channels, until
        hops = Hops.of(readings, since)
        self._modes.add(
            mode_rows([hops], _FINE_STEP if channels <= _FEW_CHANNELS else messages.BATCH_SECONDS)
        )
        self.past.batch.hops.append(hops)

    def _take_values(self, header: messages.Values) -> None:
        for each in header.values:
            if len(self._quantities) < _MOST_QUANTITIES:
                self._quantities.setdefault((each.name, each.unit), len(self._quantities))
        known = [
            v for v in header.values if v.channel < MAX_CHANNELS and (v.name, v.unit) in self._quantities
        ]
        dated = self._dated(header.start), known
        self._values.add(value_rows([dated], self._quantities))
        self.past.batch.values.append(dated)

    def _dated(self, sample: int) -> float:
        """As the newest readings, as in the history, though the rules have seen a little more."""
        return min(self.time_of(sample), self.newest or math.inf)

    def _follow_alarms(self, now: float) -> None:
        clips = self.view.status.clips if self.view.status and self._is_local else ""
        self._journal.follow(self.view.alarms, now, self.time_of, clips)


def _before(rows: Rows, span: Span, end: float) -> Rows:
    time = rows["time"]
    return rows[(time + rows["step"] > span.since) & (time <= span.until) & (time + 1 <= end)]


def _overlaps(episode: Episode, span: Span) -> bool:
    return episode.raised <= span.until and (episode.until is None or episode.until >= span.since)
