"""Helpers of kernels, compiled no further than their callers need.

numba optimises each function, with all that it calls, and turns it into machine code. For one that
only other kernels call, both are done again in each of those. Leaving them out saves a quarter of
the time, but numba has no option for it, so a version that we have not tested gets the plain way.
"""

from typing import Any

import numba
from numba.core.compiler import Compiler

_NEWEST_TESTED = (0, 68)


class HelperCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        if numba.version_info.short > _NEWEST_TESTED:
            return super().compile_extra(function)
        context = self.state.targetctx  # this compilation's own copy
        library = self.state.library = context.codegen().create_library(function.__qualname__)

        def finish() -> None:
            library._finalize_dynamic_globals()
            library._finalized = True

        def entry_point(*_: object) -> object:
            """numba knows a function by this, which must be a built-in and like no other."""
            library._ensure_finalized()
            return [].clear

        library._optimize_final_module, library._finalize_final_module = lambda: None, finish
        context.get_executable = entry_point
        try:
            return super().compile_extra(function)
        finally:
            del context.get_executable  # numba keeps the context, and copies it for others
