import struct
from datetime import UTC, datetime

import numpy as np
import pytest

from omd_stream.formats.dating import recorded_at

LOCAL = datetime(2024, 3, 5, 14, 7, 9).timestamp()
IN_UTC = datetime(2024, 3, 5, 14, 7, 9, tzinfo=UTC).timestamp()
MODIFIED = 1.8e9


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("2024.03.05.14.07.09", LOCAL),
        ("20240305_140709.WAV", LOCAL),
        ("pump7_20240305140709.csv", LOCAL),
        ("pump 2024-03-05 at 14.07.09.m4a", LOCAL),
        ("2024-03-05_14h07m09.wav", LOCAL),
        ("05.03.2024 14-07-09.csv", LOCAL),
        ("2024/03/05/140709.wav", LOCAL),
        ("2024-03-01/x-2024-03-05T14-07.wav", LOCAL - 9),
        ("2024-03-05T140709Z.npz", IN_UTC),
        ("2024-03-05T16:07:09.25+02:00.wav", IN_UTC + 0.25),
        (f"acc_{IN_UTC:.0f}.wav", IN_UTC),
        (f"{IN_UTC:.0f}500.wav", IN_UTC + 0.5),
        ("run_2024-03-05.wav", datetime(2024, 3, 5).timestamp()),
        ("acc_00017.csv", MODIFIED),
        ("serial_20241399.wav", MODIFIED),
        ("03-05-2024.wav", MODIFIED),
    ],
)
def test_a_time_in_the_name(tmp_path, name, time):
    assert recorded_at(tmp_path / "absent", name, MODIFIED)[0] == time


def test_the_time_of_modification_refines_a_date(tmp_path):
    assert recorded_at(tmp_path / "absent", "2024-03-05_a.wav", LOCAL)[0] == LOCAL


BEXT = b"bext" + struct.pack("<I", 602) + bytes(320) + b"2024-03-0514:07:09"


@pytest.mark.parametrize(
    ("content", "time"),
    [
        (b"# Start time: 2024-03-05 14:07:09\n1\n2\n", LOCAL),
        (b"LabVIEW Measurement\r\nDate\t2024/03/05\r\nTime\t14:07:09,5\r\n", LOCAL + 0.5),
        (b"time,x\n2024-03-05 2:07:09 PM,1\n", LOCAL),
        (b"t,x\n%d.5,1\n" % IN_UTC, IN_UTC + 0.5),
        (b"RIFF\0\0\0\0WAVE" + BEXT, LOCAL),
        (b"0" + b" " * 167 + b"05.03.2414.07.09", LOCAL),
        (b"0" + b" " * 167 + b"01.01.8500.00.00", MODIFIED),
        (b"Calibrated: 2020-01-01 10:00:00\n1\n2\n", MODIFIED),
        (b"Start: 2000-01-01 00:00:12\n1\n2\n", MODIFIED),
        (b"1,2\n1500000000,3\n", MODIFIED),
    ],
)
def test_a_stated_start(tmp_path, content, time):
    (tmp_path / "run").write_bytes(content)
    assert recorded_at(tmp_path / "run", "run", MODIFIED)[0] == time


def test_the_start_of_a_tdms_waveform_outranks_the_name(tmp_path):
    nptdms = pytest.importorskip("nptdms")
    properties = {"wf_start_time": np.datetime64("2024-03-05T14:07:09")}
    with nptdms.TdmsWriter(tmp_path / "run") as writer:
        writer.write_segment([nptdms.ChannelObject("g", "x", np.zeros(4), properties)])
    assert recorded_at(tmp_path / "run", "20250101_000000", MODIFIED) == (IN_UTC, "its stated start")
