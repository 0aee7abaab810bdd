import numpy as np
import pytest
import soundfile

import omd_stream as omd
from tests.support import decibels, joined, relative_error, stream, tone

FS, WINDOW, HOP = 48000, 4096, 256
BIN = FS / WINDOW
BANDS = [(953, 1047), (2000, 2094), (5000, 5094), (12000, 12094)]
SETTLED = slice(WINDOW, 2 * WINDOW)


def passed(engine, frequency, mode=0):
    x = tone(frequency, FS, 3 * WINDOW, phase=frequency)
    return joined(stream(engine, x), mode)[SETTLED], x[SETTLED]


def worst_error(engine, band, mode=0):
    return max(decibels(relative_error(*passed(engine, f, mode))) for f in np.linspace(*band, 14))


def worst_leak(engine, band, mode=0):
    distances = BIN * np.array([12, 12.4, 13.3, 14.7, 17.2, 25.5, 60.1])
    outside = [f for f in (*(band[0] - distances), *(band[1] + distances)) if 0 < f < FS / 2]
    return max(decibels(np.std(passed(engine, f, mode)[0]) * np.sqrt(2)) for f in outside)


@pytest.mark.parametrize("mode", range(4))
def test_reference_set_up(mode):
    engine = omd.Engine(FS, WINDOW, HOP, BANDS)
    assert worst_error(engine, BANDS[mode], mode) < -70
    assert worst_leak(engine, BANDS[mode], mode) < -65


@pytest.mark.parametrize("band", [(300, 8000), (0, 500), (23000, 24000), (20, 60), (1000, 1001)])
def test_wide_narrow_and_outermost_bands(band):
    engine = omd.Engine(FS, WINDOW, HOP, [band])
    assert worst_error(engine, (max(band[0], 1), min(band[1], 23999))) < -70
    assert worst_leak(engine, band) < -65


@pytest.mark.parametrize(("latency", "limit"), [(1024, -70), (512, -55), (256, -15)])
def test_less_latency_costs_accuracy_gradually(latency, limit):
    engine = omd.Engine(FS, WINDOW, HOP, BANDS, latency=latency)
    assert worst_error(engine, BANDS[0]) < limit
    assert worst_leak(engine, BANDS[0]) < limit


def test_touching_bands_share_a_tone_on_their_edge():
    x = tone(1100, FS, 3 * WINDOW)
    frames = stream(omd.Engine(FS, WINDOW, HOP, [(1000, 1100), (1100, 1200)]), x)
    assert decibels(relative_error((joined(frames, 0) + joined(frames, 1))[SETTLED], x[SETTLED])) < -70


def test_fourier_basis_is_exact_on_its_grid():
    engine = omd.Engine(FS, WINDOW, HOP, BANDS, basis="fourier")
    step = FS / (WINDOW - 1)
    assert relative_error(*passed(engine, 85 * step)) < 1e-9
    assert np.abs(passed(engine, 95 * step)[0]).max() < 1e-9


@pytest.mark.parametrize("band", [BANDS[0], (500, 5000)])
def test_frequency_is_near_the_cramer_rao_bound(band):
    random = np.random.default_rng(1)
    x = tone(1003.7, FS, 150 * WINDOW, np.sqrt(2)) + random.standard_normal(150 * WINDOW)
    frames = omd.Engine(FS, WINDOW, HOP, [band]).push(x)[16:]
    error = np.sqrt(np.mean([(frame.modes[0].frequency - 1003.7) ** 2 for frame in frames]))
    bound = FS / (2 * np.pi) * np.sqrt(12 / (WINDOW * (WINDOW**2 - 1)))
    assert error < 3 * bound


@pytest.mark.parametrize("latency", [None, 1024])
def test_frequency_and_envelope_belong_to_the_hop(latency):
    time = np.arange(4 * WINDOW) / FS
    envelope, frequency = 1 + time, 975 + 120 * time
    x = envelope * np.cos(2 * np.pi * (975 * time + 60 * time**2))
    for frame in omd.Engine(FS, WINDOW, HOP, BANDS, latency=latency).push(x)[16:]:
        hop, mode = slice(frame.start, frame.start + HOP), frame.modes[0]
        assert mode.frequency == pytest.approx(frequency[hop].mean(), abs=0.3)
        assert mode.amplitude == pytest.approx(envelope[hop].mean(), rel=1e-3)
        np.testing.assert_allclose(mode.envelope, envelope[hop], rtol=1e-3)
        np.testing.assert_allclose(mode.instantaneous_frequency, frequency[hop], atol=0.1)


def test_mains_hum_follows_the_grid(data):
    x, fs = soundfile.read(data / "hum/whu_001_mic_1000Hz.wav")
    times, grid = np.loadtxt(data / "hum/whu_001_ref_track.csv", delimiter=",", skiprows=1, unpack=True)
    frames = omd.Engine(fs, 16 * fs, fs, [(99.5, 100.5)]).push(x)
    centres = [(frame.start + fs / 2) / fs for frame in frames]
    found = np.interp(times, centres, [frame.modes[0].frequency / 2 for frame in frames])
    assert np.median(np.abs(found - grid)) <= 5.5e-3


@pytest.mark.parametrize("band", [BANDS[0], (500, 5000)])
@pytest.mark.parametrize(("hop", "latency"), [(HOP, None), (77, 1024), (HOP, HOP)])
def test_phase_and_analytic_signal_of_a_tone(band, hop, latency):
    analytic = np.exp(1j * (2 * np.pi * 1003.7 / FS * np.arange(3 * WINDOW) + 0.3))
    frames = omd.Engine(FS, WINDOW, hop, [band], latency=latency).push(analytic.real)
    # A band too wide for a Wiener filter is only an estimate at the newest samples.
    limit = 0.3 if latency == hop and band[1] == 5000 else np.radians(1)
    for frame in frames[WINDOW // hop + 1 :]:
        (mode,), truth = frame.modes, analytic[frame.start :][:hop]
        assert abs(np.angle(np.exp(1j * mode.phase) / truth[0])) < limit
        assert np.abs(mode.analytic - truth).mean() < limit
        assert (mode.family, mode.fundamental) == (-1, mode.frequency)


@pytest.mark.parametrize("band", [BANDS[0], (500, 5000)])
def test_shared_bands_take_their_frequency_from_the_clearest_channel(band):
    noise = np.random.default_rng(1).standard_normal((2, 2 * WINDOW))
    x = np.c_[1e6 * noise[0], 0 * noise[0], 1e-3 * (tone(1003.7, FS, 2 * WINDOW) + 0.01 * noise[1])]
    shared, apart = (
        omd.Engine(FS, bands=[band], channels=3, shared=flag).measure(x) for flag in (True, False)
    )
    np.testing.assert_allclose(shared.frequency[~shared.edge], 1003.7, atol=0.01)
    np.testing.assert_array_equal(shared.fundamental, shared.frequency)
    np.testing.assert_array_equal([shared.amplitude, shared.phase], [apart.amplitude, apart.phase])
