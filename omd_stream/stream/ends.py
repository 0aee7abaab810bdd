"""Making up what lies before a stream's start and after its end."""

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.windows import hann
from omd_stream.projection.operators import Geometry

_FADES_PER_WINDOW = 16


def fade_length(geometry: Geometry) -> int:
    """No longer than the latency, which is all there is when the first hop falls due."""
    return max(1, min(geometry.window // _FADES_PER_WINDOW, geometry.latency))


def beyond(inward: Floats, count: int) -> Floats:
    """`count` samples outward from an end, given each channel's samples inward from it.

    They are the mirror image, dying away to the local mean. A held sample would be a step as high as the
    whole signal, and every band would show that as a spike.
    """
    length, outermost = inward.shape[1], inward[:, :1]
    taper = hann(length)
    level = outermost + ((inward - outermost) * (taper / taper.sum())).sum(axis=1, keepdims=True)
    outward = np.repeat(level, count, axis=1)
    outward[:, :length] += ((inward - level) * hann(2 * length)[length:])[:, :count]
    return outward
