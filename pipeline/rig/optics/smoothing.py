"""Normals of the smooth screen that a mesh stands for. With its facets' own, levelling and the
correction of hot spots would draw the facets on it."""

import numpy as np

from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.kernels.jit import compiled, dot, row

_CREASE = np.cos(np.radians(13))  # sharper edges are real; the StarCAVE's rows lean by 14.9


def smooth_normals(triangles: Array, normals: Array, tolerance: float) -> Array:
    """(F, 4, 3) float32: the normal at a face's first corner, and its gradient in x, y and z."""
    if not len(triangles):
        return np.zeros((0, 4, 3), np.float32)
    welded = np.rint(triangles.reshape(-1, 3) / tolerance).astype(np.int64)
    order = np.lexsort(welded.T)
    starts = np.flatnonzero(np.r_[True, np.diff(welded[order], axis=0).any(axis=1), True])
    ahead, behind = (unit(np.roll(triangles, step, axis=1) - triangles) for step in (-1, 1))
    angles = np.arccos(np.clip(dots(ahead, behind), -1, 1)).ravel()
    sums = np.zeros(welded.shape)
    _sum_around(order, starts, normals, angles, sums)
    corners = unit(sums).reshape(-1, 3, 3)

    first = triangles[:, 1] - triangles[:, 0]
    second = triangles[:, 2] - triangles[:, 0]
    twice_area = dots(np.cross(first, second), normals)[:, None]
    barycentric_gradients = np.stack([np.cross(second, normals), np.cross(normals, first)], axis=2)
    gradients = barycentric_gradients / twice_area[..., None] @ (corners[:, 1:] - corners[:, :1])
    return np.concatenate([corners[:, :1], gradients], axis=1).astype(np.float32)


@compiled
def _sum_around(order: Array, starts: Array, normals: Array, angles: Array, sums: Array) -> None:
    """A corner gathers the faces at its vertex that lie nearly flat with its own, either way up."""
    for vertex in range(len(starts) - 1):
        for corner in order[starts[vertex] : starts[vertex + 1]]:
            for other in order[starts[vertex] : starts[vertex + 1]]:
                cosine = dot(row(normals, corner // 3), row(normals, other // 3))
                if abs(cosine) > _CREASE:
                    for axis in range(3):
                        weight = np.sign(cosine) * (angles[other] + 1e-9)
                        sums[corner, axis] += weight * normals[other // 3, axis]
