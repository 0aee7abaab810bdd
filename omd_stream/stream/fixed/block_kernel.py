"""The hot loop for narrow fixed bands: each new block becomes a few terms, and a window's terms a hop.

The same terms keep up a sliding DFT around each band, which gives its frequency.
"""

import math

import numpy as np

from omd_stream.common.arrays import Floats, Ints
from omd_stream.common.mode import LONE
from omd_stream.jit.bundles import refer
from omd_stream.jit.kernels import deciding_kernel, kernel, with_fixed_types
from omd_stream.jit.lanes import LANES, Vector, lane_of, load, prefetch, sqrt, store, vector, zeros
from omd_stream.stream.batch import Batch
from omd_stream.stream.fixed.block_matrices import ADVANCE, TO_CENTRE, TO_OLDEST
from omd_stream.stream.fixed.block_plan import BlockPlan
from omd_stream.stream.fixed.tiles import (
    COLUMNS,
    PAIRS,
    ROWS,
    Tile,
    conjugate,
    fixed_width,
    in_every_lane,
    powers,
    product,
    quarter_turn,
    real_parts,
    times,
)
from omd_stream.stream.fixed.tones import find_peaks, purity, tone_position
from omd_stream.stream.frame import FIRST_MODE, PAIRED, RESIDUAL

_WIDTH = 2 * LANES
# The arctangent of t from 0 to 1, over t, as a polynomial in t squared. It is right to 1e-7.
_ARCTANGENT = tuple(np.polyfit(_T := np.linspace(1e-9, 1, 64), np.arctan(_T**0.5) / _T**0.5, 8).tolist())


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
            _slide_spectrum(plan, tile)
            if step >= 0:
                offset = _offset(plan, tile)
                _taper_spectrum(plan, tile, offset)
                find_peaks(plan.scratch.search, plan.bands.weights[kind], pairs)
                _combine(plan, tile, offset, plan.matrices.coarse, 0)
                _write_readings(plan, batch, tile)
                if batch.rows_per_mode:
                    _combine(plan, tile, offset, plan.matrices.fine, plan.matrices.coarse.shape[1])
                    _write_waves(plan, batch, tile)


@deciding_kernel
def _take_block(plan: BlockPlan, batch: Batch, tile: Tile) -> None:
    """Put a block's terms and mean in the rings."""
    matrices, past, scratch = plan.matrices, plan.past, plan.scratch
    begin, own = batch.end + (tile.step - 1) * batch.hop, plan.channels[tile.number]
    upcoming = min(tile.number + 1, len(plan.channels) - 1)
    for i in range(0, batch.hop, LANES):
        prefetch(batch.samples, plan.channels[upcoming, 0], begin + i)
    halves, levels, mean = scratch.halves, past.levels[tile.number, tile.slot], 0.0
    for lane in range(PAIRS):
        if lane == 0 or own[lane] != own[lane - 1]:
            mean = _halve(batch.samples[own[lane], begin : begin + batch.hop], halves)
        levels[lane] = levels[PAIRS + lane] = mean
    down, one_channel = plan.bands.down[tile.kind], own[0] == own[3] and tile.pairs > 1
    if not one_channel:
        _fold(batch.samples[:, begin : begin + batch.hop], own, down, scratch.even, scratch.odd)
    for odd in range(2):
        matrix, terms = matrices.odd if odd else matrices.even, scratch.terms[odd * matrices.even_terms :]
        if one_channel:
            _mixed_product(matrix, halves[odd], halves[1 - odd], down, terms)
        else:
            product(matrix, scratch.odd if odd else scratch.even, terms, tile.pairs)

    phase = times(
        load(past.phases, tile.number, 0, COLUMNS), load(plan.bands.advance[tile.kind], 0, 0, COLUMNS)
    )
    phase = phase * (1.5 - 0.5 * real_parts(times(phase, conjugate(phase))))  # Back to a length of 1.
    store(past.phases, tile.number, 0, phase)
    ring, count = past.terms[tile.number], matrices.probe.shape[1]
    for term in range(count):
        store(ring, tile.slot * count + term, 0, times(load(scratch.terms, term, 0, COLUMNS), phase))


