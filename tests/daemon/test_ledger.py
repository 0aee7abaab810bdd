"""Whatever happens, all outlets agree, none says "well" without a verdict, and all is delivered."""

import contextlib
import math
import queue
import random
import re
import shutil
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from omd_stream.daemon import notifier, service
from omd_stream.daemon.history.reader import History, Span
from omd_stream.daemon.service import Service
from tests.daemon import servers
from tests.daemon.rigs import TONE, TOO_LOUD, Device, config, plug_in, running, scrape, served
from tests.wire.peers import until

SENSORS = ["pump", "fan", "motor"]
LEVELS = {"sound": 1, "faulty": 3, "absent": math.nan}


def stored(path, what):
    with closing(History.open(Path(path))) as history:
        return getattr(history, what)(Span())


def life(blocks):
    while (block := blocks.get()) is not None:
        yield block
    raise OSError("unplugged")


class Plant(contextlib.ExitStack):
    """A real daemon with all its outlets, beside a model of what it should know. Each method is a fault."""

    def __init__(self, seed, folder, hook, monkeypatch):
        super().__init__()
        self.random, self.folder, self.hook, self.monkeypatch = random.Random(seed), folder, hook, monkeypatch
        self.path = folder / "live" / "history"
        self.sensors, self.has_rule = SENSORS, True
        self.active, self.judged, self.episodes = set(), set(), []
        self.start()

    def settings(self):
        return config(
            source={"timeout": 60, "backlog": 60},
            rules=TOO_LOUD if self.has_rule else {},
            history={"file": str(self.path)},
            notify={"urls": [self.hook.url], "interval": 0.01, "retries": 1000},
            metrics={"port": 0},
        )

    def start(self):
        self.blocks, self.samples = queue.SimpleQueue(), 0
        self.monkeypatch.setattr(Device, "names", self.sensors)
        plug_in(self.monkeypatch, *(life(self.blocks) for _ in range(3)))
        self.daemon = self.enter_context(running(self.settings()))
        self.judged = set()
        self.active &= set(self.sensors) if self.has_rule else set()

    def play(self):
        conditions = {sensor: self.random.choice(list(LEVELS)) for sensor in self.sensors}
        self.blocks.put(np.outer(np.tile(TONE, 3), [LEVELS[each] for each in conditions.values()]))
        self.samples += 3 * len(TONE)
        for sensor, condition in conditions.items() if self.has_rule else ():
            (self.judged.discard if condition == "absent" else self.judged.add)(sensor)
            if condition == "sound":
                self.active.discard(sensor)
            elif condition == "faulty" and sensor not in self.active:
                self.active.add(sensor)
                self.episodes.append(sensor)

    def unplug(self):
        self.blocks.put(None)
        self.judged = set()

    def restart(self):
        self.close()
        self.start()

    def kill(self):
        """What the disk holds at this moment is all that is left."""
        usual, self.hook.usual = self.hook.usual, 503
        shutil.copytree(
            self.path.parent, self.folder / "left", ignore=shutil.ignore_patterns("*-shm", "*.lock")
        )
        self.close()
        shutil.rmtree(self.path.parent)
        (self.folder / "left").rename(self.path.parent)
        self.hook.usual = usual
        self.start()

    def rewire(self):
        self.sensors = self.random.sample(SENSORS, self.random.choice([2, 3, 3]))
        self.restart()

    def change_the_rules(self):
        self.has_rule, done = not self.has_rule, len(self.reloads())
        self.active, self.judged = set(), set()
        self.daemon.reload(self.settings)
        until(lambda: len(self.reloads()) > done)

    def step_the_clock(self):
        offset = self.random.choice([-2, 2]) * 365 * 86400
        self.monkeypatch.setattr(time, "time", lambda: time.time_ns() / 1e9 + offset)

    def switch_the_endpoint(self):
        self.hook.usual = 503 if self.hook.usual == 200 else 200

    def reloads(self):
        return [event for event in stored(self.path, "events") if event.name == "reloaded"]

    def outlets(self):
        """For each: the sensors that it has in alarm, and those that it calls well."""
        watched = set(self.sensors) if self.has_rule else set()
        status, page = self.daemon.report().status, scrape(self.daemon.metrics.url)
        on_wire = {status.names[alarm.channel] for alarm in status.alarms}
        unjudged = {status.names[channel] for channel in status.unjudged.get("amplitude", ())}
        gauges = {
            name: page.get(("omd_alarm_active", str(k), "amplitude")) for k, name in enumerate(self.sensors)
        }
        with closing(History.open(self.path)) as history:
            in_file = {alarm.sensor for alarm in history.alarms(Span()) if alarm.state == "active"}
            unknown = {entry.sensor for entry in history.unjudged()}
        return {
            "wire": (on_wire, watched - on_wire - unjudged),
            "metrics": tuple({name for name in gauges if gauges[name] == figure} for figure in (1, 0)),
            "history": (in_file, watched - in_file - unknown),
        }

    def told(self):
        """By sensor, whether the latest message has it in alarm."""
        lines = re.findall(r"UTC amplitude (.*?) on channel \d \((\w+)\)", "\n".join(self.hook.texts))
        return {sensor: state == "raised" for state, sensor in lines}

    def check(self):
        until(
            lambda: (status := self.daemon._outputs.status) and status.samples - status.lost == self.samples
        )
        until(lambda: self.daemon._outputs.history.notes.get("unjudged"))
        expected = dict.fromkeys(("wire", "metrics", "history"), (self.active, self.judged - self.active))
        with contextlib.suppress(AssertionError):
            until(lambda: self.outlets() == expected)
        assert self.outlets() == expected
        assert sorted(alarm.sensor for alarm in stored(self.path, "alarms")) == sorted(self.episodes)
        if self.hook.usual == 200:
            until(lambda: self.told() == {sensor: sensor in self.active for sensor in self.episodes})


