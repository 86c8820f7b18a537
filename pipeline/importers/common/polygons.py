"""Polygons to triangles, concave ones included."""

import mapbox_earcut
import numpy as np

from cavebake.maths.geometry import Array, area_normals, dots


def triangulate(points: Array, sizes: Array) -> tuple[Array, Array]:
    """`points` (N, 3) holds the corners of polygons, one after another, with `sizes` corners each.

    Returns (F, 3) indices into `points`, and each triangle's polygon.
    """
    starts = np.cumsum(sizes) - sizes
    triangles = [np.empty((0, 3), np.int64)]
    owners = [np.empty(0, np.int64)]
    for size in np.unique(sizes[sizes >= 3]):
        polygons = np.flatnonzero(sizes == size)
        corners = starts[polygons, None] + np.arange(size)
        is_folded = _folds_as_a_fan(points, corners)
        triangles.append(corners[~is_folded][:, fan(np.arange(size))].reshape(-1, 3))
        owners.append(np.repeat(polygons[~is_folded], size - 2))
        for polygon, outline in zip(polygons[is_folded], corners[is_folded], strict=True):
            ears = clip_ears([points[outline]])
            triangles.append(outline[ears])
            owners.append(np.full(len(ears), polygon))
    return np.concatenate(triangles), np.concatenate(owners)


def _folds_as_a_fan(points: Array, corners: Array) -> Array:
    """For each row of corners. A fan is right unless one of its triangles faces backwards."""
    if corners.shape[1] == 3:
        return np.zeros(len(corners), bool)
    spokes = points[corners[:, 1:]] - points[corners[:, :1]]
    normals = np.cross(spokes[:, :-1], spokes[:, 1:])
    return np.asarray((dots(normals, normals.sum(axis=1, keepdims=True)) < 0).any(axis=1))


def clip_ears(rings: list[Array]) -> Array:
    """(F, 3) into the joined rings, of which the first is an outline and the rest are holes. The
    triangles are wound as the outline is."""
    points = np.concatenate(rings).astype(float)[:, :3]
    if not np.isfinite(points).all():
        return fan(np.arange(len(rings[0])))  # for cleaning to count and drop
    points = points - points[:1]
    outline = points[: len(rings[0])]
    normal = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0)
    flat = np.delete(points, abs(normal).argmax(), axis=1)
    ends = np.cumsum([*map(len, rings)])
    found = mapbox_earcut.triangulate_float64(np.ascontiguousarray(flat), ends.astype(np.uint32))
    faces = found.astype(np.int64).reshape(-1, 3)
    is_reversed = area_normals(points, faces).sum(axis=0) @ normal < 0
    return faces[:, ::-1] if is_reversed else faces


def strip(indices: Array) -> Array:
    triangles = np.column_stack([indices[:-2], indices[1:-1], indices[2:]])
    triangles[1::2] = triangles[1::2, ::-1]
    return triangles


def fan(indices: Array) -> Array:
    return np.column_stack([np.repeat(indices[:1], len(indices[2:])), indices[1:-1], indices[2:]])
