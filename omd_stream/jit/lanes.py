"""Vectors of floats for kernels: one operation acts on all of a vector's lanes at once.

The compiler vectorises plain loops well only when they are long. With these, a kernel keeps short rows and
sums in registers, and compiles sooner. A vector takes +, - and * with one of its own width or with a float.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Arrays are laid out for this width on every processor, so that a pickled engine runs anywhere.
LANES = 8

Vector = Any


def padded(count: int, multiple: int = 2 * LANES) -> int:
    return -(-count // multiple) * multiple


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector{width}")

    def llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.width)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm())


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: _VectorType) -> Any:
    kind, (row, column) = signature.args[0], values[1:3]
    array = context.make_array(kind)(context, builder, values[0])
    if config.BOUNDSCHECK:
        last = builder.add(column, column.type(vector.width - 1))
        cgutils.get_item_pointer(context, builder, kind, array, [row, last], boundscheck=True)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, [row, column])
    return builder.bitcast(pointer, vector.llvm().as_pointer())


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")


@intrinsic(prefer_literal=True)
def load(_: Any, matrix: Any, row: Any, column: Any, width: Any) -> Any:
    """`matrix[row, column : column + width]`. The width is a constant."""
    if not _is_matrix(matrix) or not isinstance(width, types.IntegerLiteral):
        return None
    vector = _VectorType(width.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=8, typ=vector.llvm())

    return vector(matrix, types.intp, types.intp, width), build


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """Write a vector to `matrix[row, column:]`."""
    if not _is_matrix(matrix):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values, vector), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, vector), build


@intrinsic(prefer_literal=True)
def zeros(_: Any, width: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    vector = _VectorType(width.literal_value)
    return vector(width), lambda *_: vector.llvm()(None)


@intrinsic
def vector(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four floats, side by side."""
    kind = _VectorType(4)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = kind.llvm()(None)
        for lane, value in enumerate(values):
            result = builder.insert_element(result, value, ir.IntType(32)(lane))
        return result

    return kind(*[types.float64] * 4), build


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(vector.llvm(), [vector.llvm()])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{vector.width}f64")
        return builder.call(root, values)

    return vector(vector), build


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, width = values[0], vector.width
        while width := width // 2:
            low, high = (_pick(builder, value, range(at, at + width)) for at in (0, width))
            value = builder.fadd(low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(vector), build


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    return types.float64(vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def where_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a > b else otherwise`, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return then(a, b, then, otherwise), build


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Have an element fetched into the processor's cache. One past the end does no harm."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, number = context.make_array(matrix)(context, builder, values[0]), ir.IntType(32)
        pointer = cgutils.get_item_pointer(context, builder, matrix, array, values[1:])
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, number(0), number(2), number(1)])
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp), build


def shuffler(*lanes: int) -> Callable[[Vector], Vector]:
    """A function for kernels that makes a vector of these lanes of another. `~lane` changes its sign."""

    def shuffle(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            picks = [lane if lane >= 0 else vector.width + ~lane for lane in lanes]
            mask = ir.VectorType(ir.IntType(32), len(lanes))(picks)
            return builder.shuffle_vector(values[0], builder.fneg(values[0]), mask)

        return _VectorType(len(lanes))(vector), build

    return intrinsic(shuffle)


def _pick(builder: Any, value: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _define(instruction: str, operation: Callable[[Any, Any], Any]) -> None:
    @type_callable(operation)
    def result_type(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            vector, other = (left, right) if isinstance(left, _VectorType) else (right, left)
            return vector if isinstance(vector, _VectorType) and other in (vector, types.float64) else None

        return typer

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, operands = signature.return_type, []
        for kind, value in zip(signature.args, values, strict=True):
            if kind != vector:
                alone = builder.insert_element(vector.llvm()(None), value, ir.IntType(32)(0))
                operands.append(_pick(builder, alone, [0] * vector.width))
            else:
                operands.append(value)
        return getattr(builder, instruction)(*operands)

    for kinds in ((_VectorType, _VectorType), (_VectorType, types.float64), (types.float64, _VectorType)):
        lower_builtin(operation, *kinds)(build)


for _instruction, _operations in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul,),
}.items():
    for _operation in _operations:
        _define(_instruction, _operation)
