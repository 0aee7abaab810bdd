"""Prometheus metrics: a page made on request from the service's latest report."""

import errno
import math
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from http.server import ThreadingHTTPServer
from typing import Any, NamedTuple

from msgspec.structs import replace

from omd_stream.common import checks
from omd_stream.common.extras import require
from omd_stream.config.settings import MetricsSettings
from omd_stream.daemon.ledger import storable
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.values import Value
from omd_stream.stream.readings import Readings
from omd_stream.wire.messages import HEARTBEAT_SECONDS, Status
from omd_stream.wire.packing import latest_modes, latest_rpm

_COUNTERS = {
    "samples": ("samples", "Samples per channel since the start, lost ones included."),
    "gaps": ("gaps", "Runs of frames that had lost or non-finite input."),
    "overflows": ("overflows", "Losses that the source reported."),
    "dropped": ("dropped_samples", "Samples dropped because the engine fell behind."),
    "lost": ("lost_samples", "Samples that the source lost, where the count is known."),
    "malformed": ("malformed", "Messages or lines that the source could not read."),
    "reopens": ("reopens", "Times that the source was reopened."),
}
_RULE_FIGURES = {
    "value": "What a rule measured last.",
    "limit": "The most that the rule allows.",
    "lower_limit": "The least that the rule allows.",
}
_SENSOR_FAULTS = ("flat", "clipped", "absent")
_PARTS = ("baseline", "clips", "config", "history", "notify")
_IDLE_SECONDS = 30
_STALE_SECONDS = 5 * HEARTBEAT_SECONDS


class Report(NamedTuple):
    """A running service at one moment."""

    status: Status  # The latest heartbeat.
    readings: Readings | None  # The latest that held a hop.
    alarms: list[Alarm]  # The active ones.
    values: list[Value]


class _Server(ThreadingHTTPServer):
    # On Windows, this option would let two servers share the port.
    allow_reuse_address = os.name == "posix"

    def __init__(self, host: str, port: int, handler: Any) -> None:
        self.address_family = socket.getaddrinfo(host or None, port, flags=socket.AI_PASSIVE)[0][0]
        super().__init__((host, port), handler)

    def handle_error(self, *_: object) -> None:
        """A scraper that hangs up is no news."""


