import threading
import time
from itertools import islice

import numpy as np
import pytest

from omd_stream.daemon import feed
from omd_stream.daemon.feed import Backlog
from tests.daemon.rigs import FS, TONE, config, plug_in, running, served
from tests.support import plain_subscriber

RULES = {"limit": [{"band": [950, 1050], "min_amplitude": 0.9, "max_amplitude": 2, "hold": 0}]}


def test_gaps_are_marked_counted_and_forgotten_without_an_alarm(monkeypatch):
    plug_in(monkeypatch, [TONE, np.full(8, np.nan), TONE, 40_000, TONE])
    heard = served(rules=RULES)
    starts = np.array([summary["start"] for summary in heard["summary"]])
    gaps = np.array([summary["gap"] for summary in heard["summary"]])
    ends = starts + (512 + 64) // 2
    assert list(gaps) == list(
        (ends > FS) & (ends - 512 < FS + 8) | (ends > 2 * FS + 8) & (ends - 512 < 56_008)
    )
    assert starts[-1] + heard["summary"][-1]["count"] == 3 * FS + 40_008
    assert heard["alarm"] == []
    assert heard["status"][-1].items() >= {"gaps": 2, "lost": 40_000, "overflows": 1, "dropped": 0}.items()


def test_alarms_reach_the_wire_the_heartbeat_and_the_log(monkeypatch, caplog):
    plug_in(monkeypatch, [TONE, 3 * TONE])
    heard = served(rules=RULES)
    (alarm,) = heard["alarm"]
    assert (alarm["name"], alarm["active"], alarm["limit"]) == ("amplitude", True, 2)
    assert FS < alarm["start"] < FS + 512
    assert [active["start"] for active in heard["status"][-1]["alarms"]] == [alarm["start"]]
    assert "alarm amplitude raised on channel 0" in caplog.text
    assert {len(summary["modes"]) for summary in heard["summary"]} == {1}


def test_a_source_that_dies_is_reported_and_reopened_with_back_off(monkeypatch):
    def dying():
        yield TONE
        raise RuntimeError("unplugged")

    plug_in(monkeypatch, dying(), OSError("still gone"), [TONE[:800]])
    heard = served()
    assert ("reconnecting", "unplugged") in [
        (status["state"], status["detail"]) for status in heard["status"]
    ]
    last = heard["status"][-1]
    # The two retries wait 0.25 and 0.5 s, and the new block accounts for 0.1 s of that.
    assert last["lost"] >= 0.65 * FS
    assert (last["reopens"], last["gaps"], last["samples"]) == (1, 1, FS + 800 + last["lost"])


def test_a_source_that_freezes_is_replaced(monkeypatch):
    thaw = threading.Event()

    def freezing():
        yield TONE
        thaw.wait()

    plug_in(monkeypatch, freezing(), [TONE])
    heard = served(source={"timeout": 0.3})
    thaw.set()
    assert "no data for 0.3 s" in [status["detail"] for status in heard["status"]]
    assert heard["status"][-1]["reopens"] == 1


def test_a_source_that_never_lets_go_ends_the_run_instead_of_piling_up_threads(monkeypatch):
    thaw = threading.Event()
    plug_in(monkeypatch, iter(thaw.wait, True), iter(thaw.wait, True))
    monkeypatch.setattr(feed, "MOST_STUCK_READERS", 2)
    with pytest.raises(OSError, match="froze 2 times"):
        served(source={"timeout": 0.1})
    thaw.set()


def test_overload_drops_the_backlog_counts_it_and_keeps_indices_true(monkeypatch):
    listening, delivered = threading.Event(), threading.Event()
    ramp = np.arange(10 * FS, dtype=float)

    def flooding():
        listening.wait()
        yield from np.split(ramp, 1000)
        delivered.set()

    def stall():
        if listening.is_set():
            delivered.wait()

    plug_in(monkeypatch, flooding())
    with (
        running(config(source={"backlog": 1, "timeout": 60}), stall) as service,
        plain_subscriber(service.endpoint) as messages,
    ):
        next(messages)
        listening.set()
        whole = {}
        for topic, header, rest in messages:
            if topic == "wave/0/" and not header["gap"]:
                whole[header["start"]] = np.frombuffer(rest[0], "<f4").reshape(header["shape"]).sum(axis=0)
            if header.get("state") == "ended":
                break
    assert header["samples"] == len(ramp)
    assert 8 * FS <= header["dropped"] <= 9 * FS
    assert len(ramp) - header["dropped"] - 3 * 512 <= 64 * len(whole) <= len(ramp) - header["dropped"]
    for start, samples in whole.items():
        assert samples == pytest.approx(ramp[start : start + 64], abs=0.05)


def test_a_backlog_accounts_for_every_sample():
    backlog = Backlog(100, waits=False)
    for item in [np.ones((60, 1)), 5, np.ones((30, 1)), np.ones((20, 1)), 7, 0]:
        backlog.put(item)
    dropped, kept, lost = (backlog.get(0) for _ in range(3))
    assert (dropped, len(kept), lost, backlog.dropped) == (95, 20, 7, 90)


def test_a_paced_source_is_never_ahead_of_the_clock():
    began = time.time()
    with (
        running(config(source={"rate": FS})) as service,
        plain_subscriber(service.endpoint, "summary/") as messages,
    ):
        for _, header, _ in islice(messages, 60):
            assert header["start"] / FS <= header["time"] - began
