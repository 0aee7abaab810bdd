"""Samples as lines of text, from a pipe or a serial port."""

import codecs
import math
import re
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.formats.columns import held
from omd_stream.formats.reader import RATE_FLAG, Request
from omd_stream.formats.selection import select
from omd_stream.formats.text.cells import is_remark
from omd_stream.formats.text.encoding import detect_encoding, without_debris
from omd_stream.formats.text.layout import find_layout
from omd_stream.formats.text.rows import Rows
from omd_stream.sources.source import SourceSettings

MAX_LINE = 2**16
# A first line is taken to be endless at MAX_LINE, and a later one at this many bytes.
_ENDLESS_LINE = 2**22
# The layout is judged once this many rows have come, or a few of them and a moment has passed.
_PLENTY_ROWS, _FEW_ROWS, _MOMENT = 500, 5, 0.3
_MAX_HEAD = 5000
# A jump in time of this many lines is no loss.
_CLOCK_WAS_SET = 1e6
_ROW = re.compile(r"""[\s,;"'\[({]*(?:>?\w+["']? ?[:=] *)?[-+]?\.?\d""")

# Returns the next bytes: none if there were none for a moment, and None at the end.
Receive = Callable[[], bytes | None]


class Lines:
    """Making one reads the first lines, for their names, separator and time column. None of them is lost."""

    def __init__(self, receive: Receive, settings: SourceSettings, patience: float = math.inf) -> None:
        self._receive = receive
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest = self.rejecting = ""
        self._unended, self._longest = 0, MAX_LINE
        head = self._read_head(patience)
        layout = find_layout(head or [""])
        columns = list(layout.columns.values())
        self._rows = Rows(layout, stream=True)
        self._first = self._rows.parse(head[len(layout.preamble.lines) :])
        columns = held(columns, self._first)
        for column in columns:
            if column.name or settings.channels == len(
                columns
            ):  # A few lines are too little to overrule these.
                column.leading = False
                column.clock = column.clock if column.may_be_axis else None
        selection = select(columns, Request(settings.rate, settings.select), stream=True)
        if settings.channels not in (None, len(columns), selection.signals):
            raise ValueError(
                f"its lines hold {selection.signals} channel(s), not {settings.channels}: check --channels"
            )
        if columns[0].filled and not (columns[0].name or columns[0].stamped):
            warnings.warn(
                f"the first column is taken for time; if it is a channel, give --channels {len(columns)}",
                stacklevel=2,
            )
        if not (settings.rate or selection.channels[0].rate):
            warnings.warn(
                f"the rate is measured on the first {len(self._first)} lines only; to be exact, {RATE_FLAG}",
                stacklevel=2,
            )
        self.selection = selection
        self._places = [columns.index(column) for column in selection.channels]
        axis = selection.counter or selection.time
        self._holes = _Holes(self._first, columns.index(axis)) if axis else None

    @property
    def malformed(self) -> int:
        return self._rows.unreadable.count

    def _read_head(self, patience: float) -> list[str]:
        head: list[str] = []
        rows, began, enough_at = 0, time.monotonic(), math.inf
        while rows < _PLENTY_ROWS and len(head) < _MAX_HEAD and time.monotonic() < enough_at:
            if (lines := self._next_lines()) is None:
                break
            head += lines
            rows += sum(bool(_ROW.match(line)) and not is_remark(line) for line in lines)
            if rows >= _FEW_ROWS:
                enough_at = min(enough_at, time.monotonic() + _MOMENT)
            elif time.monotonic() > began + patience:
                raise TimeoutError(f"fewer than {_FEW_ROWS} lines of numbers came in {patience:g} s")
        return head

    def _next_lines(self) -> list[str] | None:
        data = self._receive()
        if data is None:
            last, self._rest = self._rest, ""
            return [last] if last else None
        if data and not self._decoder:
            # A board's first bytes can be noise, so only a mark counts.
            encoding = detect_encoding(data[:4] if data[0] > 127 else b"")
            self._decoder = codecs.getincrementaldecoder(encoding.replace("cp1252", "utf-8"))("replace")
        text = self._decoder.decode(data) if self._decoder else ""
        *lines, rest = re.split("[\r\n]+", without_debris(self._rest + text))
        if lines:
            self._unended, self._longest = 0, _ENDLESS_LINE
        elif (unended := self._unended + len(data)) <= self._longest:
            self._unended = unended
        else:
            raise ValueError(
                f"a line has not ended after {self._longest} bytes: end each sample with a line break, "
                "or give --format if they are raw samples"
            )
        self._rest = rest if len(rest) <= MAX_LINE else "\ufffd"  # Which makes the line unreadable.
        return lines

    def forget(self) -> None:
        """Drop what has been read so far."""
        self._first, self._rest = self._first[:0], ""
        if self._holes:
            self._holes.forget()

    def blocks(self) -> Iterator[Floats | int]:
        yield from self._between_holes(self._first)
        while (lines := self._next_lines()) is not None:
            before = self.malformed
            if len(block := self._rows.parse(lines)):
                refused = self.malformed - before == len(block) and np.isnan(block[:, self._places]).all()
                self.rejecting = f"its lines cannot be read, such as {lines[-1][:60]!r}" if refused else ""
                yield from self._between_holes(block)

    def _between_holes(self, block: Floats) -> Iterator[Floats | int]:
        start = 0
        for row, missing in [*(self._holes.find(block) if self._holes else ()), (len(block), 0)]:
            if row > start:
                yield block[start:row, self._places]
            if missing:
                yield missing
            start = row


class _Holes:
    """Counts lost lines by a column of times or numbers, if that ticks evenly enough to tell."""

    def __init__(self, first: Floats, place: int) -> None:
        steps = np.diff(first[:, place])
        steps = steps[np.isfinite(steps)]
        step = float(np.median(steps)) if len(steps) else 0.0
        even = step > 0 and np.mean(np.abs(steps - step) < 0.3 * step) > 0.9 and steps.min() > step / 2
        self._place, self._step = place, step if even else math.nan
        self.forget()

    def forget(self) -> None:
        self._due = self._stray = math.nan

    def find(self, block: Floats) -> list[tuple[int, int]]:
        """The rows before which lines are missing, and how many."""
        known = np.flatnonzero(np.abs(block[:, self._place]) < 1e100)
        # By each row's time, the number that the block's first row has. It is the same until lines are lost.
        starts = block[known, self._place] / self._step - known
        holes = []
        for index in np.flatnonzero(np.abs(np.diff(starts, prepend=self._due)) > 0.75):
            before = starts[index - 1] if index else self._due
            late = starts[index] - before
            # One garbled time, as when a digit is lost, steps away and back again.
            garbled = index + 1 < len(starts) and abs(starts[index + 1] - before) < 0.75
            returns = abs(starts[index] - self._stray) < 0.75
            self._stray = math.nan if returns else before
            if 0 < late < _CLOCK_WAS_SET and not (garbled or returns):
                holes.append((int(known[index]), round(late)))
        self._due = (starts[-1] if len(starts) else self._due) + len(block)
        self._stray += len(block)
        return holes
