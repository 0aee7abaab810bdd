"""The search of one spectrum, and of a mean of spectra, on signals whose lines and noise are known."""

import numpy as np
import pytest
from numpy import pi, sin
from scipy.signal import lfilter

from omd_stream.dsp import resonances
from omd_stream.dsp.detection import search
from omd_stream.dsp.frequency import centroid, sweep_covariance, sweep_gain
from omd_stream.dsp.peaks import FIRST, LAST, PEAK
from omd_stream.dsp.trend import take_out_parabola
from omd_stream.dsp.windows import frames_of, hann

N = 2048
TIME = (np.arange(N) + 0.5) / N


def noise(level, seed=0, count=N):
    return level * np.random.default_rng(seed).standard_normal(count)


def peaks_of(x, threshold=21.0):
    spectrum = np.fft.rfft(x * hann(N))
    return search(spectrum, 1.0, (0.0, 0.0, 0.0), np.full(len(spectrum), threshold), 12.0, 256)[0]


def test_the_false_alarm_rate_is_under_that_of_an_exponential_and_falls_with_the_threshold():
    low, high = (np.mean([len(peaks_of(noise(1, seed), t)) for seed in range(300)]) for t in (5.0, 21.0))
    assert 0 == high < low < N / 2 * np.exp(-5)


@pytest.mark.parametrize(("over_floor", "count"), [(3, 0), (100, 1)])
def test_a_tone_is_found_by_its_power_over_the_floor(over_floor, count):
    # Under Hann's window a tone's peak has (A N / 4)^2, and noise of unit variance 3 N / 8.
    size = np.sqrt(over_floor * 6 / N)
    assert peaks_of(size * sin(2 * pi * 500 * TIME) + noise(1))[:, PEAK].tolist() == [500] * count


def test_side_lobes_are_no_peaks():
    assert peaks_of(sin(2 * pi * 300.45 * TIME))[:, PEAK].tolist() == [300]


def test_sidebands_join_their_carrier_and_unrelated_tones_do_not():
    slow = sin(2 * pi * 8 * TIME)
    for x, reach in (((1 + 0.8 * slow) * sin(800 * pi * TIME), 8), (sin(800 * pi * TIME + 3 * slow), 32)):
        ((first, last),) = peaks_of(x + noise(0.01))[:, [FIRST, LAST]]
        assert first < 400 - reach
        assert last > 400 + reach
    tones = sum(sin(2 * pi * k * TIME + k * k) for k in (392, 400, 411))
    assert peaks_of(tones + noise(0.01))[:, PEAK].tolist() == [392, 400, 411]


@pytest.mark.parametrize(("spacing", "first"), [(3, 1), (3.3, 1), (3, 40), (4.4, 2)])
def test_a_comb_that_hides_the_floor_gives_each_tooth(spacing, first):
    teeth = spacing * np.arange(first, first + 30)
    x = sum(sin(2 * pi * tooth * TIME + tooth**2) for tooth in teeth) + noise(0.03)
    assert peaks_of(x)[:, PEAK] == pytest.approx(teeth, abs=1)


def test_a_parabola_is_taken_out_whole_beside_a_tone():
    time, rest, tapered = 2 * TIME - 1, np.empty(N), np.empty(N)
    tone = sin(2 * pi * 40.3 * TIME)
    parabola = take_out_parabola(5 - 2 * time + 3 * time**2 + tone, hann(N), rest, tapered)
    assert parabola == pytest.approx((5, -2, 3), abs=1e-4)
    np.testing.assert_allclose([rest, tapered], [tone, tone * hann(N)], atol=1e-4)


def test_a_chirps_peak_tells_its_centre_and_its_slope():
    time = TIME - 0.5
    spectrum = np.fft.rfft(sin(2 * pi * (200.3 * time + 9 * time**2 / 2)) * hann(N))
    spectrum *= np.exp(1j * pi * np.arange(len(spectrum)) * (N - 1) / N)
    centre = centroid(abs(spectrum) ** 2, np.full(len(spectrum), 1e-9), 180, 220)
    assert centre == pytest.approx(200.3, abs=1e-3)
    assert sweep_covariance(spectrum, 180, 220, centre) / sweep_gain(hann(N), 1) == pytest.approx(9, rel=1e-3)


def humps_of(x, tone=None):
    """`tone` is the bin of a mode whose phase is known."""
    own, humps = np.zeros(1, resonances.AVERAGING)[0], np.zeros(resonances.MOST_HUMPS, resonances.HUMP)
    statistics = np.zeros((3, (N // 2 + 1) // resonances.CELL))
    coherent = 1.0 * (np.arange(statistics.shape[1]) == (tone or 0) // resonances.CELL)
    for power in abs(np.fft.rfft(frames_of(x, N, N // 2)[1:-1] * hann(N))) ** 2:
        resonances.average(own, statistics, power, 1e-9, coherent)
        resonances.find_humps(own, statistics, 21.0, humps)
    return humps[: own["humps"]]


def test_a_resonator_that_noise_drives_is_a_hump_of_its_own_width():
    radius = 1 - pi * 12 / N  # Its half-power width is 12 bins.
    ring = lfilter([1], [1, -2 * radius * np.cos(2 * pi * 200 / N), radius**2], noise(1, 1, 20 * N))
    (hump,) = humps_of(0.4 * ring / ring.std() + noise(1, 2, 20 * N))
    assert hump["centre"] == pytest.approx(200, abs=3)
    assert 12 <= hump["last"] - hump["first"] <= 36


def test_neither_coloured_noise_nor_a_tone_nor_clicks_make_a_hump():
    x = lfilter([1], [1, -0.95], noise(1, 3, 20 * N))
    clicks = 500.0 * (np.arange(20 * N) % (5 * N) == 3000)
    assert (
        len(humps_of(x + 3 * sin(2 * pi * 229 * np.arange(20 * N) / N), 229))
        == len(humps_of(x + clicks))
        == 0
    )
