"""Records of several channels, which share their modes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import signal

import omd_stream as omd
from bench.shared_records import at_sensors, error, steady, sweeps
from tests.support import relative_error, tone


def total(result):
    return result.matrix.sum(axis=0) + result.trend + result.residual


@pytest.mark.parametrize("kind", [steady, sweeps])
def test_each_channel_has_its_own_wave_of_every_mode(kind):
    x, truth = at_sensors(kind, 0)
    drift = np.outer(np.linspace(0, 1, len(x)) ** 2, [3, -1, 0, 2])
    result = omd.decompose(x + drift, 1000)
    assert result.matrix.shape == truth.shape
    assert error(truth, result.matrix) < 3
    np.testing.assert_allclose(result.trend, drift, atol=0.05)
    np.testing.assert_allclose(total(result), x + drift, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"bands": [(45, 55)]}, {"basis": "fourier"}, {"near": 50}, {"max_modes": 1}]
)
def test_a_mode_has_an_amplitude_and_a_phase_in_each_channel(options):
    gains = np.array([2, 0.5j, -1 - 1j])
    analytic = np.outer(np.exp(2j * np.pi * 50 * np.arange(1001) / 1000), gains)
    result = omd.decompose(analytic.real + tone(220, 1000, 1001, 0.1)[:, None], 1000, **options)
    mode = result.modes[0]
    np.testing.assert_allclose(mode.amplitude * np.exp(1j * mode.phase), gains, atol=0.01)
    np.testing.assert_allclose(mode.analytic, analytic, atol=0.02)
    assert mode.instantaneous_frequency == pytest.approx(np.full(1001, 50), abs=0.1)
    table = pd.DataFrame(result.table()).query("id == 0")
    np.testing.assert_allclose(table[["channel", "amplitude"]].T, [range(3), abs(gains)], atol=0.01)


def test_a_dead_missing_or_noisy_channel_spoils_no_other_whatever_their_units():
    x, truth = at_sensors(sweeps, 2, channels=3)
    units, noise = np.array([1e-6, 1, 1e6]), np.random.default_rng(0).normal(0, 1e9, len(x))
    whole = np.column_stack([x * units, 0 * noise + 5, np.nan * noise, noise])
    with pytest.warns(UserWarning, match="channel 4 has samples that are not finite"):
        result = omd.decompose(whole, 1000)
    assert len(result.modes) == 3
    assert error(truth, result.matrix[..., :3] / units) < 3
    np.testing.assert_allclose(total(result), whole, rtol=1e-6)
    assert "of 6 channels" in str(result)
    assert sum(result.shares.modes) + sum(result.shares[1:]) == pytest.approx(1)
    for figure in (result.plot(), result.plot_hilbert()):
        pyplot.close(figure)


def test_a_mode_that_one_channel_has_is_found():
    x, _ = at_sensors(steady, 0, channels=16)
    x[:, 5] += (own := tone(444, 1000, len(x), 0.2))
    mode = omd.decompose(x, 1000).modes[-1]
    assert relative_error(mode.samples[:, 5], own) < 0.15
    assert np.delete(mode.amplitude, 5).max() < 0.02


def test_each_channel_may_have_an_envelope_of_its_own():
    t = np.arange(2000)[:, None] / 1000
    truth = (1 + 0.5 * np.sin(2 * np.pi * t * [0.5, 1, 1.7])) * np.cos(2 * np.pi * 100 * t + [0, 1, 2])
    (mode,) = omd.decompose(truth + np.random.default_rng(0).normal(0, 0.05, truth.shape), 1000).modes
    assert relative_error(mode.samples, truth) < 0.04


@pytest.mark.parametrize("count", [8, 40, 3000])
def test_noise_and_silence_have_no_modes(count):
    for x in (np.random.default_rng(0).standard_normal((count, 3)), np.zeros((count, 3))):
        result = omd.decompose(x, 1000)
        assert result.matrix.shape == (0, count, 3)
        np.testing.assert_allclose(total(result), x, atol=1e-12)


def test_resonances_that_noise_drives_have_their_frequencies_and_shapes():
    random, shapes = np.random.default_rng(0), np.array([[1, 2, 3], [2, 1, -2]])
    waves = [signal.lfilter(*signal.iirpeak(f, 25, 100), random.standard_normal(30_000)) for f in (7, 19)]
    modes = omd.decompose(np.transpose(waves) @ shapes + random.normal(0, 0.1, (30_000, 3)), 100).modes
    assert [mode.frequency for mode in modes] == pytest.approx([7, 19], rel=0.01)
    for mode, shape in zip(modes, shapes, strict=True):
        found = mode.amplitude * np.cos(mode.phase - mode.phase[0])
        assert found / found[0] == pytest.approx(shape / shape[0], abs=0.03)


def test_the_towers_five_resonances_are_found(data):
    tower = np.load(data / "rotors/unison_tower.npz")
    found = np.array([mode.frequency for mode in omd.decompose(tower["x"], float(tower["fs"])).modes])
    assert len(found) <= 10
    for measured in (0.518, 1.730, 2.941, 4.138, 5.378):
        assert np.abs(found / measured - 1).min() < 0.02
