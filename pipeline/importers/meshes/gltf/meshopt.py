"""Buffer views under EXT_meshopt_compression or KHR_meshopt_compression.

Decoded here because the meshoptimizer package has no wheels, and would need a C++ compiler.
The kernels check their bounds, so damaged data raise IndexError.
"""

from typing import Any

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.kernels.jit import checked

_MOST_EXPANSION = 1100  # version 1 can store a block of 256 equal rows in 2 bits for each column


def decode(packed: memoryview, view: dict[str, Any]) -> memoryview:
    data = np.frombuffer(packed, np.uint8)
    count = view["count"]
    stride = view["byteStride"]
    limits.check_vertices(count)
    mode = view["mode"]
    version = int(data[0] & 15)
    kind = {"ATTRIBUTES": 0xA, "TRIANGLES": 0xE, "INDICES": 0xD}[mode]
    if data[0] >> 4 != kind or version > 1 or count * stride > _MOST_EXPANSION * len(data):
        raise MalformedError("its meshopt data is damaged, or of an unknown version")
    if mode == "ATTRIBUTES":
        values = _filtered(_attributes(data, count, stride, version), view.get("filter"))
        left = 0
    else:
        # Both are signed, since numba makes a float of a signed and an unsigned number.
        indices = np.zeros(count, np.int64)
        data = data.astype(np.int16)
        if mode == "TRIANGLES":
            rings = np.zeros((16, 3), np.int64)
            left = _triangles(data, version, rings, indices) + 16 - len(data)
        else:
            left = _sequence(data, indices) + 4 - len(data)
        values = indices.astype(f"<u{stride}")
    if left:
        raise MalformedError("its meshopt indices are damaged")
    return memoryview(values.tobytes())


