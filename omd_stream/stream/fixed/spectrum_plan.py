"""Fixed bands that are wide, crowded, or near 0 Hz or Nyquist: one FFT of each window serves them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import ndtr

from omd_stream.common.arrays import Band, Complexes, Floats
from omd_stream.common.mode import LONE
from omd_stream.dsp.windows import hann
from omd_stream.jit.kernels import kernel
from omd_stream.projection import masks
from omd_stream.projection.operators import Geometry
from omd_stream.stream.batch import Batch
from omd_stream.stream.fixed.tiles import PAIRS
from omd_stream.stream.fixed.tones import (
    TONE_MARGIN,
    ToneSearch,
    find_peaks,
    hann_lead,
    new_search,
    purity,
    tone_position,
    tone_weights,
)
from omd_stream.stream.frame import FIRST_MODE, RESIDUAL

# Windows are transformed together up to about this many samples, which stay in the processor's cache.
_SAMPLES_AT_ONCE = 2**15
# Beside an offset, a tone this weak is only rounding.
_ROUNDING = 1e-12


class MaskedBand(NamedTuple):
    id: int
    band: Band
    first_bin: int
    shares: Floats


class _Stretch(NamedTuple):
    """The half bins in which a band's tone is looked for."""

    first: int
    to_centre: Complexes  # Refers their phases to the window's centre.
    weights: Floats  # (probes, 4)
    lead: float
    low: float  # The band's edges, counted from `first`.
    high: float


