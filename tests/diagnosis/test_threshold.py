"""Users' own limits, and the conditions under which a rule is judged."""

import pickle

import numpy as np
import pytest

import omd_stream as omd
from omd_stream.config.loading import load_config
from tests.diagnosis.machines import MULTIPLES, machine, noise, pulses, shaft_turns
from tests.support import tone

FS, BAND = 2000, (180, 220)
ENGINE = {"window": 512, "hop": 64, "bands": [BAND]}


def swelling(*levels, seconds=4):
    envelope = np.repeat(levels, round(seconds * FS))
    return envelope * tone(200.3, FS, len(envelope)) + 0.01 * noise(len(envelope))


def changes(alarms):
    return [(alarm.name, alarm.active) for alarm in alarms]


def strength(readings):
    return readings.amplitude[:, :, 0]


@pytest.mark.parametrize(
    ("quantity", "scale", "name"),
    [(strength, 1, "threshold"), ("rms", 0.5**0.5, "rms_threshold"), ("amplitude", 1, "amplitude_threshold")],
)
def test_a_threshold_has_a_hold_and_hysteresis_in_any_blocks(quantity, scale, name):
    rules = [omd.Threshold(quantity, high=2 * scale), omd.Limit(BAND, max_amplitude=9)]
    x = swelling(1, 3, 1.9, 1)
    x[FS : FS + 600] *= 3
    raised, cleared = alarms = omd.Monitor(FS, rules, **ENGINE).push(x)
    assert changes(alarms) == [(name, True), (name, False)]
    assert (raised.value, raised.limit) == pytest.approx((3 * scale, 2 * scale), rel=0.01)
    assert 5 < raised.start / FS < 6 and 13 < cleared.start / FS < 14
    monitor, starts = omd.Monitor(FS, rules, **ENGINE), []
    for block in np.array_split(x, 37):
        monitor = pickle.loads(pickle.dumps(monitor))
        starts += [alarm.start for alarm in monitor.push(block)]
    assert starts == [raised.start, cleared.start]


def test_limits_may_be_zero_or_negative():
    x = np.repeat([-1, 1, -1, -3], 3 * FS) + 0.01 * noise(12 * FS)
    alarms = omd.Monitor(FS, [omd.Threshold("mean", low=-2, high=0)]).push(x)
    assert [(alarm.active, alarm.limit) for alarm in alarms] == [(True, 0), (False, 0), (True, -2)]


def test_a_flat_signal_clears_no_threshold():
    monitor = omd.Monitor(FS, [omd.Threshold("rms", high=1)])
    assert changes(monitor.push(np.r_[swelling(3), np.zeros(4 * FS)])) == [("rms_threshold", True)]


@pytest.mark.parametrize(
    "wrong", [lambda readings: 1 / 0, lambda readings: readings.amplitude, lambda _: None]
)
def test_a_failing_function_leaves_only_its_own_rule_unjudged(wrong, caplog):
    functions = [strength]
    rules = [omd.Threshold(lambda r: functions[-1](r), high=2, name="own"), omd.Limit(BAND, max_amplitude=2)]
    monitor = omd.Monitor(FS, rules, **ENGINE)
    assert monitor.push(swelling(1)) == monitor.unjudged == []
    functions.append(wrong)
    assert changes(monitor.push(swelling(3))) == [("amplitude", True)]
    assert monitor.unjudged == [("own", 0)] and "Error" in monitor.reasons["own", 0]
    assert len(caplog.records) == 1
    functions.pop()
    assert changes(monitor.push(swelling(3))) == [("own", True)]


def test_speed_and_phase_are_values_that_can_be_limited():
    turns = shaft_turns(1200, 1800, FS, 10)
    monitor = omd.Monitor(FS, [omd.Threshold("speed", high=1500)], 2, window=1024, rpm=omd.Tachometer(1))
    (alarm,) = monitor.push(np.c_[np.cos(2 * np.pi * turns + 1), pulses(turns)])
    assert 6 < alarm.start / FS < 7
    assert {value.name: value.value for value in monitor.values}["order_phase_1"] == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize("hold", [0, 1])
