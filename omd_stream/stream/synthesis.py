"""Turning a window's spectrum and the tracked bands into a hop's trend and modes."""

import math

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.common.jit import allocating_kernel, kernel, real_index
from omd_stream.stream import frame
from omd_stream.stream.sightings import CENTRE, FIRST, LAST, MISSED, NAME, SLOPE, UNNAMED

# Columns of a table of bands, in bins. Its first row is the trend's.
BAND_NAME, BAND_LOW, BAND_HIGH, BAND_CENTRE, BAND_SLOPE = range(5)
# Rows of the table of one period: the turn of its first bin, and what undoes the taper.
COS, SIN, GAIN = range(3)
# Entries of the settings: samples in the window, period and cross-fade; Hz per bin; half a band's edge.
WINDOW, PERIOD, FADE, HERTZ, SOFTNESS = range(5)

_TREND_BINS = 1.5


@allocating_kernel
def share_out(tracks: Floats, earliest: float, latest: float, top: float, has_trend: bool) -> Floats:
    """Disjoint bands for the named tracks, to serve from `earliest` to `latest` windows past the centre."""
    bands, coasting, count = np.zeros((1 + len(tracks), 5)), np.zeros(1 + len(tracks), np.bool_), 1
    bands[0, BAND_NAME], bands[0, BAND_HIGH] = UNNAMED, _TREND_BINS * has_trend
    for track in tracks:
        if track[NAME] != UNNAMED:
            band, early, late = bands[count], earliest * track[SLOPE], latest * track[SLOPE]
            band[BAND_NAME], band[BAND_SLOPE] = track[NAME], track[SLOPE]
            band[BAND_CENTRE] = min(max(track[CENTRE], _TREND_BINS), top)
            band[BAND_LOW] = max(
                min(track[FIRST], band[BAND_CENTRE] + min(early, late, 0.0) - 2) - 1.5, _TREND_BINS
            )
            band[BAND_HIGH] = min(max(track[LAST], band[BAND_CENTRE] + max(early, late, 0.0) + 2) + 1.5, top)
            coasting[count] = track[MISSED] > 0
            count += 1
    for index in range(2, count):
        lower, upper = bands[index - 1], bands[index]
        if lower[BAND_HIGH] > upper[BAND_LOW]:
            edge = (lower[BAND_HIGH] + upper[BAND_LOW]) / 2
            if coasting[index] != coasting[index - 1]:  # What is seen has the better claim.
                edge = lower[BAND_HIGH] if coasting[index] else upper[BAND_LOW]
            lower[BAND_HIGH] = upper[BAND_LOW] = min(max(edge, lower[BAND_CENTRE]), upper[BAND_CENTRE])
    return bands[:count]


@allocating_kernel
def synthesise(
    fixed_waves: Floats,
    fixed_table: Floats,
    spectrum: Complexes,
    parabola: Floats,
    bands: Floats,
    row: int,
    old_spectrum: Complexes,
    old_parabola: Floats,
    old_bands: Floats,
    old_row: int,
    age: int,
    lead: float,
    table: Floats,
    settings: Floats,
) -> tuple[Floats, Floats]:
    """A frame's waves and table: the fixed ones, then the trend and the found modes.

    The hop starts at `row` of the newer window, `age` samples after that window came into use. At first the
    older window fades out, so that nothing clicks. `lead` is the hop's time past the last search, in windows.
    """
    hop, fixed = fixed_waves.shape[1], len(fixed_table)
    waves = np.empty((len(fixed_waves) + 2 * (len(bands) - 1), hop))
    modes = np.empty((fixed + len(bands) - 1, frame.COLUMNS))
    for index in range(len(fixed_waves)):
        for i in range(hop):
            waves[index, i] = fixed_waves[index, i]
    for index in range(fixed):
        for column in range(frame.COLUMNS):
            modes[index, column] = fixed_table[index, column]
    fading = max(0, min(hop, int(settings[FADE]) - age))
    spare = np.empty((3, hop))
    residual, old_real, old_imag = waves[frame.RESIDUAL], spare[0, :fading], spare[1, :fading]

    for index in range(len(bands)):
        band, place = bands[index], frame.FIRST_MODE + 2 * (fixed + index - 1)
        if band[BAND_HIGH] == 0:
            continue
        real, imag = (waves[place], waves[place + 1]) if index else (waves[frame.TREND], spare[2])
        _evaluate(spectrum, parabola, band, row, table, settings, real, imag)
        if fading:
            old_real[:] = old_imag[:] = 0.0
            for old in old_bands:
                if old[BAND_NAME] == band[BAND_NAME]:
                    _evaluate(old_spectrum, old_parabola, old, old_row, table, settings, old_real, old_imag)
            pace = 1 / settings[FADE]
            for i in range(fading):
                share = 1 - (real_index(i) + (age + 0.5)) * pace
                real[i] += share * (old_real[i] - real[i])
                imag[i] += share * (old_imag[i] - imag[i])
        envelope = 0.0
        for i in range(hop):
            residual[i] -= real[i]
            envelope += math.sqrt(real[i] * real[i] + imag[i] * imag[i])
        if index:
            mode, hertz = modes[fixed + index - 1], settings[HERTZ]
            centre = min(max(band[BAND_CENTRE] + lead * band[BAND_SLOPE], band[BAND_LOW]), band[BAND_HIGH])
            mode[frame.ID], mode[frame.AMPLITUDE] = band[BAND_NAME], envelope / hop
            mode[frame.LOW], mode[frame.HIGH] = band[BAND_LOW] * hertz, band[BAND_HIGH] * hertz
            mode[frame.FREQUENCY] = centre * hertz
    return waves, modes


