"""A first look at a record: its polynomial trend, its spectrum, and where its modes lie."""

import functools
import math

import numpy as np
import scipy.fft

from omd_stream.common.arrays import Band, Floats
from omd_stream.dsp.detection import search
from omd_stream.dsp.frequency import centroid, powers_of
from omd_stream.dsp.peaks import FIRST, PEAK, reach
from omd_stream.dsp.trend import take_out_parabola
from omd_stream.dsp.windows import hann

MAX_MODES = 256
# In bins: the trend always reaches the first, and never passes the second.
_TREND_BINS = (1, 32)
_FEW_CYCLES = 6
_FALSE_ALARM = 1e-4
_VALLEY_DEPTH = 100.0

_remembered_hann = functools.lru_cache(8)(hann)


class Survey:
    """Frequencies here are in cycles per sample."""

    def __init__(self, x: Floats) -> None:
        n = len(x)
        self.length = scipy.fft.next_fast_len(n, real=True)
        self.oscillation, tapered = np.empty(n), np.empty(n)
        parabola = take_out_parabola(
            x, _remembered_hann(n) if n <= 2**16 else hann(n), self.oscillation, tapered
        )
        spectrum = scipy.fft.rfft(tapered, self.length, overwrite_x=True)
        thresholds = np.full(len(spectrum), math.log(len(spectrum) / _FALSE_ALARM))
        peaks, self.power, self._floor = search(
            spectrum, n / self.length, parabola, thresholds, _VALLEY_DEPTH, 0
        )
        slow = self._slow_bins(int(peaks[0, FIRST]) if len(peaks) else len(spectrum))
        if len(peaks) > MAX_MODES:
            peaks = peaks[np.sort(np.argsort(self.power[peaks[:, PEAK]])[-MAX_MODES:])]
        spans = [(low, high) for low, _, high in peaks.tolist()]
        if self._oscillates(x, slow):
            spans.insert(0, (_TREND_BINS[0] + 1, slow))
            slow = _TREND_BINS[0]
        self._spans, step = spans, 1 / self.length
        self.trend_limit = (slow + 0.5) * step
        self.bands = [((low - 0.5) * step, min((high + 0.5) * step, 0.5)) for low, high in spans]
        self.frequencies = [centroid(self.power, self._floor, low, high) * step for low, high in spans]

    def _slow_bins(self, lowest_mode: int) -> int:
        """How far the power that joins on to 0 Hz reaches."""
        least, most = _TREND_BINS
        limit = min(most, lowest_mode - 1, len(self.power) // 3)
        noise = min(self._floor[limit], self._floor[len(self._floor) // 2])
        return max(least, reach(self.power, 0, limit, noise))

    def _oscillates(self, x: Floats, slow: int) -> bool:
        """Whether that power is a wave that slows down to 0 Hz, rather than drift or coloured noise."""
        beyond = self.power[slow + 1 : 2 * slow]
        if slow < 2 * _FEW_CYCLES or self.power[_FEW_CYCLES:slow].mean() < 1e3 * np.median(beyond):
            return False
        energy = (
            scipy.fft.dct(x)[1 : 2 * slow] ** 2
        )  # In half cycles; unlike an FFT it sees no jump at the ends.
        return bool(energy[2 * _FEW_CYCLES :].sum() > 0.2 * energy.sum())

    def trend_swings(self) -> bool:
        """Whether the trend's bins hold much that has two cycles or more, and so may be a wave."""
        stop, whole = int(self.trend_limit * self.length) + 1, self.power.sum()
        swing, quick = self.power[2:stop].sum(), self.power[_FEW_CYCLES:stop].sum()
        # A row of harmonics lifts the floor to its own level, so a strong swing need not stand out of it.
        return bool(quick > 0.1 * whole or swing > max(10 * self._floor[2:stop].sum(), 1e-3 * whole))

    def shares_of(self, other: Floats) -> list[float]:
        """The power of another record in each band, over this one's."""
        powers = powers_of(scipy.fft.rfft(other * hann(len(other)), self.length))
        return [powers[low : high + 1].sum() / self.power[low : high + 1].sum() for low, high in self._spans]

    def has_hump(self) -> bool:
        """Whether the floor is somewhere 10 dB over that at a higher frequency, and 5 dB over a lower one."""
        floor = self._floor[_FEW_CYCLES:]
        below, above = np.minimum.accumulate(floor), np.minimum.accumulate(floor[::-1])[::-1]
        return bool((floor > np.maximum(3 * below, 10 * above)).any())

    def is_clean(self) -> bool:
        """Whether the noise lies 30 dB or more under the signal."""
        return bool(self._floor[len(self._floor) // 2] * len(self._floor) < 1e-3 * self.power.sum())

    def untapered_noise(self) -> Floats:
        """The noise's power per bin beside each band, had there been no taper."""
        return np.array([min(self._floor[low], self._floor[high]) * 8 / 3 for low, high in self._spans])

    def frequency_within(self, band: Band) -> float:
        """The taper spreads a tone on the band's edge two bins further."""
        first = max(0, math.ceil(band[0] * self.length - 2))
        last = min(len(self.power) - 1, math.floor(band[1] * self.length + 2))
        return min(max(centroid(self.power, self._floor, first, last) / self.length, band[0]), band[1])
