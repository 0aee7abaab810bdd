"""Compiling a kernel that another kernel calls only as far as its caller needs.

numba links, optimises and makes machine code of every function, and does so again inside each of its callers,
their callers, and so on. Here only the kernel that Python calls goes that far, which halves the first start.
"""

import gc
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.untyped_passes import IRProcessing

from omd_stream.jit.extremes import PlainExtremes

# Kernels that decide more than they compute. Unrolling their loops would only take time.
compact: set[Any] = set()


def link_into_callers(compiled: Any, options: dict[str, object]) -> None:
    """Have other kernels call an unfinished twin of `compiled`, whatever constants they pass."""
    twin = numba.njit(**options, no_cpython_wrapper=True, no_cfunc_wrapper=True, pipeline_class=_Unfinished)(
        compiled.py_func
    )
    compiled.get_overload = twin.get_overload
    compiled.get_call_template = lambda types, named: twin.get_call_template(
        tuple(numba.types.unliteral(kind) for kind in types), named
    )


class _Compiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(PlainExtremes, IRProcessing)
        pipeline.finalize()
        return [pipeline]


class Outermost(_Compiler):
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
