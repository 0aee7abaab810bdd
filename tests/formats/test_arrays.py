"""NPY, NPZ, MATLAB and HDF5."""

import warnings
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import omd_stream as omd
from tests.formats.tables import RATE, SIGNAL, assert_signal, saved

pytestmark = pytest.mark.filterwarnings("error")

A, B = SIGNAL.T
TIME = np.arange(len(SIGNAL)) / RATE


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_matlab_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.full((120, 1), 65, np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "compressed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_matlab_73,
    "plain.h5": save_hdf5,
}


@pytest.fixture(params=SAVERS)
def store(request, tmp_path):
    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


@pytest.mark.parametrize(
    "variables",
    [
        {"a": A, "b": B, "sample_rate": 1000.0, "bands": np.ones((3, 2)), "frequencies": np.ones(3)},
        {"data": SIGNAL, "Fs": 1000.0, "rate": 25.0},
        {"a": A, "b": B, "Tinterval": 0.001},
        {"a": A, "b": B, "t": TIME},
        {"time_ms": 1000 * TIME, "data": SIGNAL},
        {"DE_time": A, "FE_time": B, "sampling_rate_khz": 1.0},
    ],
    ids=lambda variables: " ".join(variables),
)
def test_signals_and_their_rate_are_found(store, variables):
    assert_signal(omd.read(store(**variables)))


def test_what_cannot_be_known_is_asked_for(store):
    path = store(a=A, b=B[:70])
    with pytest.raises(ValueError, match=r"'a' \(120 samples\).*'b' \(70 samples\).*--channel"):
        omd.read(path, RATE)
    with pytest.raises(ValueError, match="--rate"):
        omd.read(path, channels=["a"])
    assert_signal(omd.read(path, RATE, ["b"]), SIGNAL[:70, 1:])


def test_a_row_per_channel_is_read_with_a_warning(store):
    with pytest.warns(match="2 by 120"):
        recording = omd.read(store(x=np.ascontiguousarray(SIGNAL.T), fs=1000.0))
    assert_signal(recording)
    assert recording.names == ["x[0]", "x[1]"]


def test_structs_and_cells_each_with_its_own_rate(tmp_path):
    cells = np.empty(2, object)
    cells[:] = [A, B]
    savemat(
        tmp_path / "run.mat",
        {"one": {"inner": {"x": A}, "sr": 1000, "note": "hi"}, "two": {"c": cells, "sr": 50}},
    )
    with pytest.raises(ValueError, match=r"'one.inner.x' \(120 samples at 1000 Hz\).*'two.c\{1\}'.*50 Hz"):
        omd.read(tmp_path / "run.mat")
    assert_signal(omd.read(tmp_path / "run.mat", channels="x"), SIGNAL[:, :1])
    assert_signal(omd.read(tmp_path / "run.mat", channels="two"), rate=50)


def test_hdf5_attributes_records_and_links(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"secret": A})
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["run/a"], file["run/log"] = A, np.rec.fromarrays([B], names="b")
        file["run/loop"], file["far"] = file["run"], h5py.ExternalLink(tmp_path / "other.h5", "secret")
        file["run"].attrs["sample_rate"], file["run/a"].attrs["units"] = RATE, "g"
    recording = omd.read(tmp_path / "run.h5")
    assert_signal(recording)
    assert (recording.names, recording.units) == (["run.a", "run.log.b"], ["g", ""])


@pytest.mark.parametrize(
    "array",
    [
        SIGNAL,
        np.asfortranarray(SIGNAL),
        SIGNAL.astype(">f8"),
        SIGNAL[:, None],
        np.column_stack([TIME, SIGNAL]),
    ],
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "run.npy", array)
    recording = omd.read(tmp_path / "run.npy", RATE)
    assert_signal(recording)
    assert recording.names == ["ch0", "ch1"]


def test_npy_records(tmp_path):
    np.save(
        tmp_path / "run.npy", np.rec.fromarrays([np.arange(120).astype("M8[ms]"), A, B], names="when,a,b")
    )
    assert_signal(omd.read(tmp_path / "run.npy"))


@pytest.mark.parametrize("array", [A + 1j, np.ones((4, 4, 4)), np.array(["a", "b"]), np.empty(0)])
def test_arrays_that_are_no_signal(tmp_path, array):
    np.save(tmp_path / "run.npy", array)
    with pytest.raises(ValueError, match="no vector or matrix of real numbers"):
        omd.read(tmp_path / "run.npy", RATE)


