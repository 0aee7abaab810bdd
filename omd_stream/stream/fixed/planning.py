"""Choosing how each fixed band is computed."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from omd_stream.common import matrix_cache
from omd_stream.common.arrays import Band
from omd_stream.projection import masks
from omd_stream.projection.operators import EXTRA_SEQUENCES, LEAST_GUARD, Geometry, wanted_guard
from omd_stream.stream.batch import Batch, Threads
from omd_stream.stream.fixed.block_kernel import project_blocks
from omd_stream.stream.fixed.block_matrices import BlockRecipe, fourier_blocks, slepian_blocks
from omd_stream.stream.fixed.block_plan import BlockPlan, NarrowBand, block_plan, describe, forget
from omd_stream.stream.fixed.spectrum_plan import MaskedBand, SpectrumPlan
from omd_stream.stream.fixed.tiles import PAIRS
from omd_stream.stream.fixed.wiener import WienerBands, needs_prediction, sequences, wiener_bytes
from omd_stream.stream.limits import MEMORY_LIMIT, require_memory

# Beyond either, a band's matrices take seconds to build.
_WIDEST_NARROW_BAND = 160
_LARGEST_BASIS = 2**23

_Recipe = tuple[Callable[..., BlockRecipe], tuple[float, ...]]


class FixedBands:
    """Fills the first places, one for each band. `other_bytes` is what the rest of the engine needs."""

    def __init__(
        self,
        fs: float,
        geometry: Geometry,
        threads: Threads,
        bands: Sequence[Band],
        basis: str,
        other_bytes: float,
        shared: bool,
    ) -> None:
        narrow, masked = (_sort_fourier if basis == "fourier" else _sort_slepian)(fs, geometry, bands)
        needed = other_bytes + (200 * geometry.window if masked else 0)
        needed += sum(32 * len(member.shares) for member in masked)
        needed += sum(
            _block_bytes(geometry, sizes[0], threads, len(group)) for (_, sizes), group in narrow.items()
        )
        require_memory(needed)
        self._masked = SpectrumPlan(fs, geometry, basis, masked, shared) if masked else None
        self._wiener = None
        if basis == "slepian" and needs_prediction(geometry):
            self._wiener = _wiener_bands(fs, geometry, threads.shares[-1][1], bands, MEMORY_LIMIT - needed)
        self.places, self.shared = len(bands), shared and bool(bands)
        self._plans: dict[int, list[BlockPlan]] = {first: [] for first, _ in threads.shares}
        for (build, sizes), group in narrow.items():
            recipe = matrix_cache.shared.get(build, geometry, *sizes)
            described = describe(fs, geometry, recipe, group)
            for first, stop in threads.shares:
                self._plans[first].append(block_plan(recipe.matrices, described, first, stop, shared))

    def fill(self, batch: Batch, first: int, stop: int) -> None:
        """Write one thread's share of the channels, and take any waves off the residual."""
        for plan in self._plans[first]:
            if batch.done == 0:
                forget(plan.past)
            project_blocks(plan, batch)
        if self._masked:
            self._masked.fill(batch, first, stop)
        if self._wiener:
            self._wiener.fill(batch, first, stop)

    def share(self, batch: Batch, left_out: int | None) -> None:
        """Give all channels each band's frequency from the channel where its tone is purest.

        In a shared engine, `fill` has left that purity in `fundamental`.
        """
        modes = batch.modes[:, :, : self.places]
        purities = modes["fundamental"] - batch.gap[..., None]
        if left_out is not None:
            purities[:, left_out] = -np.inf
        frequencies = np.take_along_axis(modes["frequency"], purities.argmax(axis=1, keepdims=True), axis=1)
        modes["frequency"] = modes["fundamental"] = frequencies


def has_small_basis(geometry: Geometry, width: float) -> bool:
    sequences = width + 2 * wanted_guard(geometry) + EXTRA_SEQUENCES
    return width <= _WIDEST_NARROW_BAND and sequences * geometry.window <= _LARGEST_BASIS


def _wiener_bands(
    fs: float, geometry: Geometry, channels: int, bands: Sequence[Band], spare_bytes: float
) -> WienerBands | None:
    """For the bands that are narrow enough and clear of 0 Hz and Nyquist, as far as the memory allows."""
    window, chosen = geometry.window, {}
    in_bins = [(low * window / fs, high * window / fs) for low, high in bands]
    for index, (low, high) in enumerate(in_bins):
        small = high - low <= _WIDEST_NARROW_BAND and sequences(window, high - low) * window <= _LARGEST_BASIS
        if small and low >= 1 and high <= window / 2 - 1:
            spare_bytes -= wiener_bytes(geometry, high - low, channels)
            if spare_bytes >= 0:
                chosen[index] = low, high
    return WienerBands(fs, geometry, channels, chosen, in_bins) if chosen else None


def _block_bytes(geometry: Geometry, width: float, threads: Threads, bands: int) -> float:
    guarded = width + 2 * wanted_guard(geometry)
    terms = min(geometry.hop, guarded * geometry.hop / geometry.window + 16)
    blocks, probes = math.ceil(geometry.window / geometry.hop), 2 * guarded + 16
    tiles = sum(math.ceil((stop - first) * bands / PAIRS) for first, stop in threads.shares)
    matrices = 16 * terms * (terms * blocks + geometry.hop)
    carriers = 16 * geometry.hop * (bands + math.lcm(bands, PAIRS) + 5 * len(threads.shares))
    return matrices + carriers + 64 * tiles * ((terms + 1) * blocks + 2 * probes)


def _sort_slepian(
    fs: float, geometry: Geometry, bands: Sequence[Band]
) -> tuple[dict[_Recipe, list[NarrowBand]], list[MaskedBand]]:
    narrow: dict[_Recipe, list[NarrowBand]] = defaultdict(list)
    masked = []
    window = geometry.window
    in_bins = [(low * window / fs, high * window / fs) for low, high in bands]
    for index, (band, (low, high)) in enumerate(zip(bands, in_bins, strict=True)):
        width = max(1, math.ceil(4 * (high - low))) / 4  # Quantised, so that similar bands share matrices.
        # Neighbours, an offset at 0 Hz and the band's mirror image must all lie beyond the guard.
        room = min(*masks.neighbour_gaps((low, high), in_bins), low, window - 2 * high)
        if room >= LEAST_GUARD and has_small_basis(geometry, width):
            guard = min(wanted_guard(geometry), math.floor(room))
            narrow[slepian_blocks, (width, guard)].append(NarrowBand(index, band, sum(band) / 2))
        else:
            reach = masks.widened((low, high), in_bins, masks.taper_margin(geometry))
            masked.append(MaskedBand(index, band, *masks.bin_shares(reach, window)))
    return narrow, masked


def _sort_fourier(
    fs: float, geometry: Geometry, bands: Sequence[Band]
) -> tuple[dict[_Recipe, list[NarrowBand]], list[MaskedBand]]:
    narrow: dict[_Recipe, list[NarrowBand]] = defaultdict(list)
    masked = []
    period = geometry.window - 1
    for index, (band, bins) in enumerate(
        zip(bands, masks.disjoint_grid_bins(bands, fs, period), strict=True)
    ):
        inner = bins[0] >= LEAST_GUARD and 2 * bins[-1] < period
        if inner and has_small_basis(geometry, 2 * len(bins)):
            centre = (bins[0] + bins[-1]) / 2 * fs / period
            narrow[fourier_blocks, (len(bins),)].append(NarrowBand(index, band, centre))
        else:
            masked.append(MaskedBand(index, band, bins[0], np.ones(len(bins))))
    return narrow, masked
