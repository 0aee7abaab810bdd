"""Windows, and the short-time Fourier transform."""

import numpy as np

from omd_stream.common.arrays import Floats


def hann(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
