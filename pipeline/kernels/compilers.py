"""Kernels and their helpers, compiled no further than they need.

numba optimises each function three times, and turns it into machine code. For one that only other
kernels call, all that is done again in each of those. Leaving it out saves nearly half the time,
but numba has no option for it, so a version that we have not tested gets the plain way.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = [(0, 68)]
# For array expressions, closures and `with`, which no kernel has.
_IDLE_PASSES = ("nopython_rewrites", "inline_closure_likes", "with_lifting")
_WRAPPER = "_ZN7cpython"  # starts the name of the function that unpacks Python's arguments


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only so far as to make it small."""
        module.data_layout = self._codegen._data_layout
        for function in (each for each in module.functions if not each.is_declaration):
            passes = llvm.create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith(_WRAPPER):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _LeanCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class _KernelCompiler(_LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _HelperCompiler(_LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx  # this compilation's own copy
        library = self.state.library = _HelperLibrary(context.codegen(), function.__qualname__)

        def entry_point(*_: object) -> object:
            """numba knows a function by this, which must be a built-in and like no other."""
            library._ensure_finalized()
            return [].clear

        context.get_executable = entry_point
        try:
            return super().compile_extra(function)
        finally:
            del context.get_executable  # numba keeps the context, and copies it for others


FOR_KERNELS, FOR_HELPERS = (
    (_KernelCompiler, _HelperCompiler) if numba.version_info.short in _TESTED else (Compiler,) * 2
)
