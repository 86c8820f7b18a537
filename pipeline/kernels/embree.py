"""Triangles in an Embree BVH, and the two queries that kernels make of it."""

import ctypes
import weakref
from enum import IntEnum
from functools import cache
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree_library import embree
from cavebake.pipeline.kernels.jit import Vec, compiled, inlined, row
from cavebake.threads import for_spans

Handle = tuple[int, int]  # the scene's address, and Embree's major version

MISS = -1

_RAYS_A_SPAN = 1 << 15

# From Embree's headers.
_PROPERTY_VERSION = 0
_PROPERTY_VERSION_MAJOR = 1
_SCENE_FLAG_ROBUST = 4
_GEOMETRY_TRIANGLES = 0
_ERROR_OUT_OF_MEMORY = 4
_BUFFER_INDEX = 0
_BUFFER_VERTEX = 1
_FORMAT_UINT3 = 0x5003
_FORMAT_FLOAT3 = 0x9003
# RTCRayHit, in 4-byte words, followed by room for version 3's context.
_NEAR = 3
_FAR = 8
_MASK = 9
_U = 15
_V = 16
_PRIMITIVE = 17
_GEOMETRY = 18
_INSTANCE = 19
_CONTEXT = 24
_WORDS = 32


def external(name: str, arguments: int = 3) -> Any:
    """Kernels call by name, not by address, so that numba can cache them."""
    address = ctypes.cast(getattr(embree(), name), ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"cavebake_{name}", address)
    pointer = numba.types.intp
    signature = numba.types.void(*[pointer] * arguments)
    return numba.types.ExternalFunction(f"cavebake_{name}", signature)


_intersect = external("rtcIntersect1")
_occluded = external("rtcOccluded1")


@cache
def _device() -> int:
    # One builder thread: the tree, and so the winner among coincident faces, is always the same.
    return int(embree().rtcNewDevice(b"threads=1"))


def embree_version() -> str:
    number = int(embree().rtcGetDeviceProperty(_device(), _PROPERTY_VERSION))
    return f"{number // 10000}.{number // 100 % 100}.{number % 100}"


class BuildQuality(IntEnum):
    """With Embree's own values."""

    LOW = 0  # for few rays among many faces: under half the usual time to build
    USUAL = 1


