"""Saving named columns of samples as WAV, CSV or NPZ."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from omd_stream.common.arrays import Floats
from omd_stream.common.atomic import write_atomically

VERSION = 1
SUFFIXES = (".wav", ".csv", ".npz")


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


def save_columns(path: Path, columns: Mapping[str, Floats], fs: float) -> None:
    suffix, content = path.suffix.lower(), io.BytesIO()
    if suffix == ".npz":
        arrays: dict[str, Any] = {"version": np.array(VERSION), "sample_rate": np.array(fs), **columns}
        np.savez(content, **arrays)
    elif suffix == ".csv":
        time = np.arange(len(next(iter(columns.values())))) / fs
        header = ",".join(map(csv_cell, ["time", *columns]))
        table = np.column_stack([time, *columns.values()])
        np.savetxt(content, table, "%.12g", ",", header=header, comments="", encoding="utf-8")
    elif suffix == ".wav":
        if not (1 <= fs < 2**31 and abs(fs - round(fs)) < 1e-6 * fs) or len(columns) > 1024:
            raise ValueError(f"WAV cannot hold {len(columns)} channels at {fs:g} Hz: save as .npz or .csv")
        soundfile.write(content, np.column_stack(list(columns.values())), round(fs), "FLOAT", format="WAV")
    else:
        raise ValueError(f"cannot save as {path.name!r}: end the name in {', '.join(SUFFIXES)}")
    write_atomically(path, content.getvalue())
