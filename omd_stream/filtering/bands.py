"""The stage of a filter that keeps or removes bands, or the modes that an engine finds in them."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.common.mode import Mode
from omd_stream.filtering.fir import TRANSITION, Convolution, band_taps
from omd_stream.projection.operators import Geometry
from omd_stream.stream.engine import Engine
from omd_stream.stream.found.discovery import MAX_MODES
from omd_stream.stream.frame import Frame
from omd_stream.stream.ring import Ring

# How far hum may lie from its nominal frequency, as a share.
HUM_TOLERANCE = 0.01
# An edge this steep, in Hz, takes a window of one second. Only a very low band gets a steeper one unasked.
_STEEP_ENOUGH = 5.0
_SHORTEST, _LONGEST = 256, 2**20
# Modes fade in and out over this share of a window, so that none clicks as it enters or leaves a band.
_FADE = 1 / 16
# A mode that has been chosen stays so until another is this much stronger.
_HYSTERESIS = 2.0
# Long blocks are worked through in pieces of at most about this many values.
_PIECE_VALUES = 2**22


def chosen_bands(
    fs: float,
    keep: Iterable[Sequence[float]] | None,
    remove: Iterable[Sequence[float]] | None,
    hums: Sequence[float],
    harmonics: int,
) -> list[Band]:
    """The bands to keep or remove, and those that the hum lies in: rising, and joined where they meet."""
    given = remove if keep is None else keep
    bands = [] if given is None else list(checks.bands(given, fs))
    for hum in hums:
        for number in range(1, harmonics + 1):
            bands.append((number * hum * (1 - HUM_TOLERANCE), number * hum * (1 + HUM_TOLERANCE)))
    return _joined((low, min(high, fs / 2)) for low, high in bands if low < fs / 2)


def _joined(bands: Iterable[Band]) -> list[Band]:
    joined: list[Band] = []
    for low, high in sorted(bands):
        if joined and low <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(high, joined[-1][1]))
        else:
            joined.append((low, high))
    return joined


def suitable_window(fs: float, bands: Sequence[Band], follow: bool) -> int:
    lowest = min(edge for band in bands for edge in band if edge > 0)
    if follow:  # Short enough to follow a sweep, and long enough to tell the lowest band's harmonics apart.
        samples = 2 ** math.ceil(math.log2(min(max(fs / 12, 10 * fs / lowest), _LONGEST)))
    else:
        widths = [high - low for low, high in bands]
        gaps = [(upper[0] - lower[1]) / 2 for lower, upper in pairwise(bands)]
        room = lowest / 4 if bands[0][0] else lowest
        transition = min(max(min(*widths, *gaps, lowest / 5), _STEEP_ENOUGH), room)
        samples = round(min(TRANSITION * fs / transition, _LONGEST))
    return max(samples, _SHORTEST)


class Following(NamedTuple):
    max_modes: int
    sensitivity: float


class FoundModes:
    """The sum of the modes that an engine finds within some bands."""

    def __init__(
        self,
        fs: float,
        geometry: Geometry,
        channels: int,
        bands: Sequence[Band],
        following: Following,
    ) -> None:
        self._most = checks.whole("max_modes", following.max_modes, 1, MAX_MODES)
        # One engine sees all bands, so that no two modes claim the same bins. Those between must not count.
        self._engine = Engine(
            fs,
            geometry.window,
            geometry.hop,
            channels=channels,
            search=(bands[0][0], bands[-1][1]),
            max_modes=self._most if len(bands) == 1 else MAX_MODES,
            sensitivity=following.sensitivity,
        )
        margin = fs / geometry.window / 2
        self._lows, self._highs = np.transpose(bands) + np.array([[-margin], [margin]])
        self._ramp = np.arange(1, geometry.hop + 1) / (_FADE * geometry.window)
        self.latency = self._engine.latency - 1
        self.restart()

    def restart(self) -> None:
        self._engine.measure_flush()
        self._gains: list[dict[int, float]] = [{} for _ in range(self._engine.channels)]
        self._ready = np.zeros((self._engine.channels, self.latency))

    def push(self, block: Floats) -> Floats:
        """The modes' sum, (channels, samples), as long as the block and `latency` behind it."""
        if frames := self._engine.measure(block, waves=True).frames():
            sums = np.reshape([self._sum(frame) for frame in frames], (-1, len(self._ready), len(self._ramp)))
            self._ready = np.hstack([self._ready, *sums])
        due, self._ready = self._ready[:, : len(block)], self._ready[:, len(block) :]
        return due

    def _sum(self, frame: Frame) -> Floats:
        before = self._gains[frame.channel]
        inside = [mode for mode in frame.modes if self._holds(mode)]
        inside.sort(key=lambda mode: -mode.amplitude * (_HYSTERESIS if mode.id in before else 1))
        chosen = {mode.id for mode in inside[: self._most]}
        total, after = np.zeros(len(self._ramp)), {}
        for mode in frame.modes:
            gain = before.get(mode.id, 0.0)
            if gain == 1 and mode.id in chosen:
                total += mode.samples
            elif gain or mode.id in chosen:
                gains = np.clip(gain + (self._ramp if mode.id in chosen else -self._ramp), 0, 1)
                total += gains * mode.samples
                gain = float(gains[-1])
            if gain:
                after[mode.id] = gain
        self._gains[frame.channel] = after
        return total

    def _holds(self, mode: Mode) -> bool:
        index = self._highs.searchsorted(mode.frequency)
        return bool(index < len(self._lows) and self._lows[index] <= mode.frequency)


