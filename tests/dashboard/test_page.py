"""The page in Chromium, while publishers come and go."""

import re
import signal
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.reading import Plot, address, column
from tests.dashboard.rigs import dashboard, logged_url, machine
from tests.support import free_endpoint, free_port
from tests.wire.peers import ALARM, until

PUMP = [(440.25, 0.5), (1234.5, 0.125)]
FAN = [(410.5, 2.0), (1250.75, 1.0)]
MARKUP = '=<img src="x" onerror="alert(1)">'


def test_the_page_shows_what_two_publishers_send(visit):
    with (
        machine(PUMP, FAN, names=[MARKUP, "fan"], units=[MARKUP, "g"]) as (first, send),
        machine([(455.5, 3.0), (1210.25, 0.25)]) as (second, _),
        dashboard(first.endpoint, second.endpoint) as url,
    ):
        page = visit(url + "?publisher=0&channel=0")
        frequencies = page.locator("#modes .frequency")
        expect(frequencies).to_have_text(["440.250", "1234.50"])
        expect(page.locator("#modes .amplitude")).to_have_text(["0.5000", "0.1250"])
        expect(page.locator("#modes .band")).to_have_text(["400–480", "1200–1280"])  # noqa: RUF001
        expect(page.locator("#publishers .state")).to_have_text(["connected"] * 2)
        expect(page.locator("#verdict")).to_have_text("no alarms")
        for calm in ("#alarm-panel", "#evidence", "#trends", "#notice"):
            expect(page.locator(calm)).to_be_hidden()

        # The plots hold the same numbers.
        waves = Plot(page, "Waveforms")
        until(lambda: {"input", "#0", "#1", "rest"} <= {label.words for label in waves.labels()})
        modes, lanes = Plot(page, "Frequency").table(), waves.table()
        assert column(modes, "frequency", mode="1")[-1] == pytest.approx(1234.5, abs=0.01)
        assert column(modes, "amplitude", mode="1")[-1] == pytest.approx(0.125, rel=1e-3)
        turning = np.exp(2j * np.pi * 440.25 * column(lanes, "seconds"))
        assert 2 * abs(np.mean(column(lanes, "#0") * turning)) == pytest.approx(0.5, abs=0.02)

        # Names stay text.
        alarm = replace(ALARM, name=MARKUP, detail=MARKUP)
        send(alarm)
        for place in ("#alarms .name", "#alarms .place", "#alarms .detail", "#amplitude h2", "#channel"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator("img")).to_have_count(1)
        assert modes[0]["channel_name"] == modes[0]["unit"] == "'" + MARKUP
        expect(page.locator("#verdict")).to_have_text("1 alarm")

        # A pause holds the readings, and never the alarms.
        page.click("#pause")
        expect(page.locator("#pause")).to_have_text("Go live")
        held = page.inner_text("#signal")
        send(replace(alarm, active=False))
        expect(page.locator("#alarm-count")).to_have_text("0 active, 1 past")
        assert page.inner_text("#signal") == held
        before = waves.table()
        page.reload()
        until(lambda: waves.label("#0"))
        assert waves.table() == before
        page.locator("#modes tr").last.click()
        until(lambda: waves.label("#1") and not waves.label("#0"))
        page.click("#unpick")
        page.click("#pause")
        expect(page.locator("#signal")).not_to_have_text(held)

        page.locator(".tile", has_text="fan").click()
        expect(frequencies).to_have_text(["410.500", "1250.75"])
        page.locator("#publishers article", has_text=second.endpoint).click()
        expect(frequencies).to_have_text(["455.500", "1210.25"])
        until(lambda: address(page) == {"publisher": "1", "channel": "0"})
        page.reload()
        expect(frequencies).to_have_text(["455.500", "1210.25"])