def _attributes(data: Array, count: int, stride: int, version: int) -> Array:
    """Rows are stored as differences from the row before; the first one's base is in the tail."""
    deltas = np.zeros((count, stride), np.uint8)
    tail = stride + version * stride // 4
    padded_tail = max(tail, 32 - 8 * version)
    end = _unpack_deltas(data.astype(np.int16), version, deltas)
    if end != len(data) - padded_tail:
        raise MalformedError("its meshopt vertices are damaged")
    base = data[-tail:][:stride].copy()
    rows = np.empty_like(deltas)
    for word in range(stride // 4):
        channel = int(data[word - stride // 4]) if version else 0
        span = slice(4 * word, 4 * word + 4)
        kind = ("u1", "<u2", "<u4")[channel & 3]
        steps = np.ascontiguousarray(deltas[:, span]).view(kind)
        first = base[span].view(kind)
        if kind == "<u4":
            rotation = channel >> 4
            steps = (steps >> rotation) | (steps << ((32 - rotation) % 32))
            values = np.bitwise_xor.accumulate(steps) ^ first
        else:
            unzigzagged = (steps >> 1) ^ -(steps & 1)
            values = np.cumsum(unzigzagged, axis=0, dtype=kind) + first
        rows[:, span] = values.view(np.uint8)
    return rows


@checked
def _unpack_deltas(data: Array, version: int, deltas: Array) -> int:
    count, stride = deltas.shape
    block = min((8192 // stride) & ~15, 256)
    at = 1
    for start in range(0, count, block):
        rows = min(block, count - start)
        controls = at
        at += version * stride // 4
        for column in range(stride):
            control = _two_bits(data, controls, column) if version else 0
            if control == 3:
                for row in range(rows):
                    deltas[start + row, column] = data[at + row]
                at += rows
            elif control < 2:
                modes = at
                groups = (rows + 15) // 16
                at += (groups + 3) // 4
                for group in range(groups):
                    mode = _two_bits(data, modes, group)
                    bits = (0, 1, 2, 4, 8)[mode + control] if version else (0, 2, 4, 8)[mode]
                    at = _unpack_group(data, at, bits, deltas, start + 16 * group, column)
    return at


@checked
def _two_bits(data: Array, start: int, index: int) -> int:
    """From a row of such fields, four to a byte."""
    return int(data[start + index // 4] >> (2 * (index % 4))) & 3


@checked
def _unpack_group(data: Array, at: int, bits: int, deltas: Array, first: int, column: int) -> int:
    """Sixteen values. One with all its bits set stands for a whole byte that follows the group."""
    extra = at + 2 * bits
    full = (1 << bits) - 1
    for index in range(16 if bits else 0):
        shift = index % 8 if bits == 1 else 8 - bits - index * bits % 8
        value = (data[at + index * bits // 8] >> shift) & full
        if value == full and bits < 8:
            value = data[extra]
            extra += 1
        if first + index < len(deltas):
            deltas[first + index, column] = value
    return extra


@checked
def _variable_length(data: Array, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 35, 7):
        value |= (int(data[at]) & 127) << shift
        at += 1
        if data[at - 1] < 128:
            break
    return value, at


@checked
def _unzigzag(value: int) -> int:
    return (value >> 1) ^ -(value & 1)


@checked
def _sequence(data: Array, indices: Array) -> int:
    at = 1
    even = 0
    odd = 0
    for place in range(len(indices)):
        value, at = _variable_length(data, at)
        if value & 1:
            indices[place] = odd = odd + _unzigzag(value >> 1)
        else:
            indices[place] = even = even + _unzigzag(value >> 1)
    return at


@checked
def _triangles(data: Array, version: int, recent: Array, indices: Array) -> int:
    """`recent` holds two rings: edges in its first two columns, vertices in its last."""
    at = 1 + len(indices) // 3
    fresh = 0
    last = 0
    edges = 0
    vertices = 0
    for face in range(len(indices) // 3):
        code = data[1 + face]
        shares_edge = code < 0xF0
        third = code & 15
        if shares_edge:
            edge = (edges - 1 - (code >> 4)) & 15
            indices[3 * face] = recent[edge, 0]
            indices[3 * face + 1] = recent[edge, 1]
            sources = (0, 0, third)
            newest = vertices - 1
        else:
            both = data[at if code >= 0xFE else len(data) - 16 + third]
            at += code >= 0xFE
            fresh = 0 if code >= 0xFE and both == 0 else fresh
            sources = (15 * (code == 0xFF), both >> 4, both & 15)
            newest = vertices
        for corner in range(2 if shares_edge else 0, 3):
            if 0 < sources[corner] < (13 if shares_edge and version else 15):
                indices[3 * face + corner] = recent[(newest - sources[corner]) & 15, 2]
        for corner in range(2 if shares_edge else 0, 3):
            source = sources[corner]
            if source == 0:
                indices[3 * face + corner] = fresh
                fresh += 1
            elif source == 15:
                step, at = _variable_length(data, at)
                indices[3 * face + corner] = last = last + _unzigzag(step)
            elif source >= 13 and shares_edge and version:
                indices[3 * face + corner] = last = last + 2 * source - 27
            else:
                continue
            recent[vertices & 15, 2] = indices[3 * face + corner]
            vertices += 1
        for corner in range(1 if shares_edge else 0, 3):
            recent[edges & 15, 0] = indices[3 * face + (corner + 1) % 3]
            recent[edges & 15, 1] = indices[3 * face + corner]
            edges += 1
    return at


def _filtered(rows: Array, name: str | None) -> Array:
    if name in (None, "NONE"):
        return rows
    if name == "EXPONENTIAL":
        words = rows.view("<i4")
        return np.ldexp((words << 8 >> 8).astype("<f4"), words >> 24)
    stored = rows.view("i1" if rows.shape[1] == 4 else "<i2")
    one = np.iinfo(stored.dtype).max
    x, y, z = stored.T[:3].astype(float)
    if name == "OCTAHEDRAL":
        z = z - abs(x) - abs(y)
        x, y = (v + np.where(v >= 0, 1, -1) * np.minimum(z, 0) for v in (x, y))
        stored[:, :3] = np.rint(one * unit(np.column_stack([x, y, z])))
    elif name == "QUATERNION":
        three = stored[:, :3] / (stored[:, 3:] | 3) / np.sqrt(2)
        four = np.column_stack([np.sqrt(np.maximum(1 - (three**2).sum(axis=1), 0)), three])
        np.put_along_axis(stored, (stored[:, 3:] + np.arange(4)) & 3, np.rint(one * four), axis=1)
    else:
        raise MalformedError(f"it uses the meshopt filter {name}, which must be turned off")
    return stored
