"""`min` and `max` of a few numbers in a kernel, as single instructions.

numba compiles a function for each combination of types and options, which takes a tenth of the first start.
"""

import builtins
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.extending import lower_builtin


def _stand_in(comparison: str) -> Any:
    def extreme() -> None:
        """Known only to the compiler."""

    @infer
    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = extreme

        def generic(self, kinds: Any, named: Any) -> Any:
            plain = [types.unliteral(kind) for kind in kinds]
            result = self.context.unify_types(*plain)
            return result(*plain) if isinstance(result, types.Integer | types.Float | types.Boolean) else None

    infer_global(extreme, types.Function(Typing))

    @lower_builtin(extreme, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        best, *others = (
            context.cast(builder, *pair, kind) for pair in zip(values, signature.args, strict=True)
        )
        integers = builder.icmp_signed if getattr(kind, "signed", False) else builder.icmp_unsigned
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else integers
        for other in others:
            best = builder.select(compare(comparison, other, best), other, best)
        return best

    return extreme


_STAND_INS = {builtins.min: _stand_in("<"), builtins.max: _stand_in(">")}


@register_pass(mutates_CFG=False, analysis_only=False)
class PlainExtremes(FunctionPass):  # type: ignore[misc]
    _name = "plain_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                for source in state.func_ir._definitions[call.func.name] if len(call.args) > 1 else ():
                    if isinstance(source, ir.Global) and any(source.value is known for known in _STAND_INS):
                        source.value = _STAND_INS[source.value]
        return True
