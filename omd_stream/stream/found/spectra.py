"""When discovery transforms a window, and into which spectrum, given where the hop lies in it."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats, Ints, aligned
from omd_stream.dsp.trend import take_out_parabola
from omd_stream.dsp.windows import hann
from omd_stream.jit.kernels import kernel, with_fixed_types
from omd_stream.projection.masks import folded
from omd_stream.projection.operators import Geometry
from omd_stream.projection.prediction import extend
from omd_stream.stream.inverse_transform import period_table

# The part of a window in which a Hann taper can be divided out again.
_USABLE = (0.2, 0.82)
_SEARCHES_PER_WINDOW, _MOST_SEARCHES = 4, 16
_PREDICTOR_ORDER = 256
# Windows are transformed together up to about this many samples, which stay in the processor's cache.
_SAMPLES_AT_ONCE = 2**15


class Spectra(NamedTuple):
    """One window of each of some channels."""

    channels: Ints
    searched: Complexes  # (channels, bins), under a Hann taper
    cut: Complexes  # (channels, bins of the period): what modes are taken from
    parabolas: Floats  # (channels, 3): the `Parabola` that both lack


class Viewer:
    """One transform serves `stride` hops, so a short hop costs no more per sample than a long one.

    Modes come from the tapered spectrum itself if the hop is well inside the window. Nearer to an end they
    come from the window extended by prediction, or with basis "fourier" from the paper's period.
    """

    def __init__(self, geometry: Geometry, basis: str) -> None:
        window, hop, first = geometry.window, geometry.hop, geometry.first_row
        self.search_stride = max(1, window // _SEARCHES_PER_WINDOW // hop)
        fade = window // 32
        fitting = (int(_USABLE[1] * window) - fade - first) // hop if first >= _USABLE[0] * window else 0
        self._kind = "folded" if basis == "fourier" else "tapered" if fitting > 0 else "extended"
        slack = fitting if self._kind == "tapered" else 1 + (geometry.latency - hop) // (2 * hop)
        self.stride = min(slack, self.search_stride)
        # A fit serves only the times that the taper lets it see, so each transform has to be searched.
        often = self.stride * hop * _MOST_SEARCHES >= window or self.stride == self.search_stride
        self.fits = self._kind == "tapered" and often
        if self.fits:
            self.search_stride = self.stride
        self.fade = min(fade, self.stride * hop)
        self.period = {"folded": window - 1, "tapered": window}.get(
            self._kind, scipy.fft.next_fast_len(2 * window, real=True)
        )
        self.tapered = self._kind == "tapered"
        self.softness = 1e-6 if self._kind == "folded" else 1.0
        self._taper = aligned(hann(window))
        self.table = period_table(1 / self._taper if self._kind == "tapered" else np.ones(self.period))
        self.channels_at_once = max(1, _SAMPLES_AT_ONCE // window)

    def view(self, samples: Floats, end: int, channels: Ints) -> Spectra:
        """The spectra of these channels' windows, which end just before `samples[:, end]`."""
        count, window = len(channels), len(self._taper)
        tapered, parabolas = np.empty((count, window)), np.empty((count, 3))
        rest = np.empty((count, 0 if self.tapered else window))
        _taper_windows(samples, end, channels, self._taper, rest, tapered, parabolas)
        cut = searched = scipy.fft.rfft(tapered)
        if self._kind == "folded":
            cut = scipy.fft.rfft(folded(rest))
        elif self._kind == "extended":
            correlations = scipy.fft.irfft(searched.real**2 + searched.imag**2, window)
            order = min(_PREDICTOR_ORDER, window // 4)
            rows = zip(rest, correlations, strict=True)
            cut = scipy.fft.rfft([extend(x, correlation, order, self.period, 0) for x, correlation in rows])
        return Spectra(channels, searched, cut, parabolas)


@with_fixed_types
@kernel
def _taper_windows(
    samples: Floats, end: int, channels: Ints, taper: Floats, rest: Floats, tapered: Floats, parabolas: Floats
) -> None:
    for index in range(len(channels)):
        window = samples[channels[index], end - len(taper) : end]
        level, slope, curvature = take_out_parabola(window, taper, rest[index], tapered[index])
        parabolas[index, 0], parabolas[index, 1], parabolas[index, 2] = level, slope, curvature
