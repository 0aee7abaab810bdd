"""Splitting a record into bands, by sharing out its spectrum. Frequencies are in cycles per sample.

By default the record is first extended by linear prediction, so that no band meets an edge. In the paper's
basis it is taken as one period, with half weight on its two end samples.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Band, Complexes, Flags, Floats
from omd_stream.dsp.frequency import powers_of
from omd_stream.dsp.peaks import reach, running_sums, valley
from omd_stream.jit.kernels import allocating_kernel, kernel
from omd_stream.projection import long_fft
from omd_stream.projection.band_spectrum import Piece, all_samples, basebands, total
from omd_stream.projection.masks import disjoint_grid_bins, folded, neighbour_gaps, smooth_step
from omd_stream.projection.prediction import extend
from omd_stream.record import parts
from omd_stream.record.bandwidths import Bandwidths, bandwidths_of
from omd_stream.record.parts import Part, Split
from omd_stream.record.survey import Survey

_LEAST_ORDER, _GREATEST_ORDER = 256, 4096
_FURTHEST_EXTENSION = 2**16
_ROUNDS = 3
# How far a given band may spread, in units of the extension's resolution.
_FURTHEST_SKIRT = 3
# A bump this far under the band's peak is that peak's sidelobe.
_RIPPLE = 1e-3


def found_bands(x: Floats, survey: Survey) -> tuple[Split, list[Bandwidths]]:
    (slow, *pieces), bands = _extended_split(x, survey, survey.bands, given=False)
    return _assembled(x, slow, pieces, bands, survey.frequencies)


def given_bands(x: Floats, fs: float, hertz: Sequence[Band], basis: str) -> Split:
    survey = Survey(x)
    bands = [(low / fs, min(high / fs, 0.5)) for low, high in hertz]
    frequencies = [survey.frequency_within(band) for band in bands]
    if basis == "fourier":
        slow, *pieces = _periodic_split(x, disjoint_grid_bins(hertz, fs, len(x) - 1), survey.trend_limit)
    else:
        (slow, *pieces), _ = _extended_split(x, survey, bands, given=True)
    del survey
    return _assembled(x, slow, pieces, bands, frequencies)[0]


def _assembled(
    x: Floats, slow: Piece, pieces: Sequence[Piece], bands: Sequence[Band], frequencies: Sequence[float]
) -> tuple[Split, list[Bandwidths]]:
    """`slow` is the trend's piece. Also returns the bands' AM and FM bandwidths."""
    eager = len(pieces) * len(x) <= parts.EAGER_VALUES
    trend, *waves = all_samples([slow, *pieces] if eager else [slow, total(pieces)])
    residual = x - trend
    for wave in waves:
        residual -= wave
    spreads = [bandwidths_of(baseband) for baseband in basebands(pieces)]
    found = [
        Part(
            piece,
            band,
            frequency,
            spread.amplitude,
            spread.power * len(x) / 2,
            waves[index] if eager else None,
        )
        for index, (piece, band, frequency, spread) in enumerate(
            zip(pieces, bands, frequencies, spreads, strict=True)
        )
    ]
    return Split(found, trend, residual), spreads


def _extended_split(
    x: Floats, survey: Survey, bands: Sequence[Band], given: bool
) -> tuple[list[Piece], Sequence[Band]]:
    """The trend's piece and then each band's; and the bands, which may widen unless they were given."""
    n = len(x)
    closest = min(high - low for low, high in pairwise([0, *survey.frequencies, 1]))
    if given:
        closest = min(closest, *(high - low for low, high in bands))
    # A long predictor tells close modes apart and averages noise; a short one follows change more closely.
    least = max(_LEAST_ORDER, n // 16) // (2 if survey.is_clean() and not given and n > 1024 else 1)
    order = min(max(least, int(2 / closest)), n // 4, _GREATEST_ORDER)
    crowded = order == n // 4
    extra = min(n, max(4 * order, min(int(4 / closest), _FURTHEST_EXTENSION)))
    period = scipy.fft.next_fast_len(n + 2 * extra, real=True)
    correlation = scipy.fft.irfft(survey.power, survey.length)
    spectrum = scipy.fft.rfft(extend(survey.oscillation, correlation, order, period, _ROUNDS * crowded))

    powers = powers_of(spectrum)
    grain = 1 / extra  # The extension resolves nothing finer.
    if not given and bands:
        bands = _widen_found(bands, survey.untapered_noise(), powers, period, survey.trend_limit)
    lowest = min((low for low, _ in bands), default=0.5)
    everything = [(0.0, min(survey.trend_limit, lowest)), *bands] if lowest > 0 else bands
    if given:
        everything = _widen_given(everything, powers, period, grain)
    pieces = [_cut(spectrum, period, n, band, everything, grain, given) for band in everything]
    parabola = x - survey.oscillation
    pieces = [
        piece if low else piece._replace(drift=parabola)
        for piece, (low, _) in zip(pieces, everything, strict=True)
    ]
    return pieces if lowest > 0 else [Piece(0, spectrum[:0], period, n), *pieces], bands


def _cut(
    spectrum: Complexes, period: int, n: int, band: Band, bands: Sequence[Band], grain: float, given: bool
) -> Piece:
    """Edges are soft, to keep the ends' uncertainty near the ends. Where two bands meet, they add up to 1."""
    softness = 0.0 if given else max(1.5 * grain, 0.1 * (band[1] - band[0]))
    below, above = (min(softness, gap) / 2 for gap in neighbour_gaps(band, bands))
    sharpest = (0.5 if given else 1.5) / n
    low = (band[0] - below) * period if band[0] > 0 else -math.inf
    high = (band[1] + above) * period if band[1] < 0.5 else math.inf
    first, bins = _faded(spectrum, low, max(below, sharpest) * period, high, max(above, sharpest) * period)
    return Piece(first, bins, period, n)


