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
_LOW_OVERTONES = (1, 2, 3, 4)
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
    scores = lines.decibels(heights / (lines.floor(spectra, centre) + _TINY))
    harmonic_scores = np.zeros(len(spectra))
    ease = 10 ** (-slack / 20)
    for order in HARMONICS:
        harmonics = _near(spectra, order * positions)
        harmonics[harmonics < (ease * _LEAST_HARMONIC) ** 2 * heights] = 0
        floors = lines.floor(spectra, order * centre) + _TINY
        harmonic_scores = np.maximum(harmonic_scores, lines.decibels(harmonics / floors))
    swings = np.sqrt(heights)
    scores = np.minimum(scores, harmonic_scores + _HARMONIC_ALLOWANCE_DB)
    scores[swings < ease * _LEAST_DEPTH * envelopes.powers] = 0
    best, passing = int(scores.argmax()), scores >= limit - slack
    if not passing.any():
        return Finding(scores[best], positions[best], best, 0.0)
    per_overtone = (swings / envelopes.widths)[passing].max() * positions[best]
    if ease * _low_overtone(envelopes.signal, positions[best]) > per_overtone:
        return Finding(0.0, positions[best], best, 0.0)
    return Finding(scores[best], positions[best], best, swings[passing].max())


def _low_overtone(signal: Floats, position: float) -> float:
    """The power of the second strongest low overtone.

    A voice, a note or a hum also has an envelope that repeats. But its low overtones are its strongest,
    whereas impacts are strongest where the structure rings.
    """
    heights = []
    for order in _LOW_OVERTONES:
        (height,) = _near(signal[None], np.array([order * position]))
        heights.append(height if height > 10 * lines.floor(signal, order * position) else 0.0)
    return sorted(heights)[-2]


def _near(spectra: Floats, positions: Floats) -> Floats:
    columns = np.rint(positions).astype(int)[:, None] + (-1, 0, 1)
    return np.take_along_axis(spectra, columns, axis=1).max(axis=1)
