"""A file's series of numbers, before it is known which are signals and which are time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.formats.clock import Clock
from omd_stream.formats.labels import hints_at_index, hints_at_time, names_time


@dataclass(eq=False)
class Column:
    name: str
    unit: str = ""
    # The rate that the file states for it.
    rate: float | None = None
    # Whether it was written as dates or times of day, and is now in seconds.
    stamped: bool = False
    # The struct, matrix or TDMS group that holds it, and its name there.
    group: str = ""
    leaf: str = ""
    # Only columns of one table can share a time axis. For plain arrays, it is their length.
    table: Hashable = None
    # Whether it is the first of several, where time goes when nothing is named.
    leading: bool = False
    # Rows up to its last value, and how many of them have one.
    length: int = 0
    filled: int = 0
    clock: Clock | None = None

    @property
    def title(self) -> str:
        return self.leaf or self.name

    @property
    def may_be_axis(self) -> bool:
        hinted = hints_at_time(self.title, self.unit) or hints_at_index(self.title, self.unit)
        return self.stamped or self.leading or hinted or names_time(self.title)


class Survey:
    """Measures the columns of a text table in one pass and constant memory."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = columns
        self.rows = 0
        for column in columns:
            column.clock = Clock() if column.may_be_axis else None

    def add(self, block: Floats) -> None:
        for column, values in zip(self._columns, block.T, strict=True):
            known = np.flatnonzero(~np.isnan(values))
            if len(known):
                column.length = self.rows + int(known[-1]) + 1
                column.filled += len(known)
            if column.clock:
                column.clock.add(values)
        self.rows += len(block)
