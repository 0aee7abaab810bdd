"""Files that hold named arrays: which are signals, and how to read several side by side."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.formats.clock import Clock
from omd_stream.formats.columns import Column
from omd_stream.formats.preamble import rate_in_variables
from omd_stream.formats.reader import Reader, Request, block_length, warn
from omd_stream.formats.selection import select

# Yields the given columns in consecutive (rows, columns) pieces, best of the given length.
Pieces = Callable[[list[int], int], Iterator[NDArray[Any]]]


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
        homes = {
            self._column(array, index): (array, index)
            for array in self.arrays
            for index in range(array.width)
        }
        if not homes:
            found = f"; it has {', '.join(self._unusable[:10])}" if self._unusable else ""
            raise ValueError(f"it holds no vector or matrix of real numbers{found}. Save the samples as one")
        tables = Counter(column.table for column in homes)
        for column, (array, index) in homes.items():
            column.leading = not index and (array.width > 1 or tables.pop(column.table, 0) > 1)
            if column.may_be_axis:
                column.clock = Clock()
                for piece in _floats(array, [index], block_length(1)):
                    column.clock.add(piece[:, 0])
        selection = select(list(homes), request)
        chosen = [homes[column] for column in selection.channels]
        for array in dict.fromkeys(array for array, _ in chosen if array.turned):
            warn(
                f"{array.name or 'the array'} is {array.width} by {array.length}: "
                "its longer axis is taken for time"
            )
        return selection.reader(lambda: _side_by_side(chosen))

    def _column(self, array: Array, index: int) -> Column:
        group, _, leaf = array.name.rpartition(".")
        name = array.name
        if array.width > 1:
            name, group, leaf = name and f"{name}[{index}]", name, str(index)
        facts: dict[str, Any] = {"group": group, "leaf": leaf, "table": array.length} | array.facts
        facts["rate"] = facts.get("rate") or rate_in_variables(self.scalars, array.name)
        return Column(name, stamped=array.stamped, length=array.length, filled=array.length, **facts)


def _floats(array: Array, columns: list[int], step: int) -> Iterator[Floats]:
    origin = None
    for piece in array.pieces(columns, step):
        if not len(piece):
            continue
        if piece.dtype.kind in "Mm":
            origin = piece[0] if origin is None else origin
            piece = (piece - origin) / np.timedelta64(1, "s")
        with np.errstate(invalid="ignore", over="ignore"):
            piece = piece.astype(np.float64, copy=False)
        yield piece


def _side_by_side(chosen: Sequence[tuple[Array, int]]) -> Iterator[Floats]:
    step = block_length(len(chosen))
    places: dict[Array, list[int]] = {}
    for place, (array, _) in enumerate(chosen):
        places.setdefault(array, []).append(place)
    streams = [_floats(array, [chosen[place][1] for place in own], step) for array, own in places.items()]
    held = [np.empty((0, 0))] * len(streams)
    while True:
        held = [rest if len(rest) else next(stream, rest) for rest, stream in zip(held, streams, strict=True)]
        if not (length := min(step, *map(len, held))):
            return
        block = np.empty((length, len(chosen)))
        for own, piece in zip(places.values(), held, strict=True):
            block[:, own] = piece[:length]
        held = [piece[length:] for piece in held]
        yield block
