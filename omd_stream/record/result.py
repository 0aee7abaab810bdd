"""A record, taken apart."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from omd_stream.common.arrays import Floats
from omd_stream.common.mode import LONE, Mode
from omd_stream.record.modes import SharedMode, passing_samples
from omd_stream.record.plot import Picture, draw, draw_hilbert

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HEADINGS = ("mode", "frequency, Hz", "amplitude", "band, Hz", "family", "share, %")
_MOST_ROWS, _MOST_COMPARED = 20, 2**25


class Shares(NamedTuple):
    modes: list[float]
    trend: float
    residual: float


class Decomposition:
    """What `decompose` returns. The modes, the trend and the residual add up to the input.

    Printed, or shown in Jupyter, it is a table of its modes.

    For an input of (samples, channels), whatever has samples gains a last axis for the channels. So do each
    mode's `amplitude` and `phase`. Its frequencies, band and family are those of all the channels.

    Attributes:
        modes: In the order of the given bands, or in rising frequency; `id` is the index.
        trend: The offset and what drifts more slowly than any mode, shape (samples,), in the input's units.
        residual: What is left, shape (samples,).
        sample_rate: In Hz.

    Example:
        >>> t = np.arange(1000) / 1000
        >>> x = np.cos(2 * np.pi * 50 * t) + 0.5 * np.cos(2 * np.pi * 120 * t) + 3 * t
        >>> result = omd.decompose(x, 1000)
        >>> result.matrix.shape
        (2, 1000)
        >>> np.allclose(result.matrix.sum(axis=0) + result.trend + result.residual, x)
        True
        >>> result.table()["frequency"].round(1)
        array([ 50., 120.])
    """

    def __init__(self, modes: list[Mode], trend: Floats, residual: Floats, sample_rate: float) -> None:
        self.modes = modes
        self.trend = trend
        self.residual = residual
        self.sample_rate = sample_rate

    @property
    def matrix(self) -> Floats:
        """The modes' samples, shape (modes, samples), as a new array. `np.asarray(result)` is the same."""
        rows = np.empty((len(self.modes), *self.residual.shape))
        for row, mode in zip(rows, self.modes, strict=True):
            row[:] = passing_samples(mode)
        return rows

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.matrix, dtype)

    @cached_property
    def _channels(self) -> list["Decomposition"]:
        if self.residual.ndim == 1:
            return [self]
        shared = [mode.channels for mode in self.modes if isinstance(mode, SharedMode)]
        return [
            Decomposition([each[index] for each in shared], trend, residual, self.sample_rate)
            for index, (trend, residual) in enumerate(zip(self.trend.T, self.residual.T, strict=True))
        ]

    def table(self) -> dict[str, NDArray[Any]]:
        """A dict of columns that `pandas.DataFrame` takes, with a row for each mode.

        The columns are `id`, `frequency` in Hz, `amplitude`, `low` and `high` (the band in Hz), `share`,
        `phase`, `family` and `fundamental`. Several channels each have their rows, and `channel` tells which.
        """
        modes = [mode for each in self._channels for mode in each.modes]
        columns: dict[str, NDArray[Any]] = {
            "id": np.array([mode.id for mode in modes], int),
            "frequency": np.array([mode.frequency for mode in modes]),
            "amplitude": np.array([mode.amplitude for mode in modes]),
            "low": np.array([mode.band[0] for mode in modes]),
            "high": np.array([mode.band[1] for mode in modes]),
            "share": np.array([share for each in self._channels for share in each.shares.modes]),
            "phase": np.array([mode.phase for mode in modes]),
            "family": np.array([mode.family for mode in modes], int),
            "fundamental": np.array([mode.fundamental for mode in modes]),
        }
        if self.residual.ndim == 1:
            return columns
        return {"channel": np.repeat(np.arange(len(self._channels)), len(self.modes)), **columns}

    @cached_property
    def shares(self) -> Shares:
        """The shares of the variance, from 0 to 1, in each of `modes`, in `trend` and in `residual`.

        With several channels they are the mean of the shares in each that is not flat.
        """
        if self.residual.ndim > 1:
            rows = np.array([(*each.shares.modes, *each.shares[1:]) for each in self._channels])
            *modes, trend, residual = (rows.sum(axis=0) / (rows.sum() or 1)).tolist()
            return Shares(modes, trend, residual)
        rest = self.trend, np.nan_to_num(self.residual, posinf=0, neginf=0)
        unit = max(*map(np.ptp, rest), *(mode.amplitude for mode in self.modes)) or 1
        variances = [float(np.var(passing_samples(mode) / unit)) for mode in self.modes]
        trend, residual = (float(np.var(each / unit)) for each in rest)
        whole = math.fsum([*variances, trend, residual]) or 1
        return Shares([variance / whole for variance in variances], trend / whole, residual / whole)

    @cached_property
    def orthogonality(self) -> float:
        """The largest absolute cosine of the angle between two modes: 0 if all are orthogonal, and at most 1.

        The end samples count half. Beyond 256 MiB of modes, only neighbours in frequency are compared. With
        several channels it is that of the worst.
        """
        if self.residual.ndim > 1:
            return max(each.orthogonality for each in self._channels)
        if len(self.modes) < 2:
            return 0.0
        directions = (_direction(mode) for mode in sorted(self.modes, key=lambda mode: mode.frequency))
        if len(self.modes) * len(self.residual) > _MOST_COMPARED:
            return max(abs(float(lower @ upper)) for lower, upper in pairwise(directions))
        rows = np.fromiter(directions, (float, len(self.residual)), len(self.modes))
        return float(np.abs(np.triu(rows @ rows.T, 1)).max())

    def plot(self) -> "Figure":
        """Draw the strongest modes, the spectrum, and the Hilbert spectrum. Needs the `plot` extra.

        With several channels it draws the one that is most in its modes, and each mode's share
        of all. Returns a pyplot figure: save it with its `savefig`, or show it with `matplotlib.pyplot.show`.
        """
        return draw(self._picture())

    def plot_hilbert(self) -> "Figure":
        """Draw only the Hilbert spectrum: each mode's frequency over time, on the input's spectrogram.

        A mode's line is thicker where it is stronger. Returns a pyplot figure, as `plot` does.
        """
        return draw_hilbert(self._picture())

    def _picture(self) -> Picture:
        channel = int(np.argmax([sum(each.shares.modes) for each in self._channels]))
        own = self._channels[channel]
        residual = np.nan_to_num(own.residual, posinf=0, neginf=0)
        shapes = np.array([each.shares.modes for each in self._channels]).T ** 0.5
        return Picture(own.modes, own.trend, residual, self.sample_rate, shapes, channel)

    def __repr__(self) -> str:
        return f"Decomposition({self._extent()}, modes={self.modes})"

    def __str__(self) -> str:
        table = [HEADINGS, *summary_rows(self)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join([self._title(), *("  ".join(map(str.rjust, row, widths)) for row in table)])

    def _repr_html_(self) -> str:
        head, *body = (
            _html_row(row, "th" if row is HEADINGS else "td") for row in (HEADINGS, *summary_rows(self))
        )
        caption, rows = f"<caption>{self._title()}</caption>", "".join(body)
        return f"<table>{caption}<thead>{head}</thead><tbody>{rows}</tbody></table>"

    def _title(self) -> str:
        return f"{len(self.modes)} mode{'' if len(self.modes) == 1 else 's'} in {self._extent()}"

    def _extent(self) -> str:
        channels = f" of {len(self._channels)} channels" if self.residual.ndim > 1 else ""
        return f"{len(self.residual)} samples{channels} at {self.sample_rate:g} Hz"


def by_channel(result: Decomposition) -> list[Decomposition]:
    return result._channels


def summary_rows(result: Decomposition, most: int = _MOST_ROWS) -> list[tuple[str, ...]]:
    """A row for each of the `most` strongest modes, one for the others, then the trend and the residual."""
    modes, shares = result.modes, result.shares
    ranked = sorted(range(len(modes)), key=lambda index: -shares.modes[index])
    lines = [(_cells(modes[index]), shares.modes[index]) for index in sorted(ranked[:most])]
    others = [(f"{len(ranked) - most} more", sum(shares.modes[index] for index in ranked[most:]))]
    rest = [*others[: len(ranked) > most], ("trend", shares.trend), ("residual", shares.residual)]
    lines += [((name, "", "", "", ""), share) for name, share in rest]
    return [(*cells, f"{100 * share:.2f}") for cells, share in lines]


def _cells(mode: Mode) -> tuple[str, ...]:
    frequency = f"{mode.frequency:.3f}" if 0.1 <= mode.frequency < 1e12 else f"{mode.frequency:.3e}"
    band = f"{mode.band[0]:.6g} - {mode.band[1]:.6g}"
    family = "" if mode.family == LONE else f"{mode.family}: {mode.fundamental:.4g} Hz"
    return str(mode.id), frequency, f"{np.max(mode.amplitude):#.4g}", band, family


def _html_row(cells: Sequence[str], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"


def _direction(mode: Mode) -> Floats:
    weighted = passing_samples(mode) / (mode.amplitude or 1)
    weighted[[0, -1]] *= np.sqrt(0.5)
    return weighted / (np.linalg.norm(weighted) or 1)
