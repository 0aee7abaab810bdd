"""The one ledger of alarms: which are active, and what each destination has yet to be told.

The wire, the metrics, the notifier and the history all take their alarms from here, and the history hands the
ledger on to the next run. A sensor is known by its name, since its column may differ from run to run.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from omd_stream.diagnosis.alarm import Alarm

# Episodes that may wait for the disk. Beyond that the oldest ended ones are lost.
MOST_UNSAVED = 50_000
# A destination that is owed more notices than this keeps only the latest of each alarm.
_MOST_OWED = 1000
WITHDRAWN = "is no longer watched"


class Episode(NamedTuple):
    """One alarm, with its evidence when it was raised. Its name, sensor, `raised` and `sample` identify it.

    It is `active`, `cleared`, or `unknown` because nothing has watched it since `until`.
    """

    state: str
    until: float | None
    raised: float
    run: int
    channel: int
    name: str
    sample: int
    frequency: float | None
    value: float | None
    limit: float | None
    detail: str
    clip: str
    sensor: str = ""

    @property
    def alarm(self) -> Alarm:
        return Alarm(
            name=self.name,
            active=self.state == "active",
            channel=self.channel,
            start=self.sample,
            frequency=self.frequency or 0.0,
            value=self.value or 0.0,
            limit=self.limit or 0.0,
            detail=self.detail,
        )


class Notice(NamedTuple):
    """A change of state: of an alarm, or of the source or the run, which have no channel."""

    name: str
    bad: bool
    state: str  # Such as "raised" or "is down".
    time: float
    detail: str = ""
    channel: int | None = None
    sensor: str = ""
    changes: int = 1  # How many it stands for.

    @property
    def subject(self) -> tuple[str, str]:
        return self.name, self.sensor


class Correspondence(msgspec.Struct):
    """The part of the ledger that is not episodes."""

    owed: dict[str, list[Notice]] = {}  # By destination, oldest first.
    troubles: dict[str, Notice] = {}  # Those that are not over, by kind.


class Ledger:
    """Any thread may use it.

    Attributes:
        listeners: Called at each change, and must not wait.
        is_stored: Whether a history saves it, so that ended episodes must be kept until then.
    """

    def __init__(self, destinations: Iterable[str] = ()) -> None:
        self._lock = threading.RLock()
        self._active: dict[tuple[str, str], Episode] = {}
        self._unsaved: dict[tuple[str, str, float, int], Episode] = {}
        self._letters = Correspondence({destination: [] for destination in destinations})
        self._sensors: list[str] = []
        self.listeners: list[Callable[[], object]] = []
        self.is_stored = False

    @property
    def active(self) -> list[Episode]:
        """Each under its sensor's present column. Those of other sensors are `strays`."""
        with self._lock:
            columns = {sensor: column for column, sensor in enumerate(self._sensors)}
            own = (each for each in self._active.values() if each.sensor in columns)
            return [each._replace(channel=columns[each.sensor]) for each in own]

    @property
    def strays(self) -> list[Episode]:
        """Active alarms from an earlier run, of sensors that this one does not have."""
        with self._lock:
            sensors = set(self._sensors)
            return [each for each in self._active.values() if each.sensor not in sensors]

    def name_sensors(self, names: Sequence[str]) -> None:
        self._sensors = distinct(names)

    def record(self, alarm: Alarm, time: float, clip: str = "") -> Episode | None:
        """The episode that this change begins or ends. None if the ledger has it so already."""
        with self._lock:
            sensor = self._sensors[alarm.channel]
            earlier = self._active.get((alarm.name, sensor))
            if alarm.active == bool(earlier):
                return None
            if earlier:
                return self.end(earlier._replace(channel=alarm.channel), "cleared", time, alarm.detail)
            place = 0, alarm.channel, alarm.name, alarm.start
            evidence = alarm.frequency, alarm.value, alarm.limit, storable(alarm.detail)
            episode = Episode("active", None, time, *place, *evidence, clip, sensor)
            self._active[alarm.name, sensor] = episode
            self._keep(episode)
            self._owe(_raising(episode))
            return episode

    def end(self, episode: Episode, state: str, time: float, detail: str) -> Episode:
        """As "cleared", or as "unknown" if nothing watches it any more."""
        with self._lock:
            del self._active[episode.name, episode.sensor]
            # The clock may have been set back.
            ended = episode._replace(state=state, until=max(time, episode.raised))
            self._keep(ended)
            words = "cleared" if state == "cleared" else WITHDRAWN
            self._owe(Notice(ended.name, False, words, time, storable(detail), ended.channel, ended.sensor))
            return ended

    def report(self, kind: str, notice: Notice) -> bool:
        """Enter a trouble of this kind, or its end, and return whether that is news."""
        with self._lock:
            notice = notice._replace(name=storable(notice.name), detail=storable(notice.detail))
            known = self._letters.troubles.pop(kind, None)
            if notice.bad:
                self._letters.troubles[kind] = notice
            is_news = (not known or known.detail != notice.detail) if notice.bad else bool(known)
            if is_news:
                self._owe(notice)
            return is_news

    def address(self, destinations: Iterable[str]) -> None:
        """From now on, these are told of each change."""
        with self._lock:
            self._letters.owed = self._handed_over(self._letters.owed, destinations)
            self._changed()

    def owed(self, destination: str) -> list[Notice]:
        with self._lock:
            notices = self._letters.owed.get(destination, [])
            if len(notices) > _MOST_OWED:
                notices[:] = summed_up(notices)
            return list(notices)

    def settle(self, destination: str, delivered: Iterable[Notice]) -> None:
        with self._lock:
            done = set(map(id, delivered))
            notices = self._letters.owed.get(destination, [])
            notices[:] = [notice for notice in notices if id(notice) not in done]
            self._changed()

    def unsaved(self, with_active: bool) -> tuple[list[Episode], Correspondence]:
        """What a history has yet to write. Pass the episodes to `saved` once it has."""
        with self._lock:
            active = [
                each for each in self._active.values() if with_active and _identity(each) not in self._unsaved
            ]
            owed = {destination: list(notices) for destination, notices in self._letters.owed.items()}
            return [*active, *self._unsaved.values()], Correspondence(owed, dict(self._letters.troubles))

    def saved(self, episodes: Iterable[Episode]) -> None:
        with self._lock:
            for episode in episodes:
                if self._unsaved.get(_identity(episode)) is episode:
                    del self._unsaved[_identity(episode)]

    def restore(self, active: Iterable[Episode], letters: Correspondence) -> None:
        """Take over from the last run. If its history could not be opened at once, this run may be ahead."""
        with self._lock:
            present, self._active = self._active, {(each.name, each.sensor): each for each in active}
            troubles, self._letters.troubles = self._letters.troubles, letters.troubles
            for destination, earlier in self._handed_over(letters.owed, self._letters.owed).items():
                self._letters.owed[destination][:0] = earlier
            for key in present.keys() & self._active.keys():
                self._keep(self._active[key]._replace(state="unknown", until=present[key].raised))
            self._active |= present
            self._letters.troubles |= troubles
            self._changed()

    def _handed_over(
        self, owed: dict[str, list[Notice]], destinations: Iterable[str]
    ) -> dict[str, list[Notice]]:
        """A new destination may replace a wrong one. It is told what that missed, and what is amiss."""
        kept = dict.fromkeys(destinations)
        missed = max((notices for name, notices in owed.items() if name not in kept), key=len, default=[])
        subjects = {notice.subject for notice in missed}
        amiss = [*map(_raising, self._active.values()), *self._letters.troubles.values()]
        briefing = [notice for notice in amiss if notice.subject not in subjects] + missed
        return {name: list(owed.get(name, briefing)) for name in kept}

    def _keep(self, episode: Episode) -> None:
        if self.is_stored:
            self._unsaved[_identity(episode)] = episode
        if len(self._unsaved) > MOST_UNSAVED:
            ended = [key for key, each in self._unsaved.items() if each.state != "active"]
            for key in ended[: MOST_UNSAVED // 10]:
                del self._unsaved[key]

    def _owe(self, notice: Notice) -> None:
        for notices in self._letters.owed.values():
            notices.append(notice)
        self._changed()

    def _changed(self) -> None:
        for listener in list(self.listeners):
            listener()


def summed_up(notices: Iterable[Notice]) -> list[Notice]:
    """The latest notice of each subject, which then stands for the earlier ones too."""
    latest: dict[tuple[str, str], Notice] = {}
    for notice in notices:
        earlier = latest.pop(notice.subject, None)
        latest[notice.subject] = notice._replace(changes=notice.changes + (earlier.changes if earlier else 0))
    return list(latest.values())


def distinct(names: Iterable[str]) -> list[str]:
    """The sensors' names. Of several that share one, the later get a number: a, a #2, a #3."""
    labels: dict[str, None] = {}
    for name in map(storable, names):
        label, count = name, 1
        while label in labels:
            count += 1
            label = f"{name} #{count}"
        labels[label] = None
    return list(labels)


def storable(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which neither SQLite nor JSON takes."""
    return text.encode(errors="backslashreplace").decode()


def _identity(episode: Episode) -> tuple[str, str, float, int]:
    return episode.name, episode.sensor, episode.raised, episode.sample


def _raising(episode: Episode) -> Notice:

    detail = episode.detail + f"; clip {Path(episode.clip).name}" * bool(episode.clip)
    return Notice(episode.name, True, "raised", episode.raised, detail, episode.channel, episode.sensor)
