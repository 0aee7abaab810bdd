"""Bands with a latency of one hop, whose newest samples must be predicted."""

import numpy as np
import pytest
from scipy import fft, signal

import omd_stream as omd
from tests.support import decibels, relative_error, tone

FS, ALPHA = 250, (8, 13)


def newest(x, bands=(ALPHA,), hop=1):
    return omd.Engine(FS, 256, hop, bands, latency=hop).measure(x, waves=True)


def alpha_filter(order):
    return signal.butter(order, ALPHA, "band", fs=FS, output="sos")


@pytest.mark.parametrize(("key", "column", "rate"), [("eegmat19_500Hz", 15, 500), ("mmi64_160Hz", 61, 160)])
def test_the_phase_of_real_alpha_beats_the_endpoint_corrected_hilbert_transform(data, key, column, rate):
    with np.load(data / "body/eeg.npz") as records:
        x = signal.resample_poly(records[key][:, column].astype(float), FS, rate)
    truth, at = signal.hilbert(signal.sosfiltfilt(alpha_filter(2), x)), np.arange(10 * FS, len(x) - FS, 25)

    def miss(analytic):
        return np.abs(np.angle(analytic / truth[at])).mean()

    pasts = np.lib.stride_tricks.sliding_window_view(x, 128)[at - 127]
    spectra = fft.fft(signal.hilbert(pasts - pasts.mean(axis=1, keepdims=True)))
    gains = (signal.sosfreqz(alpha_filter(order), fft.fftfreq(128, 1 / FS), fs=FS)[1] for order in (1, 2))
    readings = newest(x)
    assert miss(np.exp(1j * readings.phase[at, 0, 0])) < 0.9 * min(
        miss(fft.ifft(spectra * gain)[:, -1]) for gain in gains
    )
    assert relative_error(readings.samples[at, 0, 0], truth[at].real) < 0.9  # Zeros would give 1.


@pytest.mark.parametrize("hop", [1, 8])
@pytest.mark.parametrize("frequency", [8, 10.3, 13])
def test_a_tone_passes_beside_an_offset_and_a_tone_outside(hop, frequency):
    x = tone(frequency, FS, 1024)
    readings = newest(x + tone(19, FS, 1024) + 1000, hop=hop)
    assert decibels(relative_error(readings.samples[512:, 0, 0], x[512:])) < -30


def test_it_follows_a_tone_that_starts_after_long_noise():
    x = tone(11, FS, 4000) * (np.arange(4000) > 3000)
    found = newest(x + 0.001 * np.random.default_rng(0).standard_normal(4000)).samples[:, 0, 0]
    assert decibels(relative_error(found[3400:], x[3400:])) < -30


def test_touching_bands_share_a_tone_on_their_edge():
    x = tone(8, FS, 1024)
    waves = newest(x, [(4, 8), ALPHA]).samples[512:, 0]
    assert decibels(relative_error(waves.sum(axis=1), x[512:])) < -30


@pytest.mark.parametrize("band", [(100, 200), (20, 200), (23800, 23900)])
def test_noise_never_carries_the_frequency_far_from_the_band(band):
    x = np.random.default_rng(0).standard_normal(48000)
    frequency = omd.Engine(48000, bands=[band], latency=256).measure(x).frequency
    assert np.mean((band[0] - 1e-9 <= frequency) & (frequency <= band[1] + 1e-9)) > 0.95
    guard = 12 * 48000 / 4096
    assert frequency.min() >= max(0, band[0] - guard) and frequency.max() <= min(24000, band[1] + guard)
