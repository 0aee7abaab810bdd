import os
import shutil
import sqlite3
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile

from omd_stream.sources import folder as module
from omd_stream.sources.folder import Folder, Skipped, Snapshot
from omd_stream.sources.source import SourceSettings

NOON = datetime(2024, 3, 5, 12, tzinfo=UTC).timestamp()


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(module, "time", clock := Clock())
    return clock


@pytest.fixture
def drop(tmp_path):
    (tmp_path / "drop").mkdir()
    return tmp_path / "drop"


def record(path, level=0.5, modified=None, rate=1000, length=100):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, np.full(length, level), rate, "FLOAT", format="WAV")
    if modified:
        os.utime(path, (modified, modified))


def opened(drop, **settings):
    return Folder(SourceSettings(str(drop), **settings), drop.parent / "progress")


def watch(folder, seconds=5, mark=True):
    items = []
    for _ in range(2 * seconds):
        module.time.now += 0.5
        while item := folder.poll():
            items.append(item)
            if mark:
                folder.mark_done(item.receipt)
    return items


def names(items):
    return [item.name for item in items]


def test_files_come_in_order_of_recording_whatever_tells_it(drop):
    record(drop / "a.wav", 0.3, NOON + 60)
    record(drop / "day" / "z_20240305T120000Z.wav", 0.1)
    (drop / "m.csv").write_text("time,x\n" + "".join(f"2024-03-05T12:00:30.00{i}Z,0.2\n" for i in range(9)))
    record(drop / "n10.wav", 0.5, NOON + 90)
    record(drop / "n9.wav", 0.4, NOON + 90)
    with opened(drop, scale=10) as folder:
        taken = watch(folder)
        assert folder.form.sample_rate == 1000 and folder.waiting == 0
    assert [item.time - NOON for item in taken] == [0, 30, 60, 90, 90]
    assert [item.samples[0, 0] for item in taken] == pytest.approx([1, 2, 3, 4, 5])


def test_a_restart_neither_repeats_nor_misses(drop):
    record(drop / "done.wav", 0.1, NOON)
    with opened(drop) as folder:
        assert names(watch(folder)) == ["done.wav"]
        record(drop / "unmarked.wav", 0.2, NOON + 10)
        assert names(watch(folder, 30, mark=False)) == ["unmarked.wav"]
    record(drop / "uploaded late.wav", 0.1, NOON - 1000)
    with opened(drop) as folder:
        assert folder.form.names == ["ch0"]
        assert names(watch(folder)) == ["uploaded late.wav", "unmarked.wav"]


def test_only_new_content_makes_a_known_file_new(drop):
    for number, name in enumerate(("touched.wav", "renamed.wav", "rewritten.wav")):
        record(drop / name, number / 10, NOON + number)
    with opened(drop) as folder:
        assert len(watch(folder)) == 3
        (drop / "touched.wav").touch()
        (drop / "renamed.wav").rename(drop / "kept.wav")
        record(drop / "rewritten.wav", 0.9)
        assert names(watch(folder)) == ["rewritten.wav"]


@pytest.mark.parametrize("name", ["slow.wav", "slow.csv"])
def test_a_writer_may_pause(drop, name):
    record(drop / "first.wav", modified=NOON)
    record(whole := drop.parent / "whole.wav")
    rows = "time,x\n" + "".join(f"{i / 1000},{i % 3}\n" for i in range(100))
    content = whole.read_bytes() if name.endswith("wav") else rows.encode()
    with opened(drop) as folder:
        for size in (0, 20, 300):
            (drop / name).write_bytes(content[:size])
            assert name not in names(watch(folder, 10))
        (drop / name).write_bytes(content)
        (snapshot,) = watch(folder)
    assert snapshot.samples.shape == (100, 1)


def test_a_file_that_never_ends_holds_up_the_others_for_a_while_only(drop):
    record(drop / "good.wav")
    with opened(drop) as folder, (drop / "log_2001-01-01.txt").open("a") as log:
        taken = []
        for _ in range(15):
            print("alive", file=log, flush=True)
            taken += watch(folder, 1)
    assert names(taken) == ["good.wav"]


def test_bad_files_are_reported_once_and_taken_when_mended(drop):
    record(drop / "1.wav", modified=NOON)
    (drop / "2.wav").write_bytes(bytes(range(256)))
    record(drop / "3.wav", rate=2000)
    record(drop / "4.wav")
    os.truncate(drop / "4.wav", 200)
    record(drop / "5.wav")
    for name in ("README.txt", ".hidden.wav", "6.wav.part", "sensor.json"):
        (drop / name).write_text("no recording")
    with opened(drop) as folder:
        items = watch(folder)
    assert [type(item) for item in items] == [Snapshot, Skipped, Skipped, Skipped, Snapshot]
    assert "2000 Hz" in items[2].problem and "truncated" in items[3].problem
    record(drop / "4.wav")
    with opened(drop) as folder:
        assert names(watch(folder, 20)) == ["4.wav"]


def test_files_that_lacked_a_rate_are_taken_once_it_is_given(drop):
    np.save(drop / "a.npy", np.sin(np.arange(50)))
    with opened(drop) as folder:
        assert "--rate" in watch(folder, 20)[0].problem
    with opened(drop, rate=100) as folder:
        assert len(watch(folder)[0].samples) == 50


def test_a_long_listing_goes_in_steps_and_is_whole_before_a_file_is_taken(drop, clock, monkeypatch):
    def slowly(path, name, modified):
        clock.now += 2
        return modified, ""

    monkeypatch.setattr(module, "recorded_at", slowly)
    for number in range(9):
        record(drop / f"{number}.wav", modified=NOON + number)
    with opened(drop) as folder:
        assert folder.poll() is None and folder.waiting == 1
        assert names(watch(folder, 20)) == [f"{number}.wav" for number in range(9)]


def test_a_share_that_is_away_for_a_while_repeats_nothing(drop):
    record(drop / "a.wav")
    with opened(drop) as folder:
        assert len(watch(folder)) == 1
        away = shutil.move(drop, drop.parent / "away")
        assert not watch(folder) and "cannot be listed" in folder.problem
        shutil.move(away, drop)
        assert not watch(folder) and not folder.problem


def test_neither_memory_nor_the_list_grows_with_the_files_that_have_gone(drop, monkeypatch):
    monkeypatch.setattr(module, "_REMEMBERED", 20)
    record(drop / "stays.wav")
    with opened(drop) as folder:
        watch(folder)
        tracemalloc.start()
        for number in range(100):
            record(path := drop / f"{number}.wav", number / 100)
            assert names(watch(folder, 4)) == [path.name]
            path.unlink()
        kept = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, module.__file__)])
        tracemalloc.stop()
    assert sum(trace.size for trace in kept.traces) < 50_000
    assert sqlite3.connect(drop.parent / "progress").execute("SELECT count(*) FROM done").fetchone()[0] <= 40


def test_a_damaged_or_later_list_is_refused_with_the_fix(drop):
    sqlite3.connect(drop.parent / "progress").execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(ValueError, match="upgrade"):
        opened(drop)
    (drop.parent / "progress").write_bytes(b"x" * 500)
    with pytest.raises(OSError, match="delete it"):
        opened(drop)
