"""Whatever libsndfile reads: WAV, FLAC, OGG, MP3, AIFF and more."""

import io
import os
import re
import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from omd_stream.common.arrays import Floats
from omd_stream.formats.reader import Reader, Request, block_length, sound_reader, warn, warn_truncated
from omd_stream.formats.wav import UNKNOWN_SIZE, plain_wav

# More than the highest bit rate over the lowest.
_EXAGGERATION = 64
# The first frame's summary of the file: a mark, flags, and the counts of frames and of bytes.
_SUMMARY = re.compile(rb"(?:Xing|Info)\0\0\0(.)(.{4})(.{4})", re.DOTALL)
_HAS_FRAMES, _HAS_BYTES = 1, 2
_SEARCHED_BYTES = 4096

# How libsndfile's log tells that a header's size is not the file's.
_SIZES = re.compile(r"(?im)^ *(?:data|SSND|riff|form|(?:data|riff) size) *: (\d+) \(should be (\d+)\)")
_ENDLESS = 2**63 - 1


def states_its_length(path: Path) -> bool:
    """Of files that were joined, the summary covers only the first."""
    with path.open("rb") as file:
        start, summary = _find_summary(file)
        if not summary or not summary[1][0] & _HAS_FRAMES or not any(summary[2]):
            return False
        if not summary[1][0] & _HAS_BYTES:
            return True
        file.seek(start + int.from_bytes(summary[3]))
        rest = file.read(_SEARCHED_BYTES)
        return len(rest) < _SEARCHED_BYTES or b"APETAGEX" in rest or b"LYRICSBEGIN" in rest


def _find_summary(file: IO[bytes]) -> tuple[int, re.Match[bytes] | None]:
    """Where the frames start, after any ID3 tag, and the summary in what follows."""
    mark, *digits = struct.unpack("3s3x4B", file.read(10))
    start = 10 + sum(digit << 7 * place for place, digit in enumerate(digits[::-1])) if mark == b"ID3" else 0
    file.seek(start)
    return start, _SUMMARY.search(file.read(_SEARCHED_BYTES))


class UnmeasuredMp3(io.FileIO):
    """Has no summary and seems far longer than it is, so that it is decoded until its bytes run out."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        start, summary = _find_summary(self)
        self._hidden = start + summary.start() if summary else -1
        self.seek(0)

    @property
    def exhausted(self) -> bool:
        return self.tell() > self._size - _SEARCHED_BYTES

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if whence == os.SEEK_END:
            return super().seek(_EXAGGERATION * self._size + offset)
        return super().seek(offset, whence)

    def readinto(self, buffer: Any, /) -> int:
        start = self.tell()
        # The decoder looks for a tag at what it takes for the end.
        data = self.read(len(buffer)) if start <= self._size else bytes(len(buffer))
        buffer[: len(data)] = data
        if 0 <= (place := self._hidden - start) < len(data):
            buffer[place : place + 1] = b"\0"
        return len(data)


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read if it can, which upsets the decoders of MP3 and of unfinished FLAC."""

    def seekable(self) -> bool:
        return False


def is_audio(path: Path) -> bool:
    try:
        soundfile.info(path)
    except (soundfile.LibsndfileError, TypeError):  # It wants a rate for a name that ends in .raw.
        return False
    return True


def open_audio(path: Path, request: Request) -> Reader:
    info = soundfile.info(path)
    blocks: Callable[[], Iterator[Floats]] | None = None
    if info.format in ("WAV", "WAVEX", "RF64"):
        blocks = plain_wav(path)
    elif info.format == "MP3" and not states_its_length(path):
        blocks = partial(_whole_mp3, path)
    if not blocks:
        _check_length(info)
        blocks = partial(_decoded, path, info.frames)
    return sound_reader(info.samplerate, info.channels, blocks, request)


def _check_length(info: Any) -> None:
    log = info.extra_info
    sizes = [(int(stated), int(there)) for stated, there in _SIZES.findall(log)]
    cut = any(there + 1 < stated and not UNKNOWN_SIZE <= stated < 2**32 for stated, there in sizes)
    if cut or "truncated" in log or "lacks an end-of-stream" in log or info.frames == _ENDLESS:
        warn_truncated()
    elif "Exiting parser" in log and info.format != "W64":  # That one is read to its end regardless.
        warn(
            f"its header states {info.duration:.6g} s, and what follows is left out. If the recorder was "
            "stopped by force, mend the file with: sox --ignore-length IN OUT"
        )


def _decoded(source: Path | UnmeasuredMp3, promised: int) -> Iterator[Floats]:
    with _Forwards(source) as file:
        count = 0
        while True:
            block = np.full((block_length(file.channels), file.channels), np.nan)
            try:
                block = file.read(out=block)
            except soundfile.LibsndfileError:
                warn_truncated()
                yield block[~np.isnan(block[:, 0])]
                return
            if not len(block):
                break
            count += len(block)
            yield block
        if count < 0.99 * promised and promised != _ENDLESS:
            warn_truncated()


def _whole_mp3(path: Path) -> Iterator[Floats]:
    with UnmeasuredMp3(path) as file:
        yield from _decoded(file, 0)
        if not file.exhausted:
            warn_truncated()
