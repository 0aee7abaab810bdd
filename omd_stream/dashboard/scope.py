"""One channel's recent waveforms, held still as an oscilloscope holds them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.wire.messages import ModeSummary, Wave

MOST_LANES = 6
_SHORTEST, _USUAL, _LONGEST = 64, 1024, 8192
_CYCLES = 6
_MOST_VALUES, _MOST_HOPS = 2_000_000, 2048
_MOST_PAUSES = 4

Key = int | str  # A mode's id, or "input" or "rest".


class Sweep(NamedTuple):
    seconds: float
    lanes: dict[Key, Floats]


class _Hop(NamedTuple):
    wave: Wave
    rows: Floats

    @property
    def end(self) -> int:
        return self.wave.start + self.rows.shape[1]


class Scope:
    def __init__(self) -> None:
        self._hops: deque[_Hop] = deque()
        self._values = 0
        # What paused pages show, by the time of their pause. It outlasts the other hops.
        self._paused: dict[float, list[_Hop]] = {}

    def take(self, wave: Wave, rows: Floats) -> None:
        if self._hops and self._hops[-1].wave.run != wave.run:
            self._hops, self._values = deque(), 0
        self._hops.append(_Hop(wave, rows.astype(np.float32)))
        self._values += rows.size
        while len(self._hops) > _MOST_HOPS or self._values - rows.size > _MOST_VALUES:
            self._values -= self._hops.popleft().rows.size

    def sweep(self, picked: int | None = None) -> Sweep | None:
        """The newest."""
        return _sweep(self._hops_until(self._hops[-1].end), picked) if self._hops else None

    def past_sweep(self, time: float, sample: float, picked: int | None) -> Sweep | None:
        """Up to this sample, which was captured at this time; None unless its waves came and were kept."""
        if hops := self._paused.pop(time, None) or self._hops_until(sample):
            self._paused[time] = hops
        if len(self._paused) > _MOST_PAUSES:
            del self._paused[next(iter(self._paused))]
        return _sweep(hops, picked)

    def _hops_until(self, sample: float) -> list[_Hop]:
        """Enough unbroken hops for the longest sweep and its trigger."""
        hops: list[_Hop] = []
        for hop in reversed(self._hops):
            if hop.wave.start >= sample:
                continue
            broken = hop.end != hops[-1].wave.start if hops else hop.end + _LONGEST < sample
            if broken or (hops and hops[0].end - hop.end >= 2 * _LONGEST):
                break
            hops.append(hop)
        return hops[::-1]


def _sweep(hops: list[_Hop], picked: int | None) -> Sweep | None:
    """The input, its strongest modes and the rest, over some cycles of the lowest of them."""
    whole = np.concatenate([[], *(hop.rows.sum(axis=0) for hop in hops)])
    if len(whole) < 2:
        return None
    modes, fs = _strongest(hops[-1].wave.modes, picked), hops[-1].wave.sample_rate
    lanes: dict[Key, Floats] = {"input": whole} | {mode.id: _joined(hops, mode.id) for mode in modes}
    lanes["rest"] = whole - sum(lanes[mode.id] for mode in modes)
    length, end = _USUAL, len(whole)
    if modes:
        # By the band, because a noisy frequency would make the time base flicker.
        lowest = min(modes, key=lambda mode: mode.band)
        period = fs / max(sum(lowest.band) / 2, fs / _LONGEST, 1e-300)
        length = min(2 ** math.ceil(math.log2(max(_CYCLES * period, _SHORTEST))), _LONGEST)
        trigger = lanes[lowest.id][-length:]
        rising = np.flatnonzero((trigger[:-1] < 0) & (trigger[1:] >= 0))
        if len(rising) and end >= 2 * length:
            end += rising[-1] + 1 - length
    length = min(length, end)
    return Sweep(length / fs, {key: lane[end - length : end] for key, lane in lanes.items()})


def _joined(hops: list[_Hop], mode: int) -> Floats:
    """Zeros where the mode was not there."""
    pieces = []
    for wave, rows in hops:
        own = (row for row, each in zip(rows, wave.modes, strict=False) if each.id == mode)
        pieces.append(next(own, np.zeros(rows.shape[1])))
    return np.concatenate(pieces)


def _strongest(modes: list[ModeSummary], picked: int | None) -> list[ModeSummary]:
    """Those that get a lane, in the order given, and the picked one among them."""
    modes = [mode for mode in modes if math.isfinite(mode.amplitude + sum(mode.band))]
    kept = sorted(range(len(modes)), key=lambda index: (modes[index].id != picked, -modes[index].amplitude))
    return [modes[index] for index in sorted(kept[:MOST_LANES])]
