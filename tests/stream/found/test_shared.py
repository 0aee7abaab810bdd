"""The phase of found modes, and modes that all channels share."""

import numpy as np
import pytest
from numpy import pi
from scipy.signal import lfilter, resample_poly

import omd_stream as omd

FS, WINDOW, HOP, CHANNELS = 8000, 1024, 64, 6
TIME = np.arange(2 * FS) / FS
SWEEP, TONE = 2 * pi * (700 * TIME + 150 * TIME**2), 2 * pi * 1003.7 * TIME
INNER = slice(2 * WINDOW // HOP, None)


def at_sensors(phase, seed, channels=CHANNELS):
    """A source's analytic wave at sensors of random gain and phase."""
    random = np.random.default_rng(seed)
    return (
        np.exp(1j * phase)[:, None]
        * random.uniform(0.3, 1, channels)
        * np.exp(2j * pi * random.random(channels))
    )


def noise(level, channels=CHANNELS):
    return np.random.default_rng(0).normal(0, level, (len(TIME), channels))


def measured(x, **options):
    return omd.Engine(FS, WINDOW, HOP, channels=x.shape[1], shared=True, **options).measure(x, waves=True)


def error(readings, truth, channels=slice(None)):
    """The relative error of the id that is nearest to an analytic wave, in amplitude and phase together."""
    got, truth = readings.amplitude * np.exp(1j * readings.phase), truth[readings.start][INNER, channels]
    by_id = [
        np.where(readings.id == id_, got, 0).sum(axis=2)[INNER, channels]
        for id_ in np.unique(readings.id)[1:]
    ]
    return min(np.linalg.norm(values - truth) for values in by_id) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    "options", [{}, {"hop": 1}, {"hop": 333}, {"hop": 1024}, {"latency": 200}, {"window": 1001}]
)
@pytest.mark.parametrize("phase", [TONE + 1, SWEEP], ids=["tone", "sweep"])
def test_phase_is_that_of_the_analytic_wave_at_the_first_sample(phase, options):
    engine = omd.Engine(FS, **{"window": WINDOW, "hop": HOP, **options})
    frames = [frame for frame in engine.push(2 * np.cos(phase[: 5 * WINDOW])) if frame.start > WINDOW]
    for frame in frames[:: 1 + len(frames) // 40]:
        (mode,) = frame.modes
        assert abs(np.angle(np.exp(1j * (mode.phase - phase[frame.start])))) < np.radians(1)
        assert np.exp(1j * mode.phase) == pytest.approx(mode.analytic[0] / mode.envelope[0], abs=1e-4)
        assert mode.amplitude == pytest.approx(mode.envelope.mean(), rel=1e-3)


def test_crossing_modes_have_the_same_ids_and_each_channel_its_own_amplitude_and_phase():
    sweep, tone = at_sensors(SWEEP, 1), at_sensors(TONE, 2)
    x = (sweep + tone).real + noise(0.05)
    readings = measured(x)
    for values in (readings.id, readings.frequency, readings.family):
        np.testing.assert_array_equal(values, np.repeat(values[:, :1], CHANNELS, axis=1))
    assert max(error(readings, sweep), error(readings, tone)) < 0.04
    total = readings.samples.sum(axis=2) + readings.trend + readings.residual
    np.testing.assert_allclose(total, x[: len(total)], atol=1e-12)


def test_modes_that_cross_at_different_sensors():
    sweep, tone = np.exp(1j * SWEEP)[:, None] * [1, 0], np.exp(1j * TONE)[:, None] * [0, 1]
    readings = measured((sweep + tone).real + noise(0.05, 2))
    assert max(error(readings, sweep), error(readings, tone)) < 0.1


def test_a_channel_keeps_an_envelope_of_its_own():
    wave = at_sensors(TONE, 1) * (1 + 0.5 * np.sin(2 * pi * TIME[:, None] * np.arange(CHANNELS)))
    np.testing.assert_allclose(
        measured(wave.real + noise(0.01)).samples[2 * WINDOW :, :, 0], wave.real[2 * WINDOW : -512], atol=0.02
    )


def test_a_sweep_too_faint_for_any_one_sensor():
    sweep = at_sensors(SWEEP, 1, 16)
    x = sweep.real + noise(4, 16)
    assert (omd.Engine(FS, WINDOW, HOP, channels=16).measure(x).id >= 0).any(axis=2).mean() < 0.1
    assert error(measured(x), sweep) < 0.5


def test_scales_and_bad_channels_spoil_no_other():
    sweep, tone = at_sensors(SWEEP, 1), at_sensors(TONE, 2)
    scales = np.array([1, 1, 1, 1e6, 1e-3, 1])
    x = ((sweep + tone).real + noise(0.05)) * scales
    x[:, 0], x[3000:, 1], x[:, 2] = 0, np.nan, x[:, 2] + 1e4 * noise(1)[:, 2]
    readings = measured(x)
    for channel in (3, 4, 5):
        assert max(error(readings, wave * scales, channel) for wave in (sweep, tone)) < 0.06
    assert np.isfinite(readings.samples).all()
    assert np.nanmax(readings.amplitude[:, 0]) == 0


def test_a_mode_of_one_channel_in_many():
    own = 0.1 * np.exp(2j * pi * 2500 * TIME)[:, None] * (np.arange(32) == 7)
    readings = measured((at_sensors(TONE, 1, 32) + own).real + noise(0.1, 32))
    assert readings.frequency[-1, 0, :3] == pytest.approx([1003.7, 2500, np.nan], abs=1, nan_ok=True)
    assert readings.amplitude[-1, :, 1] == pytest.approx(abs(own[0]), abs=0.02)


@pytest.mark.parametrize("alike", [0, 0.9])
@pytest.mark.parametrize("memory", [0, 0.99])
def test_noise_has_no_shared_modes_whatever_its_colour_and_correlation(alike, memory):
    x = np.random.default_rng(1).standard_normal((60 * WINDOW, 16))
    x = lfilter([1], [1, -memory], (1 - alike) * x + alike * x[:, :1], axis=0)
    assert (measured(x).id >= 0).any(axis=2).mean() < 0.01


@pytest.mark.parametrize("shared", [False, True])
def test_the_rounding_of_a_noiseless_recording_is_no_mode(shared):
    x = np.round(np.outer(sum(np.sin(2 * pi * 100 * k * TIME) / k for k in (1, 2, 3)), [12000, 6000]))
    readings = omd.Engine(FS, WINDOW, HOP, channels=2, shared=shared).measure(x)
    assert (readings.id[INNER] >= 0).sum(axis=2).max() == 3


def test_a_tachometers_channel_takes_no_part():
    x = at_sensors(TONE, 1).real + noise(0.01)
    x[:, 2] = (40 * TIME % 1 < 0.2) * 5.0
    readings = measured(x, orders=[1], rpm=omd.Tachometer(2), discover=True)
    assert (readings.id[-1, :, 1:] >= 0).sum(axis=1).tolist() == [1, 1, 0, 1, 1, 1]


def test_results_depend_on_neither_blocks_nor_threads():
    x = (at_sensors(SWEEP, 1) + at_sensors(TONE, 2)).real + noise(0.05)
    x[5000:5100, 3] = np.nan
    engine = omd.Engine(FS, WINDOW, HOP, channels=CHANNELS, shared=True, threads=2)
    cut = omd.Readings.join([engine.measure(block, waves=True) for block in np.array_split(x, 97)])
    np.testing.assert_array_equal(cut.residual, measured(x).residual)


def test_alpha_is_in_all_nineteen_channels(data):
    eeg = resample_poly(np.load(data / "body/eeg.npz")["eegmat19_500Hz"].astype(float), 1, 4, axis=0)
    frequency = omd.Engine(125, 512, 32, channels=19, shared=True).measure(eeg).frequency
    assert ((frequency > 8) & (frequency < 13)).any(axis=2).all(axis=1).mean() >= 0.9
