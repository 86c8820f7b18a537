"""Shapes as grids of points, (rows, columns, 3)."""

import numpy as np
from numpy.typing import ArrayLike

from cavebake.maths.geometry import Array, turn_about_x, unit, world_from_camera
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.mesh.repair.normals import smooth_normals


def _power(values: Array, exponent: float) -> Array:
    return np.asarray(np.sign(values) * abs(values.round(12)) ** exponent)


def cushion(centre: ArrayLike, size: ArrayLike, tilt: float = 0, roundness: float = 0.3) -> Array:
    """A box with soft edges: a superellipsoid. A positive tilt leans its top forwards."""
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(-np.pi / 2, np.pi / 2, 13))
    ring = _power(np.cos(up), roundness)
    x = ring * _power(np.cos(around), roundness)
    y = _power(np.sin(up), roundness)
    z = ring * _power(np.sin(around), roundness)
    return np.asarray(centre + (np.stack([x, y, z], -1) * size / 2) @ turn_about_x(tilt).T)


def rod(start: ArrayLike, end: ArrayLike, radius: float) -> Array:
    """A cylinder with pointed ends."""
    start = np.asarray(start, float)
    end = np.asarray(end, float)
    right, up, _ = world_from_camera(end - start).T
    angles = np.linspace(0, 2 * np.pi, 17)[:, None]
    ring = radius * (np.cos(angles) * right + np.sin(angles) * up)
    tip = unit(end - start) * radius / 2
    return np.stack(np.broadcast_arrays(start - tip, start + ring, end + ring, end + tip))


def hoop(centre: ArrayLike, radius: float, thickness: float, tilt: float = 0) -> Array:
    """A torus about Z."""
    around, tube = np.meshgrid(np.linspace(0, 2 * np.pi, 41), np.linspace(0, 2 * np.pi, 13))
    reach = radius + thickness * np.cos(tube)
    points = np.dstack([reach * np.cos(around), reach * np.sin(around), thickness * np.sin(tube)])
    return np.asarray(centre) + points @ turn_about_x(tilt).T


def sheet(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> Array:
    return np.array([[a, b], [d, c]], float)


def framed(corners: Array, margin: tuple[float, float]) -> tuple[Array, Array]:
    """A sheet as a frame, and the pane with rounded corners that fills it."""
    angles = np.linspace(0, 2 * np.pi, 33)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    outer = circle / abs(circle).max(axis=1, keepdims=True)
    inner = _power(circle, 0.22) * (1 - np.array(margin))

    def on_sheet(places: Array) -> Array:
        s, t = np.moveaxis((places[..., None] + 1) / 2, -2, 0)
        (a, b), (d, c) = corners
        return np.asarray((a * (1 - s) + b * s) * (1 - t) + (d * (1 - s) + c * s) * t)

    return on_sheet(np.stack([outer, inner])), on_sheet(np.stack([inner, 0 * inner]))


def with_normals(grid: Array) -> tuple[Array, Array, Array]:
    """Points, faces and normals: smooth across the grid's seam, and split at creases."""
    points = grid.reshape(-1, 3)
    faces = _triangles(grid)
    first, place = distinct_rows(points.round(9) + 0.0)
    welded = place[faces].astype(np.int32)
    has_area = (welded != np.roll(welded, 1, axis=1)).all(axis=1)
    normals = np.tile([0.0, 1.0, 0.0], (len(faces), 3, 1))
    normals[has_area] = smooth_normals(points[first], welded[has_area])
    corners = np.column_stack([faces.ravel(), normals.reshape(-1, 3).round(6) + 0.0])
    rows, vertex = np.unique(corners, axis=0, return_inverse=True)
    return points[rows[:, 0].astype(int)], vertex.reshape(-1, 3), rows[:, 1:]


def _triangles(grid: Array) -> Array:
    """Indices into the flattened grid. Poles give triangles without area, as CAD exports do."""
    index = np.arange(grid.shape[0] * grid.shape[1]).reshape(grid.shape[:2])
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