def test_nothing_is_unpickled(tmp_path):
    witness = tmp_path / "unpickled"

    class Trap:
        def __reduce__(self):
            return witness.touch, ()

    trap = np.array([Trap(), Trap()])
    np.save(tmp_path / "run.npy", trap)
    np.savez(tmp_path / "run.npz", trap=trap, data=SIGNAL)
    with pytest.raises(ValueError, match="never unpickled"):
        omd.read(tmp_path / "run.npy", RATE)
    assert_signal(omd.read(tmp_path / "run.npz", RATE))
    assert not witness.exists()
    np.load(tmp_path / "run.npy", allow_pickle=True)
    assert witness.exists()


@pytest.mark.parametrize("name", ["plain.npy", "plain.npz", "compressed.npz", "v5.mat", "v7.mat"])
def test_a_truncated_file_gives_what_it_has(tmp_path, name):
    signal = np.random.default_rng(0).standard_normal(4000)
    SAVERS.get(name, lambda path, variables: np.save(path, variables["x"]))(
        tmp_path / name, {"fs": 1.0, "x": signal}
    )
    whole = (tmp_path / name).read_bytes()
    with pytest.warns(match="truncated"):
        samples = omd.read(saved(tmp_path, whole[: len(whole) // 2 + 3]), RATE).samples[:, 0]
    assert 1900 < len(samples) < 2100
    np.testing.assert_array_equal(samples, signal[: len(samples)])


def test_a_file_cut_anywhere_gives_true_samples_or_an_error(store, tmp_path):
    warnings.simplefilter("ignore")
    path = store(fs=1000.0, x=A)
    whole = path.read_bytes()
    for end in range(5, len(whole), len(whole) // 25):
        try:
            samples = omd.read(saved(tmp_path, whole[:end], "cut" + path.suffix), RATE).samples
        except ValueError as error:
            assert f"cut{path.suffix}: " in str(error)
        else:
            np.testing.assert_array_equal(samples, SIGNAL[: len(samples), :1])


def test_channels_in_rows_need_no_seeking_in_a_zip_member(tmp_path, monkeypatch):
    """Python 3.12.1 to 3.13.0 get that wrong when several are open."""
    signal = np.random.default_rng(0).standard_normal((3, 50_000))
    np.savez(tmp_path / "run.npz", x=signal, y=signal[0], fs=RATE)
    monkeypatch.delattr(zipfile.ZipExtFile, "seek")
    with pytest.warns(match="3 by 50000"):
        np.testing.assert_array_equal(omd.read(tmp_path / "run.npz").samples, signal[[0, 1, 2, 0]].T)


def test_the_two_parts_of_a_masked_array_become_nan(tmp_path):
    masked = np.ma.masked_greater(SIGNAL, 1.5)
    np.savez(tmp_path / "run.npz", data=masked.data, mask=masked.mask, fs=RATE)
    with pytest.warns(match="NaN wherever"):
        assert_signal(omd.read(tmp_path / "run.npz"), masked.filled(np.nan))


@pytest.mark.parametrize(
    ("name", "value"),
    [("Xspacing", 1e-3), ("SamplingFrequency", 1000), ("XInc", 1e-3), ("sample_period_us", 1000)],
)
def test_a_rate_in_an_attribute(tmp_path, name, value):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("strain", data=SIGNAL).attrs.update({name: value, "Npoints": 120})
    assert_signal(omd.read(tmp_path / "run.h5"))


def test_lost_rows_and_a_counter_among_arrays(store):
    kept, expected = np.delete(np.arange(120), [50, 51]), SIGNAL.copy()
    expected[50:52] = np.nan
    with pytest.warns(match="2 lost row"):
        assert_signal(omd.read(store(a=A[kept], b=B[kept], packet=kept, time=TIME[kept])), expected)


@pytest.mark.parametrize(("name", "every"), [("levels/10/a", 10), ("a_mean", 2)])
def test_summaries_beside_the_raw_arrays_are_left_out(tmp_path, name, every):
    raw = np.sin(np.arange(4000.0))
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.update({name: raw[::every], "raw/a": raw, "fs": 100})
    with pytest.warns(match="far shorter"):
        assert omd.read(tmp_path / "run.h5").names == ["raw.a"]
    assert len(omd.read(tmp_path / "run.h5", channels=[0]).samples) == 4000 / every
