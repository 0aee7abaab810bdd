"""What a notebook's user does with a decomposition."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import omd_stream as omd
from tests.support import tone

TIME = np.arange(1000) / 1000
WAVES = np.array([tone(50, 1000, 1000, 1), tone(120, 1000, 1000, 3), tone(300, 1000, 1000, 2)])
X = WAVES.sum(axis=0) + 6 * TIME


def test_the_matrix_and_the_table_have_a_row_for_each_mode():
    result = omd.decompose(X, 1000)
    np.testing.assert_allclose(np.asarray(result), WAVES, atol=0.01)
    table = pd.DataFrame(result.table())
    np.testing.assert_allclose(table[["frequency", "amplitude"]], [[50, 1], [120, 3], [300, 2]], rtol=1e-3)


def test_max_modes_leaves_the_weakest_in_the_residual():
    result = omd.decompose(X, 1000, max_modes=2)
    np.testing.assert_allclose(result.matrix, WAVES[1:], atol=0.01)
    np.testing.assert_allclose(result.residual, WAVES[0], atol=0.01)


def test_jupyter_shows_the_shares_of_the_variance():
    rows = [
        re.findall("<t[dh][^>]*>(.*?)</t", row) for row in omd.decompose(X, 1000)._repr_html_().split("<tr")
    ]
    shares = {row[0]: float(row[-1]) for row in rows[2:]}
    assert shares == pytest.approx({"0": 5, "1": 45, "2": 20, "trend": 30, "residual": 0}, abs=0.2)


def test_the_hilbert_spectrum_draws_a_sweep_along_its_frequency():
    figure = omd.decompose(np.cos(2 * np.pi * (50 * TIME + 150 * TIME**2)), 1000).plot_hilbert()
    lines = [each for each in figure.axes[0].collections if hasattr(each, "get_segments")]
    times, frequencies = np.concatenate([np.concatenate(line.get_segments()) for line in lines]).T
    pyplot.close(figure)
    assert np.ptp(times) > 0.9
    assert frequencies == pytest.approx(50 + 300 * times, abs=3)


def test_phase_and_the_analytic_signal_are_those_of_the_wave():
    phases = np.array([2 * np.pi * 400.3 * TIME - 2, 2 * np.pi * (50 * TIME + 100 * TIME**2) + 1])
    for count in (1, 2):  # The tone alone is a band, and with the sweep both are tracked.
        modes = omd.decompose(np.cos(phases[:count]).sum(axis=0), 1000).modes[::-1]
        for mode, phase in zip(modes, phases[:count], strict=True):
            assert mode.phase == pytest.approx(phase[0], abs=np.radians(1))
            np.testing.assert_allclose(mode.analytic, np.exp(1j * phase), atol=0.02)


@pytest.mark.parametrize("rise", [0, 3])
def test_harmonics_are_a_family_even_without_their_fundamental(rise):
    sources = {37: (2, 3, 4), 170: (1, 2), 263.3: (1,)}
    turns = [
        k * (pitch * TIME + rise * (pitch == 37) * TIME * (TIME - 1))
        for pitch, ks in sources.items()
        for k in ks
    ]
    table = omd.decompose(np.cos(2 * np.pi * np.array(turns)).sum(axis=0), 1000).table()
    assert table["family"].tolist() == [0, 0, 0, 1, -1, 1]
    assert table["fundamental"] == pytest.approx([37, 37, 37, 170, 263.3, 170], rel=0.005)


def test_a_result_can_be_pickled():
    result = pickle.loads(pickle.dumps(omd.decompose(X, 1000)))
    np.testing.assert_allclose(result.matrix, WAVES, atol=0.01)


def test_a_record_with_no_modes_can_be_shown():
    result = omd.decompose(np.ones(100), 1000)
    assert result.matrix.shape == (0, 100)
    assert pd.DataFrame(result.table()).empty
    assert "0 modes" in str(result)
    for figure in (result.plot(), result.plot_hilbert()):
        pyplot.close(figure)
