"""Tables in text files: from their rows to series, without the rows that are no samples."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.formats.columns import Column, surveyed
from omd_stream.formats.reader import RATE_FLAG, Reader, Request, warn
from omd_stream.formats.selection import select
from omd_stream.formats.text.encoding import Batches, head_of, read_lines
from omd_stream.formats.text.layout import Layout, find_layout
from omd_stream.formats.text.rows import Grid
from omd_stream.formats.text.turns import split_turns
from omd_stream.formats.timebase.axes import EPOCH

# A table has to be this long before its first row can be told from the rest.
_FEWEST_ROWS = 20

_FEWEST_WRAPPED_ROWS, _WIDEST = 16, 1024
_AS_CHANNELS = "to take the columns for channels, choose them with --channel (channels= in Python)"


def open_text(path: Path, encoding: str, request: Request) -> Reader:
    def batches() -> Iterator[list[str]]:
        return read_lines(path, encoding)

    layout = find_layout(head_of(batches))
    if encoding == "cp1252" and any(re.search(r"[^\0-\x7f]{3}", c.name) for c in layout.columns.values()):
        warn("its names are read as Windows-1252; if they look wrong, save it as UTF-8")
    return select(table_columns(batches, layout, request), request).reader()


def table_columns(batches: Batches, layout: Layout, request: Request) -> list[Column]:
    """Goes through the text, so that the rate and any fault are known before a sample is used."""
    grid = Grid(batches, layout, request)
    if len(grid.columns) > 32 * grid.length and not grid.columns[-1].name:
        raise ValueError(
            f"it has {grid.length} row(s) of {len(grid.columns)} values: "
            "write one row per sample, not per channel"
        )
    grid = _without_event_rows(_without_heading_numbers(_with_blocks_joined(grid)))
    columns = split_turns(grid) or _unwrapped(grid) or grid.columns
    grid.warn_of_odd_lines()
    if (scale := layout.preamble.scale) and not np.nan_to_num(grid.head.values[:, grid.places] % 1).any():
        warn(f"its values look like counts, and its {scale!r} is not applied: give --scale, or multiply them")
    return columns


def _with_blocks_joined(grid: Grid) -> Grid:
    """Where time starts again or leaps under a repeated heading, it is made to run on."""
    seams = np.array([row for row in grid.rows.seams if 0 < row < grid.length], int)
    first = grid.columns[0]
    time = grid.time or (first if first.leading and first.rises else None)
    if not len(seams) or (time and time.clock and not (time.timing.fault or time.clock.period)):
        return grid
    warn(f"its heading comes again {len(seams)} time(s); the blocks are joined, without any pause between")
    if not (time and time.clock) or (time.clock.whole and not grid.time) or 2 * len(seams) >= grid.length - 1:
        return grid
    steps = np.diff(np.concatenate([block[:, time.place] for block in grid.blocks()]))
    leaps = np.nan_to_num(steps[seams - 1] - np.nanmean(np.delete(steps, seams - 1)))
    offsets = np.cumsum([0, *leaps])

    def run_on(block: Floats, start: int) -> NDArray[np.bool_]:
        block[:, time.place] -= offsets[np.searchsorted(seams, start + np.arange(len(block)), "right")]
        return np.ones(len(block), bool)

    return grid.sifted(run_on)


def _without_heading_numbers(grid: Grid) -> Grid:
    values = grid.head.values
    if len(values) < _FEWEST_ROWS or not grid.signals:
        return grid
    first, second = (row[~np.isnan(row)] for row in values[:2, grid.places])
    if _counts_the_rows(grid):
        return grid.sifted(lambda block, start: start + np.arange(len(block)) >= 1)
    if grid.time or not (len(first) and _stands_apart(values[:, grid.places]).all()):
        return grid
    if EPOCH[0] < first.min() == first.max() < EPOCH[1] and len(set(second)) == 1 and second[0] > 0:
        warn(f"its first two rows are taken for the start time and the rate; if that is wrong, {RATE_FLAG}")
        for column in grid.layout.columns.values():
            column.rate = column.rate or float(second[0])
        return grid.sifted(lambda block, start: start + np.arange(len(block)) >= 2)
    if not (first % 1).any() and (values[1:, grid.places] % 1 > 0).any():
        warn(f"its first row, {grid.head.lines[0][:60]!r}, is unlike the rest; if it is no sample, delete it")
    return grid


def _counts_the_rows(grid: Grid) -> bool:
    """Whether the first row has only whole numbers, and one is the number of rows below it."""
    values = grid.head.values
    first, known = values[0], ~np.isnan(values[0])
    if (first[known] % 1).any() or not (counts := first == grid.length - 1).any():
        return False
    # A sample may have that value by chance, but not in a row that also differs in some other way.
    lacks_a_cell = (~known & ~np.isnan(values[1:_FEWEST_ROWS]).any(axis=0)).any()
    has_fractions = (values[1:, counts] % 1 > 0).mean() > 0.5
    is_repeated = counts.sum() > 1 and (np.ptp(values[1:3, counts], axis=1) > 0).all()
    steps = np.abs(np.diff(values[:, counts], axis=0))
    leaps = (steps[0] > 2 * np.fmax.reduce(steps[1:])).any()
    return bool(lacks_a_cell or has_fractions or is_repeated or leaps)


def _stands_apart(values: Floats) -> Floats:
    """For each column, whether its first value lies far beyond all those from the third on."""
    low, high = np.fmin.reduce(values[2:]), np.fmax.reduce(values[2:])
    return values[0] > high + 10 * (high - low)


def _without_event_rows(grid: Grid) -> Grid:
    """A row with a time and no value is a missing sample, unless time runs more evenly without it."""
    time, places = grid.time, grid.places
    if not time or max(column.filled for column in grid.signals) >= time.filled:
        return grid
    sifted = grid.sifted(lambda block, _: np.count_nonzero(~np.isnan(block[:, places]), axis=1) > 0)
    if not (sifted.time and sifted.length < grid.length):
        return grid
    before, after = time.timing, sifted.time.timing
    # Times that scatter by over half a step cannot tell, and then an event is the likelier cause.
    evener = after.jitter < (0.9 if before.jitter < 0.5 else 1.02) * before.jitter - 1e-6
    if not (evener or (before.fault and not after.fault)) or (
        after.fault and not before.fault and not after.bursts
    ):
        return grid
    warn(f"{grid.length - sifted.length} row(s) with a time but no value are taken for events, and left out")
    return sifted


def _unwrapped(grid: Grid) -> list[Column] | None:
    """The series, with its time if the rows have one. None if the columns are channels."""
    width = len(grid.signals)
    if not 1 < width <= _WIDEST or any(
        str(choice) not in ("0", "ch0") for choice in grid.request.channels or ()
    ):
        return None
    values = grid.head.values[:, grid.places]
    values = values[~np.isnan(values).any(axis=1)]
    smoother = len(values) > 2 and _is_smoother_along_rows(values)
    counted = _is_counted(grid, smoother)
    if counted and not (smoother or _has_no_seam(values)):
        raise ValueError(
            f"the count above its table fits one series wrapped over {width} columns, but the values do not: "
            f"write one value per line, or, {_AS_CHANNELS}"
        )
    if not counted:
        if not (smoother and width > 2 and len(values) >= _FEWEST_WRAPPED_ROWS and _has_no_seam(values)):
            return None
        if grid.rows.is_interrupted:
            raise ValueError(
                f"it holds several series, each wrapped over {width} columns ({grid.rows.skipped.first}): "
                "save each in a file of its own"
            )
        warn(
            f"its values run on from row to row, so its {width} columns are read as one series; "
            f"{_AS_CHANNELS}"
        )
    return _series(grid)


def _is_counted(grid: Grid, smoother: bool) -> bool:
    """Whether the lines above a table with no names give the number of all its values, or their duration."""
    preamble, first = grid.layout.preamble, grid.signals[0]
    total = sum(column.length for column in grid.signals)
    if first.name or total < _FEWEST_WRAPPED_ROWS:
        return False
    by_count = preamble.counts(total, first.rate)
    if smoother:
        return by_count or bool(first.rate and preamble.counts(total / first.rate, first.rate))
    return by_count and not (
        preamble.counts(first.length, first.rate) or preamble.channels == len(grid.signals)
    )


def _is_smoother_along_rows(values: Floats) -> bool:
    along = np.abs(np.diff(values.ravel()))[: values.size - values.shape[1]].reshape(-1, values.shape[1])
    return bool(along.mean(axis=0).max() < 0.8 * np.abs(np.diff(values, axis=0)).mean(axis=0).min())


def _has_no_seam(values: Floats) -> bool:
    """Whether the values just before a value predict it equally well, whichever column it is in."""
    rows, width = values.shape
    if rows < 3:
        return True
    series, order = values.ravel() - values.mean(), min(width - 1, 4)
    windows = np.lib.stride_tricks.sliding_window_view(series, order + 1)[width - order :]
    past, present = windows[:, :-1], windows[:, -1]
    misses = present - past @ np.linalg.lstsq(past, present)[0]
    misses = np.minimum(np.abs(misses), np.quantile(np.abs(misses), 1 - 0.1 / width))  # But for rare spikes.
    by_column = misses.reshape(-1, width).mean(axis=0) + 1e-3 * series.std()
    return bool(by_column.max() <= (1.2 + 5 / np.sqrt(rows) + 20 / rows) * by_column.min())


def _series(grid: Grid) -> list[Column]:
    time, places, first = grid.time, grid.places, grid.signals[0]
    signal = Column("", first.unit, first.rate)
    if not time:
        return surveyed([signal], lambda: (block[:, places].reshape(-1, 1) for block in grid.blocks()))
    offsets = np.arange(len(places)) * time.timing.step / len(places)

    def blocks() -> Iterator[Floats]:
        for block in grid.blocks():
            yield np.column_stack([(block[:, [time.place]] + offsets).ravel(), block[:, places].ravel()])

    return surveyed([replace(time), signal], blocks)
