"""Which columns are time or a count of rows, and what rate they give."""

import math
import warnings
from collections.abc import Sequence

from omd_stream.formats.clock import Timing
from omd_stream.formats.columns import Column
from omd_stream.formats.labels import hints_at_index, hints_at_time, is_unit, names_time, time_unit, words
from omd_stream.formats.reader import RATE_FLAG

_DAY = 86400.0
# Unix times from 1990 to 2100, and the day numbers of spreadsheets and of MATLAB.
_EPOCH = (6.3e8, 4.1e9)
_DAY_NUMBERS = ((32874, 73051), (726834, 767011))


class Axes:
    def __init__(self, columns: Sequence[Column], given_rate: float | None) -> None:
        self._columns, self._given = list(columns), given_rate
        self._timings = {column: column.clock.timing for column in columns if column.clock}
        self.counters = [column for column in self._timings if self._counts_rows(column)]
        others = [column for column in self._timings if column not in self.counters]
        self.times = [column for column in others if column.stamped or self._is_surely_time(column)]
        sure = {column.table for column in self.times}
        for column in others:
            hinted = _rises(column) and hints_at_time(column.title, column.unit) and column not in self.times
            if hinted and (column.table not in sure or not self._timings[column].fault):
                self.times.append(column)
        timed = {column.table for column in self.times}
        self.guessed = [c for c in others if c.leading and c.table not in timed and self._looks_like_time(c)]
        self.times += self.guessed

    def _counts_rows(self, column: Column) -> bool:
        if column.stamped or not (column.clock and column.clock.whole and _rises(column)):
            return False
        timing = self._timings[column]
        named = hints_at_index(column.title, column.unit) or (column.leading and words(column.title) == ["x"])
        placed = bool(words(column.title)) or column.leading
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
            return True
        if len(self._columns) < 2 or column.filled < 3 or (timing.fault and "hole" not in timing.fault):
            return False
        return not known or (
            words(column.title) in ([], ["x"]) and not column.clock.whole and not timing.fault
        )

    def of(self, signal: Column) -> Column | None:
        """The signal's own time: the best of the time columns just before it, or else of those after it."""
        place = self._columns.index
        near = [column for column in self.times if column.table == signal.table and column.filled]
        near = [column for column in near if column.group == signal.group] or near
        before = sorted((column for column in near if place(column) < place(signal)), key=place)
        while len(before) > 1 and place(before[-1]) - place(before[0]) >= len(before):
            before.pop(0)
        return max(before or near, key=self._merit, default=None)

    def _merit(self, column: Column) -> tuple[bool, bool, int]:
        known = column.stamped or time_unit(column.title, column.unit) is not None
        return not self._timings[column].fault, known, column.clock.ticks if column.clock else 0

    def rate(self, signal: Column) -> float | None:
        """The signal's rate, if the file tells it. Raises ValueError where its time cannot be trusted."""
        axis = self.of(signal)
        if axis is None:
            for counter in self.counters:
                if counter.table == signal.table and "hole" in (fault := self._timings[counter].fault):
                    self._refuse(f"{_called(counter)} {fault}", signal.rate)
            return signal.rate
        timing = self._timings[axis]
        if math.isnan(timing.step) and "backwards" not in timing.fault and (signal.rate or self._given):
            return signal.rate
        seconds, assumption = _seconds_per_unit(axis, timing)
        rate = _tidy(1 / (timing.step * seconds), timing.error) if seconds and timing.step > 0 else None
        if timing.fault:
            self._refuse(f"{_called(axis)} {timing.fault}", rate)
        if axis in self.guessed and self._given and not _agrees(timing, self._given):
            warnings.warn(
                f"{_called(axis)} rises evenly, so it is taken for time, not a channel", stacklevel=2
            )
        if self._given:
            return rate
        if timing.doubt:
            warnings.warn(
                f"{_called(axis)} {timing.doubt}; using the mean rate, or {RATE_FLAG}", stacklevel=2
            )
        if signal.rate and (rate is None or abs(signal.rate / rate - 1) <= 2 * timing.error):
            return signal.rate
        if signal.rate and assumption and (_agrees(timing, signal.rate) or axis in self.guessed):
            return signal.rate if abs(signal.rate * timing.step - 1) > 0.05 else rate
        if rate is None:
            raise ValueError(f"{_called(axis)} is in an unknown unit, {axis.unit!r}: {RATE_FLAG}")
        if signal.rate and abs(signal.rate / rate - 1) > 0.01:
            assumption = (
                f"gives another rate than the {signal.rate:g} Hz that the file states, and is trusted"
            )
        if assumption:
            warnings.warn(
                f"{_called(axis)} {assumption}, for {rate:g} Hz; if that is wrong, {RATE_FLAG}", stacklevel=2
            )
        return rate

    def _refuse(self, problem: str, rate: float | None) -> None:
        if not self._given:
            usual = f" (most rows are at {rate:g} Hz)" if rate else ""
            raise ValueError(f"{problem}. To take the rows as evenly spaced anyway, {RATE_FLAG}{usual}")
        warnings.warn(f"{problem}; the rows are taken as evenly spaced, at the rate given", stacklevel=2)


def _rises(column: Column) -> bool:
    return column.clock is not None and column.clock.rising


def _called(column: Column) -> str:
    return f"column {column.name!r}" if column.name else "the first column"


def _agrees(timing: Timing, rate: float) -> bool:
    """Whether the column gives this rate in seconds, or in milli-, micro- or nanoseconds."""
    return any(abs(timing.step * rate / 1000**power - 1) < 0.05 for power in range(4))


def _seconds_per_unit(column: Column, timing: Timing) -> tuple[float | None, str]:
    """Also what had to be assumed, if anything."""
    if column.stamped:
        return 1.0, ""
    if seconds := time_unit(column.title, column.unit):
        return seconds, ""
    for power in range(4):
        if _EPOCH[0] < timing.first / 1000**power < _EPOCH[1]:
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


def _tidy(rate: float, error: float) -> float:
    """The roundest rate that the times cannot tell from this one."""
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 14))
    return next((tidy for tidy in candidates if abs(tidy - rate) <= error * rate), rate)
