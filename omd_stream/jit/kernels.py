"""The one way kernels are compiled: serial, without the GIL, and cached on disk where possible."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from omd_stream.jit.cache import KernelCache
from omd_stream.jit.linking import Outermost, compact, link_into_callers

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
    compact.add(function)
    return kernel(function)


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
            entry = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)


def _compiled(function: Function, **options: object) -> Function:
    options |= {"nogil": True, "fastmath": _VECTORISE, "error_model": "numpy"}
    compiled = numba.njit(**options, no_cfunc_wrapper=True, pipeline_class=Outermost)(function)
    link_into_callers(compiled, options)
    with contextlib.suppress(RuntimeError):  # Nowhere is writable: compile at every start instead.
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


@kernel
def real_index(index: int) -> float:
    """A loop's counter as a float. Without AVX-512, only the conversion from 32 bits vectorises."""
    return float(numba.int32(index))
