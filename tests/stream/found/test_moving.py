"""Modes that move, cross, lie close or return, made and real."""

import numpy as np
import pytest
from numpy import pi, sin
from scipy.signal import lfilter

import omd_stream as omd
from bench import moving_signals as moving
from omd_stream.sources import demo
from tests.support import rebuilt, stream, tone

FS, WINDOW = 48000, 4096
BIN = FS / WINDOW


def noise(count, level):
    return level * np.random.default_rng(0).standard_normal(count)


def ids_of(readings):
    return np.unique(readings.id[readings.id >= 0]).tolist()


def measured(path):
    recording = omd.read(path)
    return omd.Engine(recording.sample_rate).measure(recording.samples[:, 0]), recording.sample_rate


@pytest.mark.parametrize("colour", [0, 1])
@pytest.mark.parametrize("name", moving.STREAMS)
def test_each_component_is_one_id(name, colour):
    fs, x, truth = moving.draw(name, seed=1, colour=colour)
    most = 15 if name == "ring-downs" else 4 if "vibrato" in name else 3
    assert moving.error(truth, moving.waves_by_id(x, fs)) < most


def test_a_run_ups_blunt_low_orders_are_found_in_the_first_whole_window():
    fs, x, truth = moving.draw("run-up", seed=3, colour=1)
    assert moving.error(truth, moving.waves_by_id(x, fs)) < 3


def test_crossing_modes_add_up_however_the_input_is_cut():
    fs, x, _ = moving.draw("fast crossing", seed=2)
    whole, engine = stream(omd.Engine(fs), x), omd.Engine(fs)
    cut = [frame for block in np.array_split(x, 97) for frame in engine.push(block)] + engine.flush()
    np.testing.assert_allclose(rebuilt(whole), x, atol=1e-12)
    for one, other in zip(whole, cut, strict=True):
        np.testing.assert_array_equal(one.residual, other.residual)


def test_channels_are_fitted_independently():
    fs, crossing, _ = moving.draw("slow crossing", seed=3)
    x = np.column_stack([moving.draw("slow siren", seed=3)[1][: len(crossing)], crossing])
    together, alone = omd.Engine(fs, channels=2).measure(x), omd.Engine(fs).measure(crossing)
    np.testing.assert_array_equal(together.id[:, 1], alone.id[:, 0])
    np.testing.assert_allclose(together.frequency[:, 1], alone.frequency[:, 0], rtol=1e-9)


