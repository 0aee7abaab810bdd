"""Drawing a decomposition: its waves, its spectrum, and its Hilbert spectrum."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.common.mode import Mode
from omd_stream.dsp.windows import frames_of, hann, spectrogram
from omd_stream.record.curves import middles
from omd_stream.record.modes import course, passing_samples
from omd_stream.record.spectra import sparsest_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Matplotlib's cycle, without the grey that a spectrogram would hide.
_COLOURS, _OTHERS = [f"C{index}" for index in range(10) if index != 7], "gold"
_MOST_POINTS, _COLUMNS, _ROWS, _DECIBELS = 4000, 1000, 800, 60
# A frequency means little where a mode has less than this share of its peak.
_SILENT = 0.08


class Picture(NamedTuple):
    """One channel's decomposition."""

    modes: list[Mode]
    trend: Floats
    residual: Floats
    fs: float
    shapes: Floats  # Each mode's RMS in each channel, over that channel's own.
    channel: int

    def oscillation(self) -> Floats:
        return sum(map(passing_samples, self.modes), self.residual)

    def colours(self) -> dict[int, str]:
        """By index, of the strongest modes, which have their own."""
        strongest = np.argsort(-np.sum(self.shapes**2, axis=1))[: len(_COLOURS)]
        return dict(zip(sorted(strongest.tolist()), _COLOURS, strict=False))


def draw(picture: Picture) -> "Figure":
    pyplot = require("matplotlib.pyplot", "plot", "plotting")
    modes, trend, residual, fs, shapes, channel = picture
    oscillation, colours, is_shared = picture.oscillation(), picture.colours(), shapes.shape[1] > 1
    rows = [(f"input\nchannel {channel}" if is_shared else "input", oscillation + trend, "0.15")]
    for index, colour in colours.items():
        mode = modes[index]
        rows.append((f"mode {mode.id}\n{mode.frequency:.5g} Hz", passing_samples(mode), colour))
    rows += [("trend", trend, "0.4"), ("residual", residual, "0.6")]
    height = max(8.0 if is_shared else 6.0, 0.85 * len(rows))
    figure: Figure = pyplot.figure(figsize=(13, height), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3, 2))[0]
    if len(colours) < len(modes):
        left.suptitle(f"The {len(colours)} strongest of {len(modes)} modes")
    waves = left.subplots(len(rows), sharex=True)
    for axes, (label, values, colour) in zip(waves, rows, strict=True):
        _trace(axes, 1 / fs, values, colour)
        axes.set_ylabel(label, rotation=0, ha="right", va="center")
        axes.ticklabel_format(axis="y", useOffset=False)
    waves[-1].set_xlabel("time, s")
    left.align_ylabels()
    spectrum, tracks, *across = right.subplots(2 + is_shared, height_ratios=(1, 2, 1)[: 2 + is_shared])
    _hilbert_spectrum(tracks, picture, oscillation)
    _spectrum(spectrum, oscillation, fs, tracks.get_ylim()[1])
    for index, colour in colours.items():
        spectrum.axvspan(*modes[index].band, color=colour, alpha=0.3, zorder=0)
    for axes in across:
        for index, colour in colours.items():
            axes.plot(shapes[index], ".-", color=colour)
        axes.set(
            title="Each mode in each channel", xlabel="channel", ylabel="share of the RMS", ylim=(0, None)
        )
        axes.locator_params("x", integer=True)
    return figure


def draw_hilbert(picture: Picture) -> "Figure":
    pyplot = require("matplotlib.pyplot", "plot", "plotting")
    figure: Figure = pyplot.figure(figsize=(10, 5.5), layout="constrained")
    axes = figure.subplots()
    _hilbert_spectrum(axes, picture, picture.oscillation())
    for index, colour in reversed(picture.colours().items()):
        axes.plot([], color=colour, linewidth=2, label=f"mode {picture.modes[index].id}")
    if picture.modes:
        figure.legend(loc="outside right upper", frameon=False)
    return figure


def _trace(axes: "Axes", step: float, values: Floats, colour: str) -> None:
    """A long curve is drawn as the range that it covers at each point."""
    stride = -(-len(values) // _MOST_POINTS)
    starts = np.arange(0, len(values), stride)
    if stride > 1:
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        axes.fill_between(starts * step, low, high, color=colour, linewidth=0.6)
    else:
        axes.plot(starts * step, values, color=colour, linewidth=0.9)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)


def _spectrum(axes: "Axes", x: Floats, fs: float, top: float) -> None:
    amplitude = np.abs(np.fft.rfft(x * hann(len(x)))) * 4 / len(x)
    level = 20 * np.log10(np.maximum(amplitude, max(1e-6 * amplitude.max(), 1e-300)))
    _trace(axes, fs / len(x), level[: int(top / fs * len(x)) + 2], "0.25")
    axes.set(title="Spectrum and bands", xlabel="frequency, Hz", ylabel="amplitude, dB", xlim=(0, top))


if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _hilbert_spectrum(axes: "Axes", picture: Picture, x: Floats) -> None:
    from matplotlib.collections import LineCollection

    fs, colours, stride = picture.fs, picture.colours(), -(-len(x) // _COLUMNS)
    places = len(x) * middles(len(x) // stride)
    courses = [course(mode, places) for mode in picture.modes]
    loudest, top = max((envelope.max() for envelope, _ in courses), default=0) or 1, 0.0
    for index, (envelope, frequency) in enumerate(courses):
        colour = colours.get(index, _OTHERS)
        heard = np.minimum(envelope[1:], envelope[:-1]) > _SILENT * envelope.max()
        points = np.column_stack([places / fs, frequency])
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
