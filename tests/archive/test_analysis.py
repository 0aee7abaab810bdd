"""One file's rows, against what was put into it."""

import os
import tracemalloc

import msgspec
import numpy as np
import pytest
import soundfile

import omd_stream as omd
from omd_stream.archive.intervals import MOST_PASSING_MODES, Intervals
from omd_stream.archive.records import Task
from omd_stream.archive.worker import analyze
from omd_stream.config.settings import Config
from tests.support import tone

FS = 4000
ENGINE = {"window": 1000, "hop": 100, "bands": [[400, 480]]}


def analysed(folder, samples, interval=60.0, **config):
    soundfile.write(path := folder / "x.wav", samples, FS, "FLOAT")
    return analyze(Task(os.fsencode(path), msgspec.convert({"engine": ENGINE} | config, Config), interval))


def test_rows_follow_the_selected_and_scaled_channel(tmp_path):
    steps = np.repeat([0.1, 0.2, 0.4], 2 * FS)
    samples = np.column_stack([tone(410, FS, 6 * FS), steps * tone(440.3, FS, 6 * FS)])
    source = {"name": "mic", "select": [1], "scale": 10, "units": "g", "names": ["shaft"]}
    result = analysed(tmp_path, samples, interval=2.0, source=source)
    assert (result.error, result.sample_rate, result.seconds) == ("", FS, 6)
    assert [(row.channel_name, row.unit, row.mode) for row in result.modes] == [("shaft", "g", 0)] * 3
    # Half a window at each end is left out.
    assert [(row.start, row.end) for row in result.modes] == [(0.125, 2), (2, 4), (4, 5.875)]
    assert [row.amplitude for row in result.modes] == pytest.approx([1, 2, 4], rel=0.01)
    assert [row.frequency for row in result.modes] == pytest.approx([440.3] * 3, abs=0.01)


def test_alarms_are_the_monitors_own_with_their_ends(tmp_path):
    x = (np.repeat([0.1, 0.9, 0.1, 0.9], 4 * FS) * tone(440, FS, 16 * FS)).astype(np.float32)
    result = analysed(tmp_path, x, rules={"limit": [{"band": [400, 480], "max_amplitude": 0.5}]})
    monitor = omd.Monitor(FS, [omd.Limit(band=(400, 480), max_amplitude=0.5)], window=1000, hop=100)
    up, down, again = (alarm.start / FS for alarm in monitor.push(x))
    assert 4 < up < 8 < down < 12 < again
    assert [(row.alarm, row.raised, row.cleared) for row in result.alarms] == [
        ("amplitude", up, down),
        ("amplitude", again, None),
    ]


def test_missing_values_are_left_out_and_told(tmp_path):
    x = tone(440, FS, 4 * FS)
    x[FS : 2 * FS] = np.nan
    result = analysed(tmp_path, x)
    (row,) = result.modes
    assert row.amplitude == pytest.approx(1, rel=1e-3)
    assert row.seconds == pytest.approx(4 - 1 - 2 * 0.25, abs=0.05)
    assert "missing values" in result.warnings[0]


def test_a_file_too_short_for_a_frame_names_the_flag(tmp_path):
    assert "lower --window" in analysed(tmp_path, tone(440, FS, 900)).error


def test_a_worker_of_another_release_or_without_the_file_says_so(tmp_path):
    task = Task(os.fsencode(tmp_path / "absent.wav"), Config(), 60.0)
    assert "same folders" in analyze(task).error
    assert "install 0.0.0" in analyze(msgspec.structs.replace(task, release="0.0.0")).error


def test_an_hour_takes_sixty_rows_and_no_more_memory_than_ten_minutes(tmp_path):
    settings = {"source": {"rate": 400}, "engine": {"window": 400, "hop": 400, "bands": [[40, 48]]}}
    analysed(tmp_path, np.zeros(FS), **settings)  # Loads the kernels and builds the matrices.
    peaks = []
    for minutes in (10, 60):
        np.save(path := tmp_path / "x.npy", np.tile(tone(44, 400, 400), 60 * minutes))
        tracemalloc.start()
        try:
            result = analyze(Task(os.fsencode(path), msgspec.convert(settings, Config), 60.0))
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        assert len(result.modes) == minutes
    assert peaks[1] < 1.1 * peaks[0]


