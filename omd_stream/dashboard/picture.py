"""What a page is told of one channel over a span of time. Arrays travel as base64, little-endian."""

import time
from typing import Any, NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.daemon.history.reader import Span
from omd_stream.daemon.history.trends import Indices, Rows, starts_of, thinned
from omd_stream.dashboard.fitting import fitted
from omd_stream.dashboard.listener import Listener
from omd_stream.dashboard.memory import Envelope, Memory
from omd_stream.dashboard.overall import Json, channel_name, episode_json, text
from omd_stream.dashboard.spectrogram import Axis, Columns, Spectrogram, shades
from omd_stream.wire.messages import BATCH_SECONDS

_MOST_MODES = 32
_CLOCK_FROM_SECONDS = 600  # A longer span ends at the present, even if the signal ended before.
_NIGHT = 12 * 3600
_SPECTRUM_SECONDS = 0.2

_STRONG = 0.5
_FADE_DB = 50
_LASTING_POINTS = 10
_MOST_POINTS = 60_000


class Request(NamedTuple):
    channel: int = 0
    seconds: float | None = None  # By default, what suits the signal.
    until: float | None = None  # By default, the newest.
    axis: Axis | None = None
    fit: bool = True  # Whether `axis` is only the one on show, and may be replaced.
    log: bool | None = None
    mode: int | None = None
    waves: bool = False
    width: int = 900
    height: int = 300


def picture(listener: Listener, memory: Memory, request: Request) -> Json:
    channel = memory.endpoint, request.channel
    sweep = listener.show(channel, request.waves).scope.sweep(request.mode)
    spectrogram = listener.spectrogram(channel)
    span, status = _span(memory, request), memory.view.status
    step = (span.until - span.since) / request.width
    excerpt = memory.excerpt(span, request.channel)
    bands, orders = (status.bands, status.orders) if status else ([], [])
    lines = tracks(excerpt.modes, step, len(bands) + len(orders))
    columns = _columns(memory, spectrogram, span, request.width)
    axis = request.axis
    if axis is None or request.fit:
        nyquist = min(max(memory.sample_rate / 2, 1e-30), 1e30) if memory.sample_rate else 1000
        axis = fitted(columns, lines.strong_frequencies(), nyquist, request.log, axis)
    names, units = memory.labels()
    readings, faults = memory.view.readings, status.sensors if status else {}
    values = series(excerpt.values, step, excerpt.quantities)
    return {
        "since": span.since,
        "until": span.until,
        "newest": memory.newest,
        "sample_rate": memory.sample_rate,
        "name": channel_name(names, request.channel),
        "unit": text("".join(units[request.channel : request.channel + 1])),
        "gap": bool(readings and readings.gap[-1, request.channel : request.channel + 1].any()),
        "sensor": next((text(fault) for fault in faults if request.channel in faults[fault]), ""),
        "stored": memory.past.file is not None,
        "axis": axis._asdict(),
        "orders": {len(bands) + index: order for index, order in enumerate(orders)},
        "tracks": lines.packed(),
        "modes": last_modes(memory, excerpt.modes, span),
        "spectrogram": columns and _spectrogram(memory, columns, axis, request.height),
        "spectrum": columns and _spectrum(memory, spectrogram, columns, axis, request.height),
        "values": [each | {"name": text(each["name"]), "unit": text(each["unit"])} for each in values],
        "envelopes": [_envelope(each) for each in memory.envelopes.last(request.channel, span.until)],
        "alarms": [episode_json(each) for each in excerpt.alarms[-1000:]],
        "events": [[event.time, text(event.name), text(event.detail)] for event in excerpt.events],
        "waves": sweep
        and {"seconds": sweep.seconds, "lanes": [[k, packed(v)] for k, v in sweep.lanes.items()]},
    }


def _span(memory: Memory, request: Request) -> Span:
    live = memory.live_seconds
    young = max(memory.newest - memory.began, live / 3)
    stored = None if memory.newest else memory.past.listing()[0]
    seconds = request.seconds or (_NIGHT if stored else min(live, young))
    newest = stored.last_written if stored else memory.newest or time.time()
    if request.seconds and request.seconds > _CLOCK_FROM_SECONDS:
        newest = max(newest, time.time())
    until = newest if request.until is None else request.until
    return Span(until - seconds, until)


def _columns(memory: Memory, spectrogram: Spectrogram | None, span: Span, most: int) -> Columns | None:
    if spectrogram is None:
        return None
    first, last = ((moment - memory.time_of(0)) * spectrogram.sample_rate for moment in span)
    return spectrogram.columns(first, last, most) if abs(first) + abs(last) < 1e18 else None


def _spectrogram(memory: Memory, columns: Columns, axis: Axis, rows: int) -> Json:
    image, bottom, top = shades(columns.on(axis, rows))
    return {
        "since": memory.time_of(columns.first),
        "until": memory.time_of(columns.last),
        "width": len(image),
        "bottom": bottom,
        "top": top,
        "shades": packed(image.T[::-1], "u1"),
    }


def _spectrum(
    memory: Memory, spectrogram: Spectrogram | None, columns: Columns, axis: Axis, rows: int
) -> Json | None:
    """At the picture's right edge."""
    end = memory.time_of(columns.last)
    last = _columns(memory, spectrogram, Span(end - _SPECTRUM_SECONDS, end), 100)
    return last and packed(10 * np.log10(np.mean(10 ** (last.on(axis, rows).astype(float) / 10), axis=0)))