@pytest.mark.parametrize(("memory", "ids"), [(60, [0]), (1.5, [0]), (0.5, [0, 1]), (0, [0, 1])])
def test_a_mode_that_returns_within_the_memory_gets_its_id_back(memory, ids):
    time = np.arange(2 * FS) / FS
    x = sin(2 * pi * 1000 * time) * (abs(time - 1) > 0.5) + noise(len(time), 0.01)
    readings = omd.Engine(FS, memory=memory).measure(x)
    assert ids_of(readings) == ids
    assert (readings.id[abs(readings.start - FS) < FS // 4] == -1).all()


def test_a_whine_that_was_once_seen_double_still_returns_to_its_first_id():
    time = np.arange(45 * FS) / FS
    readings = omd.Engine(FS).measure(
        demo.machine(time) + np.random.default_rng(0).normal(0, 0.02, len(time))
    )
    whine = (abs(readings.frequency - 3600) < BIN) & (readings.amplitude > 0.1)
    assert len(np.unique(readings.id[whine])) == 1


def test_a_mode_at_another_frequency_gets_another_id():
    time = np.arange(2 * FS) / FS
    x = sin(2 * pi * np.where(time < 1, 1000, 1100) * time) * (abs(time - 1) > 0.3) + noise(len(time), 0.01)
    assert ids_of(omd.Engine(FS).measure(x)) == [0, 1]


@pytest.mark.parametrize("memory", [0, 60])
def test_a_sweep_that_stops_does_not_fly_on(memory):
    time = np.arange(FS) / FS
    x = sin(2 * pi * (1000 * time + 1000 * time**2)) * (time < 0.5) + noise(FS, 0.01)
    assert np.nanmax(omd.Engine(FS, memory=memory).measure(x).frequency) < 2000 + 5 * BIN


def test_the_demos_orders_keep_their_ids_through_the_resonance():
    time = np.arange(13 * FS) / FS
    readings = omd.Engine(FS).measure(demo.machine(time) + noise(len(time), 0.02), waves=True)
    assert len(ids_of(readings)) == 6
    speed, inner = demo.shaft_speed((readings.start + 128) / FS)[16:], slice(WINDOW, len(readings.trend))
    for truth in (speed, 2 * speed, 3 * speed, demo.RESONANCE + 0 * speed):
        name = readings.id[16, 0, np.nanargmin(abs(readings.frequency[16, 0] - truth[0]))]
        assert readings.frequency[16:][readings.id[16:] == name] == pytest.approx(truth, abs=BIN / 2)
    np.testing.assert_allclose(
        readings.trend[inner, 0], 0.2 + 0.1 * sin(2 * pi * time[inner] / 5), atol=0.005
    )


@pytest.mark.parametrize("window", [2048, 8192])
def test_the_demos_orders_stay_one_family_while_they_pass_its_steady_tones(window):
    time = np.arange(25 * FS) / FS
    readings = omd.Engine(FS, window, window // 8).measure(demo.machine(time) + noise(len(time), 0.02))
    speed = demo.shaft_speed((readings.start + window / 16) / FS)[:, None, None]
    first = (abs(readings.frequency / speed - 1) < 0.002) & (readings.family >= 0)
    assert first.any(axis=2).mean() > 0.95
    assert len(np.unique(readings.family[first])) == 1


def test_fits_come_back_after_a_long_spell_in_which_they_gained_nothing():
    time = np.arange(4 * FS) / FS
    rough = lfilter(
        [1], [1, -2 * 0.998 * np.cos(0.5), 0.998**2], noise(6 * FS, 1) * (np.arange(6 * FS) % 9000 < 3000)
    )
    engine = omd.Engine(FS)
    engine.measure(rough)
    pair = sin(2 * pi * 1000 * time) + sin(2 * pi * (1000 + 1.5 * BIN) * time) + noise(len(time), 0.1)
    assert engine.measure(pair).frequency[-1, 0, :2] == pytest.approx([1000, 1000 + 1.5 * BIN], abs=0.5)


@pytest.mark.parametrize("count", [2, 3, 5, 6])
def test_a_few_harmonics_bring_no_false_modes(count):
    x = sum(tone(220 * k, FS, FS, 1 / k) for k in range(1, count + 1)) + noise(FS, 0.1)
    assert len(ids_of(omd.Engine(FS).measure(x))) == count


def test_a_bearings_lines_have_one_id_each(data):
    readings, fs = measured(data / "bearings/cwru_130_outer.wav")
    assert (np.diff(readings.frequency[:, 0]) < fs / WINDOW / 2).any(axis=1).mean() <= 0.05


def test_a_singer_is_followed_and_leaves_no_ghosts(data):
    readings, fs = measured(data / "notes/vocadito_1.wav")
    times, pitches = np.loadtxt(data / "notes/vocadito_1_f0.csv", delimiter=",").T
    pitch = pitches[np.searchsorted(times, (readings.start + 128) / fs)]
    cents = 1200 * np.log2(readings.frequency[pitch > 0, 0] / pitch[pitch > 0, None])
    assert (abs(cents) < 50).any(axis=1).mean() > 0.9
    silent = np.convolve(pitch, np.ones(2 * WINDOW // 256), "same") == 0
    assert (readings.id[silent] >= 0).sum(axis=2).mean() < 1
    # Ids are spent on notes, not on searches: fewer than one for each of the first 16 harmonics of a phrase.
    phrases = np.count_nonzero(np.diff(pitches > 0, prepend=False) & (pitches > 0))
    assert len(ids_of(readings)) < 16 * phrases
