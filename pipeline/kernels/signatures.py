"""The types of a kernel's arguments as JSON, so that it can be compiled before it is called."""

import ast
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.np.numpy_support import as_dtype

from cavebake.pipeline.kernels.references import TupleReference, is_by_reference


def described(kind: Any, named: dict[str, Any]) -> Any:
    """Named tuples and records are added to `named`, since many kernels share each."""
    if isinstance(kind, TupleReference):
        return described(kind.target, named)
    if isinstance(kind, types.BaseNamedTuple):
        owner, fields = kind.instance_class, [described(each, named) for each in kind]
        return _entered(named, owner.__name__, [f"{owner.__module__}:{owner.__name__}", *fields])
    if isinstance(kind, types.BaseTuple):
        return [described(each, named) for each in kind]
    if isinstance(kind, types.Array):
        return f"{described(kind.dtype, named)} {kind.ndim} {kind.layout} {'rw'[kind.mutable]}"
    if isinstance(kind, types.Record):
        return _entered(named, "record", str(as_dtype(kind)))
    return str(kind)


def _entered(named: dict[str, Any], name: str, description: Any) -> str:
    while named.setdefault(name, description) != description:
        name += "'"
    return name


def type_from(description: Any, named: dict[str, Any]) -> Any:
    if isinstance(description, list):
        return types.BaseTuple.from_types([type_from(each, named) for each in description])
    name, *shape = description.split()
    if shape:
        return types.Array(type_from(name, named), int(shape[0]), shape[1], shape[2] == "r")
    if name not in named:
        return types.none if name == "none" else from_dtype(np.dtype(name))
    if isinstance(named[name], str):
        return from_dtype(np.dtype(ast.literal_eval(named[name])))
    owner, fields = resolve_name(named[name][0]), named[name][1:]
    kind = types.BaseTuple.from_types([type_from(each, named) for each in fields], owner)
    return TupleReference(kind) if is_by_reference(owner) else kind
