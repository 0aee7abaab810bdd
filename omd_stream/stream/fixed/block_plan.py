"""Narrow fixed bands of one width, on some channels: all that the block kernel works with."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints
from omd_stream.jit.bundles import pin
from omd_stream.stream.fixed.block_bands import Bands
from omd_stream.stream.fixed.block_matrices import BlockMatrices
from omd_stream.stream.fixed.tiles import COLUMNS, PAIRS, empty_tiles


class Past(NamedTuple):
    """What each tile keeps of its window. The first two are rings."""

    terms: Floats  # (tiles, blocks * terms, 8)
    levels: Floats  # (tiles, blocks, 8): each block's mean
    phases: Floats  # (tiles, 8): of the carriers, in the newest block
    sums: Floats  # (tiles, 2 * probe rows, 8): the spectrum's running sum, then the one to replace it


class Scratch(NamedTuple):
    """Tiles, but for the last two."""

    even: Floats  # A block's even part, at baseband.
    odd: Floats
    terms: Floats
    parts: Floats  # What each of `BlockMatrices.probe` gives.
    untapered: Floats  # The window's spectrum, from its lowest probe up.
    coefficients: Floats
    outline: Floats
    hann: Floats  # (probes, 8), to be read as (probes, 4) complex numbers
    spare: Complexes


class BlockPlan(NamedTuple):
    pairs: int
    channels: Ints  # (tiles, 4): each lane's channel. Spare lanes repeat the last.
    members: Ints  # (tiles, 4): each lane's band, as an index into `bands`
    matrices: BlockMatrices
    bands: Bands
    past: Past
    scratch: Scratch


def block_plan(matrices: BlockMatrices, bands: Bands, first: int, stop: int) -> BlockPlan:
    """A plan for channels `first` to `stop`."""
    pairs = (stop - first) * len(bands.settings)
    tiles, rows = -(-pairs // PAIRS), matrices.probe.shape[2]
    channels, members = np.divmod(np.arange(tiles * PAIRS).reshape(tiles, PAIRS), len(bands.settings))
    past = Past(
        terms=empty_tiles(tiles, len(matrices.combine) // 2),
        levels=empty_tiles(tiles, matrices.blocks),
        phases=empty_tiles(tiles),
        sums=empty_tiles(tiles, 2 * rows),
    )
    channels = np.minimum(first + channels, stop - 1)
    return pin(BlockPlan(pairs, channels, members, matrices, bands, past, _scratch(matrices, bands)))


def forget(past: Past) -> None:
    """Make ready for a stream's first hop."""
    past.terms[:] = past.sums[:] = 0
    past.phases[:] = np.arange(COLUMNS) < PAIRS


def _scratch(matrices: BlockMatrices, bands: Bands) -> Scratch:
    probes = bands.weights.shape[1]
    return Scratch(
        even=empty_tiles(len(matrices.even)),
        odd=empty_tiles(len(matrices.even)),
        terms=empty_tiles(matrices.even.shape[1] + matrices.odd.shape[1]),
        parts=empty_tiles(len(matrices.probe), matrices.probe.shape[2]),
        untapered=empty_tiles(2 * len(matrices.advance) - 1),
        coefficients=empty_tiles(matrices.combine.shape[1]),
        outline=empty_tiles(matrices.outline.shape[1]),
        hann=empty_tiles(probes),
        spare=np.zeros(probes, np.complex128),
    )
