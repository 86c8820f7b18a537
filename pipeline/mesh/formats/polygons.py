"""Polygons to triangles, concave ones included."""

import numpy as np

from cavebake.geometry import Array, dots


def triangulate(points: Array, sizes: Array) -> tuple[Array, Array]:
    """`points` (N, 3) holds the corners of polygons, one after another, with `sizes` corners each.

    Returns (F, 3) indices into `points`, and each triangle's polygon.
    """
    starts = np.cumsum(sizes) - sizes
    triangles, owners = [np.empty((0, 3), np.int64)], [np.empty(0, np.int64)]
    for size in np.unique(sizes[sizes >= 3]):
        polygons = np.flatnonzero(sizes == size)
        fan = np.column_stack([np.zeros(size - 2, int), np.arange(1, size - 1), np.arange(2, size)])
        local = np.repeat(fan[None], len(polygons), axis=0)
        if size > 3:
            outlines = points[starts[polygons, None] + np.arange(size)]
            spokes = outlines[:, 1:] - outlines[:, :1]
            blades = np.cross(spokes[:, :-1], spokes[:, 1:])
            normals = blades.sum(axis=1)
            # A fan is right unless one of its blades folds back over the others.
            for folded in np.flatnonzero((dots(blades, normals[:, None]) < 0).any(axis=1)):
                local[folded] = _clip_ears(outlines[folded], normals[folded])
        triangles.append((local + starts[polygons, None, None]).reshape(-1, 3))
        owners.append(np.repeat(polygons, size - 2))
    return np.concatenate(triangles), np.concatenate(owners)


def _clip_ears(outline: Array, normal: Array) -> list[tuple[int, int, int]]:
    axis = int(np.argmax(abs(normal)))
    x, y = (outline[:, (axis + step) % 3] - outline[0, (axis + step) % 3] for step in (1, 2))
    flat = x + 1j * y * np.sign(normal[axis])  # counter-clockwise in the complex plane
    left, triangles, at, refused = list(range(len(flat))), [], 0, 0
    while len(left) > 2:
        ear = left[at - 1], left[at], left[(at + 1) % len(left)]
        # An outline that crosses itself may have no ear; it is cut anyway, so that this ends.
        if refused >= len(left) or _is_ear(flat[list(ear)], flat[left]):
            triangles.append(ear)
            del left[at]
            refused = 0
        else:
            at, refused = at + 1, refused + 1
        at %= len(left)
    return triangles


def _is_ear(corners: Array, others: Array) -> bool:
    edges = np.roll(corners, -1) - corners
    if (edges[0].conjugate() * edges[1]).imag < 0:
        return False
    offsets = others[:, None] - corners
    inside = ((edges.conjugate() * offsets).imag >= 0).all(axis=1)
    return not (inside & (offsets != 0).all(axis=1)).any()
