"""In Chromium: wear over a series of snapshots, rules without a verdict, and families."""

import os
import re
from datetime import datetime

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests.daemon.history.made_up import MIDNIGHT
from tests.daemon.rigs import config, running
from tests.dashboard.reading import Plot, column
from tests.dashboard.rigs import FS, dashboard, played, state
from tests.support import tone
from tests.wire.peers import until


def test_a_series_of_snapshots_is_a_trend_and_wear_shows_its_bands(tmp_path, visit):
    """From the 20th hour on, a tone gives one of the 16 bands ten times its power."""
    for hour in range(40):
        worn = tone(1125, FS, FS, np.sqrt(2 * 9 / 16) * (hour >= 20))
        soundfile.write(
            path := tmp_path / f"{hour}.wav", np.random.default_rng(hour).normal(worn), FS, "FLOAT"
        )
        os.utime(path, (MIDNIGHT + 3600 * hour,) * 2)
    source = {"name": str(tmp_path), "timeout": 0.05}
    settings = config(lossless=True, source=source, rules={"wear": {"learn": 10}})
    with running(settings) as service, dashboard(service.endpoint) as url:
        until(lambda: state(url)["publishers"][0].get("snapshot") == MIDNIGHT + 3600 * 39)
        page = visit(url)
        expect(page.locator("#verdict")).to_have_text("1 alarm")
        expect(page.locator("#state")).to_have_text("connected")
        bands = Plot(page, "Wear by band").table()
        trend = Plot(page, "overall, and in the worst band").table()
    over = [row for row in bands[:16] if float(row["rise"]) > float(row["limit"])]
    assert [(row["band_low"], row["band_high"]) for row in over] == [("1000", "1250")]
    assert float(over[0]["rise"]) == pytest.approx(10, abs=1)
    trend = [row for row in trend if row["name"] == "wear_band_05"]
    hours = [(datetime.fromisoformat(row["time"]).timestamp() - MIDNIGHT) / 3600 for row in trend]
    assert hours == pytest.approx(range(10, 40), abs=0.1)
    assert column(trend, "high")[[0, -1]] == pytest.approx([0, 10], abs=1)


@pytest.mark.filterwarnings("ignore:.*tachometer")
def test_a_rule_that_is_unjudged_or_idle_says_why_and_the_bands_go_on(tmp_path, visit):
    count = 8 * FS
    turns = 25 * np.arange(count) / FS
    pulses = (turns % 1 < 0.5) * (turns < 75)
    soundfile.write(
        path := tmp_path / "a.wav",
        np.c_[np.cos(2 * np.pi * turns) + tone(440, FS, count), pulses],
        FS,
        "FLOAT",
    )
    limits = [
        {"name": "unbalance", "order": 1, "max_amplitude": 2, "channel": 0},
        {
            "name": "whine",
            "band": [400, 480],
            "max_amplitude": 2,
            "channel": 0,
            "when": {"quantity": "rms", "low": 5},
        },
    ]
    engine = {"window": 4096, "hop": 256, "bands": [[400, 480]], "orders": [1], "rpm": {"channel": 1}}
    with played(source={"name": str(path)}, engine=engine, rules={"limit": limits}) as url:
        page = visit(url + "?channel=0")
        rows = page.locator("#unjudged article")
        expect(rows.locator(".name")).to_have_text(["unbalance amplitude", "whine amplitude"])
        expect(rows.locator(".state")).to_have_text(["not judged", "idle"])
        expect(rows.locator(".detail")).to_have_text([re.compile("tachometer"), re.compile("rms")])
        expect(page.locator("#modes .frequency")).to_have_text(
            [re.compile(r"^(439\.9|440\.0)"), re.compile(r"^\W$")]
        )
        expect(page.locator("#trends section", has_text="Shaft speed").locator(".value")).not_to_contain_text(
            "1500"
        )
        expect(page.locator("#notice")).to_be_hidden()


def test_a_family_has_one_hue_and_its_pitch(tmp_path, visit):
    x = sum(tone(hertz, FS, 2 * FS, 0.2) for hertz in (400, 600, 800, 1000, 1333))
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(x, 1e-3), FS, "FLOAT")
    with played(source={"name": str(tmp_path / "a.wav")}, engine={"window": 1024, "hop": 256}) as url:
        page = visit(url)
        expect(page.locator("#modes .pitch")).to_have_text(["200"] * 4 + [""])
        expect(page.locator("#modes .pitch").first).to_be_visible()
        hues = page.locator("#modes .id").evaluate_all("all => all.map(each => getComputedStyle(each).color)")
    assert len(set(hues[:4])) == 1 and hues[4] != hues[0]
