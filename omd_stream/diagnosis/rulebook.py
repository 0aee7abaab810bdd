"""From a list of rules to what runs them: the engine's arguments, and a watch for each check."""

import inspect
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, groupby
from typing import Any

import msgspec

from omd_stream.common import checks
from omd_stream.common.text import suggestion
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.baseline import Learner
from omd_stream.diagnosis.bearing import Bearing
from omd_stream.diagnosis.check import SENSING, Check, Setup, Source
from omd_stream.diagnosis.limit import Limit
from omd_stream.diagnosis.machine import STATISTICS, Rotor, Statistic
from omd_stream.diagnosis.new_mode import NewMode
from omd_stream.diagnosis.rule import Rule, Threshold
from omd_stream.diagnosis.sensor import SensorCheck
from omd_stream.diagnosis.severity import Severity
from omd_stream.diagnosis.watch import Situation, Watch
from omd_stream.stream.engine import Engine
from omd_stream.stream.shaft.rpm import Rpm, checked_rpm

MAX_RULES = 1024
# The engine's arguments that depend on the rules.
CHOSEN = ("bands", "orders", "rpm", "discover")
_STATE_VERSION = 1


class _State(msgspec.Struct):
    version: int
    checks: Any = None  # By each check's identity.


def checked_rules(rules: Any) -> list[Rule]:
    listed = list(rules) if isinstance(rules, Iterable) else [rules]
    for rule in listed:
        if not isinstance(rule, Rule):
            raise ValueError(
                "a rule is a Limit, Expected, NewMode, Wear, Bearing, Severity, Sensor or Threshold, "
                f"not {rule!r}"
            )
    if len(listed) > MAX_RULES:
        raise ValueError(f"give at most {MAX_RULES} rules, not {len(listed)}")
    return listed


def engine_arguments(fs: float, rules: list[Rule], given: dict[str, Any], *, first: bool) -> dict[str, Any]:
    """The given arguments, with the rules' bands and orders after the given ones.

    An `rpm` that nothing uses is a mistake with the `first` rules, but not once some have been removed.
    """
    inspect.signature(Engine).bind(fs, **given)  # A misspelt argument is an error even with no engine.
    arguments, limits = dict(given), [rule for rule in rules if isinstance(rule, Limit)]
    bands = [] if given.get("bands") is None else list(checks.bands(given["bands"], fs))
    limited = dict.fromkeys(checks.band(rule.band, fs) for rule in limits if rule.band is not None)
    arguments["bands"] = bands + [band for band in limited if band not in bands] or None
    orders = [] if given.get("orders") is None else list(given["orders"])
    orders += [
        order for order in dict.fromkeys(rule.order for rule in limits) if order and order not in orders
    ]
    if not orders and given.get("rpm") is not None:
        if first and not any(isinstance(rule, Threshold | Severity) for rule in _with_conditions(rules)):
            raise ValueError("rpm is the speed for orders, or for a bearing rule: give one of those too")
        orders = [1]  # The engine measures the speed only for orders.
    if orders:
        arguments["orders"] = orders
        arguments["rpm"] = _bearings_rpm(rules) if given.get("rpm") is None else checked_rpm(given["rpm"])
    if any(isinstance(rule, NewMode) for rule in rules) or (
        has_function(rules) and not arguments["bands"] and not orders
    ):
        arguments["discover"] = True
    return arguments


def has_function(rules: list[Rule]) -> bool:
    return any(isinstance(rule, Threshold) and callable(rule.quantity) for rule in _with_conditions(rules))


def speeds(rules: list[Rule], arguments: dict[str, Any]) -> list[Rpm]:
    stated = [arguments.get("rpm"), *(rule.rpm for rule in rules if isinstance(rule, Bearing))]
    return [speed for speed in stated if speed is not None]


def _bearings_rpm(rules: list[Rule]) -> object:
    stated = speeds(rules, {})
    if not stated or any(speed != stated[0] for speed in stated):
        raise ValueError("orders need the shaft's speed: give rpm (in a config, under [engine]; or --rpm)")
    return stated[0]


def _with_conditions(rules: Iterable[Rule]) -> Iterator[Rule]:
    for rule in rules:
        yield rule
        yield from _with_conditions([rule.when] if rule.when else [])


