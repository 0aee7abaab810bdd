from collections import Counter

import numpy as np
import pytest
from numpy import pi, sin
from scipy.signal import lfilter

import omd_stream as omd
from omd_stream.common import matrix_cache
from tests.support import decibels, rebuilt, relative_error, stream, tone

FS, WINDOW, HOP = 48000, 4096, 256
BIN = FS / WINDOW
INNER = slice(WINDOW, -WINDOW)


def run(x, fs=FS, window=WINDOW, hop=HOP, **options):
    return stream(omd.Engine(fs, window, hop, **options), x)


def seconds(windows):
    return np.arange(int(windows * WINDOW)) / FS


def noise(count, level, slope=0, seed=0):
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))
    x = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (slope / 2), count)
    return level * x / x.std()


def three_tones(count):
    return tone(440.3, FS, count) + tone(1210, FS, count, 0.5) + tone(3000.7, FS, count, 0.25)


def presence(frames):
    return Counter(mode.id for frame in frames for mode in frame.modes)


def frequencies(frame):
    return [mode.frequency for mode in frame.modes]


def wave(frames, name=0):
    return np.concatenate([sum((m.samples for m in f.modes if m.id == name), 0 * f.trend) for f in frames])


@pytest.mark.parametrize("slope", [0, 1])
def test_three_tones_keep_three_ids_for_a_minute(slope):
    frames = run(three_tones(60 * FS) + noise(60 * FS, 0.3, slope))
    counts = presence(frames)
    assert len(counts) == 3
    assert min(counts.values()) >= 0.95 * len(frames)
    assert frequencies(frames[5000]) == pytest.approx([440.3, 1210, 3000.7], abs=2)