@pytest.mark.parametrize("quantity", ["rms", lambda readings: readings.amplitude[:, :, 0]])
def test_a_rule_is_idle_while_the_machine_rests(quantity, hold):
    monitor = omd.Monitor(
        FS, [omd.Expected(BAND, hold=hold, when=omd.Threshold(quantity, low=0.2))], **ENGINE
    )
    for level in (0, 1, 0, 1):
        assert monitor.push(swelling(level)) == []
        assert monitor.idle == monitor.unjudged == ([] if level else [("missing", 0)])
        assert ("missing" in [value.name for value in monitor.values]) == bool(level)


def test_idling_neither_clears_an_alarm_nor_teaches():
    runs = omd.Threshold("mean", low=0.5, channel=1)
    rules = [omd.Limit(BAND, max_amplitude=2, channel=0, when=runs), omd.Wear(learn=5, channel=0, when=runs)]
    monitor = omd.Monitor(FS, rules, 2, **ENGINE)
    alarms = monitor.push(np.c_[swelling(3, 0, 0), np.repeat([1, 0, 0], 4 * FS)])
    assert changes(alarms) == [("amplitude", True)]
    assert monitor.reasons["amplitude", 0] == "it is idle until mean is at least 0.5"
    assert 1 < monitor.learning[0] < 2


def test_a_rule_may_wait_for_its_own_value_and_a_speed_channel():
    rule = omd.Bearing(
        rpm=omd.SpeedChannel(1, 60), outer=MULTIPLES["outer"], when=omd.Threshold("speed", low=1000)
    )
    monitor = omd.Monitor(12000, [rule, omd.Sensor()], 2)
    for rpm, expected in ((900, []), (1500, [("outer_race", True)])):
        x = machine(shaft_turns(rpm, rpm, 12000, 10), 12000, MULTIPLES["outer"])
        assert changes(monitor.push(np.c_[x, np.full(len(x), rpm / 60)])) == expected
        assert bool(monitor.idle) != bool(expected)


def test_a_config_names_a_function_beside_it(tmp_path):
    (tmp_path / "own.py").write_text("def strength(readings):\n    return readings.amplitude[:, :, 0]\n")
    (tmp_path / "c.toml").write_text(
        '[[rules.threshold]]\nquantity = "python:own.py:strength"\nhigh = 2\n'
        'when = { quantity = "python:own.py:strength", low = 0.5 }\n'
    )
    rules = load_config(tmp_path / "c.toml").rules
    (alarm,) = omd.Monitor(FS, rules.build(), **ENGINE).push(swelling(3))
    assert alarm.detail.startswith("strength is 3")
    first = rules.build()
    assert rules.build() == first
    (tmp_path / "own.py").write_text("def strength(readings):\n    return readings.frequency[:, :, 0]\n")
    assert rules.build() != first
    (tmp_path / "own.py").write_text("def strength(")
    with pytest.raises(ValueError, match=r"own\.py cannot be loaded: SyntaxError"):
        rules.build()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: omd.Threshold("rms"), "needs low, high or both"),
        (lambda: omd.Threshold("rms", 2, 1), "below high"),
        (lambda: omd.Threshold("rms", high=np.nan), "finite"),
        (lambda: omd.Threshold(3, high=1), "a value's name or a function"),
        (lambda: omd.Threshold("kurtoses", high=1), "did you mean 'kurtosis'"),
        (lambda: omd.Sensor(when=omd.Threshold("speed", low=1)), "give rpm"),
        (lambda: omd.Wear(when=omd.Threshold("wear", high=1)), "which is learned"),
        (lambda: omd.Sensor(when="running"), "when is a Threshold"),
    ],
)
def test_mistakes_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        omd.Monitor(FS, [make()])
