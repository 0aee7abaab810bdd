"""What the dashboard keeps of a stream, and that it is bounded."""

import pickle
import time
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from omd_stream.daemon.history.reader import Span
from omd_stream.dashboard.memory import Memory
from omd_stream.dashboard.overall import rank, tiles
from omd_stream.dashboard.past import GONE, MOST_PAST
from omd_stream.dashboard.picture import last_modes
from omd_stream.stream.readings import Readings
from omd_stream.wire import messages
from omd_stream.wire.decoding import Message
from tests.daemon.history.made_up import MIDNIGHT

FS = 1000
HEAD = {"version": 1, "run": "a", "seq": 0}
ANCHOR = messages.Anchor(0, MIDNIGHT)
HOT = {"name": "hot", "channel": 0, "frequency": 50, "value": 3, "limit": 2}


@pytest.fixture
def memory():
    """With the room of one publisher among 300."""
    memory = Memory("inproc://here", None, 1 / 300)
    with closing(memory.past):
        yield memory


def tell(memory, header, **content):
    memory.take(Message(memory.endpoint, header, **content))


def tell_second(memory, second, ids, amplitude=1.0):
    ids = np.broadcast_to(ids, (10, 1, len(ids)))
    start = FS * second + 100 * np.arange(10)
    readings = Readings.from_arrays(
        FS, 100, start=start, gap=False, id=ids, frequency=50, amplitude=amplitude
    )
    tell(
        memory,
        messages.ReadingsHeader(**HEAD, sample_rate=FS, hop=100, count=100, anchor=ANCHOR),
        readings=readings,
    )


def tell_spectrum(memory, second):
    header = messages.Spectrum(**HEAD, name="", channel=0, start=FS * second, step=0.1, faults={}, rpm=None)
    tell(memory, header, arrays={"levels": np.zeros(1000, np.float32)})


def test_the_table_lists_every_mode_that_is_there_at_any_moment(memory):
    """A step's row is dated by its mode's own peak, so the modes' last rows have different times."""
    random, ids = np.random.default_rng(0), np.broadcast_to(np.arange(6), (25, 1, 6))
    header = messages.ReadingsHeader(**HEAD, sample_rate=FS, hop=5, count=125, anchor=ANCHOR)
    for batch in range(1, 30):
        start, amplitude = 125 * batch + 5 * np.arange(25), random.uniform(1, 2, ids.shape)
        readings = Readings.from_arrays(
            FS, 5, start=start, gap=False, id=ids, frequency=50, amplitude=amplitude
        )
        tell(memory, header, readings=readings)
        for until in (memory.newest, memory.newest - random.uniform(0, 0.08)):
            span = Span(until - 1, until)
            assert len(last_modes(memory, memory.excerpt(span, 0).modes, span)) == 6


def test_memory_stops_growing_and_keeps_a_peak_and_an_alarm_s_spectrum(memory):
    sizes = []
    for second in range(400):
        tell_second(memory, second, 40 * second + np.arange(40), 9 if second == 7 else 1)
        if second == 7:
            tell(
                memory, messages.Header(**HEAD), alarm=messages.AlarmRecord(**HOT, active=True, start=7 * FS)
            )
        tell_spectrum(memory, second)
        if second % 20 == 19:
            memory.tend(at_once=True)
        if second in (199, 399):
            kept = {name: part for name, part in vars(memory).items() if name != "past"}
            sizes.append(len(pickle.dumps(kept)) + len(memory.past._database.serialize()))
    assert sizes[1] < 1.03 * sizes[0]
    modes = memory.excerpt(Span(MIDNIGHT, memory.newest), 0).modes
    assert modes["amplitude"].max() == 9
    assert modes["time"][modes["amplitude"].argmax()] <= MIDNIGHT + 7
    assert [each.time for each in memory.envelopes.last(0, MIDNIGHT + 20)] == [MIDNIGHT + 7]


def test_an_alarm_from_before_it_listened_is_dated_and_old_ones_are_forgotten(memory):
    alarm = messages.AlarmRecord(**HOT, active=True, start=5 * FS)
    anchor = messages.Anchor(3605 * FS, time.time())
    for index in range(2 * MOST_PAST):
        for listed in ([replace(alarm, start=alarm.start + index)], []):
            tell(memory, messages.Status(**HEAD, sample_rate=FS, anchor=anchor, alarms=listed))
    assert len(memory.alarms()) == MOST_PAST
    assert memory.alarms()[0].raised == pytest.approx(anchor.time - 3600 + MOST_PAST / FS, abs=1e-3)


def test_a_restart_is_no_all_clear(memory):
    tell(memory, messages.Header(**HEAD), alarm=messages.AlarmRecord(**HOT, active=True, start=5))
    tell(memory, messages.Status(**HEAD | {"run": "b"}, unjudged={"hot": [0]}))
    assert [(each.state, each.until) for each in memory.alarms()] == [("active", None)]
    assert memory.view.alarms.unjudged == {("hot", 0)}
    tell(memory, messages.Status(**HEAD | {"run": "b"}))
    assert [each.state for each in memory.alarms()] == ["unknown"]  # Nobody said that it cleared.


def test_alarms_and_trends_follow_their_sensor_to_another_channel(memory):
    hot = messages.AlarmRecord(**HOT, active=True, start=5, raised=MIDNIGHT)
    status = messages.Status(**HEAD, sample_rate=FS, anchor=ANCHOR, names=["pump", "fan"], alarms=[hot])
    tell(memory, status)
    tell(memory, messages.Values(**HEAD, start=FS, values=[messages.RuleValue("hot", 0, 3)]))
    tell(memory, replace(status, run="b", names=["fan", "pump"], alarms=[replace(hot, channel=1)]))
    tell(
        memory, messages.Values(**HEAD | {"run": "b"}, start=9 * FS, values=[messages.RuleValue("hot", 0, 1)])
    )
    assert [(each.state, each.channel, each.raised) for each in memory.alarms()] == [("active", 1, MIDNIGHT)]
    span = Span(MIDNIGHT, MIDNIGHT + 10)
    assert [memory.excerpt(span, channel).values["high"].tolist() for channel in (0, 1)] == [[1], [3]]
    tell(memory, replace(status, run="c", names=["fan"], alarms=[], unjudged=None))
    assert [(each.state, each.channel, each.sensor) for each in memory.alarms()] == [
        ("unknown", GONE, "pump")
    ]


def test_channels_are_ranked_worst_first(memory):
    alarms = [messages.AlarmRecord(**HOT | {"channel": 6}, active=True, start=0)]
    tell(
        memory,
        messages.Status(**HEAD, names=[""] * 7, alarms=alarms, sensors={"flat": [5]}, unjudged={"hot": [2]}),
    )
    values = [
        messages.RuleValue("ball", 1, 13, "dB", 16),  # 3 dB below is 0.7 of the limit.
        messages.RuleValue("velocity", 3, 4, "mm/s", 4.5),
        messages.RuleValue("amplitude", 4, 1.01, "", None, 1),
    ]
    tell(memory, messages.Values(**HEAD, start=0, values=values))
    ranked = sorted(tiles(memory, memory.alarms()), key=rank)
    assert [tile["channel"] for tile in ranked] == [6, 5, 4, 3, 2, 0, 1]
