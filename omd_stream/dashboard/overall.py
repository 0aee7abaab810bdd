"""What a page is told of all publishers: their health, their alarms, and their channels, worst first."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from omd_stream.common.text import printable
from omd_stream.daemon.clips import is_clip
from omd_stream.daemon.history.reader import Episode
from omd_stream.daemon.history.schema import KEPT
from omd_stream.dashboard.listener import Listener
from omd_stream.dashboard.memory import Memory
from omd_stream.dashboard.past import MOST_PAST
from omd_stream.stream.readings import Readings
from omd_stream.wire.messages import RuleValue, Status

_MOST_TILES = 1024
_STEPS_AROUND_ALARM = 30

CONDITIONS = ("alarm", "sensor", "unheard", "near", "unjudged", "well")  # Worst first.
_NEAR = 0.8  # Of a limit.
_MOST_SHARE = 10

_LONGEST = 300

Json = dict[str, Any]


def overall(listener: Listener, search: str = "") -> Json:
    """`search` keeps only the channels in whose name or endpoint it stands."""
    memories, refused = list(listener.memories.values()), set(listener.sockets.refused)
    channels: list[Json] = []
    alarms: list[tuple[Episode, Json]] = []
    for index, memory in enumerate(memories):
        episodes, (names, _) = memory.alarms(), memory.labels()
        channels += [tile | {"publisher": index} for tile in tiles(memory, episodes)]
        alarms += [(each, {"publisher": index} | _setting(memory, names, each)) for each in episodes]
    alarms.sort(key=lambda pair: -pair[0].raised)
    active = [pair for pair in alarms if pair[0].until is None]
    past = [pair for pair in alarms if pair[0].until is not None]

    def is_sought(tile: Json) -> bool:
        return search.lower() in f"{tile['name']} {memories[tile['publisher']].endpoint}".lower()

    return {
        "publishers": [_health(memory, memory.endpoint in refused) for memory in memories],
        "tiles": sorted(filter(is_sought, channels), key=rank)[:_MOST_TILES],
        "conditions": {name: sum(tile["condition"] == name for tile in channels) for name in CONDITIONS},
        "unjudged": any(not each.view.status or each.view.status.unjudged != {} for each in memories),
        "active_count": len(active),
        "alarms": [episode_json(each) | place for each, place in active[:MOST_PAST] + past[:MOST_PAST]],
        "notice": text("; ".join(filter(None, _notices(listener)))),
    }


def episode_json(episode: Episode) -> Json:
    evidence = episode.detail or f"measured {episode.value}; the limit is {episode.limit}"
    clip = clip_of(episode)
    return {
        "name": text(episode.name),
        "state": episode.state,
        "channel": episode.channel,
        "detail": text(evidence),
        "raised": episode.raised,
        "until": episode.until,
        "clip": clip and clip.name,
    }


def clip_of(episode: Episode) -> Path | None:
    """The alarm's clip, once it is saved and for as long as it is kept."""
    path = Path(episode.clip)
    try:
        return path if is_clip(path.name) and path.is_file() and not path.is_symlink() else None
    except (OSError, ValueError):
        return None


def _setting(memory: Memory, names: list[str], episode: Episode) -> Json:
    """The alarm's channel by name, and a span around it in which the history still has detail."""
    step = min(step for step, kept in KEPT.items() if time.time() - episode.raised < kept)
    return {
        "place": channel_name(names, episode.channel),
        "span": max(memory.live_seconds, _STEPS_AROUND_ALARM * step),
    }


def _notices(listener: Listener) -> list[str]:
    malformed = listener.sockets.malformed
    unreadable = [memory.past.problem for memory in listener.memories.values()]
    return [listener.notice, *unreadable, f"{malformed} malformed message(s) skipped" * bool(malformed)]


