"""Take the mains out of an ECG, beside SciPy's notch: python examples/ecg_hum.py ecg50hz.dat PICTURE.png

The recording is one column of samples at 1000 Hz, such as Bernd Porr's ecg50hz.dat. Needs the `plot` extra.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy import signal

import omd_stream as omd

FS, MAINS, WINDOW = 1000, 50, 2000
BAND = (49.5, 50.5)
# As wide at -3 dB as our notch, 3.9 Hz.
QUALITY = 13
Samples = NDArray[np.float64]


def ours(x: Samples) -> Samples:
    notch = omd.Filter(FS, WINDOW, remove=[BAND])
    return np.concatenate([notch.process(x), notch.flush()])[notch.latency :]


def iirnotch(x: Samples) -> Samples:
    b, a = signal.iirnotch(MAINS, QUALITY, FS)
    return signal.lfilter(b, a, x, zi=signal.lfilter_zi(b, a) * x[0])[0]


def spectrum(x: Samples) -> tuple[Samples, Samples]:
    """In dB, without the ends, where both filters are still settling."""
    frequency, power = signal.periodogram(x[FS:-FS], FS, "blackmanharris")
    return frequency, 10 * np.log10(power)


def main(recording: str, picture: str) -> None:
    x = omd.read(recording, sample_rate=FS).samples[:, 0]
    time = np.arange(len(x)) / FS
    figure, panels = plt.subplot_mosaic("ww;sc", figsize=(9, 5.2), layout="constrained")
    frequency, before = spectrum(x)
    line, apart = np.abs(frequency - MAINS) <= 0.3, np.abs(frequency - MAINS) >= 3
    floor = np.median(before[apart & (np.abs(frequency - MAINS) <= 10)])
    panels["w"].plot(time, x, "0.75", linewidth=0.8, label="input")
    panels["s"].plot(frequency, before, "0.75", linewidth=0.8)
    for name, y, colour in (("iirnotch", iirnotch(x), "C1"), ("omd.Filter", ours(x), "C0")):
        after, change = spectrum(y)[1], spectrum(y - x)[1]
        harm = np.sum(10 ** (change[apart] / 10)) / np.sum(10 ** (before[apart] / 10))
        print(
            f"{name}: line {after[line].max() - floor:+.0f} dB, change elsewhere {10 * np.log10(harm):.0f} dB"
        )
        panels["w"].plot(time, y, colour, linewidth=1, label=name)
        panels["s"].plot(frequency, after, colour, linewidth=0.8)
        panels["c"].plot(frequency, change, colour, linewidth=0.8)
    middle, levels = time[-1] / 2, (floor - 70, before[line].max() + 10)
    panels["w"].set(xlim=(middle, middle + 1.6), xlabel="time, s", ylabel="counts")
    panels["w"].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    panels["s"].set(xlim=(20, 80), ylim=levels, xlabel="Hz", ylabel="dB", title="What is left")
    panels["c"].set(xlim=(20, 80), ylim=levels, xlabel="Hz", title="What was changed (output less input)")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