class SpectrumPlan:
    """It keeps nothing from hop to hop, so threads may share it."""

    def __init__(
        self, fs: float, geometry: Geometry, basis: str, members: Sequence[MaskedBand], shared: bool
    ) -> None:
        window = geometry.window
        self._window = window
        self._members, self._shared = members, shared
        self._step = fs / window / 2
        self._folds = basis == "fourier"
        self._length = window - 1 if self._folds else window
        self._rows = np.arange(window)[geometry.rows] % self._length
        self._taper = np.ones(self._length) if self._folds else masks.leaning_taper(geometry)
        self._gains = [
            member.shares * masks.analytic_gain(member.first_bin, len(member.shares), self._length)
            for member in members
        ]
        self._offset_spectrum = scipy.fft.rfft(self._taper) / self._taper.sum()
        margin = masks.taper_margin(geometry)
        # The tapered mean is blind to tones above this, so taking it out costs such bands nothing.
        self._clear_of_offset = margin * fs / window
        self._hann = hann(window)
        self._mean_weights = self._hann / self._hann.sum()
        self._lead = hann_lead(window, geometry.lead)
        self._stretches = [self._stretch(member, margin) for member in members]

    def _stretch(self, member: MaskedBand, margin: float) -> _Stretch:
        """The taper blurs the mask's edges much as a Gaussian would."""
        low = member.first_bin + 0.5 - member.shares[0]
        high = member.first_bin + len(member.shares) - 1.5 + member.shares[-1]
        first, last = (
            max(0, math.floor(2 * (low - margin))),
            min(self._window, math.ceil(2 * (high + margin))),
        )
        bins, blur = np.arange(first, last + 1) / 2, margin / masks.LOBE_REACH
        gains = ndtr((bins - low) / blur) - ndtr((bins - high) / blur)
        probes = np.arange(first - TONE_MARGIN, last + 1 + TONE_MARGIN)
        to_centre = np.exp(1j * np.pi * probes * (self._window - 1) / (2 * self._window))
        weights = tone_weights(2 * self._step * bins, gains, member.band)[:, None].repeat(PAIRS, axis=1)
        low, high = (edge / self._step - (first - TONE_MARGIN) for edge in member.band)
        return _Stretch(first - TONE_MARGIN, to_centre, weights, self._lead, low, high)

    def fill(self, batch: Batch, first: int, stop: int) -> None:
        """Fill in these bands for channels `first` to `stop`."""
        window, hops, (apart, size) = self._window, len(batch.gap), batch.samples.strides
        begin = first * apart + (batch.end - window) * size
        shape, strides = (stop - first, hops, window), (apart, batch.hop * size, size)
        windows = np.ndarray(shape, np.float64, batch.samples, begin, strides)
        steps = min(hops, max(1, _SAMPLES_AT_ONCE // window))
        channels = max(1, _SAMPLES_AT_ONCE // window // steps)
        for at in range(0, stop - first, channels):
            own = slice(first + at, min(first + at + channels, stop))
            for step in range(0, hops, steps):
                part = windows[at : at + channels, step : step + steps]
                some = batch._replace(
                    modes=batch.modes[step : step + steps, own].T,
                    waves=batch.waves[:, own, step * batch.hop : (step + steps) * batch.hop],
                )
                self._separate(part, some)
                self._measure(part, some)

    def _separate(self, windows: Floats, some: Batch) -> None:
        """Here `windows` is (channels, hops, window), and `some.modes` is (places, channels, hops)."""
        spectra = scipy.fft.rfft(masks.folded(windows) if self._folds else windows * self._taper)
        for member, gain in zip(self._members, self._gains, strict=True):
            bins = slice(member.first_bin, member.first_bin + len(gain))
            inside = spectra[..., bins]
            if member.band[0] >= self._clear_of_offset:
                inside = inside - spectra[..., :1] * self._offset_spectrum[bins]
            masked = np.zeros((*windows.shape[:2], self._length), np.complex128)
            masked[..., bins] = inside * gain
            analytic = scipy.fft.ifft(masked, overwrite_x=True).take(self._rows, axis=2)
            analytic /= self._taper[self._rows]
            modes = some.modes[member.id]
            modes["id"], modes["low"], modes["high"] = member.id, *member.band
            modes["phase"], modes["family"] = np.angle(analytic[..., 0]), LONE
            modes["amplitude"] = np.abs(analytic).sum(axis=2) / some.hop
            if some.rows_per_mode:
                wave, row = analytic.reshape(len(windows), -1), FIRST_MODE + some.rows_per_mode * member.id
                some.waves[row] = wave.real
                some.waves[RESIDUAL] -= wave.real
                if some.rows_per_mode > 1:
                    some.waves[row + 1] = wave.imag

    def _measure(self, windows: Floats, some: Batch) -> None:
        window = self._window
        offsets = np.einsum("ijk,k->ij", windows, self._mean_weights)
        padded = np.zeros((*offsets.shape, 2 * window))
        np.multiply(windows - offsets[..., None], self._hann, out=padded[..., :window])
        spectra = scipy.fft.rfft(padded).reshape(-1, window + 1)
        for member, stretch in zip(self._members, self._stretches, strict=True):
            floors = _ROUNDING * window * np.abs(offsets.ravel()) * (member.band[0] < self._clear_of_offset)
            purities = np.empty(len(floors))
            _find_tones(spectra, stretch, new_search(len(stretch.weights)), floors, purities)
            modes = some.modes[member.id]
            modes["frequency"] = floors.reshape(offsets.shape) * self._step
            modes["fundamental"] = purities.reshape(offsets.shape) if self._shared else modes["frequency"]


@kernel
def _find_tones(
    spectra: Complexes, stretch: _Stretch, search: ToneSearch, floors: Floats, purities: Floats
) -> None:
    """Replace each floor by the position of the band's tone; by 0 if an offset is all that the band holds."""
    top, own = spectra.shape[1] - 1, search.hann
    for first in range(0, len(spectra), PAIRS):
        lanes = min(PAIRS, len(spectra) - first)
        for lane in range(lanes):
            for k in range(len(own)):  # Below 0 Hz and above Nyquist lies the mirror image.
                probe = stretch.first + k
                mirrored = min(abs(probe), 2 * top - probe)
                value = spectra[first + lane, mirrored]
                value = (value if probe == mirrored else value.conjugate()) * stretch.to_centre[k]
                own[k, lane], own[k, PAIRS + lane] = value.real, value.imag
        find_peaks(search, stretch.weights, lanes)
        for lane in range(lanes):
            position = stretch.first + tone_position(search, lane, stretch.lead, stretch.low, stretch.high)
            peak, index = int(search.peaks[0, lane]), first + lane
            is_offset = math.hypot(own[peak, lane], own[peak, PAIRS + lane]) < floors[index]
            floors[index], purities[index] = (
                0.0 if is_offset else min(max(position, 0.0), top),
                purity(search, lane),
            )
