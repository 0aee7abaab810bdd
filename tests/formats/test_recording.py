"""Real files, and the memory that a long file takes."""

import csv
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
import soundfile
from nptdms import ChannelObject, TdmsWriter

import omd_stream as omd
from omd_stream.formats.reader import Request
from omd_stream.formats.recording import open_recording
from tests.formats.tables import saved

pytestmark = pytest.mark.filterwarnings("error")

# As the data's README gives them.
REAL = {
    "long_single_header_multi_ch.lvm": (1023.5, 3, 16384),
    "short.lvm": (25600, 2, 10),
    "raw1.tdms": (50000, 7, 2000),
    "rigol_DS2072A-1.csv": (200000, 2, 1400),
    "rigol_DS1102E-D.csv": (500000, 2, 600),
    "tek_TBS1022.CSV": (500000, 1, 2500),
    "siglent_short_header.csv": (1e9, 1, 700),
    "pico_Wellenform.csv": (781250, 1, 7817),
    "spherical_pendulum.csv": (99.74, 4, 3188),
    "real_guitar_6ch_extensible.wav": (44100, 6, 22050),
    "test-44100Hz-le-1ch-4bytes-rf64.wav": (44100, 1, 4410),
    "test-8000Hz-le-2ch-1byteu.wav": (8000, 2, 800),
    "sigrok_demo.wav": (48000, 1, 48000),
    "sigrok_demo.csv": (48000, 1, 48000),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, name):
    rate, channels, length = REAL[name]
    recording = omd.read(data / "formats" / name)
    assert recording.sample_rate == pytest.approx(rate, rel=1e-4)
    assert recording.samples.shape == (length, channels)
    assert recording.samples.dtype == np.float64 and np.isfinite(recording.samples).all()


def test_real_file_with_empty_cells(data):
    with pytest.warns(match="ends after 4097"), pytest.warns(match="NaN"):
        recording = omd.read(data / "formats/torsion_pendulum.csv")
    assert recording.samples.shape == (4097, 6)
    spectrum = np.abs(np.fft.rfft(recording.samples[:, 2], 2**16))
    assert np.argmax(spectrum) * recording.sample_rate / 2**16 == pytest.approx(0.5185, abs=0.002)


def test_real_files_that_need_a_choice(data):
    path = data / "formats/Digital_Input.tdms"
    with pytest.raises(ValueError, match="--channel"):
        omd.read(path)
    assert [omd.read(path, channels=[index]).sample_rate for index in range(3)] == [2000, 40, 0.8]
    path = data / "bearings/cwru_105_inner.mat"
    with pytest.raises(ValueError, match="--rate"):
        omd.read(path)
    assert omd.read(path, 12000, ["X105_DE_time"]).samples.shape == (121265, 1)


@pytest.mark.parametrize("folder", ["exports", "exports_2"])
def test_the_made_up_exports(data, folder):
    # Other tests have these: they are refused, need a rate, or are signals for the filter and the engine.
    apart = ("audacity_db.txt", "masked.npz", "cap.vhdr", "packets.csv")
    with (data / folder / "expected.csv").open() as table:
        cases = [case for case in csv.DictReader(table) if case["file"] not in apart]
    for case in (case for case in cases if not case["kind"].startswith(("filter:", "engine:"))):
        with warnings.catch_warnings(action="ignore"):
            recording = omd.read(data / folder / case["file"])
        length, channels = recording.samples.shape
        slack = 2400 if "2400" in case["right"] else "filling" in case["right"]
        assert 0 <= length - int(case["samples"]) <= slack and channels == int(case["channels"]), case
        assert recording.sample_rate == pytest.approx(float(case["sample_rate"]), rel=1e-4), case
        first = np.nan_to_num(recording.samples[:, 0] - np.nanmean(recording.samples[:, 0]))
        peak = np.abs(np.fft.rfft(first, 2**18)).argmax() * recording.sample_rate / 2**18
        assert peak == pytest.approx(float(case["tone_hz"]), rel=0.01), case
        assert not case["right"].startswith("names") or case["right"] == f"names {recording.names}"


def test_bad_arguments(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file"):
        omd.read(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        omd.read(tmp_path)
    with pytest.raises(ValueError, match="above 0"):
        omd.read(saved(tmp_path, "1\n2\n"), 0)


def write_long(path, signal):
    times = np.arange(len(signal)) / 1000
    if path.suffix == ".csv":
        path.write_text("time,a\n" + "".join(map("{},{}\n".format, times.tolist(), signal.tolist())))
    elif path.suffix == ".npy":
        np.save(path, np.asfortranarray(np.column_stack([times, signal])))
    elif path.suffix == ".npz":
        np.savez(path, time=times, a=signal)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(time=times, a=signal)
    elif path.suffix == ".tdms":
        with TdmsWriter(path) as writer:
            for part in signal.reshape(-1, 10_000):
                writer.write_segment([ChannelObject("run", "a", part)])
    else:
        soundfile.write(path, signal, 1000, "DOUBLE")


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".npz", ".h5", ".tdms", ".wav"])
def test_memory_does_not_grow_with_the_file(tmp_path, suffix):
    peaks = []
    short = 60_000 if suffix == ".csv" else 200_000
    for length in (short, 4 * short):
        signal = np.arange(length) % 97.0
        write_long(path := tmp_path / f"{length}{suffix}", signal)
        tracemalloc.start()
        total = sum(block.sum() for block in open_recording(path, Request(1000)).blocks())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert total == signal.sum()
    assert peaks[1] - peaks[0] < 3 * short * 8 / 2