class Metrics:
    """Call `expect`, `count` and `update` from the service's thread. The server has threads of its own."""

    def __init__(self, settings: MetricsSettings) -> None:
        client = require("prometheus_client", "metrics", "serving metrics")
        core = require("prometheus_client.core", "metrics", "serving metrics")
        self._gauge, self._counter = core.GaugeMetricFamily, core.CounterMetricFamily
        self._raised: Counter[tuple[str, int]] = Counter()
        self._slots: dict[int, dict[int, int]] = {}
        self._report: Report | None = None
        self._reported_at = 0.0
        self._lock = threading.Lock()
        registry = client.CollectorRegistry()
        registry.register(self)
        client.ProcessCollector(registry=registry)
        handler = client.MetricsHandler.factory(registry)
        handler.timeout = _IDLE_SECONDS
        host, port = settings.host, checks.whole("the metrics port", settings.port, 0, 65535)
        try:
            self._server = _Server(host, port, handler)
        except OSError as error:
            cause = "it is already in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise OSError(
                f"cannot serve metrics on {host}:{port} ({cause}): choose another port or host"
            ) from None
        threading.Thread(
            target=self._server.serve_forever, args=(0.1,), name="omd-metrics", daemon=True
        ).start()
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"

    def expect(self, alarms: Iterable[tuple[str, int]]) -> None:
        self._raised = Counter({alarm: self._raised[alarm] for alarm in alarms})

    def count(self, alarm: Alarm) -> None:
        self._raised[alarm.name, alarm.channel] += alarm.active

    def update(self, report: Report) -> None:
        self._report, self._reported_at = report, time.monotonic()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> list[Any]:
        if (report := self._report) is None:
            return []
        if time.monotonic() > self._reported_at + _STALE_SECONDS:  # The service's own loop is held up.
            report = report._replace(status=replace(report.status, state="stalled"))
        if report.status.state != "running":  # The last figures of a dead source would pass for fresh.
            report = Report(replace(report.status, unjudged=None), None, report.alarms, [])
        with self._lock:
            modes = list(self._modes(report))
        return [
            *self._health(report.status),
            *modes,
            *self._alarms(report),
            *self._reasons(report.status),
            *self._values(report),
        ]

    def _health(self, status: Status) -> Iterator[Any]:
        gauge = self._gauge
        for key, (name, meaning) in _COUNTERS.items():
            yield self._counter(f"omd_{name}", meaning, getattr(status, key))
        yield gauge("omd_load_ratio", "The share of time spent working.", status.load)
        yield gauge("omd_lag_seconds", "How long ago the samples in hand were captured.", status.lag)
        yield gauge("omd_source_up", "Whether the source is delivering.", status.state == "running")
        yield gauge("omd_heartbeat_timestamp_seconds", "When these figures were taken.", status.time)
        yield gauge("omd_learning_seconds", "The signal that the baseline still needs.", status.learning)
        if status.snapshot:
            yield gauge(
                "omd_snapshot_timestamp_seconds", "When the newest one was recorded.", status.snapshot
            )
        sensors = gauge("omd_sensor_fault", "Whether a channel has it.", labels=["channel", "name", "fault"])
        for fault in _SENSOR_FAULTS:
            faulty = set(status.sensors.get(fault, ()))
            for channel, name in enumerate(status.names):
                sensors.add_metric([str(channel), name, fault], channel in faulty)
        problems = gauge("omd_problem", "Whether this part is failing; the log says why.", labels=["part"])
        for part in _PARTS:
            problems.add_metric([part], part in status.problems)
        yield from (sensors, problems)

    def _modes(self, report: Report) -> Iterable[Any]:
        fields = {"frequency": "frequency_hertz", "amplitude": "amplitude", "id": "id"}
        families = {
            field: self._gauge(f"omd_mode_{name}", f"The mode's {field}.", labels=["channel", "name", "mode"])
            for field, name in fields.items()
        }
        speed = self._gauge("omd_shaft_rpm", "The speed that the orders follow.", labels=["channel", "name"])
        for channel, name in enumerate(report.status.names):
            if report.readings and report.readings.rpm is not None:
                speed.add_metric([str(channel), name], latest_rpm(report.readings, channel))
            modes = latest_modes(report.readings, channel) if report.readings else []
            slots = self._slots[channel] = _assign([mode.id for mode in modes], self._slots.get(channel, {}))
            for mode in (mode for mode in modes if math.isfinite(mode.amplitude)):
                for field, family in families.items():
                    family.add_metric([str(channel), name, str(slots[mode.id])], getattr(mode, field))
        return *families.values(), speed

    def _alarms(self, report: Report) -> Iterable[Any]:
        active, waiting = {(alarm.name, alarm.channel) for alarm in report.alarms}, report.status.unjudged
        unjudged = {(name, channel) for name, channels in (waiting or {}).items() for channel in channels}
        labels = ["alarm", "channel"]
        now = self._gauge("omd_alarm_active", "Whether the alarm is raised; NaN until judged.", labels=labels)
        ever = self._counter("omd_alarms", "Times that the alarm was raised.", labels=labels)
        for (name, channel), count in list(self._raised.items()):
            unknown = waiting is None or (name, channel) in unjudged
            now.add_metric([name, str(channel)], (name, channel) in active or (math.nan if unknown else 0))
            ever.add_metric([name, str(channel)], count)
        return now, ever

    def _reasons(self, status: Status) -> Iterable[Any]:
        labels = ["alarm", "channel", "reason"]
        unjudged = self._gauge("omd_alarm_unjudged", "Why it has no fresh verdict.", labels=labels)
        idle = self._gauge("omd_alarm_idle", "Why its rule rests on purpose.", labels=labels)
        for name, reasons in status.reasons.items():
            resting = set(status.idle.get(name, ()))
            for reason, channels in reasons.items():
                for channel in channels:
                    (idle if channel in resting else unjudged).add_metric(
                        [name, str(channel), storable(reason)], 1
                    )
        return unjudged, idle

    def _values(self, report: Report) -> Iterator[Any]:
        for field, meaning in _RULE_FIGURES.items():
            family = self._gauge(f"omd_rule_{field}", meaning, labels=["quantity", "channel", "unit"])
            for value in report.values:
                if (figure := getattr(value, field)) is not None:
                    family.add_metric([value.name, str(value.channel), value.unit], figure)
            yield family


def _assign(ids: list[int], before: dict[int, int]) -> dict[int, int]:
    """Ids grow without bound, so a label is a slot: a mode keeps its own, and a new one takes a free one."""
    kept = {name: before[name] for name in ids if name in before}
    free = iter(sorted(set(range(len(ids))) - set(kept.values())))
    return kept | {name: next(free) for name in ids if name not in kept}
