"""A history for its readers: as records for CSV and JSON, or as an account in words."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from omd_stream.common.text import printable
from omd_stream.daemon.history.reader import Episode, History, Span
from omd_stream.daemon.history.trends import MODE_ROW, VALUE_ROW, Rows, thinned
from omd_stream.daemon.ledger import distinct
from omd_stream.formats.saving import csv_cell

Record = dict[str, Any]

# Of the JSON, whose fields have not changed with the file's format.
_VERSION = 1
_MODES_TOLD, _MODES_WEIGHED = 3, 20_000
_LIMITS = {"min": "lower_limit", "max": "upper_limit"}
_FOREVER = 1e30
_PLACE = "channel", "channel_name"
FIELDS = {
    "events": ("time", "name", "detail"),
    "alarms": ("time", *_PLACE, "name", "state", "until", "frequency", "value", "limit", "detail", "clip"),
    "values": ("time", "step", *_PLACE, "name", "high", "low", "limit", "lower_limit", "unit"),
    "modes": (
        *("time", "step", *_PLACE, "run", "mode", "frequency", "frequency_low", "frequency_high"),
        *("amplitude", "amplitude_low", "unit"),
    ),
}


class Selection(NamedTuple):
    span: Span = Span()
    channel: int | None = None
    finest: float = 0
    kinds: tuple[str, ...] = tuple(FIELDS)


@lru_cache(maxsize=16)
def utc(seconds: float) -> str:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Records:
    def __init__(self, history: History, selection: Selection) -> None:
        self._history, self._selection = history, selection
        self._run = lru_cache(maxsize=64)(history.run)

    def label(self, channel: int, run: int | None = None) -> tuple[str, str]:
        """A channel's name and unit."""
        found = self._run(run)
        names, units = (found.names, found.units) if found else ([], [])
        return "".join(names[channel : channel + 1]), "".join(units[channel : channel + 1])

    def of(self, kind: str) -> Iterator[Record]:
        rows = {"events": self._events, "alarms": self._alarms, "values": self._values, "modes": self._modes}
        return (
            {name: row[name] for name in FIELDS[kind]} | {"time": utc(row["time"])} for row in rows[kind]()
        )

    def _events(self) -> Iterator[Record]:
        return (event._asdict() for event in self._history.events(self._selection.span))

    def _alarms(self) -> Iterator[Record]:
        for alarm in self._history.alarms(self._selection.span, self._selection.channel):
            name, _ = self.label(alarm.channel, alarm.run)
            until = None if alarm.until is None else utc(alarm.until)
            yield alarm._asdict() | {"time": alarm.raised, "until": until, "channel_name": name}

    def _values(self) -> Iterator[Record]:
        for rows in self._history.values(*self._selection[:3]):
            quantities = self._history.quantities()
            for row in _named(rows):
                name, unit = quantities[row["quantity"]]
                channel_name, _ = self.label(row["channel"])
                yield row | {
                    "name": name,
                    "unit": unit,
                    "limit": row["upper_limit"],
                    "channel_name": channel_name,
                }

    def _modes(self) -> Iterator[Record]:
        for rows in self._history.modes(*self._selection[:3]):
            for row in _named(rows):
                name, unit = self.label(row["channel"], row["run"])
                yield row | {"channel_name": name, "unit": unit}


def write_csv(history: History, selection: Selection, output: TextIO) -> None:
    """One table, whose first column says what kind of record each row is."""
    columns = dict.fromkeys(name for kind in selection.kinds for name in FIELDS[kind])
    print("kind", *columns, sep=",", file=output)
    records = Records(history, selection)
    for kind in selection.kinds:
        for record in records.of(kind):
            output.write(",".join([kind.removesuffix("s"), *map(_cell, map(record.get, columns))]) + "\n")


def write_json(history: History, selection: Selection, output: TextIO) -> None:
    """One object, written a record at a time, so that a year of them needs no memory."""
    records = Records(history, selection)
    output.write(f'{{"version": {_VERSION}')
    for kind in selection.kinds:
        output.write(f',\n"{kind}": [')
        for index, record in enumerate(records.of(kind)):
            finite = {name: None if cell in (math.inf, -math.inf) else cell for name, cell in record.items()}
            output.write("," * bool(index) + "\n" + json.dumps(finite))
        output.write("]")
    output.write("}\n")


def _cell(value: object) -> str:
    return csv_cell(printable(value)) if isinstance(value, str) else "" if value is None else repr(value)


def _named(rows: Any) -> Iterator[Record]:
    for row in rows.tolist():
        record = {
            name: None if math.isnan(cell) else cell for name, cell in zip(rows.dtype.names, row, strict=True)
        }
        yield record | {"step": int(row[0])}


