"""Which columns are time or a count of rows, and what rate they give."""

import math
import re
from collections.abc import Sequence

from omd_stream.formats.clock import Timing
from omd_stream.formats.columns import Column
from omd_stream.formats.labels import hints_at_index, hints_at_time, is_unit, names_time, time_unit, words
from omd_stream.formats.reader import RATE_FLAG, warn
from omd_stream.formats.time_scale import seconds_per_unit


class Axes:
    def __init__(self, columns: Sequence[Column], given_rate: float | None, marks_holes: bool) -> None:
        self._places = {column: place for place, column in enumerate(columns)}
        self._given, self._marks_holes = given_rate, marks_holes
        self._timings = {column: column.clock.timing for column in columns if column.clock}
        self.counters = [column for column in self._timings if self._counts_rows(column)]
        others = [column for column in self._timings if column not in self.counters]
        self.times = [column for column in others if column.stamped or self._is_surely_time(column)]
        sure = {column.table for column in self.times}
        for column in others:
            hinted = _rises(column) and hints_at_time(column.title, column.unit) and column not in self.times
            if column.title == "T" and not column.unit:  # It may be a temperature.
                hinted = hinted and _is_ruled(column)
            if hinted and (column.table not in sure or not self._timings[column].fault):
                self.times.append(column)
        timed = {column.table for column in self.times}
        self.guessed = [c for c in others if c.leading and c.table not in timed and self._looks_like_time(c)]
        self.times = sorted(self.times + self.guessed, key=self._places.__getitem__)

    def _counts_rows(self, column: Column) -> bool:
        if column.stamped or not (column.clock and column.clock.whole and _rises(column)):
            return False
        timing = self._timings[column]
        named = hints_at_index(column.title, column.unit) or (column.leading and words(column.title) == ["x"])
        placed = bool(words(column.title)) or (column.leading and column.filled >= 5 and not column.leaf)
        return named and placed and math.isclose(timing.step, 1, rel_tol=1e-3)

    def _is_surely_time(self, column: Column) -> bool:
        """A signal can be called `time` too, but then it swings."""
        clock = column.clock
        swings = clock is not None and clock.ticks > 10 and 0.2 < clock.rises / clock.ticks < 0.7
        return names_time(column.title) and not swings

    def _looks_like_time(self, column: Column) -> bool:
        if not _rises(column) or is_unit(column.unit) or not column.clock:
            return False
        timing, known = self._timings[column], self._given or column.rate
        if known and _agrees(timing, known):
            return not (column.leaf and column.clock.whole)  # In a matrix, that may well be a ramp.
        if column.filled < 3 or (timing.fault and not timing.has_hole):
            return False
        return not known or (
            words(column.title) in ([], ["x"]) and not column.clock.whole and _is_ruled(column)
        )

    def of(self, signal: Column) -> Column | None:
        """The signal's own time: the best of the time columns that come just before it, or else after it."""
        near = [column for column in self.times if column.table == signal.table]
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
            known = column.stamped or time_unit(column.title, column.unit) is not None
            return twin, not self._timings[column].fault, known, column.clock.ticks if column.clock else 0

        return max(before or near, key=merit, default=None)

    def counter_of(self, signal: Column) -> Column | None:
        return next((column for column in self.counters if column.table == signal.table), None)

    def rate(self, signal: Column) -> float | None:
        """The signal's rate, if the file tells it. Raises ValueError where its time cannot be trusted."""
        axis = self.of(signal)
        if axis is None:
            if (counter := self.counter_of(signal)) and self._timings[counter].has_hole:
                self._refuse(counter, signal.rate)
            return signal.rate
        timing = self._timings[axis]
        if math.isnan(timing.step) and not timing.reverses and (signal.rate or self._given):
            return signal.rate
        seconds, assumption = seconds_per_unit(axis, timing)
        rate = _tidy(1 / (timing.step * seconds), timing.error) if seconds and timing.step > 0 else None
        if timing.fault:
            self._refuse(axis, rate)
        if self._given:
            if axis in self.guessed and not _agrees(timing, self._given):
                warn(f"{_called(axis)} rises evenly, so it is taken for time, not a channel")
            return rate
        if timing.doubt:
            warn(f"{_called(axis)} {timing.doubt}; using the mean rate, or {RATE_FLAG}")
        if signal.rate and (rate is None or abs(signal.rate / rate - 1) <= 2 * timing.error):
            return signal.rate
        if rate is None:
            raise ValueError(f"{_called(axis)} is in an unknown unit, {axis.unit!r}: {RATE_FLAG}")
        if signal.rate and abs(signal.rate / rate - 1) <= 0.01:
            return rate
        unitless = not (axis.stamped or time_unit(axis.title, axis.unit))
        if signal.rate and unitless and (_agrees(timing, signal.rate) or axis in self.guessed):
            return signal.rate
        if signal.rate:
            assumption = f"is trusted over the {signal.rate:g} Hz that the file states"
        if assumption:
            warn(f"{_called(axis)} {assumption}, for {rate:g} Hz; if that is wrong, {RATE_FLAG}")
        return rate

    def _refuse(self, axis: Column, rate: float | None) -> None:
        problem = f"{_called(axis)} {self._timings[axis].fault}"
        if self._marks_holes and self._timings[axis].has_hole:
            warn(problem)
            return
        if not self._given:
            usual = f" (most rows are at {rate:g} Hz)" if rate else ""
            raise ValueError(f"{problem}. To take the rows as evenly spaced anyway, {RATE_FLAG}{usual}")
        warn(f"{problem}; the rows are taken as evenly spaced, at the rate given")


def _rises(column: Column) -> bool:
    return column.clock is not None and column.clock.rising


def _is_ruled(column: Column) -> bool:
    """Whether it rises more evenly, and for longer, than a signal does by chance."""
    timing = column.clock.timing if column.clock else None
    return timing is not None and column.filled >= 20 and not timing.fault and timing.error < 1e-4


def _called(column: Column) -> str:
    return f"column {column.name!r}" if column.name else "the first column"


def _agrees(timing: Timing, rate: float) -> bool:
    """Whether the column gives this rate in seconds, or in milli-, micro- or nanoseconds."""
    return any(abs(timing.step * rate / 1000**power - 1) < 0.05 for power in range(4))


def _tidy(rate: float, error: float) -> float:
    """The roundest rate that the times cannot tell from this one."""
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 14))
    return next((tidy for tidy in candidates if abs(tidy - rate) <= error * rate), rate)
