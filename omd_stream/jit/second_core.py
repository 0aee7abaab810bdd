"""Compiling a large kernel into the cache in a second process, while this one compiles the rest."""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numba

# A second process that has not finished by then is given up.
_PATIENCE = 300.0


def start_compiling(kernel: Any, *arguments: object) -> Callable[[], None]:
    """Begin to compile for arguments like these. Once the returned function has run, the kernel is ready."""
    if numba.config.DISABLE_JIT:
        return kernel  # It says why it cannot run.
    signature, child = tuple(map(numba.typeof, arguments)), None
    if signature not in kernel.overloads and _has_second_core() and _is_worth_caching(kernel, signature):
        with contextlib.suppress(OSError):
            child = _start((kernel.py_func.__module__, kernel.py_func.__name__, signature))

    def finish() -> None:
        if child:
            with child, contextlib.suppress(subprocess.TimeoutExpired):
                try:
                    child.wait(_PATIENCE)
                finally:
                    child.kill()
        kernel.compile(signature)

    return finish


def _has_second_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # In a frozen or embedding program, the executable would start that program again.
    return cores > 1 and os.path.basename(sys.executable or "").lower().startswith("python")


def _is_worth_caching(kernel: Any, signature: tuple[Any, ...]) -> bool:
    try:
        return (
            bool(kernel._cache.cache_path)
            and kernel._cache.load_overload(signature, kernel.targetctx) is None
        )
    except AttributeError:  # Another numba: compile here.
        return False


def _start(job: tuple[str, str, tuple[Any, ...]]) -> subprocess.Popen[bytes]:
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(entry or os.getcwd() for entry in sys.path)},
    )
    assert child.stdin
    with child.stdin:
        pickle.dump(job, child.stdin)
    return child


if __name__ == "__main__":
    module, name, types = pickle.load(sys.stdin.buffer)
    getattr(importlib.import_module(module), name).compile(types)
