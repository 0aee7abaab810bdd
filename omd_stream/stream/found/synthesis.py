"""Turning each channel's cuts into the readings of some hops, and into their waves if those are wanted."""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records, aligned
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.combs import LONE
from omd_stream.jit.kernels import deciding_kernel, kernel, real_index, with_fixed_types
from omd_stream.jit.lanes import LANES, lane_of, load, sqrt, store, total, zeros
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.cuts import Cuts
from omd_stream.stream.found.tracks import NO_ID, NO_TRACK, Settings, frequency_at
from omd_stream.stream.frame import EMPTY, FIRST_MODE, RESIDUAL, TREND
from omd_stream.stream.inverse_transform import Instants, Terms, complex_rows, inverse

# A reading needs its wave at only a few instants. Lobatto's rule for the mean has the hop's first sample
# among its nodes, and one panel of it holds an envelope of this many cycles.
_LEGENDRE = np.polynomial.Legendre.basis(LANES - 1)
_ROOTS = np.concatenate([[-1], _LEGENDRE.deriv().roots(), [1]])
_NODES, _CYCLES, _DOUBLINGS = (_ROOTS + 1) / 2, 2.5, 7
# Faint skirts hardly move an envelope's mean: its band counts as no wider than this many spreads.
_SPREADS = 16.0
_WEIGHTS = aligned(1 / (LANES * (LANES - 1) * _LEGENDRE(_ROOTS[None]) ** 2))
# A panel's rows in `Scratch.nodes`, for the newer cut and then for the older. At each node: the turn of the
# first bin; the cut's share of the fade, with the taper divided out and without; and the time in the fit's
# window and in the hop.
_COS, _SIN, _GAIN, _SHARE, _TIME, _OFFSET, _OLDER = range(7)


class Scratch(NamedTuple):
    """What one thread works with."""

    table: Records  # `period_table`, which all threads share
    terms: Complexes
    nodes: Floats  # A hop in n panels has those from the n-th on, and n is a power of two.
    placed: Ints  # Which hop and cuts the nodes are for; and last, the sum of each n that is ready.
    sums: Floats  # (2, LANES): a wave at a panel's nodes
    points: Floats
    wave: Floats
    old_wave: Floats
    order: Ints  # (1 + places,): a cut's bands in rising frequency
    centres: Floats  # Each band's frequency, in bins


