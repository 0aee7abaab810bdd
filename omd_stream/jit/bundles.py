"""Handing a named bundle of arrays from kernel to kernel as one pointer.

numba copies a tuple into each call field by field, some eight words an array. For a large bundle that takes
longer to compile than the kernels' own work.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, models, register_model, unbox

Bundle = TypeVar("Bundle", bound=tuple[Any, ...])


class Reference(types.Type):  # type: ignore[misc]
    def __init__(self, bundle: Any) -> None:
        self.bundle = bundle
        super().__init__(f"reference to {bundle}")

    def field(self, name: str) -> Any:
        kind = self.bundle[self.bundle.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.bundle).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.field(name)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, pointer, 0, kind.bundle.fields.index(name))
    if isinstance(kind.field(name), Reference):
        return place
    return impl_ret_borrowed(context, builder, kind.field(name), builder.load(place))


@intrinsic
def _refer(_: Any, kind: Any) -> Any:
    if isinstance(kind, Reference):
        return kind(kind), lambda context, builder, signature, values: values[0]
    return Reference(kind)(kind), lambda context, builder, signature, values: cgutils.alloca_once_value(
        builder, values[0]
    )


# In a kernel, `refer(bundle)` stands for the bundle until that kernel returns.
refer = cast(Callable[[Bundle], Bundle], _refer)


class _Pinned:
    def __init__(self, bundle: tuple[Any, ...]) -> None:
        self.__dict__.update(zip(bundle._fields, bundle, strict=True))  # type: ignore[attr-defined]
        self._bundle = bundle
        self._words = np.array(list(_words(bundle)), np.int64)
        self._address = self._words.ctypes.data
        self._numba_type_ = Reference(numba.typeof(bundle))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pinned, (self._bundle,)


def pin(bundle: Bundle) -> Bundle:
    """A stand-in for a named tuple of arrays, records, ints, floats and more such tuples.

    It is laid out once as kernels read it, and they get it as from `refer`. Python may read its fields too.
    """
    return cast(Bundle, _Pinned(bundle))


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):  # numba's ArrayModel, with no owner to count references for.
        yield from (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
    elif isinstance(value, np.void):
        yield np.frombuffer(cast(bytes, value), np.uint8).ctypes.data
    elif isinstance(value, float):
        yield int(np.float64(value).view(np.int64))
    elif type(value) in (int, np.int64):
        yield value
    else:
        raise TypeError(f"{type(value).__name__} does not fill one word, and cannot be pinned")


@unbox(Reference)
def _unbox(kind: Reference, pinned: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(pinned, "_address")
    address = unboxer.pyapi.long_as_voidptr(number)
    unboxer.pyapi.decref(number)
    return NativeValue(unboxer.builder.bitcast(address, unboxer.context.get_value_type(kind)))
