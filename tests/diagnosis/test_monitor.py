import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import omd_stream as omd
from tests.diagnosis.machines import RPM, impacts, noise, rate
from tests.support import rebuilt, tone

FS = 4000
COUNT = 9 * FS
RULES = [
    omd.Bearing(rpm=RPM, inner=5.4152, outer=3.5848),
    omd.Limit((180, 220), min_amplitude=1, max_amplitude=3, hold=0.2),
    omd.Expected((180, 220), hold=0.2),
]
HEALTHY = tone(200, FS, COUNT, 2) + 0.2 * noise(COUNT)
# Channel 0 loses its tone for a while, and channel 1 has a bearing fault that ends.
EVENTFUL = np.c_[HEALTHY, HEALTHY]
EVENTFUL[3 * FS : 6 * FS, 0] = 0.2 * noise(3 * FS, 1)
EVENTFUL[: 5 * FS, 1] += impacts(rate("outer"), FS, 5, 1400)
EVENTFUL[FS // 2] = np.nan


def monitor(channels=2, **options):
    return omd.Monitor(FS, RULES, channels, window=512, hop=64, **options)


def outline(alarms):
    return [(alarm.name, alarm.channel, alarm.active, alarm.start) for alarm in alarms]


@pytest.fixture(scope="module")
def expected():
    return monitor().push(EVENTFUL)


def test_each_channel_has_its_own_alarms_in_order_of_time(expected):
    events = [("amplitude", 0), ("missing", 0), ("outer_race", 1)]
    assert sorted(event[:3] for event in outline(expected)) == [
        (*e, on) for e in events for on in (False, True)
    ]
    assert all(first.start <= second.start for first, second in pairwise(expected))


@settings(max_examples=8)
@given(st.lists(st.integers(0, COUNT), max_size=40))
def test_alarms_do_not_depend_on_the_blocks(expected, cuts):
    watching = monitor()
    alarms = [alarm for block in np.split(EVENTFUL, sorted(cuts)) for alarm in watching.push(block)]
    assert outline(alarms) == outline(expected)
    assert [alarm.value for alarm in alarms] == pytest.approx([alarm.value for alarm in expected], rel=1e-8)


def test_nor_do_those_of_rules_that_learn_or_wait_or_go_blind():
    runs = omd.Threshold("rms", low=0.1)
    rules = [omd.Wear(learn=1, when=runs), omd.NewMode(learn=1, when=runs), omd.Sensor()]
    x = np.r_[
        HEALTHY[: 3 * FS], 0.01 * noise(FS), HEALTHY[: 5 * FS] * (3 + 2 * tone(20, FS, 5 * FS)), HEALTHY
    ]
    x[9 * FS :: 300] = np.nan
    whole, cut = (omd.Monitor(FS, rules, window=1024) for _ in range(2))
    alarms = whole.push(x)
    assert {alarm.name for alarm in alarms} == {"wear", "new_mode", "sensor_blind"}
    assert outline([alarm for block in np.array_split(x, 131) for alarm in cut.push(block)]) == outline(
        alarms
    )


def test_a_pickled_monitor_goes_on_identically():
    plain, moved = monitor(), monitor()
    for block in np.array_split(EVENTFUL, 23):
        moved = pickle.loads(pickle.dumps(moved))
        assert moved.push(block) == plain.push(block)
        assert moved.active == plain.active


def test_active_lists_what_is_raised_now():
    watching = monitor()
    watching.push(EVENTFUL[: 5 * FS])
    assert sorted(alarm.name for alarm in watching.active) == ["amplitude", "missing", "outer_race"]
    watching.push(EVENTFUL[5 * FS :])
    assert watching.active == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize(
    "where", [slice(FS, 5 * FS), slice(0, FS), slice(None, None, round(FS / rate("outer")))]
)
def test_bad_samples_raise_no_false_alarm(bad, where):
    x = HEALTHY.copy()
    x[where] = bad
    assert monitor(1).push(x) == []


def test_a_gap_neither_clears_an_alarm_nor_lingers():
    x = HEALTHY + impacts(rate("outer"), FS, 9, 1400)
    x[3 * FS : 7 * FS] = np.nan
    assert [alarm.active for alarm in monitor(1).push(x)] == [True]
    late = np.r_[HEALTHY[: 3 * FS], x[: 3 * FS]]
    broken = late.copy()
    broken[FS] = np.nan
    assert monitor(1).push(broken) == monitor(1).push(late) != []


@pytest.mark.parametrize("lost", [0, 777, 10**12])
def test_lost_samples_raise_nothing_and_keep_indices_true(lost):
    watching = monitor(1)
    assert watching.push(HEALTHY[: 2 * FS + 5]) + watching.skip(lost) + watching.push(HEALTHY[: 2 * FS]) == []
    (alarm,) = watching.push(2 * HEALTHY[2 * FS :])
    assert 4.2 * FS <= alarm.start - lost <= 4.2 * FS + 512


def test_a_failing_callback_does_not_stop_the_stream(expected, caplog):
    heard = []

    def fail(alarm):
        heard.append(alarm)
        raise RuntimeError("the pager is down")

    assert monitor(on_alarm=fail).push(EVENTFUL) == heard == expected
    assert "the pager is down" in caplog.text


def test_frames_hold_the_given_bands_and_then_the_rules():
    watching = monitor(1, bands=[(400, 440)])
    watching.push(HEALTHY)
    frames = watching.frames
    watching.flush()
    assert [mode.band for mode in frames[0].modes] == [(400, 440), (180, 220)]
    assert rebuilt(frames + watching.frames) == pytest.approx(HEALTHY)


def test_a_rule_can_watch_one_channel():
    alarms = omd.Monitor(FS, [omd.Expected((500, 520), channel=1)], 3).push(np.zeros((COUNT, 3)))
    assert [alarm.channel for alarm in alarms] == [1]


def test_mistakes_are_refused():
    with pytest.raises(ValueError, match="give each its own name"):
        omd.Monitor(FS, [omd.Expected((10, 20)), omd.Expected((30, 40))])
    with pytest.raises(TypeError, match="bnads"):
        omd.Monitor(FS, RULES[:1], bnads=[(10, 20)])
    for name, words in (("rules", "set_rules"), ("bands", "make a new one"), ("window", "make a new one")):
        with pytest.raises(AttributeError, match=words):
            setattr(monitor(), name, [])
    with pytest.raises(ValueError, match="shape"):
        monitor().push(HEALTHY)
