"""Staleness: the one place that decides whether verdicts and values still hold, and if not, says why."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Flags, Floats, Ints
from omd_stream.diagnosis.baseline import Learner
from omd_stream.diagnosis.check import CONDITIONS, SENSING, Check, Excuse
from omd_stream.diagnosis.rule import Rule, Threshold
from omd_stream.diagnosis.verdicts import Latches, Perishable

_LEARNING = Excuse("it is still learning what is normal", "waiting")
_HOLDING = Excuse("the evidence has not yet lasted for the hold", "waiting")
_GAPS = "dropouts, lost samples or NaN leave no whole window to {}"
_UNMEASURED = Excuse("the signal does not show its value", "waiting")
_EARLY = Excuse("no whole window has come yet")


class Situation(NamedTuple):
    """What is known of the input. Arrays are by channel."""

    now: int  # The index of the next sample.
    dead: dict[int, str]  # The channels that are flat or absent.
    spoilt: Ints  # The last sample that was lost, bad or flat.
    snapshot: int  # The length of the latest input, if that was a snapshot; else 0.
    absence: str  # Why no input comes, if the monitor was told.


class Watch:
    """A check, with its rule and the watch of that rule's `when`."""

    def __init__(self, check: Check, rule: Rule | None = None, condition: "Watch | None" = None) -> None:
        self.check, self.rule, self.condition = check, rule, condition
        self.suppliers: dict[Check, Watch] = {}  # The watches of the checks whose values it reads.
        self.open = np.full(len(check.channels), condition is None)
        self._starved = np.zeros(len(check.channels))  # Samples in vain since the last verdict.
        self._was_blind = np.zeros(len(check.channels), np.bool_)
        self.said_too_short = False
        for latches in check.latches:
            latches.opens[~self.open] = np.inf

    @property
    def perishables(self) -> Iterator[Perishable]:
        yield from self.check.latches
        yield from self.check.gauges

    def fresh(self, renewed: Floats, situation: Situation) -> Flags:
        """What a snapshot gave holds until the next."""
        age = situation.now - renewed
        return age < np.inf if situation.snapshot else age <= self.check.horizon

    def current(self, latches: Latches, situation: Situation) -> Flags:
        """Where the alarm's state is borne out by recent verdicts."""
        current = self.fresh(latches.renewed, situation) & latches.known
        current &= latches.unproven <= self.check.horizon
        if situation.dead and self.check.stage != SENSING:
            current &= latches.active | ~np.isin(latches.channels, list(situation.dead))
        return current

    def showing(self, gauge: Perishable, situation: Situation) -> list[int]:
        """The columns in which a value is fit to be shown."""
        columns = np.flatnonzero(self.fresh(gauge.renewed, situation) & self.open).tolist()
        return [column for column in columns if gauge.channels[column] not in situation.dead]

    def heard(self, situation: Situation) -> Flags:
        """Where the check has lately judged, learned or, if that is all it does, measured."""
        return self.fresh(self._last_heard(), situation)

    def kept(self, situation: Situation) -> Flags:
        """For a condition: where it is known to be kept just now."""
        (latches,) = self.check.latches
        recent = situation.snapshot > 0 or situation.now - latches.renewed <= self.check.span
        return self.fresh(latches.renewed, situation) & recent & latches.known & ~latches.active

    def follow_condition(self, situation: Situation, lateness: int) -> None:
        """Open and close its channels. The condition is looked at every `lateness` samples of a stream."""
        if self.condition is None:
            return
        kept = np.broadcast_to(self.condition.kept(situation), self.open.shape)
        for latches in self.check.latches:
            if situation.snapshot:
                latches.opens[:] = -np.inf
            else:
                # A stop shows in the condition only this late. Until then it must not pass for a fault.
                latches.delay = (self.condition.check.span + lateness) / self.check.fs
                latches.opens[kept & ~self.open] = situation.now + self.check.window - 1
            latches.opens[~kept] = np.inf
            latches.suspend(~kept & (self.open | bool(situation.snapshot)))
        self.open = kept.copy()

    def too_short(self, length: int) -> str:
        name, least = next(self.perishables).name, self.check.least
        fix = "record longer" + ", or give a shorter window" * self.check.reads_hops
        return f"{name} needs a snapshot of {least} samples, and is not judged in {length}: {fix}"

    def rewind(self, samples: int) -> None:
        """A new stream begins, whose sample 0 follows this many."""
        for item in self.perishables:
            item.renewed -= samples
        for latches in self.check.latches:
            latches.opens -= samples
        self.check.resume_at(0)

    def blindness(self, situation: Situation, samples: float) -> tuple[dict[int, str], set[int]]:
        """Count these samples against each channel that ought to have had a verdict from them.

        Returns why the check is blind, by channel; and the channels on which it may be.
        """
        check, renewed = self.check, self._last_heard()
        heard = self.fresh(renewed, situation)
        self._starved = np.where(renewed >= situation.now - samples, 0, self._starved + samples)
        blind, doubtful = {}, set()
        for column in np.flatnonzero(~heard).tolist():
            excuse, channel = self.excuse(column, situation), check.channels[column]
            if excuse.kind != "blind":
                self._starved[column] = 0
            elif situation.snapshot or self._starved[column] > check.horizon:
                name = (check.latches or check.gauges)[0].name
                blind[channel], self._was_blind[column] = f"{name} cannot be judged: {excuse.words}", True
            if self._was_blind[column] or excuse.kind in ("blind", "unsure"):
                doubtful.add(channel)
        self._was_blind &= ~heard
        return blind, doubtful

    def excuse(self, column: int, situation: Situation) -> Excuse:
        """Why this column has no current verdict."""
        check, fault = self.check, situation.dead.get(self.check.channels[column])
        if situation.absence:
            return Excuse(situation.absence, "waiting")
        if self.condition and not self.open[column]:
            own = column % len(self.condition.open)
            if not fault and situation.dead.get(self.condition.check.channels[own]) == "absent":
                return Excuse("the signal of its condition is absent")
            return self.condition.why_not_kept(own, situation)
        if fault and (fault != "flat" or check.stage != CONDITIONS):
            return Excuse(f"the signal is {fault}", "waiting")  # A sensor rule has an alarm for that.
        judging = check.latches and check.stage != CONDITIONS and column not in check.excuses
        if judging and self.heard(situation)[column]:
            return _LEARNING if self._is_learning(column) else _HOLDING
        if source := check.source(column):
            supplier = self.suppliers[source.check]  # An idle rule goes on measuring, unless it learns.
            why = supplier.excuse if isinstance(source.check, Learner) else supplier.why_silent
            return why(source.column, situation)
        return self.why_silent(column, situation)

    def why_silent(self, column: int, situation: Situation) -> Excuse:
        check, excuse = self.check, self.check.excuses.get(column)
        if situation.snapshot and situation.snapshot < check.least:
            return Excuse(f"it needs a snapshot of at least {check.least} samples", "waiting")
        lately = situation.snapshot or (check.span if excuse else check.horizon)
        if situation.now - situation.spoilt[check.channels[column]] <= lately:
            return Excuse(_GAPS.format("learn from" if self._is_learning(column) else "judge"))
        if excuse and excuse.kind == "unsure" and self.condition and self.open[column]:
            return Excuse(excuse.words)  # The condition says that the machine runs.
        if excuse or self._is_learning(column):
            return excuse or _LEARNING
        return _UNMEASURED if self.heard(situation)[column] else _EARLY

    def why_not_kept(self, column: int, situation: Situation) -> Excuse:
        assert isinstance(self.rule, Threshold)
        (latches,) = self.check.latches
        if latches.active[column] and self.fresh(latches.renewed, situation)[column]:
            low, high = self.rule.low, self.rule.high
            sides = [
                f"{word} {at:g}" for word, at in (("at least", low), ("at most", high)) if at is not None
            ]
            return Excuse(f"it is idle until {self.rule._subject} is {' and '.join(sides)}", "idle")
        return self.excuse(column, situation)

    def _last_heard(self) -> Floats:
        return reduce(np.maximum, [item.renewed for item in self.check.latches or self.check.gauges[:1]])

    def _is_learning(self, column: int) -> bool:
        return isinstance(self.check, Learner) and self.check.to_learn[column] > 0
