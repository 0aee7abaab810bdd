"""MATLAB files: up to version 7, which SciPy can only load whole; and 7.3, with any other HDF5."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from omd_stream.common.extras import require
from omd_stream.formats.arrays import Contents
from omd_stream.formats.packed import check_growth, inflated
from omd_stream.formats.reader import Reader, Request, warn_truncated

_HEADER = 128
_COMPRESSED = 15
_MAX_PADDING = 2**30
_MAX_CELLS = 4096


def open_matlab(path: Path, request: Request) -> Reader:
    contents = Contents()
    for name, value in _load(path).items():
        if not name.startswith("__"):
            _add(contents, name, value)
    return contents.open(request)


def _add(contents: Contents, name: str, value: Any) -> None:
    if type(value) is not np.ndarray:
        contents.skip(name, "a MATLAB object, such as a table or a timeseries")
    elif not (value.dtype.names or value.dtype.hasobject):
        contents.add(name, value)
    elif value.size <= _MAX_CELLS:
        for index, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                _add(contents, f"{name}{{{index}}}", item)
            for field in value.dtype.names or ():
                _add(
                    contents, f"{name}({index}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
                )


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        header = file.read(_HEADER)
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        end, start, unpacked = path.stat().st_size, _HEADER, 0
        while header.startswith(b"MATLAB") and start < end:
            file.seek(start)
            kind, size = tag.unpack(file.read(tag.size).ljust(tag.size, b"\1"))
            if start + tag.size + size > end:
                warn_truncated()
                file.seek(0)
                whole, rest = file.read(start), file.read()
                rest = b"".join(inflated(path, rest[tag.size :])) if kind == _COMPRESSED else rest
                return loadmat(io.BytesIO(whole)) | _salvage(header, rest, tag)
            if kind == _COMPRESSED:  # It begins with the tag that it would have without compression.
                inner = b"".join(inflated(path, file.read(min(size, 1024))))
                check_growth(
                    path, unpacked := unpacked + tag.unpack_from(inner.ljust(tag.size))[1], arrays=True
                )
            start += tag.size + size
        file.seek(0)
        return loadmat(file)


def _salvage(header: bytes, element: bytes, tag: struct.Struct) -> dict[str, Any]:
    """What is left of a cut matrix: the values that come out the same whatever stands in for the rest."""
    if len(element) < 96 or element[16 if tag.format == "<II" else 19] < 6:  # No data yet, or not numbers.
        return {}
    size = tag.size + tag.unpack_from(element)[1]
    if size > len(element) + _MAX_PADDING:
        return {}
    low, high = (loadmat(io.BytesIO(header + element.ljust(size, fill))) for fill in (b"\0", b"\1"))
    name = next(name for name in low if not name.startswith("__"))
    values = low[name].ravel("F")
    differs = values.view((np.void, values.itemsize)) != high[name].ravel("F").view(
        (np.void, values.itemsize)
    )
    count, (rows, columns) = int(np.argmax(np.append(differs, True))), low[name].shape[:2]
    if count < rows and rows > columns:
        return {name: values[:count]}
    return {name: values[: count // rows * rows].reshape(-1, rows).T}


def open_hdf5(path: Path, request: Request) -> Reader:
    h5py = require("h5py", "daq", "reading HDF5 and MATLAB 7.3 files")
    contents, seen = Contents(), set()
    # h5py closes the file when the last dataset is let go.
    file = h5py.File(path, "r")

    def add(name: str, node: Any) -> None:
        if node.id in seen:
            return
        seen.add(node.id)
        for key, value in node.attrs.items():
            if isinstance(value, np.number | np.ndarray) and value.size == 1 and value.dtype.kind in "fiu":
                contents.scalars[f"{name}.{key}".lstrip(".")] = float(value.item())
        if isinstance(node, h5py.Group):
            for key in node:
                # Links may lead to other files, and MATLAB keeps the parts of its cells in '#refs#'.
                if isinstance(node.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
                    add(f"{name}.{key}".lstrip("."), node[key])
        elif not isinstance(node, h5py.Dataset) or not node.size or node.external:
            return
        elif h5py.check_ref_dtype(node.dtype) and node.size <= _MAX_CELLS:
            for index, reference in enumerate(np.ravel(node[()]), 1):
                add(f"{name}{{{index}}}", file[reference])
        elif {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs) or node.attrs.get(
            "MATLAB_class"
        ) == b"char":
            contents.skip(name, "text, or a MATLAB object such as a table or a timeseries")
        elif node.dtype.names and "imag" not in node.dtype.names:
            for field in node.dtype.names:
                contents.add(f"{name}.{field}", _Field(node, field))
        else:
            contents.add(name, node)
            if contents.arrays and contents.arrays[-1].name == name:
                array, unit = contents.arrays[-1], node.attrs.get("units", node.attrs.get("unit", ""))
                array.facts["unit"] = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
                if "MATLAB_class" in node.attrs and array.width > 1:  # MATLAB stores matrices transposed.
                    array.turned = not array.turned

    add("", file)
    return contents.open(request)


class _Field:
    """One field of a table of records."""

    def __init__(self, dataset: Any, name: str) -> None:
        self.shape, self.dtype, self._view = dataset.shape, dataset.dtype[name], dataset.fields(name)

    def __getitem__(self, index: Any) -> Any:
        return self._view[index]
