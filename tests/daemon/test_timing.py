"""When samples were captured, and how late they are."""

import contextlib
import os
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import omd_stream as omd
from omd_stream.daemon import feed, timing
from omd_stream.daemon.timing import Timing
from tests.daemon.rigs import FS, TONE, Device, config, first_status, plug_in, running, scrape
from tests.support import plain_subscriber
from tests.wire.peers import arrays_in, until

SECOND = TONE.astype("<f4").tobytes()


@pytest.mark.parametrize("error", [100e-6, -100e-6])
def test_the_anchor_follows_a_drifting_clock_through_jitter(monkeypatch, error):
    now, epoch = 0.0, 1.8e9
    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=lambda: now, time=lambda: epoch + now))
    clock, block = Timing(Device([]), paced=True), FS // 5
    delays = np.random.default_rng(0).exponential(0.02, 18_000)  # An hour, which drifts by 0.36 s.
    for count, delay in enumerate(delays, 1):
        captured = count * block / (FS * (1 + error))
        now = max(now, captured + delay)
        clock.note_arrival(block, held_back=False)
        if not count % 1000:
            assert clock.anchor(count * block).time - epoch == pytest.approx(captured, abs=0.01)


def test_subscribers_can_date_samples(monkeypatch):
    listening, captured = threading.Event(), []

    def life():
        listening.wait(60)
        captured.append(time.time())
        yield np.tile(TONE, 30)

    plug_in(monkeypatch, life())
    with (
        running(config(source={"timeout": 60})) as service,
        omd.Subscriber(service.endpoint, yields="readings") as subscriber,
    ):
        until(lambda: service._outputs.wire.socket.wants(b"status/"))
        listening.set()
        assert subscriber.receive(60)
        assert subscriber.capture_time(20 * FS) == pytest.approx(captured[0] - 10, abs=0.5)


def test_lag_is_the_age_of_the_samples_in_hand(monkeypatch):
    def life():
        while True:
            yield TONE[:400]
            time.sleep(400 / FS)

    plug_in(monkeypatch, life())
    monkeypatch.setattr(omd.Monitor, "push", lambda *_: time.sleep(0.5) or [])
    with running(config(metrics={"port": 0})) as service:
        until(lambda: scrape(service.metrics.url).get(("omd_lag_seconds",), 0) > 0.3)
        assert service.report().status.lag > 0.3


def piped(tmp_path, write):
    os.mkfifo(fifo := tmp_path / "fifo")

    def writer():
        with open(fifo, "wb", buffering=0) as pipe:
            write(pipe)

    threading.Thread(target=writer, daemon=True).start()
    return config(source={"name": str(fifo), "format": "float32", "rate": FS})


@pytest.mark.parametrize(("ahead", "speed", "read_ahead"), [(60, 1, 2**23), (60, 1.5, 2**23), (6, 1, FS)])
def test_a_live_pipe_is_caught_up_with(tmp_path, monkeypatch, ahead, speed, read_ahead):
    """The writer has seconds in hand, as after a slow start, and its clock may be fast."""
    monkeypatch.setattr(feed, "_READ_AHEAD_VALUES", read_ahead)
    done, began = threading.Event(), time.monotonic()

    def captured():
        return int(FS * (ahead + speed * (time.monotonic() - began)))

    def write(pipe):
        written = 0
        with contextlib.suppress(BrokenPipeError):
            while not done.wait(0.02):
                written += pipe.write(np.resize(TONE, captured() - written).astype("<f4").tobytes()) // 4

    with (
        running(piped(tmp_path, write)) as service,
        plain_subscriber(service.endpoint, "status/") as messages,
    ):
        status = first_status(
            messages, lambda status: status["samples"] > captured() - FS or status["seq"] > 30
        )
        done.set()
    assert (status["seq"] <= 30, status["lag"] < 1, status["dropped"]) == (True, True, 0)


@pytest.mark.parametrize("read_ahead", [2**23, 1000])
def test_a_file_through_a_pipe_loses_nothing(tmp_path, monkeypatch, read_ahead):
    monkeypatch.setattr(feed, "_READ_AHEAD_VALUES", read_ahead)
    listening, starts = threading.Event(), []
    settings = piped(tmp_path, lambda pipe: listening.wait(60) and pipe.write(SECOND))
    with running(settings) as service, plain_subscriber(service.endpoint, "readings/", "status/") as messages:
        next(messages)
        listening.set()
        for topic, header, rest in messages:
            if topic == "readings/":
                starts += list(arrays_in(header, *rest)["start"])
            elif header["state"] == "ended":
                break
    assert starts == list(range(0, FS, 64))
    assert (header["samples"], header["dropped"], header["gaps"]) == (FS, 0, 0)
