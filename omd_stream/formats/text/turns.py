"""Channels that take turns down the rows. Each gets a table of its own, which is held in memory."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.formats.columns import Column, held
from omd_stream.formats.labels import hints_at_count, words
from omd_stream.formats.reader import RATE_FLAG, default_names, warn
from omd_stream.formats.text.cells import match_number, split
from omd_stream.formats.text.rows import Grid, Part

Keys = NDArray[Any]

_CHANNEL = re.compile(
    r"(?:(?:ch|chan|channel|kanal|canal|sensor|axis|variable|signal|tag|device|node|topic|metric|field|lead"
    r"|probe|parameter|quantity|electrode|address)(?: ?(?:id|name|no|nr|num|number|index|type))?)"
)
_LABEL = re.compile(r"(?:\w+ )?(?:name|id|type|source|key)")
_CALENDAR = re.compile(r"\w*(?:day|month|hour|quarter|season|dow)")
_FEWEST_ROWS_OF_A_KEY = 4
# With more values than this, a column of numbers that recur is likelier to count the rows of a frame.
_MOST_UNNAMED = 16

_FEWEST_ROWS = 8
# More rows than this under one time are likelier to come from a coarse clock.
_MOST_AT_ONE_TIME = 8
_ONE_EACH = "export a column for each channel"


class Key(NamedTuple):
    """`of` gives each row's key. `place` is that of the column of numbers that holds them, if one does."""

    called: str
    of: Callable[[Part], Keys]
    name: str = ""
    place: int | None = None
    # Whether the columns' own names tell the channels apart.
    is_pattern: bool = False


def find_key(grid: Grid) -> Key | None:
    head = grid.head
    for key in _candidates(grid):
        places = [place for place in grid.places if place != key.place]
        names, codes = np.unique(key.of(head), return_inverse=True)
        if places and 1 < len(names) <= len(codes) / _FEWEST_ROWS_OF_A_KEY:
            times = head.values[:, grid.time.place] if grid.time else None
            if _parts_channels(key, codes, times, head.values[:, places]):
                return key
    return None


def _candidates(grid: Grid) -> Iterator[Key]:
    layout, head, places = grid.layout, grid.head, grid.places

    def cells(place: int) -> Callable[[Part], Keys]:
        return lambda part: np.array(
            ["".join(split(line, layout.separator)[place : place + 1]) for line in part.lines]
        )

    def numbers(place: int) -> Callable[[Part], Keys]:
        return lambda part: np.char.mod("%.15g", part.values[:, place])

    def first_filled(part: Part) -> Keys:
        return np.isnan(part.values[:, places]).argmin(axis=1)

    for place, name in layout.texts.items():
        yield Key(f"column {name or place + 1!r}", cells(place), name)
    filled = ~np.isnan(head.values[:, places])
    if not filled.all() and np.unique(filled, axis=0).sum(axis=0).max() == 1:  # Each in one kind of row only.
        yield Key("the columns that they fill", first_filled, is_pattern=True)
    for column in grid.columns:
        values = head.values[:, column.place]
        is_whole = column is not grid.time and (values % 1 == 0).all()
        if is_whole and 1 < len(np.unique(values)) <= (
            np.inf if names_channel(column.name) else _MOST_UNNAMED
        ):
            yield Key(column.called, numbers(column.place), column.name, column.place)


def names_channel(name: str) -> bool:
    """`Channel 1` is a signal's name."""
    return bool(_CHANNEL.fullmatch(" ".join(words(name)))) and not re.search(r"\d", name)


def _parts_channels(key: Key, codes: NDArray[np.intp], times: Floats | None, values: Floats) -> bool:
    """A state or a comment also recurs, but it labels stretches of one recording."""
    count, changes = codes.max() + 1, codes[1:] != codes[:-1]
    cyclic = np.mean(codes[count:] == codes[:-count]) > 0.9 and changes.mean() > 0.9
    overlapping = times is not None and _overlap_in_time(codes, times)
    mingled = changes.sum() > 2 * count
    title = " ".join(words(key.name))
    if key.place is not None:
        if names_channel(key.name):
            return bool(cyclic or overlapping)
        may_be_key = _LABEL.fullmatch(title) or not key.name or (overlapping and not hints_at_count(key.name))
        return bool(may_be_key and mingled and (cyclic or overlapping) and is_smoother_apart(codes, values))
    if times is not None and _come_between_samples(codes, times):
        return True
    taking_turns = changes.mean() > 0.4
    if names_channel(key.name):
        return bool(overlapping or taking_turns or times is None)
    if overlapping and mingled:
        return True
    if key.is_pattern or (cyclic and _LABEL.fullmatch(title)):
        return bool(taking_turns)
    return bool(cyclic and not _CALENDAR.fullmatch(title) and is_smoother_apart(codes, values))


def _overlap_in_time(codes: NDArray[np.intp], times: Floats) -> bool:
    """Whether time stalls or goes back where the key changes, while it rises for each key by itself."""
    order = np.argsort(codes, kind="stable")
    own_steps = np.diff(times[order])[np.diff(codes[order]) == 0]
    return bool(np.mean(np.diff(times)[np.diff(codes) != 0] <= 0) > 0.3 and np.mean(own_steps > 0) > 0.9)


def _come_between_samples(codes: NDArray[np.intp], times: Floats) -> bool:
    """Whether the rows of the commonest key are evenly spaced, and leave no room for the others."""
    rows = np.flatnonzero(codes == np.bincount(codes).argmax())
    steps = np.diff(times[rows])
    is_even = np.abs(steps - np.median(steps)) < 0.25 * np.median(steps)
    around_others = is_even[np.diff(rows) > 1]
    return (
        len(rows) > 0.55 * len(codes)
        and len(around_others) > 0
        and min(is_even.mean(), around_others.mean()) > 0.9
    )