def account(history: History, selection: Selection) -> Iterator[str]:
    """Lines of text, which may hold a user's control characters."""
    run, records = history.run(), Records(history, selection)
    if run is None:
        yield "Nothing has been recorded yet."
        return
    state = "running" if run.alive else "stopped" if run.stopped else "SILENT, without having stopped"
    host = f" on {run.host}" * bool(run.host)
    yield f"{run.source}{host}: {state}; last written {_moment(run.last_written)}. All times are UTC."
    yield from _unjudged(history, selection)
    if {"events", "alarms"} & set(selection.kinds):
        yield ""
        yield from _happenings(history, selection, records)
    # The peaks are the same at any step, and a coarse one is quick to read.
    span, channel, finest, kinds = selection
    if extent := history.extent():
        finest = max(finest, (min(span.until, extent.until) - max(span.since, extent.since)) / 5000)
    if "values" in kinds and len(rows := _extremes(history.values(span, channel, finest), VALUE_ROW)):
        yield from ("", "Values:")
        yield from _aligned(_values(rows, history.quantities(), records))
    if "modes" in kinds and len(rows := _extremes(history.modes(span, channel, finest), MODE_ROW)):
        yield from ("", "Strongest modes:")
        yield from _aligned(_modes(rows, records))


def _unjudged(history: History, selection: Selection) -> Iterator[str]:
    sensors = distinct(history.sensors())
    for name, sensor, state, reason in history.unjudged():
        if selection.channel is None or sensors[selection.channel] == sensor:
            yield f"{state.upper()} at that time: {name} on {sensor}: {reason}"


def _happenings(history: History, selection: Selection, records: Records) -> Iterator[str]:
    events = history.events(selection.span) if "events" in selection.kinds else []
    alarms = history.alarms(selection.span, selection.channel) if "alarms" in selection.kinds else []
    told = [(event.time, event.name, event.detail) for event in events]
    for alarm in alarms:
        what = f"{alarm.name} on channel {_place(records, alarm.channel, alarm.run)}"
        told.append((alarm.raised, "ALARM", f"{what}: {alarm.detail}{_outcome(alarm)}"))
        if alarm.state == "cleared" and alarm.until is not None and alarm.until <= selection.span.until:
            told.append((alarm.until, "cleared", f"{what}, after {_duration(alarm.until - alarm.raised)}"))
    for time, name, detail in sorted(told, key=lambda entry: entry[0]):
        yield f"{_moment(time)}  {name:<12}  {detail}".rstrip()
    if "alarms" in selection.kinds:
        states = Counter(alarm.state for alarm in alarms)
        unknown = f", {states['unknown']} never seen to clear" * bool(states["unknown"])
        yield f"{len(alarms)} alarm(s), {states['active']} active{unknown}." if alarms else "No alarms."


def _outcome(alarm: Episode) -> str:
    notes = {
        "active": ["still active"],
        "unknown": ["not cleared when the run ended, or its rule or sensor was removed"],
    }.get(alarm.state, [])
    if alarm.clip:
        notes.append(f"clip {alarm.clip}" + ("" if Path(alarm.clip).exists() else ", which is not there"))
    return "".join(f" [{note}]" for note in notes)


def _extremes(pieces: Iterable[Rows], kind: np.dtype[np.void]) -> Rows:
    """One row for each series, dated at its peak to within the row's step."""
    rows, coarsest = np.empty(0, kind), 0
    for piece in pieces:
        coarsest = piece["step"].max(initial=coarsest)
        rows = thinned(np.concatenate([rows, piece]), _FOREVER)
        if kind == MODE_ROW:
            rows = rows[np.argsort(-rows["amplitude"])[:_MODES_WEIGHED]]
    rows["step"] = coarsest
    return rows


def _values(rows: Rows, quantities: dict[int, tuple[str, str]], records: Records) -> Iterator[list[str]]:
    yield ["channel", "name", "lowest", "highest", "limit", "unit", "highest at"]
    for row in rows:
        name, unit = quantities[row["quantity"]]
        limits = [f"{side} {row[key]:.4g}" for side, key in _LIMITS.items() if not np.isnan(row[key])]
        numbers = f"{row['low']:.4g}", f"{row['high']:.4g}", ", ".join(limits)
        yield [_place(records, row["channel"]), name, *numbers, unit, _when(row)]


def _modes(rows: Rows, records: Records) -> Iterator[list[str]]:
    yield ["channel", "id", "frequency, Hz", "peak amplitude", "peak at"]
    by_channel = rows[np.argsort(rows["channel"], kind="stable")]
    for channel, modes in groupby(by_channel, lambda row: int(row["channel"])):
        for row in list(modes)[:_MODES_TOLD]:
            amplitude = f"{row['amplitude']:.4g} {records.label(channel, int(row['run']))[1]}"
            frequency = f"{row['frequency']:.6g}"
            yield [_place(records, channel), str(row["mode"]), frequency, amplitude, _when(row)]


def _aligned(table: Iterable[list[str]]) -> Iterator[str]:
    rows = list(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _place(records: Records, channel: int, run: int | None = None) -> str:
    name, _ = records.label(channel, run)
    return f"{channel} ({name})" if name else str(channel)


def _when(row: np.void) -> str:
    return _moment(row["time"]) + f" or within {_duration(row['step'])} after" * bool(row["step"] > 1)


def _moment(seconds: float) -> str:
    return utc(float(seconds))[:19].replace("T", " ")


def _duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
