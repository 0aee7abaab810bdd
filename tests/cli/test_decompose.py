import functools
import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

import omd_stream as omd
from omd_stream.formats.saving import csv_cell, save_columns
from tests.support import ROOT, assert_refused, cli, relative_error, tone

TONES = [tone(440.3, 8000, 4000, 0.5), tone(1250.7, 8000, 4000, 0.2)]


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "in.wav", sum(TONES), 8000, "FLOAT")
    return tmp_path / "in.wav"


def test_json_output_and_plot(wav, tmp_path):
    result = cli("decompose", wav, "--json", "-o", tmp_path / "modes.npz", "--plot", tmp_path / "modes.png")
    modes = json.loads(result.stdout)["modes"]
    assert [mode["frequency"] for mode in modes] == pytest.approx([440.3, 1250.7], abs=0.01)
    assert [mode["amplitude"] for mode in modes] == pytest.approx([0.5, 0.2], rel=1e-3)
    assert relative_error(np.load(tmp_path / "modes.npz")["mode_1"], TONES[1]) < 1e-3
    assert imread(tmp_path / "modes.png").std() > 0.05


def test_the_table_has_every_channel(tmp_path):
    soundfile.write(tmp_path / "two.wav", np.transpose(TONES), 8000, "FLOAT")
    lines = cli("decompose", tmp_path / "two.wav").stdout.splitlines()
    assert [line.split()[:3] for line in lines[2:8:3]] == [["ch0", "0", "440.300"], ["ch1", "0", "1250.700"]]


def test_the_table_says_what_lies_in_the_trend_and_the_residual(tmp_path):
    slope = np.linspace(-1, 1, 4000) * np.sqrt(3 * 0.055)  # With the tones' 0.125 and 0.02, that makes 0.2.
    np.save(tmp_path / "in.npy", sum(TONES) + slope)
    lines = cli("decompose", "--source", tmp_path / "in.npy", "--rate", 8000, "--max-modes", 1).stdout
    shares = {row[1]: float(row[-1]) for row in map(str.split, lines.splitlines()[2:-1])}
    assert shares == pytest.approx({"0": 62.5, "trend": 27.5, "residual": 10}, abs=0.1)


def test_a_few_missing_samples_are_bridged_and_many_are_refused(tmp_path):
    x = TONES[0].copy()
    x[800] = np.nan
    np.save(tmp_path / "in.npy", x)
    result = cli("decompose", tmp_path / "in.npy", "--rate", 8000, "--json")
    assert "1 of 4000 samples missing (NaN or infinite), from 0.1 s; bridged" in result.stderr
    assert [mode["frequency"] for mode in json.loads(result.stdout)["modes"]] == pytest.approx([440.3], 1e-4)
    x[800:2000] = np.nan
    np.save(tmp_path / "in.npy", x)
    assert_refused(cli("decompose", tmp_path / "in.npy", "--rate", 8000), "too many to bridge")


def test_a_name_that_the_locale_lacks_is_spelled_out(tmp_path):
    np.savetxt(tmp_path / "in.csv", TONES[0], header="Kühler", comments="", encoding="utf-8")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert r"K\xfchler" in cli("decompose", tmp_path / "in.csv", "--rate", 8000, env=ascii_only).stdout


def test_the_input_is_never_replaced(wav, tmp_path):
    before = wav.read_bytes()
    (tmp_path / "link.wav").symlink_to(wav)
    assert_refused(cli("decompose", wav, "-o", tmp_path / "link.wav"), "is the input")
    assert wav.read_bytes() == before


@pytest.mark.parametrize("suffix", ["wav", "csv", "npz"])
def test_saved_columns_read_back(tmp_path, suffix):
    save_columns(tmp_path / f"out.{suffix}", {"mode_0": TONES[0], "residual": TONES[1]}, 8000)
    recording = omd.read(tmp_path / f"out.{suffix}")
    assert recording.sample_rate == pytest.approx(8000)
    np.testing.assert_allclose(recording.samples.T, TONES, atol=1e-7)


def test_families_are_reported_and_saved(tmp_path):
    np.save(tmp_path / "in.npy", sum(tone(hertz, 8000, 4000) for hertz in (440, 880, 1111, 1320)))
    result = cli("decompose", tmp_path / "in.npy", "--rate", 8000, "--json", "-o", tmp_path / "out.npz")
    assert [mode["family"] for mode in json.loads(result.stdout)["modes"]] == [0, 0, -1, 0]
    assert np.load(tmp_path / "out.npz")["fundamental"] == pytest.approx([440, 440, 1111, 440], abs=0.1)
    assert omd.read(tmp_path / "out.npz").names == [*(f"mode_{k}" for k in range(4)), "trend", "residual"]


def test_shared_modes_are_in_every_channel(tmp_path):
    soundfile.write(tmp_path / "two.wav", np.transpose([sum(TONES), -0.5 * TONES[1]]), 8000, "FLOAT")
    files = "-o", tmp_path / "out.npz", "--plot", tmp_path / "out.png"
    modes = json.loads(cli("decompose", tmp_path / "two.wav", "--shared", "--json", *files).stdout)["modes"]
    assert [mode["frequency"] for mode in modes] == pytest.approx([440.3, 1250.7] * 2, abs=0.01)
    assert [mode["amplitude"] for mode in modes] == pytest.approx([0.5, 0.2, 0, 0.1], abs=1e-3)
    assert np.cos(modes[1]["phase"] - modes[3]["phase"]) == pytest.approx(-1, abs=1e-3)
    assert relative_error(np.load(tmp_path / "out.npz")["ch1_mode_1"], -0.5 * TONES[1]) < 0.01


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_sees_progress_and_a_pipe_does_not(wav):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "omd_stream", "decompose", wav, "--json"]
    printed = subprocess.check_output(command, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, 2**16)
    os.close(ours), os.close(theirs)
    assert b"%" in shown
    assert len(json.loads(printed)["modes"]) == 2
    assert not cli("decompose", wav).stderr


@pytest.mark.parametrize("suffix", ["wav", "npz"])
def test_saving_holds_few_columns_at_a_time(tmp_path, suffix):
    columns = {f"mode_{k}": functools.partial(np.full, 100_000, k / 128) for k in range(128)}
    tracemalloc.start()
    save_columns(tmp_path / f"out.{suffix}", columns, 8000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 128 * 100_000 * 8 / 3
    assert omd.read(tmp_path / f"out.{suffix}").samples[-1].tolist() == [k / 128 for k in range(128)]


def test_a_name_is_never_a_formula():
    assert [csv_cell(text) for text in ("=1+1", 'a,"b"', "volts")] == ["'=1+1", '"a,""b"""', "volts"]


def test_the_papers_figures_are_drawn(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/paper_figures.py", tmp_path], check=True)
    assert [imread(path).std() > 0.05 for path in tmp_path.iterdir()] == [True] * 11
