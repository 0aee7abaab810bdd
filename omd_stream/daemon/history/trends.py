"""Readings as rows of a trend, and thinning that keeps their peaks."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Flags, Floats, Records
from omd_stream.stream.readings import READING, Readings

# A row sums up one mode or value over `step` seconds. `frequency` is the mode's when it was strongest.
_PLACE = [("step", "f4"), ("time", "f8"), ("channel", "i4")]
_MEASURES = ("amplitude", "amplitude_low", "frequency", "frequency_low", "frequency_high")
_EXTENTS = ("high", "low", "upper_limit", "lower_limit")
MODE_ROW = np.dtype(
    [
        *_PLACE,
        ("run", "i4"),
        ("mode", "i8"),
        *((name, "f8") for name in (*_MEASURES, "band_low", "band_high")),
    ]
)
VALUE_ROW = np.dtype([*_PLACE, ("quantity", "i4"), *((name, "f8") for name in _EXTENTS)])

Rows = NDArray[np.void]
Indices = NDArray[np.intp]


class Hops(NamedTuple):
    """Readings without their waves, and with a time for each hop."""

    time: Floats
    unsound: Flags  # (hops, channels): the window held a gap, or reached past an end of the stream.
    modes: Records

    @classmethod
    def of(cls, readings: Readings, first_time: float) -> Self:
        time = first_time + (readings.start - readings.start[0]) / readings.sample_rate
        return cls(time, readings.gap | readings.edge[:, None], readings.records)


def mode_rows(pieces: Iterable[Hops], step: float) -> Rows:
    """A row for each mode and step; more than one for a mode that changed its place."""
    parts = [np.empty(0, MODE_ROW)]
    for _, alike in groupby(pieces, lambda hops: hops.modes.shape[1:]):
        time, unsound, modes = zip(*alike, strict=True)
        joined = np.concatenate(modes, dtype=READING, casting="no")
        parts.append(_condensed(Hops(np.concatenate(time), np.concatenate(unsound), joined), step))
    return np.concatenate(parts)


def _condensed(hops: Hops, step: float) -> Rows:
    # A mode mostly keeps its place, so with time as the last axis its readings are neighbours, unsorted.
    sound = (hops.modes["id"] >= 0) & ~hops.unsound[..., None]
    channel, place, hop = np.nonzero(sound.transpose(1, 2, 0))
    modes = hops.modes.take((hop * sound.shape[1] + channel) * sound.shape[2] + place)
    # A band of silence has no frequency to speak of.
    present = np.isfinite(modes["amplitude"]) & np.isfinite(modes["frequency"]) & (modes["amplitude"] != 0)
    if not present.all():
        channel, hop, modes = channel[present], hop[present], modes[present]
    if not len(modes):
        return np.empty(0, MODE_ROW)
    mode, frequency, amplitude = modes["id"], modes["frequency"], modes["amplitude"]
    starts = starts_of(channel, mode, np.floor(hops.time / step)[hop])
    peaks = _peaks(amplitude, starts)
    rows = np.zeros(len(starts), MODE_ROW)
    rows["step"], rows["time"] = step, hops.time[hop[peaks]]
    rows["channel"], rows["mode"] = channel[peaks], mode[peaks]
    rows["amplitude"], rows["frequency"] = amplitude[peaks], frequency[peaks]
    rows["amplitude_low"] = np.minimum.reduceat(amplitude, starts)
    rows["frequency_low"] = np.minimum.reduceat(frequency, starts)
    rows["frequency_high"] = np.maximum.reduceat(frequency, starts)
    rows["band_low"], rows["band_high"] = modes["low"][peaks], modes["high"][peaks]
    return rows


def thinned(rows: Rows, step: float) -> Rows:
    """One row for each mode or value and step, in the order of channel, series and time."""
    steps = np.floor(rows["time"] / step)
    if "mode" in (rows.dtype.names or ()):
        extremes = {"amplitude_low": np.minimum, "frequency_low": np.minimum, "frequency_high": np.maximum}
        kept = merged(rows, ["channel", "run", "mode", steps], extremes, peak="amplitude")
    else:
        kept = merged(rows, ["channel", "quantity", steps], {"low": np.minimum}, peak="high")
    kept["step"] = np.maximum(kept["step"], step)
    return kept


def merged(rows: Rows, keys: Sequence[str | Floats], how: Mapping[str, np.ufunc], peak: str = "") -> Rows:
    """One row for each distinct key, in their order. A key is a field's name, or has a number for each row.

    The fields in `how` are reduced. The others are the first row's, or those of the highest `peak`.
    """
    if not len(rows):
        return rows
    columns = [rows[key] if isinstance(key, str) else key for key in keys]
    order = np.lexsort(columns[::-1])
    rows, starts = rows[order], starts_of(*(column[order] for column in columns))
    kept = rows[_peaks(rows[peak], starts) if peak else starts]
    for name, reduction in how.items():
        kept[name] = reduction.reduceat(rows[name], starts)
    return kept


def starts_of(*keys: NDArray[Any]) -> Indices:
    """Where each stretch begins in which no key changes."""
    changed = np.zeros(len(keys[0]), bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changed)


def _peaks(values: Floats, starts: Indices) -> Indices:
    tops = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    hits = np.flatnonzero(values == tops)
    return hits[np.searchsorted(hits, starts)]
