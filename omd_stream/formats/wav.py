"""Raw samples, and WAV of integers or floats, in a file or a pipe, whatever length its header states."""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.text import suggestion
from omd_stream.formats.reader import block_length, warn, warn_truncated

TYPES = ("int8", "uint8", "int16", "uint16", "int24", "int32", "uint32", "float32", "float64")

WAV_MARKS = (b"RIFF", b"RF64", b"RIFX")
# Programs that cannot know the length write 0, or a size this large.
UNKNOWN_SIZE = 0x7F000000
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_HEADER, _MAX_TRAILER = 2**24, 2**26
_WRAP = 2**32
_CHUNK_HEADER = 8
# What programs append without counting it in the header.
_TAGS = (b"LIST", b"id3 ", b"ID3", b"TAG", b"APETAGEX", *WAV_MARKS)


@dataclass(frozen=True)
class Pcm:
    """Interleaved samples. `kind` is NumPy's letter, and `size` is in bytes."""

    kind: str
    size: int
    order: str
    channels: int
    zero: float = 0.0
    full_scale: float = 1.0

    @property
    def frame_size(self) -> int:
        return self.size * self.channels

    def decode(self, data: bytes) -> Floats:
        """`data` must be whole frames."""
        if self.size == 3:
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)[:, :: 1 if self.order == "<" else -1]
            values = np.ascontiguousarray(np.pad(triples, ((0, 0), (1, 0)))).view("<i4") >> 8
        else:
            values = np.frombuffer(data, f"{self.order}{self.kind}{self.size}")
        with np.errstate(invalid="ignore"):
            samples = np.multiply(values, 1 / self.full_scale, dtype=np.float64).reshape(-1, self.channels)
        return samples - self.zero / self.full_scale if self.zero else samples


