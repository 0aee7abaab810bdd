"""Writing a file so that a crash or a full disk leaves either the old one or the new one."""

import contextlib
import errno
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

PARTIAL_SUFFIX = ".partial"
_TAG_DIGITS = 8


def write_atomically(path: Path, data: bytes, *, replace: bool = True, mode: int = 0o666) -> None:
    with open_atomically(path, replace=replace, mode=mode) as file:
        file.write(data)


@contextlib.contextmanager
def open_atomically(path: Path, *, replace: bool = True, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Without `replace`, a file that exists is a `FileExistsError`. The umask applies to `mode`."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:_TAG_DIGITS]}{PARTIAL_SUFFIX}")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        (os.replace if replace else _name_if_free)(partial, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def remove_partial_files(folder: Path, pattern: str) -> None:
    """Remove what killed writers left of the files whose names match this glob pattern."""
    with contextlib.suppress(OSError):
        for partial in folder.glob(f"{pattern}.{'[0-9a-f]' * _TAG_DIGITS}{PARTIAL_SUFFIX}"):
            partial.unlink()


def _name_if_free(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except OSError:  # Either the name is taken, or the file system has no links, as on FAT.
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        os.rename(partial, path)
