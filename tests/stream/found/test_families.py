"""Families of harmonics, dense combs, and resonances that noise drives."""

import numpy as np
import pytest
from numpy import pi, sin
from scipy.signal import resample_poly

import omd_stream as omd

FS, WINDOW = 16000, 2048
BIN, TIME = FS / WINDOW, np.arange(3 * FS) / FS


def harmonics(pitch, numbers):
    turns = np.cumsum(pitch + 0 * TIME) / FS
    return sum(sin(2 * pi * k * turns + k * k) / k**0.5 for k in numbers)


def measured(x, **options):
    """The hops after the first three windows, and the times of their middles."""
    engine = omd.Engine(FS, WINDOW, 128, **options)
    x = x + np.random.default_rng(0).normal(0, 0.02, len(x))
    engine.measure(x[: 3 * WINDOW])
    readings = engine.measure(x[3 * WINDOW :], waves=True)
    return readings, (readings.start + 64) / FS


def distinct(values):
    return np.unique(values).tolist()


@pytest.mark.parametrize("numbers", [(1, 2, 3), (1, 3, 5, 7), (3, 4, 5, 6), range(1, 16)])
def test_a_glides_harmonics_are_one_family_even_without_the_fundamental(numbers):
    readings, time = measured(harmonics(200 + 20 * TIME + 3 * sin(2 * pi * 3 * TIME), numbers))
    found = slice(len(numbers))
    assert distinct(readings.family[:, 0, found]) == [0]
    pitch = 200 + 20 * time + 3 * sin(2 * pi * 3 * time)
    assert abs(readings.fundamental[:, 0, found] - pitch[:, None]).max() < 1


def test_two_sources_and_a_lone_tone_stay_apart():
    tone = sin(2 * pi * 2530 * TIME)
    table = measured(harmonics(210, range(1, 7)) + 0.7 * harmonics(293, range(1, 5)) + tone)[0].table()
    families = []
    for pitch, count in ((210, 6), (293, 4)):
        own = np.isin(np.round(table["frequency"] / pitch, 2), np.arange(1, count + 1))
        assert own.mean() == pytest.approx(count / 11, abs=0.01)
        assert table["fundamental"][own] == pytest.approx(pitch, abs=0.2)
        families += distinct(table["family"][own])
    assert sorted(families) == [0, 1]
    lone = abs(table["frequency"] - 2530) < 1
    assert distinct(table["family"][lone]) == [-1]
    assert (table["fundamental"][lone] == table["frequency"][lone]).all()


def test_a_tone_that_a_comb_sweeps_past_never_joins_it():
    readings, _ = measured(harmonics(200 + 30 * TIME, range(1, 5)) + sin(2 * pi * 1250 * TIME))
    assert distinct(readings.family[abs(readings.frequency - 1250) < 1]) == [-1]


def test_a_family_that_returns_has_its_id_again():
    readings, _ = measured(harmonics(300, range(1, 5)) * (abs(TIME - 1.5) > 0.5))
    assert readings.family[0, 0, 0] == readings.family[-1, 0, 0] == 0


def test_family_ids_follow_those_of_the_bands():
    readings, _ = measured(harmonics(300, range(1, 5)), bands=[(3000, 3100)], discover=True)
    assert readings.family[-1, 0, :5].tolist() == [-1, 1, 1, 1, 1]


def test_thirty_equal_harmonics_three_bins_apart():
    x = sum(sin(2 * pi * 3 * BIN * k * TIME + k * k) for k in range(1, 31))
    readings, _ = measured(x)
    assert readings.residual.var() < 0.05 * x.var()
    assert np.nanmedian(readings.fundamental) == pytest.approx(3 * BIN, rel=0.01)


def test_a_singers_fundamental_is_her_published_pitch(data):
    recording = omd.read(data / "notes/vocadito_1.wav")
    times, pitches = np.loadtxt(data / "notes/vocadito_1_f0.csv", delimiter=",").T
    readings = omd.Engine(recording.sample_rate, 2048, 256).measure(recording.samples)
    pitch = pitches[np.searchsorted(times, (readings.start + 128) / recording.sample_rate)]
    strongest = np.nan_to_num(readings.amplitude).argmax(axis=2)[..., None]
    found = np.take_along_axis(readings.fundamental, strongest, axis=2)[pitch > 0, 0, 0]
    assert np.mean(abs(1200 * np.log2(found / pitch[pitch > 0])) < 50) >= 0.93


@pytest.mark.parametrize("window", [1024, 2048, 4096])
def test_a_heartbeat_is_a_family_at_the_rate_of_its_r_waves(data, window):
    x = np.load(data / "body/heart.npz")["ecg_250Hz"]
    beats = np.flatnonzero(np.diff(x > 1.6, prepend=False) & (x > 1.6))
    table = omd.Engine(250, window, window // 16).measure(x).table()
    rate = np.interp(table["start"], (beats[1:] + beats[:-1]) / 2, 250 / np.diff(beats))
    right = (table["family"] >= 0) & (abs(table["fundamental"] / rate - 1) < 0.1) & ~table["edge"]
    assert len(distinct(table["start"][right])) > 0.8 * ((len(x) - window) // (window // 16))


def test_alpha_has_one_id_in_every_channel(data):
    eeg = resample_poly(np.load(data / "body/eeg.npz")["eegmat19_500Hz"].astype(float), 1, 4, axis=0)
    readings = omd.Engine(125, 512, 32, channels=19).measure(eeg)
    alpha = (readings.frequency > 8) & (readings.frequency < 13) & ~readings.edge[:, None, None]
    for channel in range(19):
        assert np.bincount(readings.id[:, channel][alpha[:, channel]]).max() > 0.9 * (~readings.edge).sum()


@pytest.mark.parametrize("window", [1024, 4096])
def test_a_towers_resonances_have_few_ids(data, window):
    x = np.load(data / "rotors/unison_tower.npz")["x"]
    readings = omd.Engine(25, window, window // 16, channels=5).measure(x)
    # Each on a floor where it is strong; the frequencies are those of Welch's spectrum of the whole record.
    for hertz, floor in ((0.518, 4), (1.730, 0), (2.941, 0), (4.138, 0), (5.378, 3)):
        near = abs(readings.frequency[:, floor] / hertz - 1) < 0.06
        assert np.sort(np.bincount(readings.id[:, floor][near]))[-2:].sum() > 0.7 * len(readings)
