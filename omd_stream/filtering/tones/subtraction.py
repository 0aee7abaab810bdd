"""Subtracting an estimate from samples, without making them much louder when the estimate is wrong."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.filtering.tones.weights import TINY
from omd_stream.jit.bundles import pin
from omd_stream.jit.kernels import kernel, with_fixed_types
from omd_stream.stream.ring import LARGEST_SAMPLE

# Over about so many steps, the output's power may be so many times the input's. Speech and a tone can cancel
# each other for a moment, and then the right output is the louder one; the briefer the moment, the more so.
_GUARDS = [(0.15, 30.0), (2.5, 1.5)]
# The offset follows this much more slowly than the last guard, so that a tone's end hardly moves it.
_OFFSET_SLOWER = 20
# A guard's pace and limit, and its running means of the squares and the product of input and estimate.
_GUARD = np.dtype([(name, "f8") for name in ("pace", "limit", "given", "estimate", "product")])
# The output's running mean, the last output, and the sums of squares of what came in and was taken out.
_CHANNEL = np.dtype([(name, "f8") for name in ("offset", "last", "count", "given", "removed")])


class Subtraction(NamedTuple):
    samples: Floats  # (channels, length), where a missing one is NaN.
    estimates: Floats  # (channels, length or more)
    guards: NDArray[Any]  # (channels, guards)
    channels: NDArray[Any]  # (channels,)
    latency: int
    holds: int  # 1 if a missing sample gives the last output again, and 0 if it stays NaN.


def new_subtraction(samples: Floats, estimates: Floats, step: int, latency: int, holds: bool) -> Subtraction:
    guards = np.zeros((len(samples), len(_GUARDS)), _GUARD)
    guards["pace"] = [1 / max(steps * step, 4) for steps, _ in _GUARDS]
    guards["limit"] = [limit for _, limit in _GUARDS]
    return pin(Subtraction(samples, estimates, guards, np.zeros(len(samples), _CHANNEL), latency, int(holds)))


@with_fixed_types
@kernel
def subtract(job: Subtraction, block: Floats, fill: int, out: Floats) -> None:
    """Store `block` from column `fill` on, and fill `out`, of the same shape, from `latency` before that."""
    samples, guards, begin = job.samples, job.guards, fill - job.latency
    for channel in range(len(samples)):
        target = samples[channel, fill:]
        for i in range(len(block)):
            target[i] = block[i, channel] if abs(block[i, channel]) <= LARGEST_SAMPLE else math.nan
        source, wave, state = samples[channel, begin:], job.estimates[channel, begin:], job.channels[channel]
        for i in range(len(out)):
            if math.isnan(source[i]):
                out[i, channel] = state.last if job.holds else math.nan
                continue
            state.count += 1
            pace = max(guards[channel, -1].pace / _OFFSET_SLOWER, 1 / state.count)
            state.offset += pace * (source[i] - wave[i] - state.offset)
            swing, gain = source[i] - state.offset, 1.0
            for index in range(guards.shape[1]):
                guard = guards[channel, index]
                # TINY keeps a mean from decaying into subnormal numbers, which are slow.
                guard.given += guard.pace * (swing * swing + TINY - guard.given)
                guard.estimate += guard.pace * (wave[i] * wave[i] + TINY - guard.estimate)
                guard.product += guard.pace * (swing * wave[i] + TINY - guard.product)
                room = (guard.limit - 1) * guard.given
                if guard.estimate - 2 * guard.product > room and state.count * guard.pace > 1:
                    share = guard.product / guard.estimate  # The largest gain that keeps to the limit:
                    gain = min(gain, share + math.sqrt(share * share + room / guard.estimate))
            out[i, channel] = state.last = source[i] - gain * wave[i]
            state.given += swing * swing
            state.removed += (gain * wave[i]) ** 2
