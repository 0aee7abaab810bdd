"""The linear-phase response that takes bands out of a window, read at the window's centre.

It is a weighted least-squares fit for all bands at once, so that close neighbours, 0 Hz and Nyquist need no
special case. The taps are a Hann taper times one cosine per bin. Each cosine then acts only near its own
bin: those far from an edge are simply 0 or 1, and the system for the rest is sparse.

Positions are in bins of the taps' length.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg

from omd_stream.common.arrays import Band, Flags, Floats, Ints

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
