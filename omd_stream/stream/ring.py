"""The recent past of every channel."""

import numpy as np

from omd_stream.common.arrays import Flags, Floats, Ints
from omd_stream.common.jit import kernel
from omd_stream.stream.frame import RESIDUAL, TREND

# Larger samples would overflow when squared and summed, so they count as not finite.
LARGEST_SAMPLE = 1e100
NEVER = -(2**62)


class Ring:
    """A ring buffer that is rewound instead of wrapped, so that every window is contiguous.

    `samples[:, :fill]` ends with the newest sample and holds at least `keep`. A sample that is not finite
    is stored as the last good one. Before the stream's start lies its first sample, held, so that an
    offset makes no step.
    """

    def __init__(self, channels: int, keep: int, room: int) -> None:
        self.samples = np.zeros((channels, keep + room))
        self.keep = keep
        self.fill = keep
        self.received = 0
        self.last_bad = np.full(channels, NEVER, np.int64)

    def make_room(self, block: Floats) -> None:
        """Get ready for `store` to append this block, which is no longer than `room`."""
        if self.received == 0:
            first = block[0]
            self.samples[:, : self.fill] = np.where(np.abs(first) <= LARGEST_SAMPLE, first, 0)[:, None]
        if self.fill + len(block) > self.samples.shape[1]:
            self.rewind()

    def rewind(self) -> None:
        _rewind(self.samples, self.fill, self.keep)
        self.fill = self.keep


@kernel
def _rewind(samples: Floats, fill: int, keep: int) -> None:
    for channel in range(len(samples)):
        target, source = samples[channel, :keep], samples[channel, fill - keep : fill]
        for i in range(keep):
            target[i] = source[i]


@kernel
def _append(block: Floats, channel: int, begin: int, end: int, target: Floats) -> int:
    """Copy block[begin:end] to target[1 + begin:]; return the index of the last bad sample, or -1."""
    source, copy = block[begin:end], target[1 + begin : 1 + end]
    good = 0
    for i in range(end - begin):
        copy[i] = source[i, channel]
    for i in range(end - begin):
        good += abs(copy[i]) <= LARGEST_SAMPLE
    last_bad = -1
    if good < end - begin:
        for i in range(begin, end):
            if not abs(target[1 + i]) <= LARGEST_SAMPLE:
                target[1 + i] = target[i]
                last_bad = i
    return last_bad


@kernel
def store(
    block: Floats,
    samples: Floats,
    last_bad: Ints,
    fill: int,
    received: int,
    due: int,
    window: int,
    latency: int,
    first_channel: int,
    end_channel: int,
    waves: Floats,
    gaps: Flags,
) -> None:
    """Append a block, and start each frame that it completes with the input as its residual.

    The first frame's window ends `due` samples into the block. Frames are ordered by hop, then channel.
    """
    channels, hop = len(samples), waves.shape[2]
    hops = len(waves) // channels
    for channel in range(first_channel, end_channel):
        target = samples[channel, fill - 1 :]
        begin = 0
        for index in range(hops + 1):
            end = due + index * hop if index < hops else len(block)
            bad = _append(block, channel, begin, end, target)
            if bad >= 0:
                last_bad[channel] = received + bad
            begin = end
            if index < hops:
                frame = index * channels + channel
                gaps[frame] = last_bad[channel] >= received + end - window
                source = samples[channel, fill + end - latency :]
                for i in range(hop):
                    waves[frame, RESIDUAL, i] = source[i]
                    waves[frame, TREND, i] = 0.0
