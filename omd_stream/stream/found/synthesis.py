"""Turning each channel's cuts into the readings of some hops, and into their waves if those are wanted."""

import math
from typing import NamedTuple

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp.amfm import phasor
from omd_stream.jit.kernels import kernel, real_index, with_fixed_types
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.state import State
from omd_stream.stream.found.tracks import UNNAMED, frequency_at
from omd_stream.stream.frame import FIRST_MODE, RESIDUAL, TREND
from omd_stream.stream.inverse_transform import Instants, Terms, envelope_instants, inverse, mean_envelope
from omd_stream.stream.readings import EMPTY


class Scratch(NamedTuple):
    """What one thread works with. `points` and the waves are `complex_rows` of a hop."""

    table: Records  # `period_table`, which all threads share
    terms: Complexes
    points: Floats
    wave: Floats
    old_wave: Floats
    order: Ints  # (1 + most,): a cut's bands in rising frequency
    centres: Floats  # Their frequencies, in bins


@with_fixed_types
@kernel
def synthesise(
    state: State,
    settings: Record,
    scratch: Scratch,
    batch: Batch,
    begin: int,
    end: int,
    first: int,
    stop: int,
) -> None:
    """Fill in hops `begin` to `end` of channels `first` to `stop`, which all lie within the present cuts."""
    hop, per_mode, every = batch.hop, batch.rows_per_mode, Instants(0, 1, batch.hop)
    for channel in range(first, stop):
        own = state.channels[channel]
        cut, bands = state.cuts[channel, own.now], state.bands[channel, own.now]
        for step in range(begin, end):
            count, modes = batch.done + step, batch.modes[step, channel]
            _sort(bands[: cut.bands], settings.lead + (count - cut.searched) * hop / settings.window, scratch)
            for rank in range(1, cut.bands):
                index = scratch.order[rank]
                band, mode = bands[index], modes[settings.first_place + rank - 1]
                mode.id, mode.frequency = band.name, scratch.centres[rank] * settings.hertz
                mode.low, mode.high = band.first * settings.hertz, band.last * settings.hertz
                few = envelope_instants(hop, (band.last - band.first) * hop / settings.window)
                _faded_wave(state, settings, scratch, channel, index, count, few)
                mode.amplitude = mean_envelope(scratch.wave, few.number)
            for place in range(settings.first_place + cut.bands - 1, len(modes)):
                mode = modes[place]
                mode.id = EMPTY
                mode.low = mode.high = mode.frequency = mode.amplitude = math.nan
            if not per_mode:
                continue

            row = FIRST_MODE + settings.first_place * per_mode
            for index in scratch.order[0 if settings.has_trend else 1 : cut.bands]:
                _faded_wave(state, settings, scratch, channel, index, count, every)
                _write(scratch.wave, batch, channel, step, row if index else TREND, per_mode if index else 1)
                row += per_mode if index else 0
            for empty in range(row, len(batch.waves)):
                batch.waves[empty, channel, step * hop : (step + 1) * hop] = 0.0


@kernel
def _sort(bands: Records, time: float, scratch: Scratch) -> None:
    """Order the modes by their frequency this many windows after their search. They may have crossed."""
    order, centres = scratch.order, scratch.centres
    for index in range(1, len(bands)):
        band, place = bands[index], index
        centre = frequency_at(band, 2 * time) if band.fitted else band.centre + time * band.slope
        centre = min(max(centre, band.first), band.last)
        while place > 1 and centres[place - 1] > centre:
            order[place], centres[place] = order[place - 1], centres[place - 1]
            place -= 1
        order[place], centres[place] = index, centre


@kernel
def _write(wave: Floats, batch: Batch, channel: int, step: int, row: int, rows: int) -> None:
    at = step * batch.hop
    for part in range(rows):
        target = batch.waves[row + part, channel, at:]
        for i in range(batch.hop):
            target[i] = wave[part, i]
    residual = batch.waves[RESIDUAL, channel, at:]
    for i in range(batch.hop):
        residual[i] -= wave[0, i]