@deciding_kernel
def _fold(blocks: Floats, channels: Ints, down: Floats, even: Floats, odd: Floats) -> None:
    """Each lane's even and odd part at baseband, which halves the products."""
    a, b, c, d = blocks[channels[0]], blocks[channels[1]], blocks[channels[2]], blocks[channels[3]]
    down, even, odd = fixed_width(down), fixed_width(even), fixed_width(odd)
    for i in range(len(down)):
        j = np.uint64(len(a) - 1 - i)  # Unsigned, so that numba does not look for negative indices.
        early, late = vector(a[i], b[i], c[i], d[i]), vector(a[j], b[j], c[j], d[j])
        cos, sin = load(down, i, 0, PAIRS), load(down, i, PAIRS, PAIRS)
        store(even, i, 0, (early + late) * cos)
        store(even, i, PAIRS, (early - late) * sin)
        store(odd, i, 0, (early - late) * cos)
        store(odd, i, PAIRS, (early + late) * sin)


@deciding_kernel
def _mixed_product(matrix: Floats, real: Floats, imag: Floats, down: Floats, out: Floats) -> None:
    """`product` for a tile of one channel, whose two halves it takes to baseband on the way."""
    down, out = fixed_width(down), fixed_width(out)
    for start in range(0, matrix.shape[1], ROWS):
        row = start & (2**31 - 1)
        a = b = c = d = e = zeros(COLUMNS)
        for i in range(len(down)):
            values = in_every_lane(vector(real[i], imag[i], 0.0, 0.0)) * load(down, i, 0, COLUMNS)
            a += values * matrix[i, row]
            b += values * matrix[i, row + 1]
            c += values * matrix[i, row + 2]
            d += values * matrix[i, row + 3]
            e += values * matrix[i, row + 4]
        store(out, row, 0, a)
        store(out, row + 1, 0, b)
        store(out, row + 2, 0, c)
        store(out, row + 3, 0, d)
        store(out, row + 4, 0, e)


@kernel
def _halve(block: Floats, halves: Floats) -> float:
    """A block's even and odd part about its middle. Returns its mean."""
    even, odd, total = halves[0], halves[1], 0.0
    for i in range(len(even)):
        early, late = block[i], block[np.uint64(len(block) - 1 - i)]
        even[i], odd[i] = early + late, early - late
        total += early + late
    return total / (2 * len(even))


@kernel
def _slide_spectrum(plan: BlockPlan, tile: Tile) -> None:
    """Take in the newest block, and leave the untapered spectrum in the scratch.

    A running sum holds all blocks but the oldest. A second sum, started afresh every window, replaces it,
    so that rounding never builds up. Each has a cosine and a sine part for each probe from 0 up, which give
    the probes on both sides of 0. About a block's middle, even terms make the one and odd terms the other.
    """
    matrices, ring = plan.matrices, fixed_width(plan.past.terms[tile.number])
    covered, spectrum = fixed_width(plan.scratch.covered), fixed_width(plan.scratch.untapered)
    centred, all_turns, even_terms, partial = (
        matrices.centred,
        matrices.turns,
        matrices.even_terms,
        matrices.partial,
    )
    probes, count = len(centred), matrices.probe.shape[1]
    oldest = (tile.slot + 1) % matrices.blocks
    new, old, sums = (
        ring[tile.slot * count :],
        ring[oldest * count :],
        fixed_width(plan.past.sums[tile.number]),
    )
    if matrices.partial:
        product(matrices.probe[1], old, covered, tile.pairs)
    for k in range(probes):
        weights, turns = centred[k], all_turns[k]
        new_cos = new_sin = old_cos = old_sin = zeros(COLUMNS)
        for even in range(len(weights)):
            odd = min(even_terms + even, count - 1)
            new_cos += load(new, even, 0, COLUMNS) * weights[even].real
            old_cos += load(old, even, 0, COLUMNS) * weights[even].real
            new_sin += load(new, odd, 0, COLUMNS) * weights[even].imag
            old_sin += load(old, odd, 0, COLUMNS) * weights[even].imag
        cos, sin = _turned(load(sums, 4 * k, 0, COLUMNS), load(sums, 4 * k + 1, 0, COLUMNS), turns[ADVANCE])
        cos, sin = cos + new_cos, sin + new_sin
        store(sums, 4 * k, 0, cos if oldest else zeros(COLUMNS))
        store(sums, 4 * k + 1, 0, sin if oldest else zeros(COLUMNS))
        if oldest:
            cos, sin = load(sums, 4 * k + 2, 0, COLUMNS), load(sums, 4 * k + 3, 0, COLUMNS)
            cos, sin = _turned(cos, sin, turns[ADVANCE])
            cos, sin = cos + new_cos, sin + new_sin
        old_cos, old_sin = _turned(old_cos, old_sin, turns[TO_OLDEST])
        store(sums, 4 * k + 2, 0, cos - old_cos)
        store(sums, 4 * k + 3, 0, sin - old_sin)
        if partial:
            cos, sin = _turned(cos - old_cos, sin - old_sin, turns[TO_CENTRE])
            cos += load(covered, 2 * k, 0, COLUMNS)
            sin += load(covered, 2 * k + 1, 0, COLUMNS)
        else:
            cos, sin = _turned(cos, sin, turns[TO_CENTRE])
        store(spectrum, probes - 1 - k, 0, cos - quarter_turn(sin))
        store(spectrum, probes - 1 + k, 0, cos + quarter_turn(sin))


