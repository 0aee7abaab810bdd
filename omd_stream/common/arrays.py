"""The array and band types used throughout, and arrays in the forms that kernels and outputs need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]
# One element of those. Kernels read its fields as attributes, and changes to it change the array.
Record = Any
Band = tuple[float, float]

_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def within_float32(values: Floats) -> Floats:
    """Clipped, so that no finite value turns infinite as float32."""
    return values.clip(-_LARGEST_FLOAT32, _LARGEST_FLOAT32)


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    store = np.empty(values.size + 8)
    skip = -store.ctypes.data % 64 // 8
    copy = store[skip : skip + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def record(**fields: float) -> Record:
    """Named numbers in a form that a kernel takes at the cost of one argument. Each keeps its type."""
    layout = np.dtype([(name, type(value)) for name, value in fields.items()], align=True)
    return np.array([tuple(fields.values())], layout)[0]
