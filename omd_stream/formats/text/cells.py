"""Cutting a line into cells, and reading numbers and dates as people and instruments write them."""

import contextlib
import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from omd_stream.formats.labels import PREFIXES

Row = list[str]

SPACES = " "
# In the order in which they win a tie.
_SEPARATORS = ("\t", ";", "|", ",", SPACES, ":")
_SPACED_CELL = re.compile(r'"[^"]*"|[^\W\d]\w* ?[:=] *[^ \t]+|[^ \t]+')
# The last form is what sigrok-cli prints among its CSV rows when it has several analog channels.
_REMARK = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/?[AV])|%|//|```|\*\*\*|; *[^\W\d]|\w+: \S+ \S+ [AD]C$)")
_JUDGED_LINES = 100

_NUMBER = re.compile(
    r"(?:(?P<label>>?[^\W\d][\w ()\[\]/-]*?) ?[:=]\s*)?"
    r"(?P<open>\()?(?P<sign>[-+]?)(?P<digits>[.,]?\d(?:[\d.,]|['_]\d)*)(?:[eEdD](?P<power>[-+]?\d+))?"
    r"(?(open)\)|(?P<minus>-)?)"
    r" ?(?P<unit>(?:[^\W\d_]|[%°]){1,8}(?:/[^\W\d_]{1,4}(?:\^?[23])?)?)?",
)
_THIN_SPACE = re.compile("(?<=\\d)[\u00a0\u2009\u202f\u2019](?=\\d{3})")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_MISSING = re.compile(
    r'(?i)|""|-+|\?|#.*[!?]|#?n/?[av]|null|none|nat|[-+]?(?:nan(?:\(\w*\))?|1[.,]#\w+|inf(?:inity)?|∞|ovf)'
)
_OTHER = {".": ",", ",": "."}
_LONGEST = 200

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|"
    rf"\d\d?[-/ ]{_MONTH}[-/ ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d{{1,5}} days?"
)
_STAMP = re.compile(
    rf"['\[]?(?P<date>{_DATE})?(?:(?(date)(?:,? +|[T_-]))"
    r"(?P<hours>\d{1,4}):(?P<minutes>\d\d?)(?::(?P<seconds>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?"
    r"(?:(?:(?<! )|(?=.\d\d:?\d\d))(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?['\]]?",
    re.IGNORECASE,
)
_DAY = 86400


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def cells_at(table: Sequence[Row], place: int) -> list[str]:
    return [row[place] for row in table if len(row) > place and row[place]]


def steps_between(cells: Sequence[str]) -> list[float]:
    """From each number or date to the next; none if any cell is something else."""
    for read in (Style("."), Style(","), Stamps()):
        with contextlib.suppress(ValueError):
            return [later - earlier for earlier, later in pairwise(map(read, cells))]
    return []


def is_remark(line: str) -> bool:
    return bool(_REMARK.match(line))


