"""From a file's columns to the channels of one recording: one rate, one length, no time column."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from omd_stream.common.arrays import Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.formats.axes import Axes
from omd_stream.formats.columns import Column
from omd_stream.formats.labels import names_time
from omd_stream.formats.reader import (
    CHANNEL_FLAG,
    RATE_FLAG,
    Choice,
    Reader,
    Request,
    default_names,
    pick,
    warn,
)

# Beside a signal four times as long, an array up to this length is taken for a setting.
_SETTING_LENGTH = 256


@dataclass(frozen=True)
class Selection:
    channels: list[Column]
    time: Column | None
    counter: Column | None
    sample_rate: float
    # How many channels there were to choose from.
    signals: int

    def reader(self, blocks: Callable[[], Iterator[Floats]]) -> Reader:
        """`blocks` yields the channels' values, and may run on past the end."""
        length = _length(self.channels, self.time)

        def cut() -> Iterator[Floats]:
            left = length
            for block in blocks():
                yield block[:left]
                if (left := left - len(block)) <= 0:
                    return

        names, units = [column.name for column in self.channels], [column.unit for column in self.channels]
        return Reader(self.sample_rate, names, units, cut)


def select(columns: Sequence[Column], request: Request, marks_holes: bool = False) -> Selection:
    """A caller that `marks_holes` as gaps is only warned of them."""
    axes = Axes([column for column in columns if column.filled], request.sample_rate, marks_holes)
    signals = [column for column in columns if column not in axes.times and column not in axes.counters]
    if not any(column.filled for column in signals):
        raise ValueError("it holds no signal" + (", only time" if axes.times else ""))
    usual = _usual(signals)
    # Indices count the channels that are read by default; the others come after them.
    spare = [column for column in signals if column.filled and column not in usual]
    choices = usual + spare + axes.guessed
    for column, name in zip(usual + spare, default_names(len(choices)), strict=False):
        column.name = column.name or name
    if request.channels is None:
        _mention_left_out([c for c in signals if c not in usual and (c.filled or not names_time(c.name))])
    channels = usual if request.channels is None else _chosen(choices, request.channels)
    if len(channels) > MAX_CHANNELS:
        raise ValueError(f"it has {len(channels)} channels, and the limit is {MAX_CHANNELS}: {CHANNEL_FLAG}")
    rate = _rate(channels, choices, axes, request)
    return Selection(channels, axes.of(channels[0]), axes.counter_of(channels[0]), rate, len(usual))


def _usual(signals: Sequence[Column]) -> list[Column]:
    """Without the columns of a table that are mostly empty, and the short arrays that are settings."""
    fullest: Counter[object] = Counter()
    for column in signals:
        fullest[column.table] = max(fullest[column.table], column.filled)
    return [
        column
        for column in signals
        if 2 * column.filled >= fullest[column.table] > 0 and not _is_setting(column, max(fullest.values()))
    ]


def _is_setting(column: Column, longest: int) -> bool:
    return isinstance(column.table, int) and column.table <= min(_SETTING_LENGTH, longest / 4)


def _mention_left_out(columns: Sequence[Column]) -> None:
    names = [repr(column.name) for column in columns if column.name and not isinstance(column.table, int)]
    if names:
        warn(
            f"left out as empty or mostly empty: {', '.join(names[:10])}; to read one anyway, {CHANNEL_FLAG}"
        )


def _chosen(choices: Sequence[Column], wanted: Choice) -> list[Column]:
    """A channel also answers to its name in its group, and to its heading. A group gives all it has."""
    names = [column.name for column in choices]
    chosen = []
    for choice in wanted or pick(names, wanted):
        group = [column for column in choices if choice and choice == column.group]
        known = [column for column in choices if isinstance(choice, str) and choice in _aliases(column)]
        if choice in names or not (group or known):
            chosen += [choices[index] for index in pick(names, [choice])]
        elif not group and len(known) > 1:
            raise ValueError(f"{choice!r} could be any of {_listed(known)}: {CHANNEL_FLAG}")
        else:
            chosen += group or known
    return chosen


def _aliases(column: Column) -> list[str]:
    forms = ("{} ({})", "{} [{}]", "{}({})", "{}[{}]", "{} / {}", "{}/{}")
    leaf = [column.leaf] if column.leaf and not column.leaf.isdecimal() else []
    return leaf + [form.format(column.name, column.unit) for form in forms]


def _rate(channels: Sequence[Column], choices: Sequence[Column], axes: Axes, request: Request) -> float:
    keys = [(axes.of(column), column.table, column.rate) for column in channels]
    rates = {key: axes.rate(column) for key, column in dict(zip(keys, channels, strict=True)).items()}
    first = rates[keys[0]]
    same_rate = all(math.isclose(rate or 0, first or 0, rel_tol=1e-3) for rate in rates.values())
    lengths = [column.length for column in channels]
    # Channels of one acquisition differ in length only if it was cut off; plain arrays need not be related.
    tables = {column.table for column in channels}
    related = len(tables) == 1 or (
        2 * min(lengths) >= max(lengths) and not any(isinstance(t, int) for t in tables)
    )
    if not same_rate or not (related or request.channels):
        listed = ", ".join(
            f"{choices.index(column)}: {column.name!r} ({column.length} samples"
            + (f" at {rates[key]:g} Hz)" if rates[key] else ")")
            for column, key in list(zip(channels, keys, strict=True))[:20]
        )
        raise ValueError(
            f"its channels differ in {'length' if same_rate else 'rate'}: {listed}; {CHANNEL_FLAG}"
        )
    if rate := request.sample_rate or first:
        return rate
    raise ValueError(f"it states no sample rate and has no time column: {RATE_FLAG}")


def _length(channels: Sequence[Column], time: Column | None) -> int:
    columns = [*channels, time] if time else channels
    shortest = min(columns, key=lambda column: column.length)
    longest = max(column.length for column in channels)
    if shortest.length < longest:
        advice = "" if shortest is time else f"; to read the longer channels in full, {CHANNEL_FLAG}"
        warn(
            f"{shortest.name or 'time'!r} ends after {shortest.length} of {longest} rows, "
            f"so the recording ends there{advice}"
        )
    elif time and time.length > longest and time.table is None:
        warn(f"the last {time.length - longest} row(s) have a time but no value, and are left out")
    if holed := [column for column in channels if column.filled < column.length]:
        warn(f"missing values in {_listed(holed)} are read as NaN")
    return shortest.length


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns[:10]) + (", ..." if len(columns) > 10 else "")
