import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import omd_stream as omd
from tests.formats.tables import RATE, SIGNAL, assert_signal, saved

pytestmark = pytest.mark.filterwarnings("error")

A, B = SIGNAL.T
MILLISECONDS = np.arange(len(SIGNAL))
STAMPS = np.datetime64("2024-03-05T23:59:59.950", "ns") + MILLISECONDS * np.timedelta64(1, "ms")


def written(folder, columns, notes=None):
    pq.write_table(pa.table(columns, metadata=notes), folder / "run", row_group_size=50)
    return folder / "run"


@pytest.mark.parametrize(
    "other", [{}, {"state": ["ok"] * len(A)}, {"tags": [["x"]] * len(A)}], ids=["", "text", "list"]
)
@pytest.mark.parametrize(
    "time",
    [
        {"time": MILLISECONDS / 1000},
        {"t (ms)": MILLISECONDS},
        {"__index_level_0__": STAMPS},
        {"when": pa.array(STAMPS, pa.timestamp("ns", "UTC")).cast(pa.timestamp("us", "UTC"))},
        {"since": STAMPS - STAMPS[0]},
        {"date": list(map(str, STAMPS))},
    ],
    ids=lambda time: next(iter(time)),
)
def test_any_column_of_time(tmp_path, time, other):
    recording = omd.read(written(tmp_path, {"a (g)": A, "b": B} | other | time))
    assert_signal(recording)
    assert (recording.names, recording.units) == (["a", "b"], ["g", ""])


@pytest.mark.parametrize("notes", [{"sample_rate": "1000"}, {"PANDAS_ATTRS": '{"fs": 1000.0}'}])
def test_a_rate_in_the_metadata(tmp_path, notes):
    assert_signal(omd.read(written(tmp_path, {"a": A, "b": B}, notes)))


@pytest.mark.parametrize("keys", [["x", "y"], [1, 2]])
def test_channels_that_take_turns(tmp_path, keys):
    columns = {"time": STAMPS.repeat(2), "sensor": keys * len(A), "value": SIGNAL.ravel()}
    with pytest.warns(match="parted into channels"):
        assert_signal(omd.read(written(tmp_path, columns)))


def test_nulls_are_nan_and_a_cut_file_is_refused(tmp_path):
    path = written(tmp_path, {"a": pa.array([5, None, 2, 7], pa.int16())})
    with pytest.warns(match="NaN"):
        np.testing.assert_array_equal(omd.read(path, RATE).samples[:, 0], [5, np.nan, 2, 7])
    with pytest.raises(ValueError, match="Parquet"):
        omd.read(saved(tmp_path, path.read_bytes()[:-20]), RATE)