def test_the_page_outlasts_the_engine_and_its_own_server(launch, visit):
    endpoint, port = free_endpoint(), free_port()
    server = launch("dashboard", endpoint, "--port", port)
    page = visit(logged_url(server))
    lamp, listed = page.locator("#state"), page.locator("#publishers .state")
    expect(listed).to_have_text("waiting")

    engine = launch("run", "--band", "400:480", "--publish", endpoint)
    expect(lamp).to_have_text("connected")
    expect(page.locator("#modes .frequency")).to_have_text(re.compile(r"^(439\.9|440\.0)"))
    expect(page.locator("#publishers")).to_contain_text(re.compile(r"load \d+ %"))
    engine.kill()
    expect(lamp).to_have_text("stale")
    expect(page.locator("#verdict")).to_have_text("no data")
    expect(page.locator("#modes tr")).to_have_count(0)

    with machine(FAN, endpoint=endpoint, names=["ch0"]) as (_, send):
        send(ALARM)
        expect(page.locator("#modes .frequency")).to_have_text(["410.500", "1250.75"])
        expect(page.locator("#publishers")).to_contain_text("restarts: 1")
        page.select_option("#span", label="10 minutes")
        expect(page.locator("#frequency h2")).to_contain_text("strongest reading")
        drawn = column(Plot(page, "Frequency").table(), "frequency", mode="0")
        assert [drawn.max(), drawn.min()] == pytest.approx([440, 410.5], abs=0.5)

        server.send_signal(signal.SIGINT)
        assert server.wait() == 0
        expect(lamp).to_have_text("offline")
        expect(listed).to_have_text("offline")
        with dashboard(endpoint, port=port):
            expect(lamp).to_have_text("connected")
            expect(page.locator("#alarms .name")).to_have_text("hot")  # Learned from the heartbeat.


def test_names_keep_their_spelling_and_leave_room_for_the_rest(visit):
    names = [
        "P_101_B",
        "pump\u00a07",
        "主軸\u3000前",
        "پمپ\u200cیک",
        "hall north " * 9 + "drive end",
        *"abcd",
    ]
    rule = "P_" + "0123456789" * 12 + "_B"
    with (
        machine(*[PUMP] * len(names), names=names) as (first, send),
        machine(FAN) as (second, _),
        dashboard(first.endpoint, second.endpoint) as url,
    ):
        page = visit(url)
        expect(page.locator(".tile")).to_have_count(len(names) + 1)
        assert page.locator(".tile .name").all_text_contents()[:5] == [f"1 · {name}" for name in names[:5]]
        for words, name in zip(["p_101_b", "pump 7", "主軸 前", "پمپیک"], names, strict=False):
            page.fill("#search", words)
            until(lambda name=name: page.locator(".tile .name").all_text_contents() == [f"1 · {name}"])
        send(replace(ALARM, name=f"{rule}_outer_race", channel=4))
        row = page.locator("#alarms article")
        expect(row.locator(".name")).to_have_text(re.compile(r"^P_01234.*789_B outer race$"))
        expect(row.locator(".origin")).to_contain_text(first.endpoint)
        for shown in (row.locator(".name"), row.locator(".origin"), row.get_by_text("drive end", exact=True)):
            expect(shown).to_be_in_viewport(ratio=1)


def test_the_worst_of_256_channels_comes_first_and_is_shown(visit):
    channels = [[(400 + index / 4, 1)] for index in range(256)]
    with machine(*channels) as (publisher, send), dashboard(publisher.endpoint) as url:
        page = visit(url)
        expect(page.locator(".tile")).to_have_count(256)
        send(replace(ALARM, name="sensor_flat", channel=17))
        send(replace(ALARM, channel=200))
        expect(page.locator("#modes .frequency").first).to_have_text("450.000")
        assert page.locator(".tile .name").all_inner_texts()[:3] == ["channel 200", "channel 17", "channel 0"]
        page.fill("#search", "l 160")
        expect(page.locator(".tile")).to_have_count(1)
        page.click(".tile")
        expect(page.locator("#modes .frequency").first).to_have_text("440.000")
