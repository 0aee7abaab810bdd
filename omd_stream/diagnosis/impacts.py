"""How clearly one window shows impacts that repeat at a given rate. Positions are in bins."""

from typing import NamedTuple

import numpy as np

from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis import lines
from omd_stream.diagnosis.envelopes import Envelopes

# Impacts give the envelope harmonics, and two tones that beat give it none. One of these must stand no more
# than this far under the limit, and reach this share of the line's own height.
HARMONICS = (2, 3)
_HARMONIC_ALLOWANCE_DB = 7.0
_LEAST_HARMONIC = 0.1
# A sound bearing's balls also modulate its noise a little. Impacts alone give a depth of 2.
_LEAST_DEPTH = 0.35
# A machine's line is sharp, and a voice's is smeared: its flanks must be under this share of its power.
_HIGHEST_FLANK = 0.1
# The low overtones of a sound whose envelope has a given rate: all of them, or only the odd ones.
_OVERTONE_SERIES = ((1, 2, 3, 4), (0.5, 1.5, 2.5))
_TINY = 1e-200


class Finding(NamedTuple):
    """`score` is in dB over the noise; `strength` is the greatest swing in power of a band that passes."""

    score: float
    position: float
    band: int
    strength: float


def find(envelopes: Envelopes, span: Band, limit: float, slack: float) -> Finding:
    """The best evidence in any band for a rate within `span`. `slack`, in dB, eases the fixed conditions."""
    spectra, centre = envelopes.spectra, sum(span) / 2
    positions, heights = lines.peak(spectra, *span)
    swings, ease = np.sqrt(heights), 10 ** (-slack / 20)
    scores = lines.decibels(heights / (lines.floor(spectra, centre) + _TINY))
    scores[swings < ease * _LEAST_DEPTH * envelopes.powers] = 0
    if scores.max() >= limit - slack:
        harmonics = _harmonic_scores(spectra, positions, centre, (ease * _LEAST_HARMONIC) ** 2 * heights)
        scores = np.minimum(scores, harmonics + _HARMONIC_ALLOWANCE_DB)
        scores[ease**2 * _flanks(spectra, positions) > _HIGHEST_FLANK * heights] = 0
    best, passing = int(scores.argmax()), scores >= limit - slack
    if not passing.any():
        return Finding(scores[best], positions[best], best, 0.0)
    per_overtone = (swings / envelopes.widths)[passing].max() * positions[best]
    overtone = max(_low_overtone(envelopes.signal, positions[best], series) for series in _OVERTONE_SERIES)
    if ease * overtone > per_overtone:
        return Finding(0.0, positions[best], best, 0.0)
    return Finding(scores[best], positions[best], best, swings[passing].max())


def _harmonic_scores(spectra: Floats, positions: Floats, centre: float, least: Floats) -> Floats:
    ratios = []
    for order in HARMONICS:
        heights = _near(spectra, order * positions)
        ratios.append(heights * (heights >= least) / (lines.floor(spectra, order * centre) + _TINY))
    return lines.decibels(np.max(ratios, axis=0))


def _low_overtone(signal: Floats, position: float, series: tuple[float, ...]) -> float:
    """The power of the second strongest low overtone.

    A voice, a note or a hum also has an envelope that repeats. But its low overtones are its strongest,
    whereas impacts are strongest where the structure rings.
    """
    heights = []
    for order in series:
        (height,) = _near(signal[None], np.array([order * position]))
        heights.append(height if height > 10 * lines.floor(signal, order * position) else 0.0)
    return sorted(heights)[-2]


def _flanks(spectra: Floats, positions: Floats) -> Floats:
    """The mean power just beyond a line's own lobe."""
    distance = max(3, 0.02 * positions.max())
    columns = np.rint(positions[:, None] + (-distance - 1, -distance, distance, distance + 1)).astype(int)
    return np.take_along_axis(spectra, columns, axis=1).mean(axis=1)


def _near(spectra: Floats, positions: Floats) -> Floats:
    columns = np.rint(positions).astype(int)[:, None] + (-1, 0, 1)
    return np.take_along_axis(spectra, columns, axis=1).max(axis=1)
