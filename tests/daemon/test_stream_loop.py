"""Choosing the window, and changing the rules, while samples flow."""

import json
import logging
import os
import signal
import threading
import time

import numpy as np
import pytest
import soundfile

import omd_stream as omd
from omd_stream.daemon.signals import Hangups
from tests.daemon import servers
from tests.daemon.rigs import FS, TONE, first_status, plug_in, served
from tests.support import free_endpoint, plain_subscriber
from tests.wire.peers import until

TIMES = np.arange(3 * FS) / FS
WARBLE = np.sin(2 * np.pi * 2000 * TIMES + 100 * np.sin(2 * np.pi * 8 * TIMES))


@pytest.mark.parametrize("source", ["a file", "a device", "a device that ends early"])
def test_the_window_is_chosen_from_the_signal_and_no_sample_is_lost(source, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    samples = WARBLE[: FS if "early" in source else None].copy()
    samples[:2400] = 0.01 * TONE[:2400]  # The first block alone would mislead.
    soundfile.write(path := tmp_path / "warble.wav", samples, FS, "DOUBLE")
    if source != "a file":
        plug_in(monkeypatch, (time.sleep(0.02) or block for block in np.split(samples, 10)))
    heard = served(
        "summary/", "status/", engine={}, source={"name": str(path) if source == "a file" else "mic"}
    )
    window = heard["status"][-1]["window"]
    assert window == omd.choose_window(samples, FS) < omd.choose_window(samples[:2400], FS)
    assert f"chose a window of {window} samples" in caplog.text
    assert sum(frame["count"] for frame in heard["summary"]) == len(samples)
    assert not any(frame["gap"] for frame in heard["summary"])


def test_rules_keep_the_window_that_they_had(monkeypatch):
    plug_in(monkeypatch, [WARBLE])
    assert served("status/", engine={}, rules={"sensor": [{}]})["status"][-1]["window"] == 4096


def test_sighup_changes_rules_and_notifications_or_says_why_not(launch, tmp_path):
    def hang_up(text, words):
        settings.write_text(text)
        daemon.send_signal(signal.SIGHUP)
        return next(line for line in log if words in line["message"] and line["level"] != "info")["message"]

    def rule(name, band="[950, 1050]"):
        return f"[[rules.limit]]\nname = '{name}'\nband = {band}\nmax_amplitude = 0.5\nhold = 0.1\n"

    soundfile.write(sound := tmp_path / "tone.wav", np.tile(TONE, 120), FS, "FLOAT")
    (settings := tmp_path / "pump.toml").write_text(rule("kept") + rule("dropped"))
    endpoint = free_endpoint()
    daemon = launch("run", settings, sound, "--window", 512, "--publish", endpoint, "--json-logs")
    log = map(json.loads, daemon.stderr)
    with servers.webhook() as hook, plain_subscriber(endpoint, "status/") as messages:
        before = first_status(messages, lambda status: len(status["alarms"]) == 2)
        assert "unknown key 'hodl'" in hang_up(rule("kept") + "hodl = 1", "refused")
        assert "empty" in hang_up("", "refused")
        assert "99999" in hang_up(rule("kept", "[950, 99999]"), "refused")
        assert len(first_status(messages, lambda status: "config" in status["problems"])["alarms"]) == 2
        more = f"[notify]\nurls = ['{hook.url}']\n[source]\nscale = 2\n"
        assert "source.scale needs a restart" in hang_up(
            rule("kept") + rule("new", "[900, 1100]") + more, "reloaded"
        )
        after = first_status(messages, lambda status: any("new" in each["name"] for each in status["alarms"]))
        until(lambda: "new_amplitude raised" in "".join(hook.texts))
    assert [alarm["name"] for alarm in after["alarms"]] == ["kept_amplitude", "new_amplitude"]
    assert after["alarms"][0] in before["alarms"]
    assert (after["run"], after["gaps"], after["problems"]) == (before["run"], 0, {})


@pytest.mark.parametrize("closed", [False, True])
def test_a_hangup_is_a_stop_only_if_the_terminal_is_gone(monkeypatch, closed):
    ours, theirs = os.openpty()
    monkeypatch.setattr(os, "isatty", lambda _, isatty=os.isatty: isatty(theirs))
    with Hangups(stop := threading.Event()) as hangups:
        if closed:
            os.close(ours)
        signal.raise_signal(signal.SIGHUP)
    for descriptor in [theirs] if closed else [ours, theirs]:
        os.close(descriptor)
    assert (stop.is_set(), hangups.take(), hangups.take()) == (closed, not closed, False)
