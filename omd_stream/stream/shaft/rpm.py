"""Stating a shaft's orders, and its speed: a nominal value, a range, a tachometer or a speed channel."""

import math
import warnings
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from omd_stream.common import checks

MAX_ORDERS, MAX_PULSES = 64, 100_000
# A range wider than this holds so many multiples of each speed that none can be told from another.
WIDEST_RANGE = 10
# Few machines turn as slowly as this, and most motors make fewer turns than this in a second.
_LIKE_HERTZ = 100


class Tachometer(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A channel that carries pulses from the shaft. Give it as `rpm` to `Engine` or `Bearing`.

    The pulses may have any level, polarity and shape. Noise, bounce, stray and missed pulses are put right.
    A pulse is the shorter of the signal's two states, and the shaft's angle is 0 at its leading edge.

    Args:
        channel: The input's column that holds the pulses.
        pulses: How many pulses come in one turn of the shaft. It is a fraction if the tachometer reads
            another shaft, through gears.
        threshold: The level at which a pulse counts, in the input's units. By default it lies halfway
            between the channel's low and high levels.

    Raises:
        ValueError: An argument is out of range.

    Example:
        >>> tach = omd.Tachometer(channel=1, pulses=2)
        >>> rule = omd.Bearing(rpm=tach, channel=0, inner=5.4152, outer=3.5848)
    """

    channel: int
    pulses: float = 1
    threshold: float | None = None

    def __post_init__(self) -> None:
        checks.whole("a tachometer's channel", self.channel, 0, checks.MAX_CHANNELS - 1)
        if checks.positive("a tachometer's pulses", self.pulses) > MAX_PULSES:
            raise ValueError(f"a tachometer's pulses must be at most {MAX_PULSES} a turn, not {self.pulses}")
        level = self.threshold
        if level is not None and (
            isinstance(level, bool) or not isinstance(level, Real) or not math.isfinite(level)
        ):
            raise ValueError(f"a tachometer's threshold must be a finite number, not {level!r}")


class SpeedChannel(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A channel that holds the shaft's speed, as from a drive or a CAN logger. Give it as `rpm`.

    Args:
        channel: The input's column that holds the speed. Its sign does not matter.
        scale: Turns a minute for each of the channel's units: 60 for Hz, or 300 for 3000 rpm at 10 V.

    Raises:
        ValueError: An argument is out of range.

    Example:
        >>> x = np.c_[np.sin(2 * np.pi * 50 * np.arange(4000) / 1000), np.full(4000, 5.0)]
        >>> engine = omd.Engine(1000, 1024, channels=2, orders=[2], rpm=omd.SpeedChannel(1, scale=300))
        >>> print(engine.measure(x).amplitude[-1, 0].round(2))
        [1.]
    """

    channel: int
    scale: float = 1

    def __post_init__(self) -> None:
        checks.whole("a speed channel", self.channel, 0, checks.MAX_CHANNELS - 1)
        checks.positive("a speed channel's scale", self.scale)


if TYPE_CHECKING:
    Rpm = float | tuple[float, float] | Tachometer | SpeedChannel
else:  # msgspec decodes no union of two structs, so a config's table stays a dict until `checked_rpm`.
    Rpm = float | tuple[float, float] | dict[str, Any]


def checked_rpm(rpm: Any, channels: int = checks.MAX_CHANNELS) -> Rpm:
    """`rpm` as a float, a pair of floats, or a sensor on one of this many channels."""
    if isinstance(rpm, dict):
        rpm = msgspec.convert(rpm, SpeedChannel if "scale" in rpm else Tachometer)
    if isinstance(rpm, Tachometer | SpeedChannel):
        if rpm.channel >= channels:
            sensor = "tachometer" if isinstance(rpm, Tachometer) else "speed"
            raise ValueError(
                f"the {sensor} is on channel {rpm.channel}, but they count from 0 to {channels - 1}: "
                "read its channel too"
            )
        return rpm
    if isinstance(rpm, Real):
        return _in_turns_a_minute(checks.positive("rpm", rpm))
    if not isinstance(rpm, tuple | list | np.ndarray) or np.shape(rpm) != (2,):
        raise ValueError(
            f"rpm is a speed in turns a minute, a range (low, high), a Tachometer or a SpeedChannel, "
            f"not {rpm!r}"
        )
    low, high = checks.positive("the lowest rpm", rpm[0]), checks.positive("the highest rpm", rpm[1])
    if low >= high:
        raise ValueError(f"the range of rpm, {low:g} to {high:g}, needs its low end first")
    if high > WIDEST_RANGE * low:
        raise ValueError(
            f"the range of rpm, {low:g} to {high:g}, is wider than 1 to {WIDEST_RANGE}: "
            "narrow it, or use a tachometer"
        )
    return low, _in_turns_a_minute(high)


def speed_channel_of(rpm: object) -> int | None:
    """The column that holds pulses or the speed, and so no vibration."""
    return rpm.channel if isinstance(rpm, Tachometer | SpeedChannel) else None


def slowest_rpm(rpm: Rpm) -> float | None:
    """None where only the signal can tell."""
    return None if isinstance(rpm, Tachometer | SpeedChannel) else float(np.min(rpm))


def checked_orders(orders: Any) -> tuple[float, ...]:
    if isinstance(orders, str) or not isinstance(orders, Iterable):
        raise ValueError(f"orders is a list of multiples of the shaft's rate, like [1, 2.5], not {orders!r}")
    listed = tuple(checks.positive("an order", order) for order in orders)
    if not 1 <= len(listed) <= MAX_ORDERS:
        raise ValueError(f"give from 1 to {MAX_ORDERS} orders, not {len(listed)}")
    if len(set(listed)) < len(listed):
        raise ValueError(f"give each order once, not {list(listed)}")
    return listed


def _in_turns_a_minute(rpm: float) -> float:
    if rpm < _LIKE_HERTZ:
        warnings.warn(
            f"rpm is in turns a minute, and {rpm:g} looks like Hz: if it is, give {60 * rpm:g}", stacklevel=1
        )
    return rpm
