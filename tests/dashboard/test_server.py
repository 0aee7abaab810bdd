import json
import socket
import sys
from contextlib import closing
from urllib.error import HTTPError
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile

from omd_stream.cli import dashboard as command
from omd_stream.daemon.history.reader import History, Span
from omd_stream.dashboard import listener
from omd_stream.wire import access
from tests.daemon.rigs import FS, TONE, TOO_LOUD, config, running
from tests.dashboard.rigs import NOBODY, dashboard, fetch, logged_url, machine, picture, state
from tests.support import assert_refused, cli, free_endpoint
from tests.wire.peers import await_subscription, plain_publisher, summary, until

TONES = [(440, 1), (1240, 1)]


def status_of(url, **headers):
    try:
        fetch(url, **headers)
    except HTTPError as error:
        with error:
            return error.code
    return 200


def test_only_its_own_origin_is_answered():
    with dashboard(NOBODY) as url:
        port = urlsplit(url).port
        assert status_of(url + "state", Origin=url.rstrip("/")) == 200
        assert status_of(url + "state", Host=f"localhost:{port}") == 200
        assert status_of(url + "state", Host=f"elsewhere.invalid:{port}") == 403
        assert status_of(url, Host=f"elsewhere.invalid:{port}") == 403
        assert status_of(url + "state", Origin="http://elsewhere.invalid") == 403
        assert status_of(url + "state", Origin=f"http://127.0.0.1:{port - 1}") == 403
        assert status_of(url + "state", **{"Sec-Fetch-Site": "cross-site"}) == 403
        assert status_of(url, **{"Sec-Fetch-Site": "cross-site"}) == 200  # A link.
        assert status_of(url + "web.py") == status_of(url + "clips/..%2Fweb.py") == 404
        for query in ("publisher=1", "channel=-1", "channel=x", "span=0", "low=2&high=1", "until=nan"):
            assert status_of(f"{url}picture?{query}") == 400


def test_of_many_channels_only_the_signal_on_show_travels(monkeypatch):
    monkeypatch.setattr(listener, "WAVE_SECONDS", 0.5)
    monkeypatch.setattr(listener, "SAMPLE_SECONDS", 0.5)
    status = {"version": 1, "run": "a", "seq": 0, "names": [""] * 64, "topics": ["readings", "samples"]}
    always, topics = {b"readings/", b"values/", b"alarm/", b"status/"}, set()

    def await_topics(wanted):
        while topics != wanted:
            change = publisher.recv()
            (topics.add if change[0] else topics.discard)(change[1:])

    with plain_publisher() as (publisher, endpoint), dashboard(endpoint) as url:
        await_topics(always | {b"samples/", b"spectrum/"})
        publisher.send_multipart([b"status/", json.dumps(status).encode()])
        await_topics(always)
        picture(url, "channel=1")
        await_topics(always | {b"samples/1/", b"spectrum/1/"})
        await_topics(always)
        picture(url, "channel=2&waves=1")
        await_topics(always | {b"samples/2/", b"spectrum/2/", b"wave/2/"})
        await_topics(always)


def test_a_browser_that_never_reads_holds_up_nothing():
    with machine(TONES) as (publisher, _), dashboard(publisher.endpoint) as url, socket.socket() as slow:
        slow.connect(("127.0.0.1", urlsplit(url).port))
        slow.sendall(b"GET /picture HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
        first = until(lambda: picture(url)["newest"])
        until(lambda: picture(url)["newest"] > first + 0.5)
        assert state(url)["publishers"][0]["missed"] == 0


def test_strange_messages_are_reported_and_the_rest_shown():
    """They come from a publisher of release 0.1.0, which has summaries and no readings."""
    extreme = [{"id": 2**53, "band": [-1e308, 1e308], "frequency": 1e308, "amplitude": -1e308}]
    status = {"version": 1, "run": "a", "seq": 0, "names": ["a\x1b" + "b" * 10**6]}
    heartbeat = [b"status/", json.dumps(status).encode()]
    with plain_publisher() as (publisher, endpoint), dashboard(endpoint) as url:
        await_subscription(publisher, b"status/")
        publisher.send_multipart(heartbeat)
        await_subscription(publisher)
        publisher.send_multipart([b"summary/0/", b"{"])
        publisher.send_multipart(summary(version=2))
        publisher.send_multipart(summary(modes=extreme, count=64))
        publisher.send_multipart(heartbeat)
        until(lambda: picture(url)["modes"])
        publisher.send_multipart(summary(modes=extreme, sample_rate=1e-320, start=2**53, count=64))
        publisher.send_multipart(heartbeat)
        publisher.send_multipart(summary(start=80_000, count=64))
        publisher.send_multipart(heartbeat)
        until(lambda: [mode["frequency"] for mode in picture(url)["modes"]] == [1.5])
        shown = state(url)
    assert "upgrade omd-stream" in shown["notice"]
    assert "malformed" in shown["notice"]
    assert shown["tiles"][0]["name"] == "a\\x1b" + "b" * 298 + "…"


def test_across_restarts_the_page_has_the_alarms_that_the_history_has(tmp_path):
    """Both are too loud. Then they swap channels and the fan is mended. Then the pump is left out."""
    endpoint, history = free_endpoint(), tmp_path / "history"
    tables = {
        "rules": TOO_LOUD,
        "history": {"file": str(history)},
        "publish": {"endpoint": endpoint, "lossless": True},
    }
    with dashboard(endpoint) as url:
        for restarts, levels in enumerate([{"pump": 3, "fan": 3}, {"fan": 1, "pump": 3}, {"fan": 1}]):
            soundfile.write(tmp_path / "a.wav", np.outer(np.tile(TONE, 2), [*levels.values()]), FS, "FLOAT")
            with running(config(source={"name": str(tmp_path / "a.wav"), "names": [*levels]}, **tables)):
                ended = {"state": "ended", "restarts": restarts}.items()
                until(lambda ended=ended: state(url)["publishers"][0].items() >= ended)
            if restarts == 1:
                active = [each for each in state(url)["alarms"] if each["state"] == "active"]
                assert [(each["place"], each["channel"]) for each in active] == [("pump", 1)]
        shown = {
            (each["place"], each["state"], each["raised"], each["until"]) for each in state(url)["alarms"]
        }
        assert state(url)["notice"] == ""
    with closing(History.open(history)) as past:
        assert shown == {(each.sensor, each.state, each.raised, each.until) for each in past.alarms(Span())}
    assert {each[:2] for each in shown} == {("fan", "cleared"), ("pump", "unknown")}


def test_keys_open_one_publisher_and_not_another(launch, tmp_path):
    (server, server_secret), (desk, desk_secret) = (access.generate(tmp_path / name) for name in "ab")
    with (
        machine(TONES, secret_key=server_secret, clients=desk) as (listed, _),
        machine(TONES, secret_key=server_secret, clients=server) as (unlisted, _),
    ):
        flags = "--port", 0, "--server-key", server, "--secret-key", desk_secret
        url = logged_url(launch("dashboard", listed.endpoint, unlisted.endpoint, *flags))
        until(lambda: [each["state"] for each in state(url)["publishers"]] == ["connected", "refused"])


def test_serving_beyond_loopback_is_refused():
    assert_refused(cli("dashboard", NOBODY, "--host", "0.0.0.0", "--port", 0), "--insecure")


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "tornado", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[dashboard\]'"):
        command.dashboard([NOBODY], port=0)
