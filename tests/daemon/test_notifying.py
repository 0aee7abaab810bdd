"""A daemon tells real servers."""

import json
import logging
import threading

import pytest

from omd_stream.daemon import notifier
from tests.daemon import servers
from tests.daemon.rigs import TONE, TOO_LOUD, Device, config, first_status, plug_in, running, scrape, served
from tests.daemon.servers import SECRET
from tests.support import free_port, plain_subscriber
from tests.wire.peers import until


@pytest.mark.parametrize("server", [servers.webhook, servers.mail, servers.broker])
def test_a_raised_and_a_cleared_alarm_arrive_even_when_the_run_ends_at_once(monkeypatch, server):
    plug_in(monkeypatch, [3 * TONE, TONE])
    with server() as far_end:
        served("status/", rules=TOO_LOUD, notify={"urls": [far_end.url], "name": "pump 7"})
        until(lambda: len(far_end.texts) == 2)
    raised, cleared = far_end.texts
    assert raised.startswith("pump 7: amplitude raised on channel 0 (probe)")
    assert cleared.startswith("pump 7: amplitude cleared on channel 0 (probe)")
    assert "UTC" in raised and "the limit is 2" in raised


def test_a_source_is_told_of_when_it_stays_down_and_when_it_is_back(monkeypatch):
    def dying():
        yield TONE[:800]
        raise OSError("unplugged")

    plug_in(monkeypatch, dying(), OSError("unplugged"), OSError("unplugged"), [TONE])
    with servers.webhook() as hook:
        served("status/", notify={"urls": [hook.url], "down_after": 0.5})
    down, back = hook.texts
    assert "is down: unplugged" in down
    assert "is running again" in back


def test_a_short_outage_is_not_told_of_but_a_failure_is(monkeypatch):
    def dying(reopens):
        yield TONE[:800]
        monkeypatch.setattr(Device, "reopens", reopens)
        raise OSError("the cable melted")

    plug_in(monkeypatch, dying(True), dying(False))
    with servers.webhook() as hook, pytest.raises(OSError, match="melted"):
        served("status/", notify={"urls": [hook.url]})
    (text,) = hook.texts
    assert "has failed: the cable melted" in text


def test_a_server_that_hangs_holds_up_neither_the_stream_nor_another_server(monkeypatch):
    monkeypatch.setattr(notifier, "CLOSE_SECONDS", 0.5)
    plug_in(monkeypatch, [3 * TONE, TONE, 3 * TONE])
    with servers.webhook() as stuck, servers.webhook() as sound:
        stuck.open.clear()
        heard = served("alarm/", "status/", rules=TOO_LOUD, notify={"urls": [stuck.url, sound.url]})
        until(lambda: len(sound.texts) == 3)
        assert (len(heard["alarm"]), stuck.texts) == (3, [])


def test_a_failing_server_shows_everywhere_and_its_secret_nowhere(monkeypatch, caplog, capfd):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(notifier, "CLOSE_SECONDS", 0)
    monkeypatch.setenv("TOKEN", SECRET)
    done, nobody = threading.Event(), f"127.0.0.1:{free_port()}"
    plug_in(monkeypatch, (3 * TONE for _ in iter(lambda: done.wait(0.1), True)))
    with servers.webhook() as hook:
        hook.statuses += [401] * 100
        urls = [hook.url, f"json://{nobody}/${{TOKEN}}", f"mqtt://me:{SECRET}@{nobody}/t"]
        urls.append(f"mailto://me:{SECRET}@{nobody}?from=a@plant.test")
        settings = config(rules=TOO_LOUD, notify={"urls": urls}, metrics={"port": 0})
        with running(settings) as service, plain_subscriber(service.endpoint, "status/") as messages:
            status = first_status(
                messages, lambda status: status["problems"].get("notify", "").count("URL") == 4
            )
            until(lambda: scrape(service.metrics.url)["omd_problem", "notify"])
            page = scrape(service.metrics.url)
            done.set()
    assert "URL 1 (json): the server answered with status 401" in status["problems"]["notify"]
    assert "URL 3 (mqtt): the server could not be reached" in caplog.text
    assert SECRET not in json.dumps(status) + caplog.text + repr(page) + "".join(capfd.readouterr())
