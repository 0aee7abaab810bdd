"""Steady broadband noise under speech."""

import numpy as np
import pytest
from scipy import signal, special

import omd_stream as omd
from omd_stream.filtering.denoise import _apply_gains
from tests.filtering.runs import aligned
from tests.filtering.scenes import recording, score, speech
from tests.support import decibels

FS = 16000
NOISE = np.random.default_rng(0).standard_normal(10 * FS)


def denoised(samples, fs=FS, **settings):
    return aligned(omd.Filter(fs, denoise=True, **settings), samples)


def test_the_gain_is_that_of_the_log_mmse_estimator():
    gamma, xi = (
        grid.ravel() for grid in np.meshgrid(np.geomspace(0.01, 1e4, 30), np.geomspace(0.01, 1e3, 30))
    )
    cells, wiener = np.sqrt(gamma) + 0j, (xi + 0.003) / (xi + 1.003)
    _apply_gains(cells, np.ones(len(xi)), xi.copy(), 1.0, 0.0)
    truth = wiener * np.exp(special.exp1(wiener * gamma) / 2)
    assert cells.real / np.sqrt(gamma) == pytest.approx(truth.clip(0.16, 1), rel=0.01)


@pytest.mark.parametrize("pole", [0, 0.9], ids=["hiss", "rumble"])
def test_real_speech_gains_five_db(pole):
    voice, noise = recording("speech_m3436")[: len(NOISE)], signal.lfilter([1], [1, -pole], NOISE)
    assert score(denoised(voice + noise * (voice.std() / noise.std())), voice, FS) > 5


@pytest.mark.parametrize("start", [0, 1.3, 2.9])
@pytest.mark.parametrize(
    "source", [lambda: speech(FS), lambda: recording("speech_m3436")], ids=["made", "real"]
)
def test_clean_speech_stays_wherever_it_starts(source, start):
    voice = source()[round(start * FS) :]
    assert score(denoised(voice), voice) > 28


@pytest.mark.parametrize("before", [0, 0.1, 10])
def test_a_change_in_the_noise_is_followed_within_three_seconds(before):
    noise = NOISE * np.where(np.arange(len(NOISE)) < 2.2 * FS, before, 1)
    assert decibels(denoised(noise)[round(5.2 * FS) : 6 * FS].std()) < -10


def test_what_is_left_of_noise_is_not_musical():
    """A cell's power in Gaussian noise has a mean square of twice its squared mean. Lone tones raise that."""
    power = signal.spectrogram(denoised(NOISE)[2 * FS :], FS, "hann", 512)[2][2:-2]
    assert np.mean(power**2) / np.mean(power) ** 2 < 2 * 2


@pytest.mark.parametrize(("fs", "latency"), [(100, None), (44100, None), (FS, 127), (FS, 300), (FS, 5000)])
def test_the_frames_add_up_to_the_input_at_any_rate_and_latency(fs, latency):
    """Sound that starts from silence is far over the noise, so its gain is 1."""
    burst = np.r_[np.zeros(2 * fs), NOISE[: fs // 2], np.zeros(fs)]
    cleaner = omd.Filter(fs, denoise=True, latency=latency)
    assert cleaner.latency == (latency or max(round(0.032 * fs), 12) - 1)
    assert aligned(cleaner, burst) == pytest.approx(burst, abs=1e-6)


def test_channels_are_apart_and_a_missing_sample_is_bridged():
    both = np.column_stack([NOISE[: 2 * FS], 1e-6 * NOISE[-2 * FS :]])
    both[5000, 0] = np.nan
    found = denoised(both, channels=2)
    assert np.isfinite(found).all()
    assert found[:, 1] == pytest.approx(denoised(both[:, 1]), abs=1e-15)
