"""What a `Subscriber` yields besides frames, and how."""

import asyncio
import json
from dataclasses import replace

import numpy as np
import pytest

import omd_stream as omd
from omd_stream.wire import messages
from tests.support import free_endpoint, tone
from tests.wire.peers import (
    ALARM,
    FS,
    HOP,
    SUMMARY,
    await_subscription,
    connected,
    measured,
    plain_publisher,
    summary,
    until,
)


def test_readings_arrive_as_they_were_sent():
    sent = measured(100, channels=3)
    with connected(yields="readings", until_end=True) as (publisher, subscriber):
        publisher.publish([sent, ALARM])
        publisher.close()
        received = omd.Readings.join(list(subscriber))
        assert (subscriber.alarms, subscriber.missed) == ([ALARM], 0)
    np.testing.assert_equal(received.table(), sent.table())


def test_newest_skips_a_backlog_of_readings():
    with connected(yields="readings", newest=True, until_end=True) as (publisher, subscriber):
        publisher.publish(measured(1200))
        publisher.close()
        received = list(subscriber)
    assert received[-1].start[-1] == 1199 * HOP
    assert len(received) + subscriber.missed == 100 > 2 * len(received)


def test_alarms_alone_ask_for_no_modes():
    changes = [ALARM, replace(ALARM, active=False)]
    with connected(yields="alarms", until_end=True) as (publisher, subscriber):
        assert not any(publisher._socket.wants(topic) for topic in (b"readings/", b"summary/0/", b"wave/0/"))
        publisher.publish([measured(20), *changes])
        publisher.close()
        assert list(subscriber) == changes


def test_async_for_lets_other_tasks_run_and_loses_nothing_when_cancelled():
    async def main():
        with connected(yields="readings", until_end=True) as (publisher, subscriber):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(subscriber), 0.05)
            loop = asyncio.get_running_loop()
            loop.call_later(0.02, lambda: (publisher.publish(measured(100)), publisher.close()))
            return [start async for readings in subscriber for start in readings.start]

    assert asyncio.run(main()) == list(range(0, 100 * HOP, HOP))


def test_async_for_ends_at_the_timeout():
    async def main():
        async with omd.Subscriber(free_endpoint(), timeout=0.05) as subscriber:
            return [frame async for frame in subscriber]

    assert asyncio.run(main()) == []


def test_readings_are_made_from_the_summaries_of_a_publisher_that_has_none():
    status = {"version": 1, "run": "a", "seq": 0, "time": 0, "state": "running", "names": ["x"], "alarms": []}
    with (
        plain_publisher() as (socket, endpoint),
        omd.Subscriber(endpoint, yields="readings", until_end=True, timeout=60) as subscriber,
    ):
        await_subscription(socket, b"status/")
        socket.send_multipart([b"status/", json.dumps(status).encode()])
        until(lambda: subscriber.receive(0.01) or (socket.poll(0) and socket.recv() == b"\x01summary/"))
        for seq in range(30):
            socket.send_multipart(summary(seq=seq, start=seq * HOP, count=HOP))
        socket.send_multipart([b"status/", json.dumps(status | {"state": "ended"}).encode()])
        received = omd.Readings.join(list(subscriber))
    assert list(received.start) == list(range(0, 30 * HOP, HOP))
    assert (received.frequency == 1.5).all()


@pytest.mark.parametrize(("level", "heard_in_the_end"), [(3, [True]), (1, [True, False])])
def test_an_alarm_outlasts_a_restart_until_the_monitor_has_judged_it(monkeypatch, level, heard_in_the_end):
    monkeypatch.setattr(messages, "HEARTBEAT_SECONDS", 0)
    endpoint, heard, rule = free_endpoint(), [], omd.Limit((950, 1050), max_amplitude=2)

    def live(amplitude, subscriber):
        monitor = omd.Monitor(FS, [rule], window=512, hop=HOP)
        with omd.Publisher(endpoint, monitor=monitor) as publisher:
            until(lambda: publisher.wait_for_subscriber() and publisher._socket.wants(b"status/"))
            publisher.publish([])
            assert subscriber.receive(0.1) is None
            yield
            for block in np.split(tone(1000, FS, 2 * FS, amplitude), 4):
                alarms = monitor.push(block)
                publisher.publish(monitor.readings)
                publisher.publish(alarms)
        until(lambda: subscriber.receive(0.1) is None)

    with omd.Subscriber(endpoint, waves=False, on_alarm=heard.append) as subscriber:
        list(live(3, subscriber))
        for _ in live(level, subscriber):
            assert heard == subscriber.alarms != []
    assert [alarm.active for alarm in heard] == heard_in_the_end


def test_a_choice_that_cannot_be_met_is_refused():
    with pytest.raises(ValueError, match="readings"):
        omd.Subscriber(free_endpoint(), yields="reading")
    with pytest.raises(ValueError, match="every channel"):
        omd.Subscriber(free_endpoint(), yields="readings", channels=[1])


def test_a_mode_s_analytic_signal_is_that_of_its_tone():
    with connected(until_end=True) as (publisher, subscriber):
        publisher.publish(measured(20, waves=True))
        publisher.close()
        *_, last = subscriber
    truth = np.exp(2j * np.pi * 1000.3 * (last.start + np.arange(HOP)) / FS + 0.3j)
    assert last.modes[0].analytic == pytest.approx(truth, abs=0.01)


def test_an_alarm_stays_with_its_sensor_when_a_restart_moves_that_to_another_channel():
    status = {"version": 1, "run": "a", "seq": 0, "names": ["pump", "fan"], "alarms": [vars(ALARM)]}
    moved = status | {"run": "b", "names": ["fan", "pump"], "alarms": [], "unjudged": None, "state": "ended"}
    with (
        plain_publisher() as (socket, endpoint),
        omd.Subscriber(endpoint, yields="alarms", until_end=True, timeout=60) as subscriber,
    ):
        await_subscription(socket, b"status/")
        for each in (status, moved):
            socket.send_multipart([b"status/", json.dumps(each).encode()])
        assert [(alarm.channel, alarm.active) for alarm in subscriber] == [(0, True), (0, False), (1, True)]
        assert subscriber.alarms == [replace(ALARM, channel=1)]


def test_an_earlier_publisher_s_order_without_a_reading_costs_no_band():
    modes = [*SUMMARY["modes"], {"id": 1, "band": [None, None], "frequency": None, "amplitude": None}]
    with plain_publisher() as (socket, endpoint), omd.Subscriber(endpoint, timeout=60) as subscriber:
        await_subscription(socket)
        socket.send_multipart(summary(modes=modes))
        band, order = next(subscriber).modes
    assert (band.frequency, band.family, band.fundamental) == (1.5, -1, 1.5)
    assert np.isnan([order.frequency, order.amplitude, band.phase]).all()
