import numpy as np
import pytest

import omd_stream as omd
from tests.filtering.runs import aligned
from tests.support import decibels, relative_error, tone

FS, COUNT = 16000, 48000
TIME = np.arange(COUNT) / FS
SETTLED = slice(3000, -3000)
NOISE = 1e-3 * np.random.default_rng(0).standard_normal(COUNT)
# From 1000 Hz to 1450 Hz.
WHINE = np.cos(2 * np.pi * (1000 * TIME + 75 * TIME**2))


@pytest.mark.parametrize("bands", [[(900, 1500)], [(900, 1500), (3000, 3500)]])
def test_a_drifting_whine_goes_and_all_else_stays(bands):
    rest = 0.7 + tone(440, FS, COUNT) + tone(2000, FS, COUNT, 3) + NOISE
    found = aligned(omd.Filter(FS, 1024, remove=bands, follow=True), WHINE + rest)
    assert decibels(relative_error((rest + WHINE - found)[SETTLED], WHINE[SETTLED])) < -50


@pytest.mark.parametrize("bands", [[(900, 2500)], [(900, 1500), (1900, 2100), (5000, 6000)]])
def test_only_the_strongest_modes_in_the_bands_count(bands):
    others = tone(2000, FS, COUNT, 0.2) + tone(4000, FS, COUNT, 5) + NOISE
    found = aligned(omd.Filter(FS, 1024, keep=bands, follow=True, max_modes=1), WHINE + others)
    assert decibels(relative_error(found[SETTLED], WHINE[SETTLED])) < -50


def test_a_mode_that_leaves_its_band_fades_without_a_click():
    found = aligned(omd.Filter(FS, 1024, keep=[(900, 1200), (3000, 3500)], follow=True), WHINE + NOISE)
    assert np.abs(found[16000:17000]).max() > 0.99
    assert not found[30000:].any()
    clear = np.flatnonzero(np.abs(WHINE) > 0.5)
    assert np.abs(np.diff(found[clear] / WHINE[clear]))[2000:].max() < 0.15
