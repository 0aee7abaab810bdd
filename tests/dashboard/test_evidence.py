"""A machine that speeds up with a cracked outer race: its evidence in Chromium, and its history."""

import io
import re
import time
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from omd_stream.daemon.history.reader import History, Span
from omd_stream.daemon.history.schema import DAY
from omd_stream.daemon.history.store import Batch
from tests.daemon.history.made_up import episode, hops, store, value
from tests.dashboard.reading import Plot, address, column
from tests.dashboard.rigs import NOBODY, dashboard, machine, played
from tests.diagnosis.machines import MULTIPLES, noise, ringing
from tests.wire.peers import until

FS, SECONDS = 8000, 10
SLOWEST, FASTEST = 1200, 1800


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("machine")


@pytest.fixture(scope="module")
def url(folder):
    count = FS * SECONDS
    turns = np.cumsum(np.linspace(SLOWEST, FASTEST, count)) / 60 / FS
    impacts = ringing(np.diff(np.floor(MULTIPLES["outer"] * turns), prepend=0), FS, 3000, 8)
    sound, cracked = (0.1 * np.cos(2 * np.pi * turns) + 0.005 * noise(count, seed) for seed in (0, 1))
    soundfile.write(folder / "ramp.wav", np.c_[sound, cracked + impacts, turns % 1 < 0.5], FS, "FLOAT")
    tachometer = {"channel": 2, "pulses": 1}
    # The first is another make of bearing, whose faults the signal does not have.
    bearings = [
        {"name": "P_101", "rpm": tachometer, "outer": 3.1},
        {"name": "P_101_B", "rpm": tachometer, **MULTIPLES},
    ]
    with played(
        source={"name": str(folder / "ramp.wav"), "names": ["sound", "cracked", "tachometer"]},
        engine={"window": 4096, "hop": 256, "orders": [1, 2.5], "rpm": tachometer},
        rules={"bearing": bearings, "severity": [{"unit": "g", "max_velocity": 9}]},
        clips={"folder": str(folder / "clips")},
        history={"file": str(folder / "history")},
    ) as url:
        yield url


def test_the_page_opens_on_the_fault_and_shows_its_evidence(url, visit):
    page = visit(url)
    expect(page.locator("#channel")).to_have_text("cracked")
    envelope, scores = Plot(page, "Envelope spectrum of P_101_B"), Plot(page, "Fault scores of P_101_B")
    levels = envelope.table()
    orders, decibels = column(levels, "order"), column(levels, "level")
    assert orders[decibels[orders < 6].argmax()] == pytest.approx(MULTIPLES["outer"], rel=0.01)
    # The cursors stand where the axis has their orders.
    ticks = [label for label in envelope.labels() if re.fullmatch(r"\d+\W", label.words)]
    axis = np.polyfit([label.x for label in ticks], [int(label.words[:-1]) for label in ticks], 1)
    cursors = [np.polyval(axis, label.x) for label in envelope.labels() if "outer race" in label.words]
    assert cursors[:2] == pytest.approx([MULTIPLES["outer"], 2 * MULTIPLES["outer"]], abs=0.01)

    trend = scores.table()
    (limit,) = set(column(trend, "limit", name="P_101_B_outer_race"))
    assert (
        column(trend, "high", name="P_101_B_outer_race").max()
        > limit
        > column(trend, "high", name="P_101_B_ball").max()
    )
    red, green, _ = np.moveaxis(scores.pixels(), 2, 0)
    alarming = red > green + 60
    assert alarming[20:].sum(axis=1).argmax() + 20 == pytest.approx(scores.height_of(limit), abs=1.5)
    assert alarming.mean(axis=0).max() > 0.6  # The alarm's mark, from top to bottom.

    speeds = Plot(page, "Shaft speed").table()
    times = [datetime.fromisoformat(row["time"]).timestamp() for row in speeds]
    gain = np.polyfit(np.subtract(times, times[0]), column(speeds, "high"), 1)[0]
    assert gain == pytest.approx((FASTEST - SLOWEST) / SECONDS, rel=0.1)
    assert Plot(page, "Velocity").label("limit 9")
    expect(page.locator("#modes .id")).to_have_text([re.compile(r"1\W"), re.compile(r"2.5\W")])
    assert {row["mode"] for row in Plot(page, "Amplitude").table()} == {"order 1", "order 2.5"}
    expect(
        page.locator("#evidence section", has=page.locator("[data-tone=bad]")).locator(".title")
    ).to_have_text(["Envelope spectrum of P_101_B", "Fault scores of P_101_B"])
    expect(page.locator("#state")).to_have_text("ended")


