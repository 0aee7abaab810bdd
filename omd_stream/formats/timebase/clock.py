"""Following a column of times or counts in constant memory, to its step and what is uneven about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats

MOST_JUMPS = 2000
# Lost rows are marked as gaps while they are no more than this share of the rest.
_MOST_LOST = 0.1
# A stall is made up for within so many rows for each row of it. Later, a slight drift could do the same.
_SLOWEST_CATCHING_UP = 50

# Steps on either side against which one step is judged.
_REACH = 32
_FALSE_SUSPECTS = 16
_OUTLINE_POINTS = 8192
# After how many ticks a clock, or a counter, may start again.
_CLOCK_PERIODS = (2**16, 2**24, 2**32)
_COUNTER_PERIODS = sorted([*(2**bits for bits in range(4, 33)), 100, 1000, 10_000])


class Jump(NamedTuple):
    """A step that is far longer than the `usual` ones around it. `row` is the one after it."""

    row: float
    time: float
    row_before: float
    time_before: float
    usual: float


class Hole(NamedTuple):
    """So many rows are `missing` before this `row`."""

    row: int
    missing: int


class Bursts(NamedTuple):
    rows: float
    step_within: float


@dataclass(frozen=True)
class Timing:
    """In the column's own unit. `step` is NaN if there are too few distinct times."""

    first: float
    step: float
    # The relative uncertainty of `step`, and the scatter of the times in steps.
    error: float
    jitter: float = math.inf
    # Why the rows cannot be taken as evenly spaced, and why that is only roughly true.
    fault: str = ""
    doubt: str = ""
    reverses: bool = False
    # Where rows are missing, and the first such place in words. With no `fault`, they are few.
    holes: tuple[Hole, ...] = ()
    first_hole: str = ""
    # Set if time jumps so often that rows may have been stamped as they arrived. `step` is then the mean.
    bursts: Bursts | None = None

    @property
    def lost(self) -> int:
        return sum(hole.missing for hole in self.holes)


def judge(points: Floats, jumps: Sequence[Jump], tick: float, reversal: str) -> Timing:
    """`points` are rising (row, time) pairs, and `tick` is the size of the longer ordinary steps."""
    first = float(points[0, 1]) if len(points) else math.nan
    if len(points) < 2:
        return Timing(first, math.nan, 0, fault="has too few distinct values to give a rate")
    if not reversal and len(jumps) < MOST_JUMPS:
        points, jumps = _without_stalls(points, jumps)
    line = _line(points, tick)
    if reversal or not line.step > 0:
        rows, steps = np.diff(points, axis=0).T
        usual = float(np.median(steps / rows))
        fault = reversal or "runs backwards"
        return Timing(first, usual if usual > 0 else math.nan, 1e-4, fault=fault, reverses=True)
    if not jumps:
        return line
    # Rounding skips a tick now and then too, but at such even intervals that time stays on a line.
    if len(jumps) > 3 and line.jitter < 0.32 and not line.fault:
        return replace(line, doubt="skips a tick at even intervals, as rounded times do")
    jumps = sorted(jumps)
    return _as_bursts(line, jumps) or _with_holes(points, jumps, tick) or line


