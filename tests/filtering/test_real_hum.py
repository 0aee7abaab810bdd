"""Hum as it really comes: among stray lines, with steps and flutter, two at once, and on many channels."""

import numpy as np
import pytest
from scipy import signal

import omd_stream as omd
from tests.filtering.runs import aligned
from tests.filtering.scenes import (
    REAL_HUMS,
    best_notch_score,
    hum,
    line_left,
    over_real_hum,
    recording,
    score,
    speech,
)
from tests.support import tone

FS = 16000


def cleaned(samples, fs=FS, **settings):
    return aligned(omd.Filter(fs, **settings), samples)


@pytest.mark.parametrize(
    ("sound", "name"), [("speech_m3436", "dough"), ("music_strings", "loose"), ("speech_f198", "loose")]
)
def test_with_no_tuning_it_keeps_up_with_the_best_notch(sound, name):
    """Dough flutters; strings hold a note on a harmonic of loose; and f198 has a faint hum of its own."""
    wanted, noisy = over_real_hum(sound, name)
    found = cleaned(noisy, hum="auto", harmonics="auto", latency=0)
    assert score(found, wanted, FS) > best_notch_score(noisy, wanted, REAL_HUMS[name]) - 1


@pytest.mark.parametrize("nominal", [49.3, 49.5])
def test_the_faint_lines_of_another_machine_do_not_capture_the_track(nominal):
    """Beside the harmonics of 49.545 Hz lie those of 49.2 Hz, with 2 % of the power."""
    wanted, noisy = over_real_hum("speech_m3436", "loose")
    assert score(cleaned(noisy, hum=nominal, harmonics=40, latency=0), wanted, FS) > 5 + 14


@pytest.mark.parametrize(("name", "start"), [("music_song", 0), ("music_song", 22), ("music_celesta", 4)])
def test_music_is_no_hum(name, start):
    """The song dwells on F4, which is within 0.3 % of the seventh harmonic of 50 Hz."""
    music = recording(name)[start * FS :][: 8 * FS]
    assert score(cleaned(music, hum="auto", harmonics=40, latency=0), music) > 45


@pytest.mark.parametrize("latency", [None, 0])
@pytest.mark.parametrize("pitch", [49.0, 58.27, 61.74])
def test_a_bass_note_beside_the_mains_is_no_hum(pitch, latency):
    note = sum(tone(k * pitch, 1000, 3000, 1 / k) for k in range(1, 6))
    note += 0.003 * np.random.default_rng(0).standard_normal(3000)
    assert score(cleaned(note, 1000, hum="auto", latency=latency), note) > 40


@pytest.mark.parametrize(("harmonics", "seconds"), [([3], 1), (range(9, 20), 2), ([7], 7)], ids=str)
def test_the_fewer_and_higher_its_lines_the_longer_a_hum_must_last(harmonics, seconds):
    noise = 0.01 * np.random.default_rng(0).standard_normal(2000 * (seconds + 1))
    noisy = noise + sum(tone(50.03 * k, 2000, len(noise), phase=k * k) for k in harmonics)
    assert cleaned(noisy, 2000, hum=50, harmonics="auto", latency=0)[-2000:].std() < 0.02 * noisy.std()


def test_a_buzz_gets_as_many_harmonics_as_it_has_and_a_hum_no_more():
    fs, voice = 8000, speech(8000)[:40000]
    for count in 3, 70:
        cleaner = omd.Filter(fs, hum=50, harmonics="auto")
        assert score(aligned(cleaner, voice + hum(fs, len(voice), harmonics=count)), voice, 2 * fs) > 35
        assert [line.harmonic for line in cleaner.tones] == list(range(1, count + 1))


def test_the_count_of_harmonics_follows_a_buzz_that_comes_and_goes():
    fs, cleaner = 6000, omd.Filter(6000, hum=50, harmonics="auto")
    noise = 0.01 * np.random.default_rng(0).standard_normal(3 * fs)
    for count in 25, 59, 2:
        found = cleaner.process(noise + hum(fs, len(noise), harmonics=count, drift=0))
        assert found[-fs:].std() < 0.011
        assert max(line.harmonic for line in cleaner.tones) == count


@pytest.mark.parametrize(("other", "harmonics"), [(60, 10), (16.7, 2)])
def test_two_hums_both_go(other, harmonics):
    fs, voice = 2000, speech(2000)[:14000]
    noisy = voice + hum(fs, len(voice), 1) + hum(fs, len(voice), 2, other, harmonics, drift=other / 500)
    assert score(cleaned(noisy, fs, hum=[50, other]), voice, 3 * fs) > 30


@pytest.mark.parametrize(("seconds", "harmonics"), [(2, 1), (1, 3)])
def test_joined_epochs_lose_more_than_under_a_notch_run_both_ways(seconds, harmonics):
    fs, rng = 500, np.random.default_rng(seconds)
    phase = 2 * np.pi * 50.02 / fs * np.arange(12 * fs) + rng.uniform(0, 7, 12 // seconds).repeat(
        seconds * fs
    )
    noise = 0.03 * rng.standard_normal(len(phase))
    notched = noisy = noise + sum(np.cos(k * phase) / k for k in range(1, harmonics + 1))
    for k in range(1, harmonics + 1):
        notched = signal.filtfilt(*signal.iirnotch(50 * k, 25 * k, fs), notched)
    assert score(cleaned(noisy, fs, hum=50), noise, fs, -fs) > score(notched, noise, fs, -fs) + 3


def test_a_line_that_steps_with_its_electrode_goes_down_to_the_floor(data):
    eeg = np.load(data / "body" / "eeg.npz")["obci_a_250Hz"][75 * 250 : 100 * 250].astype(float)
    assert line_left(eeg, eeg, 250, 60) > 40
    assert line_left(cleaned(eeg, 250, hum=60), eeg, 250, 60) < 6


def test_64_channels_of_eeg_share_their_line(data):
    eeg = np.load(data / "body" / "eeg.npz")["mmi64_160Hz"].astype(float)
    found = cleaned(eeg, 160, hum=60, channels=64, shared=True)
    assert abs(np.median(line_left(found, eeg, 160, 60))) < 1


def test_shared_channels_keep_their_own_amplitudes_units_and_faults():
    fs, rng = 500, np.random.default_rng(0)
    analytic = signal.hilbert(hum(fs, 10 * fs, harmonics=3))[fs:-fs]
    noise = rng.standard_normal((len(analytic), 24))
    noisy = noise + (analytic[:, None] * np.geomspace(0.3, 30, 24) * np.exp(1j * np.arange(24))).real
    scales = np.where(np.arange(24) % 2, 1e-6, 1e3)
    noisy[:, 5], noisy[1000:1500, 6], noise[:, 5] = 0, np.nan, 0
    left = (cleaned(noisy * scales, fs, hum=50, channels=24, shared=True) / scales - noise)[4 * fs :].std(
        axis=0
    )
    assert left[5] == 0
    assert left.max() < 0.2
