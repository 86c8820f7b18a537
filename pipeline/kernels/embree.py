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
_VERSION, _VERSION_MAJOR, _ROBUST, _TRIANGLES, _OUT_OF_MEMORY = 0, 1, 4, 0, 4
_INDEX_BUFFER, _VERTEX_BUFFER, _UINT3, _FLOAT3 = 0, 1, 0x5003, 0x9003
# RTCRayHit, in 4-byte words, followed by room for version 3's context.
_NEAR, _FAR, _MASK, _U, _V, _PRIMITIVE, _GEOMETRY, _INSTANCE = 3, 8, 9, 15, 16, 17, 18, 19
_CONTEXT, _WORDS = 24, 32


def external(name: str, arguments: int = 3) -> Any:
    """Kernels call by name, not by address, so that numba can cache them."""
    address = ctypes.cast(getattr(embree(), name), ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"cavebake_{name}", address)
    pointer = numba.types.intp
    signature = numba.types.void(*[pointer] * arguments)
    return numba.types.ExternalFunction(f"cavebake_{name}", signature)


_intersect, _occluded = external("rtcIntersect1"), external("rtcOccluded1")


@cache
def _device() -> int:
    # One builder thread: the tree, and so the winner among coincident faces, is always the same.
    return int(embree().rtcNewDevice(b"threads=1"))


def embree_version() -> str:
    number = int(embree().rtcGetDeviceProperty(_device(), _VERSION))
    return f"{number // 10000}.{number // 100 % 100}.{number % 100}"


class BuildQuality(IntEnum):
    """With Embree's own values."""

    LOW = 0  # for few rays among many faces: under half the usual time to build
    USUAL = 1
    HIGH = 2  # six times as long to build, and rays take 30% less; but one may slip through an edge


class Bvh:
    """Keep this object alive while a kernel uses its `handle`. A pickled one is built anew."""

    def __init__(
        self, positions: Array, faces: Array, quality: BuildQuality = BuildQuality.USUAL
    ) -> None:
        self._quality = quality
        library, device, self._triangles = embree(), _device(), (positions, faces)
        scene = library.rtcNewScene(device)
        weakref.finalize(
            self, library.rtcReleaseScene, scene
        ).atexit = False  # threads may be in it
        library.rtcSetSceneBuildQuality(scene, quality)
        if quality < BuildQuality.HIGH:  # robust mode would not split long triangles among boxes
            library.rtcSetSceneFlags(scene, _ROBUST)
        if len(faces):
            geometry = library.rtcNewGeometry(device, _TRIANGLES)
            library.rtcSetGeometryBuildQuality(geometry, min(quality, BuildQuality.USUAL))
            for kind, layout, data in (
                (_VERTEX_BUFFER, _FLOAT3, np.ascontiguousarray(positions, np.float32)),
                (_INDEX_BUFFER, _UINT3, np.ascontiguousarray(faces, np.uint32)),
            ):
                buffer = library.rtcSetNewGeometryBuffer(geometry, kind, 0, layout, 12, len(data))
                _check_device()
                ctypes.memmove(buffer, data.ctypes.data, data.nbytes)
            library.rtcCommitGeometry(geometry)
            library.rtcAttachGeometry(scene, geometry)
            library.rtcReleaseGeometry(geometry)
        library.rtcCommitScene(scene)
        _check_device()
        self.handle: Handle = (scene, library.rtcGetDeviceProperty(device, _VERSION_MAJOR))

    @classmethod
    def of_triangles(cls, triangles: Array) -> "Bvh":
        """(F, 3, 3)."""
        return cls(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))

    def __reduce__(self) -> tuple[Any, ...]:
        return Bvh, (*self._triangles, self._quality)

    def cast(self, origins: Array, directions: Array) -> tuple[Array, Array]:
        """Each ray's first face (or MISS) and its distance (or infinity). Rays are (N, 3)."""
        faces, distances = np.empty(len(origins), np.int32), np.empty(len(origins), np.float32)

        def cast_span(span: slice) -> None:
            start, direction = (
                np.array(array[span], np.float32, order="C") for array in (origins, directions)
            )
            _cast(self.handle, start, direction, faces[span], distances[span])

        for_spans(cast_span, len(origins), _RAYS_A_SPAN)
        return faces, distances

    def distances(self, origins: Array, directions: Array) -> Array:
        return self.cast(origins, directions)[1]


def _check_device() -> None:
    code = embree().rtcGetDeviceError(_device())
    if code == _OUT_OF_MEMORY:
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
        reals, words, address = map(context.get_value_type, views)
        casts = builder.bitcast(memory, reals), builder.bitcast(memory, words)
        return context.make_tuple(builder, views, [*casts, builder.ptrtoint(memory, address)])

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
    reals[_NEAR], reals[_FAR] = near, far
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
    memory = reals, words, _ = _stack_memory()
    second, third = _prepare(memory, bvh[1], origin, direction, near, far)
    _intersect(bvh[0], second, third)
    far, u, v = np.float64(reals[_FAR]), np.float64(reals[_U]), np.float64(reals[_V])
    return int(np.int64(words[_PRIMITIVE])), far, u, v


@inlined
def any_hit(bvh: Handle, origin: Vec, direction: Vec, far: float) -> bool:
    memory = reals, _, _ = _stack_memory()
    second, third = _prepare(memory, bvh[1], origin, direction, 0.0, far)
    _occluded(bvh[0], second, third)
    return bool(reals[_FAR] < 0)


@compiled
def _cast(bvh: Handle, origins: Array, directions: Array, faces: Array, distances: Array) -> None:
    for ray in range(len(origins)):
        faces[ray], distances[ray], _, _ = first_hit(
            bvh, row(origins, ray), row(directions, ray), np.inf
        )
