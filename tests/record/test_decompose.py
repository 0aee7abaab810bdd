import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import chirp
from vmdpy import VMD

import omd_stream as omd
from examples.paper_signals import example
from tests.record.mixtures import errors, median_errors, mixture, parts
from tests.support import relative_error, tone

BASES = ["slepian", "fourier"]


def total(result):
    return sum(parts(result)) + result.residual


def test_example_7_with_any_frequencies_and_phases():
    time = example(7).time
    random = np.random.default_rng(7)
    variations = [
        np.array(
            [
                6 * time,
                tone(random.uniform(3, 6), 100, 201, 1, a),
                tone(random.uniform(12, 45), 100, 201, 0.5, b),
            ]
        )
        for a, b in random.uniform(0, 7, (60, 2))
    ]
    for components in [example(7).components, *variations]:
        found = parts(omd.decompose(components.sum(axis=0), 100))
        assert max(relative_error(*pair) for pair in zip(found, components, strict=True)) < 0.015


@pytest.mark.parametrize(
    ("number", "bands", "limits"),
    [
        (8, None, [0.044, 0.28, 0.42]),
        (9, None, [0.047, 0.12]),
        (8, [(4, 17), (25, 45)], [0.06] * 3),
        (8, [(0, 2), (2, 20), (20, 50)], [0.06] * 3),
        (9, [(0, 9), (10, 25)], [0.02, 0.11]),
        (9, [(12, 20)], [0.02, 0.11]),
    ],
)
def test_examples_8_and_9(number, bands, limits):
    signal = example(number)
    assert (errors(parts(omd.decompose(signal.x, 100, bands)), signal.components) < limits).all()


@pytest.mark.parametrize(("snr", "factor"), [(np.inf, 8), (20, 1), (5, 1)])
def test_mixtures_beside_vmd(snr, factor):
    ours = median_errors(lambda x: parts(omd.decompose(x, 1000)), snr)
    theirs = median_errors(lambda x: VMD(x, 2000, 0, 3, 0, 1, 1e-7)[0], snr)
    assert (factor * ours < theirs).all()


@pytest.mark.parametrize("count", [1000, 4096])
def test_a_modulated_wave_is_one_mode(count):
    counts = [len(omd.decompose(mixture(seed, count)[0], 1000).modes) for seed in range(20)]
    assert counts.count(3) >= 18


@pytest.mark.parametrize(("apart", "amplitude"), [(4.6, 0.5), (20.6, 0.01), (100, 1)])
def test_unrelated_tones_are_separate_modes(apart, amplitude):
    x = tone(100.3, 1000, 1000) + tone(100.3 + apart, 1000, 1000, amplitude, 1)
    first, second = omd.decompose(x, 1000).modes
    assert (first.frequency, second.frequency) == pytest.approx((100.3, 100.3 + apart), abs=0.02)
    assert (first.amplitude, second.amplitude) == pytest.approx((1, amplitude), rel=0.01)


def test_a_wide_sweep_is_one_mode_with_its_frequency_over_time():
    time = np.arange(4096) / 4096
    (mode,) = omd.decompose(chirp(time, 100, 1, 700), 4096).modes
    np.testing.assert_allclose(mode.instantaneous_frequency[80:-80], 100 + 600 * time[80:-80], rtol=0.01)
    np.testing.assert_allclose(mode.envelope[80:-80], 1, atol=0.01)
    assert relative_error(mode.samples, chirp(time, 100, 1, 700)) < 0.02


@pytest.mark.parametrize("place", [0, 3, -2, -40])
def test_a_click_at_an_end_is_not_blown_up(place):
    x = tone(100.3, 1000, 3000)
    click = np.zeros(3000)
    click[place] = 0.1
    (mode,) = omd.decompose(x + click, 1000, [(90, 110)]).modes
    assert np.abs(mode.samples - x).max() < 0.1


def test_a_curved_drift_is_trend():
    drift = np.exp(np.arange(1000) / 200)
    result = omd.decompose(drift + tone(80, 1000, 1000), 1000)
    assert len(result.modes) == 1
    assert relative_error(result.trend, drift) < 1e-3


@pytest.mark.parametrize("count", [64, 201, 1000, 20000])
def test_white_noise_has_no_modes(count):
    for seed in range(30):
        assert omd.decompose(np.random.default_rng(seed).standard_normal(count), 1).modes == []


def test_given_bands_keep_their_order_and_reject_the_rest():
    tones = [tone(frequency, 1000, 1000) for frequency in (300.4, 100.2, 116.7)]
    result = omd.decompose(sum(tones), 1000, [(295, 305), (100, 110)])
    assert [(mode.id, mode.band) for mode in result.modes] == [(0, (295, 305)), (1, (100, 110))]
    for found, truth in zip([*parts(result)[1:], result.residual], tones, strict=True):
        assert relative_error(found, truth) < 1e-3


