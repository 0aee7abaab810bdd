"""Recordings inside gzip, bzip2, xz or ZIP, and the limit on what any archive may unpack to."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from omd_stream.formats.foreign import is_companion
from omd_stream.formats.reader import warn, warn_truncated

COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
# An archive may unpack to the first of these, or to so many times its size, and never to more than the last.
_ALWAYS_ALLOWED, _MOST_GROWTH, _MOST_BYTES = 2**26, 100, 2**32
_ARRAYS_ALLOWED = 2**30
_PIECE, _DEFLATED_PIECE = 2**20, 2**14
_NOTES = ("readme", "license", "licence", "meta", "info")


def check_growth(path: Path, unpacked: int, arrays: bool = False) -> None:
    """`arrays` that are mostly zeros shrink far more than text does, and are not unpacked to a disk."""
    grown = _MOST_GROWTH * path.stat().st_size
    limit = max(_ARRAYS_ALLOWED, grown) if arrays else min(max(_ALWAYS_ALLOWED, grown), _MOST_BYTES)
    if unpacked > limit:
        raise ValueError(
            f"it unpacks to over {limit / 2**20:.0f} MiB, the limit for an archive of its size: "
            "if you trust it, unpack it yourself, or save it without compression"
        )


def inflated(path: Path, data: bytes, window: int = zlib.MAX_WBITS, before: int = 0) -> Iterator[bytes]:
    """A compressed array of this file, which may be cut short. Its others have given `before` bytes."""
    inflater = zlib.decompressobj(window)
    for start in range(0, len(data), _DEFLATED_PIECE):
        piece = inflater.decompress(data[start : start + _DEFLATED_PIECE])
        check_growth(path, before := before + len(piece), arrays=True)
        yield piece


def unpack(path: Path, folder: Path) -> Path:
    """Put the one recording that the archive holds into this folder."""
    with path.open("rb") as file:
        head = file.read(8)
    library = next((library for mark, library in COMPRESSIONS.items() if head.startswith(mark)), None)
    if library:
        return _written(path, library.open(path), folder, path.stem)
    with zipfile.ZipFile(path) as archive:
        member = _recording_in(archive)
        check_growth(path, member.file_size)
        if member.flag_bits & 1:
            raise ValueError("the archive has a password: unpack it yourself")
        return _written(path, archive.open(member), folder, member.filename)


def _written(path: Path, source: Any, folder: Path, name: str) -> Path:
    suffix = PurePosixPath(name).suffix
    target = folder / f"unpacked{suffix if suffix[1:].isalnum() else ''}"
    with source, target.open("wb") as file:
        for piece in _pieces(source):
            check_growth(path, file.tell() + len(piece))
            file.write(piece)
    return target


def _pieces(source: Any) -> Iterator[bytes]:
    try:
        while piece := source.read1(_PIECE):
            yield piece
    except EOFError:
        warn_truncated()
    except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"the archive is damaged ({error})") from None


def _recording_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Beside it there may be notes, and what macOS adds."""
    files = [
        member
        for member in archive.infolist()
        if member.file_size and not is_companion(Path(member.filename).name)
    ]
    recordings = [member for member in files if not _is_note(member.filename)] or files
    if len(recordings) != 1:
        names = ", ".join(repr(member.filename) for member in recordings[:10])
        raise ValueError(f"the archive holds {len(recordings)} files ({names}): unpack it, and give one")
    if len(files) > 1:
        warn(f"of the archive's {len(files)} files, {recordings[0].filename!r} is read")
    return recordings[0]


def _is_note(name: str) -> bool:
    path = PurePosixPath(name.lower())
    by_kind = path.suffix in (".md", ".pdf", ".json", ".xml", ".html", ".png", ".jpg")
    return by_kind or any(part.startswith(_NOTES) for part in path.parts[-2:])