@pytest.mark.parametrize("slope", [0, 1, 2, -1])
@pytest.mark.parametrize("window", [512, WINDOW])
def test_noise_alone_has_no_modes(slope, window):
    frames = run(noise(300 * window, 1, slope), window=window, hop=window // 8)
    assert np.mean([bool(frame.modes) for frame in frames]) <= 0.02


def test_a_swell_of_brown_noise_is_no_tangle_of_fitted_modes():
    x = np.column_stack([noise(300 * 512, 1, 2, seed) for seed in range(8)])
    assert (omd.Engine(FS, 512, 128, channels=8).measure(x).id >= 0).any(axis=2).mean() < 0.002


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_a_chance_swell_of_low_noise_is_no_mode_and_no_harmonic(seed):
    assert len(presence(run(three_tones(25 * FS) + noise(60 * FS, 0.3, 1, seed)[: 25 * FS]))) == 3


@pytest.mark.parametrize("apart", [-20, 20])
def test_a_weak_neighbour_is_found(apart):
    count = 10 * WINDOW
    frame = run(tone(1000, FS, count) + tone(1000 + apart * BIN, FS, count, 0.01) + noise(count, 1e-3))[80]
    assert frequencies(frame) == pytest.approx(sorted([1000, 1000 + apart * BIN]), abs=0.2)
    assert sorted(mode.amplitude for mode in frame.modes) == pytest.approx([0.01, 1], rel=0.02)


@pytest.mark.parametrize("level", [0, 0.01, 0.3])
@pytest.mark.parametrize("onset", [4, 4.07, 4.14, 4.2])
def test_a_new_tone_is_announced_within_a_window(level, onset):
    time = seconds(onset + 1)
    x = sin(2 * pi * 1000 * time) + 0.5 * sin(2 * pi * 2000 * time) * (time > onset / BIN)
    last = omd.Engine(FS).push(x + noise(len(x), level))[-1]
    assert frequencies(last) == pytest.approx([1000, 2000], abs=BIN)


@pytest.mark.parametrize(
    ("start", "options"),
    [(100, {}), (700, {}), (9000, {}), (700, {"latency": 512}), (700, {"hop": 4096}), (700, {"hop": 1000})],
)
def test_an_octave_sweep_keeps_one_id(start, options):
    time, duration = seconds(20), 20 / BIN
    x = sin(2 * pi * start * duration / np.log(2) * 2 ** (time / duration))
    frames = run(x + noise(len(x), 1e-3), **options)
    assert len(presence(frames)) == 1
    assert decibels(relative_error(wave(frames)[INNER], x[INNER])) < -40
    for frame in frames:
        if WINDOW <= frame.start < 18 * WINDOW:
            centre = (frame.start + len(frame.trend) / 2) / FS
            assert frame.modes[0].frequency == pytest.approx(start * 2 ** (centre / duration), rel=1e-3)


def test_a_moving_band_makes_no_click():
    time = seconds(40)
    x = sin(2 * pi * (150 * time + 30 * time**2))
    jerks = np.abs(np.diff(wave(run(x + noise(len(x), 0.3))) - x, 2))[2 * WINDOW : -WINDOW]
    # The error is noise within the band, below 500 Hz: a click would stand far over its smooth bends.
    assert jerks.max() < 0.1 * (2 * pi * 500 / FS) ** 2


@pytest.mark.parametrize("rate", [2, 12, 25])
def test_a_modulated_wave_keeps_one_id(rate):
    time = seconds(30)
    slow = sin(2 * pi * rate * time)
    for x in ((1 + 0.8 * slow) * sin(2 * pi * 1000 * time), sin(2 * pi * 1000 * time + 100 / rate * slow)):
        frames = run(x + noise(len(x), 0.01))
        whole = [frame for frame in frames if not frame.edge]
        assert presence(whole) == {0: len(whole)}
        assert relative_error(wave(frames)[INNER], x[INNER]) < 0.03


@pytest.mark.parametrize(("silence", "names"), [(0.25, [0]), (1.5, [0]), (4, [0, 1])])
def test_without_a_memory_an_id_outlasts_only_a_brief_fade(silence, names):
    time = seconds(20)
    frames = run(
        sin(2 * pi * 1000 * time) * (abs(time * BIN - 10) > silence / 2) + noise(len(time), 0.01), memory=0
    )
    assert list(presence(frames)) == names
    assert frames[-1].modes[0].id == names[-1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_modes": 2}, [440.3, 1210]),
        ({"search": (1000, 4000)}, [1210, 3000.7]),
        ({"near": 2900}, [3000.7]),
        ({"near": 9000}, []),
        ({"bands": [(2950, 3050)], "discover": True}, [3000.7, 440.3, 1210]),
        ({"basis": "fourier"}, [440.3, 1210, 3000.7]),
    ],
)
def test_options(options, expected):
    frame = run(three_tones(8 * WINDOW) + noise(8 * WINDOW, 0.01), **options)[64]
    assert frequencies(frame) == pytest.approx(expected, abs=0.1)
    assert len({mode.id for mode in frame.modes}) == len(expected)


def test_sensitivity_moves_the_threshold():
    x = tone(5000, FS, 20 * WINDOW, 0.4) + noise(20 * WINDOW, 1)
    assert [len(run(x, sensitivity=sensitivity)[200].modes) for sensitivity in (0.1, 1)] == [0, 1]


def test_work_is_bounded_and_builds_no_matrices():
    engine = omd.Engine(FS)
    misses = matrix_cache.shared.misses
    frames = engine.push(np.arange(10 * WINDOW) % 600 == 0)
    assert max(len(frame.modes) for frame in frames) == 32
    assert matrix_cache.shared.misses == misses


