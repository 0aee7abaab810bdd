"""Opening a recording of any format."""

import os
import re
import shutil
import struct
import sys
import tempfile
import traceback
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.formats.audio import is_audio, open_audio
from omd_stream.formats.containers import CONTAINERS, open_container
from omd_stream.formats.foreign import refuse_foreign
from omd_stream.formats.instruments import (
    BDF_MARK,
    EDF_MARK,
    TDMS_MARK,
    UFF_MARK,
    open_edf,
    open_tdms,
    open_uff,
)
from omd_stream.formats.matlab import open_hdf5, open_matlab
from omd_stream.formats.npy import open_npy, open_npz
from omd_stream.formats.packed import COMPRESSIONS, unpack
from omd_stream.formats.parquet import PARQUET_MARK, open_parquet
from omd_stream.formats.reader import Choice, Reader, Request, being_read, checked_rate
from omd_stream.formats.text import lvm
from omd_stream.formats.text.encoding import as_text, detect_encoding
from omd_stream.formats.text.table import open_text
from omd_stream.formats.workbook import XLS_MARK, open_workbook

_HEAD_BYTES = 2**18
_FORMATS = {
    TDMS_MARK: open_tdms,
    rb"\x93NUMPY": open_npy,
    rb"\x89HDF|MATLAB 7\.3 MAT": open_hdf5,
    rb"MATLAB 5\.0 MAT": open_matlab,
    EDF_MARK: open_edf,
    BDF_MARK: open_edf,
    UFF_MARK: open_uff,
    XLS_MARK: open_workbook,
    PARQUET_MARK: open_parquet,
    **dict.fromkeys(CONTAINERS, open_container),
}
_ZIP_MARK = b"PK\3\4"
# Any other error may as well be a fault of the library, or of how we call it.
_SIGNS_OF_DAMAGE = (OSError, EOFError, struct.error, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True, eq=False)
class Recording:
    """What `read` returns.

    Attributes:
        samples: float64 of shape (samples, channels). A missing value or a lost row is NaN.
        sample_rate: In Hz.
        names: One for each channel: the file's own, or `ch0`, `ch1` and so on.
        units: One for each channel; empty where the file tells none.

    Example:
        >>> np.savez("run.npz", shaft=np.zeros(500), casing=np.ones(500), fs=250)
        >>> recording = omd.read("run.npz")
        >>> recording.samples.shape, recording.sample_rate, recording.names
        ((500, 2), 250.0, ['shaft', 'casing'])
    """

    samples: Floats
    sample_rate: float
    names: list[str]
    units: list[str]


def read(
    path: str | os.PathLike[str], sample_rate: float | None = None, channels: Choice | int = None
) -> Recording:
    """Load a whole recording: sound, text, Excel, Parquet, LVM, TDMS, EDF, UFF, MATLAB, HDF5, NPY or NPZ.

    Whatever is assumed or left out brings a warning. Nothing is ever unpickled.

    Args:
        path: The file, which may be packed with gzip or ZIP. Its content tells its format.
        sample_rate: In Hz. It replaces what the file says; nothing is resampled.
        channels: Names, or indices from 0; all if None. A time column is not a channel.

    Returns:
        A `Recording`, whose `samples` have the shape (samples, channels).

    Raises:
        ValueError: The rate, the channels or the layout cannot be known, or time is too uneven.

    Example:
        >>> from pathlib import Path
        >>> lines = ["Time (ms),Shaft (g),Casing (g)", "0,0.5,0.1", "2,0.7,0.2", "4,0.4,0.3"]
        >>> _ = Path("run.csv").write_text("\\n".join(lines))
        >>> recording = omd.read("run.csv", channels=["Casing"])
        >>> recording.sample_rate, recording.samples[:, 0], recording.units
        (500.0, array([0.1, 0.2, 0.3]), ['g'])
    """
    wanted = [channels] if isinstance(channels, str | int | Integral) else channels
    reader = open_recording(Path(path), Request(sample_rate, None if wanted is None else list(wanted)))
    blocks = list(reader.blocks())
    if not blocks:
        raise ValueError(f"{path}: it holds no samples")
    return Recording(np.concatenate(blocks), reader.sample_rate, reader.names, reader.units)


