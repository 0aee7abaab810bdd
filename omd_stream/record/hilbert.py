"""The Hilbert spectrum: each mode's frequency over time, drawn on the record's spectrogram."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.common.mode import Mode
from omd_stream.dsp.ridges import frames_of
from omd_stream.record.modes import course
from omd_stream.record.moving.scales import sparsest_window, spectrogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS, _ROWS, _DECIBELS = 1000, 800, 60
# A frequency means little where a mode has less than this share of its peak.
_SILENT = 0.08


def draw_on(axes: "Axes", x: Floats, fs: float, modes: Sequence[Mode], colours: Sequence[str]) -> None:
    from matplotlib.collections import LineCollection

    stride = -(-len(x) // _COLUMNS)
    times = np.arange(0, len(x), stride) / fs
    courses = [course(mode, stride) for mode in modes]
    loudest, top = max((envelope.max() for envelope, _ in courses), default=0) or 1, 0.0
    for (envelope, frequency), colour in zip(courses, colours, strict=True):
        heard = np.minimum(envelope[1:], envelope[:-1]) > _SILENT * envelope.max()
        points = np.column_stack([times, frequency])
        steps = np.stack([points[:-1], points[1:]], axis=1)[heard]
        level = envelope[1:][heard] / loudest
        widths = 0.6 + 2 * np.sqrt(level)
        axes.add_collection(LineCollection(list(steps), colors=colour, linewidths=widths, capstyle="round"))
        top = max(top, 1.3 * frequency[1:][heard][level > 0.02].max(initial=0))
    top = min(top or fs, fs / 2)
    _shade(axes, x, fs, top, stride)
    axes.set(xlim=(0, len(x) / fs), ylim=(0, top), xlabel="time, s", ylabel="frequency, Hz")
    axes.set_title("Hilbert spectrum, on the spectrogram")


def _shade(axes: "Axes", x: Floats, fs: float, top: float, stride: int) -> None:
    unit = x / (np.abs(x).max() or 1)
    window = min(sparsest_window(unit), max(16, len(x) // 4))
    padding = max(1, min(8, 8192 // window))
    powers = spectrogram(frames_of(unit, window, max(stride, window // 16)), padding * window)
    powers = powers[:, : int(top / fs * padding * window) + 2]
    step, count = -(-powers.shape[1] // _ROWS), powers.shape[1]
    level = 10 * np.log10(np.maximum.reduceat(powers, np.arange(0, count, step), axis=1) + 1e-30)
    spacing, hop = fs / (padding * window), max(stride, window // 16) / fs
    extent = (-hop / 2, (len(level) - 0.5) * hop, -spacing / 2, (level.shape[1] * step - 0.5) * spacing)
    limits = level.max() - _DECIBELS, level.max() + _DECIBELS / 3  # No black, on which lines would be lost.
    axes.imshow(
        level.T, "Greys", aspect="auto", origin="lower", extent=extent, vmin=limits[0], vmax=limits[1]
    )
