"""The parts of the tracker that are plain mathematics."""

import numpy as np
import pytest
from numpy import pi

from omd_stream.dsp.windows import hann
from omd_stream.stream.found.region_fit import SPAN, demodulate, new_workspace
from omd_stream.stream.found.tracks import TRACK, predicted_frequency, rank, set_sweep


def test_ranking_is_a_stable_sort_from_the_largest_down():
    keys, order = np.random.default_rng(0).integers(20, size=100).astype(float), np.empty(100, np.int64)
    rank(keys, order)
    assert order.tolist() == np.argsort(-keys, kind="stable").tolist()


def test_a_chirp_is_predicted_along_its_slope():
    track = np.zeros(1, TRACK)[0]
    set_sweep(track, 100.0, 8.0)
    track["missed"] = 0.25
    # A window spans the times from -1 to 1, so 0.5 is a quarter of a window further on.
    assert predicted_frequency(track, 0.5) == pytest.approx(100 + 8 * (0.25 + 0.25))


def test_a_regions_baseband_is_the_analytic_signal_moved_to_its_middle():
    def phase(time):
        return pi * (203.4 * time + 2 * time**2) + 1

    time, work = (2 * np.arange(1024) + 1) / 1024 - 1, new_workspace()
    region = work.region[0]
    region["low"], region["high"] = 180, 220
    demodulate(work, np.fft.rfft(3 * np.cos(phase(time)) * hann(1024)), np.ones(513), 1024)
    length = region["length"]
    time = SPAN * ((2 * np.arange(length) + 1) / length - 1)
    truth = 3 * np.exp(1j * (phase(time) - pi * 200 * time))
    np.testing.assert_allclose(region["gain"] * work.samples[:length], truth, atol=0.02)
