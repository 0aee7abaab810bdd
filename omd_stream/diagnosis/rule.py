"""What all rules share, and `Threshold`, which is both a rule and any rule's condition."""

import logging
import math
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Flags, Floats
from omd_stream.diagnosis.alarm import Alarm
from omd_stream.diagnosis.check import (
    COMPARING,
    CONDITIONS,
    Check,
    Excuse,
    HopCheck,
    Hops,
    Piece,
    Setup,
    Source,
    Sources,
    require_range,
    shaft_excuse,
)
from omd_stream.diagnosis.verdicts import Evidence, Verdict, Verdicts, literal
from omd_stream.diagnosis.vitals import stretch_length
from omd_stream.stream.readings import Readings

log = logging.getLogger(__name__)

_LONGEST_NAME = 100

if TYPE_CHECKING:
    Quantity = str | Callable[[Readings], ArrayLike]
else:
    Quantity = str  # All that a config can hold.


class Rule(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: str = ""
    channel: int | None = None
    hold: float = 1.0
    when: "Threshold | None" = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or len(self.name) > _LONGEST_NAME:
            raise ValueError(f"a rule's name is text of up to {_LONGEST_NAME} characters")
        if self.channel is not None:
            checks.whole("channel", self.channel, 0, checks.MAX_CHANNELS - 1)
        require_range("hold", self.hold, 0)
        if self.when is not None and not isinstance(self.when, Threshold):
            raise ValueError(f"when is a Threshold, such as Threshold('rms', low=0.01), not {self.when!r}")

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        raise NotImplementedError

    def _named(self, kind: str) -> str:
        return f"{self.name}_{kind}" if self.name else kind


class Threshold(Rule, frozen=True):
    """Raises an alarm while a value, or a function of the readings, is outside its limits.

    The alarm has the rule's `name`, or else one like `kurtosis_threshold`, or `threshold` for a function.
    Given as another rule's `when`, it raises nothing. That rule is then idle as soon as the limits are
    broken, and goes on once they have been kept for `hold`.

    Args:
        quantity: The name of one of `Monitor.values`; `rms`, `mean`, `kurtosis` and `crest_factor` need no
            other rule. Or a function from `Readings` to an array of (hops, channels), with NaN for no value.
            While it raises an exception, the rule is unjudged.
        low, high: The least and the most that are allowed.
        hysteresis, name, channel, hold, when: As for `Limit`.

    Example:
        >>> x = np.random.default_rng(0).standard_normal(8000)
        >>> x[4000::100] = 10
        >>> [alarm.name for alarm in omd.Monitor(1000, [omd.Threshold("kurtosis", high=5)]).push(x)]
        ['kurtosis_threshold']
    """

    quantity: Quantity
    low: float | None = None
    high: float | None = None
    hysteresis: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (callable(self.quantity) or (isinstance(self.quantity, str) and self.quantity)):
            raise ValueError(f"quantity is a value's name or a function of readings, not {self.quantity!r}")
        require_range("hysteresis", self.hysteresis, 0, 1)
        limits: dict[str, Any] = {"low": self.low, "high": self.high}
        if self.low is None and self.high is None:
            raise ValueError("a threshold needs low, high or both")
        for side, limit in limits.items():
            if limit is not None and (
                isinstance(limit, bool) or not isinstance(limit, Real) or not math.isfinite(limit)
            ):
                raise ValueError(f"{side} must be a finite number, not {limit!r}")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be below high")

    @property
    def _subject(self) -> str:
        if isinstance(self.quantity, str):
            return self.quantity
        return self.name or getattr(self.quantity, "__name__", "").strip("<>") or "the function"

    def _checks(self, setup: Setup, channels: list[int], *, condition: bool = False) -> list[Check]:
        bounds = Bounds(self.low, self.high, self.hysteresis)
        holds = (0.0 if condition else self.hold), self.hold
        check: _ValueThreshold | _FunctionThreshold
        if isinstance(self.quantity, str):
            name = self.name or f"{self.quantity}_threshold"
            check = _ValueThreshold(setup, channels, name, self.quantity, bounds, holds)
        else:
            check = _FunctionThreshold(setup, channels, self.name or "threshold", bounds, holds)
            check.function, check.subject = self.quantity, self._subject
        if condition:
            check.stage = CONDITIONS
        return [check]


class Bounds(NamedTuple):
    low: float | None
    high: float | None
    hysteresis: float
    extent: Band = (-math.inf, math.inf)  # What the value can be at all.

    def outside(self, value: Any, *, returning: bool = False) -> Any:
        """Whether it breaks a limit; or with `returning`, whether it has yet to come back by the margin."""
        low = self.extent[0] if self.low is None else self.low
        high = self.extent[1] if self.high is None else self.high
        share, half = self.hysteresis * returning, (high - low) / 2
        least = -math.inf if self.low is None else low + share * min(half, abs(low))
        most = math.inf if self.high is None else high - share * min(half, abs(high))
        return (value < least) | (value > most)

    def hold_for(self, least: float, most: float) -> bool:
        """Never for NaN."""
        return (
            least <= most
            and (self.low is None or self.low <= least)
            and (self.high is None or most <= self.high)
        )

    def nearest(self, value: float) -> float:
        if self.low is None or self.high is None:
            return self.low or self.high or 0.0
        return self.high if value > (self.low + self.high) / 2 else self.low


class HopThreshold(HopCheck):
    """Holds a figure of each hop within bounds."""

    # Whether a flat signal's figure counts, if it is too low.
    flat_is_low = True

    def __init__(
        self, setup: Setup, channels: list[int], name: str, bounds: Bounds, holds: Band, **labels: Any
    ) -> None:
        super().__init__(setup, channels)
        self._bounds, self._latches = bounds, self.add_latches(name, *holds)
        self._gauge = self.add_gauge(name, limit=bounds.high, lower_limit=bounds.low, **labels)

    def measure(self, readings: Readings, setup: Setup) -> Floats:
        """The figure, as (hops, the check's channels)."""
        raise NotImplementedError

    def explain(self, readings: Readings, hop: int, channel: int, value: float, limit: float) -> Evidence:
        raise NotImplementedError

    def excuse(self, readings: Readings) -> Excuse:
        """Why the last hop has no figure."""
        raise NotImplementedError

    def judge(self, hops: Hops, setup: Setup) -> list[Alarm]:
        readings, bounds = hops.readings, self._bounds
        value = self.measure(readings, setup)
        usual = (
            not self.excuses and bounds.hold_for(value.min(), value.max()) and hops.alive[:, self.own].all()
        )
        if usual and self._latches.confirm(hops.newest[-1]):
            self._gauge.set_all(value[-1], hops.newest[-1])
            return []
        whole, missing = hops.whole[:, self.own], np.isnan(value)
        if self.excuses or missing.any():
            self._note_excuses(readings, whole, missing)
        valid = ~missing & (whole if self.stage == CONDITIONS else hops.alive[:, self.own])
        self._gauge.follow(value, hops.newest, valid)
        for_raising = valid
        if self.flat_is_low and bounds.low is not None:
            for_raising = valid | (whole & (value < bounds.low))

        def explain(hop: int, column: int) -> Evidence:
            seen = value[hop, column]
            return self.explain(readings, hop, self.channels[column], seen, bounds.nearest(seen))

        verdicts = Verdicts(bounds.outside(value), ~bounds.outside(value, returning=True), for_raising, valid)
        return self._latches.judge_hops(verdicts, hops.newest, self.step, explain)

    def _note_excuses(self, readings: Readings, whole: Flags, missing: Flags) -> None:
        for column in np.flatnonzero(whole.any(axis=0)).tolist():
            self.excuses.pop(column, None)
            if missing[whole[:, column], column][-1]:
                self.excuses[column] = self.excuse(readings)


class _FunctionThreshold(HopThreshold):
    function: Callable[[Readings], ArrayLike]
    subject: str
    _failure = ""  # Of the last call.
    _logged = False

    def measure(self, readings: Readings, setup: Setup) -> Floats:
        shape, self._failure = readings.gap.shape, ""
        try:
            result = np.asarray(self.function(readings))
            if result.dtype.kind not in "biuf" or result.shape not in (shape, shape[:1], (shape[0], 1)):
                raise TypeError("it must return real numbers of shape (hops, channels)")
        except Exception as error:
            self._failure = f"{self.subject} failed: {type(error).__name__}: {error}"[:200]
            if not self._logged:  # It may fail many times a second, for a year.
                log.exception("%s; its rule is unjudged while that lasts", self._failure)
            self._logged = True
            return np.full((shape[0], len(self.own)), np.nan)
        return np.broadcast_to(result.reshape(shape[0], -1), shape)[:, self.own].astype(np.float64)

    def explain(self, readings: Readings, hop: int, channel: int, value: float, limit: float) -> Evidence:
        return Evidence(0, value, limit, (0, 0), _wording(self.subject))

    def excuse(self, readings: Readings) -> Excuse:
        if self._failure:
            return Excuse(self._failure)
        return shaft_excuse(readings, Excuse(f"{self.subject} gives no value", "waiting"))


class _ValueThreshold(Check):
    """Looks at the end of each stretch, and judges a value once each time that it is renewed."""

    stage, judges_short_streams = COMPARING, True

    def __init__(
        self, setup: Setup, channels: list[int], name: str, quantity: str, bounds: Bounds, holds: Band
    ) -> None:
        super().__init__(setup.fs, channels, 0, stretch_length(setup.fs))
        self._quantity, self._bounds, self._latches = quantity, bounds, self.add_latches(name, *holds)
        self._gauge = self.add_gauge(name, limit=bounds.high, lower_limit=bounds.low)

    def bind(self, sources: Sources) -> None:
        self._sources = [sources[self._quantity, channel] for channel in self.channels]
        self._suppliers = list(dict.fromkeys(source.check for source in self._sources))

    def source(self, column: int) -> Source:
        return self._sources[column]

    def take(self, piece: Piece) -> list[Alarm]:
        if piece.stretch is None:
            return []
        self.window = max((check.span for check in self._suppliers), default=0)
        alarms = []
        for column, (check, gauge, at) in enumerate(self._sources):
            if not gauge.renewed[at] > self._gauge.renewed[column]:
                continue
            step = min(gauge.renewed[at] - self._gauge.renewed[column], max(check.span, self.step))
            seen = gauge.read(at)
            self._gauge.set(column, seen.value, gauge.renewed[at], unit=seen.unit, band=seen.band)
            faulty = self._bounds.outside(seen.value, returning=self._latches.active[column])
            if faulty or self.stage == CONDITIONS or piece.stretch.swing[seen.channel] > 0:
                limit, band = self._bounds.nearest(seen.value), seen.band or (0, 0)
                evidence = Evidence(0, seen.value, limit, band, _wording(self._quantity))
                alarms += self._latches.judge(column, Verdict(faulty, piece.newest, evidence), step)
        return alarms


def _wording(subject: str) -> str:
    return literal(subject) + " is {value:.6g}; the limit is {limit:g}"
