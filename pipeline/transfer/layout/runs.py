"""Vectors in one order along which neighbours are alike, so that any grouping is into runs."""

import heapq
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.tracing.surface import Surface
from cavebake.threads import in_order, spans

_FACES_A_PIECE = 1 << 16
_BITS, _COARSE_BITS = 14, 2
_REGION_SHIFT = 3 * _BITS + 3


def order_codes(points: Array, normals: Array, region: Array, bounds: Array) -> Array:
    """From the highest bits down: region, rough place, the way it faces, exact place."""
    morton, axis = _morton_codes(points, bounds), abs(normals).argmax(axis=1)
    facing = 2 * axis + (np.take_along_axis(normals, axis[:, None], 1)[:, 0] < 0)
    fine = 3 * (_BITS - _COARSE_BITS)
    codes = (morton >> fine << 3 | facing) << fine | morton & (1 << fine) - 1
    return np.asarray(region.astype(np.int64) << _REGION_SHIFT | codes)


def in_spatial_order(mesh: Mesh, bounds: Array) -> Mesh:
    """So that the bake does not depend on the order in which a file lists its faces. The windows
    keep theirs, by which panels know them."""
    codes = _face_codes(mesh.positions, mesh.faces, bounds)
    order = np.argsort(np.where(mesh.face_window, -1, codes), kind="stable")
    by_face = "faces", "corners", "face_material", "face_part", "face_piece", "face_window"
    return replace(mesh, **{name: getattr(mesh, name).take(order, 0) for name in by_face})


def with_faces_in_order(surface: Surface, bounds: Array) -> Surface:
    """So that neighbours lie near each other in memory, and a run of faces is compact."""
    order = np.argsort(_face_codes(surface.positions, surface.faces, bounds), kind="stable")
    by_face = "faces", "attributes", "material"
    return replace(surface, **{name: getattr(surface, name).take(order, 0) for name in by_face})


def _face_codes(positions: Array, faces: Array, bounds: Array) -> Array:
    def codes_of(span: slice) -> Array:
        a, b, c = (positions.take(corner, 0) for corner in faces[span].T)
        return _morton_codes((a + b + c) / 3, bounds)

    return np.concatenate([*in_order(codes_of, spans(len(faces), _FACES_A_PIECE))])


def _morton_codes(points: Array, bounds: Array) -> Array:
    size = max(float(np.ptp(bounds, axis=0).max()), TINY)
    cells = (np.clip((points - bounds[0]) / size, 0, 1) * ((1 << _BITS) - 1)).astype(np.int64)
    spread = sum(((np.arange(1 << _BITS) >> bit) & 1) << 3 * bit for bit in range(_BITS))
    x, y, z = (np.take(spread, column) for column in cells.T)
    return np.asarray(x | y << 1 | z << 2)


def cut_into_runs(codes: Array, weights: Array, count: int) -> Array:
    """The starts, and the end, of about `count` runs. The heaviest is split where its sorted codes
    first differ, again and again. No run spans two regions."""
    totals = np.append(0, np.cumsum(weights))
    starts = [0, *(np.flatnonzero(np.diff(codes >> _REGION_SHIFT)) + 1).tolist(), len(codes)]
    heap = [(totals[a] - totals[b], a, b) for a, b in pairwise(starts)]
    heapq.heapify(heap)
    while heap and len(starts) <= count:
        _, start, stop = heapq.heappop(heap)
        if bit := int(codes[start] ^ codes[stop - 1]).bit_length():
            middle = int(codes.searchsorted(codes[stop - 1] >> bit - 1 << bit - 1))
            starts.append(middle)
            heapq.heappush(heap, (totals[start] - totals[middle], start, middle))
            heapq.heappush(heap, (totals[middle] - totals[stop], middle, stop))
    return np.sort(starts)
