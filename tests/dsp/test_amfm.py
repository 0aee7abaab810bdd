import numpy as np
import pytest

from omd_stream.dsp.amfm import IMAG, PENALTY, PHASE, REAL, new_fit, phasor, refine
from omd_stream.dsp.basis import basis_at, nested_basis

LENGTH = 200
TIME = (np.arange(LENGTH) + 0.5) / LENGTH
BASIS = nested_basis(LENGTH, 12)


def noise(level, shape=LENGTH):
    rng = np.random.default_rng(1)
    return level * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def coefficients(curve, order):
    return np.linalg.lstsq(BASIS[:order].T, curve)[0]


def test_the_basis_is_orthonormal_and_nested_at_any_rate():
    basis = nested_basis(20000, 64)
    np.testing.assert_allclose(basis @ basis.T / 20000, np.eye(64), atol=1e-3)
    np.testing.assert_allclose(basis_at(TIME, 64)[:12], BASIS, atol=1e-9)
    np.testing.assert_allclose(nested_basis(LENGTH, 3), BASIS[:3], atol=1e-9)


def test_phasor():
    for angle in np.linspace(-50, 50, 101):
        assert phasor(angle) == pytest.approx(np.exp(1j * angle), abs=1e-13)


@pytest.mark.parametrize("real", [False, True])
def test_along_given_phases_it_is_the_weighted_projection(real):
    fit = new_fit(BASIS, 2, real=real)
    fit.samples[0], fit.weight[0] = noise(1), 1 + TIME
    fit.carrier[:] = np.exp(1j * np.array([60 * TIME, 40 * TIME + 30 * TIME**2]))
    fit.curves["order"][:, [REAL, IMAG]] = 3
    cost = refine(fit, 2, LENGTH, 1, 0, PENALTY)

    columns = np.vstack([turn * carrier * BASIS[:3] for carrier in fit.carrier for turn in (1, 1j)]).T
    system = np.column_stack([columns, fit.samples[0]]) * np.sqrt(fit.weight[0])[:, None]
    system = system.real if real else np.vstack([system.real, system.imag])
    solution, energy, *_ = np.linalg.lstsq(system[:, :-1], system[:, -1])
    np.testing.assert_allclose(fit.waves.sum(axis=0), columns @ solution, atol=1e-7)
    assert cost == pytest.approx(energy[0] + 12 * PENALTY)


def test_it_parts_crossing_sweeps_and_chooses_their_orders():
    phases = np.array([20 * TIME**2 - 20 * TIME, -15 * TIME**2 + 15 * TIME + 2 * TIME**3])
    truth = np.array([np.ones(LENGTH), 0.5 + 0.4 * TIME]) * np.exp(1j * phases)
    fit = new_fit(BASIS, 2)
    fit.samples[0], fit.weight[0] = truth.sum(axis=0) + noise(0.01), 0.01**-2
    fit.curves["order"][:, PHASE] = 3
    fit.curves["least"][:, [REAL, PHASE]], fit.curves["most"][:, [REAL, PHASE]] = (1, 2), 12
    fit.coefficients[:, PHASE, :3] = [coefficients(phase + 0.3 * TIME, 3) for phase in phases]
    refine(fit, 2, LENGTH, 4, 0, PENALTY)
    refine(fit, 2, LENGTH, 10, 1, 2 * PENALTY)
    assert fit.curves["order"].tolist() == [[1, 0, 3], [2, 0, 4]]
    assert np.abs(fit.waves - truth).max() < 0.01


def test_one_phase_serves_many_multiples_and_predicts():
    multiples = np.arange(1.0, 11)
    truth = np.exp(1j * multiples[:, None] * (0.3 * TIME - 0.2 * TIME**2) + 1j * multiples[:, None] ** 2)
    fit = new_fit(BASIS[:3], 10, rows=10)
    fit.samples[:], fit.weight[:] = truth + noise(0.1, truth.shape), 100 * (TIME < 0.9)
    fit.samples[:, TIME > 0.9] = 0
    fit.modes["row"], fit.modes["leader"], fit.modes["multiple"] = np.arange(10), 0, multiples
    fit.curves["order"][:, IMAG], fit.curves["order"][0, PHASE] = 1, 3
    refine(fit, 10, LENGTH, 6, 0, PENALTY)
    assert np.abs(fit.waves - truth)[:, TIME > 0.9].max() < 0.05


def test_a_mode_keeps_to_its_span_and_its_own_basis():
    bases = np.zeros((2, 12, LENGTH))
    bases[0], bases[1, :, :50] = BASIS, nested_basis(50, 12)
    burst = np.where((TIME > 0.5) & (TIME < 0.75), TIME, 0) * np.exp(90j * TIME)
    fit = new_fit(bases, 2)
    fit.samples[0], fit.carrier[1] = 2 + burst, np.exp(90j * TIME)
    fit.modes[["start", "stop"]][1], fit.curves["basis"][1] = (100, 150), 1
    fit.curves["order"][1, REAL] = 2
    refine(fit, 2, LENGTH, 1, 0, PENALTY)
    np.testing.assert_allclose(fit.waves[1], burst, atol=1e-8)


def test_a_prior_shrinks_a_coefficient():
    fit = new_fit(BASIS, 1)
    fit.samples[0], fit.prior[0, REAL, 0] = 4, 3 * LENGTH
    assert refine(fit, 1, LENGTH, 1, 0, 0.0) == pytest.approx(12 * LENGTH)
    np.testing.assert_allclose(fit.waves[0], 1)
