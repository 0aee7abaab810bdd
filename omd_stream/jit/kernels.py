"""The one way kernels are compiled: serial, without the GIL, and cached on disk where possible.

Our short cuts rest on numba's insides, which any release may change. So each is tried before it is relied on,
and where one does not fit, plain `numba.njit` takes its place: slower to start, with the same results.
"""

import contextlib
import functools
import logging
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numba

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums. Full fastmath would also compile away checks for NaN.
_VECTORISE = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing: its caller hands it every array.

    That spares numba's reference counting, an atomic operation for each slice or row taken.
    """
    return _compiled(function, _nrt=False)


def deciding_kernel(function: Function) -> Function:
    """A kernel that branches more than it computes, compiled sooner at the price of slower loops."""
    return _compiled(function, compact=True, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    return _compiled(function, _nrt=True)


def with_fixed_types(compiled: Function) -> Function:
    """A way into a kernel that saves the microseconds in which numba looks at each argument's type.

    Every call must pass what the first one did, in type, dimensions and layout: nothing checks that.
    """
    entry = None

    def call(*arguments: object) -> object:
        nonlocal entry
        if entry is None:
            result = compiled(*arguments)
            with contextlib.suppress(Exception):
                entry = cast(Any, compiled).overloads[tuple(map(numba.typeof, arguments))].entry_point
            return result
        return entry(*arguments)

    return cast(Function, call)


def holds(assumption: Callable[[], bool], short_cut: str) -> bool:
    """Try an assumption about numba. Whatever goes wrong in it means no."""
    try:
        if assumption():
            return True
    except Exception:
        log.debug("the trial failed", exc_info=True)
    log.warning("numba %s does not allow our %s, so this is slower", numba.__version__, short_cut)
    return False


def _compiled(function: Function, compact: bool = False, **options: object) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    options |= {"nogil": True, "fastmath": _VECTORISE, "error_model": "numpy"}
    if _has_linking():
        from omd_stream.jit import linking

        compiled = linking.linked(function, options, _linking_works)
        if compact:
            linking.compact.add(function)
    else:
        compiled = numba.njit(**{key: value for key, value in options.items() if key != "_nrt"})(function)
    if _has_cache():
        from omd_stream.jit.cache import KernelCache

        with contextlib.suppress(Exception):  # Nowhere is writable: compile at every start instead.
            compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _refuse(*_: object) -> None:
    raise ValueError("omd_stream's kernels run only when compiled: unset NUMBA_DISABLE_JIT")


@functools.cache
def _has_cache() -> bool:
    return holds(lambda: bool(import_module("omd_stream.jit.cache")), "cache of kernels")


@functools.cache
def _has_linking() -> bool:
    return holds(lambda: import_module("omd_stream.jit.linking").has_its_hooks(), "quick compiling")


@functools.cache
def _linking_works() -> bool:
    return holds(import_module("omd_stream.jit.linking").computes_rightly, "quick compiling")


@kernel
def real_index(index: int) -> float:
    """A loop's counter as a float. Without AVX-512, only the conversion from 32 bits vectorises."""
    return float(numba.int32(index))
