"""Arrays, readings and frames, to and from the parts of a message."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.stream.frame import FIRST_MODE, Frame
from omd_stream.stream.readings import EMPTY, Readings
from omd_stream.wire import messages

Arrays = dict[str, NDArray[Any]]

# The wide types come first, so that every array is aligned. With orders, `rpm` goes before them.
_READING_TYPES = {
    "start": "<i8",
    "id": "<i8",
    "frequency": "<f8",
    "amplitude": "<f8",
    "band": "<f8",
    "gap": "|b1",
    "edge": "|b1",
}
_KNOWN_TYPES = {messages.SAMPLE_TYPE, *_READING_TYPES.values()}


def pack(arrays: Mapping[str, NDArray[Any]]) -> tuple[list[messages.ArrayLayout], bytes]:
    layouts, offset = [], 0
    for name, array in arrays.items():
        layouts.append(messages.ArrayLayout(name, array.dtype.str, list(array.shape), offset))
        offset += array.nbytes
    return layouts, b"".join(np.ascontiguousarray(array).data for array in arrays.values())


def unpack(layouts: list[messages.ArrayLayout], data: bytes) -> Arrays:
    """Read-only views. An array of a type that a later release has added is left out."""
    try:
        return {
            layout.name: np.ndarray(layout.shape, layout.dtype, data, layout.offset)
            for layout in layouts
            if layout.dtype in _KNOWN_TYPES
        }
    except (TypeError, OverflowError) as error:
        raise ValueError(f"the arrays do not fit their bytes: {error}") from None


def arrays_of(readings: Readings) -> Arrays:
    """Places that stay empty throughout are left out, but for the first."""
    used = np.flatnonzero((readings.records["id"] != EMPTY).any(axis=(0, 1)))
    modes = readings.records[:, :, : used.max(initial=0) + 1]
    arrays = {name: modes[name] for name in ("id", "frequency", "amplitude")}
    arrays["band"] = np.stack([modes["low"], modes["high"]], axis=-1)
    arrays |= {"start": readings.start, "gap": readings.gap, "edge": readings.edge}
    typed = {name: np.asarray(arrays[name], dtype) for name, dtype in _READING_TYPES.items()}
    return typed if readings.rpm is None else {"rpm": np.asarray(readings.rpm, "<f8"), **typed}


def readings_of(header: messages.ReadingsHeader, arrays: Arrays) -> Readings:
    if any(name not in arrays or arrays[name].dtype != dtype for name, dtype in _READING_TYPES.items()):
        raise ValueError("an array is missing, or has the wrong type")
    hops, channels, _ = shape = arrays["id"].shape
    shapes = {"start": (hops,), "edge": (hops,), "gap": (hops, channels), "band": (*shape, 2)}
    if any(arrays[name].shape != shapes.get(name, shape) for name in _READING_TYPES):
        raise ValueError("the arrays' shapes do not match")
    if not hops or not 1 <= channels <= MAX_CHANNELS or not header.hop:
        raise ValueError("there are no hops, or too many channels")
    filled = arrays["id"] != EMPTY
    finite = np.isfinite(arrays["frequency"]) & np.isfinite(arrays["amplitude"])
    if (filled & ~(finite & np.isfinite(arrays["band"]).all(axis=-1))).any():
        raise ValueError("a mode's figures are not finite")
    if arrays["id"].min(initial=0) < EMPTY or arrays["start"].min() < 0 or arrays["start"].max() > 2**53:
        raise ValueError("an id or a start is out of range")
    known = {name: arrays[name] for name in _READING_TYPES}
    if (rpm := arrays.get("rpm")) is not None and (rpm.shape != (hops, channels) or np.isinf(rpm).any()):
        raise ValueError("the speeds do not match the hops, or are infinite")
    return Readings.from_arrays(header.sample_rate, header.hop, count=header.count, rpm=rpm, **known)


def frame_of(summary: messages.Summary, rows: Floats | None) -> Frame:
    table = np.array([(mode.id, *mode.band, mode.frequency, mode.amplitude) for mode in summary.modes])
    waves = (
        np.empty((FIRST_MODE + len(table), 0)) if rows is None else np.vstack([rows[-1], rows[-2], rows[:-2]])
    )
    table = table.reshape(-1, 5)
    return Frame(summary.channel, summary.start, summary.gap, summary.sample_rate, waves, table, summary.edge)


def latest_rpm(readings: Readings, channel: int) -> float:
    """The shaft's speed in the channel's last hop; NaN if it is not known."""
    return math.nan if readings.rpm is None else float(readings.rpm[-1, channel])


def latest_modes(readings: Readings, channel: int) -> list[messages.ModeSummary]:
    """The channel's modes in the last hop; none if there is no such channel."""
    rows = readings.records[-1, channel : channel + 1].ravel().tolist()
    return [
        messages.ModeSummary(name, (low, high), frequency, amplitude)
        for name, low, high, frequency, amplitude, *_ in rows
        if name != EMPTY
    ]
