"""From a tile's spectrum and coefficients to each pair's frequency, amplitude and wave."""

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.dsp.frequency import Search, tone_position
from omd_stream.jit.kernels import kernel
from omd_stream.jit.lanes import LANES, Vector, lane_of, load, prefetch, sqrt, store, zeros
from omd_stream.stream.batch import Batch
from omd_stream.stream.fixed.block_plan import BlockPlan
from omd_stream.stream.fixed.tiles import COLUMNS, PAIRS, Tile, powers, product
from omd_stream.stream.frame import FIRST_MODE, PAIRED, RESIDUAL

_WIDTH = 2 * LANES


@kernel
def write_readings(plan: BlockPlan, batch: Batch, tile: Tile, peaks: Vector) -> None:
    scratch, envelope = plan.scratch, zeros(PAIRS)
    outline, spectra = scratch.outline, scratch.hann.view(np.complex128)
    product(plan.matrices.outline, scratch.coefficients, outline, tile.pairs)
    for instant in range(len(outline)):
        envelope += sqrt(powers(load(outline, instant, 0, COLUMNS)))
    for lane in range(tile.pairs):
        member = plan.members[tile.number, lane]
        band = plan.bands.settings[member]
        search = Search(plan.bands.weights[member], band.lead, scratch.spare)
        position = tone_position(spectra[:, lane], int(lane_of(peaks, lane)), search)
        mode = batch.modes[tile.step, plan.channels[tile.number, lane], band.id]
        mode.id, mode.low, mode.high = band.id, band.low, band.high
        mode.frequency = band.centre + (position - len(spectra) // 2) * band.probe_step
        mode.amplitude = lane_of(envelope, lane)


@kernel
def write_waves(plan: BlockPlan, batch: Batch, tile: Tile) -> None:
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


@kernel
def _write(rows: Floats, row: int, at: int, values: Vector, most: int) -> None:
    if most >= _WIDTH:
        store(rows, row, at, values)
    else:
        for k in range(most):
            rows[row, at + k] = lane_of(values, k)
