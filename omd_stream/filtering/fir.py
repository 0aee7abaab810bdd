"""The linear-phase FIR filter of fixed bands: its design, and its convolution with a stream.

The design is a weighted least-squares fit for all bands at once, so that close neighbours, 0 Hz and Nyquist
need no special case. The taps are a Hann taper times one cosine per bin. Each cosine then acts only near its
own bin: those far from an edge are simply 0 or 1, and the system for the rest is sparse.

Positions are in bins of the taps' length.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg
from numpy.lib.stride_tricks import sliding_window_view

from omd_stream.common.arrays import Band, Complexes, Flags, Floats, Ints
from omd_stream.jit.kernels import kernel

# What lies this far outside every band is left alone.
TRANSITION = 5.0
# So is an offset, unless a band comes closer to 0 Hz than this.
_OFFSET_ROOM = 3.0
_FREE_REACH, _FITTED_REACH, _COSINE_REACH = 10, 20, 32
_POINTS_PER_BIN = 4
# Cosines of alternating sign cancel under the taper; this keeps them small, and so keeps their tails small.
_RIDGE = 1e-8
# The weights of errors. That of the transition only asks it to be as steep as the others allow.
_INSIDE, _ON_EDGE, _IN_TRANSITION, _OUTSIDE, _ON_OFFSET = 1.5, 3.0, 1e-4, 0.3, 30.0

# Transforms are fastest in groups of this many, which the FFT vectorises.
_BATCH = 8
_CACHED = 2**17
# One sample of a transform there and back costs about as much as this many taps applied directly.
_TRANSFORM_COST = 50
_CALL_COST = 100_000


def band_taps(bands: Sequence[Band], fs: float, length: int) -> Floats:
    """An odd number of symmetric taps with gain 1 in the bands, which must be disjoint and rising."""
    edges = np.ravel(bands) * length / fs
    bins = np.arange(length // 2 + 1)
    shares = (_inside(bins, edges) | (_distance(bins, edges) < TRANSITION / 2)).astype(float)
    free = _bins_near(edges, _FREE_REACH, length)

    points, wanted, weights = _targets(edges, length)
    responses = scipy.sparse.diags_array(weights) @ _responses(points, length)
    adjustable = responses[:, free]
    missing = weights * wanted - responses @ shares
    normal = adjustable.T @ adjustable + _RIDGE * scipy.sparse.eye_array(len(free))
    shares[free] += scipy.sparse.linalg.spsolve(normal.tocsc(), adjustable.T @ missing)

    half = scipy.fft.irfft(shares, length)[: len(bins)] * np.cos(np.pi * bins / length) ** 2
    return np.concatenate([half[:0:-1], half])


def _inside(points: Floats | Ints, edges: Floats) -> Flags:
    return (np.searchsorted(edges, points) % 2 == 1) | np.isin(points, edges)


def _distance(points: Floats | Ints, edges: Floats) -> Floats:
    above = np.searchsorted(edges, points).clip(1, len(edges) - 1)
    return np.minimum(np.abs(points - edges[above - 1]), np.abs(points - edges[above]))


def _bins_near(edges: Floats, reach: int, length: int) -> Ints:
    near = np.round(edges).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    return np.unique(near.clip(0, length // 2))


def _targets(edges: Floats, length: int) -> tuple[Floats, Floats, Floats]:
    """Where the gain is fitted, what it should be there, and how much that matters."""
    steps = np.arange(_POINTS_PER_BIN) / _POINTS_PER_BIN
    grid = (_bins_near(edges, _FITTED_REACH, length)[:, None] + steps).ravel()
    centres = (edges[::2] + edges[1::2]) / 2
    transition_ends = edges + np.resize([-TRANSITION, TRANSITION], len(edges)) * (1 + 1e-6)
    points = np.unique(np.concatenate([[0], grid, edges, centres, transition_ends]).clip(0, length / 2))
    inside, distance = _inside(points, edges), _distance(points, edges)
    cases = [distance == 0, inside, (points == 0) & (distance >= _OFFSET_ROOM), distance < TRANSITION]
    weights = np.select(cases, [_ON_EDGE, _INSIDE, _ON_OFFSET, _IN_TRANSITION], _OUTSIDE)
    return points, inside.astype(float), weights


def _responses(points: Floats, length: int) -> scipy.sparse.csr_array:
    """The gain at each point (rows) of each bin's tapered cosine (columns)."""
    reach = min(_COSINE_REACH, length // 2)
    bins = np.round(points).astype(np.int64)[:, None] + np.arange(-reach - 1, reach + 2)
    offsets = points[:, None] - bins
    untapered = np.sinc(offsets) / np.sinc(offsets / length)
    gains = untapered[:, 1:-1] / 2 + (untapered[:, :-2] + untapered[:, 2:]) / 4
    wrapped = bins[:, 1:-1] % length
    places = np.arange(len(points)).repeat(2 * reach + 1), np.minimum(wrapped, length - wrapped).ravel()
    return scipy.sparse.csr_array((gains.ravel(), places), shape=(len(points), length // 2 + 1))


class Taps:
    """Overlap-save, or the plain sum where that is cheaper."""

    def __init__(self, taps: Floats) -> None:
        self._reversed = taps[::-1].copy()
        self._overlap = len(taps) - 1
        # Long enough that little is spent on the overlap, yet if possible short enough for the cache.
        self._segment = _transform_size(max(2 * len(taps), min(max(5 * len(taps), 4096), _CACHED)))
        self.step = self._segment - self._overlap
        self._spectra: dict[int, Complexes] = {}
        self._waves: Floats = np.empty((0, 0))
        self._bins: Complexes = np.empty((0, 0), np.complex128)

    def apply(self, samples: Floats, out: Floats) -> None:
        """Fill `out` from one channel's `samples`, which begin one response, less a sample, before it."""
        if done := len(out) // self.step * self.step:
            self._apply_to_segments(samples, out[:done].reshape(-1, self.step))
            samples, out = samples[done:], out[done:]
        if len(out) * len(self._reversed) < _CALL_COST + _TRANSFORM_COST * len(samples):
            _correlate(samples, self._reversed, out)
        else:
            size = _transform_size(len(samples))
            spectrum = scipy.fft.rfft(samples, size)
            spectrum *= self._spectrum(size)
            out[:] = scipy.fft.irfft(spectrum, size, overwrite_x=True)[self._overlap : len(samples)]

    def _apply_to_segments(self, samples: Floats, out: Floats) -> None:
        count, size = len(out), self._segment
        # Fresh arrays of this size cost as much in page faults as the transforms do.
        if len(self._waves) < count:
            self._waves = np.empty((count, size))
            self._bins = np.empty((count, size // 2 + 1), np.complex128)
        bins = np.fft.rfft(sliding_window_view(samples, size)[:: self.step], out=self._bins[:count])
        bins *= self._spectrum(size)
        out[:] = np.fft.irfft(bins, size, out=self._waves[:count])[:, self._overlap :]

    def _spectrum(self, size: int) -> Complexes:
        if size not in self._spectra:
            self._spectra[size] = scipy.fft.rfft(self._reversed[::-1], size)
        return self._spectra[size]


def _transform_size(least: int) -> int:
    """Four sizes to the octave, so that few spectra are kept."""
    unit = 2 ** max(0, least.bit_length() - 3)
    return -(-least // unit) * unit


@kernel
def _correlate(samples: Floats, taps: Floats, out: Floats) -> None:
    for index in range(len(out)):
        stretch, total = samples[index:], 0.0
        for i in range(len(taps)):
            total += stretch[i] * taps[i]
        out[index] = total


class Convolution:
    """What a response makes of each channel.

    Short blocks meet only the head of the response. The long tail acts on older samples alone, so its part
    is worked out ahead, for a head's length of output at a time.
    """

    def __init__(self, taps: Floats, channels: int) -> None:
        self._length = len(taps)
        self._whole = Taps(taps)
        self.piece = self._whole.step * (_BATCH if self._whole.step < _CACHED else 1)
        self._split = split = round(math.sqrt(2 * _TRANSFORM_COST * len(taps)))
        self._parts = (Taps(taps[:split]), Taps(taps[split:])) if len(taps) > 4 * split else None
        self._ahead = np.empty((channels, 0))
        _correlate(taps, taps, np.empty(0))  # Compiled now, and not in the middle of a stream.

    def restart(self) -> None:
        self._ahead = self._ahead[:, :0]

    def apply(self, samples: Floats, end: int, out: Floats) -> None:
        """Fill `out`, (channels, count), for the newest samples, which end before samples[:, end]."""
        count, split = out.shape[1], self._split
        oldest = end - count - self._length + 1
        if self._parts is None or 2 * count > split:
            self.restart()
            for channel in range(len(out)):
                self._whole.apply(samples[channel, oldest:end], out[channel])
            return
        head, tail = self._parts
        if self._ahead.shape[1] < count:
            self._ahead = np.empty((len(out), split))
            for channel in range(len(out)):
                tail.apply(samples[channel, oldest : end - count], self._ahead[channel])
        for channel in range(len(out)):
            head.apply(samples[channel, end - count - split + 1 : end], out[channel])
        out += self._ahead[:, :count]
        self._ahead = self._ahead[:, count:]
