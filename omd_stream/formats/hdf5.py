"""HDF5, as MATLAB 7.3 and others write it."""

from pathlib import Path
from typing import Any

import numpy as np

from omd_stream.common.extras import require
from omd_stream.formats.arrays import Contents
from omd_stream.formats.reader import Reader, Request

_MAX_CELLS = 4096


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
