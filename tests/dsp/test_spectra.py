"""Windows, floors and interpolation, against their formulas."""

import numpy as np
import pytest
from scipy import signal

from omd_stream.dsp.interpolation import hann_position, parabolic_offset_kernel, parabolic_peak
from omd_stream.dsp.noise_floor import noise_floor, quantile_floor, quantile_level
from omd_stream.dsp.windows import frames_of, hann, spectrogram, unit_hann
from tests.support import tone


def powers(x):
    return spectrogram(x.astype(np.float32)[None])[0].astype(float)


@pytest.mark.parametrize("length", [16, 101, 4096])
def test_hann_is_a_raised_cosine_between_the_samples(length):
    assert hann(length) == pytest.approx(signal.get_window("hann", 2 * length)[1::2])
    assert unit_hann(length) @ unit_hann(length) == pytest.approx(1, abs=1e-6)


def test_a_frame_is_centred_on_its_hop():
    assert frames_of(np.arange(100.0), 16, 10)[:10, 8].tolist() == list(range(0, 100, 10))


def test_white_noise_reads_its_variance():
    x = 3 * np.random.default_rng(0).standard_normal(2**16)
    assert spectrogram(frames_of(x, 256, 128))[1:-2].mean() == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize("share", [0.25, 0.5, 0.75])
def test_any_quantile_of_exponential_powers_gives_their_mean(share):
    rows = np.random.default_rng(1).exponential([[2.0], [50.0]], (2, 40000))
    assert quantile_level(rows, share) == pytest.approx([2, 50], rel=0.03)


@pytest.mark.parametrize(
    "floor", [lambda power: noise_floor(power, 0.0), lambda power: quantile_floor(power, 48)]
)
def test_a_floor_follows_coloured_noise_and_ignores_lines(floor):
    rng, count = np.random.default_rng(2), 8192
    truth = np.abs(signal.freqz([1], [1, -0.8], count // 2 + 1, include_nyquist=True)[1]) ** 2
    lines = sum(tone(place, count, count, 2) for place in (300.3, 1000.5, 2500.1))
    noises = (signal.lfilter([1], [1, -0.8], rng.standard_normal(count)) for _ in range(20))
    errors = np.mean([10 * np.log10(floor(powers(noise + lines)) / truth) for noise in noises], axis=0)
    assert abs(np.median(errors)) < 1.5
    assert np.abs(errors[50:]).max() < 3.5


def test_valleys_hold_under_a_comb_that_fills_most_bins():
    count = 4096
    comb = sum(tone(place, count, count, 2, place) for place in range(200, 1800, 6))
    power = powers(comb + np.random.default_rng(3).standard_normal(count))
    assert np.median(power[200:1800]) > 10
    assert np.median(noise_floor(power, 0.0)[400:1600]) < 3


@pytest.mark.parametrize("bins", [5, 48, 49, 95, 96])
def test_a_quantile_floor_takes_any_length_and_keeps_single_precision(bins):
    floor = quantile_floor(np.ones((2, 3, bins), np.float32), 48)
    assert (floor.shape, floor.dtype) == ((2, 3, bins), np.float32)
    assert floor == pytest.approx(1 / np.log(2), rel=1e-5)


def test_a_parabola_is_found_exactly():
    offsets = np.linspace(-0.5, 0.5, 11)
    levels = [7 - 3 * (side - offsets) ** 2 for side in (-1, 0, 1)]
    found, height = parabolic_peak(*levels)
    assert found == pytest.approx(offsets)
    assert height == pytest.approx(7)
    assert parabolic_offset_kernel(*(level[2] for level in levels)) == pytest.approx(offsets[2])


def test_a_slope_or_a_valley_has_no_top():
    assert parabolic_peak(1.0, 2.0, 3.0) == (0, 2)
    assert parabolic_peak(4.0, 2.0, 3.0) == (0, 2)


@pytest.mark.parametrize("position", [200.0, 200.17, 200.49, 199.6])
def test_hanns_form_is_exact_for_a_lone_tone(position):
    assert hann_position(powers(tone(position, 1024, 1024)), 200) == pytest.approx(position, abs=1e-5)
