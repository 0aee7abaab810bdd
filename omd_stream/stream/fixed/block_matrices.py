"""Factoring a narrow band's operator once more, so that each sample is read only when it arrives."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats, aligned
from omd_stream.jit.lanes import padded
from omd_stream.projection.operators import (
    LEAST_GUARD,
    Geometry,
    Operator,
    fourier_operator,
    slepian_operator,
)
from omd_stream.stream.fixed.tiles import ROWS, for_product
from omd_stream.stream.fixed.tones import TONE_MARGIN

# The probes that a Hann taper takes from each end of a half-bin spectrum.
HANN_REACH = 2
# A tone beside the band is looked for as far out as this share of its amplitude passes.
_LEAST_GAIN = 1e-3
# Terms are kept down to this share of the whole.
_TERM_TOLERANCE = 1e-9
# Amplitude and phase leave out the coefficients that are weaker than this share of the strongest.
_READING_TOLERANCE = 1e-4
# A spectrum that is only searched for its peak needs fewer digits than a wave.
_PROBE_WEIGHT = 1e-3
# An envelope's mean is taken over at least this many instants, and this many for each cycle that it can make.
_LEAST_INSTANTS, _INSTANTS_PER_CYCLE = 20, 10
# A block's spectrum turns as it ages by a hop, or to the oldest; and to refer to the window's centre.
ADVANCE, TO_OLDEST, TO_CENTRE = range(3)


class BlockMatrices(NamedTuple):
    """Baseband matrices, shared by all bands of one width. The window is cut into hop-long blocks.

    `even` to `probe` are stored `for_product`. A probe is a frequency, in half bins from the band's centre.
    """

    blocks: int
    partial: int  # How many samples of the oldest block lie before the window.
    even_terms: int
    even: Floats  # The first half of a block's even part to its first terms,
    odd: Floats  # and of its odd part to the rest.
    # The window's terms to the hop's coefficients: those that a reading needs, and the rest, which only a
    # wave does. Each is there twice, to serve a ring from any start.
    coarse: Floats
    fine: Floats
    outline: Floats  # The coarse coefficients to the wave at a few evenly spread instants.
    # A block's terms to its part in the window's spectrum: the real and imaginary part at each probe from 0
    # up. One for the newest block, and one for as much of the oldest as the window covers.
    probe: Floats
    # The same about a block's own middle, where it is real for the even terms, and imaginary for the odd.
    centred: Complexes  # (probes, terms of either kind)
    turns: Complexes  # (probes, 3): what that is multiplied by, in the columns named above
    synthesise: Floats  # (rank, padded hop): coefficients to samples


class BlockRecipe(NamedTuple):
    matrices: BlockMatrices
    gains: Floats  # The share of a tone's amplitude that passes, at each probe from 0 up that is searched.

    @property
    def nbytes(self) -> int:
        return sum(np.asarray(matrix).nbytes for matrix in self.matrices) + self.gains.nbytes


def slepian_blocks(geometry: Geometry, width: float, guard: float) -> BlockRecipe:
    return _factor(geometry, slepian_operator(geometry, width, guard), width, guard)


def fourier_blocks(geometry: Geometry, bins: int) -> BlockRecipe:
    # The band as given may reach almost a bin past its outer grid frequencies.
    return _factor(geometry, fourier_operator(geometry, bins), bins + 1, LEAST_GUARD)


def _factor(geometry: Geometry, operator: Operator, width: float, guard: float) -> BlockRecipe:
    window, hop = geometry.window, geometry.hop
    blocks = -(-window // hop)
    unused = blocks * hop - window
    rank = operator.analysis.shape[1]
    by_block = np.pad(operator.analysis.T, ((0, 0), (unused, 0))).reshape(rank * blocks, hop)
    outline = operator.synthesis[_instants(hop, width * hop / window)]
    gains = _gains(operator.analysis, outline, math.ceil(width + 2 * guard))

    omega = np.pi / window * np.arange(len(gains) + TONE_MARGIN + HANN_REACH)
    centred = np.exp(-1j * np.outer(omega, np.arange(hop) - (hop - 1) / 2))
    turns = np.exp(1j * np.outer(omega, [hop, hop * (blocks - 1), (hop - window) / 2]))
    newest = centred * turns[:, TO_CENTRE, None]
    spectra = np.stack([newest, newest * turns[:, TO_OLDEST, None] * (np.arange(hop) >= unused)])
    probe = np.stack([spectra.real, spectra.imag], axis=2).reshape(len(spectra), -1, hop)

    probes = _PROBE_WEIGHT / np.linalg.norm(probe[0]) * np.vstack([probe[0], probe[-1]])
    needed = np.vstack([by_block / np.linalg.norm(by_block), probes])
    even, odd = _row_space(needed + needed[:, ::-1]), _row_space(needed - needed[:, ::-1])
    summarise, half = np.vstack([even, odd]), (hop + 1) // 2
    once = np.where(np.arange(half) == hop // 2, 0.5, 1)  # Folding counts a middle sample twice.
    combine = np.tile((by_block @ summarise.T).reshape(rank, -1), 2)
    strengths = np.linalg.norm(operator.analysis, axis=0)
    coarse = padded(int(np.sum(strengths > _READING_TOLERANCE * strengths[0])), ROWS)
    paired = np.zeros((len(omega), max(len(even), len(odd))), np.complex128)
    paired.real[:, : len(even)], paired.imag[:, : len(odd)] = centred.real @ even.T, centred.imag @ odd.T
    matrices = BlockMatrices(
        blocks,
        unused,
        len(even),
        for_product(even[:, :half] * once),
        for_product(odd[:, :half]),
        for_product(combine[:coarse]),
        for_product(combine[coarse:]),
        for_product(outline[:, :coarse] / len(outline)),
        for_product(probe @ summarise.T),
        paired,
        turns,
        # Rows that are a power of two apart would fight for the same lines of the cache.
        aligned(np.pad(operator.synthesis.T, ((0, 0), (0, padded(hop + 1) - hop)))),
    )
    return BlockRecipe(matrices, gains)


def _instants(hop: int, cycles: float) -> list[int]:
    """The middles of equal stretches of the hop, in which an envelope can make so many cycles."""
    count = min(hop, max(_LEAST_INSTANTS, math.ceil(_INSTANTS_PER_CYCLE * cycles)))
    return [round((index + 0.5) * hop / count - 0.5) for index in range(count)]


def _gains(analysis: Floats, outline: Floats, last_probe: int) -> Floats:
    coefficients = scipy.fft.rfft(analysis, 2 * len(analysis), axis=0)[: last_probe + 1]
    gains = np.abs(coefficients @ outline.T).mean(axis=1)
    return gains[: np.flatnonzero(gains > _LEAST_GAIN)[-1] + 1]


def _row_space(matrix: Floats) -> Floats:
    """Orthonormal rows that span the matrix's. Its rank is low, so a few mixtures of its rows show it."""
    count = 48
    while True:
        mixing = np.random.default_rng(0).standard_normal((count, len(matrix)))
        directions, strength, _ = np.linalg.svd((mixing @ matrix).T, full_matrices=False)
        kept = strength > _TERM_TOLERANCE * math.sqrt(count)
        if kept.sum() < 0.8 * count:
            return np.ascontiguousarray(directions.T[kept])
        count *= 2
