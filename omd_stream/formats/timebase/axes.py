"""Which columns are time or a count of rows, in what unit, and which of them belongs to a signal."""

import math
import re
from collections.abc import Sequence

from omd_stream.formats.columns import Column
from omd_stream.formats.labels import (
    hints_at_count,
    hints_at_index,
    hints_at_time,
    is_unit,
    names_time,
    seconds_in,
    time_unit,
    words,
)
from omd_stream.formats.timebase.clock import Timing

# Fewer rows than this can rise evenly by chance.
_TELLING_ROWS = 20

_DAY = 86400.0
# Unix times from 1990 to 2100, and the day numbers of spreadsheets and of MATLAB.
EPOCH = (6.3e8, 4.1e9)
_DAY_NUMBERS = ((32874, 73051), (726834, 767011))
# How one clock's unit may compare with another's: steps of a thousand, minutes to days, and Windows' 100 ns.
_UNIT_RATIOS = [factor * 1000.0**power for factor in (1, 60, 3600, _DAY) for power in range(4)] + [1e7]


class Axes:
    """Names decide first, and values where a name says nothing.

    Attributes:
        times: The columns that can give a rate. `guessed` are those that are not named as time.
        counters: The columns that count rows, packets or frames.
        suspects: Further clocks and counters, known by their values. The user may still choose one.
    """

    def __init__(self, columns: Sequence[Column], given_rate: float | None) -> None:
        self._places = {column: place for place, column in enumerate(columns)}
        self._given = given_rate
        clocked = [column for column in columns if column.clock]
        self.counters = [column for column in clocked if _is_index(column)]
        self.times = [c for c in clocked if c not in self.counters and (c.stamped or _is_surely_time(c))]
        self.times += [c for c in self._undecided(clocked) if self._is_likely_time(c)]
        self.suspects = [column for column in self._undecided(clocked) if self._counts(column)]
        self.counters += self.suspects
        self.guessed = [c for c in self._undecided(clocked) if self._is_unnamed_time(c, columns)]
        self.times = sorted(self.times + self.guessed, key=self._places.__getitem__)
        self.suspects += [column for column in self._undecided(clocked) if self._follows_time(column)]
        if not self.signals(columns):  # A lone ramp is the signal.
            self.counters = [column for column in self.counters if column not in self.suspects]
            self.suspects = []

    def signals(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in self._undecided(columns) if column not in self.suspects]

    def _undecided(self, columns: Sequence[Column]) -> list[Column]:
        return [column for column in columns if column not in self.times and column not in self.counters]

    def _times_beside(self, column: Column) -> list[Column]:
        return [time for time in self.times if time.table == column.table]

    def _is_likely_time(self, column: Column) -> bool:
        if not (column.rises and hints_at_time(column.title, column.unit)):
            return False
        # `T` may be a temperature, `min` a minimum and `hr` a heart rate.
        if not column.unit and (column.title == "T" or (seconds_in(column.title) or 0) > 1):
            return _is_ruled(column)
        sure = self._times_beside(column)
        return not (sure and column.timing.fault) or any(keep_pace(column.timing, t.timing) for t in sure)

    def _counts(self, column: Column) -> bool:
        assert column.clock
        timing = column.timing
        if not column.clock.whole or (is_unit(column.unit) and column.unit.lower()[:5] != "count"):
            return False
        if "frame" in words(column.title) and column.clock.ticks == 1:
            return True
        if column.rises and (hints_at_count(column.title) if column.leading else _names_index(column)):
            return True  # However it steps, since packets of other kinds may share its numbers.
        if not column.rises or timing.doubt or (timing.fault and not (timing.holes or timing.reverses)):
            return False
        if hints_at_count(column.title):
            return steps_evenly(column)
        if column.leaf and not self._times_beside(column):  # In a matrix, that may well be a ramp.
            return False
        return _is_telling(column) and math.isclose(timing.step, 1, rel_tol=1e-6) and not timing.reverses

    def _is_unnamed_time(self, column: Column, columns: Sequence[Column]) -> bool:
        if not column.rises or is_unit(column.unit) or self._times_beside(column):
            return False
        assert column.clock
        timing, known = column.timing, self._given or column.rate
        if column.clock.period and column.clock.period < 2**16:
            return False
        if not column.leading:
            before = [other for other in columns[: self._places[column]] if other.table == column.table]
            after_counters = bool(before) and all(other in self.counters for other in before)
            return after_counters and not (known or column.name) and _is_ruled(column)
        if known and agrees(timing.step, known):
            return not (column.leaf and column.clock.whole)
        if column.name and column.clock.whole and timing.jitter > 0.1 and not timing.bursts:
            return False  # Uneven whole numbers count something, and hardly seconds.
        if column.filled < 3 or (timing.fault and not (timing.holes or timing.bursts)):
            return False
        return not known or (
            words(column.title) in ([], ["x"]) and not column.clock.whole and _is_ruled(column)
        )

    def _follows_time(self, column: Column) -> bool:
        """Whether it advances as time does, in some unit."""
        if not (column.rises and _is_telling(column)) or (
            is_unit(column.unit) and not seconds_in(column.unit)
        ):
            return False
        assert column.clock
        timing, known = column.timing, self._given or column.rate
        if timing.fault and not (timing.holes or timing.bursts):
            return False
        if times := self._times_beside(column):
            return any(keep_pace(timing, time.timing) for time in times)
        return bool(known and agrees(timing.step, known, 0.01)) and not (column.leaf and column.clock.whole)

    def time_of(self, signal: Column) -> Column | None:
        """The signal's own time: the best of the time columns that come just before it, or else after it."""
        near = _without_event_times(self._times_beside(signal))
        near = [column for column in near if column.group == signal.group] or near
        places = self._places
        if near and places[near[-1]] == len(places) - 1 and places[near[0]] > 0:
            places = {column: -place for column, place in places.items()}  # Each time follows its signal.
        before = sorted(
            (column for column in near if places[column] < places[signal]), key=places.__getitem__
        )
        while len(before) > 1 and places[before[-1]] - places[before[0]] >= len(before):
            before.pop(0)

        def merit(column: Column) -> tuple[bool, bool, bool, int]:
            twin = re.findall(r"\d+", column.title) == re.findall(r"\d+", signal.title) != []
            return twin, not column.timing.fault, has_unit(column), column.clock.ticks if column.clock else 0

        return max(before or near, key=merit, default=None)

    def counter_of(self, signal: Column) -> Column | None:
        """Of the counters that tick at every row, the one that shows the most lost."""
        beside = [c for c in self.counters if c.table == signal.table and c.timing.step > 0.99]
        return max(beside, key=lambda counter: (steps_evenly(counter), counter.timing.lost), default=None)


