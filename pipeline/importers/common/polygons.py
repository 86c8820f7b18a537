"""Polygons to triangles, concave ones included."""

import numpy as np

from cavebake.maths.geometry import Array, dots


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
    flat = _flattened(outline, normal)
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


def strip(indices: Array) -> Array:
    triangles = np.column_stack([indices[:-2], indices[1:-1], indices[2:]])
    triangles[1::2] = triangles[1::2, ::-1]
    return triangles


def fan(indices: Array) -> Array:
    return np.column_stack([np.repeat(indices[:1], len(indices[2:])), indices[1:-1], indices[2:]])


def bridge_holes(rings: list[Array]) -> Array:
    """One outline for a polygon and its holes, as indices into the joined rings: each hole is cut
    open towards the nearest corner that can see it."""
    starts, points = np.cumsum([0, *map(len, rings)]), np.concatenate(rings)
    normals = [np.cross(r - r[0], np.roll(r, -1, axis=0) - r[0]).sum(axis=0) for r in rings]
    flat = _flattened(points, normals[0])
    outline, *holes = (
        np.arange(start, start + len(ring))[:: -1 if start and normal @ normals[0] > 0 else 1]
        for start, ring, normal in zip(starts, rings, normals, strict=False)
    )
    for hole in sorted(holes, key=lambda hole: -flat[hole].real.max()):
        hole = np.roll(hole, -int(flat[hole].real.argmax()))
        tip, corners = flat[hole[0]], flat[outline]
        seen = (at for at in np.argsort(abs(corners - tip)) if _sees(corners, at, tip))
        at = next(seen, 0)
        outline = np.concatenate([outline[: at + 1], hole, hole[:1], outline[at:]])
    return outline


def _sees(corners: Array, at: int, tip: complex) -> bool:
    """Whether the way from this corner to `tip` leads inwards and left, and crosses no edge."""
    corner, following = corners[at], np.roll(corners, -1)
    direction, onward, back = tip - corner, following[at] - corner, corners[at - 1] - corner
    inwards = np.angle(direction / onward) % (2 * np.pi) < np.angle(back / onward) % (2 * np.pi)
    edges = following - corners
    apart = _turn(direction, corners - corner) * _turn(direction, following - corner) < 0
    crossed = apart & (_turn(edges, corner - corners) * _turn(edges, tip - corners) < 0)
    return bool(inwards and direction.real <= 0 and not crossed.any())


def _turn(a: Array, b: Array) -> Array:
    return (np.conjugate(a) * b).imag


def _flattened(points: Array, normal: Array) -> Array:
    """In the complex plane, where what is counter-clockwise about `normal` stays so."""
    axis = int(np.argmax(abs(normal)))
    x, y = (points[:, (axis + step) % 3] - points[0, (axis + step) % 3] for step in (1, 2))
    return x + 1j * y * np.sign(normal[axis])
