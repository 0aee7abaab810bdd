"""Modes that all channels share: one search of their best combination, then a projection of each channel.

Each channel is first divided by its own noise floor, so that units and noisy sensors do not matter. About
each peak of their summed power, the channels are combined by the leading eigenvectors of their
cross-spectral matrix, which is maximal-ratio combining. That spectrum is searched like a channel's.
"""

import math
from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Complexes, Floats, Ints, Record, Records
from omd_stream.dsp.amfm import phasor
from omd_stream.dsp.detection import least_floor
from omd_stream.dsp.frequency import power, powers_of
from omd_stream.dsp.noise_floor import noise_floor
from omd_stream.dsp.peaks import FIRST, LAST, PEAK, cautious_floor, detect_peaks
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel, kernel, with_fixed_types
from omd_stream.stream.batch import Batch
from omd_stream.stream.found.cuts import Cuts
from omd_stream.stream.found.detection import VALLEY_DEPTH, set_thresholds
from omd_stream.stream.found.spectra import Spectra
from omd_stream.stream.found.synthesis import along_curves
from omd_stream.stream.found.tracks import MAIN_LOBE, NO_TRACK, Settings, Trackers

# A combination holds for this many bins beyond its peaks, which a fit of them may read.
_MARGIN = 8
# A floor may be too low in all channels alike, so no more than this many count as independent.
_MOST_COUNT = 12.0
# In about this many of the lowest bins, it may be far too low.
_LOW_BINS = 12.0
# Three neighbouring bins count as this many; and a floor, made for one channel, is this high for a sum.
_SMOOTHING, _FLOOR_BIAS = 1.55, 1.19
# What a channel has in a band beside the shared wave is kept where it is this far over the noise.
_OWN_PART = 1.5
# How much of a mode's last shape is kept from search to search, if it has changed by no more than noise.
_STEADINESS = 0.85
# A mode's band is its own; it overlaps others, so that only its fit can tell it; or it is left as it is.
_ALONE, _TANGLED, _APART = range(3)
# A fitted wave is sampled this many times more than its band has bins.
_EXTRA_SAMPLES = 16


class Combiner(NamedTuple):
    channel: Ints  # (1,): one that takes part, whose gaps and orders stand for those of all
    sum: Complexes  # (1, bins): the combination, over a floor of 1
    parabola: Floats  # (1, 3) of zeros
    live: Ints  # (channels,): 1 for those that take part
    floors: Floats  # (channels, bins)
    reference: (
        Complexes  # (channels,): fixes each eigenvector's phase, so that it holds from search to search
    )
    waves: Complexes  # (places, bins): each mode's spectrum in the combination
    duals: Complexes  # (places, bins): a channel's product with these gives its gain for each mode


def new_combiner(channels: int, places: int, bins: int) -> Combiner:
    # A chirp across the channels, to which no usual shape is orthogonal.
    reference = np.exp(1j * math.sqrt(2) * np.arange(channels) ** 2) / np.sqrt(1 + np.arange(channels))
    return Combiner(
        np.zeros(1, np.int64),
        np.zeros((1, bins), np.complex128),
        np.zeros((1, 3)),
        np.zeros(channels, np.int64),
        np.zeros((channels, bins)),
        reference,
        np.zeros((places, bins), np.complex128),
        np.zeros((places, bins), np.complex128),
    )


