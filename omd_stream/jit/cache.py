"""numba's cache on disk, made safe to rely on: it never fails a start, and never serves a stale kernel."""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from omd_stream.common.atomic import write_atomically

log = logging.getLogger(__name__)

_SEAL_BYTES = hashlib.sha256().digest_size
_IMPORT = re.compile(r"^ *from (omd_stream[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError where nowhere is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba looks only at a kernel's own file, and misses changes in those that it calls.
        module = function.__module__
        source = (
            _digest_with_imports(module) if _source_and_imports(module)[0] else self._cache_file._source_stamp
        )
        stamp = repr((source, numba.__version__, numba.config.BOUNDSCHECK))
        self._cache_file: Any = _SealedFiles(Path(self._cache_path, self._impl.filename_base), stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = None
        with contextlib.suppress(Exception):  # Whatever cannot be loaded can be compiled.
            loaded = super().load_overload(signature, context)
        if loaded is None:
            _say_once_that_it_compiles()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # Most likely the disk is full.
            super().save_overload(signature, compiled)


class _SealedFiles:
    """One file for each signature, sealed by a checksum over the code and what it was compiled from.

    numba's own store writes an index first, so after a failed write it serves the last release's code; and
    damaged machine code loads without complaint, and then crashes.
    """

    def __init__(self, stem: Path, stamp: str) -> None:
        self._stem, self._stamp = stem, stamp

    def save(self, key: Any, data: Any) -> None:
        entry = dumps(data)
        write_atomically(self._path(key), self._seal(key, entry) + entry)

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        seal, entry = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        return pickle.loads(entry) if seal == self._seal(key, entry) else None

    def _path(self, key: Any) -> Path:
        signature_and_processor = repr(key[:2]).encode()
        return Path(f"{self._stem}.{hashlib.sha256(signature_and_processor).hexdigest()[:16]}.nbc")

    def _seal(self, key: Any, entry: bytes) -> bytes:
        return hashlib.sha256(repr((self._stamp, key)).encode() + entry).digest()


@functools.cache
def _digest_with_imports(module: str) -> str:
    """Changes with the module's source, or with that of any of ours that it imports, however indirectly."""
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
            sources[name], imported = _source_and_imports(name)
            pending += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@functools.cache
def _source_and_imports(module: str) -> tuple[bytes, list[str]]:
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = []
    for home, names in _IMPORT.findall(source.decode()):
        imported += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return source, imported


@functools.cache
def _say_once_that_it_compiles() -> None:
    log.info("compiling for this processor, which takes a while, and only the first time")