def test_near_extracts_one_mode():
    x, components = mixture(0)
    (mode,) = omd.decompose(x, 1000, near=150).modes
    assert relative_error(mode.samples, components[1]) < 1e-3


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("scale", [1e-200, -3.7e-12, 1e200])
def test_scaling_the_input_scales_the_result(basis, scale):
    x = mixture(1, 999, snr=20)[0]
    result, scaled = omd.decompose(x, 1000, basis=basis), omd.decompose(scale * x, 1000, basis=basis)
    np.testing.assert_allclose(np.array(parts(scaled)) / scale, parts(result), atol=1e-7)
    np.testing.assert_allclose(total(scaled) / scale, x, atol=1e-12)


@pytest.mark.parametrize("bands", [None, [(0, 70), (70, 200), (200, 500)]])
@pytest.mark.parametrize("count", [1000, 1001])
def test_fourier_modes_are_orthogonal_and_unique(bands, count):
    x = mixture(2, count, snr=20)[0] + np.linspace(0, 3, count)
    result = omd.decompose(x, 1000, bands, basis="fourier")
    weights = np.r_[0.5, np.ones(count - 2), 0.5]
    assert len(result.modes) == 3
    for a, b in itertools.combinations(parts(result)[1:], 2):
        assert abs(a @ (weights * b)) < 1e-12 * np.linalg.norm(a) * np.linalg.norm(b)
    assert result.orthogonality < 1e-12
    # A projection gives the same again for its own result, whatever the order of the bands.
    backwards = [mode.band for mode in result.modes][::-1]
    again = omd.decompose(sum(parts(result)[1:]), 1000, backwards, basis="fourier")
    np.testing.assert_allclose(parts(again)[:0:-1], parts(result)[1:], atol=1e-10)


def test_fourier_basis_takes_a_slope_out_first():
    signal = example(7)
    np.testing.assert_allclose(
        parts(omd.decompose(signal.x, 100, basis="fourier")), signal.components, atol=1e-9
    )


def test_orthogonality_tells_of_overlap():
    x = tone(100, 1000, 1000)
    assert omd.decompose(x, 1000, [(90, 110), (80, 120)]).orthogonality == pytest.approx(1, abs=1e-3)


def test_the_oboes_harmonics_are_separate_modes(data):
    recording = omd.read(data / "notes/oboe-A4.wav")
    modes = omd.decompose(recording.samples, recording.sample_rate).modes
    strongest = sorted(modes, key=lambda mode: -mode.amplitude)[:12]
    np.testing.assert_allclose(
        sorted(mode.frequency for mode in strongest), 442.25 * np.arange(1, 13), rtol=0.003
    )


def test_deferred_modes_equal_eager_ones(monkeypatch):
    x = mixture(3)[0]
    eager = omd.decompose(x, 1000)
    monkeypatch.setattr("omd_stream.record.parts.EAGER_VALUES", 0)
    deferred = omd.decompose(x, 1000)
    assert deferred.orthogonality <= eager.orthogonality * 1.000001
    np.testing.assert_allclose(parts(deferred), parts(eager), atol=1e-12)
    np.testing.assert_allclose(total(deferred), x, atol=1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("basis", BASES)
def test_five_million_samples_fit_in_a_gigabyte(basis):
    # Compiling takes memory of its own, so the kernels go into the cache first.
    omd.decompose(tone(0.1, 1, 20_000) + np.random.default_rng(0).standard_normal(20_000), 1, basis=basis)
    program = f"""
import numpy as np, omd_stream as omd
x = np.random.default_rng(0).standard_normal(5_000_000)
for step in (0.1, 0.5, 1.3):
    x += np.cos(step * np.arange(len(x)))
x[2_000_000] += 30
print(len(omd.decompose(x, 1, basis={basis!r}).modes))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    modes, kilobytes = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert modes == 3
    assert kilobytes * 1024 < 1e9


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("level", [0, -2.5])
def test_a_constant_is_all_trend(basis, level):
    result = omd.decompose(np.full(100, level), 10, basis=basis)
    assert result.modes == []
    np.testing.assert_allclose(result.trend, level, atol=1e-12)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("bands", [None, [(0, 0.1), (0.3, 0.5)], [(0.2, 0.2001)]])
def test_short_records_add_up(basis, bands):
    for count in range(8, 40):
        x = tone(0.23, 1, count) + np.arange(count)
        np.testing.assert_allclose(total(omd.decompose(x, 1, bands, basis=basis)), x, atol=1e-12)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([], "too short"),
        ([1, 2, 3], "too short"),
        (np.ones(20, complex), "complex"),
        (np.r_[np.ones(20), np.nan], "sample 20 is not finite"),
        (np.ones((3, 200)), "pass x.T"),
        (np.ones((5, 2)), "too short"),
        (np.full((20, 2), np.nan), "not finite"),
        (np.ones((20, 2, 2)), "shape"),
    ],
)
def test_a_bad_record_is_refused(x, words):
    with pytest.raises(ValueError, match=words):
        omd.decompose(x, 100)