@pytest.mark.parametrize("seed", range(2))
def test_random_faults_against_a_model(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(service, "HEARTBEAT_SECONDS", 0.01)
    for name in ("CLOSE_SECONDS", "_GATHER_SECONDS", "FIRST_RETRY", "LONGEST_RETRY"):
        monkeypatch.setattr(notifier, name, 0.03)
    with servers.webhook() as hook, Plant(seed, tmp_path, hook, monkeypatch) as plant:
        faults = [plant.restart, plant.kill, plant.rewire, plant.step_the_clock, plant.switch_the_endpoint]
        for fault in plant.random.sample([*faults, plant.change_the_rules, plant.unplug] * 2, 14):
            for step in (plant.play, fault):
                print(step.__name__)
                step()
                plant.check()
        hook.usual = 200
        plant.check()


@pytest.fixture
def tables(tmp_path):
    return {"rules": TOO_LOUD, "history": {"file": str(tmp_path / "history")}}


def test_what_a_wrong_url_missed_goes_to_the_one_that_replaces_it(monkeypatch, tables):
    monkeypatch.setattr(notifier, "CLOSE_SECONDS", 0.3)
    plug_in(monkeypatch, [3 * TONE, TONE], [TONE])
    with servers.webhook() as wrong, servers.webhook() as right:
        wrong.usual = 404
        served("status/", **tables, notify={"urls": [wrong.url]})
        monkeypatch.setattr(notifier, "CLOSE_SECONDS", 30)
        served("status/", **tables, notify={"urls": [right.url]})
    assert [text.split()[2] for text in right.texts] == ["raised", "cleared"]


def test_the_wire_and_the_history_date_an_alarm_alike_across_a_restart(monkeypatch, tables):
    plug_in(monkeypatch, [3 * TONE], [3 * TONE], [TONE])
    first, second, third = (served("alarm/", "status/", **tables) for _ in range(3))
    (episode,) = stored(tables["history"]["file"], "alarms")
    (raised,), (listed,), (cleared,) = first["alarm"], second["status"][0]["alarms"], third["alarm"]
    assert raised["captured"] == listed["raised"] == cleared["raised"] == episode.raised
    assert (episode.state, episode.until) == ("cleared", cleared["captured"])


def test_starts_that_fail_are_told_and_recorded_once_and_so_is_the_recovery(monkeypatch, tables):
    plug_in(monkeypatch, [3 * TONE], *[OSError("unplugged")] * 3, [3 * TONE])
    with servers.webhook() as hook:
        tables["notify"] = {"urls": [hook.url]}
        served("status/", **tables)
        for _ in range(3):
            with pytest.raises(OSError, match="unplugged"):
                Service(config(**tables), threading.Event())
        served("status/", **tables)
    raised, failed, back = hook.texts
    assert "raised" in raised and "has failed: unplugged" in failed and "the run is running again" in back
    events = stored(tables["history"]["file"], "events")
    assert [event.name for event in events] == ["started", "stopped", "failed", "started", "stopped"]
    assert len(stored(tables["history"]["file"], "alarms")) == 1


def test_a_source_that_falls_silent_leaves_no_verdict_and_no_value(monkeypatch, tables):
    def life():
        yield from (TONE, TONE, 5)
        done.wait(60)

    done, path = threading.Event(), tables["history"]["file"]
    monkeypatch.setattr(Device, "reopens", False)
    plug_in(monkeypatch, life())
    with running(config(**tables, source={"timeout": 0.2}, metrics={"port": 0})) as daemon:
        until(
            lambda: (
                ("omd_alarm_unjudged", "0", "amplitude", "the source gives no samples")
                in scrape(daemon.metrics.url)
            )
        )
        assert (daemon.report().values, daemon.report().status.unjudged) == ([], {"amplitude": [0]})
        done.set()
    events = {event.name: event.detail for event in stored(path, "events")}
    assert events["unjudged"] == "amplitude on probe: the source gives no samples"
    assert (events["stalled"], events["loss"]) == (
        "no data for 0.2 s",
        "1 overflow(s), 5 samples lost by the source",
    )
