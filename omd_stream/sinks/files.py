"""Files, named pipes and standard output."""

import io
import os
import struct
from pathlib import Path

import numpy as np
import soundfile

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.text import printable
from omd_stream.formats.saving import csv_cell
from omd_stream.sinks.sink import Signal, Sink, float32

_SUFFIXES = {".wav": "wav", ".flac": "flac", ".csv": "csv", ".raw": "float32", ".f32": "float32"}
_UNKNOWN = 2**32 - 1
_FLOAT_TAG = 3


def open_file(name: str, format: str | None, signal: Signal) -> Sink:
    path = Path(name)
    is_stream = name == "-" or path.is_fifo() or path.is_char_device()
    format = format or _SUFFIXES.get(path.suffix.lower(), "wav" if is_stream else None)
    if format is None:
        raise ValueError(
            f"cannot tell what to write to {name!r}: end the name in {', '.join(_SUFFIXES)}, or give "
            "--output-format. Other outputs are speaker, speaker:NAME, - and zmq:ENDPOINT"
        )
    checks.choice("the output format", format, dict.fromkeys(_SUFFIXES.values()))
    if format == "flac" and is_stream:
        raise ValueError("FLAC needs a file: give a file's name, or another --output-format")
    if name == "-" and format != "csv" and os.isatty(1):
        raise ValueError("standard output is a terminal: pipe it into a program, or add --output-format csv")
    return Flac(path, signal) if format == "flac" else Plain(name, format, signal, is_stream)


class Plain(Sink):
    """Nothing is buffered, and a WAV header is kept up to date, so even a killed run leaves a valid file."""

    def __init__(self, name: str, format: str, signal: Signal, is_stream: bool) -> None:
        self.place = "standard output" if name == "-" else name
        self._format, self._signal, self._is_stream = format, signal, is_stream
        self._count = self._size = 0
        header = b""
        if format == "wav":
            header = wav_header(signal, None if is_stream else 0)
        elif format == "csv":
            header = _csv_header(signal)
        self._file = open(os.dup(1) if name == "-" else name, "wb", buffering=0)  # noqa: SIM115
        # sox tells a stream's type only if its first read holds more than the header.
        self._unsent = header
        if not is_stream:
            self._append(b"")

    def write(self, block: Floats) -> None:
        if self._format == "csv":
            self._append(_csv_rows(block, self._count, self._signal.sample_rate))
        else:
            self._append(float32(block))
        self._count += len(block)
        if self._format == "wav" and not self._is_stream:
            self._file.seek(0)
            self._file.write(wav_header(self._signal, self._count))
            self._file.seek(self._size)

    def _append(self, data: bytes) -> None:
        data, self._unsent = self._unsent + data, b""
        left = memoryview(data)
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            if not self._is_stream:
                self._file.truncate(self._size)  # A full disk leaves no half of a sample or of a row.
            raise type(error)(error.errno, error.strerror, self.place) from None
        self._size += len(data)

    def close(self) -> None:
        with self._file:
            self._append(b"")


class Flac(Sink):
    def __init__(self, path: Path, signal: Signal) -> None:
        self.place, self._clipped = str(path), 0
        rate = _whole_rate(signal, "FLAC", 8)
        try:
            self._file = soundfile.SoundFile(path, "w", rate, len(signal.names), "PCM_24", format="FLAC")
        except soundfile.LibsndfileError as error:
            raise OSError(f"cannot write {path} ({error.error_string}): try .wav") from None

    def write(self, block: Floats) -> None:
        self._clipped += int(np.count_nonzero(np.abs(block) > 1))
        try:
            self._file.write(np.clip(block, -1, 1))
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts that all was written.
            raise OSError(f"cannot write {self.place}: check that the disk has room") from None

    def close(self) -> None:
        self._file.close()

    def counts(self) -> dict[str, int]:
        return {"samples clipped": self._clipped}


def _whole_rate(signal: Signal, kind: str, most_channels: int) -> int:
    """The rate for an audio file, which holds whole numbers only."""
    rate, channels = round(signal.sample_rate), len(signal.names)
    exact = abs(signal.sample_rate - rate) < 1e-6 * signal.sample_rate
    if not (exact and 4 * rate * channels < 2**32 and channels <= most_channels):
        raise ValueError(f"{kind} cannot hold {channels} channel(s) at {signal.sample_rate:g} Hz: write .csv")
    return rate


def wav_header(signal: Signal, count: int | None) -> bytes:
    """The header before `count` samples, or before a stream of unknown length. Its own length is fixed.

    It keeps room for the sizes of RF64, which it becomes once 32 bits no longer hold them.
    """
    rate, channels = _whole_rate(signal, "WAV", 1024), len(signal.names)
    frame = 4 * channels
    description = struct.pack(
        "<4sIHHIIHHH", b"fmt ", 18, _FLOAT_TAG, channels, rate, rate * frame, frame, 32, 0
    )
    mark, room = b"RIFF", struct.pack("<4sI28x", b"JUNK", 28)
    total = data = _UNKNOWN
    if count is not None:
        data = count * frame
        total = len(b"WAVE") + len(room) + len(description) + 8 + data
        if total >= _UNKNOWN:
            mark, room = b"RF64", struct.pack("<4sIQQQI", b"ds64", 28, total, data, count, 0)
            total = data = _UNKNOWN
    return (
        struct.pack("<4sI4s", mark, total, b"WAVE") + room + description + struct.pack("<4sI", b"data", data)
    )


def _csv_header(signal: Signal) -> bytes:
    return (",".join(csv_cell(printable(name)) for name in ["time", *signal.names]) + "\n").encode()


def _csv_rows(block: Floats, start: int, fs: float) -> bytes:
    text = io.BytesIO()
    table = np.column_stack([(start + np.arange(len(block))) / fs, block])
    np.savetxt(text, table, ["%.15g"] + ["%.12g"] * block.shape[1], ",")
    return text.getvalue()