@pytest.mark.parametrize(
    ("name", "pitch"), [("flute-A4", 443.66), ("oboe-A4", 442.25), ("soprano-E4", 327.3)]
)
@pytest.mark.parametrize("bins", [5, 30])
def test_a_real_notes_fundamental_keeps_one_id(data, name, pitch, bins):
    recording = omd.read(data / f"notes/{name}.wav")
    x, fs = recording.samples[:, 0], recording.sample_rate
    window = round(bins * fs / pitch)
    frames = run(x, fs, window, window // 8)
    loudness = np.array([x[frame.start :][: window // 4].std() for frame in frames])
    cents = 50 + 71 * name.startswith("soprano")  # Her vibrato spans 314 to 341 Hz.
    hits = [
        [mode.id for mode in frame.modes if abs(1200 * np.log2(mode.frequency / pitch)) <= cents]
        for frame, level in zip(frames, loudness, strict=True)
        if level > 0.15 * loudness.max()
    ]
    assert np.mean([bool(hit) for hit in hits]) >= 0.9
    assert len({name for hit in hits for name in hit}) == 1


def test_a_low_voice_with_harmonics_five_bins_apart():
    time = seconds(80)
    pitch = 5 * BIN * (1 + 0.03 * sin(2 * pi * 2.5 * time)) * (1 + 0.1 * np.tanh(20 * sin(time * 3)))
    phase = 2 * pi * np.cumsum(pitch) / FS
    x = sum(sin(k * phase) / k for k in range(1, 80)) + noise(len(time), 0.1)
    for formant in (300, 500, 1250):
        x = lfilter([1], [1, -2 * 0.997 * np.cos(2 * pi * formant / FS), 0.997**2], x)
    hits = [
        any(abs(np.log2(f / pitch[frame.start + HOP // 2])) < 50 / 1200 for f in frequencies(frame))
        for frame in run(x + noise(len(x), 0.01 * x.std(), 1))
    ]
    assert np.mean(hits) >= 0.9


AWKWARD = {
    "silence": (np.zeros(6 * WINDOW), 0),
    "constant": (np.full(6 * WINDOW, -7.3), 0),
    "ramp": (np.arange(6.0 * WINDOW), 0),
    "slow square": (np.sign(sin(2 * pi * 2 * seconds(20))), 0),
    "clipped": (three_tones(6 * WINDOW).clip(-0.5, 0.5), 32),
    "int16": ((15000 * three_tones(6 * WINDOW)).astype(np.int16), 3),
    "Nyquist": ((-1.0) ** np.arange(6 * WINDOW), 1),
    "huge": (1e100 * tone(1000, FS, 6 * WINDOW), 1),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("latency", [None, HOP])
def test_awkward_input_adds_up(name, latency):
    x, count = AWKWARD[name]
    frames = run(x, latency=latency)
    np.testing.assert_allclose(rebuilt(frames), x, rtol=0, atol=1e-12 * np.abs(x).max())
    assert len(frames[50].modes) == count
    for frame in frames:
        assert frequencies(frame) == sorted(frequencies(frame))
        assert np.abs([frame.trend, frame.residual]).max() <= 4 * float(np.abs(x).max())


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e4), (-1e-12, 1e-8)])
def test_scale_and_offset_change_no_mode(scale, offset):
    x = three_tones(8 * WINDOW) + noise(8 * WINDOW, 0.05)
    for frame, plain in zip(run(scale * x + offset), run(x), strict=True):
        assert [mode.id for mode in frame.modes] == [mode.id for mode in plain.modes]
        assert frequencies(frame) == pytest.approx(frequencies(plain), rel=1e-9)
        np.testing.assert_allclose((frame.trend - offset) / scale, plain.trend, atol=1e-9)


@pytest.mark.parametrize("length", [1, 500, 5000])
def test_a_gap_neither_starts_nor_ends_a_mode(length):
    x = three_tones(12 * WINDOW)
    spoilt = x.copy()
    spoilt[5 * WINDOW + 77 :][:length] = np.nan
    frames = run(spoilt)
    assert list(presence(frames[16:]).values()) == [len(frames) - 16] * 3
    for frame in frames[16:-16]:
        assert frame.gap or np.abs(frame.residual).max() < 1e-3
