"""A file's series of numbers, before it is known which are signals and which are time."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.formats.labels import hints_at_count, hints_at_index, hints_at_time, names_time
from omd_stream.formats.reader import block_length
from omd_stream.formats.timebase.clock import Clock, Hole, Timing

# Yields the given places of a table or matrix in consecutive (rows, places) pieces, best of the given length.
Pieces = Callable[[list[int], int], Iterator[Floats]]


@dataclass(eq=False)
class Column:
    name: str
    unit: str = ""
    # The rate that the file states for it.
    rate: float | None = None
    # Whether it was written as dates or times of day, and is now in seconds.
    stamped: bool = False
    # The struct, matrix, sheet or TDMS group that holds it, and its name there.
    group: str = ""
    leaf: str = ""
    # Only columns of one table can share a time axis. For plain arrays, it is their length.
    table: Hashable = None
    # Whether it is the first of several, where time goes when nothing is named.
    leading: bool = False
    # Whether it is read only on request, as the rare kinds of row in a table of several kinds are.
    spare: bool = False
    # Whether the file says so elsewhere than in its name and unit.
    in_decibels: bool = False
    # Where its values are read.
    pieces: Pieces | None = None
    place: int = 0
    # Rows up to its last value, and how many of them have one.
    length: int = 0
    filled: int = 0
    # Only for a column that may be time or a count.
    clock: Clock | None = None

    @property
    def title(self) -> str:
        return self.leaf or self.name

    @property
    def called(self) -> str:
        if self.name:
            return f"column {self.name!r}"
        return f"column {self.place + 1}" if self.place else "the first column"

    @property
    def may_be_time(self) -> bool:
        return self.stamped or hints_at_time(self.title, self.unit) or names_time(self.title)

    @property
    def may_be_axis(self) -> bool:
        """By its heading or its place."""
        counts = hints_at_index(self.title, self.unit) or hints_at_count(self.title)
        return self.may_be_time or self.leading or bool(counts and (self.title or self.unit))

    @property
    def rises(self) -> bool:
        return self.clock is not None and self.clock.rising

    @property
    def timing(self) -> Timing:
        assert self.clock
        return self.clock.timing

    def follow(self, values: Floats, is_start: bool) -> None:
        """Pass the next values to its clock, for as long as it may be time or a count."""
        if is_start:
            steps = np.diff(values[np.abs(values) < 1e100])
            climbs = np.count_nonzero(steps > 0) > 9 * np.count_nonzero(steps < 0)
            self.clock = Clock(self.may_be_time) if climbs or self.may_be_axis else None
        if self.clock:
            self.clock.add(values)
            if self.clock.ticks > 100 and not (self.rises or self.may_be_time):
                self.clock = None


class _Survey:
    """Measures the columns of a text table in one pass and constant memory."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = columns
        self._rows = 0

    def add(self, block: Floats) -> None:
        if not len(block):
            return
        for column, values in zip(self._columns, block.T, strict=True):
            known = np.flatnonzero(~np.isnan(values))
            if len(known):
                column.length = self._rows + int(known[-1]) + 1
                column.filled += len(known)
            column.follow(values, is_start=not self._rows)
        self._rows += len(block)


def surveyed(columns: Sequence[Column], blocks: Callable[[], Iterable[Floats]]) -> list[Column]:
    """Measured copies of these columns, which lie side by side in `blocks()` and are read from there."""

    def pieces(places: list[int], _step: int) -> Iterator[Floats]:
        return (block[:, places] for block in blocks())

    copies = [
        replace(column, pieces=pieces, place=place, length=0, filled=0)
        for place, column in enumerate(columns)
    ]
    survey = _Survey(copies)
    for block in blocks():
        survey.add(block)
    return copies


def held(columns: Sequence[Column], values: Floats) -> list[Column]:
    """The same, for a table that is in memory."""
    step = block_length(len(columns))
    return surveyed(columns, lambda: (values[start : start + step] for start in range(0, len(values), step)))


def side_by_side(
    channels: Sequence[Column], holes: Mapping[Column, tuple[Hole, ...]], length: int
) -> Iterator[Floats]:
    """The first `length` samples. Columns that lie together are read in one pass."""
    step = block_length(len(channels))
    together: dict[tuple[Pieces, tuple[Hole, ...]], list[int]] = {}
    for index, column in enumerate(channels):
        assert column.pieces
        together.setdefault((column.pieces, holes[column]), []).append(index)
    streams = [
        filter(len, _with_holes(pieces([channels[index].place for index in own], step), lost, step))
        for (pieces, lost), own in together.items()
    ]
    held = [np.empty((0, 0))] * len(streams)
    while length:
        held = [rest if len(rest) else next(stream, rest) for rest, stream in zip(held, streams, strict=True)]
        if not (count := min(step, length, *map(len, held))):
            return
        block = np.empty((count, len(channels)))
        for own, piece in zip(together.values(), held, strict=True):
            block[:, own] = piece[:count]
        held, length = [piece[count:] for piece in held], length - count
        yield block


def _with_holes(pieces: Iterator[Floats], holes: Sequence[Hole], step: int) -> Iterator[Floats]:
    ahead, row = list(reversed(holes)), 0
    for piece in pieces:
        while ahead and ahead[-1].row < row + len(piece):
            hole = ahead.pop()
            yield piece[: hole.row - row]
            for done in range(0, hole.missing, step):
                yield np.full((min(step, hole.missing - done), piece.shape[1]), np.nan)
            piece, row = piece[hole.row - row :], hole.row
        row += len(piece)
        yield piece