def steps_evenly(counter: Column) -> bool:
    """It may step by several, or once in several rows."""
    ratio = max(counter.timing.step, 1 / counter.timing.step)
    return ratio < 2**31 and abs(ratio - round(ratio)) < 2e-3 * min(ratio, 50)


def _names_index(column: Column) -> bool:
    return len(words(column.title)) > 1 and hints_at_index(column.title, column.unit)


def has_unit(time: Column) -> bool:
    return time.stamped or time_unit(time.title, time.unit) is not None


def _without_event_times(times: list[Column]) -> list[Column]:
    """A time of maximum, or of arrival, wanders about the table's clock, and is no clock itself."""
    sound = [time for time in times if not time.timing.fault]
    if not sound:
        return times
    best = min(sound, key=lambda time: (not has_unit(time), time.timing.jitter))

    def wanders(time: Column) -> bool:
        loose = time.timing.jitter > max(0.02, 3 * best.timing.jitter) and time.length <= best.length
        if has_unit(time) and not has_unit(best):
            return loose and not time.timing.bursts and time.timing.reverses
        return loose and bool(time.timing.fault or keep_pace(time.timing, best.timing))

    return [time for time in times if not wanders(time)]


def _is_index(column: Column) -> bool:
    if column.stamped or not (column.clock and column.clock.whole and column.rises):
        return False
    if column.clock.period and not words(column.title):
        return False
    named = hints_at_index(column.title, column.unit) or (column.leading and words(column.title) == ["x"])
    placed = bool(words(column.title)) or (column.leading and column.filled >= 5 and not column.leaf)
    return named and placed and math.isclose(column.timing.step, 1, rel_tol=1e-3)


def _is_surely_time(column: Column) -> bool:
    """A signal can be called `time` too, but then it swings."""
    clock = column.clock
    swings = clock is not None and clock.ticks > 10 and 0.2 < clock.rises / clock.ticks < 0.7
    return names_time(column.title) and not swings


def _is_telling(column: Column) -> bool:
    """Whether it is long, and wraps only as a binary number does: any other sawtooth may be a signal."""
    period = int(column.clock.period) if column.clock else 0
    return column.filled >= _TELLING_ROWS and (not period or (period >= 16 and period.bit_count() == 1))


def _is_ruled(column: Column) -> bool:
    """Whether it rises more evenly, and for longer, than a signal does by chance."""
    return column.filled >= _TELLING_ROWS and not column.timing.fault and column.timing.error < 1e-4


def seconds_per_unit(column: Column, timing: Timing) -> tuple[float | None, str]:
    """Also what had to be assumed, if anything."""
    if column.stamped:
        return 1.0, ""
    if seconds := time_unit(column.title, column.unit):
        return seconds, ""
    for power in range(4):
        if EPOCH[0] < timing.first / 1000**power < EPOCH[1]:
            # A count of micro- or nanoseconds since a board started can pass for a date, with long steps.
            return 1 / 1000**power, "" if timing.step / 1000**power < 10 else "is taken for Unix time"
    named = names_time(column.title) or hints_at_time(column.title, column.unit)
    if column.unit and named:
        return None, ""
    if any(low < timing.first < high for low, high in _DAY_NUMBERS) and 0 < timing.step < 1:
        seconds = timing.step * _DAY
        if "date" in words(column.title) or abs(float(f"{seconds:.2g}") / seconds - 1) < 1e-3:
            return _DAY, "is taken for dates, in days"
    if not named:
        return 1.0, "is taken for time in seconds"
    return 1.0, "has no unit, and is taken for seconds" if column.clock and column.clock.whole else ""


def agrees(step: float, rate: float, tolerance: float = 0.05) -> bool:
    """Whether this step gives this rate in seconds, or in milli-, micro- or nanoseconds."""
    return any(abs(step * rate / 1000**power - 1) < tolerance for power in range(4))


def keep_pace(one: Timing, other: Timing) -> bool:
    """Whether two columns advance alike, but for their units."""
    ratio = max(one.step / other.step, other.step / one.step)
    tolerance = min(0.01 + one.error + other.error, 0.1)
    return any(abs(ratio / known - 1) < tolerance for known in _UNIT_RATIOS)


def tidy(rate: float, error: float) -> float:
    """The roundest rate within this relative error."""
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 14))
    return next((rounded for rounded in candidates if abs(rounded - rate) <= error * rate), rate)
