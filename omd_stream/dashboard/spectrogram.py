"""One channel's newest samples, and a spectrogram of any part of them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats
from omd_stream.wire.messages import Samples, Wave

_SHORTEST, _LONGEST = 128, 8192
_PER_SECOND = 45
_MOST_CELLS, _MOST_COLUMNS = 12_000_000, 6000
# Levels are kept in tenths of a decibel. A tone of amplitude 1 has 0 dB.
_BLANK = -32768
_LEAST_RANGE_DB, _MOST_RANGE_DB = 40, 70

Levels = NDArray[np.int16]

_SECONDS, _LEAST_SAMPLES, _MOST_PIECES = 40, 50_000, 10_000


class Axis(NamedTuple):
    low: float
    high: float
    log: bool

    def edges(self, rows: int) -> Floats:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, rows + 1)


class Columns(NamedTuple):
    """Spectra side by side, of shape (columns, bins). `first` and `last` are the samples at their edges."""

    levels: Levels
    first: float
    last: float
    bin_hertz: float

    def heard(self) -> Levels:
        return self.levels[self.levels[:, 0] != _BLANK]

    def on(self, axis: Axis, rows: int) -> Floats:
        """In dB, of shape (columns, rows). A row takes its highest bin, so that no thin line is lost."""
        edges = axis.edges(rows) / self.bin_hertz
        last = self.levels.shape[1] - 1
        middles = np.clip((edges[1:] + edges[:-1]) / 2, 0, last)
        below = np.minimum(middles.astype(int), last - 1)
        weight = (middles - below).astype(np.float32)[:, None]
        by_bin = np.ascontiguousarray(self.levels[:, : min(math.ceil(edges[-1]), last) + 2].T)
        levels = by_bin[below] * (1 - weight) + by_bin[below + 1] * weight
        bins = np.clip(np.ceil(edges), 0, last + 1).astype(int)
        for row in np.flatnonzero(np.diff(bins) * (np.diff(edges) > 1)):
            levels[row] = by_bin[bins[row] : bins[row + 1]].max(axis=0)
        levels[edges[:-1] > last] = _BLANK
        return np.where(levels > _BLANK / 2, levels / 10, np.nan).T


class Spectrogram:
    """`window` is the engine's, so that the picture resolves what the engine does; or 0 if unknown."""

    def __init__(self, sample_rate: float, window: int) -> None:
        self.sample_rate = sample_rate
        self._size = 2 ** round(math.log2(min(max(window or sample_rate / 12, _SHORTEST), _LONGEST)))
        self._step = max(self._size // 16, round(min(sample_rate, 1e12) / _PER_SECOND))
        # Blackman's taper keeps a strong tone's skirts out of the picture's range.
        self._taper = np.blackman(self._size)
        self._taper *= 2 / self._taper.sum()
        bins = self._size // 2 + 1
        self._levels = np.full((min(_MOST_CELLS // bins, _MOST_COLUMNS), bins), _BLANK, np.int16)
        self._first = self._next = 0  # Column k begins at sample k * step.
        self._held, self._end = np.empty(0), 0

    def take(self, start: int, samples: Floats) -> None:
        held = np.concatenate([self._held, samples]) if start == self._end else np.asarray(samples, float)
        self._end = start + len(samples)
        self._held = held[-self._size :]
        begin = self._end - len(held)
        stop = (self._end - self._size) // self._step + 1
        first = max(self._next, -(-begin // self._step), stop - len(self._levels))
        if first >= stop:
            return
        windows = sliding_window_view(held, self._size)[first * self._step - begin :: self._step]
        power = np.abs(np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * self._taper)) ** 2
        levels = np.nan_to_num(100 * np.log10(power + 1e-90), nan=_BLANK, posinf=_BLANK)
        levels[~power.any(axis=1)] = _BLANK
        self._levels[self._places(max(self._next, first - len(self._levels)), first)] = _BLANK
        self._levels[self._places(first, stop)] = levels
        self._first = max(self._first if self._next else first, stop - len(self._levels))
        self._next = stop

    def columns(self, first: float, last: float, most: int) -> Columns | None:
        """Between two samples. Neighbours are joined by their highest levels, to leave at most `most`."""
        begin, end = ((sample - self._size / 2) / self._step for sample in (first, last))
        group = max(math.ceil((end - begin) / most), 1)
        # Groups lie at fixed places, or the picture would shimmer as it moves.
        start = max(math.floor(begin / group), -(-self._first // group)) * group
        stop = min(math.ceil(end / group) + 1, self._next // group) * group
        if start >= stop:
            return None
        levels = self._levels[self._places(start, stop)].reshape(-1, group, self._levels.shape[1]).max(axis=1)
        edges = ((column - 0.5) * self._step + self._size / 2 for column in (start, stop))
        return Columns(levels, next(edges), next(edges), self.sample_rate / self._size)

    def _places(self, start: int, stop: int) -> NDArray[np.int64]:
        return np.arange(start, stop) % len(self._levels)


def shades(decibels: Floats) -> tuple[NDArray[np.uint8], float, float]:
    """From 1 at the noise to 255 at the peak, and 0 where nothing was heard; with the dB at both ends."""
    some = decibels[:: max(len(decibels) // 60, 1)]
    some = some[np.isfinite(some)]
    top = 5 * math.ceil(np.nanmax(decibels) / 5) if some.size else 0
    noise = 5 * round(np.quantile(some, 0.25) / 5) if some.size else 0
    bottom = max(noise, top - _MOST_RANGE_DB)
    top = max(top, bottom + _LEAST_RANGE_DB)
    scaled = np.clip((decibels - bottom) * (254 / (top - bottom)) + 1.5, 1, 255)
    return np.fmax(scaled, 0).astype(np.uint8), bottom, top


class Tape:
    """`most` is the limit in samples."""

    def __init__(self, first: Samples | Wave, most: int) -> None:
        self.run, self._sample_rate = first.run, first.sample_rate
        self._most = min(max(_SECONDS * first.sample_rate, _LEAST_SAMPLES), most)
        self._pieces: deque[tuple[int, Floats]] = deque()
        self._held = 0
        self._spectrogram: Spectrogram | None = None

    def take(self, start: int, samples: Floats) -> None:
        self._pieces.append((start, samples))
        self._held += len(samples)
        while self._held > self._most or len(self._pieces) > _MOST_PIECES:
            self._held -= len(self._pieces.popleft()[1])

    def spectrogram(self, window: int) -> Spectrogram:
        """Up to the newest sample. `window` is the engine's, or 0 if it is not known."""
        self._spectrogram = self._spectrogram or Spectrogram(self._sample_rate, window)
        for start, samples in self._pieces:
            self._spectrogram.take(start, samples)
        self._pieces.clear()
        self._held = 0
        return self._spectrogram