@kernel
def _evaluate(
    spectrum: Complexes,
    parabola: Floats,
    band: Floats,
    row: int,
    table: Floats,
    settings: Floats,
    real: Floats,
    imag: Floats,
) -> None:
    """The band's analytic wave from `row` on, by Horner's rule. Where two bands meet, they add up to 1."""
    period, window, is_trend = int(settings[PERIOD]), settings[WINDOW], band[BAND_NAME] == UNNAMED
    scale = period / window
    low, high, soft = band[BAND_LOW] * scale, band[BAND_HIGH] * scale, settings[SOFTNESS] * scale
    if is_trend:
        low = -soft
    if 2 * band[BAND_HIGH] >= window:
        high += soft + 1
    first, last = max(0, math.ceil(low - soft)), min(len(spectrum) - 1, math.floor(high + soft))
    cos, sin, gain = table[COS, row:], table[SIN, row:], table[GAIN, row:]
    real[:] = imag[:] = 0.0
    for top in range(
        first + (last - first) // 4 * 4, first - 1, -4
    ):  # Four bins a pass save loads and stores.
        z3, z2 = (
            _term(spectrum, top + 3, low, high, soft, period),
            _term(spectrum, top + 2, low, high, soft, period),
        )
        z1, z0 = (
            _term(spectrum, top + 1, low, high, soft, period),
            _term(spectrum, top, low, high, soft, period),
        )
        for i in range(len(real)):
            a, b, c, s = real[i], imag[i], cos[i], sin[i]
            a, b = z3.real + a * c - b * s, z3.imag + a * s + b * c
            a, b = z2.real + a * c - b * s, z2.imag + a * s + b * c
            a, b = z1.real + a * c - b * s, z1.imag + a * s + b * c
            real[i], imag[i] = z0.real + a * c - b * s, z0.imag + a * s + b * c
    if is_trend:
        level, slope, curvature, step = parabola[0], parabola[1], parabola[2], 2 / window
        for i in range(len(real)):
            time = (real_index(i) + (row + 0.5)) * step - 1
            real[i] = real[i] * gain[i] + level + time * (slope + time * curvature)
        return
    turn = np.uint64(first * row % period)
    for i in range(len(real)):
        a, b, c, s = real[i] * gain[i], imag[i] * gain[i], table[COS, turn], table[SIN, turn]
        real[i], imag[i] = a * c - b * s, a * s + b * c
        turn += np.uint64(first)
        turn = min(turn, turn - np.uint64(period))  # Unsigned, so this wraps it without a branch.


@kernel
def _term(spectrum: Complexes, k: int, low: float, high: float, soft: float, period: int) -> complex:
    if k >= len(spectrum):
        return 0j
    share = min(max((k - low) / soft, -1.0), 1.0) - min(max((k - high) / soft, -1.0), 1.0)
    return spectrum[k] * (share / (2 * period) if k == 0 or 2 * k == period else share / period)
