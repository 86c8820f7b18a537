"""Named tuples that kernels pass by their address.

numba passes a tuple of arrays as a hundred words, and writes code to pack and unpack them at every
call. For a scene that was most of the code to compile.
"""

from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import xxhash
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from cavebake.pipeline.kernels.argument_types import describe_type, type_of

T = TypeVar("T", bound=type[tuple[Any, ...]])

_THIS_FILE = Path(__file__).read_bytes()  # in each type's name, so that an edit here compiles anew


def by_reference(kind: T) -> T:
    """Python makes these, and a kernel can only read their fields."""
    typeof_impl.register(kind, _type_of)
    return kind


def _type_of(value: Any, context: Any) -> "TupleReference":
    kind: type = type(value)
    return _reference_to(kind, tuple(map(type_of, value)))


@cache
def _reference_to(kind: type, fields: tuple[Any, ...]) -> "TupleReference":
    return TupleReference(types.BaseTuple.from_types(fields, kind))


class TupleReference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        # Short, since it is spelt out in the name of every function that takes one.
        digest = xxhash.xxh3_64_hexdigest(_THIS_FILE + describe_type(target).encode())
        super().__init__(f"{target.instance_class.__name__}_{digest}")


@register_model(TupleReference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: TupleReference) -> None:
        structure = manager.lookup(kind.target).get_value_type()
        super().__init__(manager, kind, structure.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = TupleReference

    def generic_resolve(self, kind: TupleReference, name: str) -> Any:
        return dict(zip(kind.target.fields, kind.target.types, strict=True)).get(name)


@lower_getattr_generic(TupleReference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: TupleReference, address: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, address, 0, index))


@unbox(TupleReference)  # type: ignore[untyped-decorator]
def _from_python(kind: TupleReference, value: Any, call: Any) -> Any:
    """Into the frame of the kernel's wrapper, which outlives every use."""
    fields = call.unbox(kind.target, value)
    address = cgutils.alloca_once_value(call.builder, fields.value)
    return NativeValue(address, is_error=fields.is_error, cleanup=fields.cleanup)
