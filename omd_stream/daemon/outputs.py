"""All that a run keeps and tells: the ledger, the wire, notifications, metrics, the history and clips."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from omd_stream.config.settings import Config, NotifySettings
from omd_stream.daemon.clips import Clips
from omd_stream.daemon.destination import Destination
from omd_stream.daemon.health import Health
from omd_stream.daemon.history.trends import Hops
from omd_stream.daemon.history.writer import HistoryWriter, Stream
from omd_stream.daemon.ledger import Episode, Ledger, Notice, distinct
from omd_stream.daemon.metrics import Metrics, Report
from omd_stream.daemon.notifier import Notifier, checked_destinations
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.monitor import Monitor
from omd_stream.diagnosis.values import Value
from omd_stream.stream.readings import Readings
from omd_stream.wire.access import Gate
from omd_stream.wire.broadcast import ALL_TOPICS, Broadcast, record_of
from omd_stream.wire.messages import HEARTBEAT_SECONDS, Status
from omd_stream.wire.pub_socket import PubSocket

log = logging.getLogger(__name__)


class Outputs:
    """They are made before the source, so that they can tell of its failure, and are closed with `stack`.

    Attributes:
        monitor: Set it with `watch`.
        status: The latest heartbeat.
    """

    def __init__(self, config: Config, stop: threading.Event, stack: ExitStack, snapshots: bool) -> None:
        self._config, self._stack = config, stack
        publish, source = config.publish, config.source.name
        destinations = checked_destinations(config.notify)
        gate = Gate(publish.secret_key, publish.clients, publish.insecure)
        socket = PubSocket(publish.endpoint, publish.lossless, stop, gate)
        self.wire = stack.enter_context(closing(Broadcast(socket, ALL_TOPICS)))
        self.wire.status |= {"source": source, "unjudged": None}
        self.metrics = stack.enter_context(closing(Metrics(config.metrics))) if config.metrics else None
        self._ledger = Ledger(destination.identity for destination in destinations)
        self.history: HistoryWriter | None = None
        if config.history:
            stream = Stream(source, 0.0, [], [], self.wire.run, snapshots)
            self.history = stack.enter_context(closing(HistoryWriter(config.history, stream, self._ledger)))
            self.wire.status["history"] = str(self.history.path)
        # After the history, which at the end must save what was and was not delivered.
        self._notifier = stack.enter_context(closing(Notifier(self._ledger)))
        self.address(config.notify, destinations)
        self.health = Health(self.history)
        self.clips: Clips | None = None
        self.monitor: Monitor | None = None
        self.status: Status | None = None
        self._sensors: list[str] = []
        self._readings: Readings | None = None
        self._values: list[Value] = []
        self._down_since: float | None = None
        self._told_down = False

    def address(self, settings: NotifySettings, destinations: Sequence[Destination]) -> None:
        self._notifier.configure(settings, destinations)
        self._patience = settings.down_after

    def describe(self, sample_rate: float, names: Sequence[str], units: Sequence[str]) -> None:
        """Call it once, when the source has told what it holds."""
        if self._config.clips:
            self.clips = self._stack.enter_context(
                closing(Clips(self._config.clips, sample_rate, len(names)))
            )
            self.wire.status["clips"] = str(self.clips.folder)
        self._sensors = distinct(names)
        self._ledger.name_sensors(names)
        self.wire.name_channels(names, units)
        self.wire.status["sample_rate"] = sample_rate
        if self.history:
            self.history.describe(sample_rate, names, units)
        for episode in self._ledger.active:
            self._send(episode.alarm, episode, announce=False)

    def watch(self, monitor: Monitor, state: bytes | None = None) -> None:
        """The monitor takes over the alarms that the last run left active, and that run's `state`."""
        active = [episode.alarm for episode in self._ledger.active]
        monitor.restore(state, active=active, relearn=self._config.rules.baseline_files)
        self.monitor = self.wire.monitor = monitor

    def log_addresses(self, level: int, what: str) -> None:
        endpoint = self.wire.socket.endpoint
        log.log(level, "%s; publishing on %s", what, endpoint, extra={"fields": {"endpoint": endpoint}})
        if self.metrics:
            log.info("serving metrics at %s", self.metrics.url, extra={"fields": {"url": self.metrics.url}})

    def report(self) -> Report:
        assert self.status
        alarms = [episode.alarm for episode in self._ledger.active]
        return Report(self.status, self._readings, alarms, self._values)

    def take(
        self,
        readings: Readings | None,
        alarms: list[Alarm],
        clips: Mapping[Alarm, Path],
        time_of: Callable[[int], float],
    ) -> None:
        """`time_of` turns a sample's index into seconds since 1970."""
        # The ledger goes first, as a lossless wire may wait.
        episodes = [
            self._ledger.record(each, time_of(each.start), str(clips.get(each, ""))) for each in alarms
        ]
        if readings:
            self._readings = readings
            self.health.count_gaps(readings.gap)
            if self.history:
                self.history.take_hops(Hops.of(readings, time_of(int(readings.start[0]))))
            self.wire.send_modes(readings)
        for alarm, episode in zip(alarms, episodes, strict=True):
            if episode:
                self._announce(alarm, episode)

    def take_evidence(self, sample: int, time: float) -> None:
        """The monitor's values and spectra as they are now, which is at this sample and time."""
        assert self.monitor
        self._values = self.monitor.values
        self.wire.send_evidence(self._values, self.monitor.spectra, sample)
        if self.history:
            self.history.take_values(self._values, time)
        self.health.watch_verdicts(self.monitor, self._sensors)

    def expire(self, reason: str, sample: int) -> None:
        """Nothing comes from the source, so nothing is known of the machine."""
        self._readings, self._values = None, []
        if self.monitor:
            self.monitor.expire(reason)
            self.wire.send_evidence([], [], sample)

    def beat(self, fields: dict[str, Any], problems: dict[str, str]) -> None:
        """Send a heartbeat with these fields, and with the problems of these parts and of our own."""
        if monitor := self.monitor:
            self._reconcile(monitor)
            self.health.watch_sensors(monitor)
            self.health.watch_verdicts(monitor, self._sensors)
            if self.metrics:
                self.metrics.expect(monitor.possible)
        parts = {"clips": self.clips, "history": self.history, "notify": self._notifier}
        problems = problems | {name: part.problem for name, part in parts.items() if part}
        problems = {name: problem for name, problem in problems.items() if problem}
        self._send_status(**fields, **self.health.figures(), problems=problems)

    def fail(self, reason: str) -> None:
        """A supervisor may start us again and again, so only a new reason is told and recorded."""
        self.wire.status["detail"] = reason
        if self._ledger.report("run", Notice("the run", True, "has failed", time.time(), reason)):
            self.health.note("failed", reason)

    @contextmanager
    def beating(self, state: str, detail: str = "") -> Iterator[None]:
        """For a call that may take long. Until the block is left, the wire is a thread's."""
        done = threading.Event()

        def beat() -> None:
            if not done.wait(HEARTBEAT_SECONDS) and state == "stalled":
                self.log_addresses(
                    logging.WARNING, f"waiting for the first data from {self._config.source.name}"
                )
            # Nobody misses a heartbeat before the first.
            while not done.is_set() and (self.status or state == "stalled"):
                self._send_status(state=state, detail=detail)
                done.wait(HEARTBEAT_SECONDS)

        monitor, self.wire.monitor = self.wire.monitor, None  # It is busy.
        thread = threading.Thread(target=beat, name="omd-starting", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self.wire.monitor = monitor

    def _send_status(self, **fields: Any) -> None:
        self.status = status = self.wire.send_status(**fields)
        self.health.watch_status(status)
        self._watch_source(status)
        if self.metrics:
            self.metrics.update(self.report())

    def _watch_source(self, status: Status) -> None:
        source, now = f"source {status.source}", time.monotonic()
        if status.state in ("stalled", "reconnecting"):
            self._down_since = self._down_since or now
            if now - self._down_since >= self._patience and not self._told_down:
                self._told_down = True
                self._ledger.report("source", Notice(source, True, "is down", status.time, status.detail))
        elif status.state == "running":
            self._down_since, self._told_down = None, False
            for kind, name in (("source", source), ("run", "the run")):
                if status.samples and not status.detail:
                    self._ledger.report(kind, Notice(name, False, "is running again", status.time))

    def _reconcile(self, monitor: Monitor) -> None:
        """End the alarms that the monitor does not hold: their sensor or rule is gone, or they came late."""
        for episode in self._ledger.strays:
            self._ledger.end(episode, "unknown", time.time(), "its sensor is no longer read")
            log.warning(
                "alarm %s on %s is withdrawn, as that sensor is not read", episode.name, episode.sensor
            )
        held = {(alarm.name, alarm.channel) for alarm in monitor.active}
        orphans = [episode for episode in self._ledger.active if (episode.name, episode.channel) not in held]
        possible, unjudged = (set(monitor.possible), set(monitor.unjudged)) if orphans else (set(), set())
        for episode in orphans:
            if (key := (episode.name, episode.channel)) in unjudged:
                self._send(episode.alarm, episode, announce=False)
                continue
            state, why = (
                ("cleared", "its rule finds no fault") if key in possible else ("unknown", "its rule is gone")
            )
            ended = self._ledger.end(episode, state, time.time(), why)
            self._announce(replace(ended.alarm, detail=why), ended)

    def _announce(self, alarm: Alarm, episode: Episode) -> None:
        if episode.state == "unknown":
            log.warning("alarm %s on channel %d is withdrawn: %s", alarm.name, alarm.channel, alarm.detail)
        else:
            level = logging.WARNING if alarm.active else logging.INFO
            log.log(level, "alarm %s", alarm, extra={"fields": {"alarm": asdict(alarm)}})
        if self.metrics:
            self.metrics.count(alarm)
        self._send(alarm, episode)

    def _send(self, alarm: Alarm, episode: Episode, announce: bool = True) -> None:
        captured, clip = (episode.raised, Path(episode.clip).name) if alarm.active else (episode.until, "")
        withdrawn = episode.state == "unknown"
        record = record_of(alarm, captured=captured, raised=episode.raised, clip=clip, withdrawn=withdrawn)
        self.wire.send_record(record, announce)
