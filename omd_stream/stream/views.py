"""When discovery transforms a window, and into which spectrum, given where the hop lies in it."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Complexes, Floats, aligned
from omd_stream.decomposition.extension import extend
from omd_stream.decomposition.frequency import hann
from omd_stream.decomposition.masks import folded
from omd_stream.decomposition.operators import Geometry
from omd_stream.decomposition.parabola import without_parabola

# The part of a window in which a Hann taper can be divided out again.
_USABLE = (0.2, 0.82)
_SEARCHES_PER_WINDOW = 4
_PREDICTOR_ORDER = 256


class View(NamedTuple):
    tapered: Complexes  # To search in.
    spectrum: Complexes  # To take modes from.
    parabola: Floats


class Viewer:
    """One transform serves `stride` hops, so a short hop costs no more per sample than a long one.

    Modes come from the tapered spectrum itself if the hop is well inside the window. Nearer to an end they
    come from the window extended by prediction, or with basis "fourier" from the paper's period.
    """

    def __init__(self, geometry: Geometry, basis: str) -> None:
        window, hop, first = geometry.window, geometry.hop, geometry.first_row
        self.search_stride = max(1, window // _SEARCHES_PER_WINDOW // hop)
        fade = window // 16
        fitting = (int(_USABLE[1] * window) - fade - first) // hop if first >= _USABLE[0] * window else 0
        self._kind = "folded" if basis == "fourier" else "tapered" if fitting > 0 else "extended"
        slack = fitting if self._kind == "tapered" else 1 + (geometry.latency - hop) // (2 * hop)
        self.stride = min(slack, self.search_stride)
        self.fade = min(fade, self.stride * hop)
        self.period = {"folded": window - 1, "tapered": window}.get(
            self._kind, scipy.fft.next_fast_len(2 * window, real=True)
        )
        self.softness = 1e-6 if self._kind == "folded" else 1.0
        self._taper = aligned(hann(window))
        angle = 2 * np.pi / self.period * np.arange(self.period + window)
        gain = np.ones(len(angle))
        if self._kind == "tapered":
            gain[:window] /= self._taper
        self.table = np.stack([np.cos(angle), np.sin(angle), gain])

    def view(self, window: Floats) -> View:
        rest, tapered, parabola = without_parabola(window, self._taper)
        spectrum = searched = scipy.fft.rfft(tapered)
        if self._kind == "folded":
            spectrum = scipy.fft.rfft(folded(rest))
        elif self._kind == "extended":
            correlation = scipy.fft.irfft(searched.real**2 + searched.imag**2, len(window))
            order = min(_PREDICTOR_ORDER, len(window) // 4)
            spectrum = scipy.fft.rfft(extend(rest, correlation, order, self.period, 0))
        return View(searched, spectrum, parabola)
