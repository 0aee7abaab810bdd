"""The rule that notices a dead, overloaded or missing sensor."""

from typing import NamedTuple

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Flags, Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import SENSING, Check, Piece, Setup, require_range
from omd_stream.diagnosis.rule import Rule
from omd_stream.diagnosis.verdicts import Evidence, Latches, Verdict, Verdicts, literal
from omd_stream.diagnosis.vitals import stretch_length

# Blindness must last this many seconds after a verdict has gone stale, so that a rough patch wakes nobody.
_LEAST_BLINDNESS = 5.0
_MOSTLY = 0.5
_CLIPPED_SHARE = 0.002
_KINDS = ("absent", "flat", "clipped")
_ABSENT = "{value:.0%} of the samples are not numbers"
_FLAT = "the signal swings by {value:.4g}; it counts as flat up to {limit:g}"
_PILED = "{value:.1%} of the samples sit at an extreme value; the limit is {limit:.1%}"
_FULL = "the signal reaches {value:.6g}; full scale is {limit:g}"


class Sensor(Rule, frozen=True):
    """Raises `sensor_flat`, `sensor_clipped` or `sensor_absent` while a channel's signal is not credible.

    It looks at each quarter of a second. A signal is flat when it holds one value, clipped when its samples
    pile up on the highest or the lowest value, and absent when most of them are NaN. It also raises
    `sensor_blind` while another rule stays without verdicts on the channel, though the machine runs.

    Args:
        min_swing: A signal is also flat when it swings by no more than this from lowest to highest, in the
            input's units. Set it just above the noise of the input with its sensor unplugged.
        full_scale: Where the input clips, if you know. A signal is then clipped when it reaches this size.
        name: Goes into the alarms' names, as in `sensor_pump_flat`.
        channel: Only this channel. By default, each one but a tachometer's.
        hold: Seconds for which a change must last.
        when: As for `Limit`.

    Example:
        >>> monitor = omd.Monitor(1000, [omd.Sensor()])
        >>> [alarm.name for alarm in monitor.push(np.zeros(2000))]
        ['sensor_flat']
    """

    min_swing: float = 0.0
    full_scale: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("min_swing", self.min_swing, 0)
        if self.full_scale is not None:
            checks.positive("full_scale", self.full_scale)

    def _named(self, kind: str) -> str:
        return f"sensor_{super()._named(kind)}"

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        return [SensorCheck(self, setup, channels)]


class _Test(NamedTuple):
    applies: Flags
    faulty: Flags
    value: Floats
    limit: float
    wording: str


class SensorCheck(Check):
    stage, judges_short_streams = SENSING, True

    def __init__(self, rule: Sensor, setup: Setup, channels: list[int]) -> None:
        super().__init__(setup.fs, channels, stretch_length(setup.fs), stretch_length(setup.fs))
        self._rule = rule
        self._kinds = {kind: self.add_latches(rule._named(kind), rule.hold) for kind in _KINDS}
        self._blind = self.add_latches(rule._named("blind"), max(rule.hold, _LEAST_BLINDNESS), rule.hold)

    def take(self, piece: Piece) -> list[Alarm]:
        if (stretch := piece.stretch) is None:
            return []
        rule, own = self._rule, self.channels
        absent, swing = stretch.absent[own], stretch.swing[own]
        piled, peak = stretch.piled[own], stretch.peak[own]
        present, flat = absent <= _MOSTLY, swing <= rule.min_swing
        # A test that does not apply leaves its alarm as it is: going from bad to worse gives no all-clear.
        tests = {
            "absent": _Test(np.ones_like(present), ~present, absent, _MOSTLY, _ABSENT),
            "flat": _Test(present, flat, swing, rule.min_swing, _FLAT),
            "clipped": _Test(present & ~flat, piled > _CLIPPED_SHARE, piled, _CLIPPED_SHARE, _PILED)
            if rule.full_scale is None
            else _Test(present, peak >= rule.full_scale, peak, rule.full_scale, _FULL),
        }
        return [
            alarm for kind in _KINDS for alarm in self._judge(self._kinds[kind], tests[kind], piece.newest)
        ]

    def judge_sight(self, blind: dict[int, str], doubtful: set[int], newest: int) -> list[Alarm]:
        """`blind` says by channel which rule cannot judge, and why. A `doubtful` one cannot clear yet."""
        alarms: list[Alarm] = []
        if not blind and self._blind.confirm(newest):
            return alarms
        for column, channel in enumerate(self.channels):
            faulty = channel in blind or (self._blind.active[column] and channel in doubtful)
            wording = literal(blind.get(channel, "the rules have verdicts again"))
            verdict = Verdict(faulty, newest, Evidence(0, faulty, 0, (0, 0), wording))
            alarms += self._blind.judge(column, verdict, self.step)
        return alarms

    def close_vote(self, seconds: float) -> list[Alarm]:
        """Blindness counts by snapshots, however short: two in a row raise it."""
        alarms = [alarm for latches in self._kinds.values() for alarm in latches.close_vote(seconds)]
        return alarms + self._blind.close_vote(max(seconds, _LEAST_BLINDNESS / 2))

    def _judge(self, latches: Latches, test: _Test, newest: int) -> list[Alarm]:
        def explain(_: int, column: int) -> Evidence:
            return Evidence(0, test.value[column], test.limit, (0, 0), test.wording)

        if not np.count_nonzero(test.faulty) and latches.confirm(newest):
            return []
        latches.renewed[~test.applies & (newest >= latches.opens)] = newest  # A graver alarm stands for it.
        faulty, applies = test.faulty[None], test.applies[None]
        verdicts = Verdicts(faulty, ~faulty, applies, applies)
        return latches.judge_hops(verdicts, np.array([newest]), self.step, explain)


def faults(sensors: list[SensorCheck]) -> dict[int, str]:
    """By channel, the gravest fault that any of these checks sees."""
    return {
        sensor.channels[column]: kind
        for kind in reversed(_KINDS)
        for sensor in sensors
        for column in sensor._kinds[kind].active.nonzero()[0].tolist()
    }
