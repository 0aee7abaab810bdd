"""Saving named columns of samples as WAV, CSV or NPZ."""

import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common.arrays import Floats, within_float32
from omd_stream.common.atomic import open_atomically

VERSION = 1
SUFFIXES = (".wav", ".csv", ".npz")
_VALUES_AT_ONCE = 2**20
# Samples, or a function that makes them when they are needed.
Column = Floats | Callable[[], Floats]


def check_output(path: Path, *inputs: Path) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is the input: choose another name for the output")
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: give a file's name in a folder that exists")


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n') else text


def save_columns(
    path: Path,
    columns: Mapping[str, Column],
    fs: float,
    facts: Mapping[str, ArrayLike] = {},
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    """Only one column is in memory at a time. `facts` are further arrays, which only NPZ can hold."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"cannot save as {path.name!r}: end the name in {', '.join(SUFFIXES)}")
    if suffix == ".wav" and (
        not (1 <= fs < 2**31 and abs(fs - round(fs)) < 1e-6 * fs) or len(columns) > 1024
    ):
        raise ValueError(f"WAV cannot hold {len(columns)} channels at {fs:g} Hz: save as .npz or .csv")
    with open_atomically(path) as file:
        if suffix == ".npz":
            _write_npz(file, {"version": VERSION, "sample_rate": fs, **columns, **facts}, progress)
        elif suffix == ".csv":
            file.write((",".join(map(csv_cell, ["time", *columns])) + "\n").encode())
            for start, _, rows in _in_rows(columns, path.parent, progress):
                np.savetxt(file, np.column_stack([(start + np.arange(len(rows))) / fs, rows]), "%.12g", ",")
        else:
            for start, count, rows in _in_rows(columns, path.parent, progress):
                if not start:
                    file.write(_wav_header(count, len(columns), round(fs)))
                file.write(within_float32(rows).astype("<f4").tobytes())


def _write_npz(
    file: BinaryIO, arrays: Mapping[str, Column | ArrayLike], progress: Callable[[float], None]
) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for index, (name, values) in enumerate(arrays.items()):
            progress(index / len(arrays))
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values() if callable(values) else values))


def _in_rows(
    columns: Mapping[str, Column], folder: Path, progress: Callable[[float], None]
) -> Iterator[tuple[int, int, Floats]]:
    """The first row's index, the count of all rows, and some rows. The columns wait in a file meanwhile."""
    with tempfile.TemporaryFile(dir=folder) as store:
        for index, column in enumerate(columns.values()):
            progress(index / len(columns) / 2)
            store.write(np.ascontiguousarray(column() if callable(column) else column, np.float64).data)
        count, step = store.tell() // 8 // len(columns), max(1, _VALUES_AT_ONCE // len(columns))
        for start in range(0, count, step):
            progress((1 + start / count) / 2)
            block = np.empty((len(columns), min(step, count - start)))
            for index, row in enumerate(block):
                store.seek(8 * (index * count + start))
                store.readinto(row.data)
            yield start, count, block.T


def _wav_header(count: int, channels: int, rate: int) -> bytes:
    """For float32 samples. libsndfile would hide the cause of a failed write, such as a full disk."""
    size = 4 * channels * count
    if size > 2**32 - 64:
        raise ValueError(f"WAV cannot hold {channels} channels of {count} samples: save as .npz")
    form = struct.pack(
        "<4sIHHIIHHH", b"fmt ", 18, 3, channels, rate, 4 * channels * rate % 2**32, 4 * channels, 32, 0
    )
    chunks = form + struct.pack("<4sII4sI", b"fact", 4, count, b"data", size)
    return struct.pack("<4sI4s", b"RIFF", 4 + len(chunks) + size, b"WAVE") + chunks
