"""Where the table in a text lies, and how its columns are written, judged from the first lines."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.formats.columns import Column
from omd_stream.formats.labels import hints_at_time, is_unit, names_an_axis, names_time, split_label
from omd_stream.formats.text.cells import (
    SPACES,
    Row,
    Style,
    cells_at,
    decimal_mark,
    find_separator,
    is_missing,
    is_remark,
    is_stamp,
    is_value,
    match_number,
    split,
    steps_between,
)
from omd_stream.formats.text.headings import Label, aligned, filled_width, find_labels, heading_rows
from omd_stream.formats.text.mending import Mend, find_mend, rows_are_single_numbers, usual_decimal_mark
from omd_stream.formats.text.stated import Preamble, is_timing_key, rate_in_text

# The places in a row that hold a value, each with its label, as in `x:1.5`.
Shape = tuple[tuple[int, str], ...]

_SHAPED_CELLS = 5000
_SPOILED_NUMBER = re.compile(r"[^:=]*(?:^|[\s~<>≈])[-+]?\d[^:=]*")

_JUDGED_ROWS, _JUDGED_CELLS = 300, 20_000


class Body(NamedTuple):
    start: int
    width: int
    places: list[int]


def find_body(rows: Sequence[Row]) -> Body:
    """The table is made of the commonest kind of row. It starts where two such rows follow each other."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    judged = [rows[index] for index in filled[:: -max(1, sum(map(len, rows)) // _SHAPED_CELLS)]]
    shapes = Counter(map(_shape, judged))
    # A short table can have fewer rows than there are lines like `Gain,2` above it.
    shape = max(shapes, key=lambda shape: shapes[shape] * len(shape) ** 2, default=())
    if not shape:
        raise ValueError("there are no rows of numbers in it")
    width = Counter(len(row) for row in judged if _shape(row) == shape).most_common(1)[0][0]
    labels = dict(shape)
    # Among whole numbers, 0,1,2 is a row like any other.
    whole = all(cell.lstrip("-").isdecimal() for row in judged[:5] for cell in row)

    # Yokogawa keeps the first column for the keys of the settings above the table.
    keyed = shape[0][0] == 1 and not any(row[0] for row in judged[:5])

    def is_heading(row: Row) -> bool:
        return (keyed and row[0][:1].isalpha()) or (_numbers_columns(row) and not (whole and row[0]))

    def is_clean(row: Row) -> bool:
        cells = [(row[place], label) for place, label in shape if place < len(row)]
        fits = all(_label(cell) == label or is_missing(cell) for cell, label in cells)
        return (
            fits
            and len(cells) == len(shape)
            and bool(_shape(row) or all(cell.strip("-") for cell in row))
            and not is_heading(row)
        )

    def is_spoiled(row: Row) -> bool:
        if len(row) != width or is_heading(row) or not labels.items() & set(_shape(row)):
            return False
        first = row[shape[0][0]]
        return _label(first) is not None or bool(
            _SPOILED_NUMBER.fullmatch(first) or (first and is_missing(first))
        )

    def position_of_run(length: int) -> int | None:
        runs = (filled[position : position + length] for position in range(len(filled) - length + 1))
        return next((i for i, run in enumerate(runs) if all(is_clean(rows[index]) for index in run)), None)

    first = position_of_run(2)
    first = (position_of_run(1) or 0) if first is None else first
    # A small table of settings can come before the one that has a time column.
    for position in range(first, min(first + 50, len(filled) // 5)):
        row = rows[filled[position]]
        is_names = not _shape(row) and any(names_time(split_label(cell)[0]) for cell in row[:width])
        if is_names and len(row) > shape[-1][0] > 0 and row not in rows[: filled[first]]:
            first = next((i for i in range(position, len(filled)) if is_clean(rows[filled[i]])), first)
    # A message may come just after the first row.
    for position in range(max(0, first - 4), first - 1):
        run = [rows[index] for index in (filled[position], *filled[first : first + 2])]
        steps = steps_between(cells_at(run, shape[0][0])) if all(map(is_clean, run)) else []
        if len(shape) > 1 and len(steps) == 2 and 0 < 0.8 * max(steps) < min(steps):
            first = position
            break
    while first and (is_spoiled(above := rows[filled[first - 1]]) or is_clean(above)):
        first -= 1
    return Body(filled[first], width, list(labels))


def _label(cell: str) -> str | None:
    """The label of a value, mostly empty; None if the cell holds no value."""
    if number := match_number(cell):
        return number.label
    return "" if is_stamp(cell) else None


def _shape(row: Row) -> Shape:
    return tuple((place, label) for place, cell in enumerate(row) if (label := _label(cell)) is not None)


def _numbers_columns(row: Row) -> bool:
    """Whether this is the heading that pandas writes for columns with no names: `,0,1` or `0,1,2`."""
    numbers = row[1:] if not row[0] else row
    return len(row) > (2 if row[0] else 1) and numbers == [str(index) for index in range(len(numbers))]


class SideSettings:
    def __init__(self, table: Sequence[Row]) -> None:
        self._table = table
        self._keys = sorted(
            {at for row in table[:20] for at, cell in enumerate(row[:-3]) if is_timing_key(cell)}
        )
        # The columns of their values, which hold numbers but no samples.
        self.places = {place + 1 for place in self._keys}

    def lines(self) -> list[str]:
        return [
            "\t".join(row[at : at + 3]) for at in self._keys for row in self._table if any(row[at : at + 1])
        ]

    def name(self, columns: Mapping[int, Column]) -> None:
        for place in self._keys:
            settings = {row[place]: row[place + 1] for row in self._table if len(row) > place + 1}
            time, signal = columns.get(place + 3), columns.get(place + 4)
            if time and signal:
                time.name, time.unit = "time", settings.get("Horizontal Units", "s")
                signal.name, signal.unit = settings.get("Source", ""), settings.get("Vertical Units", "")


@dataclass
class Layout:
    separator: str
    preamble: Preamble
    # The most cells that a row may fill.
    width: int
    # The cells to read, by their place in a row. A column of stamps has no style.
    styles: dict[int, Style | None]
    columns: dict[int, Column]
    # The names of the other columns, by their place.
    texts: dict[int, str]
    # Whether each row starts with its time or its number.
    timed: bool
    mend: Mend | None


def find_layout(lines: Sequence[str], separator: str | None = None) -> Layout:
    mend = None
    if not separator:
        mend, separator = find_mend(lines)
        lines = list(map(mend, lines)) if mend else lines
    separator = separator or find_separator(lines)
    rows = [[] if is_remark(line) else split(line, separator) for line in lines]
    if max(map(len, rows)) > 2 * MAX_CHANNELS:
        raise ValueError(
            f"a row has over {2 * MAX_CHANNELS} cells: write one row per sample, not per channel"
        )

    body = find_body(rows)
    preamble = Preamble(lines[: body.start])
    judged = max(20, min(_JUDGED_ROWS, _JUDGED_CELLS // body.width))
    table = [row for row in rows[body.start :] if any(row)][:judged]
    filled = max(filled_width(table), body.places[-1] + 1)
    headings = heading_rows(preamble.lines, separator, filled)
    if separator == "," and not mend and rows_are_single_numbers(table, headings):
        return find_layout(lines, SPACES)

    beside = SideSettings(table)
    places = [place for place in body.places if place not in beside.places] or body.places
    labels = find_labels(preamble.lines, aligned(headings, table, filled), places)
    width = max(body.width, len(labels), *(len(row) for row in table if beside.places))
    others = set(range(min(width, max(map(len, table))))) - {*places, *beside.places}
    late = _filling_later(table, others, labels)
    styles = _styles(table, sorted([*places, *late]), separator)

    rate = rate_in_text([*preamble.lines, *beside.lines()], rows[: body.start], _commonest_mark(styles))
    if rate and filled == 2 and _ends_in_a_setting(headings, table, rate):
        labels = find_labels(preamble.lines, [["title", ""], *headings], places)
    columns = {place: _column(labels.get(place), style, rate, preamble) for place, style in styles.items()}
    columns[places[0]].leading = len(columns) > 1
    beside.name(columns)
    texts = {place: labels.get(place, Label()).name for place in sorted(others - late) if not beside.places}
    timed = _starts_with_time(table, body, columns) and not beside.places
    return Layout(separator, preamble, width, styles, columns, texts, timed, mend)


def _ends_in_a_setting(headings: Sequence[Row], table: Sequence[Row], rate: float) -> bool:
    """Whether a list of keys and values runs right down to the rows: its last key, over time, names none."""
    pairs = [row for row in headings if len(row) > 1 and row[0] and not any(row[2:])]
    if len(pairs) < 3 or any(split_label(cell)[1] or is_unit(cell) for cell in pairs[0]):
        return False
    key, steps = pairs[0][0], steps_between(cells_at(table, 0)[:2])
    is_time = bool(steps) and math.isclose(steps[0] * rate, 1, rel_tol=0.05)
    return is_time and len(key) > 2 and not (hints_at_time(key, "") or names_an_axis(key))


def _filling_later(table: Sequence[Row], places: set[int], labels: Mapping[int, Label]) -> set[int]:
    """Those that hold values now and then, or are still empty. A value for a unit marks a setting."""
    cells = {
        place: cells_at(table, place) for place in places if not is_value(labels.get(place, Label()).unit)
    }
    return {place for place, column in cells.items() if 2 * sum(map(is_value, column)) >= len(column)}


def _styles(table: Sequence[Row], places: Sequence[int], separator: str) -> dict[int, Style | None]:
    numbers = {place: list(filter(None, map(match_number, cells_at(table, place)))) for place in places}
    usual = usual_decimal_mark([number for column in numbers.values() for number in column], separator)
    styles: dict[int, Style | None] = {}
    for place, column in numbers.items():
        label, unit = _commonest([n.label for n in column]), _commonest([n.unit for n in column])
        stamped = sum(map(is_stamp, cells_at(table, place))) > len(column)
        styles[place] = None if stamped else Style(decimal_mark(column) or usual, label, unit)
    return styles


def _commonest(items: Sequence[str]) -> str:
    return Counter(items).most_common(1)[0][0] if items else ""


def _commonest_mark(styles: Mapping[int, Style | None]) -> str:
    return _commonest([style.decimal for style in styles.values() if style]) or "."


def _column(label: Label | None, style: Style | None, rate: float | None, preamble: Preamble) -> Column:
    name, unit = label if label and any(label) else split_label(style.label if style else "")
    column = Column(name, unit or (style.unit if style else ""), rate, stamped=style is None)
    column.in_decibels = preamble.says_decibels and not column.unit
    return column


def _starts_with_time(table: Sequence[Row], body: Body, columns: Mapping[int, Column]) -> bool:
    if body.places[0] or len(columns) < 2:
        return False
    steps = steps_between(list(filter(is_value, cells_at(table, 0))))
    return columns[0].may_be_time or (len(steps) >= 19 and min(steps) > 0)
