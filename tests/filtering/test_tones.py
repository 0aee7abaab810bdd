"""The parts of the tone trackers, each against its mathematics."""

import numpy as np
import pytest

from omd_stream.filtering.tones.fluctuation import notch_widths, step_corrections
from omd_stream.filtering.tones.model import AHEAD, HOP, POINT_SECONDS, Fitter, Prior, smooth_basis
from omd_stream.filtering.tones.search import ChirpGrid, MatchedFilter, RidgeDetector
from omd_stream.filtering.tones.weights import local_power, weigh, whiten

SPAN = 150
POINTS = np.arange(SPAN + AHEAD)


def noise(*shape, seed=0):
    """Complex, with a power of 1."""
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def test_a_curves_roughness_is_the_integral_of_its_squared_curvature():
    basis = smooth_basis(len(POINTS), 12, (1,))
    coefficients = basis.analysis @ (3 * (POINTS * POINT_SECONDS) ** 2)
    # The basis also covers a hop that is still to come, and the differences reach one point beyond each end.
    assert coefficients**2 @ basis.roughness == pytest.approx(
        36 * (len(POINTS) + HOP + 2) * POINT_SECONDS, 0.01
    )


def test_a_shifted_curve_is_the_same_curve_a_hop_later():
    basis = smooth_basis(len(POINTS), 16, (1,))
    later = basis.shift @ basis.analysis @ np.sin(POINTS / 40) @ basis.values
    assert later == pytest.approx(np.sin((POINTS + HOP) / 40), abs=1e-3)


@pytest.mark.parametrize(("harmonics", "channels"), [(3, 1), (30, 1), (2, 16)])
def test_the_fit_finds_one_phase_and_each_rows_envelope(harmonics, channels):
    numbers = np.arange(1.0, harmonics + 1).repeat(channels)
    amplitudes, phase = np.exp(1j * np.arange(len(numbers))) / numbers, 0.02 * np.sin(POINTS / 50)
    truth = amplitudes[:, None] * (1 + POINTS / 2000) * np.exp(1j * np.outer(numbers, 0.3 * POINTS + phase))
    fitter = Fitter(Prior(SPAN, 16, 6, (0.25, 1), 0.3, 0.3, 0, 1), len(numbers))
    model = fitter.steady(numbers, 0.3, 0 * phase, amplitudes)
    for _ in range(5):
        fitted, turns = model.evaluate()
        misses = ((truth - fitted) * turns.conj())[:, :SPAN].copy()
        fitter.improve(model, misses, np.full(misses.shape, 1e8), coarse=False)
    assert model.evaluate()[0][:, :SPAN] == pytest.approx(truth[:, :SPAN], abs=2e-4)
    assert model.frequencies()[20:130] == pytest.approx(0.3 + np.gradient(phase)[20:130], abs=2e-5)


def test_local_power_skips_what_is_missing():
    values = np.array([[1, 2j, np.nan, 3, 0, 0, 0]])
    assert local_power(values)[0] == pytest.approx([2.5, 14 / 3, np.nan, 3.25, 2.25, 2.25, 0], nan_ok=True)


def test_weights_are_inverse_to_the_noise_and_blind_to_other_channels():
    rows = noise(2, 4000) * np.where(np.arange(4000) < 2000, 1, 30) * [[1], [1e-9]]
    weights = weigh(rows, rows, channels=2)
    assert weights[0].mean() == pytest.approx(1e-18 * weights[1].mean(), rel=0.1)
    # A loud stretch has 900 times the power, and the harmonic mean that is added halves a quiet one's weight.
    assert 900 / 4 < np.median(weights[0, :2000]) / np.median(weights[0, 2000:]) < 900


def test_whitening_takes_out_a_neighbour_and_keeps_a_constant():
    rows = 0.01 * noise(2, SPAN) + [0.02 + np.exp(1.2j * POINTS[:SPAN]), np.zeros(SPAN)]
    plain = rows[1].copy()
    assert whiten(rows, np.ones(rows.shape))
    assert np.nanmean(rows[0]) == pytest.approx(0.02, abs=0.003)
    assert np.nanstd(rows[0]) < 0.03
    assert np.array_equal(rows[1], plain)


@pytest.mark.parametrize("level", [1, 1e-160, 0])
def test_a_constant_cannot_be_whitened(level):
    rows = np.full((1, SPAN), level, complex)
    whiten(rows, np.full(rows.shape, 1e200))
    assert np.nanmax(np.abs(rows)) <= 2 * level


def test_the_best_chirp_is_the_true_one_and_scores_half_its_points():
    times = np.arange(-29, 1)
    baseband = 2j * np.exp(2j * np.pi * (0.125 + 0.004 * times / 2) * times)[None]
    grid, matched = ChirpGrid(1, 30, 0.3, np.linspace(-0.01, 0.01, 11)), MatchedFilter(baseband, 1)
    scores = grid.scores(matched)
    assert grid.best(scores) == pytest.approx((0.125, 0.004))
    assert scores.max() == pytest.approx(15)
    assert matched.amplitudes(np.ones(1), grid.best(scores)) == pytest.approx([2j])


def test_a_lasting_ridge_is_offered_before_a_loud_brief_one():
    detector, rng, times = RidgeDetector(400, 0.03), np.random.default_rng(0), np.arange(400)
    stretches = [
        rng.standard_normal(400) + np.sin(1.1 * times) + 30 * (k == 3) * np.sin(2 * times) for k in range(9)
    ]
    offers = [offer for stretch in stretches if (offer := detector.offer(stretch, []))]
    assert offers == pytest.approx([1.1] * max(len(offers), 1), abs=np.pi / 400)


def test_a_step_in_all_lines_is_followed_sharply_and_a_note_on_one_is_not():
    lines = np.array([1, 0.7j, -0.8, 0.6])[:, None, None]
    after, levels = np.arange(21) >= 10, np.abs(lines[..., 0]) ** 2
    assert step_corrections(-0.5 * lines * after, levels, 8) == pytest.approx(-0.5 * lines * after[8:13])
    assert not step_corrections(np.eye(4)[2, :, None, None] * (0.5 + 0j) * after, levels, 8).any()


def test_only_flutter_that_never_pauses_gets_a_notch():
    floor, levels = 0.05 * noise(1, 1, SPAN), np.ones((1, 1))
    flutter = 0.5 * noise(1, 1, SPAN // HOP, seed=1).repeat(HOP, axis=-1)
    assert notch_widths(floor + flutter, levels) > 2
    assert notch_widths(floor + flutter * (POINTS[:SPAN] < SPAN / 2), levels) == 0
    assert notch_widths(floor, levels) == 0
