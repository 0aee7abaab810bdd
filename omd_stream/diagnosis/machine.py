"""What the monitor measures without a rule: the shaft's speed and phases, and statistics of the samples."""

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import (
    SHAFT_EXCUSES,
    HopCheck,
    Hops,
    Setup,
    WindowCheck,
    longest_run,
    shaft_excuse,
)
from omd_stream.diagnosis.values import PEAKEDNESS, peakedness
from omd_stream.diagnosis.vitals import still_length, stretch_length
from omd_stream.stream.shaft.rpm import Tachometer
from omd_stream.stream.shaft.shaft import ShaftState

STATISTICS = ("rms", "mean", *PEAKEDNESS)
_LEAST_SAMPLES = 64


class Rotor(HopCheck):
    """The speed by which the engine follows its orders, and their phases against a tachometer."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, setup.signals)
        self._speed = self.add_gauge("speed", "rpm")
        orders = setup.orders if isinstance(setup.speeds[0], Tachometer) else []
        self._phases = [self.add_gauge(f"order_phase_{order:g}", "rad") for order in orders]

    def judge(self, hops: Hops, setup: Setup) -> list[Alarm]:
        readings = hops.readings
        assert readings.rpm is not None and readings.order_phase is not None
        rpm = readings.rpm[:, self.own]
        self._speed.follow(rpm, hops.newest, np.isfinite(rpm) & ~readings.edge[:, None])
        lost = np.flatnonzero(np.isnan(rpm[-1])).tolist()
        self.excuses = dict.fromkeys(lost, shaft_excuse(readings, SHAFT_EXCUSES[ShaftState.TURNING]))
        for place, gauge in enumerate(self._phases):
            phase = readings.order_phase[:, self.own, place]
            gauge.follow(phase, hops.newest, hops.alive[:, self.own] & np.isfinite(phase))
        return []


class Statistic(WindowCheck):
    """One of `STATISTICS` that a `Threshold` asks for, over half a second. The RMS is about the mean."""

    sees_flat = True

    def __init__(self, fs: float, channels: list[int], name: str) -> None:
        super().__init__(fs, channels, 2 * stretch_length(fs), stretch_length(fs), _LEAST_SAMPLES)
        self._gauge = self.add_gauge(name)

    def judge(self, column: int, samples: Floats, newest: int) -> list[Alarm]:
        name, (begin, end) = self._gauge.name, longest_run(np.where(np.diff(samples), np.nan, 0))
        if name == "mean":
            self._gauge.set(column, samples.mean(), newest)
        # A signal that is flat throughout may be a machine at rest. A dropout would only dilute the figure.
        elif not still_length(self.fs) <= end - begin + 1 < len(samples):
            value = samples.std() if name == "rms" else peakedness(samples)[PEAKEDNESS.index(name)]
            self._gauge.set(column, value, newest)
        return []
