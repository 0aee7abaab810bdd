import numpy as np
import pytest

from omd_stream.decomposition import transforms


@pytest.mark.parametrize("period", [211, 26 * 17])
def test_tiled_transforms_equal_the_plain_ones(monkeypatch, period):
    monkeypatch.setattr(transforms, "_TILE", 32)
    x = np.random.default_rng(0).standard_normal(period)
    spectrum = np.fft.rfft(x)
    np.testing.assert_allclose(transforms.forward(x), spectrum, atol=1e-11)
    halves = transforms.inverse(0, spectrum[:50], period) + transforms.inverse(50, spectrum[50:], period)
    np.testing.assert_allclose(halves, x, atol=1e-12)
