"""The latest word from each publisher: its modes, its alarms and its health."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from omd_stream.diagnosis.alarm import Alarm
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages, packing
from omd_stream.wire.decoding import Message

_UNLISTED = "the publisher no longer lists it"

AlarmKey = tuple[str, int]  # Name and channel.

# Three missed heartbeats.
STALE_SECONDS = 3 * messages.HEARTBEAT_SECONDS


class AlarmBoard:
    """One publisher's alarms. It follows `alarm/`, and makes up from `status/` for whatever it missed.

    Attributes:
        records: The active alarms as the wire tells them, with their times and clips.
        unjudged: Those of them that have no current verdict, as after a restart.
    """

    def __init__(self) -> None:
        self.records: dict[AlarmKey, messages.AlarmRecord] = {}
        self.unjudged: set[AlarmKey] = set()
        self._names: list[str] = []

    @property
    def active(self) -> dict[AlarmKey, Alarm]:
        return {key: record.alarm for key, record in self.records.items()}

    def take(self, message: Message) -> list[messages.AlarmRecord]:
        """The changes that this message brings."""
        status = message.header
        if message.alarm:
            self.unjudged.discard(_key(message.alarm))
            return list(filter(self._changes, [message.alarm]))
        if not isinstance(status, messages.Status):
            return []
        listed = {_key(record): record for record in status.alarms}
        waiting = doubts_of(status)
        # An alarm that a restarted publisher has yet to judge still stands.
        standing = {
            key: record
            for key, record in self._on_channels_of(status).items()
            if key not in listed and (status.unjudged is None or key in waiting)
        }
        ended = [
            replace(self.records[key], active=False, withdrawn=True, captured=None, detail=_UNLISTED)
            for key in sorted(self.records.keys() - listed.keys() - standing.keys())
        ]
        self._names = status.names or self._names
        self.unjudged = {*standing, *(listed.keys() & waiting.keys())}
        return list(filter(self._changes, [*ended, *standing.values(), *status.alarms]))

    def _on_channels_of(self, status: messages.Status) -> dict[AlarmKey, messages.AlarmRecord]:
        """A sensor is known by its name, and a later run may have it on another channel, or not at all."""
        before = self._names
        if before == status.names or not all(map(_are_distinct, (before, status.names))):
            return self.records
        channels = {name: channel for channel, name in enumerate(status.names)}
        moved = [
            replace(record, channel=channels[before[record.channel]])
            for record in self.records.values()
            if record.channel < len(before) and before[record.channel] in channels
        ]
        return {_key(record): record for record in moved}

    def _changes(self, record: messages.AlarmRecord) -> bool:
        key = _key(record)
        known = key in self.records
        if not record.active:
            self.records.pop(key, None)
        elif known or len(self.records) < messages.MAX_ACTIVE_ALARMS:
            self.records[key] = record
        return known != (key in self.records)


def _key(record: messages.AlarmRecord) -> AlarmKey:
    return record.name, record.channel


def _are_distinct(names: list[str]) -> bool:
    return 0 < len(set(names) - {""}) == len(names)


def _pairs(channels_by_name: dict[str, list[int]]) -> set[AlarmKey]:
    return {(name, channel) for name, channels in channels_by_name.items() for channel in channels}


class Doubt(NamedTuple):
    """Why an alarm has no verdict."""

    state: str  # "not judged" or "idle".
    reason: str


def doubts_of(status: messages.Status | None) -> dict[AlarmKey, Doubt]:
    if status is None:
        return {}
    reasons = dict.fromkeys(_pairs(status.unjudged or {}), "no verdict has come yet")
    for name, listed in status.reasons.items():
        reasons |= {(name, channel): words for words, channels in listed.items() for channel in channels}
    idle = _pairs(status.idle)
    return {key: Doubt("idle" if key in idle else "not judged", reasons[key]) for key in sorted(reasons)}


def by_doubt(doubts: dict[AlarmKey, Doubt]) -> Iterator[tuple[Doubt, list[str], list[int]]]:
    """Each doubt, with the alarms' names and the channels that have it."""
    grouped = defaultdict(list)
    for key, doubt in doubts.items():
        grouped[doubt].append(key)
    for doubt, keys in grouped.items():
        yield doubt, sorted({name for name, _ in keys}), sorted({channel for _, channel in keys})


