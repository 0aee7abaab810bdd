"""LabVIEW measurement files: a text table in segments, each of which may have a header."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from omd_stream.formats.reader import RATE_FLAG, Reader, Request, warn, warn_of_default_step
from omd_stream.formats.selection import select
from omd_stream.formats.text.cells import Stamps, Style, split
from omd_stream.formats.text.encoding import head_of, read_lines
from omd_stream.formats.text.layout import Layout, find_layout
from omd_stream.formats.text.rows import Grid

SIGNATURE = "***End_of_Header***"
_ROW = re.compile(r'[\s,;"]*[-+]?(?:\d|NaN|Inf)')


@dataclass
class _Segment:
    # Each key's values line up with the columns that they describe.
    header: dict[str, list[str]] = field(default_factory=dict)
    rows: int = 0

    def text(self, key: str, place: int = 1) -> str:
        return "".join(self.header.get(key, [])[place : place + 1])

    def number(self, key: str, place: int = 1) -> float:
        with contextlib.suppress(ValueError):
            return Style()(self.text(key, place).replace(",", "."))
        return math.nan


class _Segments:
    """One pass over a file, which blanks every header line but the first row of names."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self.first = self._current = _Segment()
        self._previous: _Segment | None = None
        self._special = False
        self.fault = ""

    def strip(self, line: str) -> str:
        if not self._special and _ROW.match(line):
            if not self._current.rows and self._previous:
                self.fault = self.fault or _mismatch(self._previous, self._current)
            self._current.rows += 1
            return line
        key, *_ = cells = split(line, self._separator)
        if key in ("***Start_Special***", "***End_Special***"):
            self._special = "Start" in key
        elif key and not self._special:
            if self._current.rows:
                self._previous, self._current = self._current, _Segment()
            self._current.header[key] = cells
        return line if key == "X_Value" and not self._previous else ""


def _mismatch(before: _Segment, after: _Segment) -> str:
    """Why the second segment does not carry on from the first, if it does not."""
    step = before.number("Delta_X")
    if abs(after.number("Delta_X") - step) > 1e-3 * step:
        return "its segments have different rates"
    stamps, moves = Stamps(), [after.number("X0") - before.number("X0")]
    with contextlib.suppress(ValueError):
        start, end = (stamps(f"{part.text('Date')} {part.text('Time')}".strip()) for part in (before, after))
        moves.append(end - start)
    moves = [move for move in moves if abs(move) > 0]
    if (
        moves
        and all(abs(move / step - before.rows) > 0.75 + 0.01 * before.rows for move in moves if step)
        and step
    ):
        return f"time has a hole between its segments, before the one at {after.text('Time')}"
    return ""


def open_lvm(path: Path, encoding: str, request: Request) -> Reader:
    top = "\n".join(head_of(lambda: read_lines(path, encoding))[:20])
    found = re.search(r'^"?Separator"?([\t,;])', top, re.MULTILINE)
    separator = found[1] if found else "\t"
    segments = _Segments(separator)

    def batches() -> Iterator[list[str]]:
        nonlocal segments
        segments = current = _Segments(separator)
        for lines in read_lines(path, encoding):
            yield [current.strip(line) for line in lines]

    layout = find_layout(head_of(batches), separator)
    _describe(layout, segments.first)
    grid = Grid(batches, layout, request)
    grid.warn_of_odd_lines()
    reader = select(grid.columns, request).reader()
    has_times = any(column.name == "X_Value" and column.filled for column in grid.columns)
    if segments.fault and not has_times:
        if not request.sample_rate:
            raise ValueError(f"{segments.fault}. To join them anyway, {RATE_FLAG}")
        warn(f"{segments.fault}; they are joined at the rate given")
    if not has_times:
        warn_of_default_step(reader, request)
    return reader


def _describe(layout: Layout, segment: _Segment) -> None:
    names = segment.header.get("X_Value", [])
    if names[-1:] == ["Comment"]:
        layout.styles.pop(len(names) - 1, None)
        layout.columns.pop(len(names) - 1, None)
    for place, column in layout.columns.items():
        described = place + (column.name == "X_Value")
        step = segment.number("Delta_X", described)
        if segment.text("X_Dimension", described).startswith("Freq"):
            raise ValueError("it holds a spectrum: save the waveform instead")
        column.rate = 1 / step if 0 < step < math.inf else None
        # A shared X column holds only for the channels that have the first one's step.
        column.table = segment.text("Delta_X", described)
        column.unit = "s" if column.name == "X_Value" else segment.text("Y_Unit_Label", place) or column.unit
