"""A hint to the processor, for memory that a kernel will read in a moment."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import inlined

# The arguments of llvm.prefetch.
_READ = 0
_KEEP_NEAR = 3
_DATA = 1


@inlined
def prefetch(array: Array, index: int) -> None:
    """The start of `array[index]`. An index out of range is harmless."""
    _prefetch_address(np.intp(array.ctypes.data) + np.intp(index) * array.strides[0])


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch_address(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(32)
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(hint, [pointer, word(_READ), word(_KEEP_NEAR), word(_DATA)])

    return types.void(types.intp), generate
