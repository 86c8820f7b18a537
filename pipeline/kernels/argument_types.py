"""The numba types of Python values: finding them quickly, and spelling them out."""

from typing import Any

import numba
import numpy as np

_INT64 = range(-(2**63), 2**63)

_types: dict[object, Any] = {}


def type_of(value: object) -> Any:
    """As `numba.typeof`, which is slow for arrays of records, and holds the GIL meanwhile."""
    key = _structure_of(value)
    if key not in _types:
        _types[key] = numba.typeof(value)
    return _types[key]


def _structure_of(value: object) -> object:
    """Two values of one structure have one numba type."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.dtype.isalignedstruct, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_structure_of, value)
    if isinstance(value, float | np.number | np.bool_):
        return type(value)
    if isinstance(value, int):
        return type(value), int(value) in _INT64
    return numba.typeof(value)


def describe_type(kind: Any) -> str:
    """A numba type, with the names and the order of its fields, which numba's own name lacks."""
    if not isinstance(kind, tuple | numba.types.BaseTuple):
        return str(kind)
    owner = getattr(kind, "instance_class", tuple)
    members = ", ".join(map(describe_type, kind))
    return f"{owner.__module__}.{owner.__name__}{getattr(kind, 'fields', '')}({members})"
