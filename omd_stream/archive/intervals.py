"""From readings every hop, and the rules' values, to a row for each mode or value and interval."""

from collections.abc import Iterable, Sequence

import numpy as np

from omd_stream.archive.records import ModeRow, ValueRow
from omd_stream.common.arrays import Flags, Records
from omd_stream.diagnosis.values import Value
from omd_stream.stream.readings import EMPTY, Readings

# Speech or music brings thousands of brief modes a minute.
MOST_PASSING_MODES = 32
_MOST_UNMERGED = 2**12

# A tally's fields, and how two tallies of one mode merge. The weight is the power, so that the noise in a
# silent spell does not pull the mean frequency.
_MERGING = {
    "channel": np.minimum,
    "id": np.minimum,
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
}
_TALLY = np.dtype([(name, "f8") for name in _MERGING])

LOOKS_PER_SECOND = 2


class Intervals:
    """`left_out` counts the weak, passing modes that got no row."""

    def __init__(
        self, names: Sequence[str], units: Sequence[str], fs: float, hop: int, interval: float
    ) -> None:
        self._names, self._units = names, units
        self._fs, self._hop, self._length = fs, hop, max(interval * fs, hop)
        self._index = self._unmerged = 0
        self._hops = np.zeros(len(names), np.int64)
        self._tallies: list[Records] = []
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
            self._tallies.append(_tallies(readings, chosen))
            self._unmerged += len(self._tallies[-1]) + 1
            if self._unmerged > _MOST_UNMERGED:
                self._tallies, self._unmerged = [_merged(self._tallies)], 0

    def finish(self) -> list[ModeRow]:
        """All rows, by channel, then interval, then id."""
        self._close_interval()
        return sorted(self._rows, key=lambda row: row.channel)

    def _close_interval(self) -> None:
        tallies = _merged(self._tallies)
        for channel, hops in enumerate(self._hops):
            own = tallies[tallies["channel"] == channel]
            passing = np.flatnonzero(own["hops"] < hops)
            weak = passing[np.argsort(-own["weight"][passing], kind="stable")][MOST_PASSING_MODES:]
            self.left_out += len(weak)
            self._rows += [
                self._row(dict(zip(_MERGING, row, strict=True))) for row in np.delete(own, weak).tolist()
            ]
        self._tallies, self._hops[:], self._unmerged = [], 0, 0

    def _row(self, tally: dict[str, float]) -> ModeRow:
        channel, weight = int(tally["channel"]), tally["weight"]
        return ModeRow(
            channel=channel,
            channel_name=self._names[channel],
            mode=int(tally["id"]),
            start=tally["first"] / self._fs,
            end=(tally["last"] + self._hop) / self._fs,
            seconds=tally["hops"] * self._hop / self._fs,
            frequency=tally["weighted_frequency"] / weight if weight else tally["min_frequency"],
            min_frequency=tally["min_frequency"],
            max_frequency=tally["max_frequency"],
            amplitude=tally["amplitude"] / tally["hops"],
            max_amplitude=tally["max_amplitude"],
            unit=self._units[channel],
            band_low=tally["low"],
            band_high=tally["high"],
        )


def _tallies(readings: Readings, chosen: Flags) -> Records:
    """One for each mode of each chosen hop and channel."""
    measured = (readings.id != EMPTY) & np.isfinite(readings.amplitude)
    hop, channel, _ = where = np.nonzero(chosen[:, :, None] & measured)
    modes, tallies = readings.records[where], np.empty(len(hop), _TALLY)
    tallies["channel"], tallies["hops"] = channel, 1
    tallies["first"] = tallies["last"] = readings.start[hop]
    for name in ("id", "low", "high"):
        tallies[name] = modes[name]
    tallies["amplitude"] = tallies["max_amplitude"] = modes["amplitude"]
    tallies["min_frequency"] = tallies["max_frequency"] = modes["frequency"]
    tallies["weight"] = modes["amplitude"] ** 2 * np.isfinite(modes["frequency"])
    tallies["weighted_frequency"] = tallies["weight"] * np.nan_to_num(modes["frequency"])
    return tallies


def _merged(parts: list[Records]) -> Records:
    """One tally for each channel and id, in that order."""
    tallies = np.concatenate([np.empty(0, _TALLY), *parts])
    tallies = tallies[np.lexsort((tallies["id"], tallies["channel"]))]
    changes = [np.diff(tallies[key], prepend=-1) != 0 for key in ("channel", "id")]
    starts = np.flatnonzero(changes[0] | changes[1])
    merged = np.empty(len(starts), _TALLY)
    for name, merge in _MERGING.items():
        merged[name] = merge.reduceat(tallies[name], starts)
    return merged


class Trends:
    def __init__(self, names: Sequence[str], interval: float) -> None:
        self._names, self._interval = names, interval
        self._rows: dict[tuple[int, int, str], ValueRow] = {}
        self._looks: dict[tuple[int, int, str], int] = {}

    def take(self, values: Iterable[Value], seconds: float) -> None:
        """`seconds` of signal lie behind these values."""
        interval = int(-(-seconds // self._interval))
        for name, channel, value, unit, limit, lower_limit, _ in values:
            key = channel, interval, name
            if key not in self._rows:
                self._rows[key] = ValueRow(
                    channel=channel,
                    channel_name=self._names[channel],
                    name=name,
                    start=seconds,
                    end=seconds,
                    value=value,
                    min_value=value,
                    max_value=value,
                    unit=unit,
                    limit=limit,
                    lower_limit=lower_limit,
                )
            row = self._rows[key]
            self._looks[key] = looks = self._looks.get(key, 0) + 1
            row.end = seconds
            row.value += (value - row.value) / looks
            row.min_value, row.max_value = min(row.min_value, value), max(row.max_value, value)

    def finish(self) -> list[ValueRow]:
        """All rows, by channel, then interval, then name."""
        return [self._rows[key] for key in sorted(self._rows)]
