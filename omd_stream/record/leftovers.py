"""Giving a followed mode the fine detail that its slow curves have left in the residual."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Floats
from omd_stream.dsp.frequency import powers_of
from omd_stream.projection import band_spectrum
from omd_stream.projection.band_spectrum import Piece
from omd_stream.record.moving.chains import Chain
from omd_stream.record.parts import Part

# A band is a mode's own if all else in it has less than this share of the mode's energy.
_OTHERS = 0.05
# What is left in a band is detail from this many times the noise on.
_OVER_NOISE = 4.0


def share_out(residual: Floats, chains: Sequence[Chain], bands: Sequence[Part], noises: Floats) -> Floats:
    """Set the chains' `detail`, and return what then remains. `noises` has the variance beside each band."""
    period = scipy.fft.next_fast_len(len(residual) * 5 // 4, real=True)
    spectrum, given = scipy.fft.rfft(residual, period), []
    for part, noise in zip(bands, noises, strict=True):
        low, high = part.band
        inside = [chain for chain in chains if chain.lowest < high and chain.highest > low]
        owner = max(inside, key=lambda chain: chain.energy, default=None)
        if owner and not owner.detail and low < owner.frequency < high:
            first, end = (int(np.ceil(edge * period)) for edge in part.band)
            left = 2 * powers_of(spectrum[first:end]).sum() / period
            others = left + sum(chain.energy for chain in inside if chain is not owner)
            if others < _OTHERS * owner.energy and left > _OVER_NOISE * noise * 2 * (high - low) * len(
                residual
            ):
                owner.detail = Piece(first, spectrum[first:end].copy(), period, len(residual))
                owner.band = min(low, owner.band[0]), max(high, owner.band[1])
                given.append(owner.detail)
    return residual - band_spectrum.total(given).samples() if given else residual
