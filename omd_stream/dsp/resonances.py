"""Detecting resonances and rhythms that noise drives: humps that show only in the mean of many spectra.

The mean is of the logarithm of each cell's power, less that spectrum's own mean, so neither a click nor a
change of gain moves it. A hump is tested against the cells on either side, as in cell-averaging CFAR. Its
level must also vary as that of noise does: a steady line varies less, and a passing sweep more.
"""

import math

import numpy as np

from omd_stream.common.arrays import Floats, Record, Records
from omd_stream.jit.kernels import allocating_kernel, deciding_kernel, kernel, real_index

CELL, MOST_HUMPS = 3, 16
# Rows of the running statistics, which have a column for each cell. The last is the share of the time for
# which a cell held a wave whose phase was known, or a harmonic.
MEAN, VARIANCE, COHERENCE = range(3)
# In bins.
HUMP = np.dtype([("first", "i8"), ("centre", "f8"), ("last", "i8")])
# How many spectra were taken in; the sum of their squared weights; and how many humps they show.
AVERAGING = [("spectra", "i8"), ("squares", "f8"), ("humps", "i8")]

# Spectra overlap by half a window at most, so this many span six windows.
_MEMORY, _LEAST_SPECTRA = 12, 3
# In Gaussian noise under a Hann window: the variance of a cell's logarithm, and the factor by which
# neighbouring cells and spectra, which are not independent, raise that of a mean.
_NOISE, _CORRELATION = 0.58, 1.35
# The multiples of that variance between which a hump is driven by noise.
_STEADY, _PASSING = 0.3, 4.0
# The mean means nothing if the whole spectrum varies this many times as much, as that of speech does.
_RESTLESS = 3.0
# No cell of a hump may be coherent for this share of the time.
_COHERENT = 0.3
_WIDEST = 32
# In nepers of power: a new hump's least height, which is 4.5 dB; one that noise makes once in 10^4 spectra,
# over the mean; and the step between a hump's two sides that shows the edge of a filter.
_HEIGHT, _BURST, _CLIFF = 1.04, 2.1, 2.3
# A hump that is known needs only this share of the height and of the significance.
_KEEPING = 0.6


@allocating_kernel
def average(own: Record, statistics: Floats, power: Floats, least: float, coherent: Floats) -> None:
    """Take one more spectrum into the statistics. `own` has the fields of AVERAGING.

    Power under `least` is never told from noise.
    `coherent` is 1 for each cell that is known to hold something else than noise, and else 0.
    """
    mean, variance, coherence = statistics[MEAN], statistics[VARIANCE], statistics[COHERENCE]
    levels, offset = np.empty(len(mean)), 0.0
    for cell in range(len(mean)):
        levels[cell] = _cell_power(power, least, cell)
    for cell in range(len(mean)):
        levels[cell] = _log(levels[cell])
        offset += levels[cell]
    offset /= len(mean)
    own.spectra += 1
    rate = 1 / min(own.spectra, _MEMORY)
    own.squares = (1 - rate) ** 2 * own.squares + rate * rate
    for cell in range(len(mean)):
        change = levels[cell] - offset - mean[cell]
        mean[cell] += rate * change
        coherence[cell] += rate * (coherent[cell] - coherence[cell])
        variance[cell] = (1 - rate) * (variance[cell] + rate * change * change)


@kernel
def _cell_power(power: Floats, least: float, cell: int) -> float:
    k = CELL * cell
    return float(power[k] + power[k + 1] + power[k + 2] + CELL * least)