def test_an_order_shows_its_phase_and_a_weak_one_stays_above_the_axis(url, visit):
    page = visit(url + "?channel=0")
    expect(page.locator("#modes tr")).to_have_count(2)
    assert float(page.locator("#modes .phase").first.inner_text().rstrip("°")) == pytest.approx(0, abs=3)
    plot = Plot(page, "Amplitude")
    weak = np.median(column(plot.table(), "amplitude", mode="order 2.5"))
    assert weak < 0.1 / 100
    assert plot.height_of(weak, np.log) < plot.canvas.bounding_box()["height"] - 20


def test_the_tab_key_visits_every_control_and_f5_is_left_to_the_browser(url, visit):
    page = visit(url)
    expect(page.locator("#modes tr")).to_have_count(2)
    controls = page.locator(":is(button, select, input, a, [tabindex]):visible")
    controls.evaluate_all(
        "all => all.forEach(each => each.addEventListener('focus', () => each.seen = true))"
    )
    for _ in range(controls.count() + 3):  # A list that scrolls takes a stop too.
        page.keyboard.press("Tab")
    assert controls.evaluate_all("all => all.filter(each => !each.seen).map(each => each.outerHTML)") == []
    row = page.locator("#modes tr").last
    assert row.evaluate(
        "row => row.dispatchEvent(new KeyboardEvent('keydown', {key: 'F5', cancelable: true}))"
    )
    row.press("Enter")
    until(lambda: address(page).get("mode") == "1")


def test_a_phone_has_legible_lamps_and_room_for_a_finger(url, visit):
    page = visit(url)
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#modes tr")).to_have_count(2)
    sizes = page.locator(".lamp").evaluate_all(
        "all => all.map(each => parseFloat(getComputedStyle(each).fontSize))"
    )
    assert min(sizes) >= 12
    controls = page.locator(":is(button, select):visible")
    assert (
        min(controls.evaluate_all("all => all.flatMap(each => [each.offsetWidth, each.offsetHeight])")) >= 44
    )
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_another_machine_s_history_is_not_shown_and_the_page_says_so(url, folder, visit):
    with (
        machine([(440, 1)]) as (publisher, _),
        dashboard(publisher.endpoint, histories=[folder / "history"]) as other,
    ):
        page = visit(other)
        expect(page.locator("#notice")).to_contain_text(re.compile("not shown.*ramp.wav"))
        expect(page.locator("#alarm-panel")).to_be_hidden()


def test_a_click_on_an_alarm_goes_to_its_channel_and_time_and_offers_its_clip(url, folder, visit):
    with closing(History.open(folder / "history")) as history:
        (alarm,) = history.alarms(Span())
    # The second dashboard has only the file.
    with dashboard(NOBODY, histories=[folder / "history"]) as restarted:
        for each in (url, restarted):
            page = visit(each + "?channel=0")
            expect(page.locator("#channel")).to_have_text("sound")
            page.click("#alarms .name")
            expect(page.locator("#channel")).to_have_text("cracked")
            view = until(lambda page=page: "until" in address(page) and address(page))
            assert 0 < float(view["until"]) - alarm.raised < float(view["span"]) <= 60
            assert Plot(page, "Frequency").label("P_101_B outer race")
            with page.expect_download() as download:
                page.get_by_text("Download clip").click()
            clip, rate = soundfile.read(io.BytesIO(download.value.path().read_bytes()))
            assert soundfile.read(folder / "ramp.wav")[0][:, 1].tobytes().find(clip.tobytes()) >= 0
            assert len(clip) > rate == FS


def test_a_peak_of_last_season_is_on_the_year_s_calendar(tmp_path, visit):
    now = time.time()
    times, then = now - DAY * np.arange(360, -0.1, -0.5), now - 100 * DAY
    with store(tmp_path / "year", started=times[0]) as writer:
        scores = [
            (at, [value("ball", 30.0 if at == then else 5.0, limit=10 if at < then else 20)]) for at in times
        ]
        writer.write(Batch([episode(then)], [hops(times, np.ones((len(times), 1, 1)))], scores), now)
    with dashboard(NOBODY, histories=[tmp_path / "year"]) as url:
        page = visit(url)
        page.select_option("#span", label="1 year")
        plot = Plot(page, "Fault scores")
        until(lambda: max(plot.labels() and plot.ticks(), default=0) >= 30)
        assert {"Mar", "May", "Jul", "Sep"} <= {label.words for label in plot.labels()}
        # The limit was doubled then, and each is drawn only over its own time.
        red, green, _ = np.moveaxis(plot.pixels(), 2, 0)
        old, new = (
            (red > green + 60)[round(plot.height_of(limit)) - 1 :][:3].any(axis=0) for limit in (10, 20)
        )
        change = np.flatnonzero(new)[0]
        assert old[100:change].mean() > 0.4 > 0.05 > old[change + 9 :].mean()
        assert change > len(new) / 2
        peak = max(plot.table(), key=lambda row: float(row["high"]))
        assert 0 <= then - datetime.fromisoformat(peak["time"]).timestamp() < 7200
