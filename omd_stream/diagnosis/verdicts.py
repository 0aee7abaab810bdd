"""Verdicts and values, each with its age. An alarm changes state only once its evidence has lasted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Flags, Floats, Ints
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.values import Value

# Contrary evidence undoes twice its own time. So a brief dip does not hide a lasting fault, and a fault that
# comes and goes half of the time does not chatter.
_SETBACK = 2
_NOT_BEGUN, _ROUNDING = -1.0, 1e-9


class Evidence(NamedTuple):
    frequency: float
    value: float
    limit: float
    band: Band
    # Filled in with the fields above, and only when the state changes.
    wording: str


class Verdict(NamedTuple):
    faulty: bool
    newest: int  # The index of the last sample that it rests on.
    evidence: Evidence


class Verdicts(NamedTuple):
    """Arrays of shape (hops, columns)."""

    raising: Flags  # Faulty, for an alarm that is clear.
    clearing: Flags  # Sound, for an alarm that is active.
    for_raising: Flags  # Which hops count while it is clear.
    for_clearing: Flags  # And while it is active.


class Perishable:
    """Something that a rule knows of each of its channels, and that holds only while it is renewed."""

    def __init__(self, name: str, channels: list[int]) -> None:
        self.name, self.channels = name, channels
        self.renewed = np.full(len(channels), -np.inf)  # A sample's index.

    def renew(self, newest: Ints, valid: Flags) -> tuple[Ints, Ints]:
        """Renew each column at its last valid row. Returns those rows and columns."""
        columns = np.flatnonzero(valid.any(axis=0))
        rows = len(valid) - 1 - valid[::-1].argmax(axis=0)[columns]
        self.renewed[columns] = newest[rows]
        return rows, columns


class Gauge(Perishable):
    """One value on each channel."""

    def __init__(self, name: str, channels: list[int], unit: str = "", **fixed: Any) -> None:
        super().__init__(name, channels)
        self.latest = np.full(len(channels), np.nan)
        self._labels = [Value(name, channel, math.nan, unit, **fixed) for channel in channels]

    def set(self, column: int, value: float, newest: int, **labels: Any) -> None:
        """NaN withdraws the value. `labels` are other fields of `Value`."""
        self.latest[column], self.renewed[column] = value, -np.inf if math.isnan(value) else newest
        if labels:
            self._labels[column] = self._labels[column]._replace(**labels)

    def follow(self, values: Floats, newest: Ints, valid: Flags) -> None:
        """Keep the last valid one of (hops, columns)."""
        rows, columns = self.renew(newest, valid)
        self.latest[columns] = values[rows, columns]

    def set_all(self, values: Floats, newest: int) -> None:
        self.latest[:] = values
        self.renewed.fill(newest)

    def read(self, column: int) -> Value:
        return self._labels[column]._replace(value=float(self.latest[column]))


class Latches(Perishable):
    """One alarm's state on each channel.

    Attributes:
        known: Whether the hold has passed once. Until then, that an alarm is not active says nothing.
        holds: The seconds of evidence that raise it, and that clear it.
        delay: Seconds added to both.
        held: For how many seconds the evidence has gone against the state.
        unproven: The samples for which there was no verdict, since one last agreed with the state.
        opens: Verdicts before this sample do not count.
    """

    def __init__(self, name: str, channels: list[int], fs: float, holds: tuple[float, float]) -> None:
        super().__init__(name, channels)
        self.holds, self.delay, self._fs = holds, 0.0, fs
        self.active, self.known = np.zeros((2, len(channels)), np.bool_)
        self.held, self._judged = np.full((2, len(channels)), _NOT_BEGUN)
        self.unproven, self.opens = np.zeros(len(channels)), np.full(len(channels), -np.inf)
        self._undisputed: dict[int, Verdict] = {}
        self._votes: dict[int, list[Verdict]] | None = None

    @property
    def at_rest(self) -> Flags:
        """Where a verdict that agrees with the state would change nothing."""
        return self.known & (self.held < 0)

    def confirm(self, newest: int) -> bool:
        """Take a sound verdict on all columns at once, if they are all open, clear and at rest."""
        stirred = self.active | (self.held >= 0) | (self.opens > newest)
        if calm := self._votes is None and np.count_nonzero(self.known > stirred) == len(stirred):
            self.renewed.fill(newest)
            self.unproven.fill(0)
        return calm

    def judge(self, column: int, verdict: Verdict, step: float) -> list[Alarm]:
        """The change of state that this verdict completes, if any. It comes `step` samples after the last."""
        if verdict.newest < self.opens[column]:
            return []
        if self._votes is not None:
            self._votes.setdefault(column, []).append(verdict)
            self.renewed[column] = verdict.newest
            return []
        missed = verdict.newest - self.renewed[column] - step
        agrees = verdict.faulty == self.active[column]
        self.unproven[column] = 0 if agrees else self.unproven[column] + max(missed, 0)
        self.renewed[column], seconds = verdict.newest, step / self._fs
        judged = self._judged[column] = 0 if self._judged[column] < 0 else self._judged[column] + seconds
        if alarms := self._count(column, verdict, seconds, first=0):
            return alarms
        self.known[column] |= self.held[column] < 0 and judged + _ROUNDING >= min(self.holds)
        self._undisputed.pop(column, None)
        if verdict.faulty and not self.known[column] and self.held[column] == judged:
            self._undisputed[column] = verdict
        return []

    def judge_hops(
        self, verdicts: Verdicts, newest: Ints, step: int, explain: Callable[[int, int], Evidence]
    ) -> list[Alarm]:
        """`explain(hop, column)` gives the evidence. Columns that nothing stirs cost no Python."""
        counts = np.where(self.active, verdicts.for_clearing, verdicts.for_raising)
        counts &= newest[:, None] >= self.opens
        against = np.where(self.active, verdicts.clearing, verdicts.raising)
        calm = self.at_rest & ~(against & counts).any(axis=0) & (self._votes is None)
        _, confirmed = self.renew(newest, counts & calm)
        self.unproven[confirmed] = 0
        alarms = []
        for column in np.flatnonzero(~calm & counts.any(axis=0)).tolist():
            own = zip(newest.tolist(), *(flags[:, column].tolist() for flags in verdicts), strict=True)
            for hop, (index, raising, clearing, for_raising, for_clearing) in enumerate(own):
                faulty, valid = (
                    (not clearing, for_clearing) if self.active[column] else (raising, for_raising)
                )
                if valid:
                    alarms += self.judge(column, Verdict(faulty, index, explain(hop, column)), step)
        return alarms

    def decide(self, column: int, verdict: Verdict) -> list[Alarm]:
        """Take a verdict on a whole stream, which needs no hold."""
        if self._votes is not None or verdict.newest < self.opens[column]:
            return self.judge(column, verdict, 0)
        self.renewed[column] = verdict.newest
        return self._enter(column, verdict)

    def start_over(self, column: int) -> None:
        self.held[column] = _NOT_BEGUN

    def suspend(self, columns: Flags) -> None:
        """Forget the verdicts, and the last `delay` seconds of evidence, which came too late to count."""
        self.renewed[columns] = -np.inf
        left = self.held[columns] - self.delay
        self.held[columns] = np.where(left < 0, _NOT_BEGUN, left)
        self._undisputed = {at: verdict for at, verdict in self._undisputed.items() if not columns[at]}

    def conclude(self, *, raising: bool) -> list[Alarm]:
        """End a stream. With `raising`, one too short for the hold alarms if every verdict was faulty."""
        undisputed, self._undisputed = self._undisputed, {}
        if self._votes is None:
            self._judged[:] = _NOT_BEGUN
        if not raising or self._votes is not None:
            return []
        self.held[:] = _NOT_BEGUN
        return [alarm for column, verdict in undisputed.items() for alarm in self._enter(column, verdict)]

    def open_vote(self) -> None:
        """Begin a snapshot: until `close_vote`, verdicts are only collected."""
        self._votes, self.delay, self.opens[:] = {}, 0.0, -np.inf

    def close_vote(self, seconds: float) -> list[Alarm]:
        """Count the verdict of the majority as this many seconds of evidence."""
        votes, self._votes, alarms = self._votes or {}, None, []
        for column, cast in votes.items():
            if self.opens[column] < np.inf:
                faulty = 2 * sum(verdict.faulty for verdict in cast) >= len(cast)
                last = next(verdict for verdict in reversed(cast) if verdict.faulty == faulty)
                alarms += self._count(column, last, seconds, first=seconds)
                self.known[column] |= not faulty or self.active[column]
                self.unproven[column] = 0
        return alarms

    def _count(self, column: int, verdict: Verdict, seconds: float, first: float) -> list[Alarm]:
        held, active = float(self.held[column]), bool(self.active[column])
        if verdict.faulty == active:
            held -= _SETBACK * seconds
            self.held[column] = max(held, 0) if held > -_ROUNDING else _NOT_BEGUN
            return []
        held = self.held[column] = first if held < 0 else held + seconds
        return self._enter(column, verdict) if held + _ROUNDING >= self.holds[active] + self.delay else []

    def _enter(self, column: int, verdict: Verdict) -> list[Alarm]:
        changed, evidence = verdict.faulty != self.active[column], verdict.evidence
        self.active[column], self.known[column] = verdict.faulty, True
        self.held[column], self.unproven[column] = _NOT_BEGUN, 0
        self._undisputed.pop(column, None)
        if not changed:
            return []
        alarm = Alarm(
            name=self.name,
            active=bool(verdict.faulty),
            channel=self.channels[column],
            start=int(verdict.newest),
            frequency=float(evidence.frequency),
            value=float(evidence.value),
            limit=float(evidence.limit),
            band=(float(evidence.band[0]), float(evidence.band[1])),
            detail=evidence.wording.format(**evidence._asdict()),
        )
        return [alarm]


def literal(text: str) -> str:
    """Text that stays as it is in an `Evidence`'s wording."""
    return text.replace("{", "{{").replace("}", "}}")
