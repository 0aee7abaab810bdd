"""One channel's newest samples, a spectrogram of any part of them, and an axis that fits its energy."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from omd_stream.common.arrays import Floats

_SHORTEST, _LONGEST = 64, 8192
# Columns are computed and cached in tiles. Their step in samples is a power of two.
_TILE, _LONGEST_STEP = 16, 2**15
_MOST_TILES, _CACHED_CELLS = 100, 8_000_000
# Levels are kept in tenths of a decibel. A tone of amplitude 1 has 0 dB.
_BLANK = -32768
_LEAST_RANGE_DB, _MOST_RANGE_DB = 40, 70

Levels = NDArray[np.int16]

# The shares of the energy that may lie below the axis, where rumble is, and above it.
_BELOW, _ABOVE = 0.04, 0.005
_OVER_NOISE = 4
_LEAST_BINS = 40
# The axis is logarithmic where half the energy or the modes would lie in the lowest seventh of a linear one.
_CROWDED, _STAY = 7, 1.5
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


class Axis(NamedTuple):
    low: float
    high: float
    log: bool

    @property
    def length(self) -> float:
        return math.log(self.high / self.low) if self.log else self.high - self.low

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
    """A ring buffer of samples, with NaN for those that were lost. Nothing is transformed until it is shown.

    Set `ended` when no samples will follow the last ones, so that these are shown too.
    """

    def __init__(self, run: str, sample_rate: float, start: int, capacity: int) -> None:
        self.run, self.sample_rate = run, sample_rate
        self.ended = False
        self._first = self._end = start
        self._ring = np.full(capacity, np.nan, np.float32)
        self._tiles: dict[tuple[int, int, int], Levels] = {}

    def goes_on_at(self, start: int) -> bool:
        return 0 <= start - self._end < len(self._ring)

    def take(self, start: int, samples: Floats) -> None:
        lost, self._end = start - self._end, start + len(samples)
        self._store(np.concatenate([np.full(lost, np.nan), samples]))

    def resize(self, capacity: int) -> None:
        if capacity != len(self._ring):
            kept = self.samples(self._end - min(capacity, len(self._ring)), self._end)
            self._ring, self._tiles = np.full(capacity, np.nan, np.float32), {}
            self._store(kept)

    def samples(self, start: int, stop: int) -> NDArray[np.float32]:
        first = min(max(start, self._end - len(self._ring)), stop)
        held = np.full(stop - start, np.nan, np.float32)
        places = np.arange(first, min(stop, self._end))
        held[first - start :][: len(places)] = self._ring[places % len(self._ring)]
        return held

    def columns(self, first: float, last: float, most: int, window: int) -> Columns | None:
        """At most about `most`, between two samples. Each holds the highest levels within its stretch."""
        window = _power_of_two(min(max(window, _SHORTEST), _LONGEST))
        wanted = 2 ** math.ceil(math.log2(max((last - first) / most, window / 32)))
        step = min(wanted, _LONGEST_STEP)
        # Columns lie at fixed places, or the picture would shimmer as it moves.
        complete = -(-self._end // step) if self.ended else (self._end - window // 2) // step
        stop = min(math.ceil(last / step) + 1, complete)
        start = max(math.floor(first / step), self._first // step, stop - _MOST_TILES * _TILE)
        if start >= stop:
            return None
        tiles = [self._tile(window, step, index) for index in range(start // _TILE, -(-stop // _TILE))]
        levels = np.concatenate(tiles)[start % _TILE :][: stop - start]
        while sum(tile.size for tile in self._tiles.values()) > _CACHED_CELLS:
            del self._tiles[next(iter(self._tiles))]
        if (levels[:, 0] == _BLANK).all():
            return None
        return Columns(pooled(levels, wanted // step), start * step, stop * step, self.sample_rate / window)

    def _store(self, samples: Floats | NDArray[np.float32]) -> None:
        samples = samples[-len(self._ring) :]
        self._ring[np.arange(self._end - len(samples), self._end) % len(self._ring)] = samples

    def _tile(self, window: int, step: int, index: int) -> Levels:
        """Frames overlap by three quarters or more, so a click between two of them loses at most 2 dB."""
        hop = min(step, window // 4)
        start = index * _TILE * step + hop // 2 - window // 2
        stop = start + _TILE * step - hop + window
        tile = self._tiles.pop((window, step, index), None)
        if tile is None and stop <= self._end - len(self._ring):
            return np.full((_TILE, window // 2 + 1), _BLANK, np.int16)
        if tile is None:
            tile = _levels(sliding_window_view(self.samples(start, stop), window)[::hop], step // hop)
        if stop <= self._end:
            self._tiles[window, step, index] = tile
        return tile


def _levels(frames: NDArray[np.float32], per_column: int) -> Levels:
    """A frame is blank if its middle was lost, or if it is constant. Other lost samples count as its mean."""
    window, known = frames.shape[1], ~np.isnan(frames)
    centred = np.where(known, frames, 0)
    centred -= (centred.sum(axis=1, dtype=float) / np.maximum(known.sum(axis=1), 1))[:, None]
    centred *= known & known[:, window // 2, None]
    # Blackman's taper keeps a strong tone's skirts out of the picture's range.
    taper = np.blackman(window)
    centred *= (2 * taper / taper.sum()).astype(np.float32)
    sizes = np.abs(scipy.fft.rfft(centred)).reshape(_TILE, per_column, -1).max(axis=1)
    levels = np.nan_to_num(200 * np.log10(sizes + 1e-37), nan=_BLANK, posinf=_BLANK).astype(np.int16)
    levels[~sizes.any(axis=1)] = _BLANK
    return levels


def pooled(levels: Levels, group: int) -> Levels:
    """The highest levels of each group of columns."""
    if group <= 1:
        return levels
    return np.stack([levels[at : at + group].max(axis=0) for at in range(0, len(levels), group)])


def _power_of_two(size: float) -> int:
    return 2 ** round(math.log2(size))


def balanced_window(sample_rate: float, samples: float, axis: Axis, width: int, height: int) -> int:
    """The window that blurs about as many pixels across as up.

    It blurs `window * width / samples` pixels across, and `(sample_rate / window) * height / hertz` up. It is
    half as long again as makes these equal, since a taper shortens the first and widens the second.
    """
    # A logarithmic axis is judged a quarter of the way up, since its foot blurs most.
    hertz = axis.length * (axis.low**0.75 * axis.high**0.25 if axis.log else 1)
    return round(min(1.5 * math.sqrt(sample_rate * samples * height / (hertz * width)), _LONGEST))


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


class _Extent(NamedTuple):
    low: float
    middle: float
    high: float


def fitted(
    columns: Columns | None, tracks: Floats, nyquist: float, log: bool | None, shown: Axis | None
) -> Axis:
    """`tracks` are the strong modes' frequencies. The axis that is `shown` stays for as long as it serves."""
    extents = [extent for extent in (_modes(tracks), columns and _energy(columns)) if extent]
    if not extents:
        return shown or Axis(nyquist / 1000 * bool(log), nyquist, bool(log))
    lows, middles, highs = zip(*extents, strict=True)
    low, high = min(lows), max(highs)
    if log is None:
        log = high > min(middles) * _CROWDED * (1 if shown is None else 1 / _STAY if shown.log else _STAY)
    # A few bins, stretched over the whole plot, would be a blur.
    spare = max(_LEAST_BINS * columns.bin_hertz - (high - low), 0) / 2 if columns else 0
    axis = _around(max(low - spare, low / 2), high + spare, log)
    if high <= nyquist:
        axis = axis._replace(high=min(axis.high, nyquist))
    if shown and shown.log == log and shown.length < 1.6 * axis.length:
        return shown if shown.low <= max(low, axis.low) and shown.high >= high else axis
    return axis


