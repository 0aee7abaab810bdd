"""Clicks belong in the residual, and steps in the trend."""

import numpy as np
import pytest
from scipy import signal

import omd_stream as omd
from omd_stream.record.transients import find_transients
from tests.support import relative_error

TIME = np.arange(3000) / 1000
WAVES = np.array([np.cos(2 * np.pi * (40 * TIME + 15 * TIME**2)), 0.7 * np.cos(2 * np.pi * 180.3 * TIME)])
NOISE = np.random.default_rng(0).normal(0, 0.05, len(TIME))


@pytest.mark.parametrize("click", [[8], [5, 5, 5], [6, -4, 2, -1]])
def test_clicks_stay_in_the_residual(click):
    impulses = np.zeros(len(TIME))
    impulses[[20, 700, 740, 2100]] = 1, -1, 1, 0.5
    clicks = np.convolve(impulses, click, "same")
    result = omd.decompose(WAVES.sum(axis=0) + NOISE + clicks, 1000)
    assert relative_error(result.matrix, WAVES) < 0.02
    assert np.abs(result.residual - clicks).max() < 0.3


@pytest.mark.parametrize("count", [1, 4, 25])
@pytest.mark.parametrize("waves", [WAVES, WAVES[1:]])
def test_any_number_of_steps_go_to_the_trend(count, waves):
    random = np.random.default_rng(count)
    places = random.choice(TIME[20::20], (count, 1), replace=False)
    heights = random.uniform(0.5, 3, count) * random.choice([-1, 1], count)
    trend = heights @ (places < TIME) + TIME**2
    result = omd.decompose(waves.sum(axis=0) + NOISE + trend, 1000)
    assert np.std(result.trend - trend) < 0.02 * trend.std() + 0.02
    assert len(result.modes) == len(waves)
    assert relative_error(result.matrix, waves) < 0.05


def test_the_abrupt_onset_of_a_slow_wave_is_no_step():
    wave = np.cos(2 * np.pi * 15 * (TIME - 1)) * (TIME >= 1)
    result = omd.decompose(wave + NOISE, 1000)
    assert np.abs(result.trend).max() < 0.05
    assert relative_error(result.matrix.sum(axis=0), wave) < 0.03


@pytest.mark.parametrize("shape", [signal.square, signal.sawtooth])
def test_the_edges_of_a_wave_are_no_steps(shape):
    transients = find_transients(shape(2 * np.pi * (5 * TIME + 0.3 * TIME**2)) + NOISE)
    assert not transients or not transients.heights.any()


def test_a_long_record_has_its_steps_and_a_voice_has_none(data):
    voice = omd.read(data / "notes/vocadito_1.wav").samples[44_100:132_300, 0]
    heights = np.zeros(len(voice))
    heights[[20_000, 60_000]] = 3 * voice.std(), -2 * voice.std()
    x = voice + np.cumsum(heights)
    np.testing.assert_allclose(find_transients(x).confirmed_by(x).heights, heights, atol=0.3 * voice.std())