def new_scratch(table: Records, hop: int, places: int) -> Scratch:
    terms, nodes = (
        np.zeros(len(table) // 2 + 1, np.complex128),
        aligned(np.zeros((2 * _OLDER << _DOUBLINGS + 1, LANES))),
    )
    rows = complex_rows(hop), complex_rows(hop), complex_rows(hop)
    return Scratch(
        table,
        terms,
        nodes,
        np.zeros(7, np.int64),
        aligned(np.zeros((2, LANES))),
        *rows,
        np.zeros(1 + places, np.int64),
        np.zeros(1 + places),
    )


@with_fixed_types
@kernel
def synthesise(
    state: Cuts,
    settings: Settings,
    scratch: Scratch,
    batch: Batch,
    begin: int,
    end: int,
    first: int,
    stop: int,
) -> None:
    """Fill in hops `begin` to `end` of channels `first` to `stop`, which all lie within the present cuts."""
    hop, per_mode, hertz = batch.hop, batch.rows_per_mode, settings.hertz
    for step in range(begin, end):
        for channel in range(first, stop):
            own, count, modes = state.channels[channel], batch.done + step, batch.modes[step, channel]
            cut, bands = state.cuts[channel, own.now], state.bands[channel, own.now]
            _check_nodes(own, state.cuts[channel], count, scratch.placed)
            _sort(bands[: cut.bands], settings.lead + (count - cut.searched) * hop / settings.window, scratch)
            for rank in range(1, cut.bands):
                index = scratch.order[rank]
                band, mode = bands[index], modes[settings.first_place + rank - 1]
                mode.id, mode.frequency, mode.family = band.id, scratch.centres[index] * hertz, band.family
                mode.low, mode.high = band.first * hertz, band.last * hertz
                harmonic = 1.0 if band.family == LONE else bands[band.leader].harmonic
                mode.fundamental = min(scratch.centres[band.leader] / harmonic, settings.window / 2) * hertz
                _read(state, settings, scratch, channel, band, count, mode)
            for place in range(settings.first_place + cut.bands - 1, len(modes)):
                mode = modes[place]
                mode.id, mode.family = EMPTY, LONE
                mode.low = mode.high = mode.frequency = mode.amplitude = mode.phase = mode.fundamental = (
                    math.nan
                )
            if not per_mode:
                continue

            row = FIRST_MODE + settings.first_place * per_mode
            for index in scratch.order[0 if settings.has_trend else 1 : cut.bands]:
                _faded_wave(state, settings, scratch, channel, bands[index], count)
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
        centres[index] = centre = min(max(centre, band.first), band.last)
        while place > 1 and centres[order[place - 1]] > centre:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index


@kernel
def _read(
    state: Cuts, settings: Settings, scratch: Scratch, channel: int, band: Record, count: int, mode: Record
) -> None:
    """Fill in a mode's amplitude, and its phase at the hop's first sample."""
    own, cuts, hop, amplitude, panels = state.channels[channel], state.cuts[channel], settings.hop, 0.0, 1
    cycles = min(band.last - band.first, _SPREADS * band.spread) * (hop - 1) / settings.window
    while cycles > panels * _CYCLES and panels < 2**_DOUBLINGS:
        panels *= 2
    if not scratch.placed[-1] & panels:
        scratch.placed[-1] += panels
        _place_nodes(own, cuts, count, panels, settings, scratch.nodes)
    fading = (count - cuts[own.now].taken) * hop < own.fade and band.older != NO_TRACK
    was = state.bands[channel, 1 - own.now, band.older] if fading else band
    base = max(
        0, int((min(band.first, was.first) - settings.softness) * settings.period / settings.window) + 1
    )
    for panel in range(panels):
        real = imag = zeros(LANES)
        for older in range(1 + fading):
            side, rows = own.now ^ older, (2 * (panels + panel) + older) * _OLDER
            start = settings.first_row + (count - cuts[side].taken) * hop
            _at_nodes(
                state.spectra[channel, side], was if older else band, base, start, settings, scratch, rows
            )
            real, imag = real + load(scratch.sums, 0, 0, LANES), imag + load(scratch.sums, 1, 0, LANES)
        amplitude += total(sqrt(real * real + imag * imag) * load(_WEIGHTS, 0, 0, LANES))
        if panel == 0:
            mode.phase = math.atan2(lane_of(imag, 0), lane_of(real, 0))
    mode.amplitude = amplitude / panels


@deciding_kernel
def _check_nodes(own: Record, cuts: Records, count: int, placed: Ints) -> None:
    """Forget the nodes unless they serve this hop and channel too, as they nearly always do for the next."""
    new, old = cuts[own.now], cuts[1 - own.now]
    for index, value in enumerate((count, own.fade, new.taken, new.searched, old.taken, old.searched)):
        if placed[index] != value:
            placed[index], placed[-1] = value, 0


@kernel
def _place_nodes(
    own: Record, cuts: Records, count: int, panels: int, settings: Settings, nodes: Floats
) -> None:
    hop, window, age = settings.hop, settings.window, (count - cuts[own.now].taken) * settings.hop
    for panel in range(panels):
        for older in range(1 + (age < own.fade)):
            cut, rows = cuts[own.now ^ older], nodes[(2 * (panels + panel) + older) * _OLDER :]
            start, fit_start = (
                settings.first_row + (count - cut.taken) * hop,
                settings.first_row + (count - cut.searched) * hop,
            )
            for i in range(LANES):
                offset = (panel + _NODES[i]) * (hop - 1) / panels
                newer = min((age + offset + 0.5) / max(own.fade, 0.5), 1.0)
                turn = phasor(2 * math.pi / settings.period * (start + offset))
                taper = phasor(math.pi / window * (start + offset + 0.5)).imag if settings.tapered else 1.0
                share = 1 - newer if older else newer
                rows[_COS, i], rows[_SIN, i] = turn.real, turn.imag
                rows[_GAIN, i], rows[_SHARE, i] = share / (taper * taper * settings.period), share
                rows[_TIME, i], rows[_OFFSET, i] = (2 * (fit_start + offset) + 1) / window - 1, offset


@kernel
def _at_nodes(
    spectrum: Complexes, band: Record, base: int, start: int, settings: Settings, scratch: Scratch, rows: int
) -> None:
    """Leave in `scratch.sums` a band's wave in one cut, moved down by `base` bins from `start` on."""
    nodes, sums, period = scratch.nodes, scratch.sums, settings.period
    real = imag = zeros(LANES)
    pace = 2 * math.pi / period * base
    if band.modelled:
        time = load(nodes, rows + _TIME, 0, LANES)
        for k in range(band.envelope_order - 1, -1, -1):
            real = real * time + band.envelope[k]
        for k in range(band.phase_order - 1, -1, -1):
            imag = imag * time + band.phase[k]
        store(sums, 0, 0, real * load(nodes, rows + _SHARE, 0, LANES))
        store(sums, 1, 0, imag - pace * load(nodes, rows + _OFFSET, 0, LANES))
        _from_polar(sums[0], sums[1])
        return
    (low, high, soft), turn = _edges(band, period, settings), phasor(pace * start)
    cos, sin, steepness = load(nodes, rows + _COS, 0, LANES), load(nodes, rows + _SIN, 0, LANES), 1 / soft
    for k in range(min(len(spectrum) - 1, int(high + soft)), base - 1, -1):
        term, share = spectrum[np.uint64(k)], 2.0
        if not low + soft < k < high - soft or 2 * k == period:
            share = _share(k, low, high, steepness, period)
        real, imag = (
            real * cos + (term.real * share - imag * sin),
            imag * cos + (term.imag * share + real * sin),
        )
    gain = load(nodes, rows + _GAIN, 0, LANES)
    store(sums, 0, 0, (real * turn.real - imag * turn.imag) * gain)
    store(sums, 1, 0, (real * turn.imag + imag * turn.real) * gain)


@kernel
def _edges(band: Record, period: int, settings: Settings) -> tuple[float, float, float]:
    """In the period's bins: where a band's edges are half open, and how far they reach to either side."""
    scale = period / settings.window
    soft = settings.softness * scale
    low = -soft if band.id == NO_ID else band.first * scale
    return low, band.last * scale + (soft + 1) * (2 * band.last >= settings.window), soft


@kernel
def _share(k: int, low: float, high: float, steepness: float, period: int) -> float:
    """A bin's part in a band's analytic wave. Where two bands meet, theirs add up."""
    share = min(max((k - low) * steepness, -1.0), 1.0) - min(max((k - high) * steepness, -1.0), 1.0)
    return share / 2 if k == 0 or 2 * k == period else share


@kernel
def _from_polar(size: Floats, phase: Floats) -> None:
    """Turn the two rows into real and imaginary parts."""
    for i in range(len(size)):
        turn = phasor(phase[i])
        size[i], phase[i] = size[i] * turn.real, size[i] * turn.imag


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
    state: Cuts, settings: Settings, scratch: Scratch, channel: int, band: Record, count: int
) -> None:
    """Leave in `scratch.wave` a band's analytic wave over hop `count`.

    Over a cut's first samples the older cut gives way, so that nothing clicks.
    """
    own, cuts, spectra = state.channels[channel], state.cuts[channel], state.spectra[channel]
    older, wave, old_wave = 1 - own.now, scratch.wave, scratch.old_wave
    _wave(cuts[own.now], spectra[own.now], band, count, settings.hop, settings, scratch, wave)
    age, known = (count - cuts[own.now].taken) * settings.hop, band.older != NO_TRACK
    fading = min(settings.hop, own.fade - age)
    if fading <= 0:
        return
    if known:
        was = state.bands[channel, older, band.older]
        _wave(cuts[older], spectra[older], was, count, fading, settings, scratch, old_wave)
    pace, begun = 1 / own.fade, (age + 0.5) / own.fade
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
    length: int,
    settings: Settings,
    scratch: Scratch,
    out: Floats,
) -> None:
    """A band's analytic wave in one cut, over the first `length` samples of hop `count`."""
    period, pace = len(scratch.table), 2 / settings.window
    if band.modelled:
        row = settings.first_row + (count - cut.searched) * settings.hop
        along_curves(band, (row + 0.5) * pace - 1, pace, out[0, :length], out[1, :length])
        return
    low, high, soft = _edges(band, period, settings)
    first, last = max(0, math.ceil(low - soft)), min(len(spectrum) - 1, math.floor(high + soft))
    terms, steepness, gain = scratch.terms[: max(0, last + 1 - first)], 1 / soft, 1 / period
    for k in range(first, last + 1):
        share = gain * _share(k, low, high, steepness, period)
        terms[k - first] = complex(spectrum[k].real * share, spectrum[k].imag * share)
    row = settings.first_row + (count - cut.taken) * settings.hop
    inverse(Terms(terms, first), scratch.table, Instants(row, 1, length), scratch.points, out)
    if band.id == NO_ID:
        level, slope, curvature = cut.level, cut.slope, cut.curvature
        for i in range(length):
            time = (real_index(i) + (row + 0.5)) * pace - 1
            out[0, i] += level + time * (slope + time * curvature)


@kernel
def along_curves(band: Record, start: float, step: float, real: Floats, imag: Floats) -> None:
    """Fill in a fitted mode's analytic wave, at times from `start` on."""
    for curve, terms, order in (
        (real, band.envelope[:], band.envelope_order),
        (imag, band.phase[:], band.phase_order),
    ):
        for i in range(len(curve)):
            curve[i] = 0.0
        for k in range(order - 1, -1, -1):
            term = terms[k]
            for i in range(len(curve)):
                curve[i] = curve[i] * (start + real_index(i) * step) + term
    _from_polar(real, imag)
