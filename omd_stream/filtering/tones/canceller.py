"""The stream around the trackers: samples in, and the same samples out, later and without the tones."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.demodulation import add_harmonics
from omd_stream.filtering.tones.fluctuation import FLUTTER_WIDTH
from omd_stream.filtering.tones.model import AHEAD, HOP, LOW_HARMONICS
from omd_stream.filtering.tones.track import Estimate, Points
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
# Last comes the count of notches in use.
_CHANNEL = np.dtype([(name, "f8") for name in ("offset", "last", "count", "given", "removed", "notches")])
# A notch is a leaky resonator, which the output drives at this pace, as in an LMS noise canceller.
_NOTCH = np.dtype([("wave", "c16"), ("turn", "c16"), ("pace", "f8")])


class Tone(NamedTuple):
    """One line that a filter is taking out."""

    frequency: float  # In Hz.
    amplitude: float
    kind: str  # "hum" or "whistle".
    fundamental: float  # The hum's own frequency in Hz, or the whistle's.
    harmonic: int
    channel: int


class Removal(NamedTuple):
    """What has been taken out of one channel so far."""

    name: str
    channel: int
    frequencies: list[float]  # The latest fundamentals, in Hz.
    rms: float
    share: float  # Of the input's power.


class Tracker(Protocol):
    """Finds and tracks the tones of one channel, or of several that share them."""

    def advance(self, samples: Floats, due: slice) -> list[Estimate]:
        """Take in a hop, and give what to subtract at the points that are due."""


class Kind(NamedTuple):
    """Hum or whistles, at one sample rate."""

    name: str
    new_tracker: Callable[[], Tracker]
    points: Points
    channels: int  # That one tracker serves.
    span: int  # Points that a track holds.
    best: int  # Points of look-ahead that clean best.
    kept: int  # Points whose samples a tracker may ask for again.
    size: int  # Points in all of a channel's basebands.
    notches: int = 0  # That a channel may need: `LOW_HARMONICS` for each estimate.

    def samples_kept(self, latency: int) -> int:
        step, reach, _ = self.points
        return max(self.kept * step + 2 * reach, latency + 3 * step)

    def bytes_per_channel(self, latency: int) -> int:
        return 16 * (self.samples_kept(latency) + AHEAD * self.points.step) + 100 * self.size


class Canceller:
    """A stage of a filter. After each hop it fits the tones, and synthesises their next hop."""

    def __init__(self, fs: float, kind: Kind, channels: int, latency: int, holds: bool) -> None:
        """A sample that is missing comes out as the last good one if `holds`, and else as NaN."""
        self._fs, self._kind, self._channels, self.latency, self._holds = fs, kind, channels, latency, holds
        self._keep, (step, reach, _) = kind.samples_kept(latency), kind.points
        # Counted from the newest point. A fit is poor at its far end, so further latency is only a delay.
        last = max(HOP + math.ceil((reach - latency) / step), -kind.span * 4 // 5)
        self._due = slice(kind.span + last - HOP, kind.span + last)
        self._onset = self._keep - 1 - reach + (last - HOP) * step
        self._ended: list[Removal] = []
        # Of each track that is being subtracted: its first channel, its frequency in Hz, and its amplitudes.
        self._subtracted: list[tuple[int, float, Complexes]] = []
        self._restart()

    def _restart(self) -> None:
        kind, channels, step = self._kind, self._channels, self._kind.points.step
        self._trackers = {first: kind.new_tracker() for first in range(0, channels, kind.channels)}
        self._samples = np.full((channels, self._keep + HOP * step), np.nan)
        self._estimates = np.zeros((channels, self._keep + AHEAD * step))
        self._subtraction = _new_subtraction(self._samples, self._estimates, kind, self.latency, self._holds)
        self._frequencies: dict[int, list[float]] = {first: [] for first in self._trackers}
        self._fill, self._waiting = self._keep, self.latency

    def process(self, block: Floats) -> Floats:
        out, done = np.empty(block.shape), 0
        if len(block) and self._ended:
            self._ended, self._subtracted = [], []
        while done < len(block):
            end = min(len(block), done + self._samples.shape[1] - self._fill)
            _subtract(self._subtraction, block[done:end], self._fill, out[done:end])
            self._fill, done = self._fill + end - done, end
            if self._fill == self._samples.shape[1]:
                self._hop()
        early = min(self._waiting, len(out))
        self._waiting -= early
        return out[early:]

    def flush(self) -> Floats:
        out = self.process(np.full((self.latency, self._channels), np.nan))
        self._ended = self.removals()
        self._restart()
        return out

    def tones(self) -> list[Tone]:
        """Those in the latest output."""
        return [
            Tone((row + 1) * hertz, abs(complex(lines[row, k])), self._kind.name, hertz, row + 1, first + k)
            for first, hertz, lines in self._subtracted
            for row, k in np.argwhere(lines).tolist()
        ]

    def removals(self) -> list[Removal]:
        """Of this stream, or until the next one starts, of the one that has ended."""
        if self._ended:
            return self._ended
        states, together = self._subtraction.channels, self._kind.channels
        levels = np.sqrt(states["removed"] / np.maximum(states["count"], 1)).tolist()
        shares = (states["removed"] / np.where(states["given"] > 0, states["given"], np.inf)).tolist()
        return [
            Removal(self._kind.name, k, self._frequencies[k - k % together], levels[k], shares[k])
            for k in range(self._channels)
        ]

    def _hop(self) -> None:
        step, together, self._fill = self._kind.points.step, self._kind.channels, self._keep
        hop, self._subtracted = HOP * step, []
        for first, tracker in self._trackers.items():
            samples, estimates = self._samples[first:][:together], self._estimates[first:][:together]
            samples[:, :-hop], estimates[:, :-hop], estimates[:, -hop:] = (
                samples[:, hop:],
                estimates[:, hop:],
                0,
            )
            found = []
            due = tracker.advance(samples[:, : self._keep], self._due)
            for index, (amplitudes, frequencies, present, notches) in enumerate(due):
                if len(points := np.flatnonzero(amplitudes.any(axis=(0, 1)))):
                    harmonics = np.arange(1.0, len(amplitudes) + 1)
                    add_harmonics(amplitudes, frequencies, harmonics, step, estimates, self._onset)
                    found.append(float(frequencies[points[-1]]) * self._fs / math.tau)
                    self._subtracted.append((first, found[-1], amplitudes[..., points[-1]] * present))
                if notches is not None and (notches.any() or self._subtraction.channels["notches"].any()):
                    self._tune_notches(
                        slice(first, first + together), index * LOW_HARMONICS, notches.T, frequencies[-1]
                    )
            self._frequencies[first] = sorted(found) or self._frequencies[first]

    def _tune_notches(self, channels: slice, first: int, widths: Floats, frequency: float) -> None:
        harmonics, every = np.arange(1, widths.shape[1] + 1), self._subtraction.notches[channels]
        notches = every[:, first : first + len(harmonics)]
        notches["pace"] = widths * (math.tau / self._fs)
        # Together they must not take more than the whole error, or they would ring at low sample rates.
        every["pace"] /= np.maximum(every["pace"].sum(axis=1, keepdims=True), 1)
        notches["turn"] = np.exp(1j * frequency * harmonics - math.pi * FLUTTER_WIDTH / self._fs)
        notches["wave"] *= widths > 0
        in_use = (every["pace"] > 0) * np.arange(1, every.shape[1] + 1)
        self._subtraction.channels["notches"][channels] = in_use.max(axis=1)


class Subtraction(NamedTuple):
    samples: Floats  # (channels, length), where a missing one is NaN.
    estimates: Floats  # (channels, length or more)
    guards: NDArray[Any]  # (channels, guards)
    channels: NDArray[Any]  # (channels,)
    notches: NDArray[Any]  # (channels, harmonics)
    latency: int
    holds: int  # 1 if a missing sample gives the last output again, and 0 if it stays NaN.


def _new_subtraction(
    samples: Floats, estimates: Floats, kind: Kind, latency: int, holds: bool
) -> Subtraction:
    guards = np.zeros((len(samples), len(_GUARDS)), _GUARD)
    guards["pace"] = [1 / max(steps * kind.points.step, 4) for steps, _ in _GUARDS]
    guards["limit"] = [limit for _, limit in _GUARDS]
    return pin(
        Subtraction(
            samples,
            estimates,
            guards,
            np.zeros(len(samples), _CHANNEL),
            np.zeros((len(samples), kind.notches), _NOTCH),
            latency,
            int(holds),
        )
    )


@with_fixed_types
@kernel
def _subtract(job: Subtraction, block: Floats, fill: int, out: Floats) -> None:
    """Store `block` from column `fill` on, and fill `out`, of the same shape, from `latency` before that.

    Guards turn the estimate down where it is so wrong that it would make the samples much louder.
    """
    samples, guards, begin = job.samples, job.guards, fill - job.latency
    for channel in range(len(samples)):
        target = samples[channel, fill:]
        for i in range(len(block)):
            target[i] = block[i, channel] if abs(block[i, channel]) <= LARGEST_SAMPLE else math.nan
        source, wave, state = samples[channel, begin:], job.estimates[channel, begin:], job.channels[channel]
        for i in range(len(out)):
            if math.isnan(source[i]):
                out[i, channel] = state.last if job.holds else math.nan
                for index in range(int(state.notches)):
                    job.notches[channel, index].wave = 0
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
            taken = gain * wave[i]
            for index in range(int(state.notches)):
                taken += gain * job.notches[channel, index].wave.real
            for index in range(int(state.notches)):
                notch = job.notches[channel, index]
                notch.wave = (notch.wave + notch.pace * (swing - taken) + TINY) * notch.turn
            out[i, channel] = state.last = source[i] - taken
            state.given += swing * swing
            state.removed += taken * taken