def open_recording(path: Path, request: Request) -> Reader:
    if request.sample_rate is not None:
        request = replace(request, sample_rate=checked_rate(request.sample_rate))
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file; check the path")
    if not path.is_file():
        raise ValueError(f"{path} is {'a folder' if path.is_dir() else 'a pipe or a device'}: give a file")
    with _blaming(path):
        reader = _open(path, request)

    def blocks() -> Iterator[Floats]:
        unread = reader.blocks()
        while True:
            with _blaming(path):
                block = next(unread, None)
            if block is None:
                return
            if len(block):
                yield block

    return replace(reader, blocks=blocks)


def _open(path: Path, request: Request, was_packed: bool = False) -> Reader:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise ValueError("the file is empty")
    refuse_foreign(path, head)
    if open_format := _binary_format(path, head):
        return open_format(path, request)
    if head.startswith((_ZIP_MARK, *COMPRESSIONS)):
        if was_packed:
            raise ValueError("it holds another archive: unpack it yourself")
        return _open_packed(path, request)
    text, encoding = as_text(head), detect_encoding(head)
    # libsndfile takes the mark of UTF-16 for MP3, while some audio formats start with text.
    if not (text and encoding.startswith(("utf-16", "utf-32"))) and is_audio(path):
        return open_audio(path, request)
    if text is None:
        raise ValueError(
            "not audio, a text table, Excel, Parquet, LVM, TDMS, EDF, UFF, MATLAB, HDF5, NPY or NPZ, or "
            "damaged at its start. Unpack or export it; for raw samples, give --format and --rate to "
            "'omd-stream run'"
        )
    return (lvm.open_lvm if lvm.SIGNATURE in text else open_text)(path, encoding, request)


def _binary_format(path: Path, head: bytes) -> Callable[[Path, Request], Reader] | None:
    if b"libsndfile" in head[:128] or head[20:31] == b"samplerate\0":  # Sound, though in MATLAB's format.
        return None
    if head.startswith(_ZIP_MARK):
        return _zipped_format(path)
    found = next((opener for mark, opener in _FORMATS.items() if re.match(mark, head, re.DOTALL)), None)
    is_matlab_4 = path.suffix.lower() == ".mat" and 0 in head[:4]  # It has no mark.
    return found or (open_matlab if is_matlab_4 else None)


def _zipped_format(path: Path) -> Callable[[Path, Request], Reader] | None:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        return open_npz  # Which saves what it can.
    if "xl/workbook.xml" in names:
        return open_workbook
    return open_npz if any(name.endswith(".npy") for name in names) else None


def _open_packed(path: Path, request: Request) -> Reader:
    """From a copy in a temporary folder, which lasts as long as the reader."""
    folder = tempfile.mkdtemp(prefix="omd-stream-")
    try:
        reader = _open(unpack(path, Path(folder)), request, was_packed=True)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(reader.blocks, shutil.rmtree, folder, ignore_errors=True)
    return reader


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Put the file's name into every error and warning."""
    token = being_read.set(path)
    try:
        yield
    except (ImportError, MemoryError, PermissionError, Warning):
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except _SIGNS_OF_DAMAGE as error:
        if isinstance(error, OSError) and error.errno:
            raise ValueError(f"{path}: cannot be read ({error.strerror})") from error
        raise ValueError(f"{path}: cannot be read, and may be damaged ({error})") from None
    except Exception as error:
        raise ValueError(
            f"{path}: reading it failed inside {_library_of(error)} ({type(error).__name__}: {error}). "
            "If other programs open the file, try another release of that library, and report this; "
            "if they do not, export it again"
        ) from error
    finally:
        being_read.reset(token)


def _library_of(error: Exception) -> str:
    """The name and release of the package that we had called."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__))
    packages = (module.partition(".")[0] for module in (*modules, type(error).__module__))
    name = next((p for p in packages if p not in {"omd_stream", *sys.stdlib_module_names}), "omd_stream")
    return f"{name} {getattr(sys.modules.get(name), '__version__', '')}".strip()