@allocating_kernel
def _faded(spectrum: Complexes, low: float, rise: float, high: float, fall: float) -> tuple[int, Complexes]:
    first, last = int(max(0.0, low - rise)), int(min(len(spectrum) - 1.0, high + fall))
    bins = np.empty(last + 1 - first, np.complex128)
    for k in range(first, last + 1):
        gain = smooth_step((k - low + rise) / (2 * rise)) - smooth_step((k - high + fall) / (2 * fall))
        bins[k - first] = gain * spectrum[k]
    return first, bins


def _widen_found(
    bands: Sequence[Band], noise: Floats, power: Floats, period: int, lowest: float
) -> list[Band]:
    """Widen rising bands for as long as that takes in more than noise explains, down to `lowest`."""
    edges = np.array([(lowest, lowest), *bands, (0.5, 0.5)]) * period
    return [(low, high) for low, high in (_widened(edges, noise, power) / period).tolist()]


@allocating_kernel
def _widened(edges: Floats, noise: Floats, power: Floats) -> Floats:
    sums = running_sums(power)
    wider = edges.copy()
    for i in range(len(edges) - 1):
        begin, end = int(edges[i, 1]), int(edges[i + 1, 0])
        if end - begin > 2:
            parting = end if i == len(edges) - 2 else valley(sums, begin + 1, end)[1]
            if i > 0:
                wider[i, 1] = max(edges[i, 1], reach(power, begin, parting, noise[i - 1]))
            if i < len(edges) - 2:
                wider[i + 1, 0] = reach(power, end, parting, noise[i])
    return wider[1:-1]


def _widen_given(bands: Sequence[Band], power: Floats, period: int, grain: float) -> list[Band]:
    """Take in the spread of what lies on each edge, but not the next peak, nor a neighbour's half."""
    furthest = _FURTHEST_SKIRT * grain
    wider = []
    for low, high in bands:
        margin = min(0.1 * (high - low), furthest)
        ripple = _RIPPLE * power[int(low * period) : int(high * period) + 1].max()
        bottom = _next_valley(power, (low - margin) * period, -1, furthest * period, ripple) / period
        top = _next_valley(power, (high + margin) * period, 1, furthest * period, ripple) / period
        below, above = neighbour_gaps((low, high), bands)
        wider.append((max(bottom, low - min(below, low) / 2), min(top, high + above / 2, 0.5)))
    return wider


@kernel
def _next_valley(power: Floats, edge: float, step: int, furthest: float, ripple: float) -> float:
    start = math.ceil(edge) if step > 0 else math.floor(edge)
    lowest, bottom = math.inf, edge
    for k in range(start, start + step * int(furthest), step):
        if not 0 <= k < len(power) or power[k] > max(lowest, ripple):
            break
        lowest, bottom = power[k], k
    return bottom


def _periodic_split(x: Floats, spans: Sequence[range], trend_limit: float) -> list[Piece]:
    """The trend's piece, up to `trend_limit` cycles per sample at most, and then each span of bins'."""
    n, period = len(x), len(x) - 1
    spectrum = long_fft.forward(folded(x))
    lowest = min((span[0] for span in spans), default=len(spectrum))
    slow = min(lowest, int(trend_limit * period) + 1)
    drift = None
    if slow:
        unclaimed = np.arange(len(spectrum)) >= slow
        for span in spans:
            unclaimed[span.start : span.stop] = False
        # A slope or a bend is not periodic, so it spreads over every bin, and shows in those of no band.
        time = np.linspace(-0.5, 0.5, n)
        angle = np.pi / period * np.arange(1, len(spectrum))
        slope = _take_out(spectrum.imag[1:], 0.5 / np.tan(angle), unclaimed[1:])
        bend = _take_out(spectrum.real[1:], 0.5 / period / np.sin(angle) ** 2, unclaimed[1:])
        spectrum[0] -= bend * folded(time**2).sum()
        drift = time * (slope + bend * time)
    pieces = [Piece(span.start, spectrum[span.start : span.stop], period, n) for span in spans]
    return [Piece(0, spectrum[:slow], period, n, drift), *pieces]


def _take_out(part: Floats, shape: Floats, where: Flags) -> float:
    """Subtract the best multiple of `shape`, if it explains most of `part` there; return the multiple."""
    seen, model = part[where], shape[where]
    overlap, size = seen @ model, model @ model
    if len(seen) < 8 or overlap**2 <= 0.5 * size * (seen @ seen):
        return 0.0
    rest = part - overlap / size * shape
    if rest @ rest >= part @ part:
        return 0.0
    part[:] = rest
    return float(overlap / size)