@kernel
def _log(value: float) -> float:
    """To within 2e-5, from the exponent's bits and the series of artanh, so that its loop vectorises."""
    bits = np.float64(value).view(np.int64)
    mantissa = np.int64(bits & (2**52 - 1) | (1023 << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return float(
        math.log(2) * (real_index(int(bits >> 52)) - 1023)
        + s * (2 + s * s * (2 / 3 + s * s * (2 / 5 + s * s * 2 / 7)))
    )


@allocating_kernel
def find_humps(own: Record, statistics: Floats, threshold: float, humps: Records) -> None:
    """Renew the first `own.humps` of `humps`. `threshold` is that of a single spectrum's peaks."""
    mean, cells = statistics[MEAN], statistics.shape[1]
    if own.spectra < _LEAST_SPECTRA or (own.spectra > _MEMORY and own.spectra % 3):  # The mean moves slowly.
        return
    sums, scores, widths = np.empty(cells + 1), np.empty(cells), np.empty(cells, np.int64)
    sums[0] = total = variance = 0.0
    for cell in range(cells):
        total, variance = total + mean[cell], variance + statistics[VARIANCE, cell]
        sums[cell + 1], scores[cell] = total, 0.0
    width, found = 1, False
    while width <= _WIDEST and variance < _RESTLESS * _NOISE * (1 - own.squares) * cells:
        guard, side = (width + 1) // 2, max(width, 3)
        spread, each, sides = (
            _NOISE * _CORRELATION * own.squares * (1 / width + 0.5 / side),
            1 / width,
            1 / side,
        )
        for start in range(1 + guard + side, cells + 1 - width - guard - side, max(1, width // 4)):
            stop = start + width
            level = _between(sums, start, stop) * each
            below = level - _between(sums, start - guard - side, start - guard) * sides
            above = level - _between(sums, stop + guard, stop + guard + side) * sides
            if below + above < 2 * _KEEPING * _HEIGHT:
                continue
            least, step, needed = min(below, above), abs(below - above), 1.0
            # A wide hump is measured from a sloping line. A narrow one there may be the knee of a filter.
            height = least + min(step, max(0.0, 2 * _CLIFF - step)) / 2 * min((width - 1) / 3, 1.0)
            for hump in humps[: own.humps]:
                needed = _KEEPING if CELL * start - CELL <= hump.centre <= CELL * stop + CELL else needed
            # There are more narrow humps to be tried the higher they lie, so these need more.
            limit = spread * threshold * (0.62 + 0.2 * math.log(stop * each))
            if min(height, 3 * least) > needed * _HEIGHT and height * height > needed * needed * limit:
                score = least * width**0.25
                if score > scores[start] and _is_noise_driven(own, statistics, start, stop):
                    scores[start], widths[start], found = score, width, True
        width *= 2
    own.humps = 0
    while found and own.humps < len(humps):
        best = 0
        for cell in range(cells):
            best = cell if scores[cell] > scores[best] else best
        if scores[best] == 0:
            break
        first, last = _describe(
            mean, best, widths[best], scores[best] / widths[best] ** 0.25, humps[own.humps]
        )
        for cell in range(max(0, first - _WIDEST), last + 1):
            if scores[cell] > 0 and cell + widths[cell] > first:
                scores[cell] = 0.0
        scores[best] = 0.0
        own.humps += 1


@kernel
def _between(sums: Floats, start: int, stop: int) -> float:
    return float(sums[np.uint64(stop)] - sums[np.uint64(start)])


@deciding_kernel
def _is_noise_driven(own: Record, statistics: Floats, start: int, stop: int) -> bool:
    variance, coherence, guard = 0.0, 0.0, (stop - start + 1) // 2
    for cell in range(start, stop):
        variance += statistics[VARIANCE, cell] / (stop - start)
    for cell in range(start - guard, stop + guard):
        coherence = max(coherence, statistics[COHERENCE, cell])
    return bool(_STEADY < variance / (_NOISE * (1 - own.squares)) < _PASSING and coherence < _COHERENT)


@deciding_kernel
def _describe(mean: Floats, start: int, width: int, height: float, hump: Record) -> tuple[int, int]:
    """Give a hump the cells over half its height, and their centroid in power. Returns the outer cells."""
    first, last, guard, half = start, start + width - 1, (width + 1) // 2, -height / 2
    for cell in range(start, start + width):
        half += mean[cell] / width
    while first > start - guard and mean[first - 1] > half:
        first -= 1
    while last < start + width - 1 + guard and mean[last + 1] > half:
        last += 1
    total = moment = 0.0
    for cell in range(first, last + 1):
        weight = max(0.0, math.exp(mean[cell] - half) - 1)
        total, moment = total + weight, moment + weight * (CELL * cell + 1)
    hump.first, hump.centre, hump.last = CELL * first, moment / total, CELL * last + CELL - 1
    return first - 1, last + 1


@deciding_kernel
def is_ripple(own: Record, statistics: Floats, power: Floats, least: float, peak: int) -> bool:
    """Whether a peak on a hump is one that the hump's noise makes, and no steady line or new event."""
    cell, cells, offset = min(peak // CELL, statistics.shape[1] - 1), statistics.shape[1], 0.0
    for probe in range(8):
        other = (2 * probe + 1) * cells // 16
        offset += (_log(_cell_power(power, least, other)) - statistics[MEAN, other]) / 8
    rise = _log(_cell_power(power, least, cell)) - offset - statistics[MEAN, cell]
    steady = own.spectra >= _MEMORY and statistics[VARIANCE, cell] < _STEADY * _NOISE
    return rise < _BURST and not steady and bool(statistics[COHERENCE, cell] < _COHERENT)
