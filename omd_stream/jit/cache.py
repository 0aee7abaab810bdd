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

from numba.core.caching import FunctionCache, IndexDataCacheFile

log = logging.getLogger(__name__)

_IMPORT = re.compile(r"^from (omd_stream[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError where nowhere is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba looks only at a kernel's own file, and misses changes in those that it calls.
        stamp = self._cache_file._source_stamp, _digest_with_imports(function.__module__)
        self._cache_file: Any = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # A power cut can leave a file in any state.
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            _say_once_that_it_compiles()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # The disk is full.
            super().save_overload(signature, compiled)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Damaged machine code loads without complaint, and then crashes. So each entry has a checksum."""

    def _save_data(self, name: str, data: Any) -> None:
        entry = self._dump(data)
        super()._save_data(name, (hashlib.sha256(entry).digest(), entry))

    def _load_data(self, name: str) -> Any:
        digest, entry = super()._load_data(name)
        if hashlib.sha256(entry).digest() != digest:
            raise ValueError(f"{name} is damaged")
        return pickle.loads(entry)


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
