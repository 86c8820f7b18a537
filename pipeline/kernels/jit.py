"""numba's decorators with our settings, and 3-vectors as tuples, which stay in registers."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

from cavebake.errors import warn
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.cache import KernelCache
from cavebake.pipeline.kernels.dispatchers import Helper, Kernel

F = TypeVar("F", bound=Callable[..., Any])
Vec = tuple[float, float, float]

BLACK, WHITE = (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)


# Without numba's reference counts, which threads would fight over, a kernel cannot allocate. Calls
# between kernels are inlined, since each array is passed as seven words or more.
_PLAIN: dict[str, object] = {"nopython": True, "no_cfunc_wrapper": True}
_OPTIONS = _PLAIN | {"error_model": "numpy", "forceinline": True, "_nrt": False}


def compiled(function: F) -> F:
    """A kernel that Python can call. It frees the GIL, and its caller passes the outputs in."""
    return _cached(function, _OPTIONS)


def inlined(function: F) -> F:
    """For other kernels only: Python cannot call it."""
    return cast(F, Helper(function, _OPTIONS))


def outlined(function: F) -> F:
    """Like `inlined`, for one so long that a copy in each caller would take minutes to compile."""
    return cast(F, Helper(function, _OPTIONS | {"forceinline": False}))


def checked(function: F) -> F:
    """A kernel for a user's bytes: an index out of bounds raises IndexError."""
    return _cached(function, _PLAIN | {"boundscheck": True})


def _cached(function: F, options: dict[str, object]) -> F:
    kernel = Kernel(function, options)
    try:
        kernel._cache = KernelCache(function, options)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        _say_uncached()
    return cast(F, kernel)


@cache
def _say_uncached() -> None:
    warn(
        "There is nowhere to keep compiled code, so each build compiles. Set NUMBA_CACHE_DIR.",
        is_kept=False,
    )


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
