"""Eight rays at once, which pays where they run side by side, as a projector's do."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import Handle, external
from cavebake.pipeline.kernels.jit import Vec, compiled, inlined

LANES = 8

# RTCRayHit8 has a row for each field of a ray; then come rows of our own for the other arguments.
_DIRECTION = 4
_FAR = 8
_MASK = 9
_PRIMITIVE = 17
_GEOMETRY = 18
_OPTIONS = 21
_VALID = 22
_CONTEXT = 23
_ROWS = 24
_ROW_BYTES = 4 * LANES  # which is also the alignment that Embree asks for

_intersect = external("rtcIntersect8", arguments=4)


class Packet(NamedTuple):
    """One aligned block of memory, seen both ways."""

    reals: Array
    words: Array
    address: int


def new_packet() -> Packet:
    memory = np.zeros((_ROWS + 1) * LANES, np.int32)
    start = -memory.ctypes.data % _ROW_BYTES // 4
    words = memory[start : start + _ROWS * LANES].reshape(_ROWS, LANES)
    words[_MASK] = -1
    words[_OPTIONS, :2] = (1 << 16, -1)  # version 4: the rays are coherent; all features are on
    words[_CONTEXT, 0] = 1  # version 3: the rays are coherent
    words[_CONTEXT, 4] = -1  # and they start in no instance
    return Packet(words.view(np.float32), words, words.ctypes.data)


@compiled
def load(packet: Packet, lane: int, origin: Vec, direction: Vec, wanted: bool) -> None:
    for axis in range(3):
        packet.reals[axis, lane] = origin[axis]
        packet.reals[_DIRECTION + axis, lane] = direction[axis]
    packet.reals[_FAR, lane] = np.inf
    packet.words[_VALID, lane] = -1 if wanted else 0
    packet.words[_PRIMITIVE, lane] = packet.words[_GEOMETRY, lane] = -1


@inlined
def fire(bvh: Handle, packet: Packet) -> None:
    scene, version = bvh
    rays = packet.address
    valid = rays + _ROW_BYTES * _VALID
    if version >= 4:
        _intersect(valid, scene, rays, rays + _ROW_BYTES * _OPTIONS)
    else:
        _intersect(valid, scene, rays + _ROW_BYTES * _CONTEXT, rays)


@inlined
def hit_in(packet: Packet, lane: int) -> tuple[int, float]:
    """The face (or MISS), and the distance."""
    return int(packet.words[_PRIMITIVE, lane]), float(packet.reals[_FAR, lane])
