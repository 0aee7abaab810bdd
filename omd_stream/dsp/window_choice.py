"""The length of window that suits a signal."""

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.dsp.windows import frames_of, spectrogram


def choose_window(x: ArrayLike, fs: float) -> int:
    x = np.asarray(x, float)
    x = x.reshape(len(x), -1)[:, 0]
    windows = [2**power for power in range(8, 14) if 2**power <= max(256, len(x))]
    return min(windows, key=lambda window: np.sqrt(spectrogram(frames_of(x, window, window // 4))).sum())
