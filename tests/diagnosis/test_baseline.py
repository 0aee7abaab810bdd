import errno
import json
import os
import pickle

import numpy as np
import pytest

import omd_stream as omd
from tests.daemon.rigs import config, plug_in, running, to_the_end
from tests.diagnosis.machines import noise
from tests.support import plain_subscriber, tone

FS = 8000
ENGINE = {"window": 1024, "hop": 256}


def machine(seconds, *extra, speed=1.0, seed=0):
    count = round(seconds * FS)
    tones = [(1000 * speed, 1), (2300 * speed, 0.3), *extra]
    return sum(tone(frequency, FS, count, level) for frequency, level in tones) + 0.02 * noise(count, seed)


def monitor(*arguments, channels=1, **options):
    return omd.Monitor(FS, [omd.NewMode(*arguments, **options)], channels, **ENGINE)


@pytest.fixture(scope="module")
def baseline():
    learner = monitor(learn=3)
    assert learner.push(machine(2)) == []
    assert learner.baseline is None
    assert learner.push(machine(2)) == []
    return learner.baseline


def test_a_saved_baseline_notices_a_new_mode_and_its_end(baseline, tmp_path):
    baseline.save(tmp_path / "b.json")
    assert json.loads((tmp_path / "b.json").read_text())["version"] == 1
    assert omd.Baseline.load(tmp_path / "b.json") == baseline
    x = np.r_[machine(2, seed=1), machine(3, (1700, 0.1), seed=2), machine(3, seed=3)]
    raised, cleared = monitor(omd.Baseline.load(tmp_path / "b.json")).push(x)
    assert (raised.name, raised.active, cleared.active) == ("new_mode", True, False)
    assert (raised.frequency, raised.value) == (pytest.approx(1700, abs=0.5), pytest.approx(0.1, abs=0.01))
    assert 3 * FS <= raised.start <= 3.5 * FS
    assert cleared.frequency == raised.frequency


def test_healthy_running_may_drift_grow_a_little_and_have_gaps(baseline):
    x = 2 * machine(60, speed=1.015, seed=4)
    x[:: 3 * FS] = np.nan
    assert monitor(baseline).push(x) == []


def test_a_known_mode_that_grows_far_counts_as_new(baseline):
    (alarm,) = monitor(baseline).push(machine(3, (2300, 1.5)))
    assert (alarm.value, alarm.limit) == pytest.approx((1.8, 1.2), rel=0.05)


def test_weak_modes_can_be_ignored(baseline):
    assert monitor(baseline, min_amplitude=0.2).push(machine(3, (1700, 0.1))) == []


def test_channels_learn_apart_and_survive_pickling_midway():
    x = np.c_[machine(6, (1700, 0.1)), np.r_[machine(3), machine(3, (1700, 0.1), seed=1)]]
    plain, moved = monitor(learn=2, channels=2), monitor(learn=2, channels=2)
    for block in np.array_split(x, 7):
        moved = pickle.loads(pickle.dumps(moved))
        assert moved.push(block) == plain.push(block)
    assert [alarm.channel for alarm in moved.active] == [1]
    assert moved.baseline == plain.baseline


def test_a_failed_save_leaves_the_old_file(baseline, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "b.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*b\.json"):
        baseline.save(tmp_path / "b.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b'{"version": 2}', "upgrade"),
        (b'{"version": 1, "channels": {"0": [{"frequ', "not a baseline"),
        (pickle.dumps({"version": 1}), "not a baseline"),
        (b'{"version": 1, "channels": {"1": []}}', "no channel 0"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, data, words):
    (tmp_path / "b.json").write_bytes(data)
    with pytest.raises(ValueError, match=words):
        monitor(omd.Baseline.load(tmp_path / "b.json"))


def test_the_daemon_learns_once_and_keeps_its_baseline_over_a_restart(tmp_path, monkeypatch):
    plug_in(monkeypatch, [machine(3)], [machine(3, (1700, 0.1))])
    rules = {"new_mode": {"baseline": str(tmp_path / "b.json"), "learn": 2}}
    for expected in ([], ["new_mode"]):
        with (
            running(config(lossless=True, engine=ENGINE, rules=rules)) as service,
            plain_subscriber(service.endpoint) as messages,
        ):
            assert [alarm["name"] for alarm in to_the_end(messages)["alarm"]] == expected


def mesh(depth, seconds, seed=0):
    turning = 1 + depth * tone(29.5, FS, seconds * FS)
    return turning * tone(31 * 29.5, FS, seconds * FS) + 0.02 * noise(seconds * FS, seed)


@pytest.mark.parametrize("window", [2048, 4096])
def test_a_gear_mesh_that_is_modulated_more_is_never_quieter(window):
    learner = omd.Monitor(FS, [omd.NewMode(learn=2)], window=window)
    learner.push(mesh(0, 3))
    for depth in (0, 0.2, 0.3, 0.5, 0.8, 1):
        watching = omd.Monitor(FS, [omd.NewMode(learner.baseline)], window=window)
        assert [alarm.active for alarm in watching.push(mesh(depth, 4, seed=1))] == [True] * (depth > 0), (
            depth
        )


def test_modulation_that_was_learned_is_not_new():
    assert omd.Monitor(FS, [omd.NewMode(learn=2)]).push(mesh(0.5, 8)) == []
