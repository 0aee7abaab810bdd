"""Samples in, alarms out."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.common.callbacks import notify
from omd_stream.common.settings import FixedSettings
from omd_stream.diagnosis import rulebook
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.baseline import Baseline, joined
from omd_stream.diagnosis.check import CONDITIONS, Excuse, Hops, Piece, Setup, require_range
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.rulebook import Rulebook
from omd_stream.diagnosis.sensor import Sensor, SensorCheck, faults
from omd_stream.diagnosis.values import EnvelopeSpectrum, Value
from omd_stream.diagnosis.vitals import Vitals
from omd_stream.diagnosis.watch import Situation
from omd_stream.stream import limits
from omd_stream.stream.engine import Engine
from omd_stream.stream.frame import Frame
from omd_stream.stream.readings import Readings


class Monitor(FixedSettings, passes_to=Engine):
    """Watches a stream against rules, and reports each alarm when it is raised and when it clears.

    Alarms do not depend on how the input is cut into blocks. A monitor serves one caller at a time, and can
    be pickled mid-stream.

    Args:
        fs: The sample rate in Hz.
        rules: `Wear`, `Limit`, `Expected`, `NewMode`, `Bearing`, `Severity`, `Sensor` and `Threshold` rules.
        channels: The number of columns in each block.
        window, hop, engine: `Engine`'s arguments. One engine serves all rules. It runs if `bands`, `orders`
            or `discover` is given, or a rule needs it: `Limit` adds its band or its order, and `NewMode`
            sets `discover`.
        on_alarm: Called with each change. If it fails, that is logged and the stream goes on.

    Attributes:
        readings: The engine's readings from the latest call, for publishing or plotting; or None.
        waves: Set it to False, at any time, to save making the modes' waves. A `Threshold`'s
            function always gets them.
        snapshot_time: The time of the latest input if that was a snapshot; else None.

    Raises:
        ValueError: A rule does not fit the sample rate or the channels, or two raise the same alarm.

    Example:
        >>> t = np.arange(10000) / 1000
        >>> x = np.where(t < 5, 1, 3) * np.sin(2 * np.pi * 50 * t)
        >>> monitor = omd.Monitor(1000, [omd.Limit((45, 55), max_amplitude=2, name="motor")], window=1024)
        >>> [(alarm.name, alarm.active) for alarm in monitor.push(x)]
        [('motor_amplitude', True)]
        >>> [(value.name, round(value.value, 2), value.limit) for value in monitor.values]
        [('motor_amplitude', 3.0, 2)]
    """

    def __init__(
        self,
        fs: float,
        rules: Iterable[Rule],
        channels: int = 1,
        *,
        window: int = 4096,
        hop: int = 256,
        on_alarm: Callable[[Alarm], object] | None = None,
        **engine: Any,
    ) -> None:
        self._fs = fs = checks.positive("the sample rate", fs)
        self._channels = channels = checks.whole("channels", channels, 1, checks.MAX_CHANNELS)
        geometry = limits.checked_geometry(window, hop, engine.get("latency"))
        self._window, self._hop, self._latency = geometry.window, geometry.hop, geometry.latency
        self._given, self._arguments = engine, dict[str, Any]()
        self._engine: Engine | None = None
        self._vitals = Vitals(fs, channels, self.window)
        self._active: dict[tuple[str, int], Alarm] = {}
        self._frames: list[Frame] | None = None
        self._ended, self._absence = False, ""
        self.on_alarm = on_alarm
        self.readings: Readings | None = None
        self.snapshot_time: float | None = None
        self.waves = True
        self._adopt(rules, None)

    def __setattr__(self, name: str, value: object) -> None:
        if name == "rules":
            raise AttributeError("a monitor's rules are changed with set_rules(rules)")
        if name == "on_alarm":
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)

    @property
    def window(self) -> int:
        return self._window

    @property
    def hop(self) -> int:
        return self._hop

    @property
    def bands(self) -> list[Band]:
        """The engine's fixed bands: those given, and then the rules'."""
        return self._setup.bands

    @property
    def orders(self) -> list[float]:
        """The engine's orders, likewise."""
        return self._setup.orders

    @property
    def active(self) -> list[Alarm]:
        """The alarms that are raised now."""
        return list(self._active.values())

    @property
    def frames(self) -> list[Frame]:
        """`readings` as frames. The list is empty if no engine runs."""
        if self._frames is None:
            self._frames = self.readings.frames() if self.readings else []
        return self._frames

    @property
    def values(self) -> list[Value]:
        """What the rules measured last, each with `name`, `channel`, `value`, `unit` and `limit`.

        A value that is stale is left out, as are those of an idle rule, and of a flat or absent channel.
        """
        situation, found = self._situation(), dict[tuple[str, int], Value]()
        for watch in self._book.shown:
            for gauge in watch.check.gauges:
                for column in watch.showing(gauge, situation):
                    found.setdefault((gauge.name, gauge.channels[column]), gauge.read(column))
        return [value for value in found.values() if math.isfinite(value.value)]

    @property
    def spectra(self) -> list[EnvelopeSpectrum]:
        """Each bearing rule's latest envelope spectrum, as `levels` in dB at every `step` orders."""
        situation = self._situation()
        return [
            spectrum._replace(start=spectrum.start + self._origin)
            for watch in self._book.shown
            if watch.check.spectra
            for column in watch.showing(watch.check.gauges[0], situation)
            if (spectrum := watch.check.spectra.get(column))
        ]

    @property
    def sensor_faults(self) -> dict[int, str]:
        """By channel, "flat", "clipped" or "absent" while that lasts, with or without a `Sensor` rule."""
        return faults([self._lookout, *self._book.sensors])

    @property
    def possible(self) -> list[tuple[str, int]]:
        """The name and channel of every alarm that the rules can raise."""
        return self._book.possible

    @property
    def unjudged(self) -> list[tuple[str, int]]:
        """Those that are neither raised nor known, by a recent verdict, to be clear."""
        return [key for key in self._excuses() if key not in self._active]

    @property
    def reasons(self) -> dict[tuple[str, int], str]:
        """Why each is unjudged, in words; and why a raised alarm has no recent verdict, if it has none."""
        return {key: excuse.words for key, excuse in self._excuses().items()}

    @property
    def idle(self) -> list[tuple[str, int]]:
        """Those of `reasons` that rest because their `when` is not kept, or the machine has stopped."""
        return [key for key, excuse in self._excuses().items() if excuse.kind == "idle"]

    @property
    def learning(self) -> dict[int, float]:
        """By channel, the seconds of signal that `NewMode` or `Wear` still has to learn from."""
        left = (item for own in self._book.learners for item in zip(own.channels, own.to_learn, strict=True))
        return {channel: float(seconds) for channel, seconds in sorted(left) if seconds}

    @property
    def learned(self) -> Baseline | None:
        """The baseline of the channels that are done, if any. Given it, a rule learns only the others."""
        return joined(self._book.learners)

    @property
    def baseline(self) -> Baseline | None:
        """What `NewMode` and `Wear` compare with; None while they are still learning, or without them."""
        return None if self.learning else self.learned

    def push(self, block: ArrayLike) -> list[Alarm]:
        """Take in samples as `Engine.push` does, and return the changes of state, in order of `start`.

        A window that holds a sample that is not finite is not judged: it neither raises nor clears. Nor is
        one in which the signal goes flat, except that it can show a mode to be missing or too weak.
        """
        samples, vitals, alarms = checks.block(block, self._channels), self._vitals, []
        self._begin(len(samples) > 0)
        # Checks meet at the end of each stretch, so that what one tells another never depends on the blocks.
        in_pieces = self._book.reads_hops and len(samples) > 0
        parts = [] if in_pieces else [self._measure(samples)]
        while len(samples):
            own, samples = samples[: vitals.room], samples[vitals.room :]
            parts += [self._measure(own)] if in_pieces else []
            alarms += self._take(self._piece(own, parts[-1] if in_pieces else None))
        self._keep(parts)
        return self._announce(alarms)

    def skip(self, lost: int = 0) -> list[Alarm]:
        """Report lost samples, as `Engine.skip` does. Later alarms keep their true `start`."""
        lost = checks.whole("lost", lost, 0, 2**53)
        self._begin(False)
        self._vitals.skip(lost)
        for watch in self._book.watches:
            watch.check.resume_at(self._vitals.received)
        self._keep([self._engine.measure_skip(lost, quadratures=self._wants_waves)] if self._engine else [])
        return []

    def flush(self) -> list[Alarm]:
        """End the stream, and put its tail in `readings`. Windows that run past the end are not judged.

        If the stream was too short for their hold, `Bearing`, `Severity` and `Sensor` give their verdict now.
        A later `push` starts at sample 0, with the same baseline and active alarms.
        """
        self._keep([self._tail()])
        if self._ended:
            return []
        self._ended = True
        self._lookout.conclude()
        return self._announce([alarm for watch in self._book.shown for alarm in watch.check.conclude()])

    def snapshot(self, block: ArrayLike, time: float) -> list[Alarm]:
        """Judge one short record whole, and return the changes of state. It ends any stream, as `flush` does.

        Baselines, holds and alarms carry over from one snapshot to the next. Each counts for its own length
        towards `hold` and `learn`, and its verdicts and values stand until the next.

        Args:
            block: The samples, as for `push`.
            time: When the record began, in seconds from any origin before it. Indices count from there, so
                an alarm's `start / fs` is its time.

        Warns:
            UserWarning: Once for each rule that cannot judge so short a record.

        Example:
            >>> rng, monitor = np.random.default_rng(0), omd.Monitor(8000, [omd.Wear(learn=2)])
            >>> for minute in range(30):
            ...     for alarm in monitor.snapshot(rng.normal(0, 1 if minute < 25 else 2, 800), 60 * minute):
            ...         print(alarm.name, alarm.start // 8000 // 60)
            wear 27
        """
        samples = checks.block(block, self._channels)
        require_range("a snapshot's time, in seconds,", time, 0, 2**62 / self._fs)
        if not len(samples):
            raise ValueError("a snapshot needs samples, and this one is empty")
        earlier = [] if self._ended or not self._vitals.received else self.flush()
        self._begin(True)
        self.snapshot_time, readings = float(time), self._measure(samples)
        piece = self._piece(samples, readings)
        self._keep([readings, self._tail()])
        if self.readings is not None:
            self.readings.start = self.readings.start + self._origin
        self._ended = True
        alarms = [replace(alarm, start=alarm.start + self._origin) for alarm in self._take_snapshot(piece)]
        return earlier + self._announce(alarms)

    def set_rules(self, rules: Iterable[Rule]) -> list[Alarm]:
        """Go on with these rules, between two blocks. A rule that is unchanged keeps all of its state.

        A raised alarm stays raised if a new rule has one of its name, until that rule clears it. The others
        are withdrawn, and returned as cleared.

        Raises:
            ValueError: As the constructor does. The old rules then go on.
        """
        self._adopt(rules, self._book)
        return self._announce(self._carry(self.active))

    def expire(self, reason: str) -> None:
        """Make all verdicts and values stale, for this reason, since a monitor has no clock but its samples.

        Call it when a source stays silent, or a snapshot is overdue. Active alarms stay active.
        """
        self._absence = reason
        for watch in self._book.watches:
            watch.check.expire()

    def state(self) -> bytes:
        """The holds and the learning that are under way, as JSON for `restore`."""
        return self._book.state()

    def restore(
        self, state: bytes | None, active: Iterable[Alarm] = (), relearn: Collection[str] = ()
    ) -> list[Alarm]:
        """Go on from an earlier process, before the first input. Returns the alarms that no rule has now.

        Args:
            state: What its monitor's `state` gave, or None. A rule that has changed since starts afresh.
            active: The alarms that were raised then. They are not raised again, and clear as usual.
            relearn: "new_mode", "wear" or both: their finished baselines come only from the rules themselves.

        Raises:
            ValueError: The state is damaged, or from a later release.
        """
        if state is not None:
            self._book.restore(state, relearn)
        withdrawn = self._carry(carried := list(active))
        possible = set(self.possible)
        self._active |= {key: alarm for alarm in carried if (key := (alarm.name, alarm.channel)) in possible}
        return withdrawn

    @property
    def _origin(self) -> int:
        return round((self.snapshot_time or 0) * self._fs)

    @property
    def _wants_waves(self) -> bool:
        return self.waves or self._book.has_function

    def _adopt(self, given: Iterable[Rule], before: Rulebook | None) -> None:
        rules, fs, channels = rulebook.checked_rules(given), self._fs, self._channels
        arguments = rulebook.engine_arguments(fs, rules, self._given, first=before is None)
        parts = arguments["bands"] or [], arguments.get("orders") or [], rulebook.speeds(rules, arguments)
        setup = Setup(fs, channels, self.window, self.hop, self._latency, *parts)
        book, engine = Rulebook(rules, setup), self._engine
        if before is None or any(arguments.get(key) != self._arguments.get(key) for key in rulebook.CHOSEN):
            needed = setup.bands or setup.orders or arguments.get("discover")
            engine = Engine(fs, self.window, self.hop, channels=channels, **arguments) if needed else None
            if engine and self._vitals.received and not self._ended:
                recent = self._engine._recent() if self._engine else np.empty((0, channels))
                engine.measure_skip(self._vitals.received - len(recent))
                engine.measure(recent)
        book.start(self._vitals.received, before)
        if before is None or setup.signals != self._setup.signals:
            # It raises nothing, and tells of dead channels whatever the rules are.
            self._lookout = SensorCheck(Sensor(), setup, setup.signals)
        self._setup: Setup = setup
        self._book: Rulebook = book
        self._engine, self._arguments = engine, arguments

    def _carry(self, alarms: list[Alarm]) -> list[Alarm]:
        """Hand active alarms to the rules that can raise them. Returns the others, as cleared."""
        start = self._origin + max(0, self._vitals.received - 1)
        orphans = [alarm for alarm in alarms if not self._book.activate(alarm.name, alarm.channel)]
        return [replace(alarm, active=False, start=start, detail="its rule was removed") for alarm in orphans]

    def _begin(self, has_samples: bool) -> None:
        """After the end of a stream, start the next at sample 0."""
        if self._ended:
            for watch in self._book.watches:
                watch.rewind(self._vitals.received)
            self._vitals.restart()
        self._ended, self.snapshot_time = False, None
        if has_samples:
            self._absence = ""

    def _measure(self, samples: Floats) -> Readings | None:
        return self._engine.measure(samples, quadratures=self._wants_waves) if self._engine else None

    def _tail(self) -> Readings | None:
        return self._engine.measure_flush(quadratures=self._wants_waves) if self._engine else None

    def _keep(self, parts: list[Readings | None]) -> None:
        made = [part for part in parts if part is not None]
        self.readings, self._frames = Readings.join(made) if made else None, None

    def _piece(self, samples: Floats, readings: Readings | None) -> Piece:
        vitals, hops = self._vitals, None
        finite, moving = vitals.push(samples)
        if readings:
            newest, whole = readings.start + (self._latency - 1), ~(readings.gap | readings.edge[:, None])
            hops = Hops(readings, newest, whole, whole & ~vitals.flat_within_window(newest))
        stretch = vitals.end_stretch() if self.snapshot_time is not None or not vitals.room else None
        return Piece(self._setup, finite, moving, vitals.received - 1, hops, stretch)

    def _take(self, piece: Piece) -> list[Alarm]:
        book, alarms = self._book, []
        for watch in book.watches:
            changes = watch.check.take(piece)
            alarms += changes if watch.check.stage != CONDITIONS else []
        if piece.stretch:
            self._lookout.take(piece)
            if book.sensors or book.conditions:
                situation = self._situation()
                for watch in book.conditions + book.shown:
                    watch.follow_condition(situation, self._vitals.length)
                alarms += book.judge_sight(situation, self._vitals.length)
        return alarms

    def _take_snapshot(self, piece: Piece) -> list[Alarm]:
        book, length = self._book, len(piece.finite)
        for check in (self._lookout, *(watch.check for watch in book.watches)):
            check.open_vote()
        self._lookout.take(piece)
        self._lookout.close_vote(math.inf)
        situation = self._situation()
        for watch in book.watches:
            if watch.check.stage >= CONDITIONS:
                watch.follow_condition(situation, 0)
            if length >= watch.check.least:
                watch.check.take_snapshot(piece)
            elif not watch.said_too_short and (watch.rule or not watch.check.reads_hops):
                watch.said_too_short = True
                warnings.warn(watch.too_short(length), stacklevel=3)
            if watch.check.stage == CONDITIONS:
                watch.check.close_vote(math.inf)
        for watch in book.shown:
            watch.follow_condition(situation, 0)
        book.judge_sight(situation, length)
        return [alarm for watch in book.shown for alarm in watch.check.close_vote(length / self._fs)]

    def _situation(self) -> Situation:
        dead = {channel: fault for channel, fault in self.sensor_faults.items() if fault != "clipped"}
        now, whole = self._vitals.received, self.snapshot_time is not None
        return Situation(now, dead, self._vitals.spoilt, now * whole, self._absence)

    def _excuses(self) -> dict[tuple[str, int], Excuse]:
        situation = self._situation()
        return {
            (latches.name, latches.channels[column]): watch.excuse(column, situation)
            for watch in self._book.shown
            for latches in watch.check.latches
            for column in np.flatnonzero(~watch.current(latches, situation)).tolist()
        }

    def _announce(self, alarms: list[Alarm]) -> list[Alarm]:
        alarms.sort(key=lambda alarm: (alarm.start, alarm.channel, alarm.name))
        for alarm in alarms:
            if alarm.active:
                self._active[alarm.name, alarm.channel] = alarm
            else:
                del self._active[alarm.name, alarm.channel]
            notify(self.on_alarm, alarm)
        return alarms