def test_lasting_modes_and_the_strongest_brief_ones_get_rows():
    intervals, names = Intervals([""], [""], FS, 100, 60), np.arange(1, 501)
    ids, amplitudes = (np.c_[np.full(500, lasting), names][:, None] for lasting in (0, 1e-6))
    arrays = {"start": 100 * names, "gap": False, "id": ids, "frequency": 1.5, "amplitude": amplitudes}
    intervals.take(omd.Readings.from_arrays(FS, 100, **arrays))
    assert [row.mode for row in intervals.finish()] == [0, *range(501 - MOST_PASSING_MODES, 501)]
    assert intervals.left_out == 500 - MOST_PASSING_MODES


def test_the_rules_values_get_a_row_for_each_interval(tmp_path):
    x = np.repeat([1.0, 2.0], 4 * FS) * tone(100, FS, 8 * FS)
    result = analysed(tmp_path, x, interval=4.0, rules={"severity": [{"unit": "m/s2", "max_velocity": 9}]})
    early, late = (row for row in result.values if row.name == "velocity")
    velocity = 1000 / (2 * np.pi * 100) / np.sqrt(2)
    assert (early.start, early.end, early.unit, early.limit) == (1, 4, "mm/s", 9)
    assert (early.value, late.max_value) == pytest.approx((velocity, 2 * velocity), rel=0.01)


def test_a_record_shorter_than_the_window_and_the_hold_still_gets_a_verdict(tmp_path):
    settings = {
        "engine": ENGINE | {"window": 32768},
        "rules": {"severity": [{"unit": "g", "max_velocity": 1}]},
    }
    result = analysed(tmp_path, tone(100, FS, FS), **settings)
    assert [row.alarm for row in result.alarms] == ["velocity"]
    assert "no modes" in result.warnings[0]


def test_the_window_is_chosen_for_each_file_unless_there_are_rules(tmp_path):
    t = np.arange(4 * FS) / FS
    siren = np.sin(2 * np.pi * 1000 * t + 100 * np.sin(2 * np.pi * 2 * t))
    steady, moving = (analysed(tmp_path, x, engine={}) for x in (tone(440, FS, 4 * FS), siren))
    assert steady.window == 4096 and moving.window <= 512 and moving.chose_window
    assert steady.modes[0].seconds == pytest.approx(4 - 4096 / FS, abs=0.1)
    assert analysed(tmp_path, tone(440, FS, 4100), engine={}).modes[0].frequency == pytest.approx(440)
    assert analysed(tmp_path, siren, engine={}, rules={"sensor": [{}]}).window == 4096


def test_a_mode_has_the_family_that_it_was_in_for_longest_and_the_phase_of_its_start():
    intervals, shape = Intervals([""], [""], FS, 100, 60), (5, 1, 1)
    arrays = {
        "start": 100 * np.arange(5),
        "gap": False,
        "id": np.zeros(shape),
        "frequency": 300,
        "amplitude": 1,
    }
    own = {"family": [9, 4, 4, 4, -1], "fundamental": [150, 99, 100, 101, 300], "phase": [0.5, 1, 2, 3, 0]}
    own = {name: np.reshape(values, shape) for name, values in own.items()}
    intervals.take(omd.Readings.from_arrays(FS, 100, **arrays, **own))
    (row,) = intervals.finish()
    assert (row.family, row.fundamental, row.phase, row.seconds) == (4, 100, 0.5, 500 / FS)


def test_shared_modes_give_a_shape(tmp_path):
    x = np.column_stack([tone(440.3, FS, 3 * FS, size, phase) for size, phase in ((1, 0.3), (0.2, 1.5))])
    one, other = analysed(tmp_path, x, engine={"window": 1024, "shared": True}).modes
    assert one.mode == other.mode and other.amplitude == pytest.approx(0.2, rel=0.01)
    assert np.cos(one.phase - 2 * np.pi * 440.3 * one.start - 0.3) > np.cos(np.radians(1))
    assert (other.phase - one.phase) % (2 * np.pi) == pytest.approx(1.2, abs=0.02)


def test_an_order_has_its_phase_against_the_tachometer(tmp_path):
    turns = 25.1 * np.arange(4 * FS) / FS
    x = np.column_stack([np.cos(2 * np.pi * turns + 3.1), np.sin(2 * np.pi * turns) > 0])
    engine = ENGINE | {"orders": [1], "rpm": {"channel": 1}}
    band, order = (row for row in analysed(tmp_path, x, engine=engine).modes if row.channel == 0)
    assert band.order_phase is None and np.cos(order.order_phase - 3.1) > np.cos(np.radians(2))


def test_a_rule_that_never_judged_says_why(tmp_path):
    result = analysed(tmp_path, np.random.default_rng(0).normal(0, 0.1, 3 * FS), rules={"wear": {}})
    assert any("wear was never judged on ch0" in warning for warning in result.warnings)
