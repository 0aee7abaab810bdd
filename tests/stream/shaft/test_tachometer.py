"""What passes for a tachometer's pulses, and what does not."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import omd_stream as omd
from tests.diagnosis.machines import noise, pulses

FS, RPM = 4000, 1482
TURNS = RPM / 60 * np.arange(3 * FS) / FS + 0.3


def follow(tachometer, fs=FS, per_turn=1):
    x = np.c_[np.resize(np.cos(2 * np.pi * TURNS + 1), len(tachometer)), tachometer]
    return omd.Engine(fs, 4096, 1024, channels=2, orders=[1], rpm=omd.Tachometer(1, per_turn)).measure(x)


@pytest.mark.parametrize("every", [1, 2, 3])
@pytest.mark.parametrize("angle", [0.25, 0.4, 0.5, 0.85])
def test_a_spike_at_a_fixed_angle_changes_nothing(every, angle):
    readings = follow(pulses(TURNS, duty=0.1) + pulses(TURNS - angle, duty=0.01) * (TURNS // 1 % every == 0))
    np.testing.assert_allclose(readings.rpm, RPM, rtol=0.001)
    np.testing.assert_allclose(readings.order_phase[:, 0], 1, atol=0.02)


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize("angle", [0.4, 0.6, 0.8])
def test_a_stray_as_wide_as_the_pulses_leaves_the_speed_right(every, angle):
    rpm = follow(pulses(TURNS, duty=0.1) + pulses(TURNS - angle, duty=0.1) * (TURNS // 1 % every == 0)).rpm
    assert np.isfinite(rpm).mean() > 0.6
    np.testing.assert_allclose(rpm[np.isfinite(rpm)], RPM, rtol=0.001)


SHAPES = {
    "through a sound card's capacitor": (signal.lfilter([1, -1], [1, -0.95], pulses(TURNS)), 1),
    "a sawtooth": (-TURNS % 1, 1),
    "an encoder's sine, four samples to a cycle": (np.sin(2 * np.pi * 40 * TURNS), 40),
    "one sample wide": (np.diff(TURNS // 1, prepend=0) + 0.03 * noise(len(TURNS)), 1),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_pulses_may_have_any_shape(shape):
    tachometer, per_turn = SHAPES[shape]
    np.testing.assert_allclose(follow(tachometer, per_turn=per_turn).rpm, RPM, rtol=0.001)


def assert_gives_no_speed(samples, fs):
    with pytest.warns(UserWarning, match="no regular pulses come from the tachometer on channel 1"):
        assert np.isnan(follow(samples, fs).rpm).all()


def test_silence_noise_and_a_resonance_are_no_pulses():
    resonance = signal.sosfilt(signal.butter(2, [40, 60], "band", fs=FS, output="sos"), noise(3 * FS))
    for samples in (np.zeros(3 * FS), noise(3 * FS), resonance):
        assert_gives_no_speed(samples, FS)


@pytest.mark.parametrize("name", ["cwru_130_outer", "cwru_133_outer", "mfpt_inner_7"])
def test_a_bearings_impacts_are_no_pulses(data, name):
    samples, fs = soundfile.read(data / f"bearings/{name}.wav")
    assert_gives_no_speed(samples[: 2 * fs], fs)
