"""A dead sensor is reported, and never gives an all-clear."""

import numpy as np
import pytest

import omd_stream as omd
from tests.diagnosis.machines import RPM, impacts, noise, rate
from tests.support import tone

FS = 4000
COUNT = 4 * FS
LIVE = tone(200.3, FS, COUNT) + 0.1 * noise(COUNT)
FAULTY = LIVE + tone(700, FS, COUNT) + impacts(rate("outer"), FS, 4, 1400)


def monitor(*rules, channels=1):
    return omd.Monitor(FS, rules, channels, window=512, hop=64)


def changes(alarms):
    return [(alarm.name, alarm.active) for alarm in alarms]


@pytest.mark.parametrize("level", [0.0, 3.7, np.nan])
@pytest.mark.parametrize("blocks", [1, 97])
def test_a_dead_sensor_clears_no_alarm(level, blocks):
    learner = monitor(omd.NewMode(learn=2))
    learner.push(LIVE)
    watching = monitor(
        omd.Limit((180, 220), max_amplitude=0.5, min_frequency=190, hold=0.1),
        omd.NewMode(learner.baseline),
        omd.Bearing(rpm=RPM, inner=5.4152, outer=3.5848),
        omd.Severity("g", max_velocity=1),
        omd.Sensor(),
    )
    raised = {alarm.name for alarm in watching.push(FAULTY)}
    assert raised == {"amplitude", "new_mode", "outer_race", "velocity"}
    alarms = [
        alarm for block in np.array_split(np.full(COUNT, level), blocks) for alarm in watching.push(block)
    ]
    fault = "absent" if np.isnan(level) else "flat"
    assert changes(alarms) == [(f"sensor_{fault}", True)]
    assert watching.sensor_faults == {0: fault}
    assert watching.values == []
    assert {("inner_race", 0), ("frequency", 0)} == set(watching.unjudged)
    assert changes(watching.push(FAULTY)) == [(f"sensor_{fault}", False)]


def test_a_flat_signal_can_still_show_that_a_mode_is_too_weak():
    watching = monitor(omd.Limit((180, 220), min_amplitude=0.5))
    assert changes(watching.push(np.r_[LIVE, np.zeros(COUNT)])) == [("amplitude", True)]


@pytest.mark.parametrize(
    "x",
    [
        np.clip(LIVE, -0.9, 0.9),
        np.minimum(noise(COUNT), 2),
        np.round(np.clip(2 * tone(100, FS, COUNT, phase=0), -1, 1) * 32767),
    ],
    ids=["tone", "noise on one side", "periodic counts"],
)
def test_clipping_is_found_at_any_level(x):
    assert changes(monitor(omd.Sensor()).push(x)) == [("sensor_clipped", True)]


@pytest.mark.parametrize(
    "x",
    [
        1e-9 * LIVE + 5,
        np.round(noise(COUNT)),
        np.round(20 * tone(7.3, FS, COUNT)),
        np.round(32767 * tone(1000, FS, COUNT, phase=0)),
        np.round(32767 * tone(50, FS, COUNT)),
        tone(30, FS, COUNT) > 0.9,
        np.where(np.arange(COUNT) % FS < 400, np.nan, LIVE),
    ],
    ids=["faint", "few levels", "slow and coarse", "fast", "periodic", "pulses", "brief gaps"],
)
def test_sound_signals_raise_nothing(x):
    watching = monitor(omd.Sensor())
    assert watching.push(x) + watching.flush() == []
    assert watching.unjudged == []


def test_a_known_noise_floor_and_full_scale_are_used():
    watching = monitor(omd.Sensor(min_swing=0.01, full_scale=5, name="pump"), channels=3)
    alarms = watching.push(np.c_[1e-4 * noise(COUNT), 6 * LIVE, LIVE])
    assert [(alarm.name, alarm.channel) for alarm in alarms] == [
        ("sensor_pump_flat", 0),
        ("sensor_pump_clipped", 1),
    ]


def test_dead_channels_are_known_without_the_rule():
    watching = monitor(channels=4)
    assert watching.push(np.c_[LIVE, np.ones(COUNT), np.full(COUNT, np.nan), LIVE.clip(-0.5, 0.5)]) == []
    assert watching.sensor_faults == {1: "flat", 2: "absent", 3: "clipped"}


def test_an_alarm_is_unjudged_until_its_hold_has_passed():
    watching = monitor(omd.Limit((180, 220), max_amplitude=2, hold=2))
    watching.push(LIVE[: 2 * FS])
    assert watching.unjudged == [("amplitude", 0)]
    watching.push(LIVE[2 * FS :])
    assert watching.unjudged == []


def test_a_dead_channel_is_learned_when_it_comes_to_life(tmp_path):
    first = monitor(omd.NewMode(learn=2), channels=2)
    first.push(np.c_[LIVE, np.zeros(COUNT)])
    assert (first.baseline, first.learning) == (None, {1: pytest.approx(2)})
    first.learned.save(tmp_path / "half.json")
    second = monitor(omd.NewMode(omd.Baseline.load(tmp_path / "half.json"), learn=2), channels=2)
    alarms = second.push(np.c_[LIVE, LIVE] + tone(700, FS, COUNT)[:, None])
    assert [alarm.channel for alarm in alarms] == [0]
    assert {round(mode.frequency, -1) for mode in second.baseline.channels[1]} == {200, 700}


@pytest.mark.parametrize("block", [1, 63, 1000])
def test_many_channels_get_the_alarms_that_each_gets_alone(block):
    random = np.random.default_rng(block)
    x = np.round(20 * random.standard_normal((1500, 9)))
    for channel, damage in enumerate([0.0, np.nan, 7.0, np.inf]):
        x[300 + 17 * channel : 1100, channel] = damage
    x[400:1200, 5] = x[400:1200, 5].clip(-10, 10)
    rules = [omd.Sensor(hold=0.5)]

    def told(alarms, channel):
        return [(a.name, a.active, a.start, a.value) for a in alarms if a.channel == channel]

    monitor = omd.Monitor(250, rules, channels=9)
    alarms = [alarm for start in range(0, len(x), block) for alarm in monitor.push(x[start : start + block])]
    assert {alarm.channel for alarm in alarms} == {0, 1, 2, 3, 5}
    for channel in range(9):
        assert told(alarms, channel) == told(omd.Monitor(250, rules).push(x[:, channel]), 0)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("fs", "frequency"), [(1000, 50), (1000, 60), (1000, 100), (8000, 440), (48000, 1000)]
)
def test_a_tone_that_repeats_its_crest_exactly_is_not_clipped(fs, frequency, kind):
    angle = 2 * np.pi * frequency * np.arange(10 * fs) / fs
    x = np.sin(angle[:, None] + [0, 0.3, np.pi / 2, np.pi * frequency / fs]).astype(kind)
    assert omd.Monitor(fs, [omd.Sensor(hold=0)], 4).push(x) == []
