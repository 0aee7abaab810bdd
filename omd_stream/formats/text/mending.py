"""Lines that a separator alone would not cut into the right cells, and commas that may be either."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from omd_stream.formats.reader import warn
from omd_stream.formats.text.cells import (
    SPACES,
    Number,
    decimal_mark,
    find_separator,
    is_stamp,
    match_number,
    split,
)

Mend = Callable[[str], str]

_JUDGED_LINES = 500
# The time that a terminal program writes before each line that a board prints, as in `10:00:00.000 -> `.
_PREFIX = re.compile(
    r"\s*(?P<time>\[[-+\d:./ TZ,APM]+\]"
    r"|(?:[-\d/.]{8,10}[ T])?+\d++(?::\d++)++(?:[.,]\d++)?+(?: ?[AP]M)?+|\d[\d.]*+)"
    r"(?:(?P<mark> ?[-=]?> *|:? -+ |: +|(?<=\]) *+(?![,;|\t]))|[ \t]+)(?P<rest>.*)"
)
# Fortran gives each number a fixed width, and a minus sign may take up all the space before it.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
# A whole cell like `1 024,5`. A fraction, or a group that begins with 0, shows that it is not two numbers.
_GROUPED = re.compile(r"(?<![^;|\t]) *[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)? *(?![^;|\t])")
# A row as a program prints a tuple, a list or a JSON object.
_ENCLOSED = re.compile(r"\s*[(\[{]([^()\[\]{},]*,[^()\[\]{}]*)[)\]}],?\s*")
_ONLY_NUMBERS = re.compile(r"[-+\d.eEdD ]+")

# Both are matched against cells that are joined by spaces.
_HEADINGS = re.compile(
    r"(?i)(?<!\S)#?(?:y(?:ea)?r|yy|yyyy) (?:month|mon?|mm) (?:day|d[dy])"
    r"(?: (?:h(?:ou)?r|hh)(?: (?:min(?:ute)?|m[mn])(?: (?:sec(?:ond)?|ss))?)?)?(?!\S)"
)
_PARTS = re.compile(r"(\d{4}) (\d\d?) (\d\d?)(?: (\d\d?))?(?: (\d\d?))?(?: (\d\d?)([.,]\d+)?)?")
_JUDGED_DATES = 20

_PAIR = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?")


def find_mend(lines: Sequence[str]) -> tuple[Mend | None, str | None]:
    """What mends each line, if they need it, and the separator that they then have."""
    judged = [line for line in lines[-_JUDGED_LINES:] if line.strip()]
    if any(_ONLY_NUMBERS.fullmatch(line) and _TOUCHING.search(line) for line in lines):
        return _parted, SPACES
    grouped = (cell.strip() for line in lines for cell in _GROUPED.findall(line) if cell != line)
    if any(re.search(r" 0|[.,]", cell) for cell in grouped):
        return ungrouped, None
    if 2 * sum(map(bool, map(_ENCLOSED.fullmatch, judged))) > len(judged):
        return _opened, ","
    prefixed = [
        found for found in map(_PREFIX.fullmatch, judged) if found and re.search(r"\d", found["rest"])
    ]
    if 2 * len(prefixed) > len(judged):
        marked = prefixed[-1]["mark"] is not None
        if separator := _separator_after([found["rest"].strip() for found in prefixed], marked):
            return partial(_detached, separator), separator
    separator = find_separator(lines)
    return find_date_joiner(lines, separator), separator


def _parted(line: str) -> str:
    return _TOUCHING.sub(" ", line) if _ONLY_NUMBERS.fullmatch(line) else line


def _opened(line: str) -> str:
    return re.sub("[\"']", "", found[1]) if (found := _ENCLOSED.fullmatch(line)) else line


def ungrouped(line: str) -> str:
    return _GROUPED.sub(lambda cell: cell[0].replace(" ", ""), line)


def _separator_after(rests: Sequence[str], marked: bool) -> str | None:
    """None if what follows the times can be read as further cells of the same table."""
    separator = find_separator(rests)
    rows = [split(rest, separator) for rest in rests]
    if separator not in ",;" or 2 * sum(
        all(match_number(cell) for cell in row if cell) for row in rows
    ) < len(rows):
        return separator if marked and separator != ":" else None
    if 2 * sum(map(bool, map(match_number, rests))) < len(rests):
        return separator
    # Each could be one number with a decimal comma, which a board would hardly print.
    if marked:
        return SPACES if proves_decimals(rests) else separator
    return separator if proves_pairs(rests) else None


def _detached(separator: str, line: str) -> str:
    if not (found := _PREFIX.fullmatch(line)):
        return line
    time, rest = found["time"].strip("[] "), found["rest"]
    if any(map(match_number, split(rest, separator))):
        return f"{time.replace(',', '.')}{separator}{rest}"
    return rest if is_stamp(time) or found["mark"] is not None else line  # A heading or a message.


def find_date_joiner(lines: Sequence[str], separator: str) -> Callable[[str], str] | None:
    for line in filter(re.compile("(?i)y(?:ea)?r|yy").search, lines):
        words = " ".join(cell.replace(" ", "") for cell in split(line, separator))
        if found := _HEADINGS.search(words):
            first = words.count(" ", 0, found.start())
            join = partial(_joined, separator, slice(first, first + len(found[0].split())))
            last = lines[-_JUDGED_DATES:]
            return join if 2 * sum(join(row) != row for row in last) > len(last) else None
    return None


def _joined(separator: str, place: slice, line: str) -> str:
    cells = split(line, separator)
    if found := _PARTS.fullmatch(words := " ".join(cells[place])):
        numbers = (part.zfill(2) for part in found.groups("0")[:6])
        cells[place] = ["{}-{}-{}T{}:{}:{}".format(*numbers) + (found[7] or "").replace(",", ".")]
    elif _HEADINGS.search(words):
        cells[place] = ["time"]
    else:
        return line
    return separator.join(f'"{cell}"' if separator in cell else cell for cell in cells)


def proves_decimals(cells: Sequence[str]) -> bool:
    return any(re.search(r"^-0,|^[-+]?(?:0|[1-9]\d*),0\d", cell) for cell in cells)


def proves_pairs(cells: Sequence[str]) -> bool:
    """Of the fractions of a number that varies widely, one in ten would begin with 0."""
    pairs = [found.groups() for cell in cells if (found := re.fullmatch(r"(-?\d+),(\d\d+)", cell))]
    wholes, fractions = {whole for whole, _ in pairs}, {fraction for _, fraction in pairs}
    return len(wholes) >= 10 and len(fractions) >= 10 and len(set(pairs)) >= 60 and not proves_decimals(cells)


def rows_are_single_numbers(table: Sequence[Sequence[str]], headings: Sequence[Sequence[str]]) -> bool:
    """Whether rows like 1,5 are one number each."""
    lines = [",".join(row) for row in table]
    if not all(map(_PAIR.fullmatch, lines)) or proves_pairs(lines):
        return False
    if headings:
        return len(headings[0]) == 1
    if proves_decimals(lines) or any("," not in line for line in lines):
        return True
    warn(f"rows like {lines[0]} are read as two columns; if that is a decimal comma, put one name above it")
    return False


def usual_decimal_mark(numbers: Sequence[Number], separator: str) -> str:
    if proven := decimal_mark(numbers):
        return proven
    unsure = next((number.digits for number in numbers if "," in number.digits), None)
    mark = "," if unsure and separator != "," else "."
    if unsure:
        reading = "a decimal mark" if mark == "," else "a thousands mark"
        warn(f"the comma in {unsure} is read as {reading}; if it is not, use --scale")
    return mark
