"""Narrow fixed bands of one width, on some channels: all that the block kernel works with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Complexes, Floats, Ints, Records, aligned
from omd_stream.jit.bundles import pin
from omd_stream.jit.lanes import padded
from omd_stream.projection.operators import Geometry
from omd_stream.stream.fixed.block_matrices import ADVANCE, BlockMatrices, BlockRecipe
from omd_stream.stream.fixed.tiles import COLUMNS, PAIRS, empty_tiles, tile_kinds
from omd_stream.stream.fixed.tones import ToneSearch, hann_lead, new_search, tone_weights

BAND = np.dtype(
    [
        ("id", "i8"),
        ("low", "f8"),
        ("high", "f8"),
        ("centre", "f8"),
        ("nyquist", "f8"),
        ("probe_step", "f8"),  # In Hz, as are those above.
        ("lead", "f8"),  # As `hann_lead` gives it.
    ]
)


class NarrowBand(NamedTuple):
    id: int
    band: Band
    centre: float


class Bands(NamedTuple):
    """All but the first two have a tile of each kind. A carrier's phase is 0 in the middle of a block."""

    settings: Records  # (bands,) of BAND
    up: Floats  # (bands, 2, padded hop): the cosine and sine that take a wave back from baseband
    weights: Floats  # As `tone_weights` gives them.
    down: Floats  # The carrier that takes a block there, over the block's first half.
    advance: Floats  # How that carrier turns in one hop.
    to_rows: Floats  # Takes coefficients from the newest block's phase to the hop's, and doubles them.
    spectrum_leak: Floats  # What an offset of 1 adds to the Hann spectrum,
    coefficient_leak: Floats  # and to the coefficients.


class Past(NamedTuple):
    """What each tile keeps of its window. The first two are rings."""

    terms: Floats  # (tiles, blocks * terms, 8)
    levels: Floats  # (tiles, blocks, 8): each block's mean
    phases: Floats  # (tiles, 8): of the carriers, in the newest block
    sums: Floats  # (tiles, 4 * probes, 8): the two parts of the spectrum's fresh sum, and of its running sum


class Scratch(NamedTuple):
    """Tiles, but for the first and the last."""

    halves: Floats  # (2, half a hop): one channel's block, as its even and its odd part
    even: Floats  # Each lane's even part, at baseband.
    odd: Floats
    terms: Floats
    covered: Floats  # The spectrum of the part of the oldest block that the window covers.
    untapered: Floats  # The window's spectrum, from its lowest probe up.
    coefficients: Floats
    outline: Floats
    search: ToneSearch


class BlockPlan(NamedTuple):
    pairs: int
    shared: int  # If not 0, a band's `purity` is left in its `fundamental`, for `FixedBands.share`.
    channels: Ints  # (tiles, 4): each lane's channel. Spare lanes repeat the last.
    members: Ints  # (tiles, 4): each lane's band, as an index into `bands`
    matrices: BlockMatrices
    bands: Bands
    past: Past
    scratch: Scratch


