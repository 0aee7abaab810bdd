"""From readings every hop, and the rules' values, to a row for each mode or value and interval."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from omd_stream.archive.records import ModeRow, ValueRow
from omd_stream.common.arrays import Flags, Records
from omd_stream.common.mode import LONE
from omd_stream.daemon.history.trends import merged
from omd_stream.diagnosis.values import Value
from omd_stream.stream.readings import EMPTY, Readings

# Speech or music brings thousands of brief modes a minute.
MOST_PASSING_MODES = 32
LOOKS_PER_SECOND = 2
_MOST_UNMERGED = 2**12

# How two tallies merge. The weight is the power, so that the noise in a silent spell does not pull the mean
# frequency. An order's phase is summed as a vector.
_MODE_SUMS = {
    "first": np.minimum,
    "last": np.maximum,
    "hops": np.add,
    "amplitude": np.add,
    "max_amplitude": np.maximum,
    "weight": np.add,
    "weighted_frequency": np.add,
    "min_frequency": np.fmin,
    "max_frequency": np.fmax,
    "low": np.fmin,
    "high": np.fmax,
    "order_cosine": np.add,
    "order_sine": np.add,
}
_VALUE_SUMS = {
    "start": np.minimum,
    "end": np.maximum,
    "looks": np.add,
    "sum": np.add,
    "min_value": np.minimum,
    "max_value": np.maximum,
    "limit": np.fmax,
    "lower_limit": np.fmin,
}


class _Tallies:
    """Sums for each key, merged as they come to spare memory. The `others` keep their first value."""

    def __init__(self, keys: Sequence[str], sums: Mapping[str, np.ufunc], others: Sequence[str] = ()) -> None:
        self.dtype = np.dtype([(name, "f8") for name in (*keys, *sums, *others)])
        self._keys, self._sums = keys, sums
        self._parts, self._unmerged = [np.empty(0, self.dtype)], 0

    def add(self, rows: Records) -> None:
        self._parts.append(rows)
        self._unmerged += len(rows) + 1
        if self._unmerged > max(_MOST_UNMERGED, len(self._parts[0])):
            self._parts = [self.take_all()]

    def take_all(self) -> Records:
        parts, self._parts, self._unmerged = self._parts, [np.empty(0, self.dtype)], 0
        return merged(np.concatenate(parts), self._keys, self._sums)


class Intervals:
    """`left_out` counts the weak, passing modes that got no row. Orders have the places after the `bands`."""

    def __init__(
        self, names: Sequence[str], units: Sequence[str], fs: float, hop: int, interval: float, bands: int = 0
    ) -> None:
        self._names, self._units, self._bands = names, units, bands
        self._fs, self._hop, self._length = fs, hop, max(interval * fs, hop)
        self._index = 0
        self._hops = np.zeros(len(names), np.int64)
        # A mode is tallied apart for each family that it is in for a while.
        self._tallies = _Tallies(("channel", "id", "family"), _MODE_SUMS | {"fundamental": np.add}, ["phase"])
        self._rows: list[ModeRow] = []
        self.left_out = 0

    def take(self, readings: Readings) -> None:
        """Hops with a gap, or at an end of the stream, are left out."""
        intervals = (readings.start // self._length).astype(np.int64)
        for index in np.unique(intervals).tolist():
            if index != self._index:
                self._close_interval()
                self._index = index
            chosen = ((intervals == index) & ~readings.edge)[:, None] & ~readings.gap
            self._hops += chosen.sum(axis=0)
            self._tallies.add(self._tallied(readings, chosen))

    def finish(self) -> list[ModeRow]:
        """All rows, by channel, then interval, then id."""
        self._close_interval()
        return sorted(self._rows, key=lambda row: row.channel)

    def _tallied(self, readings: Readings, chosen: Flags) -> Records:
        """One for each mode of each chosen hop and channel."""
        measured = (readings.id != EMPTY) & np.isfinite(readings.amplitude)
        hop, channel, _ = where = np.nonzero(chosen[:, :, None] & measured)
        modes, tallies = readings.records[where], np.zeros(len(hop), self._tallies.dtype)
        tallies["channel"], tallies["hops"] = channel, 1
        tallies["first"] = tallies["last"] = readings.start[hop]
        for name in ("id", "family", "low", "high", "phase"):
            tallies[name] = modes[name]
        tallies["amplitude"] = tallies["max_amplitude"] = modes["amplitude"]
        tallies["min_frequency"] = tallies["max_frequency"] = modes["frequency"]
        tallies["weight"] = modes["amplitude"] ** 2 * np.isfinite(modes["frequency"])
        tallies["weighted_frequency"] = tallies["weight"] * np.nan_to_num(modes["frequency"])
        tallies["fundamental"] = tallies["weight"] * np.nan_to_num(modes["fundamental"])
        if readings.order_phase is not None:
            phases = np.full(measured.shape, np.nan)
            phases[..., self._bands : self._bands + readings.order_phase.shape[2]] = readings.order_phase
            vectors = np.nan_to_num(modes["amplitude"] * np.exp(1j * phases[where]))
            tallies["order_cosine"], tallies["order_sine"] = vectors.real, vectors.imag
        return tallies

    def _close_interval(self) -> None:
        spells, mode = self._tallies.take_all(), ("channel", "id")
        with np.errstate(invalid="ignore"):
            spells["fundamental"] /= spells["weight"]
        # Its family is the one that it was in for longest, and its phase that of its first hop.
        tallies = merged(spells, mode, _MODE_SUMS, peak="hops")
        tallies["phase"] = merged(spells[np.argsort(spells["first"])], mode, {})["phase"]
        for channel, hops in enumerate(self._hops):
            own = tallies[tallies["channel"] == channel]
            passing = np.flatnonzero(own["hops"] < hops)
            weak = passing[np.argsort(-own["weight"][passing], kind="stable")][MOST_PASSING_MODES:]
            self.left_out += len(weak)
            self._rows += map(self._row, _as_dicts(np.delete(own, weak)))
        self._hops[:] = 0

    def _row(self, tally: dict[str, float]) -> ModeRow:
        channel, weight = int(tally["channel"]), tally["weight"]
        frequency = tally["weighted_frequency"] / weight if weight else tally["min_frequency"]
        vector = tally["order_sine"], tally["order_cosine"]
        return ModeRow(
            channel=channel,
            channel_name=self._names[channel],
            mode=int(tally["id"]),
            start=tally["first"] / self._fs,
            end=(tally["last"] + self._hop) / self._fs,
            seconds=tally["hops"] * self._hop / self._fs,
            frequency=frequency,
            min_frequency=tally["min_frequency"],
            max_frequency=tally["max_frequency"],
            amplitude=tally["amplitude"] / tally["hops"],
            max_amplitude=tally["max_amplitude"],
            unit=self._units[channel],
            band_low=tally["low"],
            band_high=tally["high"],
            family=int(tally["family"]),
            fundamental=frequency if tally["family"] == LONE else tally["fundamental"],
            phase=tally["phase"],
            order_phase=math.atan2(*vector) if any(vector) else None,
        )


class Trends:
    """The rules' values, which are looked at twice a second."""

    def __init__(self, names: Sequence[str], interval: float) -> None:
        self._names, self._interval = names, interval
        self._tallies = _Tallies(("channel", "interval", "quantity"), _VALUE_SUMS)
        self._quantities: dict[tuple[str, str], int] = {}

    def take(self, values: Iterable[Value], seconds: float) -> None:
        """`seconds` of signal lie behind these values."""
        interval, rows = math.ceil(seconds / self._interval), []
        for value in values:
            quantity = self._quantities.setdefault((value.name, value.unit), len(self._quantities))
            sums = seconds, seconds, 1, value.value, value.value, value.value, value.limit, value.lower_limit
            rows.append((value.channel, interval, quantity, *sums))
        self._tallies.add(np.array(rows, self._tallies.dtype))

    def finish(self) -> list[ValueRow]:
        """All rows, by channel, then interval, then name."""
        tallies, quantities = _as_dicts(self._tallies.take_all()), list(self._quantities)
        tallies.sort(key=lambda t: (t["channel"], t["interval"], quantities[int(t["quantity"])]))
        return [self._row(tally, *quantities[int(tally["quantity"])]) for tally in tallies]

    def _row(self, tally: dict[str, float], name: str, unit: str) -> ValueRow:
        return ValueRow(
            channel=int(tally["channel"]),
            channel_name=self._names[int(tally["channel"])],
            name=name,
            start=tally["start"],
            end=tally["end"],
            value=tally["sum"] / tally["looks"],
            min_value=tally["min_value"],
            max_value=tally["max_value"],
            unit=unit,
            limit=tally["limit"],
            lower_limit=tally["lower_limit"],
        )


def _as_dicts(tallies: Records) -> list[dict[str, float]]:
    return [dict(zip(tallies.dtype.names or (), row, strict=True)) for row in tallies.tolist()]