def raw_pcm(name: str, channels: int, others: tuple[str, ...] = ()) -> Pcm:
    """The type called `int16` or `int16be`, or `s16le` as in FFmpeg. Integers stay counts."""
    found = re.fullmatch(r"(s|int|u|uint|f|float)(\d+)_?(le|be)?", name.lower())
    kind = {"s": "int", "u": "uint", "f": "float"}.get(found[1], found[1]) if found else ""
    if not found or kind + found[2] not in TYPES:
        raise ValueError(f"--format {name!r} is not known here: {suggestion(name, others + TYPES)}")
    return Pcm(kind[0], int(found[2]) // 8, ">" if found[3] == "be" else "<", channels)


def whole_frames(pcm: Pcm, pieces: Iterable[bytes]) -> Iterator[Floats]:
    """The samples in bytes that are cut anywhere."""
    rest = b""
    for piece in pieces:
        rest += piece
        if whole := len(rest) - len(rest) % pcm.frame_size:
            yield pcm.decode(rest[:whole])
            rest = rest[whole:]


class WavHeader(NamedTuple):
    encoding: int
    channels: int
    rate: int
    frame_size: int
    bits: int
    order: str
    # In bytes, as the header states them: the samples, and the chunks after them.
    size: int
    trailer_size: int

    @property
    def pcm(self) -> Pcm:
        size = self.frame_size // self.channels
        whole = self.frame_size % self.channels == 0 and 8 * size >= self.bits
        if whole and self.encoding == _FLOAT and size in (4, 8):
            return Pcm("f", size, self.order, self.channels)
        if whole and self.encoding == _INTEGER and size in (1, 2, 3, 4):
            kind, zero = ("i", 0) if size > 1 else ("u", 128)
            return Pcm(kind, size, self.order, self.channels, zero, 2.0 ** (8 * size - 1))
        raise ValueError(
            f"a WAV stream must hold integers or floats, not format {self.encoding} with {self.bits} bits"
        )

    def ends_before(self, following: bytes, room: int) -> bool:
        """Whether the bytes after the stated size are no samples. A chunk there has `room` bytes at most."""
        if len(following) < _CHUNK_HEADER:
            return bool(self.size) or not following
        for start in {0, self.size % 2}:  # A chunk should start at an even place.
            name, size = struct.unpack_from(f"{self.order}4sI", following.ljust(9, b"\0"), start)
            fits = _CHUNK_HEADER + size <= min(room, _MAX_TRAILER)
            if following.startswith(_TAGS, start) or (fits and re.fullmatch(rb"[\w ]{4}", name)):
                return True
        return False


def read_wav_header(read: Callable[[int], bytes]) -> WavHeader:
    """Reads up to the first sample."""

    def exactly(size: int) -> bytes:
        if len(data := read(size)) < size:
            raise ValueError("the WAV stream ends within its header")
        return data

    start = exactly(12)
    if start[:4] not in WAV_MARKS or start[8:] != b"WAVE":
        raise ValueError("this is not a WAV stream: give the sample type with --format, such as int16")
    order = ">" if start.startswith(b"RIFX") else "<"
    (total,) = struct.unpack_from(f"{order}I", start, 4)
    chunks, passed = {}, len(start)
    while True:
        name, size = struct.unpack(f"{order}4sI", exactly(_CHUNK_HEADER))
        if name == b"data":
            break
        if (passed := passed + _CHUNK_HEADER + size + size % 2) > _MAX_HEADER:
            raise ValueError(f"the WAV stream has no samples in its first {_MAX_HEADER} bytes")
        chunks[name] = exactly(size + size % 2)[:26]
    if len(chunks.get(b"ds64", b"")) >= 16:  # RF64 keeps its sizes there.
        total, size = struct.unpack_from("<QQ", chunks[b"ds64"])
    description = chunks.get(b"fmt ", b"").ljust(26, b"\0")
    encoding, channels, rate, frame_size, bits, extended = struct.unpack(f"{order}HHI4xHH8xH", description)
    return WavHeader(
        encoding=extended if encoding == _EXTENSIBLE else encoding,
        channels=checks.whole("the WAV stream's channel count", channels, 1, checks.MAX_CHANNELS),
        rate=checks.whole("the WAV stream's rate", rate, 1, 2**32),
        frame_size=frame_size,
        bits=bits,
        order=order,
        size=size,
        trailer_size=max(0, total - passed - size),
    )


def plain_wav(path: Path) -> Callable[[], Iterator[Floats]] | None:
    """What yields the blocks of a file of integers or floats; None for any other WAV file."""
    with path.open("rb") as file:
        try:
            header = read_wav_header(file.read)
            pcm = header.pcm
        except ValueError:
            return None
        start = file.tell()
        size = _true_size(file, header, path.stat().st_size - start)

    def blocks() -> Iterator[Floats]:
        step = block_length(pcm.channels) * pcm.frame_size
        with path.open("rb") as file:
            file.seek(start)
            yield from whole_frames(pcm, (file.read(min(step, size - done)) for done in range(0, size, step)))

    return blocks


def _true_size(file: IO[bytes], header: WavHeader, room: int) -> int:
    """Of the samples that start here, where the file has `room` more bytes."""
    if header.size > room + 1 and not UNKNOWN_SIZE <= header.size < _WRAP:
        warn_truncated()
    if header.size >= room or (header.size and header.size + header.trailer_size == room):
        return min(header.size, room)
    start = file.tell()
    for size in range(header.size, room, _WRAP):
        file.seek(start + size)
        if header.ends_before(following := file.read(_CHUNK_HEADER + 1), room - size):
            _mention_another(following)
            break
        file.seek(start + size)
        if header.size and not any(piece.strip(b"\0") for piece in iter(lambda: file.read(2**16), b"")):
            break  # Space that was set aside, and never filled.
    else:
        size = room
    if size > header.size:
        warn("the file's header was never finished, or understates its length; reading what is there")
    return size


def _mention_another(following: bytes) -> None:
    if following.startswith(WAV_MARKS):
        warn("another WAV file follows the first, and is left out: join them with sox")


def wav_blocks(header: WavHeader, pieces: Iterator[bytes]) -> Iterator[Floats]:
    """The samples in what follows a header."""
    return whole_frames(header.pcm, _sample_bytes(header, pieces))


def _sample_bytes(header: WavHeader, pieces: Iterator[bytes]) -> Iterator[bytes]:
    """A stated size may be a guess, out of date, or short by a multiple of 4 GiB.

    So it ends the samples only if a chunk or the end follows.
    """
    left, held = header.size, b""
    for piece in pieces:
        held += piece
        if left:
            yield held[:left]
            held, left = held[left:], max(0, left - len(held))
        if not left and len(held) > _CHUNK_HEADER:
            if header.ends_before(held, header.trailer_size):
                _mention_another(held)
                return
            yield held
            held, left = b"", _WRAP - len(held)
    if not header.ends_before(held, header.trailer_size):
        yield held
