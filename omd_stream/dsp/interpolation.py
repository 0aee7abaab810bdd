"""Where a peak lies between bins, from its highest bin and the two beside it."""

from typing import Any

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.jit.kernels import kernel


def parabolic_offset(below: Any, top: Any, above: Any) -> Any:
    """The top of the parabola through three levels: d = (c - a) / (2 (2b - a - c)); 0 if it has none.

    It takes numbers or arrays. On logarithms it is exact for a Gaussian peak.
    """
    bend = 2 * top - below - above
    return (bend > 0) * (above - below) / (2 * abs(bend) + 1e-30)


parabolic_offset_kernel = kernel(parabolic_offset)


def parabolic_peak(below: Any, top: Any, above: Any, steepest: float = np.inf) -> tuple[Floats, Floats]:
    """That offset, and the parabola's height there: b + d (c - a) / 4.

    In logarithms a chance null beside a peak would lift it without bound, so `steepest` limits c - a.
    """
    offset = parabolic_offset(below, top, above)
    return offset, top + offset * np.clip(above - below, -steepest, steepest) / 4


@kernel
def hann_position(power: Floats, peak: int) -> float:
    """k + 2 (c - a) / (a + 2b + c), on magnitudes: exact for a lone tone under Hann's window."""
    below, top, above = power[peak - 1] ** 0.5, power[peak] ** 0.5, power[peak + 1] ** 0.5
    return peak + 2 * (above - below) / (below + 2 * top + above)
