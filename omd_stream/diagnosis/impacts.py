"""How clearly one window shows impacts that repeat at a fault's rate. Positions are in bins.

Each test gives a margin in dB. A score is the lines' prominence if all margins are positive, and else falls
short of the limit by the worst of them. So a score rises steadily towards the limit as a fault grows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from omd_stream.common.arrays import Band, Flags, Floats, Records
from omd_stream.diagnosis.envelopes import Envelopes, envelopes, taper
from omd_stream.dsp.combs import comb_teeth
from omd_stream.dsp.demodulation import lowpass_resampled
from omd_stream.dsp.interpolation import parabolic_offset
from omd_stream.dsp.noise_floor import floor_around
from omd_stream.jit.kernels import kernel
from omd_stream.stream.shaft.peaks import Spectra
from omd_stream.stream.shaft.rotation import Rotation, Singles, resampled

# Impacts give the envelope harmonics. The cage's come so seldom that they give it many.
HARMONICS, CAGE_HARMONICS = 3, 8
# The first line stands about this far over the mean of them all, and counts for no more than twice that.
_FIRST_OVER_MEAN_DB = 7.0
# Two tones that beat give no harmonics. One must reach this share of the first line.
_LEAST_HARMONIC_DB = -20.0
# A sound bearing's balls also modulate its noise a little. Levelling leaves tones, whose beats add to that.
_DEPTH_DB, _GREAT_DEPTH_DB = -11.0, -4.4
# A burst swings the envelope's level as deeply as any rate in it. Lasting impacts go this much deeper.
_LASTING_DB = 3.0
# Rivals are sought within this many orders, which takes in the sidebands at the shaft's rate.
_RIVAL_ORDERS, _GREAT_LEAD_DB = 1.1, 6.0
# An envelope's spectrum falls by about this much in an octave, which would favour slower rivals.
_TILT_DB = 4.0
# A rival that is no sideband is another source, and has a head start. A ball's rate lies among both races'
# sidebands, so it must lead.
_STRANGER_DB, _BALL_LEAD_DB = 2.0, 1.0
# The costly tests are made from this far under the limit.
_NEAR_DB = 3.0
# A line is the shaft's if it lies this near to a multiple of it: in bins, or as a share.
_SAME_BINS, _SAME_SHARE = 0.35, 0.003
# The low overtones of a sound whose envelope has a given rate: all of them, or only the odd ones.
_OVERTONE_SERIES = ((1, 2, 3, 4), (0.5, 1.5, 2.5))
_STEPS_PER_BIN = 2.5
_CLEAREST_ROWS, _FLOOR_REACH = 3, 24
# The narrowest band holds this many lines of the fastest fault, and the spectrum at least two such bands.
LINES_PER_BAND = 4
# One fault shakes the whole bearing, so the others' lines show too. A second fault must come this near.
_RUNNER_UP_DB = 6.0
_SIDEBAND_BINS = 0.5

# The best comb in one row: its rate, its lines' mean height, and the depths of the first and the next best.
_COMB = np.dtype([(name, "f8") for name in ("rate", "height", "depth", "harmonic")])


class Finding(NamedTuple):
    """The best evidence for one fault: `score` in dB, in this row of the envelopes."""

    score: float
    position: float
    row: int


class Window(NamedTuple):
    spectrum: Spectra
    rotation: Rotation
    envelopes: Envelopes


class Faults(NamedTuple):
    """What to look for: each fault's multiple of the shaft's rate, and `slip` and `prominence`."""

    multiples: dict[str, float]
    slip: float
    limit: float


class Examination(NamedTuple):
    findings: dict[str, Finding]
    envelopes: Envelopes


def examine(spectrum: Spectra, rotation: Rotation, faults: Faults) -> Examination | None:
    """Each fault's evidence, or None if the shaft turns too fast for the sample rate."""
    turns = rotation.turns
    rates = {fault: multiple * turns for fault, multiple in faults.multiples.items()}
    spans = {fault: _span(rate, faults.slip, list(rates.values())) for fault, rate in rates.items()}
    narrowest = round(LINES_PER_BAND * max(*rates.values(), 2 * turns))
    if 1.5 * narrowest > len(spectrum):
        return None
    reach = max(
        CAGE_HARMONICS * high if fault == "cage" else HARMONICS * (high + turns)
        for fault, (_, high) in spans.items()
    )
    found = envelopes(spectrum, rotation, narrowest, reach)
    window = Window(spectrum, rotation, found)
    findings = {fault: _find(window, fault, spans[fault], faults.limit) for fault in spans}
    return Examination(findings, found)


