"""The writer on a disk that misbehaves."""

import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from omd_stream.config.settings import HistorySettings
from omd_stream.daemon.history import writer
from omd_stream.daemon.history.reader import History, Span
from omd_stream.daemon.history.writer import HistoryWriter
from omd_stream.daemon.ledger import Ledger
from tests.daemon.history.made_up import STREAM, value
from tests.support import ROOT
from tests.wire.peers import ALARM, until


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "WRITE_SECONDS", 0.02)
    return tmp_path / "new folder" / "a?b#c.sqlite"


@contextmanager
def opened(path, **settings):
    """The writer, with its `ledger`."""
    ledger = Ledger()
    ledger.name_sensors(STREAM.names)
    with closing(HistoryWriter(HistorySettings(str(path), **settings), STREAM, ledger)) as history:
        history.ledger = ledger
        yield history


def tell(history, alarm=ALARM, clip=""):
    history.ledger.record(alarm, time.time(), clip)


def read(path, what):
    try:
        with closing(History.open(path)) as history:
            return list(getattr(history, what)(Span()))
    except (OSError, ValueError):
        return []


def test_alarms_and_events_are_read_while_written(path):
    with opened(path) as history:
        tell(history, clip="/clips/one.wav")
        tell(history, replace(ALARM, channel=1))
        tell(history, replace(ALARM, active=False))
        history.take_event("reconnecting", "unplugged \udcff")
        until(lambda: len(read(path, "events")) == 2)
        told = [(alarm.sensor, alarm.state, alarm.clip) for alarm in read(path, "alarms")]
        assert told == [("pump", "cleared", "/clips/one.wav"), ("fan", "active", "")]
    assert [alarm.state for alarm in read(path, "alarms")] == ["cleared", "unknown"]
    assert [(event.name, event.detail) for event in read(path, "events")] == [
        ("started", "rig: 2 channel(s) at 1000 Hz"),
        ("reconnecting", "unplugged \\udcff"),
        ("stopped", ""),
    ]


FULL_THEN_KILLED = """
import resource, sys, time
from tests.daemon.history.test_writer import *
writer.WRITE_SECONDS = 0.01
with opened(sys.argv[1]) as history:
    until(lambda: read(history.path, "events"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    until(lambda: history.problem)
    tell(history)
    time.sleep(0.1)
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    until(lambda: not history.problem)
    print(flush=True)
    while True:
        history.take_values([value(f"v{k}", 1.0) for k in range(500)], time.time())
        time.sleep(0.001)
"""


