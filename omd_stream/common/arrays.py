"""Names for the array and band types used throughout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Band = tuple[float, float]


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    store = np.empty(values.size + 8)
    skip = -store.ctypes.data % 64 // 8
    copy = store[skip : skip + values.size].reshape(values.shape)
    copy[...] = values
    return copy
