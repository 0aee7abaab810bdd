"""What the server works out for the plots."""

import numpy as np
import pytest

from omd_stream.daemon.history.trends import mode_rows
from omd_stream.dashboard.scope import MOST_LANES, Scope
from omd_stream.dashboard.spectrogram import Axis, Spectrogram, balanced_window, fitted, shades
from omd_stream.dashboard.trends import tracks
from omd_stream.wire.messages import ModeSummary, Wave
from tests.daemon.history.made_up import MIDNIGHT, hops
from tests.support import tone
from tests.wire.peers import SUMMARY

FS = 48000
NO_TRACKS = np.empty(0)
NOISE = 1e-4 * np.random.default_rng(0).standard_normal(FS)


def holding(samples):
    spectrogram = Spectrogram("a", FS, 0, len(samples))
    for start in range(0, len(samples), 4801):
        spectrogram.take(start, samples[start : start + 4801])
    return spectrogram


def columns_of(samples):
    return holding(samples).columns(0, len(samples), 100, 4096)


@pytest.mark.parametrize("window", [128, 512])
def test_no_pip_goes_unseen_wherever_it_falls(window):
    """A pip of 2 ms lies near the middle of some frame, even in the first and the last samples."""
    count, length = 10 * FS, 96
    samples = np.resize(NOISE, count)
    starts = np.r_[
        0, np.arange(1, 19) * FS // 2 + np.random.default_rng(window).integers(9000, size=18), count - length
    ]
    for start in starts:
        samples[start : start + length] += tone(6000, FS, length)
    spectrogram = holding(samples)
    spectrogram.ended = True
    columns = spectrogram.columns(0, count, 900, window)
    loudest = columns.on(Axis(5000, 7000, False), 16).max(axis=1)
    places = (starts + length / 2 - columns.first) * len(loudest) / (columns.last - columns.first)
    centred = 20 * np.log10(np.sort(np.blackman(window))[-length:].sum() / np.blackman(window).sum())
    assert min(loudest[max(int(at) - 1, 0) : int(at) + 2].max() for at in places) > centred - 4


def test_zooming_in_parts_clicks_that_are_10_ms_apart():
    samples, axis = NOISE.copy(), Axis(0, 24000, False)
    samples[[24000, 24480]] = 1
    window = balanced_window(FS, FS / 10, axis, 900, 300)
    levels = holding(samples).columns(22000, 22000 + FS / 10, 900, window).on(axis, 16).max(axis=1)
    assert np.count_nonzero(np.diff(levels > levels.max() - 20)) == 4


