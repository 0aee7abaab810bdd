"""The messages as docs/wire.md describes them, read with plain pyzmq."""

from dataclasses import replace

import numpy as np
import pytest

import omd_stream as omd
from tests.support import ANY_PORT, tone
from tests.wire.peers import ALARM, FS, HOP, frames, published, until


def test_a_summary_stands_alone():
    messages = published("summary/1/", frames(20, channels=11), names="abcdefghijk", units=["g"] * 11)
    received = [next(messages) for _ in range(20)]
    assert {(topic, len(rest)) for topic, _, rest in received} == {("summary/1/", 0)}
    headers = [header for _, header, _ in received]
    assert [(header["seq"], header["start"]) for header in headers] == [(i, i * HOP) for i in range(20)]
    assert [header["born"] for header in headers[:2]] == [[0], []]
    expected = {"version": 1, "channel": 1, "sample_rate": FS, "gap": False, "name": "b", "unit": "g"}
    assert headers[10].items() >= expected.items()
    assert headers[10]["modes"] == [
        {
            "id": 0,
            "band": [950, 1050],
            "frequency": pytest.approx(1000.3),
            "amplitude": pytest.approx(2, 1e-3),
            "phase": pytest.approx(np.angle(np.exp(2j * np.pi * 1000.3 * 10 * HOP / FS + 0.3j)), abs=0.01),
            "family": -1,
            "fundamental": pytest.approx(1000.3),
            "order_phase": None,
        }
    ]


def test_a_wave_holds_float32_rows_that_add_up_to_the_input():
    _, header, (data,) = next(published("wave/", frames(20)[10:]))
    assert (header["rows"], header["shape"]) == (["mode 0", "trend", "residual"], [3, HOP])
    rows = np.frombuffer(data, "<f4").reshape(header["shape"])
    truth = tone(1000.3, FS, 11 * HOP)[-HOP:]
    assert rows.sum(axis=0) == pytest.approx(truth, abs=1e-6)
    assert rows[0] == pytest.approx(truth, abs=1e-3)


def test_extreme_input_puts_nothing_that_is_not_finite_on_the_wire():
    engine = omd.Engine(FS, 512, HOP, [(950, 1050)])
    extreme = engine.push(np.r_[tone(1000, FS, 512, 1e99), np.nan, np.inf, np.zeros(1024)])
    messages = published("wave/", extreme)
    for _ in extreme:
        _, header, (data,) = next(messages)
        assert np.isfinite([header["modes"][0]["frequency"], header["modes"][0]["amplitude"]]).all()
        assert np.isfinite(np.frombuffer(data, "<f4")).all()


def test_an_alarm_has_its_own_topic():
    topic, header, _ = next(published("alarm/", replace(ALARM, channel=np.int64(2), value=np.float32(3))))
    assert topic == "alarm/2/"
    assert header.items() >= {"name": "hot", "active": True, "start": 5, "value": 3, "limit": 2}.items()


def test_status_repeats_the_active_alarms():
    cold = replace(ALARM, name="cold")
    _, header, _ = next(published("status/", [ALARM, cold, replace(cold, active=False)]))
    assert [alarm["name"] for alarm in header["alarms"]] == ["hot"]


def test_a_late_subscriber_learns_of_an_alarm_from_the_heartbeat():
    heard = []
    with omd.Publisher(ANY_PORT) as publisher:
        publisher.publish(ALARM)
        with omd.Subscriber(publisher.endpoint, on_alarm=heard.append) as subscriber:
            until(lambda: publisher.publish([]) or subscriber.receive(0) or heard)
            assert heard == subscriber.alarms == [ALARM]


def test_what_cannot_be_published_is_refused():
    with omd.Publisher(ANY_PORT) as publisher:
        with pytest.raises(TypeError, match="readings, frames and alarms"):
            publisher.publish([1.0])
        with pytest.raises(ValueError, match="finite"):
            publisher.publish(replace(ALARM, value=float("nan")))
    with pytest.raises(ValueError, match="closed"):
        publisher.publish([])
