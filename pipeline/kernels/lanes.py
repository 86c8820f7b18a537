"""A row of floats that stays in SIMD registers while other rows are added to it. In a plain loop,
numba stores the sum and loads it again for each row."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 32  # of the contiguous float32 arrays that these functions take: four registers of AVX

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLOAT_BYTES = 4


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _scaled_row(context: Any, builder: Any, kind: Any, array: Any, index: Any, factor: Any) -> Any:
    row = builder.load(_row_pointer(context, builder, kind, array, index), align=_FLOAT_BYTES)
    word = ir.IntType(32)
    first = builder.insert_element(_VECTOR(ir.Undefined), factor, word(0))
    factors = builder.shuffle_vector(first, first, ir.VectorType(word, WIDTH)(None))
    return builder.fmul(row, factors)


@intrinsic  # type: ignore[untyped-decorator]
def scaled_row(typing_context: Any, array: Any, index: Any, factor: Any) -> Any:
    """array[index] * factor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _scaled_row(context, builder, array, *arguments)

    return _LanesType()(array, types.intp, types.float32), generate


@intrinsic  # type: ignore[untyped-decorator]
def plus_scaled_row(typing_context: Any, total: Any, array: Any, index: Any, factor: Any) -> Any:
    """total + array[index] * factor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], _scaled_row(context, builder, array, *arguments[1:]))

    return total(total, array, types.intp, types.float32), generate


@intrinsic  # type: ignore[untyped-decorator]
def set_row(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """array[index] = lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _row_pointer(context, builder, array, *arguments[:2])
        builder.store(arguments[2], pointer, align=_FLOAT_BYTES)

    return types.void(array, types.intp, lanes), generate
