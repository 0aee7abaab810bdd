"""A band's piece of one period's spectrum, and the waves that it stands for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from omd_stream.common.arrays import Complexes, Floats
from omd_stream.projection import long_fft

_LEAST_ENVELOPE_POINTS = 256
_BATCH_VALUES = 2**17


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
        return self._record(long_fft.inverse(self.first, self.bins, self.period))

    def quadrature(self) -> Floats:
        return self._replace(bins=-1j * self.bins, drift=None).samples()

    def course(self, times: Floats) -> tuple[Floats, Floats]:
        baseband, stride = next(basebands([self])), 1.0
        if self.first:
            stride = self.period / _envelope_points([self])
        powers = np.abs(self.bins) ** 2 + 1e-300
        centre = float(np.average(np.arange(len(powers)), weights=powers)) / self.period
        envelope, frequency = course_of(baseband, centre, stride, times)
        return envelope, self.first / self.period + frequency.clip(0, len(powers) / self.period)

    def _record(self, period: Floats) -> Floats:
        wave = period[: self.length] if self.length <= self.period else np.append(period, period[0])
        return wave.copy() if self.drift is None else wave + self.drift


def all_samples(pieces: Sequence[Piece]) -> list[Floats]:
    """Short transforms go twice as fast side by side."""
    period = pieces[0].period
    if period * len(pieces) > _BATCH_VALUES:
        return [piece.samples() for piece in pieces]
    spectra = np.zeros((len(pieces), period // 2 + 1), np.complex128)
    for row, piece in zip(spectra, pieces, strict=True):
        row[piece.first : piece.first + len(piece.bins)] = piece.bins
    periods = scipy.fft.irfft(spectra, period, overwrite_x=True)
    return [piece._record(row) for piece, row in zip(pieces, periods, strict=True)]


def basebands(pieces: Sequence[Piece]) -> Iterator[Complexes]:
    """Each piece's complex wave over the record, moved down to near 0 Hz, where few points describe it."""
    points = _envelope_points(pieces)
    if len(pieces) > 1 and points * len(pieces) > _BATCH_VALUES:
        for piece in pieces:
            yield from basebands([piece])
        return
    spectra = np.zeros((len(pieces), points), np.complex128)
    for row, piece in zip(spectra, pieces, strict=True):
        row[: len(piece.bins)] = piece.bins * (2 * points / piece.period)
        if 2 * (piece.first + len(piece.bins) - 1) == piece.period:
            row[len(piece.bins) - 1] /= 2
    for row, piece in zip(scipy.fft.ifft(spectra, overwrite_x=True), pieces, strict=True):
        inside = row[: round(points * piece.length / piece.period)]
        yield inside if piece.first else piece.samples() + 1j * piece.quadrature()


def _envelope_points(pieces: Sequence[Piece]) -> int:
    widest = max((len(piece.bins) for piece in pieces), default=0)
    return scipy.fft.next_fast_len(max(_LEAST_ENVELOPE_POINTS, 3 * widest // 2))


def course_of(wave: Complexes, centre: float, stride: float, times: Floats) -> tuple[Floats, Floats]:
    """The envelope and the frequency, near `centre`, of a complex wave with a value each `stride` samples.

    Both are means by power from one of these evenly spaced times to the next, so a null makes no spike.
    """
    turns = wave[1:] * wave[:-1].conj() * np.exp(-2j * np.pi * centre * stride)
    reach = max(1, int((times[-1] - times[0]) / len(times) / stride))
    places = (np.arange(len(turns)) + 1) * stride
    means = np.interp(times, places, scipy.ndimage.uniform_filter1d(turns, reach))
    return np.sqrt(np.abs(means)), centre + np.angle(means) / (2 * np.pi * stride)


def total(pieces: Sequence[Piece]) -> Piece:
    bins = np.zeros(pieces[0].period // 2 + 1, np.complex128)
    for piece in pieces:
        bins[piece.first : piece.first + len(piece.bins)] += piece.bins
    drifts = [piece.drift for piece in pieces if piece.drift is not None]
    return pieces[0]._replace(first=0, bins=bins, drift=np.sum(drifts, axis=0) if drifts else None)
