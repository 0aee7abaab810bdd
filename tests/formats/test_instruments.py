"""EDF, BDF and UFF, and the formats that are refused by name."""

import struct
import sys
import warnings

import edfio
import numpy as np
import pytest
import pyuff

import omd_stream as omd
from tests.formats.tables import rows, saved
from tests.support import tone

pytestmark = pytest.mark.filterwarnings("error")

WAVES = np.column_stack([tone(10, 256, 1024, 80), tone(23, 256, 1024, 20)])


def edf_bytes(file=edfio.Edf, signal=edfio.EdfSignal, extra=()):
    signals = [
        signal(wave, 256, label=name, physical_dimension="uV")
        for name, wave in zip(("Cz", "Pz"), WAVES.T, strict=True)
    ]
    return file([*signals, *extra], annotations=[edfio.EdfAnnotation(1, None, "blink")]).to_bytes()


@pytest.mark.parametrize(("kinds", "step"), [((), 160 / 2**16), ((edfio.Bdf, edfio.BdfSignal), 160 / 2**24)])
def test_edf_and_bdf_in_physical_units(tmp_path, kinds, step):
    whole = edf_bytes(*kinds)
    recording = omd.read(saved(tmp_path, whole))
    np.testing.assert_allclose(recording.samples, WAVES, atol=step)
    assert (recording.sample_rate, recording.names, recording.units) == (256, ["Cz", "Pz"], ["uV", "uV"])
    with pytest.warns(match="truncated"):
        np.testing.assert_allclose(omd.read(saved(tmp_path, whole[:-100])).samples, WAVES[:768], atol=step)


def test_an_edf_whose_count_of_records_is_unknown_is_whole(tmp_path):
    content = bytearray(edf_bytes())
    content[236:244] = b"-1      "
    np.testing.assert_allclose(omd.read(saved(tmp_path, bytes(content))).samples, WAVES, atol=0.01)
    with pytest.warns(match="truncated"):
        assert len(omd.read(saved(tmp_path, bytes(content[:-100]))).samples) == 768


@pytest.mark.parametrize("kind", [TypeError, AttributeError, KeyError, RuntimeError])
def test_a_fault_inside_a_library_is_not_blamed_on_the_file(tmp_path, monkeypatch, kind):
    def fail(*_):
        raise kind("a slip")

    path = saved(tmp_path, edf_bytes(), "run.edf")
    monkeypatch.setattr(edfio.Edf, "__setattr__", fail)
    with pytest.raises(ValueError, match=rf"inside edfio.*{kind.__name__}.*a slip") as caught:
        omd.read(path)
    assert "damaged" not in str(caught.value)


