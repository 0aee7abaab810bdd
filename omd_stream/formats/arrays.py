"""Files that hold named arrays: which are signals, and how to read several side by side."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.formats.columns import Column
from omd_stream.formats.reader import Reader, Request, block_length, warn
from omd_stream.formats.selection import select
from omd_stream.formats.text.stated import rate_in_variables

# Yields the given columns in consecutive (rows, columns) pieces, best of the given length.
Pieces = Callable[[list[int], int], Iterator[NDArray[Any]]]
# In a wider matrix, only the first column is tried as a clock.
_WIDEST_SEARCHED = 16
_FIRST_ROWS = 256


@dataclass(eq=False)
class Array:
    """A vector or a matrix in a file, with time on its first axis."""

    name: str
    length: int
    width: int
    pieces: Pieces
    stamped: bool = False
    # Whether the file has time on the second axis, which is known only from the shape.
    turned: bool = False
    # What the file tells of its columns, where it has more than a dotted name.
    facts: dict[str, Any] = field(default_factory=dict)

    def floats(self, columns: list[int], step: int) -> Iterator[Floats]:
        """Its pieces as float64; dates and durations as seconds from the first."""
        origin = None
        for piece in filter(len, self.pieces(columns, step)):
            if piece.dtype.kind in "Mm":
                origin = piece[0] if origin is None else origin
                piece = (piece - origin) / np.timedelta64(1, "s")
            with np.errstate(invalid="ignore", over="ignore"):
                piece = piece.astype(np.float64, copy=False)
            yield piece


class Contents:
    """Collects what a file holds. Names are dotted paths, as in `run.signals.x`."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.scalars: dict[str, float] = {}
        self._unusable: list[str] = []

    def shape_of(self, name: str, shape: Sequence[int], dtype: np.dtype[Any]) -> tuple[int, int] | None:
        """An array's two axes, if it can be samples or a scalar."""
        axes = [*(size for size in shape if size != 1), 1, 1]
        if dtype.kind not in "fiubMm" or axes[2:3] > [1] or not 0 < min(axes[:2]) <= MAX_CHANNELS:
            self.skip(name, f"{dtype.name}, shape {tuple(shape)}")
            return None
        return axes[0], axes[1]

    def skip(self, name: str, what: str) -> None:
        self._unusable.append(f"{name or 'its array'} ({what})")

    def add(self, name: str, values: Any) -> None:
        """Take in anything with a shape, a dtype and slicing; it is read only when it is needed."""
        if not (shape := self.shape_of(name, values.shape, values.dtype)):
            return
        long_axes = [axis for axis, size in enumerate(values.shape) if size != 1]
        if not long_axes:
            self.scalars[name] = float(np.asarray(values[()]).astype(np.float64).item())
            return
        turned = shape[1] > shape[0]

        def pieces(columns: list[int], step: int) -> Iterator[NDArray[Any]]:
            index: list[int | slice] = [0 if size == 1 else slice(None) for size in values.shape]
            step = min(step, block_length(min(shape)))
            for start in range(0, max(shape), step):
                index[long_axes[turned]] = slice(start, start + step)
                piece = values[tuple(index)]
                yield (piece.T if turned else piece).reshape(-1, min(shape))[:, columns]

        self.arrays.append(Array(name, max(shape), min(shape), pieces, turned=turned))

    def open(self, request: Request) -> Reader:
        homes = {array: self._columns(array) for array in _masked(self.arrays)}
        if not homes:
            found = f"; it has {', '.join(self._unusable[:10])}" if self._unusable else ""
            raise ValueError(f"it holds no vector or matrix of real numbers{found}. Save the samples as one")
        tables = Counter(column.table for columns in homes.values() for column in columns)
        for array, columns in homes.items():
            columns[0].leading = array.width > 1 or tables.pop(columns[0].table, 0) > 1
            for column in columns if array.width <= _WIDEST_SEARCHED else columns[:1]:
                _follow(array, column)
        selection = select([column for columns in homes.values() for column in columns], request)
        for array, columns in homes.items():
            if array.turned and not set(columns).isdisjoint(selection.channels):
                warn(
                    f"{array.name or 'the array'} is {array.width} by {array.length}: "
                    "its longer axis is taken for time"
                )
        return selection.reader()

    def _columns(self, array: Array) -> list[Column]:
        group, _, leaf = array.name.rpartition(".")
        facts: dict[str, Any] = {"group": group, "leaf": leaf, "table": array.length} | array.facts
        facts["rate"] = facts.get("rate") or rate_in_variables(self.scalars, array.name)
        facts |= {"stamped": array.stamped, "length": array.length, "filled": array.length}
        whole = Column(array.name, pieces=array.floats, **facts)
        if array.width == 1:
            return [whole]
        return [
            replace(whole, name=array.name and f"{array.name}[{i}]", group=array.name, leaf=str(i), place=i)
            for i in range(array.width)
        ]


def _follow(array: Array, column: Column) -> None:
    """Most columns show in their first rows that they are no clock, and are read no further."""
    if not column.may_be_axis:
        column.follow(
            next(array.floats([column.place], _FIRST_ROWS), np.empty((0, 1)))[:_FIRST_ROWS, 0], True
        )
        if not column.clock:
            return
    for index, piece in enumerate(array.floats([column.place], block_length(1))):
        column.follow(piece[:, 0], is_start=not index)
        if not column.clock:
            return


def _masked(arrays: Sequence[Array]) -> list[Array]:
    """A masked array is saved as its two parts, `data` and `mask`. They become one, with NaN."""
    named, joined = {array.name: array for array in arrays}, list(arrays)
    for mask in arrays:
        data = named.get(re.sub(r"(?<![^._])mask$", "data", mask.name))
        fits = (
            data is not None and data is not mask and (data.length, data.width) == (mask.length, mask.width)
        )
        if data and fits and next(mask.pieces([0], 1)).dtype.kind == "b":
            warn(f"{data.name!r} is read as NaN wherever {mask.name!r} is true")
            joined[joined.index(data)] = replace(data, pieces=partial(_masked_pieces, data, mask))
            joined.remove(mask)
    return joined


def _masked_pieces(data: Array, mask: Array, columns: list[int], step: int) -> Iterator[Floats]:
    step = min(step, block_length(data.width))
    for values, hidden in zip(data.floats(columns, step), mask.pieces(columns, step), strict=True):
        yield np.where(hidden, np.nan, values)