def is_value(cell: str) -> bool:
    return bool(match_number(cell)) or is_stamp(cell)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the most digits in cells that can be read."""
    if declared := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0]):
        return declared[1]
    lines = [line for line in lines if line.strip() and not is_remark(line)]
    lines = [line[:2000] for line in lines[:: -max(1, len(lines) // _JUDGED_LINES)]]

    def digits(separator: str) -> int:
        cells = (cell for line in lines for cell in split(line, separator))
        return sum(sum(map(str.isdecimal, cell)) for cell in cells if is_value(cell))

    def is_used(separator: str) -> bool:
        rows = [row for line in lines if any(map(is_value, row := split(line, separator)))]
        return separator == SPACES or 2 * sum(len(row) > 1 for row in rows) > len(rows)

    scores = {separator: digits(separator) for separator in filter(is_used, _SEPARATORS)}
    # A date or a version in the preamble must not settle what the rows leave level.
    best = next(separator for separator, score in scores.items() if score >= 0.9 * max(scores.values()))
    # Columns that are lined up with a varying number of tabs.
    if best == "\t" and len({line.count("\t") for line in lines[: len(lines) // 2]}) > 1:
        widths = {len(split(line, SPACES)) for line in lines[: len(lines) // 2]}
        return SPACES if len(widths) == 1 else best
    return best


class Number(NamedTuple):
    label: str
    sign: str
    digits: str
    power: str
    unit: str


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def match_number(cell: str) -> Number | None:
    if len(cell) > _LONGEST:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", _THIN_SPACE.sub("", cell))
        cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    if not (found := _NUMBER.fullmatch(cell)):
        return None
    digits = found["digits"].replace("'", "").replace("_", "")
    if digits.endswith(",") or not (_plain(digits, ".") or _plain(digits, ",")):
        return None
    sign = "-" if found["open"] or found["minus"] else found["sign"]
    return Number(
        (found["label"] or "").lstrip(">"), sign, digits, found["power"] or "0", found["unit"] or ""
    )


def _plain(digits: str, decimal: str) -> str | None:
    """`digits` as Python writes them, if they make sense with this decimal mark."""
    whole, _, fraction = digits.partition(decimal)
    thousands = _OTHER[decimal]
    if (fraction and not fraction.isdecimal()) or (
        thousands in whole and not _GROUPED[thousands].fullmatch(whole)
    ):
        return None
    return f"{whole.replace(thousands, '')}.{fraction}"


def decimal_mark(numbers: Iterable[Number]) -> str | None:
    """The mark that these numbers prove, if any: 1,234 alone proves none."""
    fits = ([mark for mark in ".," if _plain(number.digits, mark)] for number in numbers)
    votes = Counter(marks[0] for marks in fits if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None


@dataclass(frozen=True)
class Style:
    """How one column writes its numbers, as in `x:1,5 V`."""

    decimal: str = "."
    label: str = ""
    unit: str = ""

    def __call__(self, cell: str) -> float:
        """The cell's value, NaN if it says that it has none. Raises ValueError for anything else."""
        if not self.label and _OTHER[self.decimal] not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        number = match_number(cell)
        if number and number.label == self.label and (digits := _plain(number.digits, self.decimal)):
            return float(f"{number.sign}{digits}e{number.power}") * self._factor(number.unit)
        if is_missing(cell):
            return math.nan
        raise ValueError(cell)

    def _factor(self, unit: str) -> float:
        if unit in ("", self.unit):
            return 1.0
        for own, own_factor in PREFIXES.items():
            base = self.unit.removeprefix(own)
            if base and self.unit.startswith(own) and unit.endswith(base) and unit[: -len(base)] in PREFIXES:
                return PREFIXES[unit[: -len(base)]] / own_factor
        raise ValueError(unit)


def is_stamp(cell: str) -> bool:
    found = _STAMP.fullmatch(cell)
    return bool(found and (found["date"] or found["hours"]))


class Stamps:
    """Reads one column's stamps, in order, as seconds from the start of its first day.

    Only the steps between stamps matter, so 01/02/2024 is read whichever way lies nearer the date before it.
    """

    def __init__(self) -> None:
        self._date = ""
        self._readings: dict[str, int] = {}
        self._start = 0
        self._last = 0.0

    def __call__(self, cell: str) -> float:
        found = _STAMP.fullmatch(cell.strip())
        if not found or not (found["date"] or found["hours"]):
            if is_missing(cell):
                return math.nan
            raise ValueError(cell)
        seconds, period = _time_of_day(found)
        if found["date"]:
            self._turn_to(found["date"])
        elif seconds < self._last - period / 2:
            self._start += period
        self._last = seconds
        return self._start + seconds

    def _turn_to(self, text: str) -> None:
        if text == self._date:
            return
        readings = _day_numbers(text)
        steps = [day - self._readings[order] for order, day in readings.items() if order in self._readings]
        if not readings or (self._date and not steps):
            raise ValueError(text)
        self._start += _DAY * min(steps, key=abs, default=0)
        self._date, self._readings = text, readings


def _time_of_day(found: re.Match[str]) -> tuple[float, int]:
    """Seconds, and after how many of them this kind of clock starts again."""
    hours, minutes = int(found["hours"] or 0), int(found["minutes"] or 0)
    fraction = float(f"0.{found['fraction'] or 0}")
    if found["fraction"] and not found["seconds"]:  # Excel's mm:ss.0
        return 60 * hours + minutes + fraction, 3600
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].upper() == "PM")
    if zone := found["zone"]:
        hours -= int(zone)
        minutes -= int(zone[0] + (found["zone_minutes"] or "0"))
    return 3600 * hours + 60 * minutes + int(found["seconds"] or 0) + fraction, _DAY


def _day_numbers(text: str) -> dict[str, int]:
    """The day that a date stands for, under each order of its parts that makes sense."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) == 2:
        return {"days": int(parts[0])}
    numbers = [int(part) if part.isdecimal() else _MONTHS.index(part[:3]) + 1 for part in parts]
    readings = {}
    for order in ("ymd", "dmy", "mdy"):
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        if all(part.isdecimal() or letter == "m" for part, letter in zip(parts, order, strict=True)):
            with contextlib.suppress(ValueError):
                readings[order] = date(year + 2000 * (year < 100), month, day).toordinal()
    return readings