@kernel
def _turned(cos: Vector, sin: Vector, turn: complex) -> tuple[Vector, Vector]:
    return cos * turn.real - sin * turn.imag, cos * turn.imag + sin * turn.real


@deciding_kernel
def _offset(plan: BlockPlan, tile: Tile) -> Vector:
    """The mean of the window's whole blocks, in the carriers' phase."""
    levels, total = plan.past.levels[tile.number], zeros(COLUMNS)
    partial = (tile.slot + 1) % len(levels) if plan.matrices.partial else -1
    for block in range(len(levels)):
        if block != partial:
            total += load(levels, block, 0, COLUMNS)
    mean = total * (1 / (len(levels) - (partial >= 0)))
    return mean * load(plan.past.phases, tile.number, 0, COLUMNS)


@deciding_kernel
def _taper_spectrum(plan: BlockPlan, tile: Tile, offset: Vector) -> None:
    """Hand the search the spectrum under a Hann taper, less the offset."""
    untapered, hann, leak = (
        plan.scratch.untapered,
        plan.scratch.search.hann,
        plan.bands.spectrum_leak[tile.kind],
    )
    untapered, hann, leak = fixed_width(untapered), fixed_width(hann), fixed_width(leak)
    for k in range(len(hann)):
        sides = load(untapered, k, 0, COLUMNS) + load(untapered, k + 4, 0, COLUMNS)
        tapered = sides + 2.0 * load(untapered, k + 2, 0, COLUMNS)
        store(hann, k, 0, tapered - times(load(leak, k, 0, COLUMNS), offset))


@deciding_kernel
def _combine(plan: BlockPlan, tile: Tile, offset: Vector, matrix: Floats, first: int) -> None:
    """Leave in the scratch the hop's coefficients that this matrix gives, from row `first` on."""
    matrices, ring, coefficients = plan.matrices, plan.past.terms[tile.number], plan.scratch.coefficients
    start = (matrices.blocks - 1 - tile.slot) * matrices.probe.shape[1]
    product(matrix[start : start + len(ring)], ring, coefficients[first:], tile.pairs)
    phase, leak = load(plan.past.phases, tile.number, 0, COLUMNS), plan.bands.coefficient_leak[tile.kind]
    turn = times(load(plan.bands.to_rows[tile.kind], 0, 0, COLUMNS), conjugate(phase))
    for row in range(first, first + matrix.shape[1]):
        clean = load(coefficients, row, 0, COLUMNS) - times(load(leak, row, 0, COLUMNS), offset)
        store(coefficients, row, 0, times(clean, turn))


