"""Eight rays at once, which pays where they run side by side, as a projector's do."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import Handle, external
from cavebake.pipeline.kernels.jit import Vec, compiled, inlined

LANES = 8

# RTCRayHit8 has a row for each field of a ray; then come rows of our own for the other arguments.
_FAR, _MASK, _PRIMITIVE, _GEOMETRY, _OPTIONS, _VALID, _CONTEXT, _ROWS = 8, 9, 17, 18, 21, 22, 23, 24

_intersect = external("rtcIntersect8", arguments=4)


class Packet(NamedTuple):
    """One aligned block of memory, seen both ways."""

    reals: Array
    words: Array
    address: int


def new_packet() -> Packet:
    memory = np.zeros((_ROWS + 1) * LANES, np.int32)
    start = -memory.ctypes.data % 32 // 4
    words = memory[start : start + _ROWS * LANES].reshape(_ROWS, LANES)
    words[_MASK] = words[_CONTEXT, 4] = -1
    words[_OPTIONS, :2], words[_CONTEXT, 0] = (1 << 16, -1), 1  # "coherent", to versions 4 and 3
    return Packet(words.view(np.float32), words, words.ctypes.data)


@compiled
def load(packet: Packet, lane: int, origin: Vec, direction: Vec, wanted: bool) -> None:
    for axis in range(3):
        packet.reals[axis, lane], packet.reals[4 + axis, lane] = origin[axis], direction[axis]
    packet.reals[_FAR, lane], packet.words[_VALID, lane] = np.inf, -1 if wanted else 0
    packet.words[_PRIMITIVE, lane] = packet.words[_GEOMETRY, lane] = -1


@inlined
def fire(bvh: Handle, packet: Packet) -> None:
    valid, context = packet.address + 4 * LANES * _VALID, packet.address + 4 * LANES * _CONTEXT
    third, fourth = (
        (packet.address, packet.address + 4 * LANES * _OPTIONS)
        if bvh[1] >= 4
        else (context, packet.address)
    )
    _intersect(valid, bvh[0], third, fourth)


@inlined
def hit_in(packet: Packet, lane: int) -> tuple[int, float]:
    """The face (or MISS), and the distance."""
    return int(packet.words[_PRIMITIVE, lane]), float(packet.reals[_FAR, lane])