def _span(rate: float, slip: float, rivals: list[float]) -> Band:
    """Where a line counts as this fault's: within the slip, and nearer than to a rival's rate."""
    reach = slip * rate + 0.25
    distinct = [rival for rival in rivals if abs(rival - rate) > 0.5]
    low = max([rate - reach, *((rate + rival) / 2 for rival in distinct if rival < rate)])
    high = min([rate + reach, *((rate + rival) / 2 for rival in distinct if rival > rate)])
    return max(low, 2), max(high, 2)


def ranked(findings: dict[str, Finding], turns: float, limit: float, active: set[str]) -> dict[str, float]:
    """Each fault's score, lowered under the limit if a clearer fault explains its lines."""
    leader = max((found for fault, found in findings.items() if fault != "cage"), default=Finding(0, 0, 0))
    scores = {}
    for fault, found in findings.items():
        apart = abs(found.position - leader.position)
        sideband = found is not leader and abs(apart - round(apart / turns) * turns) < _SIDEBAND_BINS
        if fault == "cage" or (sideband and apart > turns / 2):
            # The cage's turning modulates every other fault's impacts, and the shaft's gives them sidebands.
            margin = limit - leader.score
        else:
            margin = 0 if fault in active else found.score - leader.score + _RUNNER_UP_DB
        scores[fault] = max(0, min(found.score, limit + margin)) if margin < 0 else found.score
    return scores


def _find(window: Window, fault: str, span: Band, limit: float) -> Finding:
    """The best evidence in any band for a rate within `span`."""
    envelopes, count = window.envelopes, CAGE_HARMONICS if fault == "cage" else HARMONICS
    combs = np.empty(len(envelopes.depths), _COMB)
    _best_combs(envelopes.heights, envelopes.depths, (float(span[0]), float(span[1])), count, combs)
    prominences, depths = combs["height"] + _FIRST_OVER_MEAN_DB * (fault != "cage"), combs["depth"]
    least = np.where(envelopes.whitened, _DEPTH_DB, _GREAT_DEPTH_DB)
    margins = np.minimum(
        depths - np.maximum(least, envelopes.depths[:, 1:3].max(axis=1) + _LASTING_DB),
        combs["harmonic"] - depths - _LEAST_HARMONIC_DB,
    )
    scores = np.minimum(prominences, np.where(margins < 0, limit + margins, np.inf))
    best = Finding(-math.inf, 0.0, 0)
    views = [np.where(envelopes.whitened == white, scores, -np.inf) for white in (True, False)]
    for own in sorted(views, key=np.max, reverse=True):
        row = int(own.argmax())
        if (score := float(own[row])) <= best.score:
            break
        position = _refined(envelopes.heights[row], combs["rate"][row], count)
        if score >= limit - _NEAR_DB:
            clearest = envelopes.depths[np.argsort(own)[-_CLEAREST_ROWS:]].mean(axis=0)
            margin = min(
                _GREAT_LEAD_DB * min(position - span[0], span[1] - position) + 1,
                _over_rivals(window, clearest, position, fault),
            )
            if margin > -_NEAR_DB:
                margin = min(margin, _over_overtones(window, scores >= min(score, limit), depths, position))
            score = min(score, limit + margin) if margin < 0 else score
        best = max(best, Finding(max(score, 0.0), position, row))
    return best


@kernel
def _best_combs(heights: Singles, depths: Singles, span: Band, count: int, combs: Records) -> None:
    low, high = span
    steps = 1 + int((high - low) * count * _STEPS_PER_BIN)
    for row in range(len(heights)):
        comb, own = combs[row], heights[row]
        comb.height = -1.0
        for step in range(steps + 1):
            rate, total, best = low + (high - low) * step / steps, 0.0, 0.0
            for harmonic in range(2, count + 1):
                height = max(own[int(harmonic * rate + 0.5)], 0.0)
                total, best = total + height, max(best, height)
            total += min(max(own[int(rate + 0.5)], 0.0), best + 2 * _FIRST_OVER_MEAN_DB)
            if total / count > comb.height:
                comb.rate, comb.height = rate, total / count
        comb.depth, comb.harmonic = depths[row, int(comb.rate + 0.5)], -np.inf
        for harmonic in range(2, count + 1):
            comb.harmonic = max(comb.harmonic, depths[row, int(harmonic * comb.rate + 0.5)])


