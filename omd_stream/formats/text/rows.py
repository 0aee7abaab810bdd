"""Turning lines of a known layout into numbers, before it is known what a row stands for."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.formats.columns import Column, surveyed
from omd_stream.formats.labels import split_label
from omd_stream.formats.reader import Request, collected_warnings, warn
from omd_stream.formats.text.cells import (
    SPACES,
    Stamps,
    Style,
    is_missing,
    is_remark,
    is_stamp,
    is_value,
    split,
)
from omd_stream.formats.text.encoding import Batches
from omd_stream.formats.text.headings import is_list
from omd_stream.formats.text.layout import Layout
from omd_stream.formats.text.stated import rate_in_text
from omd_stream.formats.timebase.axes import Axes

_HEAD_ROWS = 5000
_KEY = re.compile(r"\W*[^\W\d][^\d,;\t|:=]*")
_DIGITS = re.compile(r"\d+")

# From a block and the number of its first row, which of its rows stay. It may also mend them.
Sieve = Callable[[Floats, int], NDArray[np.bool_]]


class Tally:
    """How often something was wrong, and where first."""

    def __init__(self) -> None:
        self.count = 0
        self.first = ""
        self.first_line = 0

    def note(self, line: int, text: str) -> None:
        self.first_line = self.first_line or line
        self.first = self.first or f"line {line}" + (f": {text[:60]!r}" if text else "")
        self.count += 1


class _Heading:
    """Knows the lines above a table when they come again between its blocks, though with other values."""

    def __init__(self, layout: Layout) -> None:
        self._lines = [line for line in layout.preamble.lines if line.strip()]
        first = layout.styles.get(0, Style(label="text"))
        self._places = {_key(line): place for place, line in enumerate(self._lines) if _key(line)}
        if first and first.label:  # Its rows start with words too.
            self._places.clear()
        self._next = len(self._lines)

    def original(self, line: str, first_cell: str) -> str:
        """The line that this one repeats, if any. One with no key must follow its forerunner."""
        place = self._places.get(_key(line)) if not (is_stamp(first_cell) or is_missing(first_cell)) else None
        due = self._lines[self._next : self._next + 1]
        if place is None and due and _DIGITS.sub("0", due[0]) == _DIGITS.sub("0", line):
            place = self._next
        self._next = len(self._lines) if place is None else place + 1
        return "" if place is None else self._lines[place]


def _key(line: str) -> str:
    return found[0].strip() if (found := _KEY.match(line)) else ""


class Rows:
    """Parses a table's lines, in order. What cannot be read is NaN, so that later rows keep their place.

    A file may hold text among its rows, which is skipped. In a `stream`, every line stands for a sample,
    and one with too few cells was damaged on its way.
    """

    def __init__(self, layout: Layout, stream: bool = False) -> None:
        self._layout, self._stream = layout, stream
        self._headings = {line for line in layout.preamble.lines if not line.strip().isdecimal()}
        self._heading = _Heading(layout)
        self._line = len(layout.preamble.lines)
        self._readers: dict[int, Callable[[str], float]] = {
            place: style or Stamps() for place, style in layout.styles.items()
        }
        styles = [style for style in layout.styles.values() if style]
        self._commas = any(style.decimal == "," for style in styles)
        self._bare = (
            len(styles) == len(layout.styles)
            and not any(style.label for style in styles)
            and not (self._commas and layout.separator == ",")
        )
        self.unreadable, self.skipped, self.empty = Tally(), Tally(), Tally()
        # The lines behind the rows of the latest block, and the line at which another table begins.
        self.kept: list[str] = []
        self.next_table = 0
        # The rows before which the heading came again.
        self.seams: list[int] = []
        self._empty_at = self._last_row = self._count = 0

    @property
    def is_interrupted(self) -> bool:
        """Whether rows went on after a line of text."""
        return 0 < self.skipped.first_line < self._last_row

    def parse(self, lines: Sequence[str]) -> Floats:
        self.kept = [] if self.next_table else list(map(self._layout.mend or str, lines))
        block = self._parse_at_once(self.kept) if self._bare else None
        if block is None:
            block = self._parse_each(self.kept)
        else:
            self._last_row = self._line + len(lines)
            self._count += len(block)
        self._line += len(lines)
        return block

    def _parse_each(self, lines: Sequence[str]) -> Floats:
        rows, self.kept = [], []
        for number, line in enumerate(lines, self._line + 1):
            if row := self._parse_line(line, number):
                rows.append(row)
                self.kept.append(line)
                self._last_row, self._count = number, self._count + 1
            elif self.next_table:
                break
        return np.array(rows, np.float64).reshape(-1, len(self._readers))

    def _parse_at_once(self, lines: Sequence[str]) -> Floats | None:
        """NumPy's parser, for lines with nothing unusual in them."""
        layout, text = self._layout, "\n".join(lines)
        spaced = layout.separator == SPACES
        cells = len(text.split()) if spaced else text.count(layout.separator) + len(lines)
        width = len(split(lines[0], layout.separator)) if lines else 0
        if not text.strip() or cells != width * len(lines) or width > layout.width:
            return None
        if self._commas:
            if "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        # Columns that are empty from top to bottom, as after a separator at the end of each line.
        first = split(lines[0], layout.separator)
        empty = [place for place in self._readers if place < width and not first[place]]
        filled = [place for place in self._readers if place not in empty]
        options = {"delimiter": None if spaced else layout.separator, "comments": None, "quotechar": '"'}
        try:
            values = np.loadtxt(lines, usecols=filled, ndmin=2, **options)  # type: ignore[call-overload]
            if empty and np.loadtxt(lines, "U1", usecols=empty, **options).any():  # type: ignore[call-overload]
                return None
        except ValueError:
            return None
        if len(values) != len(lines):
            return None
        block = np.full((len(lines), len(self._readers)), np.nan)
        block[:, [place in filled for place in self._readers]] = values
        return block

    def _parse_line(self, line: str, number: int) -> list[float] | None:
        cells = split(line, self._layout.separator)
        if not any(cells) and line != '""':
            self._empty_at = self._empty_at or number
            return None
        if not self._stream and (original := self._heading.original(line, cells[0])):
            if line != original and self._contradicts(line, cells, original):
                self.next_table = number
            elif self.seams[-1:] != [self._count]:
                self.seams.append(self._count)
            return None
        if line in self._headings or is_remark(line):
            return None
        if self._empty_at:  # Counted only now, since empty rows at the end mean nothing.
            self.empty.note(self._empty_at, "")
            self._empty_at = 0
        values, bad = [], None
        for place, read in self._readers.items():
            try:
                values.append(read(cells[place]) if place < len(cells) else math.nan)
            except ValueError:
                values.append(math.nan)
                bad = bad or cells[place]
        short = len(cells) <= max(self._readers)
        extra = any(cell[:1].isdecimal() or cell[:1] == "-" for cell in cells[self._layout.width :])
        if not self._stream and self._is_text(cells, values):
            if self._heads_another_table(cells):
                self.next_table = number
            else:
                self.skipped.note(number, line)
            return None
        if extra or (self._stream and short):
            self.unreadable.note(number, line)
            return [math.nan] * len(values)
        if bad:
            self.unreadable.note(number, bad)
        return values

    def _is_text(self, cells: Sequence[str], values: Sequence[float]) -> bool:
        """A message or a setting may hold numbers, but it has a word where a row has its time or a value."""
        fits = max(self._readers) < len(cells) <= self._layout.width
        is_word = math.isnan(values[0]) and cells[0][:2].isalpha() and not is_missing(cells[0])
        if is_word and 0 in self._readers and (self._layout.timed or cells[0][-1] in ":=" or not fits):
            return True
        return not fits and all(map(math.isnan, values))

    def _contradicts(self, line: str, cells: Sequence[str], original: str) -> bool:
        """Whether a heading that comes again has other channels, or another rate."""
        with collected_warnings():
            has_other_rate = rate_in_text([line]) != rate_in_text([original])
        return has_other_rate or is_list(line) or self._heads_another_table(cells)

    def _heads_another_table(self, cells: Sequence[str]) -> bool:
        names = [split_label(cell)[0] for cell in cells]
        own = {place: column.name for place, column in self._layout.columns.items() if column.name}
        differs = any(names[place : place + 1] != [name] for place, name in own.items())
        return len(cells) > 1 and names[0] == own.get(0) and differs and not any(map(is_value, cells))


