"""What a worker is asked and answers, and the answers as CSV. A row's fields are its table's columns."""

import io
import math
from collections.abc import Iterable
from pathlib import Path

import msgspec
from msgspec.structs import astuple

from omd_stream import __version__
from omd_stream.common.atomic import write_atomically
from omd_stream.common.text import printable
from omd_stream.config.settings import Config
from omd_stream.formats.saving import csv_cell


class Task(msgspec.Struct):
    path: bytes  # Absolute. A file's name need not be valid text.
    config: Config
    interval: float
    release: str = __version__


class ModeRow(msgspec.Struct, array_like=True):
    channel: int
    channel_name: str
    mode: int
    start: float
    end: float
    seconds: float
    frequency: float
    min_frequency: float
    max_frequency: float
    amplitude: float
    max_amplitude: float
    unit: str
    band_low: float
    band_high: float
    # Rows that earlier releases stored end here.
    family: int = -1
    fundamental: float | None = None
    phase: float | None = None
    order_phase: float | None = None


class AlarmRow(msgspec.Struct, array_like=True):
    channel: int
    channel_name: str
    alarm: str
    raised: float
    cleared: float | None
    frequency: float
    value: float
    limit: float
    band_low: float
    band_high: float
    detail: str


class ValueRow(msgspec.Struct, array_like=True):
    channel: int
    channel_name: str
    name: str
    start: float
    end: float
    value: float
    min_value: float
    max_value: float
    unit: str
    limit: float | None
    lower_limit: float | None


class Result(msgspec.Struct):
    error: str = ""
    sample_rate: float | None = None
    seconds: float | None = None
    modes: list[ModeRow] = []
    alarms: list[AlarmRow] = []
    warnings: list[str] = []
    values: list[ValueRow] = []
    window: int | None = None
    chose_window: bool = False


COLUMNS = {
    "modes.csv": ModeRow.__struct_fields__,
    "alarms.csv": AlarmRow.__struct_fields__,
    "values.csv": ValueRow.__struct_fields__,
    "files.csv": ("status", "sample_rate", "seconds", "alarms", "detail", "window"),
}


def write_tables(folder: Path, results: Iterable[tuple[str, Result]]) -> None:
    tables = {name: io.BytesIO() for name in COLUMNS}
    for name, columns in COLUMNS.items():
        tables[name].write(_line("file", *columns))
    modes, alarms, values, files = tables.values()
    for file, result in results:
        modes.writelines(_line(file, *astuple(row)) for row in result.modes)
        alarms.writelines(_line(file, *astuple(row)) for row in result.alarms)
        values.writelines(_line(file, *astuple(row)) for row in result.values)
        status, count = ("failed", None) if result.error else ("ok", len(result.alarms))
        detail = result.error or "; ".join(result.warnings)
        files.write(_line(file, status, result.sample_rate, result.seconds, count, detail, result.window))
    for name, content in tables.items():
        write_atomically(folder / name, content.getvalue())


def _line(*values: str | float | None) -> bytes:
    return (",".join(map(_cell, values)) + "\n").encode()


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        return csv_cell(printable(value))
    return "" if value is None or math.isnan(value) else f"{value:.10g}"
