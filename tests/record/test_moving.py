"""Records whose modes move, cross or lie close, made and real."""

import numpy as np
import pytest
from numpy import cos, pi

import omd_stream as omd
from bench.moving_records import RECORDS, draw, parts
from bench.moving_signals import WHOLE, error
from omd_stream.record.pursuit.harmonics import harmonics
from omd_stream.record.pursuit.track import Track, through
from tests.support import relative_error, tone


def decomposed(path, span=WHOLE):
    recording = omd.read(path)
    x = recording.samples[span, 0]
    result = omd.decompose(x, recording.sample_rate)
    return result, result.residual.var() / x.var()


@pytest.mark.parametrize("name", RECORDS)
def test_published_records(name):
    errors = []
    for fs, x, truth in (draw(name, seed) for seed in range(3)):
        result = omd.decompose(x, fs)
        errors.append(error(truth, parts(result), WHOLE))
        np.testing.assert_allclose(parts(result).sum(axis=0) + result.residual, x, atol=1e-9)
    assert np.median(errors) < (35 if name == "bursts on crests" else 10)


def test_each_of_two_crossing_modes_has_its_own_frequency_and_envelope():
    t = np.arange(2000) / 1000
    x = (1 + t) * cos(2 * pi * (50 * t + 75 * t**2)) + 0.5 * cos(2 * pi * 330 * t)
    sweep, steady = omd.decompose(x + np.random.default_rng(0).normal(0, 0.05, len(t)), 1000).modes
    assert sweep.instantaneous_frequency == pytest.approx(50 + 150 * t, abs=0.2)
    assert steady.instantaneous_frequency == pytest.approx(330, abs=0.2)
    assert sweep.envelope == pytest.approx(1 + t, rel=0.03)


def test_modes_go_on_through_the_blocks_of_a_long_record():
    t = np.arange(30_000) / 1000
    truth = np.array([cos(2 * pi * (200 * t + 100 * np.sin(t))), 0.7 * cos(2 * pi * 230 * t)])
    x = truth.sum(axis=0) + np.random.default_rng(0).normal(0, 0.09, len(t))
    assert error(truth, omd.decompose(x, 1000).matrix, WHOLE) < 4


def test_a_flat_envelope_stays_when_its_track_grows():
    short = Track(1000, 0, 100, np.ones(1), np.array([0.0, 20.0]))
    assert through(short, 0, np.ones(400), 0.5 * np.arange(400)).amplitudes() == pytest.approx(1)


@pytest.mark.parametrize("count", [400, 5000])
@pytest.mark.parametrize("colour", [1, 2])
def test_coloured_noise_has_no_modes(colour, count):
    spectra = np.fft.rfft(np.random.default_rng(0).standard_normal((5, 4 * count)))
    for x in np.fft.irfft(spectra / np.arange(1, 2 * count + 2) ** (colour / 2)):
        assert omd.decompose(x[:count], 1000).modes == []


@pytest.mark.parametrize("phase", [0, 1, 2])
def test_a_tone_of_two_and_a_half_cycles_is_a_mode(phase):
    slow = tone(2.5, 1000, 1000, 1, phase)
    result = omd.decompose(3 + slow + tone(90, 1000, 1000, 0.1), 1000)
    assert relative_error(result.modes[0].samples, slow) < 0.02


@pytest.mark.parametrize("jitter", [0, 0.03])
def test_a_heartbeat_is_no_trend(jitter):
    t, random = np.arange(2480) / 100, np.random.default_rng(0)
    beats = np.cumsum(random.normal(0.85, jitter, 31)) - 1
    since = t[:, None] - beats
    x = (np.exp(-((since / 0.12) ** 2)) + 0.4 * np.exp(-(((since - 0.3) / 0.15) ** 2))).sum(axis=1)
    result = omd.decompose(x + random.normal(0, 0.02, len(t)), 100, max_modes=1)
    assert result.modes[0].frequency == pytest.approx(1 / 0.85, rel=0.03)
    assert result.shares.trend < 0.05


def test_a_bats_call_is_its_two_harmonics(data):
    result, left = decomposed(data / "moving/bat.wav")
    assert len(result.modes) <= 4
    assert left < 0.05
    first, second = sorted(result.modes, key=lambda mode: -mode.amplitude)[:2]
    both = second.envelope > 0.3 * second.envelope.max()
    ratios = second.instantaneous_frequency[both] / first.instantaneous_frequency[both]
    assert np.median(ratios) == pytest.approx(2, rel=0.02)


