"""A digest of all that is compiled into a kernel.

numba's cache watches only the kernel's own file. But the code of every function that the kernel
calls, and the value of every global that they read, is compiled into it too.
"""

import inspect
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
import xxhash

from cavebake.pipeline.kernels.argument_types import describe_type

_CONSTANT = int | float | str | bytes | slice | np.generic | np.dtype | numba.types.Type
_LIBRARIES = ("builtins", "math", "numba", "numpy")  # numba has its own code for what they hold


def fingerprint(
    function: FunctionType, signature: tuple[Any, ...], options: Mapping[str, object]
) -> str:
    """Of the function, as it is compiled for arguments of these numba types."""
    lines = [str(options), describe_type(signature), *_function(function, set())]
    # numba's files are named after this line, and one digest is to name one set of them.
    lines.append(f"line {function.__code__.co_firstlineno}")
    return xxhash.xxh3_64_hexdigest("\n".join(lines).encode())


def _function(function: FunctionType, seen: set[object]) -> Iterator[str]:
    """Its bytecode, which has no comments and no line numbers, then each value that it reads."""
    yield f"{_describe_definition(function)} {getattr(function, 'jit_options', '')}"
    if function in seen:
        return
    seen.add(function)
    names: list[str] = []
    for code in _with_inner_code(function.__code__):
        names += code.co_names
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames} {constants}"
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__.get(name) for name in names]
    yield from _value((function.__defaults__, *enclosed, *used), names, seen)


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from _with_inner_code(value)


def _value(value: Any, names: list[str], seen: set[object]) -> Iterator[str]:
    """`names` are all those in the code that reads the value. Some may be its attributes."""
    if isinstance(value, _CONSTANT):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {xxhash.xxh3_64_hexdigest(value.tobytes())}"
    elif isinstance(value, tuple):
        yield f"{_describe_definition(type(value))} {len(value)}"
        for item in value:
            yield from _value(item, names, seen)
    elif _is_compiled(value):
        yield from _function(inspect.unwrap(value), seen)
    else:
        yield _describe_definition(value)
        if isinstance(value, ModuleType | type) and _package_of(value) not in _LIBRARIES:
            yield from _attributes(value, names, seen)


def _attributes(owner: ModuleType | type, names: list[str], seen: set[object]) -> Iterator[str]:
    """Such as `tuning.RAYS`, or a member of an enum."""
    visit = (owner, *names)
    if visit not in seen:  # modules may import each other
        seen.add(visit)
        for name in names:
            yield from _value(getattr(owner, name, None), names, seen)


def _is_compiled(value: Any) -> bool:
    """Whether it is a function under a decorator of ours or of numba's."""
    is_decorated = hasattr(value, "jit_options") or _package_of(type(value)) == "numba"
    return is_decorated and isinstance(inspect.unwrap(value), FunctionType)


def _package_of(value: ModuleType | type) -> str:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return module.partition(".")[0]


def _describe_definition(value: object) -> str:
    keys = ("__module__", "__name__", "_fields", "_field_defaults")  # the last two: a named tuple's
    return " ".join(str(getattr(value, key, "")) for key in keys)
