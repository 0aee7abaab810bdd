"""Measuring a column of times in constant memory: its step, and where it is uneven."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from omd_stream.common.arrays import Floats

# Steps on either side against which one step is judged.
_REACH = 32
_SUSPECTS_PER_BLOCK = 16
_OUTLINE_POINTS = 8192


@dataclass(frozen=True)
class Timing:
    """In the column's own unit. `step` is NaN if there are too few distinct times."""

    first: float
    step: float
    # The relative uncertainty of `step`.
    error: float
    # Why the rows cannot be taken as evenly spaced, and why that is only roughly true.
    fault: str = ""
    doubt: str = ""
    has_hole: bool = False
    reverses: bool = False


class Clock:
    """Only the rows at which time changes count, so stamps may be coarser than the step."""

    def __init__(self) -> None:
        self.whole = True
        self.ticks = self.rises = 0
        self._coarsest = 0.0
        self._rows = self._judged = 0
        self._stride = 1
        # Both hold (row, time) pairs: the newest, and a thinned-out record of all.
        self._recent = self._outline = np.empty((0, 2))
        self._holes: list[tuple[float, float, float, float]] = []
        self._reversal = ""

    @property
    def rising(self) -> bool:
        return self.rises > 0.9 * (self.ticks - 1) > 0

    def add(self, times: Floats) -> None:
        known = np.flatnonzero(np.abs(times) < 1e100)
        points = np.column_stack([known + self._rows, times[known]])
        self._rows += len(times)
        steps = np.diff(points[:, 1], prepend=self._recent[-1, 1] if self.ticks else np.nan)
        points = points[steps != 0]
        self.whole = self.whole and not (points[:, 1] % 1).any()
        self.rises += int((steps > 0).sum())
        self._outline = np.concatenate([self._outline, points[-self.ticks % self._stride :: self._stride]])
        while len(self._outline) > _OUTLINE_POINTS:
            self._outline, self._stride = self._outline[::2], 2 * self._stride
        self.ticks += len(points)
        self._recent = np.concatenate([self._recent[-2 * _REACH - 1 :], points])
        self._judge(self.ticks - 1 - _REACH)

    def _judge(self, end: int) -> None:
        """Look for holes and reversals among the steps before this one."""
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
        excess = (steps - rows * np.median(steps / rows))[begin:end]
        for index in begin + np.argsort(-excess, kind="stable")[:_SUSPECTS_PER_BLOCK]:
            starts_within_a_tick = index + offset == 0 and np.median(rows) > 1
            if excess[index - begin] > tick / 2 and not starts_within_a_tick and len(self._holes) < 1000:
                self._judge_step(int(index), rows, steps)

    def _judge_step(self, index: int, rows: Floats, steps: Floats) -> None:
        """A hole stands out from the jitter around it, and later rows do not make up for it."""
        near = slice(max(0, index - _REACH), index + _REACH + 1)
        at, rows, steps = index - near.start, rows[near], steps[near]
        step = float(np.quantile(steps / rows, 0.5, method="lower"))
        excess = steps - rows * step
        jitter = np.quantile(np.abs(np.delete(excess, at)), 0.85)
        lateness = np.cumsum(np.concatenate([[0], excess]))
        lasting = np.median(lateness[at + 1 :][:12]) - np.median(lateness[: at + 1][-12:])
        if step > 0 and excess[at] > max(0.75 * np.median(steps), 3 * jitter) and lasting > excess[at] / 2:
            row, time = self._recent[index]
            self._holes.append((row, time, excess[at] / step, step))

    @cached_property
    def timing(self) -> Timing:
        """To be read once every row has been added."""
        self._judge(self.ticks - 1)
        points = np.unique(np.concatenate([self._outline, self._recent[-1:]]), axis=0)
        first = float(points[0, 1]) if len(points) else math.nan
        if len(points) > 1 and points[1, 0] > self._stride and points[-1, 0] > 1.5 * self.ticks:
            points = points[1:]  # The first tick may have begun before the file did.
        if len(points) < 2:
            return Timing(first, math.nan, 0, "has too few distinct values to give a rate")
        rows, times = (points - points[0]).T
        step, start = map(float, np.polyfit(rows, times, 1))
        if self._reversal or step <= 0:
            usual = float(np.median(np.diff(times) / np.diff(rows)))
            fault = self._reversal or "runs backwards"
            return Timing(first, usual if usual > 0 else math.nan, 1e-4, fault, reverses=True)
        residual = times - start - step * rows
        span, stray = step * rows[-1], float(np.abs(residual).max())
        error = max(2e-8, 3 * float(residual.std()) * math.sqrt(12 / len(rows)) / span)
        wander = f"strays up to {stray / step:.1f} samples from an even spacing"
        if self._holes:
            row, time, missing, usual = min(self._holes)
            # Rounding skips a tick now and then too, but at such even intervals that time stays on a line.
            if len(self._holes) > 3 and stray < 0.55 * step:
                return Timing(first, step, error, doubt="skips a tick at even intervals, as rounded times do")
            fault = f"has a hole of about {missing:.0f} row(s) after {time:.10g} (row {row + 1:.0f})"
            return Timing(first, usual, 1e-4, fault, has_hole=True)
        if stray > max(3 * self._coarsest, 0.02 * span):
            return Timing(first, step, error, wander)
        often = np.quantile(np.abs(residual), 0.95) > 1.5 * self._coarsest
        return Timing(first, step, error, doubt=wander if often else "")
