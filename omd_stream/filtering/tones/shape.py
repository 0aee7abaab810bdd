"""The model of one tone and its multiples.

Multiple `m` is `envelope * exp(1j * (angle + m * (carrier * point + law)))`. All multiples share the law,
while each has an envelope and an angle of its own. Law and envelopes are slow curves.
"""

import math
from dataclasses import dataclass

import numpy as np

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.dsp.amfm import phasor
from omd_stream.filtering.tones.curves import HOP, Curves
from omd_stream.jit.kernels import kernel


@dataclass
class Shape:
    curves: Curves
    multiples: Floats
    carrier: float  # In radians per point.
    law: Floats  # (law width,)
    envelopes: Complexes  # (multiples, envelope width)
    angles: Floats  # (multiples,)
    # How much rougher than usual this tone's law and envelopes have proved to be.
    drift: float = 1.0
    wander: float = 1.0

    def advance(self) -> None:
        """Make the coefficients those of the same tone, a hop later."""
        onward, width = self.curves.onward, self.envelopes.shape[1]
        self.law = onward @ self.law
        self.envelopes = self.envelopes @ onward[:width, :width].T
        self.angles = (self.angles + self.multiples * (HOP * self.carrier + self.law[0])) % math.tau
        self.law[0] = 0

    def draw(self) -> tuple[Complexes, Complexes]:
        """The multiples at every point, and the phasors that their envelopes were turned by."""
        basis = self.curves.basis
        phase = self.law @ basis + self.carrier * np.arange(basis.shape[1])
        turns = phasors(self.multiples, phase) * np.exp(1j * self.angles)[:, None]
        return self.envelopes @ basis[: self.envelopes.shape[1]] * turns, turns

    def frequencies(self) -> Floats:
        """At every point, in radians per point."""
        return self.carrier + self.law @ self.curves.slopes


def phasors(multiples: Floats, phase: Floats) -> Complexes:
    """`exp(1j * multiple * phase)`, shape (multiples, points)."""
    out = np.empty((len(multiples), len(phase)), complex)
    _turn(multiples, phase, out)
    return out


@kernel
def _turn(multiples: Floats, phase: Floats, out: Complexes) -> None:
    for row in range(len(out)):
        multiple = multiples[row]
        for i in range(len(phase)):
            out[row, i] = phasor(multiple * phase[i])
