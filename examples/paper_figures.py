"""Draw Examples 0 to 10 of Li and Li's paper: python examples/paper_figures.py [FOLDER]

Needs the `plot` extra.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from paper_signals import Example, example

import omd_stream as omd
from omd_stream import paper


def interpolation(signal: Example) -> Figure:
    figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
    time = np.linspace(-60, 60, 1201)
    axes.plot(time, paper.interpolate(signal.x, signal.fs, time), label="interpolation function")
    axes.plot(signal.time, signal.x, "o", label="samples")
    axes.set_xlabel("time, s")
    axes.legend()
    return figure


def phase_and_frequency(signal: Example) -> Figure:
    figure, ((parts, spectra), (phase, frequency)) = plt.subplots(2, 2, figsize=(11, 6), layout="constrained")
    parts.plot(signal.time, np.transpose(paper.parity_parts(signal.x)), label=["even", "odd"])
    parts.set(title="Parts", xlabel="time, s")
    frequencies, *both = paper.parity_spectra(signal.x, signal.fs)
    spectra.plot(frequencies, np.transpose(both), label=["real", "imaginary"])
    spectra.set(title="Spectra", xlabel="frequency, Hz")
    phase.plot(signal.time, paper.intrinsic_phase(signal.x))
    verdict = "monotonic" if paper.phase_direction(signal.x) else "not monotonic"
    phase.set(title=f"Intrinsic phase: {verdict}", xlabel="time, s", ylabel="rad")
    frequency.plot(signal.time, omd.intrinsic_frequency(signal.x, signal.fs).round(6))
    frequency.set(title="Intrinsic frequency", xlabel="time, s", ylabel="Hz")
    parts.legend()
    spectra.legend()
    return figure


def beside_truth(signal: Example, parts: list[NDArray[np.float64]]) -> Figure:
    """Each true component, and the sum of the parts that resemble it most."""
    truth = signal.components
    found = np.zeros_like(truth)
    for part in parts:
        found[np.argmax(truth @ part / np.linalg.norm(truth, axis=1))] += part
    figure, rows = plt.subplots(len(truth) + 1, sharex=True, figsize=(10, 8), layout="constrained")
    rows[0].plot(signal.time, signal.x, "k", linewidth=1)
    rows[0].set_title("input", loc="left")
    for axes, ours, true in zip(rows[1:], found, truth, strict=True):
        axes.plot(signal.time, true, "0.75", linewidth=3.5, label="true")
        axes.plot(signal.time, ours, linewidth=1, label="found")
        axes.set_title(f"error {np.linalg.norm(ours - true) / np.linalg.norm(true):.2%}", loc="left")
    rows[1].legend(loc="upper right")
    rows[-1].set_xlabel("time, s")
    return figure


def draw(number: int) -> Figure:
    signal = example(number)
    x, fs = signal.x, signal.fs
    if number == 0:
        return interpolation(signal)
    if number <= 5:
        return phase_and_frequency(signal)
    if number == 6:
        return beside_truth(
            signal, [m.samples for p in ("even", "odd") for m in paper.intrinsic_modes(x, fs, p)]
        )
    if number == 10:
        tone = paper.mode_near(x, fs, 36).samples
        return beside_truth(signal, [tone, x - tone])
    result = omd.decompose(x, fs)
    return beside_truth(signal, [result.trend, *(mode.samples for mode in result.modes)])


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(11):
        figure = draw(number)
        figure.suptitle(f"Example {number}")
        figure.savefig(folder / f"example_{number:02}.png", dpi=80)
        plt.close(figure)
    print(f"Wrote 11 figures to {folder}")