class Rulebook:
    """The watches of some rules. Making it checks them all, and changes nothing that is running.

    Attributes:
        watches: In the order in which they run.
        shown: Those whose alarms and values are the monitor's, in the order of the rules. Conditions are not.
    """

    def __init__(self, rules: list[Rule], setup: Setup) -> None:
        self._setup, self.has_function = setup, has_function(rules)
        self.conditions: list[Watch] = []
        self.shown = [Watch(Rotor(setup))] if setup.orders else []
        # Thresholds on values come second, when it is known which values there are.
        made = {
            at: rule._checks(setup, self._channels(rule)) for at, rule in enumerate(rules) if _measures(rule)
        }
        measuring = list(chain((watch.check for watch in self.shown), *made.values()))
        extra = self._statistics(rules, set(_sources(measuring)))
        self._values = _sources(measuring + extra)
        for at, rule in enumerate(rules):
            for check in made.get(at) or rule._checks(setup, self._channels(rule, measured=True)):
                self.shown.append(Watch(check, rule, self._condition(rule.when, check.channels)))
        self.shown += [Watch(check) for check in extra]
        for (name, channel), count in Counter(self.possible).items():
            if count > 1:
                raise ValueError(f"{count} rules raise {name!r} on channel {channel}: give each its own name")

    @property
    def possible(self) -> list[tuple[str, int]]:
        rows = (latches for watch in self.shown for latches in watch.check.latches)
        return [(latches.name, channel) for latches in rows for channel in latches.channels]

    def start(self, index: int, before: "Rulebook | None") -> None:
        """Get ready for the sample with this index. Unchanged watches go on from where they were `before`."""
        unclaimed = list(before.watches) if before else []
        successors: dict[Watch | None, Watch] = {}
        for watch in self.conditions + self.shown:
            watch.check.resume_at(index)
            if old := next((old for old in unclaimed if _goes_on(old, watch)), None):
                unclaimed.remove(old)
            successor = successors[watch] = old or watch
            successor.rule, successor.condition = watch.rule, successors.get(watch.condition)
        self.shown = [successors[watch] for watch in self.shown]
        self.conditions = [successors[watch] for watch in self.conditions]
        self.watches: list[Watch] = sorted(successors.values(), key=lambda watch: watch.check.stage)
        running = [watch.check for watch in self.watches]
        self.sensors = [check for check in running if isinstance(check, SensorCheck)]
        self.learners = [check for check in running if isinstance(check, Learner)]
        self.reads_hops = any(check.reads_hops for check in running)
        suppliers = {watch.check: watch for watch in self.shown if _measures(watch.rule)}
        sources = _sources(list(suppliers))
        for watch in self.watches:
            watch.check.bind(sources)
            watch.suppliers = suppliers

    def judge_sight(self, situation: Situation, samples: int) -> list[Alarm]:
        """Tell the sensor rules where the other checks are blind, after this many more samples."""
        blind, doubtful = dict[int, str](), set[int]()
        for watch in reversed(self.shown if self.sensors else []):
            if watch.check.stage != SENSING:
                reasons, channels = watch.blindness(situation, samples)
                blind, doubtful = blind | reasons, doubtful | channels
        newest = situation.now - 1
        return [alarm for sensor in self.sensors for alarm in sensor.judge_sight(blind, doubtful, newest)]

    def activate(self, name: str, channel: int) -> bool:
        """Take this alarm as raised. Returns whether there is one of that name."""
        for latches in (latches for watch in self.shown for latches in watch.check.latches):
            if latches.name == name and channel in latches.channels:
                latches.active[latches.channels.index(channel)] = True
                return True
        return False

    def state(self) -> bytes:
        states = {repr(identity(watch)): watch.check.state() for watch in self.shown if watch.rule}
        return msgspec.json.encode(_State(_STATE_VERSION, states))

    def restore(self, data: bytes, relearn: Collection[str]) -> None:
        try:
            state = msgspec.json.decode(data, type=_State)
            for watch in self.shown if state.version == _STATE_VERSION else ():
                if own := state.checks.get(repr(identity(watch))):
                    if isinstance(watch.check, Learner):
                        watch.check.restore(own, relearn=watch.check.kind in relearn)
                    else:
                        watch.check.restore(own)
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise ValueError(f"the monitor's state is damaged: {error}") from None
        if state.version != _STATE_VERSION:
            raise ValueError(
                f"this release reads a monitor's state of version {_STATE_VERSION}: upgrade omd-stream"
            )

    def _channels(self, rule: Rule, *, measured: bool = False) -> list[int]:
        """With `measured`, only those on which the monitor has the rule's value."""
        if rule.channel is not None and rule.channel >= self._setup.channels:
            last = self._setup.channels - 1
            raise ValueError(f"a rule names channel {rule.channel}, but they count from 0 to {last}")
        channels = self._setup.signals if rule.channel is None else [int(rule.channel)]
        if measured and isinstance(rule, Threshold):
            measuring = [channel for channel in channels if (rule.quantity, channel) in self._values]
            channels = measuring or channels
            self._require_value(rule, channels)
        return channels

    def _require_value(self, rule: Threshold, channels: list[int]) -> None:
        for channel in channels:
            if isinstance(rule.quantity, str) and (rule.quantity, channel) not in self._values:
                names = sorted({name for name, at in self._values if at == channel} | set(STATISTICS))
                if elsewhere := sorted(at for name, at in self._values if name == rule.quantity):
                    fix = f"give the threshold channel={elsewhere[0]}"
                else:
                    fix = "give rpm" if rule.quantity == "speed" else suggestion(rule.quantity, names)
                raise ValueError(f"the monitor has no value {rule.quantity!r} on channel {channel}: {fix}")

    def _statistics(self, rules: list[Rule], measured: set[tuple[str, int]]) -> list[Check]:
        wanted = {
            (rule.quantity, channel)
            for top in rules
            for rule in _with_conditions([top])
            if isinstance(rule, Threshold) and isinstance(rule.quantity, str) and rule.quantity in STATISTICS
            for channel in self._channels(top if rule.channel is None else rule)
        } - measured
        by_name = groupby(sorted(wanted), key=lambda pair: pair[0])
        return [Statistic(self._setup.fs, [channel for _, channel in own], name) for name, own in by_name]

    def _condition(self, when: Threshold | None, channels: list[int]) -> Watch | None:
        """A condition on one channel holds for all of a rule's. Rules share one that they all have."""
        if when is None:
            return None
        channels = channels if when.channel is None else self._channels(when)
        self._require_value(when, channels)
        for channel in channels if isinstance(when.quantity, str) else ():
            if isinstance(self._values[str(when.quantity), channel].check, Learner):
                raise ValueError(
                    f"when cannot rest on {when.quantity!r}, which is learned: use one such as 'rms'"
                )
        for watch in self.conditions:
            if watch.rule == when and watch.check.channels == channels:
                return watch
        (check,) = when._checks(self._setup, channels, condition=True)
        self.conditions.append(Watch(check, when, self._condition(when.when, channels)))
        return self.conditions[-1]


def identity(watch: Watch) -> tuple[Any, ...]:
    """All that a check's state depends on, except for a baseline."""
    check, rule = watch.check, watch.rule
    if rule and isinstance(check, Learner):
        rule = msgspec.structs.replace(rule, baseline=None)
    return check.stage, check.fs, check.channels, [item.name for item in watch.perishables], rule


def _goes_on(old: Watch, new: Watch) -> bool:
    if identity(old) != identity(new):
        return False
    if not isinstance(old.check, Learner) or not isinstance(new.check, Learner):
        return True
    # A config names a file, which has meanwhile been written with what the rule learned.
    given, known = new.check.known, old.check.known
    if getattr(new.rule, "baseline", None) is None:
        return getattr(old.rule, "baseline", None) is None
    return all(known.get(channel) == learned for channel, learned in given.items())


def _measures(rule: Rule | None) -> bool:
    return not (isinstance(rule, Threshold) and isinstance(rule.quantity, str))


def _sources(measuring: list[Check]) -> dict[tuple[str, int], Source]:
    """Of two values with one name, the first counts."""
    return {
        (gauge.name, channel): Source(check, gauge, column)
        for check in reversed(measuring)
        for gauge in check.gauges
        for column, channel in enumerate(check.channels)
    }
