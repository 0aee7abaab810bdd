"""What a page is told of one channel over a span of time."""

import time
from typing import NamedTuple

import numpy as np

from omd_stream.daemon.history.reader import Span
from omd_stream.daemon.history.trends import Rows
from omd_stream.dashboard import trends
from omd_stream.dashboard.listener import Listener
from omd_stream.dashboard.memory import Envelope, Memory
from omd_stream.dashboard.overall import episode_json
from omd_stream.dashboard.past import Excerpt
from omd_stream.dashboard.scope import Scope
from omd_stream.dashboard.spectrogram import Axis, Spectrogram, balanced_window, fitted, shades
from omd_stream.dashboard.trends import packed
from omd_stream.dashboard.words import Json, channel_name, named, rule_label, text

_MOST_MODES = 32
_CLOCK_FROM_SECONDS = 600  # A longer span ends at the present, even if the signal ended before.
_NIGHT = 12 * 3600
_SPECTRUM_SECONDS = 0.2
_RENEWAL_SECONDS = 5  # A current envelope spectrum is sent again every second.
_FIGURES = "frequency", "amplitude", "band_low", "band_high", "fundamental", "order_phase"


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
    channel, view, live = (memory.endpoint, request.channel), memory.view, request.until is None
    scope = listener.show(channel, request.waves and live).scope
    present, status = _present(memory, request), view.status
    span = _span(memory, request, present)
    step = (span.until - span.since) / request.width
    excerpt = memory.excerpt(span, request.channel)
    bands, orders = (status.bands, status.orders) if status else ([], [])
    tracks = trends.tracks(excerpt.modes, step, len(bands) + len(orders))
    names, units = memory.labels()
    faults = status.sensors if status else {}
    # Under a live view, nothing may pass for the present that is no longer renewed.
    outdated = live and view.run is not None and not view.is_current
    envelopes = [] if outdated else memory.envelopes.last(request.channel, span.until)
    if live and view.state == "connected":
        envelopes = [
            each for each in envelopes if each.heard > memory.newest - _RENEWAL_SECONDS - memory.hop_seconds
        ]
    return _backdrop(memory, listener.spectrogram(channel), span, request, tracks) | {
        "since": span.since,
        "until": span.until,
        "newest": memory.newest,
        "present": present,
        "snapshots": memory.has_snapshots,
        "sample_rate": memory.sample_rate,
        "name": channel_name(names, request.channel),
        "unit": text("".join(units[request.channel : request.channel + 1])),
        "missing": 0 < len(names) <= request.channel,
        "gap": bool(view.readings and view.readings.gap[-1, request.channel : request.channel + 1].any()),
        "sensor": next((text(fault) for fault in faults if request.channel in faults[fault]), ""),
        "stored": memory.past.file is not None,
        "given": len(bands) + len(orders),
        "orders": {len(bands) + index: order for index, order in enumerate(orders)},
        "tracks": tracks.packed(),
        "modes": [] if outdated else last_modes(memory, excerpt.modes, span),
        "outdated": outdated,
        "values": _values(memory, excerpt, request.channel, step),
        "renewed": [] if outdated else _renewed(memory, excerpt, request.channel) if live else None,
        "envelopes": [_envelope(each) for each in envelopes],
        "alarms": [episode_json(each) for each in excerpt.alarms[-1000:]],
        "events": [[event.time, text(event.name), text(event.detail)] for event in excerpt.events],
        "waves": _waves(memory, scope, request, span) if request.waves else None,
    }


def _present(memory: Memory, request: Request) -> float:
    """The right edge of a live view, beyond which no view goes."""
    run, _, extent = memory.past.listing()
    if memory.has_snapshots:
        return max(memory.newest, extent.until if extent else 0) or time.time()
    newest = memory.newest or (run.last_written if run else time.time())
    return max(newest, time.time()) if request.seconds and request.seconds > _CLOCK_FROM_SECONDS else newest


def _span(memory: Memory, request: Request, present: float) -> Span:
    run, _, extent = memory.past.listing()
    if request.seconds:
        seconds = request.seconds
    elif memory.has_snapshots:  # The whole series.
        seconds = max(
            1.02 * (present - min(memory.began or present, extent.since if extent else present)), 0.1
        )
    elif run and not memory.newest:
        seconds = _NIGHT
    elif memory.view.state == "ended" and memory.run_began:  # The whole recording.
        seconds = min(max(memory.newest - memory.run_began, 0.01), _NIGHT)
    else:
        seconds = min(max(memory.newest - memory.began, memory.live_seconds / 3), memory.live_seconds)
    until = present if request.until is None else min(request.until, present)
    return Span(until - seconds, until)


def _sample_at(memory: Memory, moment: float) -> float:
    return min(max((moment - memory.time_of(0)) * memory.sample_rate, -1e17), 1e17)


