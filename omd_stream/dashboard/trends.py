"""Rows of a trend as lines for the page. Arrays travel as the base64 of their little-endian bytes."""

from typing import Any, NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.daemon.history.trends import Indices, Rows, starts_of, thinned
from omd_stream.dashboard.words import Json, named, text
from omd_stream.wire.messages import BATCH_SECONDS

_STRONG = 0.5
_FADE_DB = 50
_LASTING_POINTS = 10
_MOST_POINTS = 60_000


class Tracks(NamedTuple):
    """Unbroken stretches of modes. A weight falls from 1 towards 0 for one that is weak or brief."""

    rows: Rows
    starts: Indices
    weights: Floats

    def strong_frequencies(self) -> Floats:
        """Of the modes that are strong, and of the visible ones that last."""
        points = np.diff(self.starts, append=len(self.rows))
        lasting = points > len(np.unique(self.rows["time"] // self.rows["step"])) / 2
        rows = self.rows[np.repeat(self.weights >= np.where(lasting, _STRONG / 4, _STRONG), points)]
        return np.concatenate([rows["frequency_low"], rows["frequency_high"]])

    def packed(self) -> Json:
        names = "frequency", "frequency_low", "frequency_high", "amplitude", "amplitude_low"
        lines: Json = {"starts": packed(self.starts), "weights": packed(self.weights)}
        lines["ids"] = packed(self.rows["mode"][self.starts], "<f8")
        lines["family"] = packed(self.rows["family"], "<f8")
        return lines | _times(self.rows) | {name: packed(self.rows[name]) for name in names}


def tracks(rows: Rows, step: float, given: int) -> Tracks:
    """Modes with an id below `given` were asked for, and never fade."""
    cadence, rows = _cadence(rows), thinned(rows, step)
    while len(rows) > _MOST_POINTS:
        rows = thinned(rows, step := 2 * step)
        rows = rows if step < np.ptp(rows["time"]) else rows[:_MOST_POINTS]
    if not len(rows):
        return Tracks(rows, np.empty(0, np.intp), np.empty(0))
    starts = starts_of(rows["run"], rows["mode"], _stretches(rows, cadence))
    points = np.diff(starts, append=len(rows))
    lasting = np.minimum(points / min(points.max(), _LASTING_POINTS), 1)
    level = 20 * np.log10(np.add.reduceat(np.abs(rows["amplitude"]), starts) / points + 1e-300)
    loud = np.clip(1 + (level - level[lasting == 1].max()) / _FADE_DB, 0, 1)
    return Tracks(rows, starts, np.where(rows["mode"][starts] < given, 1, np.nan_to_num(loud * lasting)))


def series(rows: Rows, step: float, quantities: dict[int, tuple[str, str]], joined: bool) -> list[Json]:
    """Each of the rules' values, with the limits that it had at each time. A `joined` line has no breaks."""
    cadence, rows = np.inf if joined else _cadence(rows), thinned(rows, step)
    lines = []
    for part in np.split(rows, starts_of(rows["quantity"])[1:]) if len(rows) else []:
        name, unit = quantities[int(part["quantity"][0])]
        line = named(name) | {"unit": text(unit), "starts": packed(starts_of(_stretches(part, cadence)))}
        lines.append(
            line
            | _times(part)
            | {key: packed(part[key]) for key in ("high", "low", "upper_limit", "lower_limit")}
        )
    return lines


def packed(array: Any, kind: str = "<f4") -> Json:
    return {"type": kind, "bytes": np.ascontiguousarray(array, kind).tobytes()}


def _times(rows: Rows) -> Json:
    return {"time": packed(rows["time"], "<f8"), "step": packed(rows["step"])}


def _cadence(rows: Rows) -> float:
    """How often readings come, which for a slow signal is less often than any step."""
    pauses = np.diff(np.unique(rows["time"]))
    return float(max(np.quantile(pauses, 0.25), rows["step"].min())) if len(pauses) > 2 else 1.0


def _stretches(rows: Rows, cadence: float) -> Indices:
    """A number that changes wherever a row is missing. A peak may lie anywhere within its step,
    and within each of the finer steps that it was taken from."""
    steps = np.maximum(rows["step"], cadence)
    return np.cumsum(
        np.append(
            False, np.diff(rows["time"]) > steps[1:] + steps[:-1] + 2 * np.minimum(steps[1:], BATCH_SECONDS)
        )
    )