def test_only_the_newest_samples_are_held_and_lost_ones_are_blank():
    spectrogram = holding(NOISE)
    spectrogram.take(FS + FS // 2, NOISE[: FS // 4])
    held = ~np.isnan(spectrogram.samples(0, 2 * FS))
    assert list(np.flatnonzero(np.diff(held)) + 1) == [3 * FS // 4, FS, 3 * FS // 2, 7 * FS // 4]


def test_a_burst_has_its_time_its_frequency_and_its_level():
    hertz, axis = 256 * FS / 4096, Axis(0, 24000, False)
    columns = columns_of(NOISE + tone(hertz, FS, FS, 0.1) * (abs(np.arange(FS) - 30000) < 5000))
    image = columns.on(axis, 240)
    middles = np.linspace(columns.first, columns.last, 2 * len(image) + 1)[1::2]
    assert np.average(middles, weights=10 ** (image.max(axis=1) / 10)) == pytest.approx(30000, abs=50)
    assert image.max() == pytest.approx(-20, abs=0.2)  # Levels are kept in tenths.
    assert image.max(axis=0).argmax() == hertz // 100


@pytest.mark.parametrize("dead", [0, 3, np.nan])
def test_a_dead_stretch_is_blank_and_noise_is_dark(dead):
    picture, _, _ = shades(columns_of(np.append(NOISE, np.full(FS, dead))).on(Axis(0, 24000, False), 100))
    assert not picture[-30:].any()
    assert 0 < np.median(picture[:30]) < 64


@pytest.mark.parametrize("pitch", [80, 150, 400])
def test_a_voice_fills_a_logarithmic_axis(pitch):
    voice = sum(tone(k * pitch, FS, FS, 1 / k) for k in range(1, 30))
    low, high, log = fitted(columns_of(NOISE + voice), NO_TRACKS, FS / 2, None, None)
    assert log
    assert pitch / 4 < low < pitch
    assert 20 * pitch < high < 50 * pitch


def test_an_axis_fits_a_high_tone_and_stands_still_while_it_wanders():
    first, second, far = (columns_of(NOISE + tone(hertz, FS, FS)) for hertz in (9000, 9050, 12000))
    axis = fitted(first, NO_TRACKS, FS / 2, None, None)
    assert 8000 < axis.low < 9000 < axis.high < 10000
    assert fitted(second, NO_TRACKS, FS / 2, None, axis) == axis
    assert fitted(far, NO_TRACKS, FS / 2, None, axis).high > 12000


def test_weak_and_brief_modes_fade_unless_they_were_asked_for():
    amplitude = np.tile([1, 1e-2, 1], (500, 1, 1))
    amplitude[3:, 0, 2] = np.nan
    rows = mode_rows([hops(MIDNIGHT + np.arange(500) / 100, amplitude, ids=[0, 1, 2])], 0.02)
    strong, weak, brief = tracks(rows, 0.02, given=0).weights
    assert strong == 1 > 3 * max(weak, brief)
    assert list(tracks(rows, 0.02, given=3).weights) == [1, 1, 1]


@pytest.mark.parametrize("hop", [0.005, 0.3, 20])
@pytest.mark.parametrize("hops_per_point", [0.1, 5.8, 30])
def test_a_line_keeps_its_peak_and_breaks_at_a_gap_and_nowhere_else(hop, hops_per_point):
    index = np.arange(3000)
    amplitude = np.random.default_rng(0).random((3000, 1, 1))
    readings = hops(MIDNIGHT + hop * index, amplitude, gap=(abs(index - 1000) < 100)[:, None])
    line = tracks(mode_rows([readings], 0.02), hop * hops_per_point, given=0)
    assert len(line.starts) == 2
    assert line.rows["amplitude"].max() == amplitude[abs(index - 1000) >= 100].max()


def test_a_line_holds_where_a_point_s_step_falls_between_two_peaks():
    amplitude = np.random.default_rng(0).random((6000, 1, 16))
    rows = mode_rows([hops(MIDNIGHT + np.arange(6000) / 187.5, amplitude, ids=range(16))], 0.02)
    assert [len(tracks(rows, step, given=0).starts) for step in (0.025, 0.03, 0.033)] == [16] * 3


def test_the_scope_stands_still_and_its_lanes_add_up():
    hop, pitch = 256, 103.7
    modes = [
        ModeSummary(k - 1, (pitch * k - 5, pitch * k + 5), pitch * k, 1 / k) for k in range(1, MOST_LANES + 3)
    ]
    count = 200 * hop
    waves = [tone(mode.frequency, 8000, count, mode.amplitude) for mode in modes]
    scope = Scope()
    for index, piece in enumerate(np.hsplit(np.array([*waves, np.full(count, 5.0), np.zeros(count)]), 200)):
        scope.take(
            Wave(**SUMMARY | {"start": index * hop, "modes": modes}, shape=piece.shape, rows=[]), piece
        )
        if index >= 190:
            seconds, lanes = scope.sweep()
            assert lanes[0][-1] < 0 < lanes[0][-1] + 2 * np.pi * pitch / 8000  # About to rise through zero.
    assert 6 <= seconds * pitch < 12
    assert list(lanes) == ["input", *range(MOST_LANES), "rest"]
    assert np.allclose(2 * lanes["input"], sum(lanes.values()))
    assert lanes["rest"].mean() == pytest.approx(5, abs=0.01)


def test_a_pause_keeps_its_waves_and_any_mode_can_then_be_singled_out():
    """Mode k holds k + the hop's index."""
    modes, scope = [ModeSummary(k, (900, 1100), 1000, 1 / (k + 1)) for k in range(20)], Scope()
    for index in range(3000):
        rows = np.repeat(np.arange(22.0)[:, None] + index, 64, axis=1)
        scope.take(Wave(**SUMMARY | {"start": 64 * index, "modes": modes}, shape=rows.shape, rows=[]), rows)
        if index == 110:
            assert scope.past_sweep(1.5, 6400, None).lanes[0][-1] == 99
    assert scope.past_sweep(1.5, 6400, 19).lanes[19][-1] == 19 + 99
    assert scope.past_sweep(1.6, 7000, None) is None
