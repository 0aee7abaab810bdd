"""The hot loop for narrow fixed bands: each new block becomes a few terms, and a window's terms a hop."""

import numpy as np

from omd_stream.jit.bundles import refer
from omd_stream.jit.kernels import kernel, with_fixed_types
from omd_stream.jit.lanes import Vector, load, prefetch, store, vector, zeros
from omd_stream.stream.batch import Batch
from omd_stream.stream.fixed.block_plan import BlockPlan
from omd_stream.stream.fixed.block_readings import write_readings, write_waves
from omd_stream.stream.fixed.sliding_spectrum import slide_spectrum, taper_spectrum
from omd_stream.stream.fixed.tiles import COLUMNS, PAIRS, Tile, conjugate, product, real_parts, times


@with_fixed_types
@kernel
def project_blocks(plan: BlockPlan, whole_batch: Batch) -> None:
    """Fill in the plan's bands and channels of the batch."""
    batch, blocks = refer(whole_batch), plan.matrices.blocks
    for number in range(len(plan.channels)):
        kind, pairs = number % len(plan.bands.down), min(PAIRS, plan.pairs - number * PAIRS)
        # A stream's first hop takes in the earlier blocks of its window too.
        for step in range(1 - blocks if batch.done == 0 else 0, len(batch.gap)):
            tile = Tile(number, kind, pairs, step, (batch.done + step) % blocks)
            _take_block(plan, batch, tile)
            slide_spectrum(plan, tile)
            if step >= 0:
                offset = _offset(plan, tile)
                peaks = taper_spectrum(plan, tile, offset)
                _combine(plan, tile, offset)
                write_readings(plan, batch, tile, peaks)
                if batch.rows_per_mode:
                    write_waves(plan, batch, tile)


@kernel
def _take_block(plan: BlockPlan, batch: Batch, tile: Tile) -> None:
    """Put a block's terms and mean in the rings. Folding it about its middle halves the products."""
    matrices, past, scratch = plan.matrices, plan.past, plan.scratch
    begin, own = batch.end + (tile.step - 1) * batch.hop, plan.channels[tile.number]
    a, b = batch.samples[own[0], begin:], batch.samples[own[1], begin:]
    c, d = batch.samples[own[2], begin:], batch.samples[own[3], begin:]
    down, even, odd, total = plan.bands.down[tile.kind], scratch.even, scratch.odd, zeros(COLUMNS)
    upcoming = min(tile.number + 1, len(past.terms) - 1)
    next_terms, next_sums = past.terms[upcoming], past.sums[upcoming]
    next_channel = plan.channels[upcoming, 0]
    last = np.uint64(batch.hop - 1)  # Unsigned, so that numba does not look for negative indices.
    for i in range(len(down)):
        prefetch(next_terms, i, 0)
        prefetch(next_sums, i, 0)
        prefetch(batch.samples, next_channel, begin + 2 * i)
        j = last - np.uint64(i)
        early = real_parts(vector(a[i], b[i], c[i], d[i]))
        late = conjugate(real_parts(vector(a[j], b[j], c[j], d[j])))
        total += early + late
        store(even, i, 0, (early + late) * load(down, i, 0, COLUMNS))
        store(odd, i, 0, (early - late) * load(down, i, 0, COLUMNS))
    store(past.levels[tile.number], tile.slot, 0, total * (0.5 / len(down)))
    product(matrices.even, even, scratch.terms, tile.pairs)
    product(matrices.odd, odd, scratch.terms[matrices.even_terms :], tile.pairs)

    phase = times(
        load(past.phases, tile.number, 0, COLUMNS), load(plan.bands.advance[tile.kind], 0, 0, COLUMNS)
    )
    phase = phase * (1.5 - 0.5 * real_parts(times(phase, conjugate(phase))))  # Back to a length of 1.
    store(past.phases, tile.number, 0, phase)
    ring, count = past.terms[tile.number], matrices.probe.shape[1]
    for term in range(count):
        store(ring, tile.slot * count + term, 0, times(load(scratch.terms, term, 0, COLUMNS), phase))


@kernel
def _offset(plan: BlockPlan, tile: Tile) -> Vector:
    """The mean of the window's whole blocks, in the carriers' phase."""
    levels, total = plan.past.levels[tile.number], zeros(COLUMNS)
    partial = (tile.slot + 1) % len(levels) if len(plan.matrices.probe) > 2 else -1
    for block in range(len(levels)):
        if block != partial:
            total += load(levels, block, 0, COLUMNS)
    mean = real_parts(total) * (1 / (len(levels) - (partial >= 0)))
    return mean * load(plan.past.phases, tile.number, 0, COLUMNS)


@kernel
def _combine(plan: BlockPlan, tile: Tile, offset: Vector) -> None:
    """Leave the hop's coefficients in the scratch."""
    matrices, ring, coefficients = plan.matrices, plan.past.terms[tile.number], plan.scratch.coefficients
    start = (matrices.blocks - 1 - tile.slot) * matrices.probe.shape[1]
    product(matrices.combine[start : start + len(ring)], ring, coefficients, tile.pairs)
    phase, leak = load(plan.past.phases, tile.number, 0, COLUMNS), plan.bands.coefficient_leak[tile.kind]
    turn = times(load(plan.bands.to_rows[tile.kind], 0, 0, COLUMNS), conjugate(phase))
    for row in range(len(leak)):
        clean = load(coefficients, row, 0, COLUMNS) - times(load(leak, row, 0, COLUMNS), offset)
        store(coefficients, row, 0, times(clean, turn))
