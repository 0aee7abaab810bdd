"""Format 1, in which `channel` was the input's column in each run."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from omd_stream.cli.history import history as command
from omd_stream.daemon.history import schema
from omd_stream.daemon.history.reader import History, Span
from omd_stream.daemon.history.store import Batch
from tests.daemon.history.made_up import MIDNIGHT, STREAM, store, value
from tests.support import shared

LEVELS = {"pump": 1.0, "fan": 20.0, "motor": 300.0}
RUNS = [["pump", "fan"], ["fan", "pump"], ["motor"], ["pump", "fan"]]


@pytest.fixture
def reordered(tmp_path):
    """Runs of 5 s, 7 s apart, so that all coarser steps mix them. Each sensor has its own level."""
    with closing(sqlite3.connect(path := tmp_path / "old")) as old, old:
        old.executescript(
            f"{schema._FORMAT_1}; PRAGMA user_version = 1; INSERT INTO quantities VALUES (1, 'rms', '')"
        )
        for run, names in enumerate(RUNS, 1):
            began = MIDNIGHT + 7 * run
            labels = json.dumps(names), json.dumps([f"{name}'s unit" for name in names])
            old.execute(
                "INSERT INTO runs VALUES (?, ?, ?, 1, 'rig', 1000, ?, ?)", (run, began, began + 5, *labels)
            )
            for column, level in enumerate(map(LEVELS.get, names)):
                alarm = run, column, began + 1, level
                old.execute(
                    "INSERT INTO alarms VALUES (NULL, ?, ?, 'hot', ?, NULL, 0, 0, ?, 0, '', '')", alarm
                )
                for place in {
                    (step, (began + k) // step * step, column) for step in schema.KEPT for k in range(5)
                }:
                    old.execute(
                        "INSERT INTO mode_trends VALUES (?, ?, ?, ?, 0, ?, 0, 0, 0, 0)", (*place, run, level)
                    )
                    old.execute(
                        "INSERT INTO value_trends VALUES (?, ?, ?, 1, ?4, ?4, NULL, NULL) "
                        "ON CONFLICT DO UPDATE SET high = max(high, ?4), low = min(low, ?4)",
                        (*place, level),
                    )
    return path


@pytest.mark.parametrize("migrated", [False, True])
def test_alarms_and_trends_go_to_the_sensor_of_their_name(reordered, migrated):
    before = reordered.read_bytes()
    if migrated:
        with store(reordered, stream=STREAM._replace(names=["motor", "fan"])) as writer:
            writer.write(
                Batch(values=[(MIDNIGHT + 40, [value("rms", LEVELS["motor"], unit="")])]), MIDNIGHT + 40
            )
    with closing(History.open(reordered)) as history:
        assert history.sensors() == history.run().names == list(LEVELS)
        assert history.run(2).channels == history.channels(RUNS[1]) == [1, 0]
        alarms = history.alarms(Span())
        assert [(alarm.sensor, alarm.value) for alarm in alarms] == [
            (n, LEVELS[n]) for run in RUNS for n in run
        ]
        assert {(alarm.state, alarm.until - alarm.raised) for alarm in alarms} == {("unknown", 4)}
        for channel, level in enumerate(LEVELS.values()):
            for step in schema.KEPT:
                values, modes = (
                    np.concatenate([*read(Span(), channel, step)]) for read in (history.values, history.modes)
                )
                assert {*values["high"], *values["low"], *modes["amplitude"]} == {level}
    assert (reordered.read_bytes() == before) != migrated


def test_a_released_history_gives_the_same_records_and_answers_the_documented_query(tmp_path, capsys):
    stored = shared("released/stored/0b5a30b")
    path = shutil.copyfile(stored / "history.sqlite", tmp_path / "h")
    query = """SELECT datetime(time, 'unixepoch'), high FROM value_trends JOIN quantities ON id = quantity
        WHERE step = 7200 AND channel = 0 AND name = 'outer_race'"""
    answers = []
    for version in (1, 2):
        command(path, as_json=True)
        assert json.loads(capsys.readouterr().out) == json.loads((stored / "history.json").read_text())
        with closing(sqlite3.connect(path)) as database:
            assert database.execute("PRAGMA user_version").fetchone() == (version,)
            answers.append(database.execute(query).fetchall())
        with store(path):
            pass
    assert answers[0] == answers[1] != []


def test_a_history_says_when_another_publisher_wrote_it(tmp_path, reordered):
    with store(tmp_path / "h", stream=STREAM._replace(publisher="one")) as writer:
        writer.write(Batch(), MIDNIGHT)
    with closing(History.open(tmp_path / "h")) as new, closing(History.open(reordered)) as old:
        assert new.mismatch("one", "rig", STREAM.names) == old.mismatch("any", "rig", RUNS[-1]) == ""
        assert "written for rig on " in new.mismatch("two", "rig", STREAM.names)
        assert old.mismatch("any", "mic", RUNS[-1])
