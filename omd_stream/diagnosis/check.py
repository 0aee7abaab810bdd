"""A rule at work: what it is given, and what it must tell of itself."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Flags, Floats, Ints
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.values import EnvelopeSpectrum
from omd_stream.diagnosis.verdicts import Gauge, Latches
from omd_stream.diagnosis.vitals import Stretch
from omd_stream.stream.limits import require_memory
from omd_stream.stream.readings import Readings
from omd_stream.stream.ring import History
from omd_stream.stream.shaft.rpm import Rpm, speed_channel_of
from omd_stream.stream.shaft.shaft import ShaftState

# A verdict outlasts one spoilt window and the wait for the next, and this many seconds more.
_GRACE_SECONDS = 2.0
# The stages in which checks run, so that each finds the values and the conditions that it depends on.
MEASURING, CONDITIONS, LEARNING, COMPARING, SENSING = range(5)


class Setup(NamedTuple):
    """The monitor's input, and its engine's settings."""

    fs: float
    channels: int
    window: int
    hop: int
    latency: int
    bands: list[Band]
    orders: list[float]
    speeds: list[Rpm]  # That of any orders, and then the bearings'.

    @property
    def signals(self) -> list[int]:
        """The channels that a rule watches unless it names one: all but those with pulses or a speed."""
        taken = {speed_channel_of(rpm) for rpm in self.speeds}
        return [channel for channel in range(self.channels) if channel not in taken]


class Hops(NamedTuple):
    """Readings, with what a rule must know before it trusts them."""

    readings: Readings
    newest: Ints  # (hops,): the index of each window's last sample.
    whole: Flags  # (hops, channels): the window lies in the stream, and has no gap.
    alive: Flags  # (hops, channels): it is whole, and the signal is nowhere flat in it.


class Piece(NamedTuple):
    """The next samples of all channels. A piece of a stream never runs past the end of a stretch."""

    setup: Setup
    finite: Floats  # (samples, channels), with NaN for each bad sample.
    moving: Floats  # The same, with NaN also where a signal has held still for a tenth of a second.
    newest: int  # The index of the last one.
    hops: Hops | None  # Those that it completes, if any.
    stretch: Stretch | None  # The one that it completes.


class Excuse(NamedTuple):
    """Why there is no verdict.

    A rule is `blind` if it ought to have one, `idle` if the machine rests, and `waiting` if neither. It is
    `unsure` if it may be either of the first two.
    """

    words: str
    kind: Literal["blind", "idle", "waiting", "unsure"] = "blind"


SHAFT_EXCUSES = {
    ShaftState.TURNING: Excuse("the signal does not show the speed", "waiting"),
    ShaftState.STOPPED: Excuse(ShaftState.STOPPED.words, "idle"),
    ShaftState.LOST: Excuse(ShaftState.LOST.words, "blind"),
    ShaftState.UNSEEN: Excuse(ShaftState.UNSEEN.words, "unsure"),
    ShaftState.TOO_SLOW: Excuse(ShaftState.TOO_SLOW.words, "waiting"),
}


class Source(NamedTuple):
    """Where a value is measured."""

    check: "Check"
    gauge: Gauge
    column: int


Sources = Mapping[tuple[str, int], Source]


class Check:
    """One rule on all of its channels. It only renews its latches and gauges; their age is not its concern.

    Attributes:
        window, step: Each verdict rests on this many samples, and the next comes this many later.
        least: The shortest snapshot that it can judge.
        excuses: By column, why the last look gave nothing, where only the check can know.
    """

    stage = MEASURING
    reads_hops = False
    # Whether a stream that is too short for the hold still raises an alarm at its end.
    judges_short_streams = False

    def __init__(self, fs: float, channels: list[int], window: int, step: int, least: int = 1) -> None:
        self.fs, self.channels, self.window, self.step, self.least = fs, channels, window, step, least
        self.latches: list[Latches] = []
        self.gauges: list[Gauge] = []
        self.spectra: dict[int, EnvelopeSpectrum] = {}
        self.excuses: dict[int, Excuse] = {}

    @property
    def span(self) -> int:
        """The most samples from a change in the signal to a verdict that shows all of it."""
        return self.window + self.step

    @property
    def horizon(self) -> float:
        """The age, in samples, at which its verdicts and values are stale."""
        return 2 * self.span + _GRACE_SECONDS * self.fs

    def add_latches(self, name: str, hold: float, hold_to_clear: float | None = None) -> Latches:
        holds = hold, hold if hold_to_clear is None else hold_to_clear
        self.latches.append(Latches(name, self.channels, self.fs, holds))
        return self.latches[-1]

    def add_gauge(self, name: str, unit: str = "", **fixed: Any) -> Gauge:
        self.gauges.append(Gauge(name, self.channels, unit, **fixed))
        return self.gauges[-1]

    def bind(self, sources: Sources) -> None:
        """Look up the values of other checks. It is called whenever the rules change."""

    def source(self, column: int) -> Source | None:
        """The value from which its verdicts come, if another check measures that."""
        return None

    def take(self, piece: Piece) -> list[Alarm]:
        raise NotImplementedError

    def take_snapshot(self, piece: Piece) -> None:
        """Judge a whole record, while the latches collect votes."""
        self.take(piece)

    def expire(self) -> None:
        self.excuses.clear()
        for item in (*self.latches, *self.gauges):
            item.renewed[:] = -np.inf

    def open_vote(self) -> None:
        self.expire()
        for latches in self.latches:
            latches.open_vote()

    def close_vote(self, seconds: float) -> list[Alarm]:
        return [alarm for latches in self.latches for alarm in latches.close_vote(seconds)]

    def resume_at(self, index: int) -> None:
        """The next sample has this index, and does not follow on from the last."""

    def conclude(self) -> list[Alarm]:
        """End the stream."""
        return [alarm for each in self.latches for alarm in each.conclude(raising=self.judges_short_streams)]

    def state(self) -> dict[str, Any]:
        """What must outlive a restart between two snapshots, in JSON's types."""
        return {latches.name: latches.held.tolist() for latches in self.latches}

    def restore(self, state: dict[str, Any]) -> None:
        for latches in self.latches:
            latches.held[:] = state[latches.name]