def is_smoother_apart(codes: NDArray[np.intp], values: Floats) -> bool:
    """Whether some column is far smoother key by key than it is row by row."""

    def roughness(series: Floats) -> Floats:
        return np.nansum(np.abs(np.diff(series, 2, axis=0)), axis=0)

    apart = sum(roughness(values[codes == code]) for code in np.unique(codes))
    return bool((apart < 0.6 * roughness(values)).mean() >= 0.5)


def split_turns(grid: Grid) -> list[Column] | None:
    """None if each row has a sample of every channel."""
    if grid.length < _FEWEST_ROWS or not grid.signals:
        return None
    _refuse_changing_labels(grid)
    if key := find_key(grid):
        warn(f"its rows are parted into channels by {key.called}")
        return _by_key(grid, key)
    if count := _stated_turns(grid):
        values = np.concatenate(list(grid.blocks()))
        turns = np.array(default_names(count))[np.arange(len(values)) % count]
        return _tables(grid, values, turns, Key("", lambda _: turns))
    _refuse_unlabelled_turns(grid)
    return None


def _by_key(grid: Grid, key: Key) -> list[Column]:
    blocks, keys = zip(*((part.values, key.of(part)) for part in grid.parts() if part.lines), strict=True)
    return _tables(grid, np.concatenate(blocks), np.concatenate(keys), key)


def _tables(grid: Grid, values: Floats, keys: Keys, key: Key) -> list[Column]:
    names, firsts, codes, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    if len(names) > MAX_CHANNELS:
        raise ValueError(f"{key.called} names {len(names)} channels, and the limit is {MAX_CHANNELS}")
    signals = [column for column in grid.signals if column.place != key.place]
    tables = np.split(values[np.argsort(codes, kind="stable")], np.cumsum(sizes)[:-1])
    columns: list[Column] = []
    for index in np.argsort(firsts):
        label, table = str(names[index]), tables[index]
        own = [column for column in signals if not np.isnan(table[:, column.place]).all()]
        spare = sizes[index] <= 0.6 * sizes.max()
        named = [
            replace(column, name=column.name if key.is_pattern else _name(label, column, own), spare=spare)
            for column in own
        ]
        time = [grid.time] if grid.time else []
        described = [replace(c, table=label, group=label, leaf=c.name) for c in time + named]
        columns += held(described, table[:, [column.place for column in time + own]]) if own else []
    if grid.time:
        _warn_of_late_starts(
            [table[:, grid.time.place] for table in tables if len(table) > 0.6 * sizes.max()]
        )
    return columns


def _name(label: str, column: Column, signals: Sequence[Column]) -> str:
    title = column.name or str(signals.index(column))
    if not label:
        return column.name
    return f"{label}/{title}" if len(signals) > 1 else label


def _warn_of_late_starts(times: Sequence[Floats]) -> None:
    step = np.ptp(times[0]) / max(1, len(times[0]) - 1)
    if step > 0 and (lag := np.ptp([own[0] for own in times]) / step) > 0.99:
        warn(f"its channels start up to {lag:.0f} sample(s) apart, and each is read from its own start")


def _stated_turns(grid: Grid) -> int:
    """How many channels share the only column of values, by what the lines above it say."""
    preamble, head = grid.layout.preamble, grid.head.values[:, grid.places]
    count = preamble.channels
    if len(grid.signals) > 1 or not 1 < count <= len(head) / 4:
        return 0
    if preamble.says_in_turn:
        return count
    rate = grid.signals[0].rate
    each, whole = (preamble.counts(length, rate) for length in (grid.length / count, grid.length))
    if _alternates(head, count) and (each or not whole):
        warn(f"it states {count} channels and has one column, so they are taken to come in turn")
        return count
    if each and not whole:
        raise ValueError(
            f"its {count} channels share one column, in an order that it does not tell: {_ONE_EACH}"
        )
    return 0


def _alternates(values: Floats, count: int) -> bool:
    return is_smoother_apart(np.arange(len(values)) % count, values)


def _refuse_unlabelled_turns(grid: Grid) -> None:
    if not grid.time:
        return
    runs = np.diff(np.flatnonzero(np.diff(grid.head.values[:, grid.time.place])))
    count = int(np.median(runs)) if len(runs) >= _FEWEST_ROWS else 0
    if (
        1 < count <= _MOST_AT_ONE_TIME
        and (runs == count).all()
        and _alternates(grid.head.values[:, grid.places], count)
    ):
        problem = f"each time has {count} rows, which look like {count} channels that take turns"
        if not grid.request.sample_rate:
            raise ValueError(f"{problem}: {_ONE_EACH}, or, if they are one, {RATE_FLAG}")
        warn(f"{problem}; they are read as one")


def _refuse_changing_labels(grid: Grid) -> None:
    """As in a line `x:1.5` that is followed by a line `y:2.5`."""
    place = next((place for place, style in grid.layout.styles.items() if style and style.label), None)
    if place is None:
        return
    cells = [
        cell
        for line in grid.head.lines[:200]
        for cell in split(line, grid.layout.separator)[place : place + 1]
    ]
    labels = Counter(number.label for number in map(match_number, cells) if number)
    if (
        len(common := [label for label, count in labels.items() if count >= max(3, max(labels.values()) / 2)])
        > 1
    ):
        raise ValueError(
            f"its channels ({', '.join(sorted(common)[:10])}) take turns down the rows: "
            "print them all on one line"
        )