def last_modes(memory: Memory, rows: Rows, span: Span) -> list[Json]:
    """In rising frequency. A row is dated by its peak, so a mode's last one may be two steps old."""
    until, status = min(span.until, memory.newest or span.until), memory.view.status
    if status and status.state == "ended" and memory.sample_rate:  # Readings past the end are not kept.
        until = min(until, memory.newest - status.window / memory.sample_rate)
    rows = rows[rows["time"] + 2 * rows["step"] >= until - max(2 * memory.hop_seconds, 0.1)]
    if not len(rows):
        return []
    last = rows[rows["time"].argmax()]
    rows = rows[rows["time"] > last["time"] - 2 * float(last["step"])]
    newest = {int(row["mode"]): row for row in rows[np.argsort(rows["time"])]}
    strongest = sorted(newest.items(), key=lambda pair: -pair[1]["amplitude"])[:_MOST_MODES]
    return [
        {"id": mode}
        | {name: float(row[name]) for name in ("frequency", "amplitude", "band_low", "band_high")}
        for mode, row in sorted(strongest, key=lambda pair: pair[1]["frequency"])
    ]


def _envelope(envelope: Envelope) -> Json:
    header = envelope.header
    return {
        "name": text(header.name),
        "time": envelope.time,
        "step": header.step,
        "levels": packed(envelope.levels),
        "faults": [[text(name), order] for name, order in list(header.faults.items())[:16]],
        "rpm": header.rpm,
        "measured": header.measured,
        "band": header.band,
        "limit": header.limit,
    }


class Tracks(NamedTuple):
    """Unbroken stretches of modes. A weight falls from 1 towards 0 for one that is weak or brief."""

    rows: Rows
    starts: Indices
    weights: Floats

    def strong_frequencies(self) -> Floats:
        """Of the modes that are strong, and of the visible ones that last."""
        points = np.diff(self.starts, append=len(self.rows))
        lasting = points > len(np.unique(self.rows["time"] // self.rows["step"])) / 2
        rows = self.rows[np.repeat(self.weights >= np.where(lasting, _STRONG / 4, _STRONG), points)]
        return np.concatenate([rows["frequency_low"], rows["frequency_high"]])

    def packed(self) -> Json:
        names = "frequency", "frequency_low", "frequency_high", "amplitude", "amplitude_low"
        lines = {"starts": packed(self.starts), "weights": packed(self.weights)}
        lines["ids"] = packed(self.rows["mode"][self.starts], "<f8")
        return lines | _times(self.rows) | {name: packed(self.rows[name]) for name in names}


def tracks(rows: Rows, step: float, given: int) -> Tracks:
    """Modes with an id below `given` were asked for, and never fade."""
    cadence, rows = _cadence(rows), thinned(rows, step)
    while len(rows) > _MOST_POINTS:
        rows = thinned(rows, step := 2 * step)
        rows = rows if step < np.ptp(rows["time"]) else rows[:_MOST_POINTS]
    if not len(rows):
        return Tracks(rows, np.empty(0, np.intp), np.empty(0))
    starts = starts_of(rows["run"], rows["mode"], _stretches(rows, cadence))
    points = np.diff(starts, append=len(rows))
    lasting = np.minimum(points / min(points.max(), _LASTING_POINTS), 1)
    level = 20 * np.log10(np.add.reduceat(np.abs(rows["amplitude"]), starts) / points + 1e-300)
    loud = np.clip(1 + (level - level[lasting == 1].max()) / _FADE_DB, 0, 1)
    return Tracks(rows, starts, np.where(rows["mode"][starts] < given, 1, np.nan_to_num(loud * lasting)))


def series(rows: Rows, step: float, quantities: dict[int, tuple[str, str]]) -> list[Json]:
    """Each of the rules' values, with its newest limits."""
    cadence, rows = _cadence(rows), thinned(rows, step)
    parts = np.split(rows, starts_of(rows["quantity"])[1:]) if len(rows) else []
    return [
        dict(zip(("name", "unit"), quantities[int(part["quantity"][0])], strict=True))
        | {name: float(part[name][-1]) for name in ("upper_limit", "lower_limit")}
        | {"starts": packed(starts_of(_stretches(part, cadence)))}
        | {"high": packed(part["high"]), "low": packed(part["low"])}
        | _times(part)
        for part in parts
    ]


def packed(array: Any, kind: str = "<f4") -> Json:
    return {"type": kind, "bytes": np.ascontiguousarray(array, kind).tobytes()}


def _times(rows: Rows) -> Json:
    return {"time": packed(rows["time"], "<f8"), "step": packed(rows["step"])}


def _cadence(rows: Rows) -> float:
    """How often readings come, which for a slow signal is less often than any step."""
    pauses = np.diff(np.unique(rows["time"]))
    return float(max(np.quantile(pauses, 0.25), rows["step"].min())) if len(pauses) > 2 else 1.0


def _stretches(rows: Rows, cadence: float) -> Indices:
    """A number that changes wherever a row is missing. A peak may lie anywhere within its step,
    and within each of the finer steps that it was taken from."""
    steps = np.maximum(rows["step"], cadence)
    return np.cumsum(
        np.append(False, np.diff(rows["time"]) > steps[1:] + steps[:-1] + 2 * min(cadence, BATCH_SECONDS))
    )