class Bvh:
    """Keep this object alive while a kernel uses its `handle`. A pickled one is built anew."""

    def __init__(
        self, positions: Array, faces: Array, quality: BuildQuality = BuildQuality.USUAL
    ) -> None:
        self._quality = quality
        self._triangles = (positions, faces)
        library = embree()
        scene = library.rtcNewScene(_device())
        release = weakref.finalize(self, library.rtcReleaseScene, scene)
        release.atexit = False  # threads may still be tracing it
        library.rtcSetSceneBuildQuality(scene, quality)
        library.rtcSetSceneFlags(scene, _SCENE_FLAG_ROBUST)  # or a ray may slip through an edge
        if len(faces):
            _attach_triangles(scene, positions, faces, quality)
        library.rtcCommitScene(scene)
        _check_device()
        version = library.rtcGetDeviceProperty(_device(), _PROPERTY_VERSION_MAJOR)
        self.handle: Handle = (scene, version)

    @classmethod
    def of_triangles(cls, triangles: Array) -> "Bvh":
        """(F, 3, 3)."""
        return cls(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))

    def __reduce__(self) -> tuple[Any, ...]:
        return Bvh, (*self._triangles, self._quality)

    def cast(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """Each ray's first face (or MISS) and its distance (or infinity). Rays are (N, 3)."""
        faces = np.empty(len(origins), np.int32)
        distances = np.empty(len(origins), np.float32)

        def cast_span(span: slice) -> None:
            own_origins = np.array(origins[span], np.float32, order="C")
            own_directions = np.array(directions[span], np.float32, order="C")
            _cast(self.handle, own_origins, own_directions, faces[span], distances[span])

        for_spans(cast_span, len(origins), _RAYS_A_SPAN)
        return faces, distances

    def distances(self, origins: Array, directions: Array) -> Array:
        return self.cast(origins, directions)[1]


def _attach_triangles(scene: int, positions: Array, faces: Array, quality: BuildQuality) -> None:
    library = embree()
    geometry = library.rtcNewGeometry(_device(), _GEOMETRY_TRIANGLES)
    library.rtcSetGeometryBuildQuality(geometry, quality)
    for kind, layout, rows in (
        (_BUFFER_VERTEX, _FORMAT_FLOAT3, np.ascontiguousarray(positions, np.float32)),
        (_BUFFER_INDEX, _FORMAT_UINT3, np.ascontiguousarray(faces, np.uint32)),
    ):
        stride = 3 * rows.itemsize
        buffer = library.rtcSetNewGeometryBuffer(geometry, kind, 0, layout, stride, len(rows))
        _check_device()
        ctypes.memmove(buffer, rows.ctypes.data, rows.nbytes)
    library.rtcCommitGeometry(geometry)
    library.rtcAttachGeometry(scene, geometry)
    library.rtcReleaseGeometry(geometry)


def _check_device() -> None:
    code = embree().rtcGetDeviceError(_device())
    if code == _ERROR_OUT_OF_MEMORY:
        raise UserError("Embree ran out of memory. Use a lighter mesh or a lower `quality`.")
    if code:
        raise RuntimeError(f"Embree reported error {code}")


@intrinsic  # type: ignore[untyped-decorator]
def _stack_memory(typing_context: Any) -> Any:
    """Aligned room for one query in the caller's frame: as floats, as integers, and its address."""
    types = numba.types
    views = types.Tuple([types.CPointer(types.float32), types.CPointer(types.int32), types.intp])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(ir.ArrayType(ir.IntType(32), _WORDS))
            memory.align = 16
        reals = builder.bitcast(memory, context.get_value_type(views[0]))
        words = builder.bitcast(memory, context.get_value_type(views[1]))
        address = builder.ptrtoint(memory, context.get_value_type(views[2]))
        return context.make_tuple(builder, views, [reals, words, address])

    return views(), generate


@inlined
def _prepare(
    memory: Any, version: int, origin: Vec, direction: Vec, near: float, far: float
) -> tuple[int, int]:
    """Fill in the ray. Returns a query's last two arguments, which the versions order apart."""
    reals, words, ray = memory
    for word in range(_WORDS):
        words[word] = 0
    reals[0], reals[1], reals[2] = origin
    reals[4], reals[5], reals[6] = direction
    reals[_NEAR] = near
    reals[_FAR] = far
    words[_MASK] = words[_PRIMITIVE] = words[_GEOMETRY] = words[_INSTANCE] = -1
    words[_CONTEXT + 4] = -1  # the context's instance
    return (ray, 0) if version >= 4 else (ray + 4 * _CONTEXT, ray)


@inlined
def first_hit(
    bvh: Handle, origin: Vec, direction: Vec, far: float
) -> tuple[int, float, float, float]:
    """The face (or MISS), the distance (or `far`), and the weights of its corners 1 and 2."""
    return hit_between(bvh, origin, direction, 0.0, far)


@inlined
def hit_between(
    bvh: Handle, origin: Vec, direction: Vec, near: float, far: float
) -> tuple[int, float, float, float]:
    memory = _stack_memory()
    reals, words, _ = memory
    second, third = _prepare(memory, bvh[1], origin, direction, near, far)
    _intersect(bvh[0], second, third)
    face = int(np.int64(words[_PRIMITIVE]))
    return face, np.float64(reals[_FAR]), np.float64(reals[_U]), np.float64(reals[_V])


@inlined
def any_hit(bvh: Handle, origin: Vec, direction: Vec, far: float) -> bool:
    memory = _stack_memory()
    reals, _, _ = memory
    second, third = _prepare(memory, bvh[1], origin, direction, 0.0, far)
    _occluded(bvh[0], second, third)
    return bool(reals[_FAR] < 0)


@compiled
def _cast(bvh: Handle, origins: Array, directions: Array, faces: Array, distances: Array) -> None:
    for ray in range(len(origins)):
        face, distance, _, _ = first_hit(bvh, row(origins, ray), row(directions, ray), np.inf)
        faces[ray] = face
        distances[ray] = distance