def _backdrop(
    memory: Memory, spectrogram: Spectrogram | None, span: Span, request: Request, tracks: trends.Tracks
) -> Json:
    """The axis of frequency, the spectrogram on it, and the spectrum at its right edge."""
    rate, status = (
        min(max(memory.sample_rate, 1e-30), 1e30) if memory.sample_rate else 2000,
        memory.view.status,
    )
    # The engine's window, so that the picture resolves what the engine does until the zoom wants another.
    window = (status and status.window) or round(rate / 12)
    first, last = (_sample_at(memory, moment) for moment in span)
    axis = request.axis
    if axis is None or request.fit:
        columns = spectrogram.columns(first, last, request.width, window) if spectrogram else None
        axis = fitted(columns, tracks.strong_frequencies(), rate / 2, request.log, axis)
    balanced = balanced_window(rate, last - first, axis, request.width, request.height)
    window = min(balanced, window) if request.fit else balanced
    columns = spectrogram.columns(first, last, request.width, window) if spectrogram else None
    if not (spectrogram and columns):
        return {"axis": axis._asdict(), "spectrogram": None, "spectrum": None}
    levels = columns.on(axis, request.height)
    image, bottom, top = shades(levels)
    return {
        "axis": axis._asdict(),
        "spectrogram": {
            "since": memory.time_of(columns.first),
            "until": memory.time_of(columns.last),
            "width": len(image),
            "bottom": bottom,
            "top": top,
            "shades": packed(image.T[::-1], "u1"),
        },
        "spectrum": _spectrum(spectrogram, min(last, columns.last), window, axis, request.height),
    }


def _spectrum(spectrogram: Spectrogram, last: float, window: int, axis: Axis, rows: int) -> Json | None:
    last -= window / 2 * spectrogram.ended  # Or the cut at the end would smear it.
    columns = spectrogram.columns(last - _SPECTRUM_SECONDS * spectrogram.sample_rate, last, 8, window)
    if columns is None:
        return None
    levels = columns._replace(levels=columns.heard()).on(axis, rows).astype(float)
    return packed(10 * np.log10(np.mean(10 ** (levels / 10), axis=0)))


def _values(memory: Memory, excerpt: Excerpt, channel: int, step: float) -> list[Json]:
    lines = trends.series(excerpt.values, step, excerpt.quantities, memory.has_snapshots)
    return [line | {"band": memory.bands.get((line["name"], channel))} for line in lines]


def _renewed(memory: Memory, excerpt: Excerpt, channel: int) -> list[str] | None:
    """The values that are current; None where only their times can tell."""
    view, rows = memory.view, excerpt.values
    if view.status and view.status.snapshot:
        latest = np.unique(rows["quantity"][rows["time"] + rows["step"] >= view.status.snapshot - 1])
        return [text(excerpt.quantities[quantity][0]) for quantity in latest.tolist()]
    if view.state != "connected" and not view.values:
        return None
    return [text(each.name) for each in view.values if each.channel == channel]


def _waves(memory: Memory, scope: Scope, request: Request, span: Span) -> Json | None:
    if request.until is None:
        sweep = scope.sweep(request.mode) if memory.view.is_current else None
    else:
        sweep = scope.past_sweep(request.until, _sample_at(memory, span.until), request.mode)
    return sweep and {
        "seconds": sweep.seconds,
        "lanes": [[key, packed(lane)] for key, lane in sweep.lanes.items()],
    }


def last_modes(memory: Memory, rows: Rows, span: Span) -> list[Json]:
    """In rising frequency. A row is dated by its peak, so a mode's last one may be two steps old."""
    until, status = min(span.until, memory.newest or span.until), memory.view.status
    # Readings whose window reaches past the end are not kept.
    if status and (status.state == "ended" or status.snapshot) and memory.sample_rate:
        until = min(until, memory.newest - status.window / memory.sample_rate)
    rows = rows[rows["time"] + 2 * rows["step"] >= until - max(2 * memory.hop_seconds, 0.1)]
    if not len(rows):
        return []
    last = rows[rows["time"].argmax()]
    rows = rows[rows["time"] > last["time"] - 2 * float(last["step"])]
    newest = {int(row["mode"]): row for row in rows[np.argsort(rows["time"])]}
    strongest = sorted(newest.items(), key=lambda pair: -pair[1]["amplitude"])[:_MOST_MODES]
    return [
        {"id": mode, "family": int(row["family"])} | {name: float(row[name]) for name in _FIGURES}
        for mode, row in sorted(strongest, key=lambda pair: pair[1]["frequency"])
    ]


def _envelope(envelope: Envelope) -> Json:
    header = envelope.header
    return {
        "rule": text(header.name),
        "label": rule_label(header.name),
        "time": envelope.time,
        "step": header.step,
        "levels": packed(envelope.levels),
        "faults": [[named(name)["label"], order] for name, order in list(header.faults.items())[:16]],
        "rpm": header.rpm,
        "measured": header.measured,
        "band": header.band,
        "limit": header.limit,
    }
