"""Drawing a decomposition."""

from typing import TYPE_CHECKING

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.common.extras import require
from omd_stream.common.mode import Mode
from omd_stream.dsp.windows import hann
from omd_stream.record import hilbert

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from omd_stream.record.result import Decomposition

# Matplotlib's cycle, without the grey that a spectrogram would hide.
_COLOURS, _OTHERS = [f"C{index}" for index in range(10) if index != 7], "gold"
_MOST_POINTS = 4000


def draw(result: "Decomposition", whole: Floats) -> "Figure":
    pyplot = require("matplotlib.pyplot", "plot", "plotting")
    modes, trend, residual, fs = result.modes, result.trend, result.residual, result.sample_rate
    shown, colours = _strongest(result)
    rows = [("input", whole, "0.15")]
    rows += [(f"mode {m.id}\n{m.frequency:.5g} Hz", m.samples, colours[m.id]) for m in shown]
    rows += [("trend", trend, "0.4"), ("residual", residual, "0.6")]
    figure: Figure = pyplot.figure(figsize=(13, max(6.0, 0.85 * len(rows))), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(3, 2))[0]
    if len(shown) < len(modes):
        left.suptitle(f"The {len(shown)} strongest of {len(modes)} modes")
    waves = left.subplots(len(rows), sharex=True)
    for axes, (label, values, colour) in zip(waves, rows, strict=True):
        _trace(axes, 1 / fs, values, colour)
        axes.set_ylabel(label, rotation=0, ha="right", va="center")
        axes.ticklabel_format(axis="y", useOffset=False)
    waves[-1].set_xlabel("time, s")
    left.align_ylabels()
    spectrum, tracks = right.subplots(2, height_ratios=(1, 2))
    hilbert.draw_on(tracks, whole - trend, fs, modes, colours)
    _spectrum(spectrum, whole - trend, fs, tracks.get_ylim()[1])
    for mode in shown:
        spectrum.axvspan(*mode.band, color=colours[mode.id], alpha=0.3, zorder=0)
    return figure


def draw_hilbert(result: "Decomposition", whole: Floats) -> "Figure":
    pyplot = require("matplotlib.pyplot", "plot", "plotting")
    figure: Figure = pyplot.figure(figsize=(10, 5.5), layout="constrained")
    axes, (shown, colours) = figure.subplots(), _strongest(result)
    hilbert.draw_on(axes, whole - result.trend, result.sample_rate, result.modes, colours)
    for mode in shown[::-1]:
        axes.plot([], color=colours[mode.id], linewidth=2, label=f"mode {mode.id}")
    if shown:
        figure.legend(loc="outside right upper", frameon=False)
    return figure


def _strongest(result: "Decomposition") -> tuple[list[Mode], list[str]]:
    """The modes that get a colour of their own, and every mode's colour."""
    shown = sorted(np.argsort(result.shares.modes)[::-1][: len(_COLOURS)].tolist())
    own = dict(zip(shown, _COLOURS, strict=False))
    colours = [own.get(index, _OTHERS) for index in range(len(result.modes))]
    return [result.modes[index] for index in shown], colours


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