def test_edf_with_several_rates_or_with_pauses(tmp_path):
    path = saved(tmp_path, edf_bytes(extra=[edfio.EdfSignal(np.arange(4.0), 1, label="SpO2")]))
    with pytest.raises(ValueError, match=r"differ in rate.*'SpO2' \(4 samples at 1 Hz\).*'256 Hz'"):
        omd.read(path)
    assert omd.read(path, channels="256 Hz").names == ["Cz", "Pz"]
    with pytest.raises(ValueError, match="pauses"):
        omd.read(
            saved(tmp_path, edf_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+9\x14\x14"))
        )


def uff(folder, *changes):
    (path := folder / "run.uff").unlink(missing_ok=True)
    for index, change in enumerate(changes):
        fields = {
            "type": 58,
            "func_type": 1,
            "rsp_node": index + 1,
            "rsp_dir": 3,
            "ref_node": 1,
            "ref_dir": 3,
        }
        fields |= {
            "data": WAVES[:1021, index % 2],
            "x": np.arange(1021) / 3000,
            "abscissa_spacing": 1,
            "id1": "Time",
        }
        fields |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
        with warnings.catch_warnings(action="ignore"):  # It leaves a binary file open.
            file = pyuff.UFF(str(path))
            write = getattr(file, "write_datasets", None) or file.write_sets
            write(fields | {"ordinate_axis_units_lab": "g"} | change, "add")
    return path


# Older releases of pyuff cannot write an odd number of uneven samples.
UNEVEN = {"abscissa_spacing": 0, "x": np.arange(1020) / 3000}


@pytest.mark.parametrize("form", [{}, {"binary": 1}, UNEVEN], ids=["text", "binary", "uneven"])
def test_uff_time_histories(tmp_path, form):
    waves = WAVES[: 1020 if form is UNEVEN else 1021]
    recording = omd.read(uff(tmp_path, *(form | {"data": wave} for wave in waves.T)))
    np.testing.assert_allclose(recording.samples, waves, atol=1e-3)
    assert (recording.sample_rate, recording.names, recording.units) == (3000, ["1:3", "2:3"], ["g", "g"])


def test_uff_spectra_are_no_signals(tmp_path):
    spectrum = {"func_type": 2, "abscissa_spec_data_type": 18}
    with pytest.raises(ValueError, match="only spectra"):
        omd.read(uff(tmp_path, spectrum), 1000)
    with pytest.warns(match="1 function"):
        assert omd.read(uff(tmp_path, {}, spectrum)).samples.shape == (1021, 1)
    with pytest.warns(match="truncated"):
        assert omd.read(saved(tmp_path, uff(tmp_path, {}, {}).read_bytes()[:-500])).samples.shape == (1021, 1)


CFG = "Station,Relay 7,1999\r\n2,2A,0D\r\n1,IA,,,A,0.1,0,0,-32767,32767,1,1,S\r\n"
VHDR = "Brain Vision Data Exchange Header File Version 1.0\nCh1=A,,0.5,uV\nCh2=B,,0.5,uV\n"
HEA = "# A comment\nrun 2 360 650000\nrun.dat 212 200 11 1024 995 -22131 0 MLII\n"


@pytest.mark.parametrize(
    ("files", "name"),
    [
        ({"run.cfg": CFG, "run.dat": rows("{i},{i}000,{a},{b}")}, "COMTRADE"),
        ({"RUN.CFG": CFG, "RUN.DAT": bytes(range(256))}, "COMTRADE"),
        ({"run.cff": "--- file type: CFG ---\r\n" + CFG}, "COMTRADE"),
        ({"run.hea": HEA, "run.dat": b"\xff\xfb\x90" * 999}, "WFDB"),
        ({"run": b"000001D ANMO 00BHZIU" + struct.pack(">HH", 2024, 2) + bytes(488)}, "miniSEED"),
        ({"run": b"000001Q ANMO   BHZ  " + struct.pack("<HH", 1999, 2) + bytes(488)}, "miniSEED"),
        ({"run": b"MS\3" + bytes(99)}, "miniSEED"),
        ({"run.vhdr": VHDR, "run.eeg": b"\xff\xfb\x90" * 999, "run.dat": rows("{a} {b}")}, "BrainVision"),
        ({"run.vmrk": "BrainVision Data Exchange Marker File, Version 2.0\nMk1=A,,1,1,0\n"}, "BrainVision"),
        ({"run": b"MDF     4.10    " + bytes(99)}, "MF4"),
        ({"run": b"UnFinMF 4.11    " + bytes(99)}, "MF4"),
        ({"run": b"XDF:\1\x3a\1\0<?xml version"}, "XDF"),
        ({"run.raw": "|CF,2,1,1;|CK,1,3,1,1;\r\n|NO,1,12,1,3,imc,0,;"}, "imc"),
        ({"run.acq": struct.pack("<hii", 0, 45, 13104) + bytes(99)}, "ACQ"),
        ({"RUN.ACQ": struct.pack(">hii", 0, 132, 2414) + bytes(99)}, "ACQ"),
    ],
)
def test_formats_that_are_refused_by_name_even_with_a_rate(tmp_path, files, name):
    for path in [saved(tmp_path, content, file) for file, content in files.items()]:
        with pytest.raises(ValueError, match=f"{name}.*convert it"):
            omd.read(path, 1000)


def test_a_table_beside_some_other_cfg_is_read(tmp_path):
    saved(tmp_path, "[logger]\nrate = 1000\n", "run.cfg")
    assert omd.read(saved(tmp_path, rows("{a},{b}"), "run.dat"), 1000).samples.shape == (120, 2)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    path = saved(tmp_path, edf_bytes())
    monkeypatch.setitem(sys.modules, "edfio", None)
    with pytest.raises(ImportError, match=r"EDF and BDF.*omd-stream\[formats\]"):
        omd.read(path)
