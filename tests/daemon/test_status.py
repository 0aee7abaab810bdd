"""The status and the metrics never look healthy while something is wrong."""

import math
import os
import threading

import numpy as np
import pytest
import zmq

import omd_stream as omd
from omd_stream.daemon.service import Service
from tests.daemon.rigs import (
    FS,
    TONE,
    TOO_LOUD,
    Device,
    config,
    first_status,
    plug_in,
    running,
    scrape,
    served,
)
from tests.support import ANY_PORT, free_endpoint, free_port, plain_subscriber
from tests.wire.peers import until

ACTIVE = "omd_alarm_active", "0", "amplitude"
DEAD = {"flat": [np.zeros(2 * FS), np.full(2 * FS, 0.7)], "absent": [np.full(2 * FS, np.nan)]}


@pytest.mark.parametrize(("fault", "tail"), [(fault, tail) for fault in DEAD for tail in DEAD[fault]])
def test_a_dead_sensor_clears_no_alarm_and_is_told_without_a_rule(monkeypatch, caplog, fault, tail):
    plug_in(monkeypatch, [3 * TONE, tail])
    heard = served("alarm/", "status/", rules=TOO_LOUD)
    assert [alarm["active"] for alarm in heard["alarm"]] == [True]
    assert (heard["status"][0]["sensors"], heard["status"][-1]["sensors"]) == ({}, {fault: [0]})
    assert f"the signal is {fault} on channel 0" in caplog.text


@pytest.mark.parametrize(("level", "changes"), [(3, [True]), (1, [True, False])])
def test_after_a_restart_an_alarm_is_unknown_until_it_is_judged(monkeypatch, level, changes):
    go_on, heard = threading.Event(), []

    def second_life():
        yield level * TONE[:1000]
        go_on.wait(60)
        yield level * TONE[1000:]

    plug_in(monkeypatch, [3 * TONE], second_life())
    publish = {"endpoint": free_endpoint(), "lossless": True}
    settings = config(rules=TOO_LOUD, publish=publish, metrics={"port": 0}, source={"timeout": 60})
    with omd.Subscriber(publish["endpoint"], waves=False, on_alarm=heard.append) as frames:

        def read_to_the_last_sample():
            assert any(frame.start + 64 == FS for frame in frames)

        with running(settings):
            read_to_the_last_sample()
        with running(settings) as service:
            assert next(frames).start == 0
            assert (frames.restarts, len(heard), frames.alarms) == (1, 1, heard)
            assert math.isnan(scrape(service.metrics.url)[ACTIVE])
            go_on.set()
            read_to_the_last_sample()
        assert frames.receive(0.2) is None
    assert [alarm.active for alarm in heard] == changes


def test_the_metrics_give_no_all_clear_while_the_source_is_down(monkeypatch):
    unplug = threading.Event()

    def life():
        while not unplug.wait(0.05):
            yield TONE
        raise OSError("unplugged")

    plug_in(monkeypatch, life(), *[OSError("gone")] * 20)
    with running(config(rules=TOO_LOUD, metrics={"port": 0})) as service:
        until(lambda: scrape(service.metrics.url).get(ACTIVE) == 0)
        unplug.set()
        until(lambda: not scrape(service.metrics.url)["omd_source_up",])
        assert math.isnan(scrape(service.metrics.url)[ACTIVE])


@pytest.mark.parametrize(
    ("format", "data"), [("text", b"1\n" * 800), ("int16", bytes(1600))], ids=["text", "raw"]
)
def test_a_fifo_with_no_writer_has_a_log_a_heartbeat_and_metrics(tmp_path, caplog, format, data):
    source = {"format": format, "rate": FS, "timeout": 0.2}
    os.mkfifo(fifo := tmp_path / "fifo")
    endpoint, port, stop = free_endpoint(), free_port(), threading.Event()
    settings = config(
        source={"name": str(fifo), **source}, publish={"endpoint": endpoint}, metrics={"port": port}
    )

    def serve():
        with Service(settings, stop) as service:
            service.run()

    (daemon := threading.Thread(target=serve, daemon=True)).start()
    with plain_subscriber(endpoint, "status/") as messages:
        assert "data" in first_status(messages, lambda status: status["state"] == "stalled")["detail"]
        until(lambda: scrape(f"http://127.0.0.1:{port}/metrics").get(("omd_source_up",)) == 0)
        assert any(record.levelname == "WARNING" and str(fifo) in record.message for record in caplog.records)
        fifo.write_bytes(data)
        assert first_status(messages, lambda status: status["state"] == "ended")["samples"] == 800
    daemon.join(60)


@pytest.mark.filterwarnings("ignore:a ZeroMQ message")
def test_a_source_whose_every_message_is_rejected_is_stalled_until_one_is_not():
    tagged = b"\xf0\x5f\x01" + bytes(16 + 401)
    with zmq.Context() as context, context.socket(zmq.PUB) as radio:
        radio.linger = 0
        radio.bind(ANY_PORT)
        source = {"name": f"zmq:{radio.last_endpoint.decode()}", "rate": FS, "timeout": 0.2}
        with running(config(source=source)) as service:

            def status_after(message):
                radio.send(message)
                return service.report().status

            until(lambda: service._loop.state == "stalled")  # The flowgraph starts later than we do.
            until(lambda: "Pass Tags" in status_after(tagged).detail)
            status = status_after(tagged)
            assert (status.state, status.overflows, status.malformed > 0) == ("stalled", 0, True)
            until(lambda: status_after(bytes(400)).state == "running")


def test_malformed_lines_are_not_overflows(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    lines = [f"{value:.5f}" for value in TONE[:2000]]
    lines[700] = lines[1500] = "@@@"
    threading.Thread(target=fifo.write_text, args=("\n".join(lines),), daemon=True).start()
    status = served("status/", source={"name": str(fifo), "rate": FS})["status"][-1]
    assert (status["samples"], status["malformed"], status["overflows"]) == (2000, 2, 0)


@pytest.mark.parametrize(
    ("error", "detail"), [(OSError("the cable melted"), "the cable melted"), (EOFError(), "EOFError")]
)
def test_a_source_that_fails_ends_with_the_reason(monkeypatch, error, detail):
    def life():
        yield TONE
        raise error

    monkeypatch.setattr(Device, "reopens", False)
    plug_in(monkeypatch, life())
    with (
        pytest.raises(type(error)),
        running(config(lossless=True)) as service,
        plain_subscriber(service.endpoint, "status/") as messages,
    ):
        last = first_status(messages, lambda status: status["state"] == "ended")
    assert (last["detail"], last["samples"]) == (detail, FS)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"source": {"backlog": 1e308}}, "source.backlog"),
        ({"source": {"backlog": math.inf}}, "source.backlog"),
        ({"source": {"rate": 1e12}}, "--rate"),
        ({"engine": {"window": 4194304, "hop": 1}}, "lengthen the hop"),
        ({"rules": {"new_mode": {"learn": 1e308}}}, "learn"),
        ({"clips": {"folder": "clips", "before": 1e308}}, "clips.before"),
        ({"notify": {"interval": math.nan}}, "notify.interval"),
    ],
)
def test_an_absurd_setting_is_refused_by_name(tables, key):
    with pytest.raises(ValueError, match=key):
        Service(config(**tables), threading.Event())
