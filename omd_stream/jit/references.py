"""A named bundle of arrays as one pointer: its type, and its layout in memory as numba has it."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import default_manager
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, models, register_model, unbox

_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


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


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, pointer, 0, kind.bundle.fields.index(name))
    if isinstance(kind.field(name), Reference):
        return place
    return impl_ret_borrowed(context, builder, kind.field(name), builder.load(place))


def referring(kind: Any) -> Any:
    """The signature and the code of a function that gives a reference to a bundle of this type."""
    return Reference(kind)(kind), lambda _, builder, __, values: cgutils.alloca_once_value(builder, values[0])


class Pinned:
    """A bundle that is laid out once as kernels read it."""

    def __init__(self, bundle: tuple[Any, ...], pin: Callable[[Any], Any]) -> None:
        self.__dict__.update(zip(bundle._fields, bundle, strict=True))  # type: ignore[attr-defined]
        self._bundle, self._pin = bundle, pin
        self._words = np.array(list(_words(bundle)), np.int64)
        self._address = self._words.ctypes.data
        self._numba_type_ = Reference(numba.typeof(bundle))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._pin, (self._bundle,)  # The process that loads it checks its own numba.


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


def is_laid_out_as_assumed(bundle: tuple[Any, ...]) -> bool:
    """Whether numba keeps such a bundle as the row of 64-bit words that `Pinned` writes."""
    fields = default_manager.lookup(types.float64[::1])._fields
    leaves = list(_leaves(default_manager.lookup(numba.typeof(bundle)).get_value_type()))
    words = (isinstance(leaf, ir.PointerType | ir.DoubleType) or leaf == ir.IntType(64) for leaf in leaves)
    machine = sys.maxsize > 2**32 and sys.byteorder == "little"
    return machine and tuple(fields) == _ARRAY_FIELDS and all(words) and len(leaves) == len([*_words(bundle)])


def _leaves(kind: Any) -> Iterator[Any]:
    if isinstance(kind, ir.Aggregate):
        for element in kind.elements:
            yield from _leaves(element)
    else:
        yield kind


@unbox(Reference)  # type: ignore[untyped-decorator]
def _unbox(kind: Reference, pinned: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(pinned, "_address")
    address = unboxer.pyapi.long_as_voidptr(number)
    unboxer.pyapi.decref(number)
    return NativeValue(unboxer.builder.bitcast(address, unboxer.context.get_value_type(kind)))
