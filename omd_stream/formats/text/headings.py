"""The names and units of a table's columns, from the lines above it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile, zip_longest
from typing import NamedTuple

from omd_stream.formats.labels import is_unit, names_an_axis, names_time, seconds_in, split_label
from omd_stream.formats.reader import warn
from omd_stream.formats.text.cells import (
    SPACES,
    Row,
    cells_at,
    is_remark,
    is_stamp,
    is_value,
    match_number,
    split,
    steps_between,
)

# Headings lie among the nearest lines, or above further lines that describe each column.
_NEAR, _FAR = 6, 60
_SETTING = re.compile(
    r"[:=]\s*[-+]?\d|^sep=|```|\d\d?[-/.]\d\d?[-/.]\d{4}|(?<![\w.])\d+ (?:channels?|samples)\b"
)
_PROSE = re.compile(
    r"(?i)(?<!\S)(?:the|by|for|from|with|and|on|file|format|version|exported|created|generated)(?!\S)|\w\w\w\.$"
)

_UNITS_KEY = re.compile(r"(?i)(?:vertical |[vy][ _]?)?units?:?")
_ANY_UNITS_KEY = re.compile(r"(?i)(?:vertical |horizontal |[hvxy][ _]?)?units?:?")

_LONGEST_LINE = 2**14
_OWNER = r"(?:ch|chan|channel|col|column|signal|sensor|trace|field|variable|data)"
_NAMES = (
    rf"(?:{_OWNER}s?[ _]?)?(?:names?|labels?|titles?)|(?:column|channel|field|signal|variable)s?|headers?"
)
_UNITS = rf"(?:{_OWNER}s?[ _]?)?units?(?:[ _]?names?)?"
# These keys may stand in a row's first cell, with no colon.
_KEY_CELL = re.compile(rf'(?i)^\W*(headers|{_OWNER}[ _]?(?:name|label|title)s?)"?[,;\t]')
_NUMBERED = rf"(?i)\W*{_OWNER}[ _#\[]*(\d+)\]?[ _.]*(?:{{}})\s*[:=]+\s*(\S.*)"


def heading_rows(lines: Sequence[str], separator: str, width: int) -> list[Row]:
    """The lines above a table of this width that could be its headings, as cells; the nearest first."""
    near = [line for line in reversed(lines) if re.search(r"[^\s\-=_+|,;`#*]|^#[,;\t]", line)][:_FAR]
    rows = [_cells(line, separator, width) for line in near]
    rows[_NEAR:] = list(takewhile(lambda row: len(row) >= width, rows[_NEAR - 1 :]))[1:]
    rows = [["" if _SETTING.search(cell) else cell.strip("'") for cell in row] for row in rows]
    return [row for row in rows if any(row)]


def _cells(line: str, separator: str, width: int) -> Row:
    remark = is_remark(line) and not re.match(r'#"?[,;\t]', line)
    line = line.lstrip("#%/; \t") if remark else line
    if is_list(line) or ((remark or separator == SPACES) and (_SETTING.search(line) or " = " in line)):
        return []
    if separator != SPACES and (len(cells := split(line, separator)) >= width or not remark):
        return cells
    cells = _spaced(line, width)
    starts_with_time = bool(cells) and names_time(split_label(cells[0])[0])
    if (remark and len(cells) != width) or (_PROSE.search(line) and not starts_with_time):
        return []
    if len(cells) > width > 1:  # Which of its words belong together cannot be told.
        return [cells[0], *[""] * (width - 1)] if starts_with_time else []
    return cells


def _spaced(line: str, width: int) -> Row:
    """Headings may hold spaces themselves."""
    ways = (
        re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]]| / \S+)?', line),
        split(line, SPACES),
        re.split(r"\s{2,}|\t", line.strip()),
        split(line, ","),
        re.findall(r"\S+(?: (?:\d+|[A-Z])\b)?(?: [(\[][^)\]]*[)\]])?", line),
    )
    cells = next((way for way in ways if len(way) == width), ways[0])
    return [cell.strip('"') for cell in cells]


def filled_width(table: Sequence[Row]) -> int:
    """Without the empty cells that separators at the ends of the rows make, or a rare note there."""
    columns = [cells_at(table, place) for place in range(max(map(len, table)))]
    return _extent([2 * len(cells) > len(table) or any(map(is_value, cells[:20])) for cells in columns])


def _extent(cells: Sequence[object]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def aligned(headings: list[Row], table: Sequence[Row], width: int) -> list[Row]:
    """Each heading over its own column. They start together, unless what the first column holds says not."""
    names = next((row for row in headings if not all(map(is_unit, filter(None, row)))), None)
    if not (names := names or next(iter(headings), None)):
        return headings
    if _extent(names) == width + 1 > len(table[0]) and names[0] in ("", "#"):
        return [row[1:] if row[0] in ("", "#") else row for row in headings]
    if 1 < len(names) == width / 2 and all(map(str.isdecimal, cells_at(table, 1))):
        raise ValueError(
            "commas both separate the columns and mark decimals: export with ';' between columns"
        )
    first = split_label(names[0])[0]
    if _extent(names) == width - 1 and _lacks_a_heading(table, first):
        return [["", *row] for row in headings]
    if 1 < len(names) < width and names_an_axis(first):
        warn(f"the heading names {len(names)} columns, but the rows have {width}")
        return [[*names, *[""] * (width - len(names))]]
    return headings


def _lacks_a_heading(table: Sequence[Row], name: str) -> bool:
    """Whether the first column does: R leaves out that of its row labels, and a date may share the time's."""
    first, second = cells_at(table, 0), cells_at(table, 1)
    if not (name and first):
        return bool(name)
    if all(map(is_stamp, first)):
        return all(map(is_stamp, second)) or not names_time(name)
    counts = all(map(str.isdecimal, first)) and set(steps_between(first)) == {1}
    return counts and (not names_an_axis(name) or min(steps_between(second), default=-1) >= 0)


