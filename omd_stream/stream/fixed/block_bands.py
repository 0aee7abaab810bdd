"""What sets each narrow band apart from the others of its width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Complexes, Floats, Records, aligned
from omd_stream.dsp.frequency import hann_lead, tone_weights
from omd_stream.jit.lanes import padded
from omd_stream.projection.operators import Geometry
from omd_stream.stream.fixed.block_matrices import BlockMatrices, BlockRecipe
from omd_stream.stream.fixed.tiles import tile_kinds

BAND = np.dtype(
    [
        ("id", "i8"),
        ("low", "f8"),
        ("high", "f8"),
        ("centre", "f8"),
        ("probe_step", "f8"),  # In Hz, as are those above.
        ("lead", "f8"),  # As `hann_lead` gives it.
    ]
)


class NarrowBand(NamedTuple):
    id: int
    band: Band
    centre: float


class Bands(NamedTuple):
    """All but the first three have a tile of each kind. A carrier's phase is 0 in the middle of a block."""

    settings: Records  # (bands,) of BAND
    weights: Floats  # (bands, probes): `tone_weights`
    up: Floats  # (bands, 2, padded hop): the cosine and sine that take a wave back from baseband
    tile_weights: Floats  # `weights` again.
    down: Floats  # The carrier that takes a block there, over the block's first half.
    advance: Floats  # How that carrier turns in one hop.
    to_rows: Floats  # Takes coefficients from the newest block's phase to the hop's, and doubles them.
    spectrum_leak: Floats  # What an offset of 1 adds to the Hann spectrum,
    coefficient_leak: Floats  # and to the coefficients.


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
        np.array([(member.id, *member.band, member.centre, step, lead) for member in members], BAND),
        weights,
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
    combine = matrices.combine[: len(matrices.combine) // 2, : len(matrices.synthesise)]
    ages = np.arange(matrices.blocks)[::-1]
    by_band = zip(advance, terms, strict=True)
    return np.array([np.outer(turn**-ages, own).ravel() @ combine for turn, own in by_band])


def _spectrum_leak(matrices: BlockMatrices, terms: Complexes, advance: Complexes) -> Complexes:
    probe = matrices.probe[:, :, : matrices.advance.size].copy().view(np.complex128)
    turn = matrices.advance.view(np.complex128)[:, 0]
    probe, turn = (np.concatenate([part[..., :0:-1].conj(), part], axis=-1) for part in (probe, turn))
    # All blocks but the oldest make a geometric series.
    later, ratio = matrices.blocks - 1, np.angle(turn / advance) / (2 * np.pi)
    series = _turned(ratio * (later - 1) / 2) * later * np.sinc(later * ratio) / np.sinc(ratio)
    untapered = terms @ probe[0] * series + terms @ probe[-1] * advance**-later
    return untapered[:, :-4] + 2 * untapered[:, 2:-2] + untapered[:, 4:]