class BandJob(NamedTuple):
    bands: Sequence[Band]
    keeps: bool
    geometry: Geometry
    following: Following | None

    @property
    def latency(self) -> int:
        return self.geometry.latency - 1 if self.following else (self.geometry.window - 1) // 2

    def bytes_needed(self, channels: int) -> int:
        return self.geometry.window * (200 + 24 * channels) + 24 * _PIECE_VALUES


class BandStage:
    def __init__(self, fs: float, job: BandJob, channels: int) -> None:
        self._channels, self._keeps, self.latency = channels, job.keeps, job.latency
        window = piece = job.geometry.window
        self._method: Convolution | FoundModes
        if job.following:
            self._method = FoundModes(fs, job.geometry, channels, job.bands, job.following)
        else:
            taps = band_taps(job.bands, fs, 2 * self.latency + 1)
            if not job.keeps:
                taps = np.eye(1, len(taps), self.latency)[0] - taps
            self._method = Convolution(taps, channels)
            piece = self._method.piece
        self._piece = min(piece, max(window, _PIECE_VALUES // channels))
        self._ring = Ring(channels, window, self._piece)
        # A scrap of silence compiles or loads every kernel that `process` needs.
        self.process(np.zeros((1, channels)))
        self.flush()
        self._ring.rewind()

    def process(self, block: Floats) -> Floats:
        early = min(len(block), max(0, self.latency - self._ring.received))
        for begin in range(0, early, self._piece):
            self._wait(block[begin : min(early, begin + self._piece)])
        block = block[early:]
        out = np.empty(block.shape)
        for begin in range(0, len(block), self._piece):
            self._advance(block[begin : begin + self._piece], out[begin : begin + self._piece].T)
        return out

    def flush(self) -> Floats:
        ring = self._ring
        level = self._resting_level() if ring.received else np.zeros((self._channels, 1))
        out = self.process(np.tile(level.T, (self.latency, 1)))
        ring.received = 0
        self._method.restart()
        return out

    def _resting_level(self) -> Floats:
        """What stands for silence beyond the stream's ends, so that an offset makes no step there."""
        ring = self._ring
        recent = ring.samples[:, ring.fill - min(ring.received, self.latency) : ring.fill]
        return np.median(recent, axis=1, keepdims=True)

    def _wait(self, block: Floats) -> None:
        """Take in samples that come before the first output."""
        ring = self._ring
        ring.append(block)
        if isinstance(self._method, FoundModes):
            self._method.push(block)
        elif ring.received == self.latency:
            ring.samples[:, : ring.fill - ring.received] = self._resting_level()

    def _advance(self, block: Floats, out: Floats) -> None:
        self._ring.append(block)
        samples, end = self._ring.samples, self._ring.fill
        if isinstance(self._method, FoundModes):
            modes, due = self._method.push(block), end - self.latency
            out[:] = modes if self._keeps else samples[:, due - len(block) : due] - modes
        elif self._channels == 1:
            self._method.apply(samples, end, out)
        else:  # The kernel needs each channel's output to be contiguous.
            rows = np.empty(out.shape)
            self._method.apply(samples, end, rows)
            out[:] = rows