class Label(NamedTuple):
    name: str = ""
    unit: str = ""


def find_labels(lines: Sequence[str], rows: Sequence[Row], columns: Sequence[int]) -> dict[int, Label]:
    """By column, as far as they are known. `rows` come from `heading_rows`."""
    count = max(columns) + 1
    names, units = _choose([row for row in rows if len(row) >= count], columns)
    if listed := listed_names(lines, count):
        only_remarks = all(is_remark(line) or not line.strip() for line in lines)
        if names and not units and all(is_unit(names[column]) for column in columns):
            names, units = listed, names
        elif not names or (only_remarks and not _has_time(names, columns)):
            names = listed
    keyed = next((row for row in rows if _UNITS_KEY.fullmatch(row[0])), [])
    if not units and keyed and {len(keyed), _extent(keyed)} & {count, len(names)}:
        units = ["" if cell == keyed[0] else cell for cell in keyed]
    units = units or listed_units(lines, count)
    labels = {}
    for column, (heading, stated) in enumerate(zip_longest(names, units[: len(names) or None], fillvalue="")):
        name, unit = split_label(heading)
        stated = stated[1:-1].strip() if _is_bracketed(stated) else stated
        labels[column] = Label(name, unit or stated.strip("-"))
    return labels


def _choose(rows: Sequence[Sequence[str]], columns: Sequence[int]) -> tuple[Sequence[str], Sequence[str]]:
    """The row of names, and the row of units: by what they hold, and only then by being the nearest."""
    several = len(columns) > 1
    for place, row in enumerate(rows[:3]):
        is_timed = several and _has_time(row, columns) and _could_name(row, columns)
        if is_timed and not (place and _is_title(row)):
            if _tells_units_of(row, rows[place + 1 : place + 2], columns):
                continue
            below = [rows[place - 1][i] for i in columns] if place else []
            are_units = any(map(_looks_like_unit, below)) or "" in below or len(below) > 2
            return row, rows[place - 1] if are_units and not any(map(is_value, below)) else []
    if not rows:
        return [], []
    for units, names in pairwise(rows if not split_label(rows[0][columns[-1]])[1] else ()):
        cells, known = {names[i] for i in columns}, sum(_looks_like_unit(units[i]) for i in columns)
        is_pair = len(cells) == len(columns) and known >= max(2, len(columns) / 2)
        if is_pair and _could_name(names, columns) and not _ANY_UNITS_KEY.fullmatch(units[0]):
            return names, units
    nearest = rows[0]
    if _ANY_UNITS_KEY.fullmatch(nearest[0]) or not _could_name(nearest, columns):
        return [], []
    if _holds_units(nearest, columns):
        above = rows[1] if len(rows) > 1 else []
        if above and several and _could_name(above, columns) and all(above[i] for i in columns[1:]):
            return above, nearest
        if all(_is_bracketed(nearest[i]) for i in columns):
            return above, nearest
    return [] if several and _is_title(nearest) else nearest, []