@kernel
def _faded_wave(
    state: State, settings: Record, scratch: Scratch, channel: int, index: int, count: int, instants: Instants
) -> None:
    """Leave in `scratch.wave` a band's analytic wave at these samples of hop `count`.

    Over a cut's first samples the older cut gives way, so that nothing clicks.
    """
    own, cuts, spectra = state.channels[channel], state.cuts[channel], state.spectra[channel]
    band, older, wave, old_wave = (
        state.bands[channel, own.now, index],
        1 - own.now,
        scratch.wave,
        scratch.old_wave,
    )
    _wave(cuts[own.now], spectra[own.now], band, count, instants, settings, scratch, wave)
    age = (count - cuts[own.now].taken) * settings.hop + instants.first
    fading = min(instants.number, (own.fade - age + instants.step - 1) // instants.step)
    if fading <= 0:
        return
    known = 0.0
    for place in range(cuts[older].bands):
        was = state.bands[channel, older, place]
        if was.name == band.name:
            early = Instants(instants.first, instants.step, fading)
            _wave(cuts[older], spectra[older], was, count, early, settings, scratch, old_wave)
            known = 1.0
    pace, begun = instants.step / own.fade, (age + 0.5) / own.fade
    for part in range(2):
        for i in range(fading):
            old = old_wave[part, i] if known else 0.0
            wave[part, i] += (1 - begun - real_index(i) * pace) * (old - wave[part, i])


@kernel
def _wave(
    cut: Record,
    spectrum: Complexes,
    band: Record,
    count: int,
    instants: Instants,
    settings: Record,
    scratch: Scratch,
    out: Floats,
) -> None:
    """A band's analytic wave in one cut. Its edges are soft, and where two bands meet they add up to 1."""
    if band.fitted:
        row = settings.first_row + (count - cut.searched) * settings.hop + instants.first
        _along_law(
            band,
            (2 * row + 1) / settings.window - 1,
            2 * instants.step / settings.window,
            instants.number,
            out,
        )
        return
    period, window, is_trend = len(scratch.table), settings.window, band.name == UNNAMED
    scale = period / window
    soft = settings.softness * scale
    low = -soft if is_trend else band.first * scale
    high = band.last * scale + (soft + 1) * (2 * band.last >= window)
    first, last = max(0, math.ceil(low - soft)), min(len(spectrum) - 1, math.floor(high + soft))
    terms, steepness, gain = scratch.terms[: max(0, last + 1 - first)], 1 / soft, 1 / period
    for k in range(first, last + 1):
        share = min(max((k - low) * steepness, -1.0), 1.0) - min(max((k - high) * steepness, -1.0), 1.0)
        share *= gain / 2 if k == 0 or 2 * k == period else gain
        terms[k - first] = complex(spectrum[k].real * share, spectrum[k].imag * share)
    row = settings.first_row + (count - cut.taken) * settings.hop + instants.first
    inverse(
        Terms(terms, first), scratch.table, Instants(row, instants.step, instants.number), scratch.points, out
    )
    if is_trend:
        level, slope, curvature, pace = cut.level, cut.slope, cut.curvature, 2 / window
        for i in range(instants.number):
            time = (real_index(i) * instants.step + (row + 0.5)) * pace - 1
            out[0, i] += level + time * (slope + time * curvature)


@kernel
def _along_law(band: Record, start: float, step: float, count: int, out: Floats) -> None:
    """A fitted mode's analytic wave at `count` times."""
    size, phase = out[0], out[1]
    for curve, terms, width in (
        (size, band.envelope[:], band.envelope_width),
        (phase, band.law[:], band.law_width),
    ):
        for i in range(count):
            curve[i] = 0.0
        for k in range(width - 1, -1, -1):
            term = terms[k]
            for i in range(count):
                curve[i] = curve[i] * (start + real_index(i) * step) + term
    for i in range(count):
        turn = phasor(phase[i])
        size[i], phase[i] = size[i] * turn.real, size[i] * turn.imag
