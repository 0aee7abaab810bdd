"""Opening a recording of any format."""

from pathlib import Path

from omd_stream.formats.audio import open_audio
from omd_stream.formats.reader import Reader, Request


def open_recording(path: Path, request: Request) -> Reader:
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file; check the path")
    return open_audio(path, request)