@kernel
def _write_readings(plan: BlockPlan, batch: Batch, tile: Tile) -> None:
    scratch, matrices, envelope, first = plan.scratch, plan.matrices, zeros(PAIRS), zeros(COLUMNS)
    product(matrices.outline, scratch.coefficients, scratch.outline, tile.pairs)
    for instant in range(len(scratch.outline)):
        envelope += sqrt(powers(load(scratch.outline, instant, 0, COLUMNS)))
    for row in range(len(matrices.outline)):
        first += load(scratch.coefficients, row, 0, COLUMNS) * matrices.synthesise[row, 0]
    first = times(first, conjugate(load(plan.bands.down[tile.kind], 0, 0, COLUMNS)))
    middle = len(scratch.search.hann) // 2
    for lane in range(tile.pairs):
        band = plan.bands.settings[plan.members[tile.number, lane]]
        reach = (band.high - band.low) / 2 / band.probe_step
        position = tone_position(scratch.search, lane, band.lead, middle - reach, middle + reach)
        mode = batch.modes[tile.step, plan.channels[tile.number, lane], band.id]
        mode.id, mode.low, mode.high, mode.family = band.id, band.low, band.high, LONE
        mode.frequency = min(max(band.centre + (position - middle) * band.probe_step, 0.0), band.nyquist)
        mode.fundamental = purity(scratch.search, lane) if plan.shared else mode.frequency
        mode.amplitude = lane_of(envelope, lane)
        mode.phase = _angle(lane_of(first, lane), lane_of(first, PAIRS + lane))


@kernel
def _angle(real: float, imag: float) -> float:
    """`math.atan2(imag, real)`, without the branches that make that slow."""
    ratio = min(abs(real), abs(imag)) / max(abs(real), abs(imag), 1e-300)
    angle = 0.0
    for k in range(len(_ARCTANGENT)):
        angle = angle * (ratio * ratio) + _ARCTANGENT[k]
    angle = math.pi / 4 + math.copysign(math.pi / 4 - angle * ratio, abs(imag) - abs(real) - 1e-300)
    return math.copysign(math.pi / 2 - math.copysign(math.pi / 2 - angle, real), imag)


@kernel
def _write_waves(plan: BlockPlan, batch: Batch, tile: Tile) -> None:
    """Waves are handed out with time along each row, so here time lies in the lanes."""
    synthesise, coefficients = plan.matrices.synthesise, plan.scratch.coefficients
    at, residual, paired = tile.step * batch.hop, batch.waves[RESIDUAL], batch.rows_per_mode == PAIRED
    for lane in range(tile.pairs):
        member, channel = plan.members[tile.number, lane], plan.channels[tile.number, lane]
        up, first = plan.bands.up[member], FIRST_MODE + batch.rows_per_mode * plan.bands.settings[member].id
        samples, quadratures = batch.waves[first], batch.waves[first + paired]
        for i in range(0, batch.hop, _WIDTH):
            prefetch(samples, channel + 1, at + i)
            prefetch(samples, channel + 1, at + i + LANES)
            prefetch(residual, channel + 1, at + i + lane % 2 * LANES)
            real = imag = zeros(_WIDTH)
            for row in range(len(synthesise)):
                shape = load(synthesise, row, i, _WIDTH)
                real += shape * coefficients[row, lane]
                imag += shape * coefficients[row, PAIRS + lane]
            cos, sin = load(up, 0, i, _WIDTH), load(up, 1, i, _WIDTH)
            wave = real * cos - imag * sin
            if paired:
                _write(quadratures, channel, at + i, real * sin + imag * cos, batch.hop - i)
            _write(samples, channel, at + i, wave, batch.hop - i)
            if batch.hop - i >= _WIDTH:
                store(residual, channel, at + i, load(residual, channel, at + i, _WIDTH) - wave)
            else:
                for k in range(at + i, at + batch.hop):
                    residual[channel, k] -= samples[channel, k]


@deciding_kernel
def _write(rows: Floats, row: int, at: int, values: Vector, most: int) -> None:
    if most >= _WIDTH:
        store(rows, row, at, values)
    else:
        for k in range(most):
            rows[row, at + k] = lane_of(values, k)