def _health(memory: Memory, refused: bool) -> Json:
    view, status = memory.view, memory.view.status
    health: Json = {
        "endpoint": text(memory.endpoint),
        "state": "refused" if refused else text(view.state),
        "detail": "check the endpoint and the keys" * refused,
        "missed": view.missed,
        "restarts": view.restarts,
    }
    if status and status.source:  # A bare Publisher has none, and so knows none of these.
        problems = [f"{part}: {problem}" for part, problem in status.problems.items()]
        health |= {name: getattr(status, name) for name in ("load", "lag", "gaps", "dropped")}
        health |= {"source": text(status.source), "troubled": bool(problems)}
        health["detail"] = health["detail"] or text("; ".join(filter(None, [status.detail, *problems])))
    return health


def tiles(memory: Memory, episodes: list[Episode]) -> Iterator[Json]:
    view, state = memory.view, memory.view.state
    names, units = memory.labels()
    alarms, sensors = _troubles(episodes, view.status)
    unjudged, strongest = _unjudged(view.status, len(names)), _strongest(view.readings)
    nearest = {value.channel: value for value in sorted(filter(_share, view.values), key=_share)}
    for channel, unit in enumerate(units):
        value = nearest.get(channel)
        share = _share(value) if value else 0
        notes = {
            "alarm": ", ".join(alarms[channel]),
            "sensor": sensors.get(channel, ""),
            "unheard": state * (state != "connected"),
            "near": "near its limit" * (share >= _NEAR),
            "unjudged": "not yet judged" * (channel in unjudged),
        }
        condition = next((name for name in notes if notes[name]), "well")
        yield {
            "channel": channel,
            "name": channel_name(names, channel),
            "unit": text(unit),
            "condition": condition,
            "note": text(notes.get(condition, "")),
            "share": share,
            "nearest": value and {"name": text(value.name), "value": value.value, "unit": text(value.unit)},
            "strongest": strongest.get(channel),
        }


def rank(tile: Json) -> tuple[int, float]:
    """Channels that are well keep their order, so that the page stands still."""
    share = round(tile["share"], 1) if tile["condition"] in ("alarm", "near") else 0
    return CONDITIONS.index(tile["condition"]), -share


def _troubles(episodes: list[Episode], status: Status | None) -> tuple[dict[int, list[str]], dict[int, str]]:
    """By channel: the machine's active alarms, and what is wrong with the sensor."""
    faults = status.sensors if status else {}
    sensors = {channel: f"sensor {fault}" for fault, channels in faults.items() for channel in channels}
    alarms = defaultdict(list)
    for episode in episodes:
        if episode.until is None and episode.name.startswith("sensor_"):
            sensors[episode.channel] = episode.name
        elif episode.until is None:
            alarms[episode.channel].append(episode.name)
    return alarms, sensors


def _unjudged(status: Status | None, channels: int) -> set[int]:
    if status is None or status.unjudged is None:
        return set(range(channels))
    return {channel for each in status.unjudged.values() for channel in each}


def _share(value: RuleValue) -> float:
    """How near its limit a value is, where 1 is at it. A frequency is always near, and so does not count."""
    if value.value is None or value.unit == "Hz":
        return 0
    upper, lower = value.limit, value.lower_limit
    if value.unit == "dB":
        excess = max(
            -np.inf if upper is None else value.value - upper,
            -np.inf if lower is None else lower - value.value,
        )
        return _MOST_SHARE if excess > 20 else 10 ** (excess / 20)
    shares = value.value / upper if upper else 0, lower / max(value.value, 1e-300) if lower else 0
    return min(max(0, *shares), _MOST_SHARE)


def _strongest(readings: Readings | None) -> dict[int, tuple[float, float]]:
    """The frequency and amplitude of each channel's strongest mode."""
    if not readings or not readings.records.size:
        return {}
    modes = readings.records[-1]
    modes = modes[np.arange(len(modes)), np.nan_to_num(modes["amplitude"], nan=-1).argmax(axis=1)]
    return {k: mode for k, mode in enumerate(modes[["frequency", "amplitude"]].tolist()) if mode[1] > 0}


def text(given: str) -> str:
    return printable(given[:_LONGEST]) + "…" * (len(given) > _LONGEST)


def channel_name(names: list[str], channel: int) -> str:
    return text("".join(names[channel : channel + 1])) or f"channel {channel}"
