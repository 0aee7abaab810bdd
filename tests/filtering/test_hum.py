"""Hum under voices, in real rooms, and as it starts, stops and changes."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import omd_stream as omd
from tests.filtering.runs import aligned
from tests.filtering.scenes import hum, line_height, score, singer, speech
from tests.support import decibels, tone

FS = 4000
TIME = np.arange(10 * FS) / FS
HUM = hum(FS, len(TIME), seed=1)
either_way = pytest.mark.parametrize("latency", [None, 0])


def cleaned(samples, fs=FS, **settings):
    return aligned(omd.Filter(fs, **{"hum": 50} | settings), samples)


@pytest.fixture(scope="module")
def voice():
    return speech(FS)[: len(TIME)]


@pytest.mark.parametrize(("latency", "least"), [(None, 35), (0, 30)])
@pytest.mark.parametrize("level", [1, 0.1, 0])
@pytest.mark.parametrize("source", [speech, singer])
def test_a_voice_loses_its_hum_and_nothing_else(source, level, latency, least):
    voice = source(FS)[: len(TIME)]
    assert score(cleaned(voice + level * HUM, latency=latency), voice, 3 * FS) > least


def test_predicting_adds_no_delay():
    cleaner = omd.Filter(FS, hum=50, latency=0)
    assert cleaner.process([0.5, -0.25]).tolist() == [0.5, -0.25]
    assert cleaner.latency == len(cleaner.flush()) == 0


def test_the_first_and_last_seconds_are_cleaned_too(voice):
    found = cleaned(voice + HUM)
    assert score(found, voice, 0, FS) > 30
    assert score(found, voice, -FS) > 30


@pytest.mark.parametrize("note", [0, 1])
def test_half_a_second_loses_30_db(note):
    wanted = tone(440, FS, FS // 2, note)
    assert decibels(np.std(cleaned(wanted + HUM[: FS // 2]) - wanted)) < -30


@either_way
def test_a_stream_that_starts_on_a_vowel_is_not_taken_for_hum(latency):
    for start in range(1, 9):
        voice = singer(FS)[start * FS + 500 :][:FS]
        assert score(cleaned(voice, latency=latency), voice) > 30


@pytest.mark.parametrize("mains", [50, 60])
def test_auto_tells_50_from_60(voice, mains):
    assert score(cleaned(voice + hum(FS, len(voice), 2, mains), hum="auto"), voice, 3 * FS) > 35


@pytest.mark.parametrize(
    ("fs", "nominal", "actual"), [(250, 60, 60.5), (8000, 50, 49.55), (1000, 16.7, 16.6), (11025, 400, 403)]
)
def test_any_rate_and_any_hum_within_one_per_cent(fs, nominal, actual):
    samples = sum(tone(k * actual, fs, 4 * fs, 1 / k) for k in (1, 2))
    assert decibels(cleaned(samples, fs, hum=nominal)[fs // 2 :].std()) < -50


def test_a_buzz_of_40_harmonics():
    voice = speech(8000)[:48000]
    assert score(cleaned(voice + hum(8000, len(voice), harmonics=40), 8000, harmonics=40), voice, 24000) > 35


@either_way
@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 0), (1, 2), (1, 0.5), (1, -1), (1, -0.5)])
def test_a_change_in_the_hum_is_followed_within_two_seconds(voice, before, after, latency):
    noisy = voice + HUM * np.where(TIME < 5.03, before, after)
    found = cleaned(noisy, latency=latency)
    assert score(found, voice, 3 * FS, round(4.8 * FS)) > 30
    assert score(found, voice, 7 * FS) > 30
    assert np.std(found[5 * FS : 6 * FS]) < 1.2 * np.std(noisy[5 * FS : 6 * FS])


def test_a_hum_of_even_harmonics_that_starts_is_taken_up_once_no_note_could_last_so_long():
    fs, voice = 2000, singer(2000)[20000:44000]
    noisy = voice + hum(fs, len(voice), 13, 100, 4, drift=0.3) * (np.arange(len(voice)) > 3 * fs)
    assert score(cleaned(noisy, fs), voice, 7 * fs) > 30


@either_way
def test_a_hum_that_stops_leaves_no_echo(latency):
    found = cleaned(HUM * (TIME < 5), latency=latency)
    assert np.abs(found[round(5.05 * FS) :]).max() < 0.05


@either_way
@pytest.mark.parametrize("level", [1, 0])
def test_a_note_held_on_a_harmonic_stays(level, latency):
    note = tone(200, FS, len(TIME), 1.4) * (np.abs(TIME - 5) < 0.75)
    assert score(cleaned(note + level * HUM, latency=latency), note, 3 * FS) > 30


@pytest.mark.parametrize("name", ["violin-B3", "oboe-A4"])
def test_a_real_note_near_a_harmonic_is_no_hum(data, name):
    note, fs = soundfile.read(data / "notes" / f"{name}.wav")
    assert score(cleaned(note, fs), note) > 35


def test_a_chord_between_the_harmonics_neither_hides_them_nor_suffers():
    chord = sum(tone(pitch, FS, len(TIME)) for pitch in (110, 220, 261.6, 329.6, 392))
    assert score(cleaned(chord + HUM), chord) > 60


@either_way
@pytest.mark.parametrize("filler", [np.nan, 0.0, 1e6])
def test_a_gap_is_forgotten(voice, filler, latency):
    noisy = np.where(np.abs(TIME - 3.5) < 0.5, filler, voice + HUM)
    found = cleaned(noisy, latency=latency)
    assert np.isfinite(found).all()
    assert score(found, voice, 7 * FS) > 30


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e4)])
def test_units_and_offsets_do_not_matter(voice, scale, offset):
    found = cleaned(scale * (voice + HUM)[: 4 * FS] + offset)
    assert score((found - offset) / scale, voice[: 4 * FS]) > 35


@either_way
@pytest.mark.parametrize(
    ("name", "start", "line", "neighbour"),
    [("whu_001_mic_1000Hz", 200, 200, 191), ("bgu_mic", 0, 100, 113.8)],
)
def test_a_real_room_loses_its_hum_and_keeps_its_stronger_tones(data, name, start, line, neighbour, latency):
    room, fs = soundfile.read(data / "hum" / f"{name}.wav")
    room = room[start * fs :][: 40 * fs]
    found = cleaned(room, fs, latency=latency)
    assert line_height(found, fs, line) < line_height(room, fs, line) - (6 if latency == 0 else 10)
    assert line_height(found, fs, neighbour) == pytest.approx(line_height(room, fs, neighbour), abs=0.3)
    assert found.std() < room.std()


def test_an_ecg_loses_its_mains_and_is_changed_less_than_by_bands(data):
    ecg = np.loadtxt(data / "hum" / "ecg50hz.dat")
    bands = [(49.5 * k, 50.5 * k) for k in range(1, 10)]
    fitted, banded = cleaned(ecg, 1000), aligned(omd.Filter(1000, 1000, remove=bands), ecg)
    assert line_height(ecg, 1000, 49.95) > 45
    assert line_height(fitted, 1000, 49.95) < 3
    frequency, changes = signal.periodogram([fitted - ecg, banded - ecg], 1000, "blackmanharris")
    by_fit, by_band = changes[:, np.abs((frequency + 25) % 50 - 25) > 1.5].sum(axis=1)
    assert by_fit < by_band / 10
