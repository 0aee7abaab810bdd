"""Headings that do not simply sit over their columns, or that come again among the rows."""

import warnings

import numpy as np
import pytest

import omd_stream as omd
from tests.formats.tables import RATE, SIGNAL, assert_signal, rows, saved

AB, UNNAMED, NONE = ["a", "b"], ["ch0", "ch1"], ["", ""]
FS = "# Sample rate: 1000 Hz\n"
PER_COLUMN = "Amplifier 1\tAmplifier 1\t-\n" + "Serial 71\tSerial 72\tnone\n" * 9


def read(folder, text, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return omd.read(saved(folder, text), *arguments), " ".join(str(w.message) for w in caught)


HEADINGS = {
    "rows end in a tab": (FS + "Counter\ta\tb\n" + rows("{i}\t{a}\t{b}\t"), AB, NONE),
    "rows end in two commas": (FS + "Messung,a,b\n" + rows("{i},{a},{b},,"), AB, NONE),
    "and have stamps": ("Wann;a;b\n" + rows("10:00:{t:06.3f};{a};{b};"), AB, NONE),
    "and a remark for a heading": (FS + "# n;a;b\n" + rows("{i};{a};{b};"), AB, NONE),
    "and units": (FS + "No.,a,b\n,g,V\n" + rows("{i},{a},{b},"), AB, ["g", "V"]),
    "and row labels": (FS + "a,b\n" + rows("{i},{a},{b},"), AB, NONE),
    "all end in one, with row labels": (FS + "a,b,\n" + rows("{i},{a},{b},"), AB, NONE),
    "the heading ends in one": (FS + "Messung,a,b,\n" + rows("{i},{a},{b}"), AB, NONE),
    "rows start with one": ("time\ta\tb\n" + rows("\t{t}\t{a}\t{b}"), AB, NONE),
    "the heading starts with one": ("\ttime\ta\tb\n" + rows("{t}\t{a}\t{b}"), AB, NONE),
    "the heading starts with a mark": ("#\ttime\ta\tb\n" + rows("{t}\t{a}\t{b}"), AB, NONE),
    "a status with no name": (FS + "Sample,a,b\n" + rows("{i},{a},{b},OK"), AB, NONE),
    "a rare note with no name": (
        FS + "Messung,a,b\n" + rows(lambda i, a, b, **_: f"{i},{a},{b},{'hit' * (i == 9)}"),
        AB,
        NONE,
    ),
    "lines about each column": (
        "a\tb\tZeit 1 - Standard\nkN\tµm/m\ts\n" + PER_COLUMN + rows("{a}\t{b}\t{t}\t"),
        AB,
        ["kN", "µm/m"],
    ),
    "those with no time": (
        "a;b\nmm;N\ndt =1 ms;dt =1 ms\nBessel;Bessel\n" + rows("{a};{b}"),
        AB,
        ["mm", "N"],
    ),
    "a logger's four lines": (
        '"TOA5","Mast","CR1000"\n"TIMESTAMP","RECORD","a","b"\n"TS","RN","m/s","V"\n"","","Smp","Avg"\n'
        + rows('"2024-01-02 10:00:{t:06.3f}",{i},{a},{b}'),
        AB,
        ["m/s", "V"],
    ),
    "settings in pairs": (
        "Vertical Units,V,Vertical Units,A,\nSampling Period,1e-3,Sampling Period,1e-3,\n"
        "Time,02-Jan-24 10:00:00,Time,02-Jan-24 10:00:00,\nMode,Detail,Mode,Detail,\nWaveform Data,,,,\n"
        + rows("{t},{a},{t},{b},"),
        UNNAMED,
        ["V", "A"],
    ),
    "padded settings": (FS + "Start Date 1/2/2024,\nSerial Number ABC,\n" + rows("{a},{b}"), UNNAMED, NONE),
    "an interval as a clock": ("Storage interval,00:00:00.001\na,b\n" + rows("{a},{b}"), AB, NONE),
    "a period that is a duration": (
        "Measurement Frequency,1000 Hz\nMeasurement Period,168 Hours\na,b\n" + rows("{a},{b}"),
        AB,
        NONE,
    ),
    "an epoch": ("Epoch length: 1 ms\na,b\n" + rows("{a},{b}"), AB, NONE),
    "line breaks in quoted names": ('time,"a\n(g)","b\n(V)"\n' + rows("{t},{a},{b}"), AB, ["g", "V"]),
    "line breaks in quoted notes": (
        "time;note;a;b\n"
        + rows(lambda i, t, a, b, **_: f"{t};" + '"x\n\n1;2;3\ny"' * (i % 50 == 0) + f";{a};{b}"),
        AB,
        NONE,
    ),
    "a small table first": ("1,2,3,\n4,5,6,\ntime,a,b\n" + rows("{t},{a},{b},"), AB, NONE),
    "inches": ("time,a,b,pipe,note\n" + rows('{t},{a},{b},5",x'), AB, NONE),
    "a message after the first row": (
        "time,a,b\n" + rows("{t},{a},{b}").replace("\n", "\nValve open\nPump on\n", 1),
        AB,
        NONE,
    ),
}


@pytest.mark.parametrize("case", HEADINGS)
def test_each_name_and_unit_is_that_of_its_column(tmp_path, case):
    text, names, units = HEADINGS[case]
    recording, _ = read(tmp_path, text)
    assert (recording.names, recording.units) == (names, units)
    assert_signal(recording)


@pytest.mark.parametrize(
    ("last", "name"), [("Mode,Average", "ch0"), ("Mode,Fast\nDATA", "ch0"), ("X,CH1", "CH1"), ("Zeit,a", "a")]
)
def test_the_last_setting_is_no_heading(tmp_path, last, name):
    settings = "Model,DSO\nVertical Units,V\nSampling Period,1e-3\nCoupling,DC\n"
    recording, _ = read(tmp_path, f"{settings}{last}\n" + rows("{t},{a}"))
    assert (recording.names, recording.units) == ([name], ["V"])


def test_a_quoted_line_break_may_lie_between_two_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("omd_stream.formats.text.encoding._BATCH_CHARACTERS", 97)
    assert_signal(read(tmp_path, "time,note,a,b\n" + rows('{t},"one\ntwo",{a},{b}'))[0])


BLOCKS = {
    "settings": ("Interval=\t0.001 s\nStart=\t4529{0}.5\t0{0}/01/24\nChannelTitle=\ta\tb\n", "{t}\t{a}\t{b}"),
    "no stated rate": ("Sweep {0}\ntime,a,b\n", "{t},{a},{b}"),
    "no name for time": ("Sweep {0}\n", "{t},{a},{b}"),
    "no time": ("Trial,{0}\nRate,1000\nGain,2{0}\na,b\n", "{a},{b}"),
    "a line of bare numbers": ("Record {0}\n4{0}\nfs=1000\n", "{a} {b}"),
    "remarks": ("# run {0}\n# t a b\n", "{t} {a} {b}"),
    "a counter": ("Block;{0};7\nSample rate;1000\nn;a;b\n", "{i};{a};{b}"),
    "pauses": ("Burst {0}\ntime,a,b\n", "10:0N:{t:06.3f},{a},{b}"),
}


@pytest.mark.parametrize("case", BLOCKS)
def test_blocks_under_a_repeated_heading_are_joined(tmp_path, case):
    heading, row = BLOCKS[case]
    text = "".join(heading.format(n) + rows(row.replace("N", str(n))) for n in (1, 2, 4))
    recording, said = read(tmp_path, text)
    assert_signal(recording, np.tile(SIGNAL, (3, 1)))
    assert "comes again 2 time(s)" in said


@pytest.mark.parametrize("second", ["Rate: 500 Hz\nLabels: a,b\n", "Rate: 1000 Hz\nLabels: a,c\n"])
def test_a_block_with_another_rate_or_other_channels_is_left_out(tmp_path, second):
    recording, said = read(
        tmp_path, "Rate: 1000 Hz\nLabels: a,b\n" + rows("{a},{b}") + second + rows("{b},{a}")
    )
    assert_signal(recording)
    assert "another table" in said


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("Scale Factor  2000(gal)/8388608", True),
        ("Sensitivity: 16384 LSB/g", True),
        ("Resolution = 0.5 uV/bit", True),
        ("Scale: 1.0", False),
        ("Time scale: 5 ms", False),
    ],
)
def test_a_scale_that_is_stated_for_counts_is_pointed_out(tmp_path, line, told):
    assert ("--scale" in read(tmp_path, f"{line}\n" + rows("{a:.0f},{b:.0f}", 900 * SIGNAL), RATE)[1]) == told
    assert "--scale" not in read(tmp_path, f"{line}\n" + rows("{a},{b}"), RATE)[1]
