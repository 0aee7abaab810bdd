"""Lasting tones of unknown frequency, alone and with the other things that a filter does."""

import numpy as np
import pytest

import omd_stream as omd
from tests.filtering.runs import aligned
from tests.filtering.scenes import hum, score, singer, speech, whistle
from tests.support import tone

FS, COUNT = 8000, 8 * 8000
SEVEN_DB_UNDER = 10 ** (-7 / 20)


def cleaned(samples, **settings):
    return aligned(omd.Filter(FS, whistle=True, **settings), samples)


@pytest.mark.parametrize(("source", "frequency"), [(speech, 640), (singer, 2700)])
def test_a_voice_loses_a_drifting_whistle_from_its_first_second(source, frequency):
    voice = source(FS)[:COUNT]
    assert score(cleaned(voice + SEVEN_DB_UNDER * whistle(FS, COUNT, frequency)), voice) > 25


def test_a_note_that_masks_a_whistle_does_not_lead_its_track_astray():
    voice = singer(FS)[5 * FS :][:COUNT]
    assert score(cleaned(voice + tone(261, FS, COUNT, 0.63)), voice) > 25


@pytest.mark.parametrize("source", [speech, singer])
def test_a_voice_is_no_whistle(source):
    voice = source(FS)[:COUNT]
    assert score(cleaned(voice), voice) > 30


def test_with_no_delay_a_whistle_goes_once_it_has_lasted():
    voice = speech(FS)[:COUNT]
    assert score(cleaned(voice + SEVEN_DB_UNDER * whistle(FS, COUNT, 1500), latency=0), voice, 3 * FS) > 25


def test_two_whistles_go_while_a_brief_note_stays():
    time = np.arange(COUNT) / FS
    note = tone(880, FS, COUNT) * (np.abs(time - 2) < 0.5)
    whistles = whistle(FS, COUNT, 1500) * (time < 5) + 0.1 * whistle(FS, COUNT, 3100, seed=1)
    found = cleaned(note + whistles)
    assert score(found, note, 0, round(4.8 * FS)) > 25
    assert np.abs(found[round(5.2 * FS) :]).max() < 0.01


@pytest.mark.parametrize(("apart", "other"), [(10.5, 1), (18, 0.1), (27, 0.5)])
def test_two_close_whistles_both_go(apart, other):
    fs, noise = 2000, 0.01 * np.random.default_rng(0).standard_normal(8000)
    found = aligned(
        omd.Filter(fs, whistle=True), noise + tone(611, fs, 8000) + tone(611 + apart, fs, 8000, other)
    )
    assert np.std(found - noise) < 0.03 * other


def test_hum_whistle_and_bands_go_together():
    voice = speech(FS)[:COUNT]
    noisy = voice + hum(FS, COUNT) + SEVEN_DB_UNDER * whistle(FS, COUNT, 1800)
    rumble = tone(11, FS, COUNT) * np.hanning(COUNT)
    assert score(cleaned(noisy + rumble, hum=50, remove=[(5, 15)]), voice, 3 * FS) > 30
