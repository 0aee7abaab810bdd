"""A band at the newest samples, by a causal Wiener filter for the spectrum that each channel really has.

There a band's content must be predicted, and a matrix made for tones amplifies whatever lies beside the band.
The filter w minimises the sum over f of T(f) |W(f) - 2|^2 + (S(f) - T(f)) |W(f)|^2, where S is the measured
power and T the part of it that belongs to the band. Its taps lie in the span of a few Slepian sequences, so
the solve is small whatever the window. Frequencies are in probes, half a bin apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from omd_stream.common import matrix_cache
from omd_stream.common.arrays import Band, Complexes, Floats
from omd_stream.dsp.windows import hann
from omd_stream.jit.kernels import kernel
from omd_stream.projection import masks
from omd_stream.projection.operators import EXTRA_SEQUENCES, Geometry, slepian_sequences
from omd_stream.stream.batch import Batch
from omd_stream.stream.frame import FIRST_MODE, PAIRED, RESIDUAL

# With this share of the window after the hop, the cached matrices amplify nothing by more than 6 dB.
_CLEARANCE = 1 / 16
# The filter draws on this many bins beside the band. Further out, the spectrum is summed in growing cells.
_GUARD, _GROWTH = 24, 1.25
# A band fades out over this many bins.
_FADE = 0.5
# The spectrum is measured twice a window, and averaged over this many windows.
_MEMORY = 10
# Power that has fallen this many times is forgotten at once, as after a knock or an onset.
_GONE = 100
# The filter is solved anew after this many seconds, or once any part of the spectrum changes this much.
_RENEWAL, _CHANGED = 0.5, 4
# Beside what was measured it expects this share of the band's peak anywhere in the band, so that a tone may
# move; and a share of that everywhere, which bounds its gain. No peak counts for less than this share of all.
_IN_BAND, _EVERYWHERE, _FAINTEST = 1e-3, 1e-3, 1e-6
# The hop is described to within this share.
_TOLERANCE = 1e-4


def needs_prediction(geometry: Geometry) -> bool:
    ahead = geometry.latency - geometry.hop
    return ahead < _CLEARANCE * geometry.window and geometry.latency < (geometry.window + geometry.hop) // 2


def sequences(window: int, width: float) -> int:
    """How many the taps are made of, for a band this many bins wide."""
    return min(window, math.ceil(width) + 2 * _GUARD + EXTRA_SEQUENCES)


def wiener_bytes(geometry: Geometry, width: float, channels: int) -> float:
    rank = min(geometry.hop, width * geometry.hop / geometry.window + 6)
    return 8 * geometry.window * (2 * rank * channels + sequences(geometry.window, width))


class _Filter(NamedTuple):
    """What the kernel needs of one band."""

    id: int
    taps: (
        Floats  # (channels, 2 * rank, window): to the real and imaginary part of each coefficient of the hop
    )
    synthesis: Complexes  # (rank, hop)
    analytic: Complexes  # (channels, hop): scratch


class _Band:
    """One band's filters, and the spectra that they are made for, on its own grid of points."""

    def __init__(self, geometry: Geometry, channels: int, id: int, edges: Band) -> None:
        window, (low, high) = geometry.window, edges
        self._low, self._high, centre = 2 * low, 2 * high, round(low + high)
        count = sequences(window, high - low)
        self._basis = matrix_cache.shared.get(slepian_sequences, window, count - EXTRA_SEQUENCES - 0.5, count)
        self._carrier = np.exp(-1j * np.pi / window * centre * np.arange(window))

        # A cell has two points, an even and an odd probe, which tell the window's two ends apart.
        beyond = np.ceil(_GROWTH ** np.arange(math.log(window, _GROWTH))).astype(int)
        steps = np.append(np.arange(count // 2 + 1), count // 2 + beyond)
        self._cells = np.unique(np.clip(window // 2 + np.multiply.outer([-1, 1], steps), 0, window))[:-1]
        middles = (self._cells + np.append(self._cells[1:], window) - 1) // 2
        probes = centre - window // 2 * 2 + np.arange(2 * window)
        points = probes.reshape(-1, 2)[middles].ravel()
        self._folded = np.abs((probes + window) % (2 * window) - window)
        # Only points this near can hold power whose frequency lies in the band.
        reach = 4 * masks.LOBE_REACH
        self._near = np.flatnonzero(
            (max(0, self._low - reach) < points) & (points < min(window, self._high + reach))
        )
        self._near_probes = points[self._near]
        self._inside = self._share(points)

        responses = scipy.fft.ifft(self._basis, 2 * window, axis=0, norm="forward")[
            (points - centre) % (2 * window)
        ]
        constant = scipy.fft.ifft(np.ones(window), 2 * window, norm="forward")[points % (2 * window)]
        self._responses = responses - np.outer(constant, self._carrier @ self._basis / window)
        wanted = 2 * np.exp(
            1j * np.pi / window * np.outer(self._near_probes, np.arange(window)[geometry.rows])
        )
        left, strengths, right = np.linalg.svd(wanted, full_matrices=False)
        kept = strengths > _TOLERANCE * strengths[0]
        self._wanted = left[:, kept] * strengths[kept]
        taps, scratch = (
            np.zeros((channels, 2 * kept.sum(), window)),
            np.zeros((channels, geometry.hop), complex),
        )
        self.filter = _Filter(id, taps, np.ascontiguousarray(right[kept]), scratch)
        self._total, self._solved_for = np.ones((2, channels, len(points)))
        self._moment = np.zeros((channels, len(self._near)))  # Power times how far below its frequency lies.

    def _share(self, frequencies: np.typing.NDArray[np.number]) -> Floats:
        inward = np.minimum(frequencies - self._low, self._high - frequencies)
        return np.asarray(np.clip(0.5 + inward / (2 * _FADE), 0, 1))

    def renew(self, spectra: Complexes, channels: slice, weight: float, overdue: bool) -> None:
        """Take in spectra under Hann's taper and under its slope, with this weight in the mean."""
        powers = spectra[0].real ** 2 + spectra[0].imag ** 2
        pairs = powers[:, self._folded].reshape(len(powers), -1, 2)
        newest = np.add.reduceat(pairs, self._cells, axis=1).reshape(len(powers), -1)
        tapered, sloped = spectra[:, :, self._near_probes]
        total, moment = self._total[channels], self._moment[channels]
        total[:] = (1 - weight) * total + weight * newest
        moment[:] = (1 - weight) * moment + weight * (sloped.imag * tapered.real - sloped.real * tapered.imag)
        kept = np.minimum(total, _GONE * _smoothed(newest)) / (total + 1e-300)
        total *= kept
        moment *= kept[:, self._near]
        # Reassignment: all of a tone's lobe belongs where the tone lies, even on the band's edge.
        own, near = np.zeros(total.shape), total[:, self._near]
        own[:, self._near] = near * self._share(self._near_probes - moment / (near + 1e-300))

        peak = own.max(axis=1, keepdims=True) + _FAINTEST * total.max(axis=1, keepdims=True) + 1e-300
        expected = _IN_BAND * self._inside
        total, own = total / peak + expected + _IN_BAND * _EVERYWHERE, own / peak + expected
        smooth, solved_for = _smoothed(total), self._solved_for[channels]
        changed = np.abs(np.log(smooth / solved_for)).max(axis=1) > math.log(_CHANGED)
        for row in np.flatnonzero(changed | overdue):
            solved_for[row], self.filter.taps[channels][row] = smooth[row], self._taps(total[row], own[row])

    def _taps(self, total: Floats, own: Floats) -> Floats:
        """The normal equations. The taps have no mean, so an offset does not pass."""
        responses, near = self._responses, self._near
        gram = (responses.conj().T * total) @ responses
        gram[np.diag_indices_from(gram)] += 1e-14 * gram.trace().real
        weights = np.linalg.solve(gram, (responses[near].conj().T * own[near]) @ self._wanted)
        taps = (self._basis @ np.ascontiguousarray(weights).view(np.float64)).view(
            np.complex128
        ) * self._carrier[:, None]
        return np.asarray((taps - taps.mean(axis=0)).view(np.float64).T)


def _smoothed(powers: Floats) -> Floats:
    """Over a tone's lobe."""
    return np.asarray(ndimage.correlate1d(powers, np.full(9, 1 / 9), axis=1))


class WienerBands:
    """Replaces the amplitude, phase and wave of some bands, each given as its id and its edges in bins."""

    def __init__(
        self, fs: float, geometry: Geometry, channels: int, bands: dict[int, Band], neighbours: Sequence[Band]
    ) -> None:
        window, hop = geometry.window, geometry.hop
        self._bands = [
            _Band(geometry, channels, id, masks.widened(edges, neighbours, _FADE / 2))
            for id, edges in bands.items()
        ]
        self._tapers = np.stack([hann(window), np.sin(2 * np.pi * (np.arange(window) + 0.5) / window)])[
            :, None
        ]
        self._mean = hann(window) / hann(window).sum()
        self._stride = max(1, window // 2 // hop)
        self._first_whole = -((geometry.latency - window) // hop)
        self._least_weight = self._stride * hop / window / _MEMORY
        self._looks_per_renewal = max(1, round(_RENEWAL * fs / (self._stride * hop)))

    def fill(self, batch: Batch, first: int, stop: int) -> None:
        """The spectrum is measured at set hops of the stream, so the blocks make no difference."""
        begin, hops = 0, len(batch.gap)
        while begin < hops:
            look, since = divmod(batch.done + begin - self._first_whole, self._stride)
            if since == 0 or batch.done + begin == 0:
                self._renew(batch, batch.end + begin * batch.hop, slice(first, stop), max(look, 0))
            end = min(hops, begin + self._stride - since)
            for band in self._bands:
                _apply(band.filter, batch, begin, end, first, stop)
            begin = end

    def _renew(self, batch: Batch, end: int, channels: slice, look: int) -> None:
        """Until the first whole window, each look replaces the last."""
        window = len(self._mean)
        windows = batch.samples[channels, end - window : end]
        centred = windows - (windows * self._mean).sum(axis=1, keepdims=True)
        spectra = scipy.fft.rfft(centred * self._tapers, 2 * window)
        for band in self._bands:
            band.renew(
                spectra,
                channels,
                max(1 / (look + 1), self._least_weight),
                look % self._looks_per_renewal == 0,
            )


@kernel
def _apply(band: _Filter, batch: Batch, begin: int, end: int, first: int, stop: int) -> None:
    hop, row = batch.hop, FIRST_MODE + batch.rows_per_mode * band.id
    for channel in range(first, stop):
        taps, analytic = band.taps[channel], band.analytic[channel]
        for step in range(begin, end):
            window = batch.samples[channel, batch.end + step * hop - taps.shape[1] :]
            for i in range(hop):
                analytic[i] = 0
            for rank in range(len(band.synthesis)):
                real = imag = 0.0
                cosines, sines, shape = taps[2 * rank], taps[2 * rank + 1], band.synthesis[rank]
                for i in range(len(cosines)):
                    real += cosines[i] * window[i]
                    imag += sines[i] * window[i]
                for i in range(hop):
                    analytic[i] += complex(real, imag) * shape[i]
            envelope = 0.0
            for i in range(hop):
                envelope += math.sqrt(analytic[i].real ** 2 + analytic[i].imag ** 2)
            mode = batch.modes[step, channel, band.id]
            mode.amplitude, mode.phase = envelope / hop, math.atan2(analytic[0].imag, analytic[0].real)
            for i in range(hop if batch.rows_per_mode else 0):
                at = step * hop + i
                batch.waves[RESIDUAL, channel, at] += batch.waves[row, channel, at] - analytic[i].real
                batch.waves[row, channel, at] = analytic[i].real
                if batch.rows_per_mode == PAIRED:
                    batch.waves[row + 1, channel, at] = analytic[i].imag
