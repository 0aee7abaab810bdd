"""Handing a named bundle of arrays to a kernel as one pointer, where numba's layout is what we assume.

From Python, numba inspects and unpacks every array of every call: for a plan of twenty, that outlasts a hop's
work. From kernel to kernel it copies a tuple field by field, which takes long to compile. Where the trial
below fails, bundles stay plain tuples.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from omd_stream.common.arrays import Floats, Record, record
from omd_stream.jit.kernels import holds, kernel

Bundle = TypeVar("Bundle", bound=tuple[Any, ...])


def pin(bundle: Bundle) -> Bundle:
    """A stand-in for a named tuple of arrays, records, ints, floats and more such tuples.

    It is laid out once as kernels read it, and they get it as from `refer`. Python may read its fields too.
    """
    if numba.config.DISABLE_JIT or not _references_work():
        return bundle
    from omd_stream.jit.references import Pinned

    return cast(Bundle, Pinned(bundle, pin))


@intrinsic
def _refer(_: Any, kind: Any) -> Any:
    if isinstance(kind, numba.types.BaseNamedTuple) and _references_work():
        from omd_stream.jit.references import referring

        return referring(kind)

    def unchanged(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, kind, values[0])
        return values[0]

    return kind(kind), unchanged


# In a kernel, `refer(bundle)` stands for the bundle until that kernel returns.
refer = cast(Callable[[Bundle], Bundle], _refer)


class _Inner(NamedTuple):
    matrix: Floats
    scale: float


class _Trial(NamedTuple):
    number: int
    inner: _Inner
    settings: Record


@kernel
def _read(trial: _Trial) -> tuple[int, int, float, float, float]:
    matrix = trial.inner.matrix
    return trial.number, matrix.shape[1], matrix[1, 2], trial.inner.scale, trial.settings.gain


@functools.cache
def _references_work() -> bool:
    def reads_back() -> bool:
        from omd_stream.jit.references import Pinned, is_laid_out_as_assumed

        trial = _Trial(7, _Inner(np.arange(6.0).reshape(2, 3), 0.25), record(gain=1.5))
        # The layout comes first, since reading by a wrong one may crash.
        return is_laid_out_as_assumed(trial) and _read(cast(_Trial, Pinned(trial, pin))) == (
            7,
            3,
            5,
            0.25,
            1.5,
        )

    return holds(reads_back, "passing of arrays by one pointer")
