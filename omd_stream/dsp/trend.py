"""Taking out the parabola that fits a window best under a taper, which hides oscillation from the fit."""

from omd_stream.common.arrays import Floats
from omd_stream.jit.kernels import kernel, real_index

# Level, slope and curvature, in a time that runs from -1 to 1.
Parabola = tuple[float, float, float]


@kernel
def take_out_parabola(x: Floats, taper: Floats, rest: Floats, tapered: Floats) -> Parabola:
    """Fill in `x` less its parabola, tapered; and `rest`, unless that is empty, with the same untapered."""
    n = len(x)
    middle, step = (n - 1) / 2, 2 / n
    w0 = w2 = w4 = x0 = x1 = x2 = 0.0
    offset = x[n // 2]
    for i in range(n):
        t, weight = (real_index(i) - middle) * step, taper[i] * taper[i]
        square, value = t * t, weight * (x[i] - offset)
        w0 += weight
        w2 += weight * square
        w4 += weight * square * square
        x0 += value
        x1 += value * t
        x2 += value * square
    curvature = (x2 * w0 - x0 * w2) / (w4 * w0 - w2 * w2)
    level, slope = (x0 - curvature * w2) / w0, x1 / w2
    for i in range(n):
        t = (real_index(i) - middle) * step
        tapered[i] = ((x[i] - offset) - (level + t * (slope + t * curvature))) * taper[i]
    for i in range(len(rest)):
        t = (real_index(i) - middle) * step
        rest[i] = (x[i] - offset) - (level + t * (slope + t * curvature))
    return offset + level, slope, curvature
