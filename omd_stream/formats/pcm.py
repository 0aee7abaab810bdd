"""Raw samples, and the header of a WAV stream that cannot be sought in."""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.text import suggestion

TYPES = ("int8", "uint8", "int16", "uint16", "int24", "int32", "uint32", "float32", "float64")
WAV_MARKS = (b"RIFF", b"RF64", b"RIFX")
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# Programs that cannot know the length write 0, or a size this large.
UNKNOWN_SIZE = 0x7F000000
_MAX_HEADER = 2**24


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
            return ((values.astype(np.float64) - self.zero) / self.full_scale).reshape(-1, self.channels)


def raw_pcm(name: str, channels: int, others: tuple[str, ...] = ()) -> Pcm:
    """The type called `int16` or `int16be`, or `s16le` as in FFmpeg. Integers stay counts."""
    found = re.fullmatch(r"(s|int|u|uint|f|float)(\d+)_?(le|be)?", name.lower())
    kind = {"s": "int", "u": "uint", "f": "float"}.get(found[1], found[1]) if found else ""
    if not found or kind + found[2] not in TYPES:
        raise ValueError(f"--format {name!r} is not known here: {suggestion(name, others + TYPES)}")
    return Pcm(kind[0], int(found[2]) // 8, ">" if found[3] == "be" else "<", channels)


def read_wav_header(read: Callable[[int], bytes]) -> tuple[Pcm, float, float]:
    """The samples' type, their rate, and their size in bytes: infinite if the header does not know it."""

    def exactly(size: int) -> bytes:
        if len(data := read(size)) < size:
            raise ValueError("the WAV stream ends within its header")
        return data

    start = exactly(12)
    if start[:4] not in WAV_MARKS or start[8:] != b"WAVE":
        raise ValueError("this is not a WAV stream: give the sample type with --format, such as int16")
    order = ">" if start.startswith(b"RIFX") else "<"
    description, passed = b"", 0
    while (chunk := struct.unpack(f"{order}4sI", exactly(8)))[0] != b"data":
        if (passed := passed + 8 + chunk[1]) > _MAX_HEADER:
            raise ValueError(f"the WAV stream has no samples in its first {_MAX_HEADER} bytes")
        body = exactly(chunk[1] + chunk[1] % 2)
        description = body if chunk[0] == b"fmt " else description
    tag, channels, rate, _, frame_size, bits = struct.unpack_from(
        f"{order}HHIIHH", description.ljust(16, b"\0")
    )
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack_from(f"{order}H", description.ljust(26, b"\0"), 24)
    channels = checks.whole("the WAV stream's channel count", channels, 1, checks.MAX_CHANNELS)
    size = frame_size // channels
    if tag == _FLOAT and size in (4, 8):
        pcm = Pcm("f", size, order, channels)
    elif tag == _INTEGER and size in (1, 2, 3, 4):
        pcm = Pcm("i" if size > 1 else "u", size, order, channels, 128 * (size == 1), 2.0 ** (8 * size - 1))
    else:
        raise ValueError(f"a WAV stream must hold integers or floats, not format {tag} with {bits} bits")
    return (
        pcm,
        checks.positive("the WAV stream's rate", rate),
        chunk[1] if 0 < chunk[1] < UNKNOWN_SIZE else math.inf,
    )
