"""numba's cache of compiled code, keyed on all that goes into a kernel.

numba's own key is the kernel's file. But the code of every function that it calls, and the value
of every global that they read, is compiled into it too.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
import xxhash
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function)
        self._sources = function, options

    @cached_property
    def _digest(self) -> str:
        """Late, since a kernel may call functions that are defined after it."""
        function, options = self._sources
        return xxhash.xxh3_128_hexdigest(
            "\n".join([str(options), _machinery(), *_code(function, set())]).encode()
        )

    @property
    def lock_path(self) -> str:
        return f"{self._cache_file._index_path}.lock"

    def is_empty(self) -> bool:
        return not self._index()

    def holds(self, signature: Any, context: Any) -> bool:
        return self._index_key(signature, context.codegen()) in self._index()

    def _index(self) -> Collection[object]:
        self._cache_file._source_stamp = self._digest
        with suppress(Exception):  # `load_overload` mends it
            return self._cache_file._load_index()
        return ()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which takes a third of a second."""
        rtsys.initialize(context)
        try:
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)
        except Exception:  # a damaged file is compiled again
            with suppress(OSError):
                self.flush()
        return None

    def _index_key(self, sig: Any, codegen: Any) -> tuple[object, ...]:
        self._cache_file._source_stamp = self._digest  # drops the entries of other code
        # As text, since a pickled type cannot be loaded once its class has moved.
        return layout_of(tuple(getattr(sig, "args", sig))), codegen.magic_tuple(), self._digest


@cache
def _machinery() -> str:
    """This folder decides how every kernel is compiled."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return xxhash.xxh3_128_hexdigest(b"".join(path.read_bytes() for path in sources))


def layout_of(kind: Any) -> str:
    """A type, with the order of its fields, which numba leaves out."""
    if not isinstance(kind, tuple | numba.types.BaseTuple):
        return str(kind)
    owner = getattr(kind, "instance_class", tuple)
    fields, members = getattr(kind, "fields", ""), ", ".join(map(layout_of, kind))
    return f"{owner.__module__}.{owner.__name__}{fields}({members})"


def _code(function: Any, seen: set[int]) -> Iterator[str]:
    names: list[str] = []
    pending = [function.__code__]
    for code in pending:
        pending += [value for value in code.co_consts if isinstance(value, CodeType)]
        names += code.co_names
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames} {constants}"
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__.get(name) for name in names]
    yield from _value((function.__defaults__, *enclosed, *used), names, seen)


def _value(value: Any, names: list[str], seen: set[int]) -> Iterator[str]:
    """`names` are those in the code that reads it; some may be a module's attributes."""
    if isinstance(value, ModuleType):
        value = tuple(v for v in map(vars(value).get, names) if not isinstance(v, ModuleType))
    if isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _value(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {xxhash.xxh3_128_hexdigest(value.tobytes())}"
    elif isinstance(value, int | float | str | slice | np.generic | numba.types.Type):
        yield repr(value)
    elif isinstance(body := getattr(value, "py_func", getattr(value, "_defn", None)), FunctionType):
        yield f"{body.__module__}.{body.__qualname__} {getattr(value, 'targetoptions', '')}"
        if id(body) not in seen:
            seen.add(id(body))
            yield from _code(body, seen)
    else:
        yield str([getattr(value, key, "") for key in ("__module__", "__name__", "_fields")])