def test_an_alarm_outlasts_a_full_disk_and_the_file_a_kill(path):
    command = [sys.executable, "-c", FULL_THEN_KILLED, path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as daemon:
        try:
            assert daemon.stdout.readline(), daemon.stderr.read()
            until(lambda: read(path, "values"))
            with pytest.raises(ValueError, match="another daemon"), opened(path):
                pass
        finally:
            daemon.kill()
        assert daemon.stderr.read().count(b"cannot write the history") == 1
    with opened(path):
        pass
    assert [event.name for event in read(path, "events")] == [
        "started",
        "history",
        "interrupted",
        "started",
        "stopped",
    ]
    assert [(alarm.name, alarm.state) for alarm in read(path, "alarms")] == [("hot", "unknown")]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_locked_file_holds_up_nothing_and_what_waits_is_bounded(path, monkeypatch):
    monkeypatch.setattr(writer, "_MOST_WEIGHT", 1000)
    with opened(path) as history, closing(sqlite3.connect(path, isolation_level=None, timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        for _ in range(10_000):
            history.take_values([value("ball", 1.0)], time.time())
        tell(history)
        assert read(path, "alarms") == []
        other.execute("ROLLBACK")
    assert len(read(path, "alarms")) == 1
    assert any("too slow" in event.detail for event in read(path, "events"))


def test_a_removed_or_damaged_file_is_begun_anew(path):
    with opened(path) as history:
        tell(history)
        until(lambda: read(path, "alarms"))
        path.unlink()
        assert until(lambda: read(path, "alarms"))[0].state == "active"
    damaged = path.read_bytes()[:100].ljust(path.stat().st_size, b"\xff")
    path.write_bytes(damaged)
    with opened(path):
        pass
    (kept,) = path.parent.glob("*.damaged-*")
    assert kept.read_bytes() == damaged
    assert kept.name in read(path, "events")[1].detail


@pytest.mark.parametrize("offset", [0, 7, 61, 70])
def test_a_damaged_byte_in_the_header_is_mended_and_loses_nothing(path, offset):
    with opened(path) as history:
        tell(history)
    damaged = bytearray(path.read_bytes())
    damaged[offset] ^= 0x55
    path.write_bytes(damaged)
    with opened(path) as history:
        assert [alarm.name for alarm in history.ledger.active] == ["hot"]
    (kept,) = path.parent.glob("*.damaged-*")
    assert kept.read_bytes() == damaged
    assert any(kept.name in event.detail for event in read(path, "events"))


def test_a_wiped_first_sector_begins_a_new_file(path):
    with opened(path):
        pass
    path.write_bytes(bytes(512) + path.read_bytes()[512:])
    with opened(path) as history:
        assert not history.problem
    assert "damaged" in read(path, "events")[1].detail


@pytest.mark.parametrize("journal", [None, "WAL"], ids=["as we leave it", "as format 1 was left"])
def test_reading_a_stopped_history_leaves_nothing_beside_it(path, journal):
    with opened(path):
        pass
    before = set(path.parent.iterdir())
    with closing(sqlite3.connect(f"{path.as_uri()}?mode={'rw' if journal else 'ro'}", uri=True)) as client:
        client.execute(f"PRAGMA journal_mode = {journal}" if journal else "SELECT * FROM runs").fetchall()
    assert read(path, "events")
    assert set(path.parent.iterdir()) == before


def test_files_that_another_user_s_read_left_are_removed(path, monkeypatch):
    with opened(path):
        pass
    theirs = [path.with_name(path.name + suffix) for suffix in ("-wal", "-shm")]
    for each in theirs:
        each.touch(0o444)
    # Root may write anything, so the answer for another user is taken from the file's mode.
    monkeypatch.setattr(os, "access", lambda name, _: bool(os.stat(name).st_mode & 0o200))
    with opened(path) as history:
        until(lambda: len(read(path, "events")) == 3)
        assert not history.problem and all(os.access(each, os.W_OK) for each in theirs)


def test_a_history_that_opens_late_still_hands_over_its_alarms(path):
    with opened(path) as history:
        tell(history)
        tell(history, replace(ALARM, channel=1))
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with opened(path) as history:
            tell(history)
            other.execute("ROLLBACK")
            until(lambda: not history.problem)
            told = [(alarm.sensor, alarm.state) for alarm in read(path, "alarms")]
            assert told == [("pump", "unknown"), ("fan", "active"), ("pump", "active")]
            assert len(history.ledger.active) == 2


def test_a_folder_that_cannot_be_made_does_not_stop_the_run(path):
    path.parent.write_text("in the way")
    with opened(path) as history:
        assert history.problem
        tell(history)
        path.parent.unlink()
        until(lambda: read(path, "alarms"))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (None, "not an omd-stream history"),
        ("CREATE TABLE mine (x)", "not an omd-stream history"),
        (f"PRAGMA application_id = {0x4F4D4448}; PRAGMA user_version = 3", "upgrade omd-stream"),
    ],
)
def test_a_file_that_is_not_ours_to_write_is_refused_untouched(tmp_path, script, words):
    path = tmp_path / "theirs"
    if script:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(script)
    else:
        path.write_text("time,x\n" * 100)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words), opened(path):
        pass
    with pytest.raises(ValueError, match=words):
        History.open(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("megabytes", [0, float("nan"), 1e308])
def test_a_cap_must_make_sense(path, megabytes):
    with pytest.raises(ValueError, match=r"history\.max_megabytes"), opened(path, max_megabytes=megabytes):
        pass
