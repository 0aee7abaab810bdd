import numpy as np
import pytest

from omd_stream.dsp.ridges import chirps, dechirp, find_ridges, viterbi_step


def test_a_chirp_gathers_in_one_bin_at_its_own_rate():
    times, rates = np.arange(256) / 256 - 0.5, np.arange(-40.0, 41, 10)
    spectra = np.abs(dechirp(np.exp(2j * np.pi * (50 * times + 30 / 2 * times**2)), chirps(times, rates)))
    rate, place = np.unravel_index(spectra.argmax(), spectra.shape)
    assert (rates[rate], place, spectra.max()) == (30, 50, pytest.approx(256))


def test_viterbis_totals_are_those_of_the_best_of_all_paths():
    scores, totals = np.random.default_rng(0).random((4, 5)), np.zeros(5)
    for row in scores:
        totals = viterbi_step(totals, row, 0.9, 0.2)
    paths = np.array([path for path in np.ndindex(5, 5, 5, 5) if np.abs(np.diff(path)).max() <= 1])
    weights = 0.9 ** np.arange(3, -1, -1)
    worth = scores[np.arange(4), paths] @ weights - 0.2 * np.abs(np.diff(paths)) @ weights[:-1]
    assert totals == pytest.approx([worth[paths[:, -1] == end].max() for end in range(5)], abs=1e-6)


def test_ridges_go_straight_through_a_crossing():
    times = np.arange(4000.0)
    laws = [lambda t: 0.14 + 3e-5 * t, lambda t: 0.26 - 3e-5 * t]
    x = sum(np.cos(2 * np.pi * np.cumsum(law(times))) for law in laws)
    ridges = sorted(find_ridges(x, 512, np.full(256, 1e-3), 2), key=lambda ridge: ridge.frequencies[0])
    for ridge, law in zip(ridges, laws, strict=True):
        assert np.ptp(ridge.times) > 3700
        assert np.abs(ridge.frequencies - law(ridge.times))[2:-2].max() < 1 / 512
