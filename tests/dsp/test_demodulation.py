import numpy as np
import pytest
from scipy import fft

from omd_stream.dsp.demodulation import (
    add_harmonics,
    demodulate,
    demodulate_harmonics,
    harmonic_phasors,
    lowpass_resampled,
    modulate,
    phasors,
    sliced_baseband,
)


def test_phasors_are_the_exponential():
    phase = np.linspace(-1000, 1000, 5001)
    assert phasors(phase) == pytest.approx(np.exp(1j * phase), abs=1e-12)
    assert modulate(phase**2, phase) == pytest.approx(phase**2 * np.cos(phase), abs=1e-6)


def test_mixing_along_a_chirp_gives_half_its_complex_envelope():
    def envelope(time):
        return (2 + np.sin(2 * np.pi * 3 * time)) * np.exp(1j * (0.7 + time))

    time = (np.arange(8000) + 0.5) / 8000
    phase = 2 * np.pi * (900 * time + 300 * time**2)
    x = (envelope(time) * np.exp(1j * phase)).real + np.cos(2 * np.pi * 3000 * time)
    truth = envelope((np.arange(50) + 0.5) / 50) / 2
    assert demodulate(x, phase, 50)[2:-2] == pytest.approx(truth[2:-2], abs=2e-3)


def test_a_slice_of_the_spectrum_is_the_bands_analytic_signal():
    def analytic(time):
        return 3 * np.exp(2j * np.pi * 103 * time + 0.4j) + np.exp(2j * np.pi * 110 * time)

    time, fewer = np.arange(1000) / 1000, np.arange(32) / 32
    spectrum = fft.rfft(analytic(time).real + np.cos(2 * np.pi * 300 * time))
    truth = analytic(fewer) * np.exp(-2j * np.pi * 100 * fewer)
    assert 2 * sliced_baseband(spectrum[100:120], 32) / 1000 == pytest.approx(truth)


def test_the_slice_from_zero_keeps_low_tones_at_fewer_points():
    time = np.arange(1000) / 1000
    spectrum = fft.rfft(1 + np.sin(2 * np.pi * 7 * time) + np.cos(2 * np.pi * 300 * time))
    assert lowpass_resampled(spectrum, 1000, 40) == pytest.approx(
        1 + np.sin(2 * np.pi * 7 * np.arange(40) / 40)
    )


def test_harmonic_phasors_are_powers_of_the_exponential():
    phase = np.linspace(-50, 50, 101)
    assert harmonic_phasors(np.array([1.0, 7.0]), phase) == pytest.approx(np.exp(1j * phase) ** [[1], [7]])


def test_harmonics_are_parted_and_put_together_again():
    frequency, harmonics, step = 2 * np.pi / 100, np.array([1.0, 2, 3]), 100
    amplitudes = np.array([[1, 0.5j], [0, 2], [-0.3j, 0.1]])[..., None]

    def analytic(times):
        return amplitudes * np.exp(1j * frequency * np.outer(harmonics, times))[:, None]

    x, frequencies = analytic(np.arange(1037)).real.sum(axis=0), np.full(5, frequency)
    centres = 1036 - 150 - step * np.arange(5)[::-1]
    found = demodulate_harmonics(x + 9, step, 150, frequencies, np.full(5, 100.0), harmonics)
    assert found == pytest.approx(analytic(centres), abs=1e-5)
    waves = np.zeros_like(x)
    add_harmonics(found, frequencies, harmonics, step, waves, centres[0] - step)
    assert waves[:, centres[0] : centres[-1]] == pytest.approx(x[:, centres[0] : centres[-1]], abs=1e-4)


@pytest.mark.parametrize("cycles_off", [0.1, 0.5, 1.5])
def test_a_tone_beside_a_harmonic_leaks_as_sinc_cubed(cycles_off):
    x = np.cos(2 * np.pi * (20 + cycles_off) / 200 * np.arange(601))[None]
    found = demodulate_harmonics(x, 200, 300, np.array([2 * np.pi / 10]), np.array([200.0]), np.ones(1))
    assert abs(found.item()) == pytest.approx(abs(np.sinc(cycles_off)) ** 3, abs=1e-4)
