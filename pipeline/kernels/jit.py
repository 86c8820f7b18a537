"""numba's decorators with our settings, and 3-vectors as tuples, which stay in registers."""

import math
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.argument_types import type_of
from cavebake.pipeline.kernels.cache import compile_cached

F = TypeVar("F", bound=Callable[..., Any])
Vec = tuple[float, float, float]

BLACK = (0.0, 0.0, 0.0)
WHITE = (1.0, 1.0, 1.0)

_PLAIN: dict[str, object] = {"no_cfunc_wrapper": True}
# Without numba's reference counts, which threads would fight over, a kernel cannot allocate.
_FAST = _PLAIN | {"error_model": "numpy", "_nrt": False}
_INLINED = _FAST | {"forceinline": True}  # since a call passes each array as seven words or more
_OUTLINED = _FAST | {"forceinline": False}  # said outright, or it would take its caller's


def compiled(function: F) -> F:
    """A kernel that Python can call. It frees the GIL, and its caller passes the outputs in."""
    return _kernel(function, _OUTLINED, _INLINED)


def checked(function: F) -> F:
    """A kernel for a user's bytes: an index out of bounds raises IndexError."""
    options = _PLAIN | {"boundscheck": True}
    return _kernel(function, options, options)


def inlined(function: F) -> F:
    """A helper for kernels. Python would run it uncompiled."""
    _register(function, function, _INLINED)
    return function


def outlined(function: F) -> F:
    """Like `inlined`, for one so long that a copy in each caller would take minutes to compile."""
    _register(function, function, _OUTLINED)
    return function


def _kernel(function: Any, options: dict[str, object], as_helper: dict[str, object]) -> Any:
    """It is compiled at its first call, since it may use functions that are defined after it."""
    dispatchers: dict[tuple[Any, ...], Any] = {}
    compiling = threading.Lock()

    @wraps(function)
    def kernel(*arguments: object) -> Any:
        signature = tuple(map(type_of, arguments))
        with compiling:
            if signature not in dispatchers:
                dispatchers[signature] = compile_cached(
                    function, signature, options | {"nogil": True}
                )
        # Not through the dispatcher, which fails if two threads have each made one of these types.
        return dispatchers[signature].get_overload(signature)(*arguments)

    _register(kernel, function, as_helper)
    return kernel


def _register(called: Any, function: Any, options: dict[str, object]) -> None:
    """Where a kernel calls the one, numba compiles the other. Unlike `njit`, `overload` does not
    compile it anew for each constant that a caller passes."""
    called.jit_options = function.jit_options = options  # for the fingerprint
    overload(called, jit_options=options, strict=False)(lambda *arguments, **named: function)


@inlined
def row(array: Array, index: int) -> Vec:
    # numba's float() would keep a float32, and every helper would be compiled for each mix.
    return np.float64(array[index, 0]), np.float64(array[index, 1]), np.float64(array[index, 2])


@inlined
def add_to_row(array: Array, index: int, value: Vec) -> None:
    for column in range(3):
        array[index, column] += value[column]


def vector(values: Array | list[float] | Vec) -> Vec:
    return float(values[0]), float(values[1]), float(values[2])


@inlined
def times(a: Vec, b: Vec) -> Vec:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inlined
def plus(a: Vec, b: Vec) -> Vec:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def minus(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Vec, factor: float) -> Vec:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def along(start: Vec, direction: Vec, distance: float) -> Vec:
    return (
        start[0] + direction[0] * distance,
        start[1] + direction[1] * distance,
        start[2] + direction[2] * distance,
    )


@inlined
def between(a: Vec, b: Vec, share: float) -> Vec:
    return along(scaled(a, 1.0 - share), b, share)


@inlined
def mean(a: Vec) -> float:
    return (a[0] + a[1] + a[2]) / 3


@inlined
def normalised(a: Vec) -> Vec:
    return scaled(a, 1.0 / math.sqrt(dot(a, a)))


@inlined
def mix(a: Vec, b: Vec, c: Vec, u: float, v: float) -> Vec:
    """The point of the triangle a, b, c with the weight u on b and v on c."""
    return along(along(scaled(a, 1.0 - u - v), b, u), c, v)
