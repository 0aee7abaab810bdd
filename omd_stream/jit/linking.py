"""Compiling a kernel that another kernel calls only as far as its caller needs.

numba links, optimises and makes machine code of every function, and does so again inside each of its callers,
their callers, and so on. Here only the kernel that Python calls goes that far, which halves the first start.
"""

import builtins
import gc
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import ir
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.core.untyped_passes import IRProcessing
from numba.extending import lower_builtin

# Kernels that decide more than they compute. Unrolling their loops would only take time.
compact: set[Any] = set()


def linked(function: Any, options: dict[str, object], fits: Callable[[], bool]) -> Any:
    """`numba.njit`, but other kernels call an unfinished twin, whatever constants they pass.

    `fits` is asked only once something must be compiled. If it says no, numba goes its usual way.
    """

    def pipeline(*state: Any) -> Any:
        return (_Outermost if fits() else Compiler)(*state)

    options = options | {"no_cfunc_wrapper": True}
    compiled = numba.njit(**options, pipeline_class=pipeline)(function)
    twin = numba.njit(**options, no_cpython_wrapper=True, pipeline_class=_Unfinished)(function)
    overload, template = compiled.get_overload, compiled.get_call_template
    compiled.get_overload = lambda signature: (twin.get_overload if fits() else overload)(signature)
    compiled.get_call_template = lambda kinds, named: (twin.get_call_template if fits() else template)(
        tuple(map(types.unliteral, kinds)), named
    )
    return compiled


def has_its_hooks() -> bool:
    """Whether numba has the private options and methods that `linked` uses. This compiles nothing."""
    options, methods = (
        ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"),
        ("get_overload", "get_call_template"),
    )
    return all(hasattr(CPUTargetOptions, name) for name in options) and all(
        hasattr(CPUDispatcher, name) for name in methods
    )


def computes_rightly() -> bool:
    """Whether one small kernel that calls another, both linked our way, gives the right result."""
    inner = linked(lambda a, b: max(a, b), {"_nrt": False}, lambda: True)
    compact.add(inner.py_func)
    return linked(lambda a: a + inner(a, 4), {"_nrt": False}, lambda: True)(3) == 7


class _Compiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_PlainExtremes, IRProcessing)
        pipeline.finalize()
        return [pipeline]


class _Outermost(_Compiler):
    """For the kernel that Python calls: it links all that it reaches, once each."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        finalize, collecting = library.finalize, gc.isenabled()

        def link_all() -> None:
            # The linker drops what nothing calls yet, so callers go first.
            library._linking_libraries = _callees_first(library, {})[-2::-1]
            finalize()

        library.finalize = link_all
        gc.disable()  # Looking through the compiler's live objects for garbage takes a tenth of the time.
        try:
            return super().compile_extra(function)
        finally:
            del library.finalize
            if collecting:
                gc.enable()


def _for_size(module: Any) -> Any:
    for function in module.functions:
        if not function.is_declaration and function.name.startswith("_ZN10omd_stream"):
            function.attributes.add("optsize")
    return module


def _callees_first(library: Any, done: dict[Any, None]) -> list[Any]:
    for callee in library._linking_libraries:
        if callee not in done:
            _callees_first(callee, done)
    done[library] = None
    return list(done)


class _Unfinished(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = True
        library = state.library = state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_functions = lambda module: None
        library.finalize = lambda: setattr(library, "_finalized", True)
        if function in compact:
            add = library.add_ir_module
            library.add_ir_module = lambda module: add(_for_size(module))
        result = super().compile_extra(function)
        entry = library.__sizeof__  # Never called: numba wants a distinct built-in as the function's key.
        state.targetctx.insert_user_function(entry, result.fndesc, [library])
        return result._replace(entry_point=entry)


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
class _PlainExtremes(FunctionPass):  # type: ignore[misc]
    """`min` and `max` of a few numbers as single instructions.

    numba compiles a function for each combination of types and options, in a tenth of the first start.
    """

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
