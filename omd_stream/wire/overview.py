"""The latest word from each publisher: its modes, its alarms and its health."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from omd_stream.diagnosis.alarm import Alarm
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages, packing
from omd_stream.wire.decoding import Message

_HISTORY = 200

AlarmKey = tuple[str, int]  # Name and channel.

# Three missed heartbeats.
STALE_SECONDS = 3 * messages.HEARTBEAT_SECONDS


class AlarmBoard:
    """Follows `alarm/`, and makes up from `status/` for whatever it missed.

    Attributes:
        records: The active alarms as the wire tells them, with their times and clips.
        unjudged: Those of them that were raised by an earlier run, and that this one has yet to judge.
        history: The latest changes, oldest first, each after its time in seconds since 1970.
    """

    def __init__(self) -> None:
        self.records: dict[AlarmKey, messages.ActiveAlarm] = {}
        self.unjudged: set[AlarmKey] = set()
        self.history: deque[tuple[float, Alarm]] = deque(maxlen=_HISTORY)

    @property
    def active(self) -> dict[AlarmKey, Alarm]:
        return {key: record.alarm for key, record in self.records.items()}

    def take(self, header: messages.Header) -> list[Alarm]:
        """The changes that this message brings."""
        if isinstance(header, messages.AlarmChange):
            told = [header.record]
            self.unjudged.discard((header.name, header.channel))
        elif isinstance(header, messages.Status):
            told = self._cleared_by(header) + header.alarms
        else:
            return []
        changes = [record.alarm for record in told if self._changes(record)]
        self.history.extend((header.time, alarm) for alarm in changes)
        return changes

    def _cleared_by(self, status: messages.Status) -> list[messages.ActiveAlarm]:
        unlisted = self.records.keys() - {(alarm.name, alarm.channel) for alarm in status.alarms}
        waiting = {(name, channel) for name, each in (status.unjudged or {}).items() for channel in each}
        self.unjudged = unlisted if status.unjudged is None else unlisted & waiting
        return [
            replace(self.records[key], active=False, detail="the publisher no longer lists it")
            for key in sorted(unlisted - self.unjudged)
        ]

    def _changes(self, record: messages.ActiveAlarm) -> bool:
        key = record.name, record.channel
        known = key in self.records
        if not record.active:
            self.records.pop(key, None)
        elif known or len(self.records) < messages.MAX_ACTIVE_ALARMS:
            self.records[key] = record
        return known != (key in self.records)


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

    @property
    def state(self) -> str:
        reported = self.status.state if self.status else "running"
        if self.run is None:
            return "waiting"
        if reported != "ended" and time.monotonic() - self.heard > STALE_SECONDS:
            return "stale"
        return "connected" if reported == "running" else reported

    @property
    def channels(self) -> int:
        return len(self.names) if self.readings is None else self.readings.gap.shape[1]

    def modes(self, channel: int) -> list[messages.ModeSummary]:
        """The channel's modes in the latest hop."""
        return [] if self.readings is None else packing.latest_modes(self.readings, channel)

    def take(self, message: Message) -> list[Alarm]:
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
            self.status = header
        elif isinstance(header, messages.Values):
            self.values = header.values
        elif message.readings is not None:
            self.missed += 0 if self._last_seq is None else max(0, header.seq - self._last_seq - 1)
            self.readings, self._last_seq = message.readings, header.seq
        return self.alarms.take(header)


class Overview:
    def __init__(self, endpoints: Sequence[str]) -> None:
        self.publishers = {endpoint: PublisherView() for endpoint in endpoints}

    def take(self, message: Message) -> list[Alarm]:
        return self.publishers[message.endpoint].take(message)

    def all_ended(self) -> bool:
        return all(view.state == "ended" for view in self.publishers.values())

    def modes(self) -> dict[str, list[messages.ModeSummary]]:
        return {
            self._from(endpoint, f"{channel} {''.join(view.names[channel : channel + 1])}"): view.modes(
                channel
            )
            for endpoint, view in self.publishers.items()
            if view.readings is not None
            for channel in range(view.channels)
        }

    def alarms(self) -> list[str]:
        return [
            self._from(
                endpoint, f"{alarm}{' (not judged since the restart)' * (key in view.alarms.unjudged)}"
            )
            for endpoint, view in self.publishers.items()
            for key, alarm in view.alarms.active.items()
        ]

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
    return "".join(f", {part}" for part in parts if part)


def channel_list(channels: Sequence[int], most: int = 8) -> str:
    more = f" and {len(channels) - most} more" * (len(channels) > most)
    return f"channel{'s' * (len(channels) > 1)} {' '.join(map(str, channels[:most]))}{more}"
