"""The rows of a band's projection matrix that a stream needs, in factored baseband form.

Widths are in bins (cycles per window). A band centred on `omega` radians per sample has the analytic mode
`2 * exp(1j*omega*t[rows]) * (synthesis @ analysis.T @ (x * exp(-1j*omega*t)))`, so one pair of real
matrices serves every band of that width.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from omd_stream.common.arrays import Floats

# The least distance, in bins, from a band's edge to what its Slepian projection rejects.
LEAST_GUARD = 7.0
# Sequences beyond the time-bandwidth product; with fewer, the basis limits the accuracy.
EXTRA_SEQUENCES = 16
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Geometry:
    """Where the hop lies in the window: it starts `latency` samples before the window's end."""

    window: int
    hop: int
    latency: int

    @property
    def first_row(self) -> int:
        return self.window - self.latency

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + self.hop)

    @property
    def clearance(self) -> float:
        """From the hop to the nearer end of the window, as a share of the window."""
        return min(self.first_row, self.latency - self.hop) / self.window

    @property
    def lead(self) -> float:
        """From the window's centre to the hop's, as a share of the window."""
        return (self.first_row + (self.hop - self.window) / 2) / self.window


@dataclass(frozen=True)
class Operator:
    analysis: Floats  # (window, rank)
    synthesis: Floats  # (hop, rank)

    @property
    def nbytes(self) -> int:
        return self.analysis.nbytes + self.synthesis.nbytes


def _edge_nearness(geometry: Geometry) -> float:
    """0 for a hop a quarter window or more from both ends, 1 within a sixteenth."""
    return float(np.interp(geometry.clearance, (1 / 16, 1 / 4), (1, 0)))


def wanted_guard(geometry: Geometry) -> float:
    """Near the window's end a narrow transition would amplify noise, so it widens."""
    return LEAST_GUARD + round(4 * _edge_nearness(geometry))


def slepian_operator(geometry: Geometry, width: float, guard: float) -> Operator:
    """The least-squares estimate of a band's content, given that anything may lie `guard` bins outside.

    With P(w) the prolate matrix of a band w bins wide, the rows are those of
    P(width) @ inv(P(width) + rejection * (I - P(width + 2*guard)) + ridge * I).
    They lie in the span of the guarded band's Slepian sequences, so the solve is small.
    """
    n = geometry.window
    nearness = _edge_nearness(geometry)
    rejection, ridge = 10**-nearness, 10 ** (3 * nearness - 9)
    # At the very end, more accuracy would come at the price of amplifying what lies in the guard.
    ridge *= (100 * max(1.0, width / 8) ** 2) ** max(0.0, 1 - 32 * geometry.clearance)
    guarded = min(width + 2 * guard, n - 0.5)
    count = min(n, int(guarded) + EXTRA_SEQUENCES)
    basis = slepian_sequences(n, guarded, count)
    inside = basis.T @ _band_limited(basis, width)
    concentration = np.einsum("ij,ij->j", basis, _band_limited(basis, guarded))
    everything = inside + np.diag(rejection * (1 - concentration) + ridge)
    return _least_rank(basis, basis[geometry.rows] @ np.linalg.solve(everything, inside).T)


def slepian_sequences(n: int, width: float, count: int) -> Floats:
    """As columns. Importing SciPy's `dpss` for them would add half to the time that a start takes."""
    index = np.arange(n)
    diagonal = ((n - 1) / 2 - index) ** 2 * np.cos(np.pi * width / n)
    beside = index[1:] * (n - index[1:]) / 2
    return scipy.linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(n - count, n - 1))[1]


def _band_limited(columns: Floats, width: float) -> Floats:
    n = len(columns)
    return scipy.linalg.matmul_toeplitz(width / n * np.sinc(width / n * np.arange(n)), columns)


def fourier_operator(geometry: Geometry, bins: int) -> Operator:
    """The paper's projection onto `bins` adjacent grid frequencies, with half weight on the end samples."""
    period = geometry.window - 1
    phase = 2 * np.pi / period * np.outer(np.arange(geometry.window), np.arange(bins) - (bins - 1) / 2)
    basis = np.hstack([np.cos(phase), np.sin(phase)])
    weighted = basis / period
    weighted[[0, -1]] /= 2
    return _least_rank(weighted, basis[geometry.rows])


def _least_rank(analysis: Floats, synthesis: Floats) -> Operator:
    """A hop is short, so far fewer numbers describe it than describe the window."""
    left, strength, right = np.linalg.svd(synthesis, full_matrices=False)
    kept = strength > RANK_TOLERANCE * strength[0]
    return Operator(analysis @ (right[kept].T * strength[kept]), left[:, kept])
