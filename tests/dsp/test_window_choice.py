import numpy as np
import pytest

import omd_stream as omd
from tests.support import tone

FS = 16000
TIME = np.arange(2 * FS) / FS


def zigzag(window):
    """Hann's window spreads by 0.577 bins and by 0.141 of its length, so it matches 4 bins a window."""
    frequency = 4000 + 4 * (FS / window) ** 2 * np.abs((TIME + 0.5) % 1 - 0.5)
    return np.sin(2 * np.pi * np.cumsum(frequency) / FS)


def with_clicks(x, seed):
    random, x = np.random.default_rng(seed), x.copy()
    for start in random.integers(len(x) - 8, size=20):
        x[start : start + 8] += 30 * random.standard_normal(8)
    return x


@pytest.mark.parametrize("window", [512, 1024, 2048])
def test_a_sweep_four_times_as_fast_gets_half_the_window_with_or_without_clicks(window):
    x = zigzag(window) + 0.01 * np.random.default_rng(window).standard_normal(len(TIME))
    assert omd.choose_window(x, FS) == window
    assert omd.choose_window(with_clicks(x, window), FS) == window


@pytest.mark.parametrize(("fs", "longest"), [(100, 4096), (16000, 4096), (48000, 8192), (1e9, 65536)])
def test_steady_tones_noise_and_silence_get_the_longest(fs, longest):
    count = 600_000 if fs > 1e6 else 40000
    for x in (tone(fs / 7, fs, count), np.random.default_rng(0).standard_normal(count), np.zeros(count)):
        assert omd.choose_window(x, fs) == longest


def test_heartbeats_are_not_taken_for_quick_modes(data):
    ecg = np.load(data / "body/heart.npz")["ecg_250Hz"]
    assert omd.choose_window(ecg, 250) >= 4 * 250  # Four beats, so that their harmonics part.


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_scale_offset_gaps_and_dead_channels_change_nothing(scale):
    x = np.column_stack([np.full(len(TIME), np.nan), scale * (1000 + zigzag(1024)), np.ones(len(TIME))])
    x[5000:5003, 1] = np.nan, np.inf, -np.inf
    assert omd.choose_window(x, FS) == 1024


def test_the_window_is_an_int_that_a_short_signal_can_fill():
    chosen = [omd.choose_window(tone(50, 1000, count), 1000) for count in (0, 10, 700, 1023)]
    assert chosen == [256, 256, 512, 512]
    assert {type(window) for window in chosen} == {int}


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="samples, channels"):
        omd.choose_window(np.zeros((4, 4, 4)), FS)
    with pytest.raises(ValueError, match="sample rate"):
        omd.choose_window(np.zeros(4096), 0)