def _around(low: float, high: float, log: bool) -> Axis:
    """With round ends and some room."""
    if log:
        return Axis(_round(max(low / 1.25, high / 1e4), up=False), _round(1.15 * high, up=True), True)
    room = max(0.1 * (high - low), 0.005 * high)
    step = 10 ** math.floor(math.log10(room))
    bottom = 0 if low < high / 4 else math.floor((low - room) / step) * step
    return Axis(bottom, math.ceil((high + room) / step) * step, False)


def _modes(frequencies: Floats) -> _Extent | None:
    """A stray hundredth at either end does not count."""
    sound = frequencies[(frequencies > 1e-30) & (frequencies < 1e30)]
    return _Extent(*np.quantile(sound, [0.01, 0.5, 0.99]).tolist()) if len(sound) else None


def _energy(columns: Columns) -> _Extent | None:
    """Of what stands over the noise. For mere noise, that is everywhere."""
    heard = columns.heard()
    if not len(heard):
        return None
    some = pooled(heard, len(heard) // 32)[:, 1:]
    power = np.mean(10 ** ((some - some.max()) / np.float32(100)), axis=0, dtype=float)
    excess = np.maximum(power - _OVER_NOISE * np.median(power), 0)
    total = np.cumsum(excess if excess.sum() > 0.2 * power.sum() else power)
    low, middle, high = np.searchsorted(total, total[-1] * np.array([_BELOW, 0.5, 1 - _ABOVE])) + 1
    bins = max(low - 2, 1), middle, min(high + 2, len(total))
    return _Extent(*(float(index * columns.bin_hertz) for index in bins))


def _round(value: float, up: bool) -> float:
    decade = 10 ** math.floor(math.log10(value))
    candidates = [factor * decade for factor in _ROUND]
    return min(candidates, key=lambda each: ((each >= value) != up, abs(each - value)))