def describe(fs: float, geometry: Geometry, recipe: BlockRecipe, members: Sequence[NarrowBand]) -> Bands:
    window, hop, matrices = geometry.window, geometry.hop, recipe.matrices
    step, lead = fs / window / 2, hann_lead(window, geometry.lead)
    gains = np.concatenate([recipe.gains[:0:-1], recipe.gains])
    probes = (np.arange(len(gains)) - len(gains) // 2) * step
    turns = np.array([[member.centre / fs] for member in members])
    carriers, advance = _turned(turns * (np.arange(padded(hop)) - (hop - 1) / 2)), _turned(-turns * hop)
    down = carriers[:, : len(matrices.even)].conj()
    terms = np.hstack([2 * down.real @ matrices.even, 2j * down.imag @ matrices.odd])
    terms = np.delete(terms, slice(matrices.even_terms, matrices.even.shape[1]), axis=1)
    terms = terms[:, : matrices.probe.shape[1]]
    weights = np.array([tone_weights(member.centre + probes, gains, member.band) for member in members])
    return Bands(
        np.array([(member.id, *member.band, member.centre, fs / 2, step, lead) for member in members], BAND),
        aligned(np.stack([carriers.real, carriers.imag], axis=1)),
        tile_kinds(weights),
        tile_kinds(down),
        tile_kinds(advance),
        tile_kinds(2 * _turned(turns * (hop - geometry.latency))),
        tile_kinds(_spectrum_leak(matrices, terms, advance)),
        tile_kinds(_coefficient_leak(matrices, terms, advance)),
    )


def _turned(turns: Floats) -> Complexes:
    return np.exp(2j * np.pi * (turns % 1))


def _coefficient_leak(matrices: BlockMatrices, terms: Complexes, advance: Complexes) -> Complexes:
    """A constant's `terms` take the kernel's own way, so that an offset cancels to the last digits."""
    combine = np.hstack([matrices.coarse, matrices.fine])[: len(matrices.coarse) // 2]
    ages = np.arange(matrices.blocks)[::-1]
    by_band = zip(advance, terms, strict=True)
    return np.array([np.outer(turn**-ages, own).ravel() @ combine for turn, own in by_band])


def _spectrum_leak(matrices: BlockMatrices, terms: Complexes, advance: Complexes) -> Complexes:
    probe = matrices.probe[:, :, : 2 * len(matrices.turns)].copy().view(np.complex128)
    turn = matrices.turns[:, ADVANCE]
    probe, turn = (np.concatenate([part[..., :0:-1].conj(), part], axis=-1) for part in (probe, turn))
    # All blocks but the oldest make a geometric series.
    later, ratio = matrices.blocks - 1, np.angle(turn / advance) / (2 * np.pi)
    series = _turned(ratio * (later - 1) / 2) * later * np.sinc(later * ratio) / np.sinc(ratio)
    untapered = terms @ probe[0] * series + terms @ probe[-1] * advance**-later
    return untapered[:, :-4] + 2 * untapered[:, 2:-2] + untapered[:, 4:]


def block_plan(matrices: BlockMatrices, bands: Bands, first: int, stop: int, shared: bool) -> BlockPlan:
    """A plan for channels `first` to `stop`."""
    pairs = (stop - first) * len(bands.settings)
    tiles = -(-pairs // PAIRS)
    channels, members = np.divmod(np.arange(tiles * PAIRS).reshape(tiles, PAIRS), len(bands.settings))
    past = Past(
        terms=empty_tiles(tiles, len(matrices.coarse) // 2),
        levels=empty_tiles(tiles, matrices.blocks),
        phases=empty_tiles(tiles),
        sums=empty_tiles(tiles, 4 * len(matrices.turns)),
    )
    channels = np.minimum(first + channels, stop - 1)
    return pin(
        BlockPlan(pairs, int(shared), channels, members, matrices, bands, past, _scratch(matrices, bands))
    )


def forget(past: Past) -> None:
    """Make ready for a stream's first hop."""
    past.terms[:] = past.sums[:] = 0
    past.phases[:] = np.arange(COLUMNS) < PAIRS


def _scratch(matrices: BlockMatrices, bands: Bands) -> Scratch:
    return Scratch(
        halves=aligned(np.zeros((2, len(matrices.even)))),
        even=empty_tiles(len(matrices.even)),
        odd=empty_tiles(len(matrices.even)),
        terms=empty_tiles(matrices.even.shape[1] + matrices.odd.shape[1]),
        covered=empty_tiles(matrices.probe.shape[2]),
        untapered=empty_tiles(2 * len(matrices.turns) - 1),
        coefficients=empty_tiles(matrices.coarse.shape[1] + matrices.fine.shape[1]),
        outline=empty_tiles(matrices.outline.shape[1]),
        search=new_search(bands.weights.shape[1]),
    )