def _is_title(row: Sequence[str]) -> bool:
    """As `Waveform Data,` is, or a key whose value has been struck out."""
    return not row[1] and set(row) == {row[0], ""}


def _looks_like_unit(cell: str) -> bool:
    return is_unit(cell) or _is_bracketed(cell)


def _tells_units_of(row: Sequence[str], above: Sequence[Sequence[str]], columns: Sequence[int]) -> bool:
    """A row of units may say `Time` too, under the heading of the time."""
    last = columns[-1]
    return is_unit(row[last]) and any(
        _has_time(other, columns) and not is_unit(other[last]) for other in above
    )


def _has_time(row: Sequence[str], columns: Sequence[int]) -> bool:
    names = [split_label(row[i])[0] for i in columns]
    return any(name == "t" or (names_time(name) and not seconds_in(name)) for name in names)


def _could_name(row: Sequence[str], columns: Sequence[int]) -> bool:
    """Channels may go by number, as in `x-axis,1,2`; but `Probe,10` is a setting."""
    if row[0].endswith((":", "=")):
        return False
    numbers = [row[i] for i in columns if is_value(row[i]) and not getattr(match_number(row[i]), "unit", "")]
    if not numbers:
        return True
    first = row[columns[0]]
    counted = numbers == [str(i) for i in range(len(numbers))]
    return all(re.fullmatch(r"\d{1,3}", cell) for cell in numbers) and (counted or _has_time([first], [0]))


def _holds_units(row: Sequence[str], columns: Sequence[int]) -> bool:
    cells = [row[i] for i in columns if row[i]]
    known = sum(map(_looks_like_unit, cells))
    first = row[columns[0]]
    all_but_first = 0 < known >= len(cells) - (not is_unit(first))
    return 3 * known > 2 * len(cells) or all_but_first or (seconds_in(first) or 2) <= 1


def _is_bracketed(cell: str) -> bool:
    return cell[:1] + cell[-1:] in ("()", "[]")


def is_list(line: str) -> bool:
    line = _KEY_CELL.sub(r"\1:", line) if line.lower().startswith("headers") else line
    return bool(
        re.match(rf"(?i)\W*(?:\{{|(?:{_NAMES}|{_UNITS})\s*[:=]|{_OWNER}[ _]?\d+\w*\s*[:=][^,;\t]*$)", line)
    )


def listed_names(lines: Sequence[str], count: int) -> list[str]:
    """One for each of so many columns, or none."""
    lists = [*_lists(lines, _NAMES), _numbered(lines, "|id|name|label|title")]
    return _fitted([names for names in lists if len(set(names)) == len(names) or len(names) > 4], count)


def listed_units(lines: Sequence[str], count: int) -> list[str]:
    return _fitted([*_lists(lines, _UNITS), _numbered(lines, "units?")], count)


def _fitted(lists: Sequence[list[str]], count: int) -> list[str]:
    """A list may leave out the first column, which is then time or a count."""
    lists = [items for items in lists if items and not any(map(is_value, items))]
    for missing in (0, 1):
        if fitting := [items for items in lists if len(items) + missing == count]:
            return [""] * missing + fitting[0]
    return []


def _lists(lines: Sequence[str], key: str) -> Iterator[list[str]]:
    for line in (_KEY_CELL.sub(r"\1:", line[:_LONGEST_LINE]) for line in lines):
        # Several devices may each have a list under the same key.
        in_json: defaultdict[str, list[str]] = defaultdict(list)
        for name, items in re.findall(rf"""(?i)["']({key})["']\s*:\s*\[([^\[\]]*)\]""", line):
            in_json[name] += [item.strip("'") for item in split(items, ",")]
        yield from in_json.values()
        if found := re.fullmatch(rf"(?i)\W*(?:{key})(?: \([\d/]+\))?\s*[:=]+[\s,;]*\[?(.+?)\]?[\s,;]*", line):
            separator = next((mark for mark in "\t;,|" if mark in found[1]), SPACES)
            yield [item.strip("'") for item in split(found[1], separator)]
            yield [found[1].strip()]


def _numbered(lines: Sequence[str], key: str) -> list[str]:
    matches = (re.fullmatch(_NUMBERED.format(key), line[:200].rstrip(" \t,;")) for line in lines)
    items = {int(found[1]): found[2].strip("\"'") for found in matches if found}
    return [items[number] for number in sorted(items)]
