"""Samples in, alarms out."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Band
from omd_stream.common.callbacks import notify
from omd_stream.diagnosis import needs
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.baseline import Baseline
from omd_stream.diagnosis.check import Hops, ModeCheck, Rule, SampleCheck, Setup
from omd_stream.diagnosis.new_mode import NewModeCheck
from omd_stream.diagnosis.sensor import Sensor, SensorCheck, faults
from omd_stream.diagnosis.values import EnvelopeSpectrum, Value
from omd_stream.diagnosis.vitals import Vitals
from omd_stream.stream import limits
from omd_stream.stream.engine import Engine
from omd_stream.stream.frame import Frame
from omd_stream.stream.readings import Readings


class Monitor:
    """Watches a stream against rules, and reports each alarm when it is raised and when it clears.

    Alarms do not depend on how the input is cut into blocks. A monitor serves one caller at a time, and can
    be pickled mid-stream.

    Args:
        fs: The sample rate in Hz.
        rules: `Limit`, `Expected`, `NewMode`, `Bearing`, `Severity` and `Sensor` rules.
        channels: The number of columns in each block.
        window, hop, engine: `Engine`'s arguments. One engine serves all rules. It runs if `bands`, `orders`
            or `discover` is given, or a rule needs it: `Limit` adds its band or its order, and `NewMode`
            sets `discover`.
        on_alarm: Called with each change. If it fails, that is logged and the stream goes on.

    Attributes:
        readings: The engine's readings from the latest call, for publishing or plotting; or None.
        waves: Set it to False, at any time, to save making the modes' waves. No rule needs them.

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
        fs = checks.positive("the sample rate", fs)
        channels = checks.whole("channels", channels, 1, checks.MAX_CHANNELS)
        geometry = limits.checked_geometry(window, hop, engine.get("latency"))
        self.window, self.hop, self._latency = geometry.window, geometry.hop, geometry.latency
        rules = needs.checked_rules(rules)
        engine = needs.engine_arguments(fs, rules, engine)
        self.bands: list[Band] = engine["bands"] or []
        self.orders: list[float] = engine.get("orders") or []
        tachometers = needs.tachometer_channels(rules, engine)
        self._setup = setup = Setup(fs, channels, self.window, self.hop, self.bands, self.orders, tachometers)
        self._checks = needs.make_checks(rules, setup)
        needed = self.bands or self.orders or engine.get("discover")
        self._engine = Engine(fs, window, hop, channels=channels, **engine) if needed else None
        self._vitals = Vitals(fs, channels, self.window)
        self._is_tachometer = np.isin(np.arange(channels), list(tachometers))
        # It raises nothing, and tells of dead channels whatever the rules are.
        self._lookout = SensorCheck(Sensor(), setup, setup.signals)
        self._active: dict[tuple[str, int], Alarm] = {}
        self._frames: list[Frame] | None = None
        self.on_alarm = on_alarm
        self.readings: Readings | None = None
        self.waves = True
        self._rpm = np.full(channels, np.nan)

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

        A channel that is flat or absent has none.
        """
        dead = self._dead()
        measured = self._speeds() + [value for check in self._checks for value in check.values()]
        return list({value[:2]: value for value in measured if value.channel not in dead}.values())

    @property
    def spectra(self) -> list[EnvelopeSpectrum]:
        """Each bearing rule's latest envelope spectrum, as `levels` in dB at every `step` orders."""
        dead = self._dead()
        return [found for check in self._checks for found in check.spectra() if found.channel not in dead]

    @property
    def sensor_faults(self) -> dict[int, str]:
        """By channel, "flat", "clipped" or "absent" while that lasts, with or without a `Sensor` rule."""
        return faults([self._lookout, *(check for check in self._checks if isinstance(check, SensorCheck))])

    @property
    def possible(self) -> list[tuple[str, int]]:
        """The name and channel of every alarm that the rules can raise."""
        return [(latch.name, latch.channel) for check in self._checks for latch in check.latches]

    @property
    def unjudged(self) -> list[tuple[str, int]]:
        """Those that are neither raised nor known to be clear: it is too early, or their channel is dead."""
        dead = self._dead()
        return [
            (latch.name, latch.channel)
            for check in self._checks
            for latch in check.latches
            if not latch.known
            or (latch.channel in dead and not latch.active and not isinstance(check, SensorCheck))
        ]

    @property
    def reasons(self) -> dict[tuple[str, int], str]:
        """By name and channel, why an alarm has no recent verdict."""
        faults = self.sensor_faults
        return {
            key: f"the signal is {faults[key[1]]}" if key[1] in faults else "it is too early to tell"
            for key in self.unjudged
        }

    @property
    def idle(self) -> list[tuple[str, int]]:
        """Those of `reasons` that rest because the machine does."""
        return []

    @property
    def learning(self) -> dict[int, float]:
        """By channel, the seconds of signal that `NewMode` still has to learn from."""
        return {channel: left for check in self._learners() for channel, left in check.learning().items()}

    @property
    def learned(self) -> Baseline | None:
        """The baseline of the channels that are done, if any. Given it, `NewMode` learns only the others."""
        known = {channel: list(modes) for check in self._learners() for channel, modes in check.known.items()}
        return Baseline(dict(sorted(known.items())), sorted(self.learning)) if known else None

    @property
    def baseline(self) -> Baseline | None:
        """What `NewMode` compares with; None while it is still learning, or without such a rule."""
        return None if self.learning else self.learned

    def push(self, block: ArrayLike) -> list[Alarm]:
        """Take in samples as `Engine.push` does, and return the changes of state, in order of `start`.

        A window that holds a sample that is not finite is not judged: it neither raises nor clears. Nor is
        one in which the signal goes flat, except that it can show a mode to be missing or too weak.
        """
        samples, vitals = checks.block(block, self._setup.channels), self._vitals
        vitals.push(samples)
        alarms = self._judge(self._engine.measure(samples, quadratures=self.waves) if self._engine else None)
        for stretch in vitals.stretches:
            self._lookout.take(stretch)
        for check in self._checks:
            if isinstance(check, SampleCheck):
                alarms += check.push(vitals.usable(samples, self._is_tachometer | check.sees_flat))
            elif isinstance(check, SensorCheck):
                alarms += [alarm for stretch in vitals.stretches for alarm in check.take(stretch)]
        return self._announce(alarms)

    def skip(self, lost: int = 0) -> list[Alarm]:
        """Report lost samples, as `Engine.skip` does. Later alarms keep their true `start`."""
        lost = checks.whole("lost", lost, 0, 2**53)
        self._vitals.skip(lost)
        for check in self._checks:
            if isinstance(check, SampleCheck):
                check.skip(lost)
        readings = self._engine.measure_skip(lost, quadratures=self.waves) if self._engine else None
        return self._announce(self._judge(readings))

    def flush(self) -> list[Alarm]:
        """End the stream, and put its tail in `readings`. Windows that run past the end are not judged.

        If the stream was too short for their hold, `Bearing`, `Severity` and `Sensor` give their verdict now.
        A later `push` starts at sample 0, with the same baseline and active alarms.
        """
        self._vitals.restart()
        self._lookout.flush()
        self.readings = self._engine.measure_flush(quadratures=self.waves) if self._engine else None
        self._frames = None
        return self._announce([alarm for check in self._checks for alarm in check.flush()])

    def _speeds(self) -> list[Value]:
        """The speed by which the engine follows its orders."""
        speeds = [(channel, float(self._rpm[channel])) for channel in self._setup.signals]
        return [Value("speed", channel, rpm, "rpm") for channel, rpm in speeds if math.isfinite(rpm)]

    def _learners(self) -> list[NewModeCheck]:
        return [check for check in self._checks if isinstance(check, NewModeCheck)]

    def _dead(self) -> set[int]:
        return {channel for channel, fault in self.sensor_faults.items() if fault != "clipped"}

    def _judge(self, readings: Readings | None) -> list[Alarm]:
        self.readings, self._frames = readings, None
        if readings and readings.rpm is not None:
            self._rpm = readings.rpm[-1]
        judges = [check for check in self._checks if isinstance(check, ModeCheck)]
        if not readings or not judges:
            return []
        index = readings.start + (self._latency - 1)
        whole = ~(readings.gap | readings.edge[:, None])
        hops = Hops(readings, index, whole, whole & ~self._vitals.flat_within_window(index))
        return [alarm for check in judges for alarm in check.take(hops)]

    def _announce(self, alarms: list[Alarm]) -> list[Alarm]:
        alarms.sort(key=lambda alarm: (alarm.start, alarm.channel, alarm.name))
        for alarm in alarms:
            if alarm.active:
                self._active[alarm.name, alarm.channel] = alarm
            else:
                del self._active[alarm.name, alarm.channel]
            notify(self.on_alarm, alarm)
        return alarms
