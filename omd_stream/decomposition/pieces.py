"""A band's piece of one period's spectrum, and the waves that it stands for."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Band, Complexes, Floats
from omd_stream.common.mode import Mode
from omd_stream.decomposition import transforms

_LEAST_ENVELOPE_POINTS = 512


class Piece(NamedTuple):
    """Bins from `first` on, of the rfft of `period` samples. The record is the first `length` of them.

    A record one sample longer than the period ends as it begins.
    """

    first: int
    bins: Complexes
    period: int
    length: int
    drift: Floats | None = None  # What a band from 0 Hz holds beside its bins.

    def samples(self) -> Floats:
        wave = transforms.inverse(self.first, self.bins, self.period)
        wave = wave[: self.length].copy() if self.length <= self.period else np.append(wave, wave[0])
        return wave if self.drift is None else wave + self.drift

    def scaled(self, factor: float) -> "Piece":
        drift = None if self.drift is None else self.drift * factor
        return self._replace(bins=self.bins * factor, drift=drift)

    def quadrature(self) -> Floats:
        return self._replace(bins=-1j * self.bins, drift=None).samples()

    def amplitude(self) -> float:
        """The mean envelope, from the band moved down to 0 Hz, where few points describe it."""
        if self.drift is not None:
            return float(np.hypot(self.samples(), self.quadrature()).mean())
        points = scipy.fft.next_fast_len(max(_LEAST_ENVELOPE_POINTS, 3 * len(self.bins) // 2))
        baseband = np.zeros(points, np.complex128)
        baseband[: len(self.bins)] = self.bins
        if self.first == 0:
            baseband[0] /= 2
        if 2 * (self.first + len(self.bins) - 1) == self.period:
            baseband[len(self.bins) - 1] /= 2
        wave = scipy.fft.ifft(baseband, overwrite_x=True)[: round(points * self.length / self.period)]
        return float(np.abs(wave).sum()) * 2 * points / self.period / len(wave)

    def mode(self, name: int, band: Band, frequency: float, fs: float) -> Mode:
        return Mode(name, band, self.samples(), frequency, self.amplitude(), fs, self.quadrature)


def total(pieces: list[Piece]) -> Piece:
    bins = np.zeros(pieces[0].period // 2 + 1, np.complex128)
    for piece in pieces:
        bins[piece.first : piece.first + len(piece.bins)] += piece.bins
    drifts = [piece.drift for piece in pieces if piece.drift is not None]
    return pieces[0]._replace(first=0, bins=bins, drift=np.sum(drifts, axis=0) if drifts else None)
