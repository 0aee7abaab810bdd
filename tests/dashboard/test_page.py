import io
import re
import signal
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.dashboard.rigs import logged_url, machine
from tests.support import free_endpoint, free_port
from tests.wire.peers import ALARM, until

PUMP = [(440.25, 0.5), (1234.5, 0.125)]
FAN = [(410.5, 2.0), (1250.75, 1.0)]
MARKUP = '<img src="x" onerror="alert(1)">$$a$$'


def drawn(page, plot):
    """The data that Bokeh holds for a plot."""
    index = ["frequency", "amplitude", "waves"].index(plot)
    return page.evaluate(f"Bokeh.documents[{index}].get_model_by_name('lines').data")


def painted(page, plot):
    picture = Image.open(io.BytesIO(page.locator(f"#{plot}").screenshot())).convert("RGB")
    return {"#" + bytes(colour).hex() for _, colour in picture.getcolors(2**24)}


def css_colour(code):
    return "rgb({}, {}, {})".format(*bytes.fromhex(code[1:]))


def test_the_page_shows_what_two_publishers_send(launch, visit):
    with (
        machine(PUMP, FAN, names=[MARKUP, "fan"], units=[MARKUP, "g"]) as (first, send),
        machine([(455.5, 3.0), (1210.25, 0.25)]) as (second, _),
    ):
        page = visit(logged_url(launch("dashboard", first.endpoint, second.endpoint, "--port", 0)))
        frequencies = page.locator("#modes .frequency")
        expect(frequencies).to_have_text(["440.250", "1234.50"])
        expect(page.locator("#modes .amplitude")).to_have_text(["0.5000", "0.1250"])
        expect(page.locator("#modes .band")).to_have_text([re.compile("400.480"), re.compile("1200.1280")])
        expect(page.locator("#publishers .state")).to_have_text(["connected"] * 2)
        expect(page.locator("#verdict")).to_have_text("no alarms")

        # The plots hold the same numbers, and each mode has one colour throughout.
        expect(page.locator("#lanes .name")).to_have_text(["input", "#0", "#1", "rest"])
        expect(page.locator("#lanes .scale").nth(1)).to_have_text("±0.5")
        expect(page.locator("#lanes .scale").nth(2)).to_have_text(re.compile(r"±0\.1[23]"))
        frequency, amplitude, waves = (drawn(page, plot) for plot in ("frequency", "amplitude", "waves"))
        assert [line[-1] for line in frequency["ys"]] == pytest.approx([440.25, 1234.5], abs=0.01)
        assert [line[-1] for line in amplitude["ys"]] == pytest.approx([0.5, 0.125], rel=1e-3)
        assert frequency["colour"] == amplitude["colour"] == waves["colour"][1:3]
        assert len(set(frequency["colour"])) == 2
        for row, colour in enumerate(frequency["colour"]):
            expect(frequencies.nth(row)).to_have_css("color", css_colour(colour))
        until(lambda: painted(page, "waves") >= set(frequency["colour"]))
        phase = 2j * np.pi * 440.25 * np.array(waves["xs"][1]) / 1000
        lane = waves["ys"][1] - np.mean(waves["ys"][1])
        assert abs(np.mean(lane * np.exp(phase))) / lane.std() == pytest.approx(0.5**0.5, abs=0.02)

        # Names stay text.
        alarm = replace(ALARM, name=MARKUP, detail=MARKUP)
        send(alarm)
        for place in ("#active .name", "#active .place", "#active .detail", "#unit", "#channel"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator("img")).to_have_count(1)
        expect(page.locator("#verdict")).to_have_text("1 alarm")

        # A pause holds the readings, and never the alarms.
        page.click("#pause")
        held = page.inner_text("#signal"), drawn(page, "frequency")
        send(replace(alarm, active=False))
        expect(page.locator("#past .name")).to_have_text([MARKUP])
        expect(page.locator("#active article")).to_have_count(0)
        assert (page.inner_text("#signal"), drawn(page, "frequency")) == held
        page.click("#pause")
        expect(page.locator("#signal")).not_to_have_text(held[0])

        page.select_option("#channel", label="1 fan")
        expect(frequencies).to_have_text(["410.500", "1250.75"])
        page.select_option("#span", label="1 hour")
        expect(page.locator(".time-unit").first).to_have_text("minutes")
        page.select_option("#publisher", label=second.endpoint)
        expect(frequencies).to_have_text(["455.500", "1210.25"])
        page.reload()
        expect(frequencies).to_have_text(["455.500", "1210.25"])


def test_the_page_outlasts_the_engine_and_its_own_server(launch, visit):
    endpoint, port = free_endpoint(), free_port()
    server = launch("dashboard", endpoint, "--port", port)
    page = visit(logged_url(server))
    lamp = page.locator("#state")
    expect(page.locator("#publishers .state")).to_have_text("waiting")

    engine = launch("run", "--band", "400:480", "--publish", endpoint)
    expect(lamp).to_have_text("connected")
    expect(page.locator("#modes .frequency")).to_have_text(re.compile(r"^(439\.9|440\.0)"))
    expect(page.locator("#publishers .gaps")).to_have_text("0")
    expect(page.locator("#publishers .load")).to_have_text(re.compile(r"\d %"))
    engine.kill()
    expect(lamp).to_have_text("stale")
    expect(page.locator("#verdict")).to_have_text("no data")

    with machine(FAN, endpoint=endpoint) as (_, send):
        send(ALARM)
        expect(page.locator("#modes .frequency")).to_have_text(["410.500", "1250.75"])
        expect(page.locator("#publishers .restarts")).to_have_text("1")
        ends = [line[-1] for line in drawn(page, "frequency")["ys"]]
        assert [ends[0], *ends[-2:]] == pytest.approx([440, 410.5, 1250.75], abs=0.5)

        server.send_signal(signal.SIGINT)
        assert server.wait() == 0
        expect(lamp).to_have_text("offline")
        launch("dashboard", endpoint, "--port", port)
        expect(lamp).to_have_text("connected")
        expect(page.locator("#active .name")).to_have_text("hot")  # Learned from the heartbeat.
    expect(lamp).to_have_text("ended")
