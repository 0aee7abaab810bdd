"""What a status message says of a monitor."""

from collections.abc import Container, Iterable
from typing import Any

from omd_stream.diagnosis.monitor import Monitor


def monitor_status(monitor: Monitor, published: Container[tuple[str, int]]) -> dict[str, Any]:
    """An alarm that is raised but not yet `published` counts as unjudged, lest it seem to be clear."""
    raised = ((alarm.name, alarm.channel) for alarm in monitor.active)
    reasons: dict[str, dict[str, list[int]]] = {}
    for (name, channel), words in sorted(monitor.reasons.items()):
        reasons.setdefault(name, {}).setdefault(words, []).append(channel)
    return {
        "unjudged": channels_by_name([*monitor.unjudged, *(key for key in raised if key not in published)]),
        "reasons": reasons,
        "idle": channels_by_name(monitor.idle),
        "snapshot": monitor.snapshot_time,
        "sensors": channels_by_name((fault, channel) for channel, fault in monitor.sensor_faults.items()),
        "learning": max(monitor.learning.values(), default=0.0),
        **{name: getattr(monitor, name) for name in ("window", "hop", "bands", "orders")},
    }


def channels_by_name(pairs: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    grouped: dict[str, list[int]] = {}
    for name, channel in sorted(pairs):
        grouped.setdefault(name, []).append(channel)
    return grouped