def test_gw150914_is_one_rising_chirp(data):
    result, _ = decomposed(data / "moving/gw150914.wav")
    chirp = max(result.modes, key=lambda mode: mode.amplitude)
    peak = chirp.envelope.argmax()
    assert len(result.modes) <= 3
    # LIGO gives a sweep from 35 to 250 Hz in a fifth of a second, slow at first.
    earlier, later = (
        chirp.instantaneous_frequency[peak - round(s * result.sample_rate)] for s in (0.04, 0.005)
    )
    assert 35 < earlier < 70
    assert 100 < later < 250


def test_singing_is_in_the_modes_at_its_published_pitch(data):
    result, left = decomposed(data / "notes/vocadito_1.wav", slice(44100, 110250))
    assert left < 0.03
    times, truth = np.loadtxt(data / "notes/vocadito_1_f0.csv", delimiter=",").T
    sung = (times > 1) & (times < 2.5) & (truth > 0)
    at = ((times[sung] - 1) * 44100).astype(int)
    heard = [np.where(m.envelope[at] > 0, m.instantaneous_frequency[at], np.inf) for m in result.modes]
    cents = 1200 * np.abs(np.log2(np.clip(heard, 1, None) / truth[sung])).min(axis=0)
    assert np.mean(cents < 50) > 0.9


def test_a_sopranos_vibrato_keeps_to_its_range(data):
    """Her E4 swings from 314 to 341 Hz, by the ridge of SciPy's spectrogram."""
    result, left = decomposed(data / "notes/soprano-E4.wav")
    assert left < 0.01
    mode = max(result.modes, key=lambda mode: mode.amplitude * (mode.frequency < 500))
    loud = mode.instantaneous_frequency[mode.envelope > 0.5 * mode.envelope.max()]
    assert np.quantile(loud, [0.1, 0.9]) == pytest.approx([314, 341], abs=5)
    assert mode.fundamental == pytest.approx(329.6, rel=0.015)


def test_a_dolphins_clicks_are_no_modes(data):
    result, _ = decomposed(data / "sounds/dolphin.flac")
    strongest = max(result.modes, key=lambda mode: mode.samples @ mode.samples * (mode.frequency > 5000))
    assert 12_500 < strongest.frequency < 14_500  # The louder whistle, in a spectrogram.
    assert np.ptp(strongest.instantaneous_frequency) > 150  # It dips and rises, unlike a steady line.
    for mode in result.modes:
        assert mode.instantaneous_frequency.min() >= 0
        assert np.count_nonzero(mode.envelope > 0.1 * mode.envelope.max()) > 0.002 * result.sample_rate


def test_a_bearings_record_is_its_lines(data):
    """Its blows come at 5.415 times the shaft's 29.95 Hz."""
    result, left = decomposed(data / "bearings/cwru_169_inner.wav", slice(8000))
    assert left < 0.05
    assert abs(result.table()["frequency"] - 5.415 * 29.95).min() < 1


def test_a_harmonic_tells_where_its_fundamental_lies_beside_another_wave():
    third = Track(2000, 0, 2000, np.ones(1), np.array([0, 760.0, 9, 6]))
    fundamental, stranger = cos(third.phases() / 3 + 1), cos(third.phases() / 3 + np.arange(2000) / 160)
    (found,) = harmonics(fundamental + stranger / 2, [third], 50, 0.5)
    assert relative_error(found.wave, fundamental) < 0.05


def test_many_sweeps_of_a_long_record_add_up_and_stay_out_of_the_noise():
    t = np.arange(32_000) / 16_000
    truth = np.array([cos(2 * pi * k * (300 * t + 20 * t**2) + k * k) for k in range(1, 17)])
    noise = np.random.default_rng(0).normal(0, 0.3, len(t))
    result = omd.decompose(truth.sum(axis=0) + noise, 16_000)
    assert error(truth, result.matrix, WHOLE) < 10
    assert result.residual.std() == pytest.approx(0.3, rel=0.15)
    np.testing.assert_allclose(
        parts(result).sum(axis=0) + result.residual, truth.sum(axis=0) + noise, atol=1e-9
    )