class Part(NamedTuple):
    values: Floats
    lines: list[str]


class Grid:
    """`signals` are the columns with values that are neither time nor a count. `time` is the first one's."""

    def __init__(
        self, batches: Batches, layout: Layout, request: Request, sieves: tuple[Sieve, ...] = ()
    ) -> None:
        self._batches, self._sieves = batches, sieves
        self.layout, self.request = layout, request
        self.rows = Rows(layout)
        self.columns = surveyed(list(layout.columns.values()), self.blocks)
        self.length = max(column.length for column in self.columns)
        filled = [column for column in self.columns if column.filled]
        axes = Axes(filled, request.sample_rate)
        self.signals: list[Column] = axes.signals(filled)
        self.time = axes.time_of(self.signals[0]) if self.signals else None

    def parts(self) -> Iterator[Part]:
        rows, skip = Rows(self.layout), len(self.layout.preamble.lines)
        seen = [0] * len(self._sieves)
        for lines in self._batches():
            values, kept = rows.parse(lines[skip:]), rows.kept
            skip = max(0, skip - len(lines))
            for index, sieve in enumerate(self._sieves):
                stays = sieve(values, seen[index])
                seen[index] += len(values)
                values, kept = values[stays], list(compress(kept, stays))
            yield Part(values, kept)
        self.rows = rows

    def blocks(self) -> Iterator[Floats]:
        return (part.values for part in self.parts())

    @cached_property
    def head(self) -> Part:
        blocks, lines = [np.empty((0, len(self.columns)))], []
        for part in self.parts():
            blocks.append(part.values)
            lines += part.lines
            if len(lines) >= _HEAD_ROWS or sum(block.size for block in blocks) > 50 * _HEAD_ROWS:
                break
        values = np.concatenate(blocks)[:_HEAD_ROWS]
        return Part(np.where(np.abs(values) < 1e100, values, np.nan), lines[:_HEAD_ROWS])

    @property
    def places(self) -> list[int]:
        """Where the signals are in a block."""
        return [column.place for column in self.signals]

    def sifted(self, sieve: Sieve) -> "Grid":
        return Grid(self._batches, self.layout, self.request, (*self._sieves, sieve))

    def warn_of_odd_lines(self) -> None:
        skipped, unreadable, empty = self.rows.skipped, self.rows.unreadable, self.rows.empty
        if skipped.count:
            warn(f"skipped {skipped.count} line(s) of text among the rows ({skipped.first})")
        if unreadable.count:
            warn(f"{unreadable.count} row(s) hold something that is not a number ({unreadable.first})")
        if self.rows.next_table:
            warn(f"another table begins at line {self.rows.next_table}, and is left out: save it apart")
        # With Windows line ends doubled, every other line is empty.
        if self.layout.width == 1 and 0 < empty.count < self.length / 2:
            warn(f"skipped {empty.count} empty row(s) ({empty.first}); write NaN for a missing sample")
