"""What our decorators return: numba's dispatchers, kept from compiling anything twice."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from numba import types
from numba.core.registry import CPUDispatcher

from cavebake.pipeline.kernels.cache import KernelCache
from cavebake.pipeline.kernels.compilers import FOR_HELPERS, FOR_KERNELS

_LONGEST_WAIT = 120  # seconds: a lock on a network share may outlive its holder


class Helper(CPUDispatcher):  # type: ignore[misc]
    """Only kernels call it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, {}, options | {"no_cpython_wrapper": True}, FOR_HELPERS)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it anew for each constant that a caller passes."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls it. Processes share its cache, and one waits for what another is compiling."""

    on_first_compile: Callable[[], None] | None = None  # of any kernel that has nothing cached

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        # Inlined, it would be compiled a second time within the wrapper that Python calls.
        super().__init__(function, {}, options | {"nogil": True, "forceinline": False}, FOR_KERNELS)
        self._helper = Helper(function, options)

    @property
    def _numba_type_(self) -> Any:
        """To other kernels it is a helper, which compiles sooner."""
        return self._helper._numba_type_

    def compile(self, signature: Any) -> Any:
        if not self.lacks(signature):
            return super().compile(signature)
        if Kernel.on_first_compile and self._cache.is_empty():
            Kernel.on_first_compile()
        with self.claim(_LONGEST_WAIT) or ExitStack():
            return super().compile(signature)

    def compile_claimed(self, signature: Any) -> None:
        super().compile(signature)

    def lacks(self, signature: Any) -> bool:
        """False without a cache, since nothing can then be shared."""
        cache = self._cache
        return isinstance(cache, KernelCache) and not cache.holds(signature, self.targetctx)

    def claim(self, patience: float = 0) -> ExitStack | None:
        """The right to compile it, until that is closed. None if another process has it."""
        from filelock import FileLock

        with suppress(OSError, NotImplementedError):
            (held := ExitStack()).enter_context(FileLock(self._cache.lock_path, timeout=patience))
            return held
        return None