def _without_stalls(points: Floats, jumps: Sequence[Jump]) -> tuple[Floats, Sequence[Jump]]:
    """Without the rows that a host stamped late, or while its clock hung, if time gets back on its line."""
    rows, times = (points - points[0]).T
    stretch = np.searchsorted(sorted(jump.row for jump in jumps), points[:, 0], "right")
    lag = max(16, len(points) // 64)
    slopes = ((times[lag:] - times[:-lag]) / (rows[lag:] - rows[:-lag]))[stretch[lag:] == stretch[:-lag]]
    if len(slopes) < lag or not (high := np.quantile(slopes, 0.8)) > 0:
        return points, jumps
    step = np.median(slopes[slopes > 0.95 * high])  # Not those of catching up, which may take long.
    lateness, steady = times / step - rows, np.ones(len(points), bool)
    leaps = np.diff(lateness)
    for last in np.flatnonzero(leaps > max(1.5, 6 * np.median(np.abs(leaps)))):
        near = np.flatnonzero(steady & (np.abs(rows - rows[last]) <= _SLOWEST_CATCHING_UP * leaps[last]))
        before, after = near[near <= last], near[near > last]
        if not (len(before) and len(after) and steady[last] and steady[last + 1]):
            continue
        caught_up = after[lateness[after] < np.median(lateness[before[-5:]]) + 0.5]
        hung_from = before[lateness[before] > np.median(lateness[after[:5]]) - 0.5]
        if len(caught_up):
            steady[last + 1 : caught_up[0]] = False
        elif len(hung_from):
            steady[hung_from[-1] + 1 : last + 1] = False
    within = ~(steady[:-1] & steady[1:])
    spans = np.searchsorted(points[:, 0], [jump.row for jump in jumps]).clip(1, len(within)) - 1
    return points[steady], [jump for jump, span in zip(jumps, spans, strict=True) if not within[span]]


def _line(points: Floats, tick: float) -> Timing:
    rows, times = (points - points[0]).T
    step, start = map(float, np.polyfit(rows, times, 1))
    if not step > 0:
        return Timing(float(points[0, 1]), math.nan, 0)
    strays = np.abs(times - start - step * rows)
    span, scatter = step * rows[-1], math.sqrt(np.mean(strays**2))
    wander = f"strays up to {strays.max() / step:.1f} samples from an even spacing"
    return Timing(
        first=float(points[0, 1]),
        step=step,
        error=max(2e-8, 3 * scatter * math.sqrt(12 / len(rows)) / span),
        jitter=scatter / step,
        fault=wander if strays.max() > max(3 * tick, 0.02 * span) else "",
        doubt=wander if np.quantile(strays, 0.95) > 1.5 * tick else "",
    )


def _as_bursts(line: Timing, jumps: Sequence[Jump]) -> Timing | None:
    within = float(np.median([jump.usual for jump in jumps]))
    if len(jumps) < 3 or line.step < 1.25 * within:
        return None
    starts = np.array([(jump.row, jump.time) for jump in jumps])
    rows = float(np.median(np.diff(starts[:, 0])))
    even = _line(starts, rows * line.step)
    if even.fault or not math.isclose(even.step, line.step, rel_tol=0.2):
        return None
    # Where there were too many jumps to keep, the line through all rows is the better measure.
    best = even if len(jumps) < MOST_JUMPS else line
    fault = f"comes in bursts of about {rows:.0f} rows"
    return Timing(line.first, best.step, best.error, line.jitter, fault, bursts=Bursts(rows, within))


def _with_holes(points: Floats, jumps: Sequence[Jump], tick: float) -> Timing | None:
    """None if time makes up for every jump, as it does after a stall."""
    sides = [(jump.row, jump.time, jump.row_before, jump.time_before) for jump in jumps]
    points = np.unique(np.concatenate([points, np.reshape(sides, (-1, 2))]), axis=0)
    cuts = np.searchsorted(points[:, 0], [jump.row for jump in jumps])
    stretches = np.split(points - points[0], cuts)
    rows, times = np.concatenate([stretch - stretch.mean(axis=0) for stretch in stretches]).T
    step = float(rows @ times / (rows @ rows)) if rows.any() else jumps[0].usual
    lateness = [stretch[:, 1] / step - stretch[:, 0] for stretch in stretches]
    holes, first_hole = [], ""
    for jump, before, after in zip(jumps, lateness, lateness[1:], strict=False):
        reach = 16 + 4 * round(abs(after[0] - before[-1]))
        if (missing := round(np.median(after[:reach]) - np.median(before[-reach:]))) > 0:
            holes.append(Hole(int(jump.row), missing))
            points[points[:, 1] >= jump.time, 0] += missing
            place = f"after {jump.time_before:.10g} (row {jump.row_before + 1:.0f})"
            first_hole = first_hole or f"has a hole of about {missing} row(s) {place}"
    if not holes:
        return None
    mended = replace(_line(points, tick), holes=tuple(holes), first_hole=first_hole)
    few = len(jumps) < MOST_JUMPS and mended.lost <= max(2, _MOST_LOST * (points[-1, 0] - mended.lost))
    return mended if few and not mended.fault else replace(mended, step=step, error=1e-4, fault=first_hole)


class Clock:
    """Only the rows at which time changes count, so stamps may be coarser than the step.

    Attributes:
        ticks: How many values differed from the one before, and `rises` how many were greater.
        period: After how much it has been seen to wrap around; 0 if it has not.
    """

    def __init__(self, is_time: bool = True) -> None:
        self.whole = True
        self.ticks = self.rises = 0
        self.period = 0.0
        self._is_time = is_time
        self._wrapped = self._coarsest = 0.0
        self._rows = self._judged = 0
        self._stride = 1
        # Both hold (row, time) pairs: the newest, and a thinned-out record of all.
        self._recent = self._outline = np.empty((0, 2))
        self._jumps: list[Jump] = []
        self._reversal = ""

    @property
    def rising(self) -> bool:
        return self.rises > 0.9 * (self.ticks - 1) > 0

    def add(self, times: Floats) -> None:
        known = np.flatnonzero(np.abs(times) < 1e100)
        self.whole = self.whole and not (times[known] % 1).any()
        last = self._recent[-1, 1] if self.ticks else np.nan
        points = np.column_stack([known + self._rows, self._unwrapped(times[known] + self._wrapped, last)])
        self._rows += len(times)
        steps = np.diff(points[:, 1], prepend=last)
        points = points[steps != 0]
        self.rises += int((steps > 0).sum())
        self._outline = np.concatenate([self._outline, points[-self.ticks % self._stride :: self._stride]])
        while len(self._outline) > _OUTLINE_POINTS:
            self._outline, self._stride = self._outline[::2], 2 * self._stride
        self.ticks += len(points)
        self._recent = np.concatenate([self._recent[-2 * _REACH - 1 :], points])
        self._look_back(self.ticks - 1 - _REACH)

    def _unwrapped(self, times: Floats, last: float) -> Floats:
        steps = np.diff(times, prepend=last)
        drops = -steps[steps < 0]
        if not (self.whole and len(drops) and (steps > 0).any()):
            return times
        if not self.period:
            cycle = float(np.ptp(times)) + 1
            recurs = len(drops) > 1 and 2 * drops.min() >= cycle and np.median(steps[steps > 0]) == 1
            periods = _CLOCK_PERIODS if self._is_time else _COUNTER_PERIODS
            usual = next((period for period in periods if 15 / 16 * period <= drops[0] < period), 0)
            self.period = cycle if recurs and not self._is_time else usual
        added = self.period * np.cumsum(steps <= -self.period / 2)
        self._wrapped += added[-1]
        return times + added

    def _look_back(self, end: int) -> None:
        """Look for jumps and reversals among the steps before this one."""
        offset = self.ticks - len(self._recent)
        begin, end = self._judged - offset, end - offset
        if end <= begin:
            return
        self._judged = end + offset
        rows, steps = np.diff(self._recent, axis=0).T
        tick, coarse = np.quantile(np.abs(steps), (0.5, 0.9), method="lower").tolist()
        self._coarsest = max(self._coarsest, coarse)
        back = begin + np.flatnonzero(steps[begin:end] < -0.75 * tick)
        if len(back) and not self._reversal:
            row, time = self._recent[back[0]]
            self._reversal = f"runs backwards after {time:.10g} (row {row + 1:.0f})"
        excess = steps - rows * np.median(steps / rows)
        starts_within_a_tick = begin + offset == 0 and np.median(rows) > 1
        suspects = np.flatnonzero(excess[:end] > tick / 2)
        suspects = suspects[suspects >= begin + starts_within_a_tick]
        cleared = 0
        for index in suspects[np.argsort(-excess[suspects], kind="stable")]:
            if cleared == _FALSE_SUSPECTS or len(self._jumps) == MOST_JUMPS or self._reversal:
                break
            if usual := _step_around_jump(int(index), rows, steps):
                (row_before, time_before), (row, time) = self._recent[index : index + 2]
                self._jumps.append(Jump(row, time, row_before, time_before, usual))
            else:
                cleared += 1

    @cached_property
    def timing(self) -> Timing:
        """To be read once every row has been added."""
        self._look_back(self.ticks - 1)
        points = np.unique(np.concatenate([self._outline, self._recent[-1:]]), axis=0)
        if len(points) > 1 and points[1, 0] > self._stride and points[-1, 0] > 1.5 * self.ticks:
            points = points[1:]  # The first tick may have begun before the file did.
        return judge(points, self._jumps, self._coarsest, self._reversal)


def _step_around_jump(index: int, rows: Floats, steps: Floats) -> float | None:
    """None unless this step stands out from the jitter around it, and the next rows do not make up for it."""
    near = slice(max(0, index - _REACH), index + _REACH + 1)
    at, rows, steps = index - near.start, rows[near], steps[near]
    step = float(np.quantile(steps / rows, 0.5, method="lower"))
    excess = steps - rows * step
    jitter = np.quantile(np.abs(np.delete(excess, at)), 0.85)
    lateness = np.cumsum(np.concatenate([[0], excess]))
    lasting = np.median(lateness[at + 1 :][:12]) - np.median(lateness[: at + 1][-12:])
    stands_out = excess[at] > max(0.75 * np.median(steps), 3 * jitter)
    return step if step > 0 and stands_out and lasting > excess[at] / 2 else None