@dataclass
class PublisherView:
    run: str | None = None
    heard: float = 0.0
    status: messages.Status | None = None
    readings: Readings | None = None
    values: list[messages.RuleValue] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    alarms: AlarmBoard = field(default_factory=AlarmBoard)
    missed: int = 0  # Messages of readings.
    restarts: int = 0
    _last_seq: int | None = None
    _read: float = 0.0

    @property
    def state(self) -> str:
        reported = self.status.state if self.status else "running"
        if self.run is None:
            return "waiting"
        if reported != "ended" and time.monotonic() - self.heard > STALE_SECONDS:
            return "stale"
        if reported != "running":
            return reported
        return "no readings" if self._lacks_readings() else "connected"

    @property
    def is_current(self) -> bool:
        """Whether its latest readings and values still hold. After the end, they are the result."""
        return self.state in ("connected", "ended")

    @property
    def channels(self) -> int:
        return len(self.names) if self.readings is None else self.readings.gap.shape[1]

    def modes(self, channel: int) -> list[messages.ModeSummary]:
        """The channel's modes in the latest hop."""
        return packing.latest_modes(self.readings, channel) if self.readings and self.is_current else []

    def _lacks_readings(self) -> bool:
        """A heartbeat says that the publisher lives, not that readings arrive. Snapshots are far apart."""
        if self.readings is None or (self.status and self.status.snapshot is not None):
            return False
        hop_seconds = self.readings.hop / self.readings.sample_rate
        return self.heard - self._read > STALE_SECONDS + 2 * hop_seconds

    def take(self, message: Message) -> list[messages.AlarmRecord]:
        """Returns the changes of alarm that this message brings."""
        header = message.header
        if header.run != self.run:
            self.restarts += self.run is not None
            self.run, self.status, self.readings, self.values = header.run, None, None, []
            self._last_seq = None
        self.heard = time.monotonic()
        if isinstance(header, messages.Status | messages.ReadingsHeader):
            self.names, self.units = header.names, header.units
        if isinstance(header, messages.Status):
            if self.status and (self.status.bands, self.status.orders) != (header.bands, header.orders):
                self.readings = None  # The rules have changed, and may need none.
            self.status = header
        elif isinstance(header, messages.Values):
            self.values = header.values
        elif message.readings is not None:
            self.missed += 0 if self._last_seq is None else max(0, header.seq - self._last_seq - 1)
            self.readings, self._last_seq, self._read = message.readings, header.seq, self.heard
        return self.alarms.take(message)


class Overview:
    def __init__(self, endpoints: Sequence[str]) -> None:
        self.publishers = {endpoint: PublisherView() for endpoint in endpoints}

    def take(self, message: Message) -> list[messages.AlarmRecord]:
        return self.publishers[message.endpoint].take(message)

    def all_ended(self) -> bool:
        return all(view.state == "ended" for view in self.publishers.values())

    def modes(self) -> dict[str, list[messages.ModeSummary]]:
        return {
            self._from(endpoint, f"{channel} {''.join(view.names[channel : channel + 1])}"): view.modes(
                channel
            )
            for endpoint, view in self.publishers.items()
            if view.readings is not None and view.is_current
            for channel in range(view.channels)
        }

    def alarms(self) -> list[str]:
        return [
            self._from(endpoint, f"{alarm}{' (not judged now)' * (key in view.alarms.unjudged)}")
            for endpoint, view in self.publishers.items()
            for key, alarm in view.alarms.active.items()
        ]

    def words(self, endpoint: str, record: messages.AlarmRecord) -> str:
        """Of a change. An alarm that was withdrawn must not read as an all-clear."""
        ended = f"{record.name} withdrawn on channel {record.channel}: {record.detail}"
        return self._from(endpoint, ended if record.withdrawn else str(record.alarm))

    def health(self) -> str:
        return "; ".join(
            f"{endpoint} {view.state}, {view.missed} missed, {view.restarts} restarts"
            + shaft_speed(view.readings)
            + (troubles(view.status) if view.status else "")
            for endpoint, view in self.publishers.items()
        )

    def _from(self, endpoint: str, text: str) -> str:
        return f"{endpoint if len(self.publishers) > 1 else ''} {text}".strip()


def shaft_speed(readings: Readings | None) -> str:
    """After a comma, if the engine follows orders."""
    if readings is None or readings.rpm is None:
        return ""
    known = [rpm for rpm in readings.rpm[-1].tolist() if math.isfinite(rpm)]
    return f", {known[0]:.5g} rpm" if known else ", speed unknown"


def troubles(status: messages.Status) -> str:
    """Whatever of a status deserves a look, each part after a comma."""
    parts = [status.detail, f"{status.lag:.3g} s behind" * (status.lag >= 1), *status.problems.values()]
    parts += [f"{fault}: {channel_list(channels)}" for fault, channels in status.sensors.items() if channels]
    for (state, reason), names, channels in by_doubt(doubts_of(status)):
        parts.append(f"{listing(names)} {state} on {channel_list(channels)}: {reason}")
    return "".join(f", {part}" for part in parts if part)


def listing(items: Sequence[object], between: str = " ", most: int = 8) -> str:
    return between.join(map(str, items[:most])) + f" and {len(items) - most} more" * (len(items) > most)


def channel_list(channels: Sequence[int]) -> str:
    return f"channel{'s' * (len(channels) > 1)} {listing(channels)}"