def _refined(heights: Singles, rate: float, count: int) -> float:
    """The rate on which the harmonics' peaks agree."""
    total = weights = 0.0
    for harmonic in range(1, count + 1):
        near = round(harmonic * rate)
        top = near - 1 + int(heights[near - 1 : near + 2].argmax())
        left, middle, right = heights[top - 1 : top + 2].tolist()
        if middle > max(left, right, 0):
            weight = harmonic * middle**2
            total += weight * (top + parabolic_offset(left, middle, right)) / harmonic
            weights += weight
    return total / weights if weights else float(rate)


def _over_rivals(window: Window, depths: Singles, position: float, fault: str) -> float:
    """How far these lines outdo those of any rate nearby, of which they might be sidebands or harmonics."""
    turns = window.rotation.turns
    if abs(position - round(position / turns) * turns) < max(_SAME_BINS, _SAME_SHARE * position):
        # A race's rate can lock to the shaft's. Whitening removes most of what is truly in step with it.
        if not window.rotation.measured or not fault.endswith("race"):
            return -_GREAT_LEAD_DB
        lower, own, upper = _combs(window.envelopes.depths[0], position + turns * np.arange(-1, 2))
        return float(min(own - _GREAT_DEPTH_DB, own - max(lower, upper) - _GREAT_LEAD_DB))
    if fault == "cage":
        return math.inf
    offsets = np.arange(2, _RIVAL_ORDERS * turns, 1 / HARMONICS / _STEPS_PER_BIN)
    rivals = np.concatenate([position - offsets, position + offsets])
    rivals = rivals[(rivals > 0.6 * position) & (np.abs(rivals - np.rint(rivals / turns) * turns) > 1)]
    sidebands = position + turns * np.array([0, -1, 1, -2, 2])
    rates = np.append(sidebands[sidebands > 1.5 * turns] if position > 1.5 * turns else position, rivals)
    combs = _combs(depths, rates)
    combs += _TILT_DB * np.log2(np.maximum(rates / position, 0.5))
    apart = np.abs(rates - position)
    combs += _STRANGER_DB * (np.abs(apart - turns * np.rint(apart / turns)) > 2)
    return float(combs[0] - combs[1:].max() - _BALL_LEAD_DB * (fault == "ball"))


def _combs(depths: Singles, rates: Floats) -> Singles:
    return np.asarray(comb_teeth(depths[None], rates, np.arange(1.0, HARMONICS + 1)).mean(axis=0))


def _over_overtones(window: Window, passing: Flags, depths: Floats, position: float) -> float:
    """How far the ringing outdoes the second strongest of the signal's own low overtones of this rate.

    A voice, a note or a hum also has an envelope that repeats. But its low overtones are its strongest,
    whereas impacts are strongest where the structure rings.
    """
    signal, overtone = _low_powers(window, math.ceil(4 * position) + _FLOOR_REACH + 2), 0.0
    for series in _OVERTONE_SERIES:
        places = [round(order * position) for order in series]
        heights = [signal[max(0, place - 1) : place + 2].max() for place in places]
        clear = [
            h
            for h, place in zip(heights, places, strict=True)
            if h > 10 * floor_around(signal, place, _FLOOR_REACH)
        ]
        overtone = max(overtone, sorted([0.0, 0.0, *clear])[-2])
    if not overtone:
        return math.inf
    powers, low = window.envelopes.powers, int(window.envelopes.bands[:, 1].min())
    firsts, widths = window.envelopes.bands[passing].T
    below = np.append(0, np.cumsum(powers[low:], dtype=np.float64))
    inside = below[(firsts + widths - low).clip(0)] - below[(firsts - low).clip(0)]
    ringing = float(np.max(inside / widths * 10 ** (depths[passing] / 20)))
    return 10 * math.log10((ringing * position + 1e-30) / overtone)


def _low_powers(window: Window, bins: int) -> Floats:
    """The signal's lowest bins over equal steps of the angle, as shares of its whole power."""
    spectrum, count = window.spectrum, fft.next_fast_len(6 * bins, real=True)
    samples = lowpass_resampled(spectrum[: 3 * bins // 2], 1, count)
    if not window.rotation.steady:
        samples = resampled(samples, window.rotation.equal_steps(count))
    powers = np.abs(fft.rfft(samples * taper(count))[:bins]).astype(np.float64) ** 2
    return powers / float(np.vdot(spectrum, spectrum).real)
