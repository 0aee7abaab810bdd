"""`omd-stream run --dashboard`."""

import contextlib
import signal
import socket

import psutil
import pytest

from omd_stream.config.settings import PublishSettings
from omd_stream.dashboard.companion import Companion
from omd_stream.wire import access
from tests.daemon.terminal import Terminal
from tests.dashboard.rigs import logged_url, picture, state
from tests.support import ANY_PORT, free_endpoint, free_port, plain_subscriber
from tests.wire.peers import until

RUN = "run", "--band", "400:480", "--dashboard", "--dashboard-port", 0


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_frozen_page_does_not_hold_up_the_engine_and_both_stop_together(launch):
    endpoint = free_endpoint()
    engine = launch(*RUN, "--publish", endpoint)
    url = logged_url(engine)
    until(lambda: [round(mode["frequency"]) for mode in picture(url)["modes"]] == [440])
    (page,) = psutil.Process(engine.pid).children()
    page.suspend()
    try:
        with plain_subscriber(endpoint, "summary/") as messages:
            first, *_, last = (next(messages)[1]["seq"] for _ in range(100))
    finally:
        page.resume()
    assert last == first + 99
    engine.send_signal(signal.SIGINT)
    assert "error" not in engine.communicate()[1]
    assert engine.returncode == 0
    assert not page.is_running()


def test_on_a_terminal_the_page_is_announced_beside_the_table_and_outlasts_the_source():
    port = free_port()
    url = f"http://127.0.0.1:{port}/"
    with Terminal(*RUN[:-1], port, "--publish", ANY_PORT, "--duration", 1) as terminal:
        terminal.expect(f"dashboard at {url}.*amplitude.*until Ctrl-C")
        until(lambda: state(url)["publishers"][0]["state"] == "ended")
        assert picture(url)["spectrogram"]
        assert terminal.interrupt() == 0
    with pytest.raises(OSError, match="refused"):
        state(url)


def test_the_page_gets_a_key_of_its_own_and_ends_if_the_engine_is_killed(launch, tmp_path):
    (_, secret), (client, _) = (access.generate(tmp_path / name) for name in "ab")
    engine = launch(*RUN, "--publish", ANY_PORT, "--secret-key", secret, "--client", client)
    url = logged_url(engine)
    until(lambda: state(url)["publishers"][0]["state"] == "connected")
    (page,) = psutil.Process(engine.pid).children()
    engine.kill()
    until(lambda: has_ended(page))


def test_what_cannot_work_is_refused_before_the_engine_starts():
    with pytest.raises(ValueError, match="--lossless"):
        Companion(PublishSettings(lossless=True), 0)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError, match="already in use"):
        Companion(PublishSettings(), taken.getsockname()[1])


def test_a_page_that_fails_to_start_says_why():
    with Companion(PublishSettings(), 0) as page, pytest.raises(OSError, match="is not an endpoint"):
        page.start("nowhere")