@with_fixed_types
@allocating_kernel
def combine(
    own: Combiner,
    trackers: Trackers,
    settings: Settings,
    batch: Batch,
    step: int,
    spectra: Spectra,
    pooled: Floats,
) -> None:
    """Fill in `own.sum` from all channels' spectra, and `pooled` with their power, each at its own scale."""
    bins, live, combined = len(pooled), 0, own.sum[0]
    summed, highest, evidence, ones = np.empty(bins), np.empty(bins), np.empty(bins), np.empty(bins)
    for k in range(bins):
        summed[k], highest[k], pooled[k], ones[k] = 0.0, 0.0, 0.0, 1.0
    own.channel[0] = settings.left_out == 0
    for channel in range(len(own.live) - 1, -1, -1):
        powers, parabola, kept = (
            powers_of(spectra.searched[channel]),
            spectra.parabolas[channel],
            own.floors[channel],
        )
        least = least_floor(powers, (parabola[0], parabola[1], parabola[2]))
        floor = noise_floor(powers, least)
        scale, heard = 1 / floor[bins // 8], 0
        for k in range(bins):
            kept[k], heard = floor[k], heard + (powers[k] > floor[k])
        present = channel != settings.left_out and not batch.gap[step, channel]
        own.live[channel] = present and heard > 0
        if own.live[channel] or (present and live == 0):
            own.channel[0], live = channel, live + own.live[channel]
        for k in range(bins * own.live[channel]):
            ratio = powers[k] / floor[k]
            summed[k], highest[k], pooled[k] = (
                summed[k] + ratio,
                max(highest[k], ratio),
                pooled[k] + scale * (powers[k] + least),
            )
    # Between the peaks any one channel will do.
    spectrum, floor = spectra.searched[own.channel[0]], own.floors[own.channel[0]]
    for k in range(bins):
        combined[k] = spectrum[k] * (1 / math.sqrt(floor[k]))
    if live < 2:
        return

    _weigh(summed, highest, noise_floor(summed, 0.5 * live), live, evidence)
    thresholds = highest
    set_thresholds(
        thresholds, trackers.tracks[0, : trackers.own[0].tracks * (batch.done + step > 0)], settings.threshold
    )
    peaks = detect_peaks(evidence, ones, 1.0, thresholds, VALLEY_DEPTH, False)
    first = 0
    for last in range(len(peaks)):
        above = last + 1 < len(peaks)
        if above and peaks[last + 1, PEAK] - peaks[last, PEAK] < 2 * MAIN_LOBE:
            continue
        low = max(
            peaks[first, FIRST] - _MARGIN,
            (peaks[first - 1, LAST] + peaks[first, FIRST]) // 2 + 1 if first else 0,
        )
        high = min(
            peaks[last, LAST] + _MARGIN,
            (peaks[last, LAST] + peaks[last + 1, FIRST]) // 2 if above else bins - 1,
        )
        _steer(
            own,
            spectra.searched,
            low,
            high + 1,
            peaks[first, FIRST],
            peaks[last, LAST] + 1,
            settings.threshold,
        )
        first = last + 1


@kernel
def _weigh(summed: Floats, highest: Floats, floor: Floats, live: int, evidence: Floats) -> None:
    """The power that would be as surprising in one channel as this sum is, or as its highest term.

    A mean of n unit powers passes x with a chance under exp(-n (x - 1 - ln x)). Channels that hear the same
    noise count as fewer: n is told by ((a - b) / (a + b))^2 of unrelated bins, whose mean is 1 / (2n + 1).
    """
    scatter, later = 0.0, summed[3:]
    for k in range(len(later)):
        scatter += ((summed[k] - later[k]) / (summed[k] + later[k] + 1e-300)) ** 2
    count, crowd = (
        _SMOOTHING * min(max((len(later) / scatter - 1) / 2, 1.0), live, _MOST_COUNT),
        math.log(live),
    )
    evidence[0] = evidence[-1] = 1.0
    for k in range(1, len(summed) - 1):
        trust = 1 / (1 + (_LOW_BINS / k) ** 2)
        mean = trust * _FLOOR_BIAS * (summed[k - 1] + 2 * summed[k] + summed[k + 1]) / (4 * floor[k])
        evidence[k] = max(1.0, trust * highest[k] - crowd)
        if mean > 1.5:  # The search that follows allows for the floor's error, which a sum has less of.
            evidence[k] = max(
                evidence[k], count * (mean - 1 - math.log(mean)) * cautious_floor(floor, k) / floor[k]
            )


@allocating_kernel
def _steer(
    own: Combiner, spectra: Complexes, low: int, high: int, first: int, stop: int, threshold: float
) -> None:
    """Combine bins `low` to `high` by the first eigenvector of `first` to `stop`, found by power iteration.

    A second eigenvector joins it if it stands over the noise: modes that meet may be at different sensors.
    """
    channels, bins, combined = len(own.live), high - low, own.sum[0, low:high]
    rest, wave, shape = (
        np.empty((channels, bins), np.complex128),
        np.empty(bins, np.complex128),
        np.empty(channels, np.complex128),
    )
    core, live = slice(first - low, stop - low), 0
    for channel in range(channels):
        gain, source = (
            own.live[channel] / math.sqrt(own.floors[channel, (first + stop) // 2]),
            spectra[channel, low:],
        )
        live += own.live[channel]
        for k in range(bins):
            rest[channel, k] = complex(gain * source[k].real, gain * source[k].imag)
    noise = 2 * (math.sqrt(live) + math.sqrt(stop - first) + math.sqrt(threshold)) ** 2
    for vector in range(2):
        loudest, most, left = 0, 0.0, 0.0
        for channel in range(channels):
            energy = _dot(rest[channel, core], rest[channel, core]).real
            loudest, most, left = channel if energy > most else loudest, max(most, energy), left + energy
        if vector and left < 1.3 * live * (stop - first) + noise / 2:
            return
        for k in range(bins):
            wave[k] = rest[loudest, k] * (1 / math.sqrt(most + 1e-300))
        for _ in range(2):
            for channel in range(channels):
                shape[channel] = _dot(wave[core], rest[channel, core])
            along = _dot(shape, own.reference)
            turn = phasor(math.atan2(along.imag, along.real)) * (
                1 / math.sqrt(_dot(shape, shape).real + 1e-300)
            )
            for k in range(bins):
                wave[k] = 0.0
            for channel in range(channels):
                shape[channel] *= turn
                _add(wave, shape[channel].conjugate(), rest[channel])
        if vector and _dot(wave[core], wave[core]).real < noise:
            return
        for k in range(bins):
            combined[k] = (combined[k] + wave[k]) * math.sqrt(0.5) if vector else wave[k]
        for channel in range(channels * (vector == 0)):
            _add(rest[channel], -shape[channel], wave)


@with_fixed_types
@allocating_kernel
def project(own: Combiner, state: Cuts, settings: Settings, spectra: Spectra) -> None:
    """Make each channel's new bands its own: the shared waves times complex gains, by least squares.

    A mode with a band to itself also keeps what else the channel has there, as far as that is no noise.
    """
    model, channels = own.channel[0], len(own.live)
    bands = state.bands[
        model, state.channels[model].now, 1 : state.cuts[model, state.channels[model].now].bands
    ]
    spans, rows = np.empty((len(bands), 3), np.int64), np.empty((2, len(own.sum[0]) + _EXTRA_SAMPLES))
    gains, noise = np.empty((2, channels), np.complex128), np.empty(channels)
    _find_spans(bands, spans)
    for index in range(len(bands)):
        _set_wave(own, bands[index], index, spans[index, 0], spans[index, 1], settings.window, rows)
    _make_duals(own, spans)
    for index in range(len(bands)):
        low, high, kind = spans[index, 0], spans[index, 1], spans[index, 2]
        wave, dual = own.waves[index, low:high], own.duals[index, low:high]
        for channel in range(channels * (kind != _APART)):
            now, noise[channel] = state.channels[channel].now, own.floors[channel, (low + high) // 2]
            older = state.bands[channel, now, 1 + index].older if own.live[channel] else NO_TRACK
            gains[0, channel] = _dot(dual, spectra.searched[channel, low:high])
            gains[1, channel] = 0j if older == NO_TRACK else state.bands[channel, 1 - now, older].gain
        if kind != _APART:
            _steady(gains[0], gains[1], noise, 2 * _dot(dual, dual).real)
        for channel in range(channels * (kind != _APART)):
            now = state.channels[channel].now
            band, heard = state.bands[channel, now, 1 + index], spectra.searched[channel, low:high]
            band.gain = gain = gains[0, channel]
            if kind == _TANGLED:
                size = math.sqrt(power(gain))
                band.phase[0] += math.atan2(gain.imag, gain.real)
                for k in range(band.envelope_order):
                    band.envelope[k] *= size
                continue
            band.modelled, target, misfit = False, state.spectra[channel, now, low:high], 1e-300
            for k in range(len(wave)):
                misfit += power(heard[k] - gain * wave[k])
            share = min(1.0, _OWN_PART * len(wave) * noise[channel] / misfit)
            for k in range(len(wave)):
                miss = gain * wave[k] - heard[k]
                target[k] = complex(heard[k].real + share * miss.real, heard[k].imag + share * miss.imag)


@kernel
def _steady(gains: Complexes, before: Complexes, noise: Floats, variance: float) -> None:
    """Draw a mode's gains towards its last shape, where they differ by `variance` times `noise` or so."""
    along, norm = 0j, 1e-300
    for channel in range(len(gains)):
        weight = 1 / noise[channel]
        along, norm = (
            along + before[channel].conjugate() * weight * gains[channel],
            norm + weight * power(before[channel]),
        )
    for channel in range(len(gains)):
        if before[channel] != 0:
            change = before[channel] * (along * (1 / norm)) - gains[channel]
            gains[channel] += change * min(
                _STEADINESS, 3 * variance * noise[channel] / (power(change) + 1e-300)
            )


@deciding_kernel
def _find_spans(bands: Records, spans: Ints) -> None:
    """Each band's first bin, the bin after its last, and its kind. Overlapping fitted modes share a span."""
    for index in range(len(bands)):
        band = bands[index]
        spans[index, 0], spans[index, 1] = int(band.first), math.ceil(band.last - 0.5) + 1
        spans[index, 2] = _APART if band.resonant else _ALONE
    for index in range(len(bands)):
        for other in range(index):
            one, two = bands[index], bands[other]
            if (one.fitted or two.fitted) and two.last > one.first and one.last > two.first:
                spans[index, 2], spans[other, 2] = (
                    _TANGLED if one.fitted else _APART,
                    _TANGLED if two.fitted else _APART,
                )
                low, high = min(spans[index, 0], spans[other, 0]), max(spans[index, 1], spans[other, 1])
                for member in range(other, index + 1):
                    if bands[member].fitted:
                        spans[member, 0], spans[member, 1] = (
                            min(spans[member, 0], low),
                            max(spans[member, 1], high),
                        )


@kernel
def _set_wave(
    own: Combiner, band: Record, index: int, low: int, high: int, window: int, rows: Floats
) -> None:
    """A mode's spectrum over these bins: the combination's, or the Hann transform of its fit."""
    wave, length = own.waves[index], high - low + _EXTRA_SAMPLES
    for k in range(low, high):
        wave[k] = 0j if band.fitted else own.sum[0, k]
    if band.fitted:
        along_curves(band, 1 / length - 1, 2 / length, rows[0, :length], rows[1, :length])
        for t in range(length):
            # The spectrum's phase refers to the middle of the first sample.
            angle, taper = (
                -math.pi * ((2 * t + 1) / length - 1 / window),
                phasor(math.pi * (t + 0.5) / length).imag,
            )
            term = (
                complex(rows[0, t], rows[1, t])
                * phasor(low * angle)
                * (taper * taper * window / (2 * length))
            )
            turn = phasor(angle)
            for k in range(low, high):
                wave[k], term = wave[k] + term, term * turn
    for k in range(low, high):
        own.duals[index, k] = wave[k]


@kernel
def _make_duals(own: Combiner, spans: Ints) -> None:
    """Gauss-Jordan elimination, until each dual's product is 1 with its own wave, and 0 with any other."""
    for index in range(len(spans)):
        low, high = spans[index, 0], spans[index, 1]
        dual, wave = own.duals[index, low:high], own.waves[index, low:high]
        # Twins cannot be told apart; the ridge keeps their gains finite.
        norm = (
            abs(_dot(dual, wave).real) + 1e-4 * (spans[index, 2] == _TANGLED) * _dot(wave, wave).real + 1e-300
        )
        for k in range(len(dual)):
            dual[k] *= 1 / norm
        for other in range(len(spans) * (spans[index, 2] == _TANGLED)):
            first, stop = max(low, spans[other, 0]), min(high, spans[other, 1])
            if other != index and spans[other, 2] == _TANGLED and first < stop:
                share = _dot(own.waves[index, first:stop], own.duals[other, first:stop])
                _add(own.duals[other, first:stop], -share, own.duals[index, first:stop])


@kernel
def _dot(one: Complexes, other: Complexes) -> complex:
    """The sum of conj(one) * other."""
    real = imag = 0.0
    for k in range(len(one)):
        a, b = one[k], other[k]
        real, imag = real + a.real * b.real + a.imag * b.imag, imag + a.real * b.imag - a.imag * b.real
    return complex(real, imag)


@kernel
def _add(target: Complexes, factor: complex, source: Complexes) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]
