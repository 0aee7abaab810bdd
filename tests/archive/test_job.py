"""Which files a job takes, what it reuses, and what it refuses."""

import csv
import os
from pathlib import Path

import msgspec
import pytest

import omd_stream as omd
from omd_stream.archive.job import Job
from omd_stream.archive.records import Result
from omd_stream.config.settings import Config

FILE, OUTPUT = Path("data/a.wav"), Path("out")


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FILE.parent.mkdir()
    FILE.write_text("one")


def job(*paths, interval=60, output=OUTPUT, **config):
    return Job(paths or [FILE], msgspec.convert(config, Config), interval, output)


def finish(job, result=None):
    for name in job.pending:
        job.record(name, result or Result())
    job.write_tables()


def test_a_result_is_reused_only_while_nothing_that_bears_on_it_changes(monkeypatch):
    finish(job())
    assert not job().pending
    assert not job(FILE.absolute(), publish={"lossless": True}, source={"name": "mic"}).pending
    assert job(interval=10).pending
    assert job(source={"scale": 2}).pending
    assert job(engine={"window": 2048}).pending
    assert job(rules={"expected": [{"band": [1, 2]}]}).pending
    with monkeypatch.context() as patch:
        patch.setattr("omd_stream.archive.job.VERSION", 99)
        assert job().pending
    before = FILE.stat()
    while FILE.stat().st_ctime_ns == before.st_ctime_ns:
        FILE.write_text("two")
    os.utime(FILE, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert job().pending


def test_a_new_baseline_is_a_change_and_a_missing_one_an_error():
    rules = {"new_mode": {"baseline": "healthy.json"}}
    with pytest.raises(FileNotFoundError, match="Learn it"):
        job(rules=rules)
    omd.Baseline({0: []}).save("healthy.json")
    finish(job(rules=rules))
    assert not job(rules=rules).pending
    omd.Baseline({0: [], 1: []}).save("healthy.json")
    assert job(rules=rules).pending


def test_an_edit_of_a_thresholds_function_is_a_change():
    rules = {"threshold": [{"quantity": "python:own.py:level", "high": 1}]}
    Path("own.py").write_text("def level(readings): return readings.amplitude[..., 0]")
    finish(job(rules=rules))
    assert not job(rules=rules).pending
    Path("own.py").write_text("def level(readings): return readings.amplitude[..., 1]")
    assert job(rules=rules).pending


def test_a_result_that_was_stored_before_rows_had_families_still_opens():
    finish(job())
    (entry,) = (OUTPUT / ".progress").iterdir()
    stored = msgspec.msgpack.decode(entry.read_bytes())
    stored["result"] = {"modes": [[0, "ch0", 0, 0, 1, 1, 50, 49, 51, 1, 2, "g", 45, 55]]}
    entry.write_bytes(msgspec.msgpack.encode(stored))
    resumed = job()
    assert not resumed.pending
    resumed.write_tables()
    assert (OUTPUT / "modes.csv").read_text().endswith(",g,45,55,-1,,,\n")


def test_failures_and_damaged_entries_are_done_again():
    finish(job(), Result("unreadable"))
    assert job().pending
    finish(job())
    (entry,) = (OUTPUT / ".progress").iterdir()
    entry.write_bytes(entry.read_bytes()[:-3])
    assert job().pending


def test_folders_are_opened_without_hidden_files_indices_repeats_or_our_own_tables():
    for name in ("data/.hidden", "data/2025/b.tdms_index", "data/2025/b.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    for _ in range(2):
        made = job(FILE, Path("data"), FILE.absolute(), output=Path("data"))
        assert made.files == ["data/a.wav", "data/2025/b.csv"]
        finish(made)


def test_a_table_never_replaces_an_input():
    Path("data/modes.csv").write_text("1,2")
    for path in ("data/modes.csv", "data"):
        with pytest.raises(ValueError, match="is the input"):
            job(Path(path), output=Path("data"))
    with pytest.raises(ValueError, match="is a file"):
        job(output=FILE)


def test_names_stay_text_in_a_spreadsheet():
    names = ['=1+1,"x".wav', os.fsdecode(b"caf\xe9\n.wav")]
    for name in names:
        Path(name).touch()
    finish(job(*map(Path, names)), Result(warnings=["@here"]))
    rows = csv.DictReader((OUTPUT / "files.csv").read_text().splitlines())
    assert [(row["file"], row["detail"]) for row in rows] == [
        ("'" + names[0], "'@here"),
        (r"caf\udce9\n.wav", "'@here"),
    ]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ({"engine": {"bands": [[2, 1]]}}, "reversed"),
        ({"engine": {"window": 4096, "hop": 5000}}, "hop"),
        ({"engine": {"basis": "haar"}}, "slepian"),
        ({"source": {"rate": -1}}, "above 0"),
        ({"interval": 0}, "above 0"),
    ],
)
def test_a_mistake_that_would_fail_every_file_is_refused_at_once(mistake, words):
    with pytest.raises(ValueError, match=words):
        job(**mistake)
    assert not OUTPUT.exists()
