"""Opening a recording of any format."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from omd_stream.common.arrays import Floats
from omd_stream.formats.audio import open_audio
from omd_stream.formats.reader import Choice, Reader, Request


@dataclass(frozen=True, eq=False)
class Recording:
    """A file's `samples`, as float64 of shape (samples, channels), with a name and a unit per channel."""

    samples: Floats
    sample_rate: float
    names: list[str]
    units: list[str]


def read(
    path: str | os.PathLike[str], sample_rate: float | None = None, channels: Choice = None
) -> Recording:
    """Load a whole recording."""
    reader = open_recording(Path(path), Request(sample_rate, channels))
    return Recording(np.concatenate(list(reader.blocks())), reader.sample_rate, reader.names, reader.units)


def open_recording(path: Path, request: Request) -> Reader:
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file; check the path")
    return open_audio(path, request)