class HopCheck(Check):
    """Judges the engine's readings."""

    reads_hops = True

    def __init__(self, setup: Setup, channels: list[int]) -> None:
        first_whole = setup.latency + math.ceil((setup.window - setup.latency) / setup.hop) * setup.hop
        super().__init__(setup.fs, channels, setup.window, setup.hop, first_whole)
        self.own = np.array(channels, np.intp)

    def judge(self, hops: Hops, setup: Setup) -> list[Alarm]:
        raise NotImplementedError

    def take(self, piece: Piece) -> list[Alarm]:
        return self.judge(piece.hops, piece.setup) if piece.hops and self.channels else []


class WindowCheck(Check):
    """Judges each channel's newest window of samples, at indices that do not depend on the blocks."""

    sees_flat = False

    def __init__(self, fs: float, channels: list[int], window: int, step: int, least: int) -> None:
        super().__init__(fs, channels, window, step, least)
        require_memory(24 * window * len(channels))
        self._history, self._due = History(channels, window), window

    def judge(self, column: int, samples: Floats, newest: int) -> list[Alarm]:
        """Judge a window, or a snapshot of any length from `least` up. It has no gap."""
        raise NotImplementedError

    def take(self, piece: Piece) -> list[Alarm]:
        alarms, history, block = [], self._history, piece.finite if self.sees_flat else piece.moving
        while len(block):
            count = self._due - history.received
            history.append(block[:count])
            block = block[count:]
            if history.received == self._due:
                self._due += self.step
                for column, channel in enumerate(self.channels):
                    if not np.isnan(samples := history.since(channel, history.oldest)).any():
                        alarms += self.judge(column, samples, history.received - 1)
        return alarms

    def take_snapshot(self, piece: Piece) -> None:
        for column, channel in enumerate(self.channels):
            samples = (piece.finite if self.sees_flat else piece.moving)[:, channel]
            begin, end = longest_run(samples)
            if end - begin >= max(self.least, min(len(samples) // 2, self.window)):
                self.judge(column, samples[begin:end], piece.newest)

    def resume_at(self, index: int) -> None:
        self._history.resume_at(index)
        self._due = self.window + -(-index // self.step) * self.step


def longest_run(samples: Floats) -> tuple[int, int]:
    """Where the longest stretch with no NaN begins and ends."""
    gaps = np.concatenate([[-1], np.flatnonzero(np.isnan(samples)), [len(samples)]])
    longest = int(np.diff(gaps).argmax())
    return int(gaps[longest]) + 1, int(gaps[longest + 1])


def shaft_excuse(readings: Readings, otherwise: Excuse) -> Excuse:
    """Why the last hop's orders have no reading, if that is the shaft's doing."""
    if readings.shaft_state is None or readings.shaft_state[-1] == ShaftState.TURNING:
        return otherwise
    return SHAFT_EXCUSES[ShaftState(int(readings.shaft_state[-1]))]


def require_range(name: str, value: object, least: float, below: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < below:
        upper = "" if below == math.inf else f" and below {below:g}"
        raise ValueError(f"{name} must be a finite number, at least {least:g}{upper}, not {value!r}")
