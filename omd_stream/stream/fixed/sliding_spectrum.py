"""A tile's spectrum over the window, kept up as blocks come and go."""

from omd_stream.jit.kernels import kernel
from omd_stream.jit.lanes import Vector, load, store, where_above, zeros
from omd_stream.stream.fixed.block_plan import BlockPlan
from omd_stream.stream.fixed.tiles import (
    COLUMNS,
    PAIRS,
    Tile,
    as_complex128,
    powers,
    product,
    quarter_turn,
    times,
)


@kernel
def slide_spectrum(plan: BlockPlan, tile: Tile) -> None:
    """Take in the newest block, and leave the untapered spectrum in the scratch.

    A running sum holds all blocks but the oldest. A second sum, started afresh every window, replaces it,
    so that rounding never builds up. Each has a cosine and a sine part for each probe from 0 up, which give
    the probes on both sides of 0.
    """
    probe, advance, parts = plan.matrices.probe, plan.matrices.advance, plan.scratch.parts
    ring, oldest = plan.past.terms[tile.number], (tile.slot + 1) % plan.matrices.blocks
    for part in range(len(probe)):
        product(
            probe[part], ring[(oldest if part else tile.slot) * probe.shape[1] :], parts[part], tile.pairs
        )
    entering, leaving, covered, spectrum = parts[0], parts[1], parts[len(probe) - 1], plan.scratch.untapered
    running, fresh = plan.past.sums[tile.number], plan.past.sums[tile.number, probe.shape[2] :]
    for k in range(len(advance)):
        cos, sin, even, odd = advance[k, 0], advance[k, 1], 2 * k, 2 * k + 1
        new_even, new_odd = load(entering, even, 0, COLUMNS), load(entering, odd, 0, COLUMNS)
        a, b = load(fresh, even, 0, COLUMNS), load(fresh, odd, 0, COLUMNS)
        a, b = new_even + a * cos - b * sin, new_odd + a * sin + b * cos
        store(fresh, even, 0, a if oldest else zeros(COLUMNS))
        store(fresh, odd, 0, b if oldest else zeros(COLUMNS))
        if oldest:
            a, b = load(running, even, 0, COLUMNS), load(running, odd, 0, COLUMNS)
            a, b = new_even + a * cos - b * sin, new_odd + a * sin + b * cos
        a, b = a - load(leaving, even, 0, COLUMNS), b - load(leaving, odd, 0, COLUMNS)
        store(running, even, 0, a)
        store(running, odd, 0, b)
        a, b = a + load(covered, even, 0, COLUMNS), quarter_turn(b + load(covered, odd, 0, COLUMNS))
        store(spectrum, len(advance) - 1 - k, 0, a - b)
        store(spectrum, len(advance) - 1 + k, 0, a + b)


@kernel
def taper_spectrum(plan: BlockPlan, tile: Tile, offset: Vector) -> Vector:
    """Leave in the scratch the spectrum under a Hann taper, less the offset. Return each `best_peak`."""
    untapered, hann, leak = plan.scratch.untapered, plan.scratch.hann, plan.bands.spectrum_leak[tile.kind]
    weights, nothing = plan.bands.tile_weights[tile.kind], zeros(PAIRS)
    peak = best = before = level = nothing
    for k in range(len(hann)):
        sides = load(untapered, k, 0, COLUMNS) + load(untapered, k + 4, 0, COLUMNS)
        tapered = sides + 2.0 * load(untapered, k + 2, 0, COLUMNS) - times(load(leak, k, 0, COLUMNS), offset)
        store(hann, k, 0, as_complex128(tapered))
        after, score = powers(tapered), level * load(weights, max(k - 1, 0), 0, PAIRS)
        score = where_above(before, level, nothing, where_above(after, level, nothing, score))
        peak, best = (
            where_above(score, best, nothing + (k - 1.0), peak),
            where_above(score, best, score, best),
        )
        before, level = level, after
    return peak
