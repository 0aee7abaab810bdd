"""From a file's columns to the channels of one recording: one rate, one length, no time column."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.formats.columns import Column, side_by_side
from omd_stream.formats.labels import hints_at_count, names_time, words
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
from omd_stream.formats.timebase.axes import Axes
from omd_stream.formats.timebase.rates import Pace, Pacer

# Beside a signal four times as long, an array up to this length is taken for a setting.
_SETTING_LENGTH = 256
_SUMMARY_WORDS = {"mean", "avg", "min", "max", "rms", "std", "summary", "overview", "preview", "decimated"}


@dataclass(frozen=True)
class Selection:
    channels: list[Column]
    time: Column | None
    counter: Column | None
    sample_rate: float
    paces: dict[Column, Pace]
    # How many channels there were to choose from.
    signals: int

    def reader(self) -> Reader:
        holes = {column: pace.holes for column, pace in self.paces.items()}
        length = self._length()
        names, units = [column.name for column in self.channels], [column.unit for column in self.channels]
        return Reader(self.sample_rate, names, units, lambda: side_by_side(self.channels, holes, length))

    def _length(self) -> int:
        """Where the first of the columns ends, lost rows included."""
        lengths = {column: _with_lost(column, self.paces[column]) for column in self.channels}
        longest, time = max(lengths.values()), self.time
        if time:
            lengths[time] = _with_lost(time, self.paces[self.channels[0]])
        shortest = min(lengths, key=lengths.__getitem__)
        if lengths[shortest] < longest:
            advice = "" if shortest is time else f"; to read the longer channels in full, {CHANNEL_FLAG}"
            warn(
                f"{shortest.name or 'time'!r} ends after {lengths[shortest]} of {longest} rows, "
                f"so the recording ends there{advice}"
            )
        elif time and lengths[time] > longest and time.table is None:
            warn(f"the last {lengths[time] - longest} row(s) have a time but no value, and are left out")
        if holed := [column for column in self.channels if column.filled < column.length]:
            warn(f"missing values in {_listed(holed)} are read as NaN")
        return lengths[shortest]


def select(columns: Sequence[Column], request: Request, stream: bool = False) -> Selection:
    """Of a `stream`, the columns hold only the first rows."""
    axes = Axes([column for column in columns if column.filled], request.sample_rate)
    signals = axes.signals(columns)
    if not any(column.filled for column in signals):
        raise ValueError("it holds no signal" + (", only time" if axes.times else ""))
    usual = _usual(signals)
    # Indices count the channels that are read by default; the others come after them.
    spare = [column for column in signals if column.filled and column not in usual]
    choices = usual + spare + axes.guessed + axes.suspects
    for column, name in zip(usual + spare, default_names(len(choices)), strict=False):
        column.name = column.name or name
    if request.channels is None:
        _mention_left_out([column for column in signals if column not in usual], axes.suspects)
    channels = _without_summaries(usual) if request.channels is None else _chosen(choices, request.channels)
    if len(channels) > MAX_CHANNELS:
        raise ValueError(f"it has {len(channels)} channels, and the limit is {MAX_CHANNELS}: {CHANNEL_FLAG}")
    if levels := [column for column in channels if _is_level(column)]:
        warn(
            f"the values of {_listed(levels)} are in dB, which has lost a wave's sign, so its frequencies "
            "would come out wrong; unless you mean to follow a level, export them on a linear scale"
        )
    paces = _paces(channels, axes, Pacer(axes, request.sample_rate, stream))
    rate = _common_rate(paces, choices, request)
    return Selection(
        channels, axes.time_of(channels[0]), axes.counter_of(channels[0]), rate, paces, len(usual)
    )


def _usual(signals: Sequence[Column]) -> list[Column]:
    """Without the columns of a table that are mostly empty, and the short arrays that are settings."""
    fullest: Counter[object] = Counter()
    for column in signals:
        fullest[column.table] = max(fullest[column.table], column.filled)
    longest = max(fullest.values())
    return [
        column
        for column in signals
        if 2 * column.filled >= fullest[column.table] > 0
        and not (column.spare or _is_setting(column, longest))
    ]


def _without_summaries(usual: list[Column]) -> list[Column]:
    """Beside the raw arrays, a file may keep their means or extremes over stretches, to draw them quickly."""
    longest = max(usual, key=lambda column: column.length)

    def is_summary(column: Column) -> bool:
        if not isinstance(column.table, int) or 2 * column.length > longest.length + 1:
            return False
        is_far_shorter = 4 * column.length <= longest.length and column.rate in (None, longest.rate)
        return is_far_shorter or bool(_SUMMARY_WORDS & set(words(column.name)))

    if summaries := list(filter(is_summary, usual)):
        warn(f"left out as far shorter than the rest: {_listed(summaries)}; to read one, {CHANNEL_FLAG}")
    return [column for column in usual if column not in summaries]


def _is_level(column: Column) -> bool:
    named = {"db", "dbfs", "dba", "dbm", "dbv", "decibel", "decibels"} & set(words(column.title))
    return column.in_decibels or bool(named) or column.unit.lower().startswith(("db", "decibel"))


def _is_setting(column: Column, longest: int) -> bool:
    return isinstance(column.table, int) and column.table <= min(_SETTING_LENGTH, longest / 4)


def _mention_left_out(sparse: Sequence[Column], suspects: Sequence[Column]) -> None:
    named = [
        c for c in sparse if c.name and not isinstance(c.table, int) and (c.filled or not names_time(c.name))
    ]
    if named:
        warn(f"left out for having few values or none: {_listed(named)}; to read one anyway, {CHANNEL_FLAG}")
    if unnamed := [column.called for column in suspects if not hints_at_count(column.title)]:
        listed = ", ".join(unnamed[:10])
        warn(f"left out as a clock or a counter: {listed}; to read one anyway, {CHANNEL_FLAG}")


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


def _paces(channels: Sequence[Column], axes: Axes, pacer: Pacer) -> dict[Column, Pace]:
    """Channels that share a time axis are judged once."""
    keys = {column: (axes.time_of(column), column.table, column.rate) for column in channels}
    judged = {key: pacer.pace(column) for key, column in {key: c for c, key in keys.items()}.items()}
    return {column: judged[key] for column, key in keys.items()}


def _common_rate(paces: dict[Column, Pace], choices: Sequence[Column], request: Request) -> float:
    first = next(iter(paces.values())).rate
    same_rate = all(math.isclose(pace.rate or 0, first or 0, rel_tol=1e-3) for pace in paces.values())
    lengths = [column.length for column in paces]
    # Channels of one acquisition differ in length only if it was cut off; plain arrays need not be related.
    tables = {column.table for column in paces}
    related = len(tables) == 1 or (
        2 * min(lengths) >= max(lengths) and not any(isinstance(t, int) for t in tables)
    )
    if not same_rate or not (related or request.channels):
        listed = ", ".join(
            f"{choices.index(column)}: {column.name!r} ({column.length} samples"
            + (f" at {pace.rate:g} Hz)" if pace.rate else ")")
            for column, pace in list(paces.items())[:20]
        )
        groups = list(dict.fromkeys(repr(column.group) for column in paces if column.group))
        together = f", or a whole group: {', '.join(groups[:10])}" if 1 < len(groups) < len(paces) else ""
        raise ValueError(
            f"its channels differ in {'length' if same_rate else 'rate'}: {listed}; {CHANNEL_FLAG}{together}"
        )
    if rate := request.sample_rate or first:
        return rate
    raise ValueError(f"it states no sample rate and has no time column: {RATE_FLAG}")


def _with_lost(column: Column, pace: Pace) -> int:
    return column.length + sum(hole.missing for hole in pace.holes if hole.row < column.length)


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns[:10]) + (", ..." if len(columns) > 10 else "")
