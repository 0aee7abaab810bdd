"""`omd-stream analyze` on real processes and a real Dask cluster."""

import contextlib
import csv
import os
import signal
import socket

import numpy as np
import psutil
import pytest
import soundfile
from distributed import LocalCluster

from omd_stream.archive import pool
from tests.daemon.terminal import Terminal
from tests.support import assert_refused, cli, tone
from tests.wire.peers import until

FS = 8000
TONES = {"a.wav": (440.3, 0.2), "b.wav": (450.6, 0.8), "c.wav": (460.9, 0.3)}
RULE = "[[rules.limit]]\nband = [400, 480]\nmax_amplitude = 0.5\n"


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0)
    for name, (frequency, amplitude) in TONES.items():
        x = tone(frequency, FS, 4 * FS, amplitude) + tone(1500, FS, 4 * FS, 0.1)
        soundfile.write(name, x + 1e-3 * noise.standard_normal(len(x)), FS)
    (tmp_path / "rule.toml").write_text(RULE)
    (tmp_path / "bad.wav").write_bytes(b"RIFF\0\1\2\3" * 100)


def table(name, folder="omd-analysis"):
    with open(f"{folder}/{name}.csv") as file:
        return list(csv.DictReader(file))


def endless(name):
    """Days of silence that take no room on the disk."""
    np.lib.format.open_memmap(name, "w+", np.int8, (2**32,))
    return name


def reader_of(name, parent):
    """The worker under `parent` that has this file open, once there is one."""

    def find():
        for child in psutil.Process(parent).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if os.path.abspath(name) in [file.path for file in child.open_files()]:
                    return child
        return None

    return until(find)


def test_one_process_several_and_dask_agree_and_pass_over_a_bad_file(tmp_path):
    files = "a.wav", "bad.wav", "b.wav", "absent.wav", "c.wav"
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
    ) as dask:
        ways = {"one": ("-j", 1), "several": ("-j", 2), "dask": ("--scheduler", dask.scheduler_address)}
        for folder, flags in ways.items():
            result = cli("analyze", *files, "--config", "rule.toml", "-o", folder, *flags)
            assert_refused(result, "bad.wav: ", "absent.wav: no such file", "2 file(s) failed")
        assert any(prefix.state_counts["memory"] == 4 for prefix in dask.scheduler.task_prefixes.values())

    for name in ("modes.csv", "alarms.csv", "files.csv"):
        assert len({(tmp_path / folder / name).read_bytes() for folder in ways}) == 1
    assert [row["status"] for row in table("files", "one")] == ["ok", "failed", "ok", "failed", "ok"]
    assert [(row["file"], row["alarm"]) for row in table("alarms", "one")] == [("b.wav", "amplitude")]
    for name, truth in TONES.items():
        rows = [row for row in table("modes", "one") if row["file"] == name]
        found = [(float(row["frequency"]), float(row["amplitude"])) for row in rows]
        assert found[0] == pytest.approx(truth, abs=0.01)  # The rule's band.
        assert pytest.approx((1500, 0.1), abs=0.01) in found  # A mode that it found.


def test_a_crash_is_one_bad_file_and_an_interrupted_job_resumes(launch):
    files = endless("crashes.npy"), "a.wav", endless("long.npy"), "b.wav"
    arguments = "analyze", *files, "--band", "400:480", "--rate", FS, "-j", 1
    process = launch(*arguments)
    reader_of("crashes.npy", process.pid).kill()
    worker = reader_of("long.npy", process.pid)
    lines = [process.stderr.readline() for _ in range(2)]
    assert "crashes.npy: its worker process crashed" in lines[0]
    assert "2/4 a.wav" in lines[1]
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert "again to resume" in process.stderr.read()
    assert not worker.is_running()
    assert os.listdir("omd-analysis") == [".progress"]

    for name in ("crashes.npy", "long.npy"):
        np.save(name, tone(420, FS, FS))
    result = cli(*arguments)
    assert result.returncode == 0
    assert "1 of 4 file(s) are done already" in result.stderr
    assert "a.wav" not in result.stderr
    assert [float(row["frequency"]) for row in table("modes")] == pytest.approx(
        [420, 440.3, 420, 450.6], abs=0.01
    )


def test_a_terminal_shows_progress_and_no_config_is_needed():
    with Terminal("analyze", "a.wav", "--scale", 10, "--unit", "g") as terminal:
        terminal.expect(r"0/1.*files.*1/1.*1 of 1 file\(s\) analysed")
    assert sorted(round(float(row["frequency"])) for row in table("modes")) == [440, 1500]
    assert {(round(float(row["amplitude"])), row["unit"]) for row in table("modes")} == {(2, "g"), (1, "g")}


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(pool, "_CONNECT_SECONDS", 0.1)
    with socket.socket() as deaf, pytest.raises(OSError, match="start one with 'dask scheduler'"):
        deaf.bind(("127.0.0.1", 0))
        list(pool.run_on_cluster({}, f"tcp://127.0.0.1:{deaf.getsockname()[1]}"))
