"""A scene's faces on the CPU, for the few rays and spheres of a pointer and a walker. The boxes
around its runs leave few enough for numpy."""

from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Transfer
from cavebake.maths.geometry import TINY, Array, dots, unit

_GLASS = "glass"


class Pointed(NamedTuple):
    point: Array
    normal: Array  # towards the pointer
    part: str
    material: str


class Obstacles:
    def __init__(self, transfer: Transfer) -> None:
        self._positions = transfer.positions
        self._faces = transfer.faces
        self._run_starts = transfer.run_starts
        self._run_bounds = transfer.run_bounds
        self._panes = transfer.windows
        self._pane_bounds = np.stack([self._panes.min(axis=1), self._panes.max(axis=1)], axis=1)
        self._face_material = transfer.face_materials()
        self._face_piece = transfer.face_piece
        self._materials = [material.name for material in transfer.materials]
        self._parts = transfer.parts
        self._doors = transfer.doors

    def within(self, low: Array, high: Array) -> Array:
        """(N, 3, 3): the triangles that may reach into this box, with panes and without doors."""

        def reach_in(bounds: Array) -> Array:
            return np.asarray(((bounds[:, 0] < high) & (bounds[:, 1] > low)).all(axis=1))

        faces = self._faces_of(reach_in(self._run_bounds))
        if self._doors:
            faces = faces[~np.isin(self._face_piece[faces], self._doors)]
        triangles = self._positions[self._faces[faces]]
        is_near = reach_in(np.stack([triangles.min(axis=1), triangles.max(axis=1)], axis=1))
        return np.vstack(
            [triangles[is_near], self._panes[reach_in(self._pane_bounds)]], dtype=float
        )

    def pointed_at(self, origin: Array, direction: Array) -> Pointed | None:
        """The first face or pane along a ray."""
        planes = (self._run_bounds - origin) / np.where(direction == 0, TINY, direction)
        enters, leaves = planes.min(axis=1).max(axis=1), planes.max(axis=1).min(axis=1)
        faces = self._faces_of(np.maximum(enters, 0) <= leaves * (1 + 1e-6))
        triangles = np.vstack([self._positions[self._faces[faces]], self._panes], dtype=float)
        distances = distances_along(triangles, origin[None], direction)[0]
        if not np.isfinite(distances).any():
            return None
        first = distances.argmin()
        a, b, c = triangles[first]
        normal = unit(np.cross(b - a, c - a))
        hit = origin + distances[first] * direction, -normal * np.sign(normal @ direction)
        if first >= len(faces):
            return Pointed(*hit, "a window", _GLASS)
        part = self._parts[self._face_piece[faces[first]]] if self._parts else ""
        return Pointed(*hit, part, self._materials[self._face_material[faces[first]]])

    def _faces_of(self, is_wanted: Array) -> Array:
        """Of these runs."""
        starts, counts = self._run_starts[:-1][is_wanted], np.diff(self._run_starts)[is_wanted]
        return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def distances_along(triangles: Array, origins: Array, direction: Array) -> Array:
    """(origins, triangles), or infinity, for parallel rays (Moeller and Trumbore 1997)."""
    corner = triangles[:, 0]
    first, second = triangles[:, 1] - corner, triangles[:, 2] - corner
    across = np.cross(direction, second)
    volume = dots(first, across)
    volume = np.where(volume == 0, np.nan, volume)
    offsets = origins[:, None] - corner
    upright = np.cross(offsets, first)
    u, v = dots(offsets, across) / volume, upright @ direction / volume
    distances = dots(upright, second) / volume
    is_hit = (np.minimum(u, v) > -1e-9) & (u + v < 1 + 1e-9) & (distances > 0)
    return np.where(is_hit, distances, np.inf)


def ways_from(triangles: Array, points: Array) -> Array:
    """(points, triangles, 3): to each point from the nearest place on each triangle."""
    edges = np.roll(triangles, -1, axis=1) - triangles
    offsets = points[:, None, None] - triangles
    along = (dots(offsets, edges) / (dots(edges, edges) + TINY)).clip(0, 1)
    from_edges = offsets - along[..., None] * edges
    nearest = dots(from_edges, from_edges).argmin(axis=2)[..., None, None]
    from_border = np.take_along_axis(from_edges, nearest, axis=2)[:, :, 0]
    normals = unit(np.cross(edges[:, 0], edges[:, 1]))
    is_over = (dots(offsets, np.cross(normals[:, None], edges)) > 0).all(axis=2, keepdims=True)
    from_plane = dots(offsets[:, :, 0], normals)[..., None] * normals
    return np.where(is_over, from_plane, from_border)
