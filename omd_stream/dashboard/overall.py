"""What a page is told of all publishers: their health, their alarms, and their channels, worst first."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from omd_stream.daemon.clips import is_clip
from omd_stream.daemon.history.schema import KEPT
from omd_stream.daemon.ledger import Episode
from omd_stream.dashboard.listener import Listener
from omd_stream.dashboard.memory import Memory
from omd_stream.dashboard.past import GONE, MOST_PAST
from omd_stream.dashboard.words import Json, channel_name, folded, named, text
from omd_stream.stream.readings import Readings
from omd_stream.wire.messages import RuleValue, Status
from omd_stream.wire.overview import AlarmKey, Doubt, by_doubt, doubts_of, listing

CONDITIONS = ("alarm", "sensor", "unheard", "near", "unjudged", "idle", "well")  # Worst first.
_MOST_TILES = 1024
_STEPS_AROUND_ALARM = 30
_NEAR = 0.8  # Of a limit.
_MOST_SHARE = 10


def overall(listener: Listener, search: str = "") -> Json:
    """`search` keeps only the channels in whose name or endpoint it stands."""
    memories, refused = list(listener.memories.values()), set(listener.sockets.refused)
    channels: list[Json] = []
    alarms: list[Json] = []
    unjudged: list[Json] = []
    for index, memory in enumerate(memories):
        episodes, (names, _), doubts = memory.alarms(), memory.labels(), doubts_of(memory.view.status)
        channels += [tile | {"publisher": index} for tile in tiles(memory, episodes)]
        alarms += [_alarm(memory, names, doubts, each) | {"publisher": index} for each in episodes]
        unjudged += [each | {"publisher": index} for each in _without_verdict(doubts, names)]
    alarms.sort(key=lambda alarm: -alarm["raised"])
    active = [alarm for alarm in alarms if alarm["until"] is None]
    past = [alarm for alarm in alarms if alarm["until"] is not None]

    def is_sought(tile: Json) -> bool:
        return folded(search) in folded(f"{tile['name']} {memories[tile['publisher']].endpoint}")

    return {
        "publishers": [_health(memory, memory.endpoint in refused) for memory in memories],
        "tiles": sorted(filter(is_sought, channels), key=rank)[:_MOST_TILES],
        "conditions": {name: sum(tile["condition"] == name for tile in channels) for name in CONDITIONS},
        "unjudged": sorted(unjudged, key=lambda each: each["state"] == "idle")[:MOST_PAST],
        "unknown": any(not each.view.status or each.view.status.unjudged is None for each in memories),
        "garbled": bool(listener.notice),
        "active_count": len(active),
        "alarms": active[:MOST_PAST] + past[:MOST_PAST],
        "notice": text("; ".join(filter(None, _notices(listener)))),
    }


def episode_json(episode: Episode) -> Json:
    evidence = episode.detail or f"measured {episode.value}; the limit is {episode.limit}"
    return named(episode.name) | {"detail": text(evidence), "raised": episode.raised, "until": episode.until}


def clip_of(episode: Episode) -> Path | None:
    """The alarm's clip, once it is saved and for as long as it is kept."""
    path = Path(episode.clip)
    try:
        return path if is_clip(path.name) and path.is_file() and not path.is_symlink() else None
    except (OSError, ValueError):
        return None


def _alarm(memory: Memory, names: list[str], doubts: dict[AlarmKey, Doubt], episode: Episode) -> Json:
    """With its channel by name, and a span around it in which the history still has detail."""
    view, key, clip = memory.view, (episode.name, episode.channel), clip_of(episode)
    doubt = ""
    if episode.until is None and view.run and view.state != "connected":
        doubt = f"its publisher is not live ({view.state})"
    elif episode.until is None and key in view.alarms.unjudged:
        doubt = doubts[key].reason if key in doubts else "no verdict has come yet"
    step = min(step for step, kept in KEPT.items() if time.time() - episode.raised < kept)
    return episode_json(episode) | {
        "state": episode.state,
        "doubt": text(doubt),
        "channel": None if episode.channel == GONE else episode.channel,
        "place": text(episode.sensor) if episode.channel == GONE else channel_name(names, episode.channel),
        "clip": clip and clip.name,
        "span": None if memory.has_snapshots else max(memory.live_seconds, _STEPS_AROUND_ALARM * step),
    }


def _without_verdict(doubts: dict[AlarmKey, Doubt], names: list[str]) -> Iterator[Json]:
    for (state, reason), alarms, channels in by_doubt(doubts):
        yield {
            "state": state,
            "reason": text(reason),
            "rules": listing([named(alarm)["label"] for alarm in alarms], ", "),
            "place": listing([channel_name(names, channel) for channel in channels], "; "),
            "channel": channels[0],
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
        "channels": len(memory.labels()[0]),
        "missed": view.missed,
        "restarts": view.restarts,
    }
    if not status and (run := memory.past.listing().run):
        health["detail"] = health["detail"] or text(f"showing the history of {run.source}")
    if status and status.source:  # A bare Publisher has none, and so knows none of these.
        problems = [f"{part}: {problem}" for part, problem in status.problems.items()]
        health |= {name: getattr(status, name) for name in ("load", "lag", "gaps", "dropped")}
        health |= {"source": text(status.source), "troubled": bool(problems), "snapshot": status.snapshot}
        health["detail"] = health["detail"] or text("; ".join(filter(None, [status.detail, *problems])))
    return health


def tiles(memory: Memory, episodes: list[Episode]) -> Iterator[Json]:
    view, state = memory.view, memory.view.state
    names, units = memory.labels()
    alarms, sensors = _troubles(episodes, view.status)
    doubts = {(kind, channel): why for (_, channel), (kind, why) in doubts_of(view.status).items()}
    unknown = "nothing is known yet" * (view.status is None or view.status.unjudged is None)
    values, strongest = (view.values, _strongest(view.readings)) if view.is_current else ([], {})
    nearest = {value.channel: value for value in sorted(filter(_share, values), key=_share)}
    for channel, unit in enumerate(units):
        value = nearest.get(channel)
        share = _share(value) if value else 0
        unjudged, idle = doubts.get(("not judged", channel), unknown), doubts.get(("idle", channel))
        notes = {
            "alarm": ", ".join(alarms[channel]),
            "sensor": sensors.get(channel, ""),
            "unheard": state * (state != "connected"),
            "near": "near its limit" * (share >= _NEAR),
            "unjudged": unjudged and f"not judged: {unjudged}",
            "idle": idle and f"idle: {idle}",
        }
        condition = next((name for name in notes if notes[name]), "well")
        yield {
            "channel": channel,
            "name": channel_name(names, channel),
            "unit": text(unit),
            "condition": condition,
            "note": text(notes.get(condition) or ""),
            "share": share,
            "nearest": value
            and {"name": named(value.name)["brief"], "value": value.value, "unit": text(value.unit)},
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
        if episode.until is None and named(episode.name)["part"].startswith("sensor"):
            sensors[episode.channel] = named(episode.name)["brief"]
        elif episode.until is None:
            alarms[episode.channel].append(named(episode.name)["brief"])
    return alarms, sensors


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
