"""Arrays, readings and frames, to and from the parts of a message."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Flags, Floats, Records
from omd_stream.common.checks import MAX_CHANNELS
from omd_stream.common.mode import LONE
from omd_stream.stream.frame import EMPTY, FIRST_MODE, READING, Frame
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages

Arrays = dict[str, NDArray[Any]]

# Each array of `readings/`, with its type and its axes: hops, channels, places, orders and a band's edges.
# The wide types come first, so that every array is aligned.
_READING_ARRAYS = {
    "rpm": ("<f8", "hc"),
    "start": ("<i8", "h"),
    "id": ("<i8", "hcp"),
    "frequency": ("<f8", "hcp"),
    "amplitude": ("<f8", "hcp"),
    "band": ("<f8", "hcpe"),
    "phase": ("<f8", "hcp"),
    "family": ("<i8", "hcp"),
    "fundamental": ("<f8", "hcp"),
    "order_phase": ("<f8", "hco"),
    "unmeasured": ("<i8", "hcp"),
    "gap": ("|b1", "hc"),
    "edge": ("|b1", "h"),
}
_REQUIRED = {"start", "id", "frequency", "amplitude", "band", "gap", "edge"}
_KNOWN_TYPES = {messages.SAMPLE_TYPE, *(dtype for dtype, _ in _READING_ARRAYS.values())}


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


def is_measured(modes: Records) -> Flags:
    """Earlier subscribers reject a whole message for a mode without these figures, so it travels apart."""
    return np.logical_and.reduce(
        [np.isfinite(modes[name]) for name in ("frequency", "amplitude", "low", "high")]
    )


def arrays_of(readings: Readings) -> Arrays:
    """Places that stay empty throughout are left out, but for the first."""
    used = np.flatnonzero((readings.records["id"] != EMPTY).any(axis=(0, 1)))
    modes = readings.records[:, :, : used.max(initial=0) + 1]
    arrays = {
        name: modes[name] for name in ("id", "frequency", "amplitude", "phase", "family", "fundamental")
    }
    arrays["band"] = np.stack([modes["low"], modes["high"]], axis=-1)
    arrays |= {"start": readings.start, "gap": readings.gap, "edge": readings.edge}
    if (unmeasured := (modes["id"] != EMPTY) & ~is_measured(modes)).any():
        arrays["id"] = np.where(unmeasured, EMPTY, modes["id"])
        arrays["unmeasured"] = np.where(unmeasured, modes["id"], EMPTY)
    if readings.rpm is not None:
        arrays["rpm"] = np.where(np.isfinite(readings.rpm), readings.rpm, np.nan)
    if readings.order_phase is not None:
        arrays["order_phase"] = readings.order_phase
    return {
        name: np.asarray(arrays[name], dtype)
        for name, (dtype, _) in _READING_ARRAYS.items()
        if name in arrays
    }


def readings_of(header: messages.ReadingsHeader, arrays: Arrays) -> Readings:
    known: dict[str, Any] = {name: arrays[name] for name in _READING_ARRAYS if name in arrays}
    if not known.keys() >= _REQUIRED:
        raise ValueError("an array is missing")
    lengths = {"e": 2}
    for name, array in known.items():
        dtype, axes = _READING_ARRAYS[name]
        shape = tuple(map(lengths.setdefault, axes, array.shape))
        if array.dtype != dtype or array.ndim != len(axes) or array.shape != shape:
            raise ValueError("an array has the wrong type or shape")
    if not lengths["h"] or not 1 <= lengths["c"] <= MAX_CHANNELS or not header.hop:
        raise ValueError("there are no hops, or too many channels")
    if "unmeasured" in known:
        known["id"] = np.maximum(known["id"], known.pop("unmeasured"))
    if known["id"].min(initial=0) < EMPTY or known["start"].min() < 0 or known["start"].max() > 2**53:
        raise ValueError("an id or a start is out of range")
    return Readings.from_arrays(header.sample_rate, header.hop, count=header.count, **known)


def first_order(modes: Records) -> int:
    """The id and place of the first order among one hop and channel's modes. Orders are the first family."""
    return next((family for family in modes["family"].tolist() if family != LONE), len(modes))


def summaries_of(modes: Records, order_phase: Floats | None = None) -> list[messages.ModeSummary]:
    """One hop and channel's modes. Their figures may be NaN."""
    summaries = [
        messages.ModeSummary(name, (low, high), hertz, size, phase=phase, family=family, fundamental=pitch)
        for name, low, high, hertz, size, phase, family, pitch in modes.tolist()
        if name != EMPTY
    ]
    if order_phase is not None:
        for mode, phase in zip(summaries[first_order(modes) :], order_phase.tolist(), strict=False):
            mode.order_phase = phase
    return summaries


def frame_of(summary: messages.Summary, rows: Floats | None) -> Frame:
    modes = [*summary.modes]
    waves = [] if rows is None else [rows[-1], rows[-2], *rows[:-2]]
    for unmeasured in summary.unmeasured[: messages.MAX_PLACES]:
        modes.insert(unmeasured.place, unmeasured)
        waves.insert(FIRST_MODE + unmeasured.place, np.zeros(0 if rows is None else rows.shape[1]))
    table = np.array(
        [
            (m.id, *m.band, m.frequency, m.amplitude, m.phase, m.family, m.fundamental or m.frequency)
            for m in modes
        ],
        READING,
    )
    stacked = np.empty((FIRST_MODE + len(table), 0)) if rows is None else np.array(waves)
    return Frame(
        summary.channel, summary.start, summary.gap, summary.sample_rate, stacked, table, summary.edge
    )


def latest_rpm(readings: Readings, channel: int) -> float:
    """The shaft's speed in the channel's last hop; NaN if it is not known."""
    return math.nan if readings.rpm is None else float(readings.rpm[-1, channel])


def latest_modes(readings: Readings, channel: int) -> list[messages.ModeSummary]:
    """The channel's modes in the last hop; none if there is no such channel."""
    if channel >= readings.gap.shape[1]:
        return []
    phases = None if readings.order_phase is None else readings.order_phase[-1, channel]
    return summaries_of(readings.records[-1, channel], phases)
