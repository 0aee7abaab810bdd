"""Many hops of all channels, as arrays."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common.arrays import Flags, Floats, Ints, Records
from omd_stream.common.mode import LONE
from omd_stream.stream.frame import EMPTY, FIRST_MODE, NO_MODE, PAIRED, READING, RESIDUAL, TREND, Frame

__all__ = ["EMPTY", "NO_MODE", "READING", "Readings"]

_Value = TypeVar("_Value")


class _lazy(Generic[_Value]):
    """`functools.cached_property` without its lock, which before Python 3.12 costs more than the copy."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, owner: Any, _: object = None) -> _Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self._name] = self._compute(owner)
        return value


class Readings:
    """The modes of some consecutive hops, for all channels at once.

    Each hop and channel has a fixed number of places for modes: first the given bands or orders, then the
    found modes in rising frequency. A found mode may change its place, so follow it by its `id`. Readings
    come from `Engine.measure` or a `Subscriber`. Their arrays are yours: nothing changes them later.

    Attributes:
        start: The index of each hop's first input sample, shape (hops,).
        gap: Whether input was lost or not finite within the hop's window, shape (hops, channels).
        edge: Whether the hop's window reaches past the start or the end of the stream, shape (hops,).
        rpm: The shaft's measured speed in turns a minute, shape (hops, channels); NaN while it is unknown.
            None unless the engine follows orders.
        order_phase: Each order's `p` in `A cos(order * angle + p)`, shape (hops, channels, orders).
            In radians, with the angle 0 at a pulse's leading edge. NaN without a tachometer, and None
            without orders.
        sample_rate: In Hz.
        hop: Samples in each hop. The last hop of a stream may have fewer.
        count: The samples that all these hops cover.

    Example:
        >>> x = np.sin(2 * np.pi * 50.2 * np.arange(4000) / 1000)
        >>> readings = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)]).measure(x)
        >>> readings.frequency.shape
        (35, 1, 1)
        >>> print(readings.frequency[-1, 0, 0].round(2), readings.amplitude[-1, 0, 0].round(2))
        50.2 1.0
    """

    def __init__(
        self,
        sample_rate: float,
        hop: int,
        start: Ints,
        gap: Flags,
        edge: Flags,
        modes: Records,
        waves: Sequence[Floats] | None = None,
        rows_per_mode: int = 1,
        rpm: Floats | None = None,
        order_phase: Floats | None = None,
        shaft_state: np.typing.NDArray[np.int8] | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.hop = hop
        self.count = len(start) * hop
        self.start = start
        self.gap = gap
        self.edge = edge
        self.rpm = rpm
        self.order_phase = order_phase
        self.shaft_state = shaft_state  # Each hop's `ShaftState`, for the monitor.
        self.records = modes
        # Consecutive stretches, each (rows, channels, samples). They leave out places that stay empty.
        self._waves = waves
        self._rows_per_mode = rows_per_mode

    @classmethod
    def from_arrays(
        cls,
        sample_rate: float,
        hop: int,
        *,
        start: ArrayLike,
        gap: ArrayLike,
        id: ArrayLike,
        frequency: ArrayLike,
        amplitude: ArrayLike,
        band: ArrayLike = np.nan,
        edge: ArrayLike = False,
        count: int | None = None,
        rpm: ArrayLike | None = None,
        phase: ArrayLike = np.nan,
        family: ArrayLike = LONE,
        fundamental: ArrayLike | None = None,
        order_phase: ArrayLike | None = None,
    ) -> "Readings":
        """Readings without waves, from copies of arrays that are shaped like the attributes."""
        modes = np.empty(np.shape(id), READING)
        modes["id"], modes["frequency"], modes["amplitude"] = id, frequency, amplitude
        modes["phase"], modes["family"] = phase, family
        modes["fundamental"] = frequency if fundamental is None else fundamental
        modes["low"], modes["high"] = np.moveaxis(np.broadcast_to(band, (*modes.shape, 2)), -1, 0)
        gaps, edges = np.full(modes.shape[:2], gap, np.bool_), np.full(len(modes), edge, np.bool_)
        readings = cls(sample_rate, hop, np.array(start, np.int64), gaps, edges, modes)
        if rpm is not None:
            readings.rpm = np.full(gaps.shape, rpm, np.float64)
        if order_phase is not None:
            readings.order_phase = np.array(order_phase, np.float64)
        if count is not None:
            readings.count = count
        return readings

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        """One or more readings of one engine, end to end. The result has waves if all were made alike."""
        first = parts[0]
        if len(parts) == 1:
            return first
        alike = all(part._waves is not None and part._rows_per_mode == first._rows_per_mode for part in parts)
        joined = cls(
            first.sample_rate,
            first.hop,
            np.concatenate([part.start for part in parts]),
            np.concatenate([part.gap for part in parts]),
            np.concatenate([part.edge for part in parts]),
            np.concatenate([part.records for part in parts], dtype=READING, casting="no"),
            [waves for part in parts for waves in part._waves or ()] if alike else None,
            first._rows_per_mode,
        )
        for name in ("rpm", "order_phase", "shaft_state"):
            arrays = [getattr(part, name) for part in parts]
            if all(array is not None for array in arrays):
                setattr(joined, name, np.concatenate(arrays))
        joined.count = sum(part.count for part in parts)
        return joined

    def cut_short(self, count: int) -> None:
        """Let the last hop end where the stream did, `count` samples after the first one's start."""
        excess, self.count = self.count - count, count
        if self._waves and excess:
            *whole, last = (part for part in self._waves if part.shape[2])
            self._waves = [*whole, last[:, :, :-excess]]

    def __len__(self) -> int:
        return len(self.start)

    @_lazy
    def id(self) -> Ints:
        """Each mode's lasting name, shape (hops, channels, places); -1 in an empty place."""
        return self.records["id"].copy()

    @_lazy
    def frequency(self) -> Floats:
        """In Hz, at the middle of the hop, shape (hops, channels, places); NaN in an empty place."""
        return self.records["frequency"].copy()

    @_lazy
    def amplitude(self) -> Floats:
        """The envelope's mean over the hop, shape (hops, channels, places); NaN in an empty place."""
        return self.records["amplitude"].copy()

    @_lazy
    def phase(self) -> Floats:
        """In radians at the hop's first sample, where the wave is its envelope times `cos(phase)`."""
        return self.records["phase"].copy()

    @_lazy
    def family(self) -> Ints:
        """A lasting id that the harmonics of one source share; -1 for a lone mode, and in an empty place."""
        return self.records["family"].copy()

    @_lazy
    def fundamental(self) -> Floats:
        """The family's pitch in Hz, or a lone mode's own frequency; NaN in an empty place."""
        return self.records["fundamental"].copy()

    @_lazy
    def band(self) -> Floats:
        """(low, high) in Hz, shape (hops, channels, places, 2); NaN in an empty place."""
        return np.stack([self.records["low"], self.records["high"]], axis=-1)

    @_lazy
    def samples(self) -> Floats | None:
        """The modes' waves, shape (samples, channels, places); 0 in an empty place. None without waves."""
        return self._rows(slice(FIRST_MODE, None, self._rows_per_mode), self.records.shape[2])

    @_lazy
    def trend(self) -> Floats | None:
        """The offset and slow drift, shape (samples, channels); 0 unless modes are found. Or None."""
        rows = self._rows(slice(TREND, TREND + 1), 1)
        return None if rows is None else rows[:, :, 0]

    @_lazy
    def residual(self) -> Floats | None:
        """The input less the modes and the trend, shape (samples, channels). None without waves."""
        rows = self._rows(slice(RESIDUAL, RESIDUAL + 1), 1)
        return None if rows is None else rows[:, :, 0]

    def _rows(self, rows: slice, count: int) -> Floats | None:
        if self._waves is None:
            return None
        parts = [waves[rows] for waves in self._waves]
        if len(parts) == 1 and len(parts[0]) == count:
            return parts[0].T
        joined, done = np.zeros((count, self.gap.shape[1], sum(part.shape[2] for part in parts))), 0
        for part in parts:
            joined[: len(part), :, done : done + part.shape[2]] = part
            done += part.shape[2]
        return joined.T

    def table(self) -> dict[str, np.ndarray[Any, Any]]:
        """A dict of columns that `pandas.DataFrame` takes, with a row for each mode of each hop and channel.

        The columns are `start`, `time` (the same in seconds), `channel`, `id`, `frequency`, `amplitude`,
        `low` and `high` (the band), `phase`, `family`, `fundamental`, `gap`, `edge`, and with orders `rpm`
        and `order_phase`. Empty places are left out.
        """
        hop, channel, _ = where = np.nonzero(self.records["id"] != EMPTY)
        start = self.start[hop]
        names = ("id", "frequency", "amplitude", "low", "high", "phase", "family", "fundamental")
        return {
            "start": start,
            "time": start / self.sample_rate,
            "channel": channel,
            **{name: self.records[name][where] for name in names},
            "gap": self.gap[hop, channel],
            "edge": self.edge[hop],
            **({} if self.rpm is None else {"rpm": self.rpm[hop, channel]}),
            **({} if self.order_phase is None else {"order_phase": self._by_place(self.order_phase)[where]}),
        }

    def _by_place(self, by_order: Floats) -> Floats:
        """The orders' places begin at the first that has a family, since the bands before them are lone."""
        spread, first = np.full(self.records.shape, np.nan), 0
        if len(self):
            first = int((self.records["family"][0, 0] != LONE).argmax())
        spread[:, :, first : first + by_order.shape[2]] = by_order
        return spread

    def frames(self) -> list[Frame]:
        """The same as frames, ordered by start and then channel. Without waves, their arrays are empty."""
        _, channels, places = self.records.shape
        hop, rate, modes, paired = self.hop, self.sample_rate, self.records, self._rows_per_mode == PAIRED
        if self._waves is None:
            by_hop = [np.empty((FIRST_MODE + places, channels, 0))] * len(modes)
        else:
            by_hop = [
                part[:, :, at : at + hop] for part in self._waves for at in range(0, part.shape[2], hop)
            ]
        gaps, edges, frames = self.gap.tolist(), self.edge.tolist(), []
        for index, start in enumerate(self.start.tolist()):
            waves, gap, edge = by_hop[index], gaps[index], edges[index]
            for channel in range(channels):
                own = waves[:, channel]
                frames.append(
                    Frame(channel, start, gap[channel], rate, own, modes[index, channel], edge, paired)
                )
        return frames

    def __repr__(self) -> str:
        hops, channels, places = self.records.shape
        return f"Readings(hops={hops}, channels={channels}, places={places}, waves={self._waves is not None})"
