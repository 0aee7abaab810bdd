"""Short records that come now and then, and a monitor that goes on after a restart or with other rules."""

import numpy as np
import pytest

import omd_stream as omd
from tests.diagnosis.machines import RPM, impacts, noise, rate
from tests.support import tone

FS, BAND = 4000, (180, 220)


def record(level=1.0, seconds=0.5, seed=0):
    count = round(seconds * FS)
    return tone(200, FS, count, level) + 0.1 * noise(count, seed)


def changes(alarms):
    return [(alarm.name, alarm.active) for alarm in alarms]


def test_every_rule_judges_a_snapshot_and_dates_its_alarm():
    rules = [
        omd.Limit(BAND, max_amplitude=2),
        omd.Expected((480, 520)),
        omd.Severity("m/s2", max_velocity=1),
        omd.Bearing(rpm=RPM, inner=5.4152, outer=3.5848),
        omd.NewMode(learn=1),
        omd.Threshold("rms", high=1.5),
        omd.Sensor(),
    ]
    monitor, whistle = omd.Monitor(FS, rules, window=512, hop=128), tone(500, FS, 2 * FS, 0.3)
    for time in (0, 600):
        assert monitor.snapshot(record(1, 2, time) + whistle, time) == []
    assert monitor.unjudged == []
    alarms = monitor.snapshot(record(5, 2) + impacts(rate("outer"), FS, 2, 1400), 1.7e9)
    names = {"amplitude", "missing", "velocity", "outer_race", "new_mode", "rms_threshold"}
    assert {alarm.name for alarm in alarms} == names
    assert all(0 < alarm.start / FS - 1.7e9 < 2 for alarm in alarms)
    assert monitor.readings.start[0] == 1.7e9 * FS and monitor.readings.count == 2 * FS


def test_a_hold_counts_the_snapshots_own_seconds():
    monitor = omd.Monitor(FS, [omd.Limit(BAND, max_amplitude=2, hold=1.5)], window=512)
    levels = [1, 3, 3, 1, 3, 3, 3, 1, 1, 1]
    counts = [len(monitor.snapshot(record(level), 60 * at)) for at, level in enumerate(levels)]
    assert counts == [0, 0, 0, 0, 0, 0, 1, 0, 0, 1]


def test_a_rule_that_needs_more_says_so_once_and_is_no_sensor_fault():
    monitor = omd.Monitor(FS, [omd.Severity("g", max_velocity=1), omd.Wear(learn=0.3), omd.Sensor()])
    with pytest.warns(UserWarning, match="velocity needs a snapshot of 1600 samples") as said:
        assert not any(monitor.snapshot(record(seconds=0.1, seed=at), at) for at in range(9))
    assert len(said) == 1
    assert monitor.unjudged == [("velocity", 0)] and "1600" in monitor.reasons["velocity", 0]


def test_a_spoilt_snapshot_is_no_all_clear_and_a_second_is_an_alarm():
    monitor, spoilt = omd.Monitor(FS, [omd.Limit(BAND, max_amplitude=2), omd.Sensor()], window=512), record()
    spoilt[::300] = np.nan
    assert monitor.snapshot(record(), 0) == monitor.unjudged == []
    assert monitor.snapshot(spoilt, 60) == monitor.values == []
    assert ("amplitude", 0) in monitor.unjudged
    assert changes(monitor.snapshot(spoilt, 120)) == [("sensor_blind", True)]
    assert changes(monitor.snapshot(record(), 180)) == [("sensor_blind", False)]


def test_snapshots_of_a_resting_machine_teach_nothing():
    monitor = omd.Monitor(FS, [omd.Wear(learn=2, when=omd.Threshold("rms", low=0.3))])
    for at, level in enumerate([1, 0, 0, 1, 0]):
        assert monitor.snapshot(record(level, seed=at), at) == []
    assert (monitor.learning, monitor.idle) == ({0: pytest.approx(1)}, [("wear", 0)])


def test_a_restart_after_each_snapshot_changes_nothing():
    def start():
        rules = [omd.Wear(learn=3), omd.NewMode(learn=2), omd.Limit(BAND, max_amplitude=2, hold=2)]
        return omd.Monitor(FS, rules, window=512, hop=128)

    plain, restarted = start(), start()
    for at, level in enumerate([1] * 8 + [5] * 5 + [1] * 4):
        before, restarted = restarted, start()
        restarted.restore(before.state(), before.active)
        x = record(level, seed=at) + tone(700, FS, FS // 2, level)
        assert changes(restarted.snapshot(x, at)) == changes(plain.snapshot(x, at))
        assert restarted.values == plain.values
    assert restarted.baseline == plain.baseline and [alarm.name for alarm in restarted.active] == ["wear"]
    fresh = start()
    fresh.restore(plain.state(), relearn=["wear"])
    assert fresh.learning == {0: 3}
    for damaged in (b"", b'{"version": 1}', plain.state().replace(b"recent", b"x"), b'{"version": 2}'):
        with pytest.raises(ValueError, match=r"damaged|upgrade"):
            start().restore(damaged)


def test_new_rules_lose_no_hop_and_no_state():
    x, kept = record(3, 6), [omd.Limit(BAND, max_amplitude=2, hold=3), omd.Wear(learn=4)]
    plain, changed = (omd.Monitor(FS, kept, window=512, hop=64) for _ in range(2))
    plain.push(x[:9001]), changed.push(x[:9001])
    added = omd.Limit((400, 440), min_amplitude=1, name="new")
    assert changed.set_rules([added, omd.Wear(learn=4), omd.Limit(BAND, max_amplitude=2, hold=3)]) == []
    (expected,), alarms = plain.push(x[9001:]), changed.push(x[9001:])
    assert {alarm.name: alarm.start for alarm in alarms}.items() > {("amplitude", expected.start)}
    assert changed.baseline == plain.baseline is not None
    assert np.array_equal(changed.readings.start, plain.readings.start) and not changed.readings.gap.any()
    assert changed.readings.amplitude[:, 0, 1] == pytest.approx(plain.readings.amplitude[:, 0, 0], rel=1e-3)


def test_an_alarm_outlives_a_changed_rule_but_not_a_removed_one():
    rules = [omd.Limit(BAND, max_amplitude=2), omd.Threshold("rms", high=1)]
    monitor = omd.Monitor(FS, rules, window=512)
    assert len(monitor.push(record(3, 3))) == 2
    with pytest.raises(ValueError, match="Nyquist"):
        monitor.set_rules([omd.Limit((3000, 3100), max_amplitude=1)])
    assert len(monitor.active) == len(monitor.possible) == 2
    assert changes(monitor.set_rules([omd.Limit(BAND, max_amplitude=4)])) == [("rms_threshold", False)]
    assert changes(monitor.push(record(3, 2))) == [("amplitude", False)]


def test_a_rule_that_is_given_what_it_learned_is_unchanged():
    monitor = omd.Monitor(FS, [omd.Wear(learn=1)])
    monitor.push(record(1, 4))
    monitor.set_rules([omd.Wear(monitor.baseline, learn=1)])
    assert monitor.unjudged == []
