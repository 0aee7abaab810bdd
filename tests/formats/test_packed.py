"""Archives and workbooks, and the limits on what they unpack to."""

import bz2
import gc
import gzip
import lzma
import tempfile
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import omd_stream as omd
from omd_stream.formats import packed
from tests.formats.tables import RATE, SIGNAL, assert_signal, rows, saved

pytestmark = pytest.mark.filterwarnings("error")

TABLE = ("time,a,b\n" + rows("{t},{a},{b}")).encode()


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("unpacked")))
    yield
    if any(folder.iterdir()):
        gc.collect()
    assert not any(folder.iterdir())


def zipped(folder, members):
    with zipfile.ZipFile(folder / "run.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "run.zip"


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_a_compressed_table(tmp_path, library):
    assert_signal(omd.read(saved(tmp_path, library.compress(TABLE))))


def test_a_zip_gives_its_one_recording(tmp_path):
    assert_signal(
        omd.read(zipped(tmp_path, {"../../run/": "", "../../run/a.csv": TABLE, "__MACOSX/._a.csv": "x"}))
    )
    with pytest.warns(match="'Raw Data.csv' is read"):
        assert_signal(
            omd.read(zipped(tmp_path, {"meta/device.csv": "a,1", "Raw Data.csv": TABLE, "README": "x"}))
        )
    with pytest.raises(ValueError, match=r"2 files \('a.csv', 'b.csv'\)"):
        omd.read(zipped(tmp_path, {"a.csv": TABLE, "b.csv": TABLE}))
    with pytest.raises(ValueError, match="another archive"):
        omd.read(zipped(tmp_path, {"a.gz": gzip.compress(TABLE)}))


def test_a_cut_archive_gives_what_it_has_and_a_damaged_one_nothing(tmp_path):
    whole = gzip.compress(("time,a,b\n" + rows("{t:.3f},{a:.4f},{b:.4f}")).encode())
    with pytest.warns() as caught:
        recording = omd.read(saved(tmp_path, whole[:-300]))
    assert "truncated" in str(caught[0].message) and len(recording.samples) > 50
    assert_signal(recording, SIGNAL[: len(recording.samples)])
    with pytest.raises(ValueError, match="damaged"):
        omd.read(saved(tmp_path, whole[:-8] + bytes(8)))


def test_the_limit_on_what_an_archive_unpacks_to(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="over 64 MiB"):
        omd.read(saved(tmp_path, 300 * gzip.compress(b"0\n" * 2**19)))
    monkeypatch.setattr(packed, "_ALWAYS_ALLOWED", 2**20)
    monkeypatch.setattr(packed, "_ARRAYS_ALLOWED", 2**20)
    np.savez_compressed(tmp_path / "run.npz", x=np.zeros(2**18))
    savemat(tmp_path / "run.mat", {"x": np.zeros(2**18)}, do_compression=True)
    cut = saved(tmp_path, (tmp_path / "run.npz").read_bytes()[:-30])
    for path in (tmp_path / "run.npz", tmp_path / "run.mat", zipped(tmp_path, {"a.csv": b"0\n" * 2**20})):
        with pytest.raises(ValueError, match="over 1 MiB"):
            omd.read(path, RATE)
    with pytest.warns(match="truncated"), pytest.raises(ValueError, match="over 1 MiB"):
        omd.read(cut, RATE)
    with pytest.raises(ValueError, match="over 1 MiB"):
        omd.read(zipped(tmp_path, {"xl/workbook.xml": b" " * 2**21}))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(folder / "run.xlsx")
    return folder / "run.xlsx"


@pytest.mark.parametrize(
    "time",
    [
        lambda i: i / RATE,
        lambda i: datetime(2025, 3, 2, 23, 59, 59, 950_000) + timedelta(milliseconds=i),
        lambda i: (datetime(2025, 3, 2, 10) + timedelta(milliseconds=i)).time(),
        lambda i: timedelta(hours=30, milliseconds=i),
        lambda i: f"{i / RATE}".replace(".", ","),
    ],
    ids=["seconds", "dates", "times of day", "durations", "text"],
)
def test_a_sheet_is_read_as_a_table(tmp_path, time):
    top = [["Pump 3"], [], [None, "Time", "a\n(g)", 'b "x"']]
    recording = omd.read(
        workbook(tmp_path, Data=top + [[None, time(i), a, b] for i, (a, b) in enumerate(SIGNAL)])
    )
    assert_signal(recording)
    assert (recording.names[0], recording.units[0]) == ("a", "g")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request_or_for_want_of_another(tmp_path, state):
    def hiding(visible):
        path = workbook(tmp_path, Old=[["a", "b"], *(-SIGNAL).tolist() * 5], Shown=visible)
        book = openpyxl.load_workbook(path)
        book["Old"].sheet_state, book.active = state, 1
        book.save(path)
        return path

    with pytest.warns(match="'Shown' is read"):
        assert_signal(omd.read(path := hiding([["a", "b"], *SIGNAL.tolist()]), RATE))
    assert len(omd.read(path, RATE, ["Old"]).samples) == 5 * len(SIGNAL)
    assert len(omd.read(hiding([["Report"]]), RATE).samples) == 5 * len(SIGNAL)


def test_numbers_that_a_sheet_holds_as_text_may_have_spaces_for_thousands(tmp_path):
    cells = [[f"{value:,.1f}".replace(",", " ").replace(".", ",") for value in row] for row in 1000 * SIGNAL]
    assert_signal(omd.read(workbook(tmp_path, Data=[["a", "b"], *cells]), RATE), 1000 * SIGNAL)


def test_sheets_of_settings_and_further_tables(tmp_path):
    one, two = ([["a", "b"], *signal.tolist()] for signal in (SIGNAL, -SIGNAL))
    path = workbook(tmp_path, Info=[["Sample rate (Hz)", RATE]], One=one, Two=two, Empty=[])
    with pytest.warns(match="'One' is read, and not 'Two'; "):
        assert_signal(omd.read(path))
    assert_signal(omd.read(path, channels="Two"), -SIGNAL)
    assert_signal(omd.read(path, channels="Two/b"), -SIGNAL[:, 1:])


def test_a_stray_cell_cannot_take_all_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "run.xlsx")
    with pytest.raises(ValueError, match="1048576 rows by 16384 columns"):
        omd.read(tmp_path / "run.xlsx")
