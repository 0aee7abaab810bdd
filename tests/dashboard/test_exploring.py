"""The plots in Chromium: what they draw, and what a mouse does to them."""

import math
import re

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests.dashboard.reading import Plot, address, column
from tests.dashboard.rigs import played
from tests.support import tone
from tests.wire.peers import until

FS, COUNT = 48000, 12 * 48000
UNTRACKED = 700


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Two modes, two decades apart, and a tone that is in no band."""
    path = tmp_path_factory.mktemp("tones") / "tones.wav"
    tones = tone(440, FS, COUNT, 0.5) + tone(1000, FS, COUNT, 0.005) + tone(UNTRACKED, FS, COUNT, 0.1)
    soundfile.write(path, tones + 1e-3 * np.random.default_rng(0).standard_normal(COUNT), FS, "FLOAT")
    engine = {"window": 8192, "hop": 2048, "bands": [[400, 480], [960, 1040]]}
    with played(source={"name": str(path)}, engine=engine) as url:
        yield url


@pytest.fixture
def page(url, visit):
    page = visit(url)
    expect(page.locator("#modes tr")).to_have_count(2)
    return page


def test_the_spectrogram_shows_a_tone_that_no_mode_holds_on_an_axis_that_fits(page):
    plot = Plot(page, "Frequency")
    for scale, warp in (("Linear", float), ("Log", math.log)):
        before = plot.ticks()
        page.get_by_role("button", name=scale).click()
        expect(page.get_by_role("button", name=scale)).to_have_attribute("aria-pressed", "true")
        assert (plot.ticks() == before) == (scale == "Linear")
        assert 1000 <= max(plot.ticks()) <= 1500
        brightness = plot.pixels()[:, 200:400].sum(axis=2).mean(axis=1)
        on, off = (brightness[round(plot.height_of(hertz, warp))] for hertz in (UNTRACKED, 580))
        assert on > 3 * off
    spectrum = plot.table("Spectrum CSV")
    near = abs(column(spectrum, "frequency") - UNTRACKED) < 10
    assert column(spectrum, "level")[near].max() == pytest.approx(-20, abs=1.2)


def test_both_of_two_decades_are_labelled_and_nothing_overprints_or_is_cut(page):
    amplitude = Plot(page, "Amplitude")
    for width, height in ((1920, 1080), (1000, 600), (390, 844)):
        page.set_viewport_size({"width": width, "height": height})
        until(lambda: amplitude.canvas.evaluate("canvas => canvas.width === canvas.clientWidth"))
        assert {0.01, 0.1, 1} <= set(amplitude.ticks())
        assert amplitude.overprinted() == Plot(page, "Frequency").overprinted() == []
        assert page.evaluate("document.documentElement.scrollWidth") == width
        signal = page.locator("#signal")
        expect(signal).to_have_text(re.compile(r"48000 Hz · \d\d:\d\d:\d\d"))
        expect(signal).to_be_in_viewport(ratio=1)
        assert signal.evaluate("words => words.scrollWidth <= words.clientWidth")


def test_a_mode_is_read_picked_and_downloaded_alone(page):
    plot = Plot(page, "Frequency")
    place = {"x": 300, "y": plot.height_of(1000)}
    plot.canvas.hover(position=place)
    expect(page.locator("#tip .key").nth(1)).to_have_text(re.compile(r"#1(999\.9|1000\.0).*0\.00(49|50)"))
    plot.canvas.click(position=place)
    until(lambda: address(page).get("mode") == "1")
    page.reload()
    expect(page.locator("#unpick")).to_contain_text("#1")
    assert column(plot.table(), "frequency") == pytest.approx(1000, abs=0.2)


def test_a_zoom_and_a_pan_stay_in_the_address(page):
    plot = Plot(page, "Frequency")
    corner = plot.canvas.bounding_box()

    def drag(start, end):
        page.mouse.move(corner["x"] + start[0], corner["y"] + start[1])
        page.mouse.down()
        page.mouse.move(corner["x"] + end[0], corner["y"] + end[1], steps=2)
        page.mouse.up()

    page.keyboard.down("Shift")
    drag((200, plot.height_of(600)), (300, plot.height_of(300)))
    page.keyboard.up("Shift")
    boxed = until(lambda: "low" in address(page) and address(page))
    assert [float(boxed["low"]), float(boxed["high"])] == pytest.approx([300, 600], abs=10)
    assert 1 < float(boxed["span"]) < 4

    drag((200, 50), (300, 50))
    panned = until(lambda: address(page) != boxed and address(page))
    assert panned["span"] == boxed["span"]
    assert float(panned["until"]) < float(boxed["until"])
    page.mouse.wheel(0, -100)
    until(lambda: float(address(page)["span"]) < float(panned["span"]))

    page.reload()
    expect(page.locator("#pause")).to_have_text("Go live")
    assert 300 <= min(plot.ticks()) < max(plot.ticks()) <= 600
    shown = plot.table()
    assert {row["mode"] for row in shown} == {"0"}
    assert len(shown) == pytest.approx(float(address(page)["span"]) * FS / 2048, abs=2)
    plot.canvas.dblclick()
    until(lambda: not {"span", "until", "low"} & set(address(page)))


def test_an_address_that_makes_no_sense_gives_the_first_screen(url, visit):
    page = visit(url + "?publisher=9&span=1e99&low=5&high=1&mode=x")
    expect(page.locator("#modes tr")).to_have_count(2)


def test_a_channel_that_is_not_there_is_said_to_be_so(url, visit):
    page = visit(url + "?channel=99")
    expect(page.locator("#state")).to_have_text("no such channel")
    expect(page.locator("#notice")).to_contain_text("no channel 99")


def test_a_finished_file_fills_the_view_and_time_keeps_its_span_and_its_place(page):
    def after(act, *arguments, **options):
        before = address(page)
        act(*arguments, **options)
        return until(lambda: address(page) != before and (address(page) or {"live": True}))

    paused = after(page.click, "#pause")
    assert float(paused["span"]) == pytest.approx(COUNT / FS, abs=0.05)
    earlier = after(page.click, "#earlier")
    assert after(page.select_option, "#span", label="1 minute") == earlier | {"span": "60"}
    assert after(page.click, "#later")["until"] == paused["until"]  # Not half a minute into the future.
    expect(page.locator("#later")).to_be_disabled()
    assert after(page.click, "#pause") == {"publisher": "0", "channel": "0", "span": "60"}
