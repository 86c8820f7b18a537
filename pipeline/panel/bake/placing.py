"""Where a panel's texels lie: on four corners, or on a part of the model."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cavebake.artifacts.formats import Mesh
from cavebake.errors import UserError, suggest
from cavebake.io.names import matches
from cavebake.maths.geometry import Array, area_normals, dots, lengths, unit, world_from_camera
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.panel.bake.covers import LIFT, is_cover

_TEXELS = 10_000
_MOST_TWIST = 0.05  # of its diagonal
_ALIKE, _STEEPEST = np.cos(np.radians([20, 40]))  # beyond the second, a part's faces are its rim


class Placed(NamedTuple):
    """These fields of `Panel`."""

    triangles: Array
    uvs: Array
    points: Array
    normals: Array
    steps: Array

    @property
    def normal(self) -> Array:
        return unit(self.normals[np.isfinite(self.points[..., 0])].sum(axis=0, dtype=float))

    def lifted(self, height: float) -> "Placed":
        shift = height * self.normal
        return self._replace(triangles=self.triangles + shift, points=self.points + shift)


def on_corners(corners: Array, resolution: tuple[int, int] | None) -> Placed:
    faces = np.array([[0, 1, 2], [0, 2, 3], [1, 2, 3], [1, 3, 0]])
    areas = area_normals(corners, faces)
    normal = unit(areas.sum(axis=0))
    if (areas @ normal <= 0).any() or np.ptp(corners @ normal) > _MOST_TWIST * lengths(
        corners[2] - corners[0]
    ):
        raise UserError(
            "its corners cross, or are not flat. List them counter-clockwise from the bottom left."
        )
    a, b, c, d = corners = corners - np.outer(corners @ normal - (corners @ normal).mean(), normal)
    sides = np.array([b - a + c - d, a - d + b - c]) / 2
    u, v = _grid(sides, resolution)
    points = (1 - v) * (d + u * (c - d)) + v * (a + u * (b - a))
    uvs = np.array([[0, 1], [1, 1], [1, 0], [0, 0]], np.float32)[faces[:2]]
    normals = np.broadcast_to(normal, points.shape).astype(np.float32)
    return Placed(corners[faces[:2]], uvs, points, normals, sides / [[u.shape[1]], [len(u)]])


def on_part(
    mesh: Mesh, patterns: tuple[str, ...], eye: Array | None, resolution: tuple[int, int] | None
) -> Placed:
    """On the side of it that the eye sees most of. The picture is projected onto that, upright."""
    chosen = _named(mesh, patterns)
    solid = chosen[~is_cover(mesh)[chosen]]
    chosen = solid if len(solid) else chosen  # an instrument's part may hold its lens too
    triangles = mesh.positions[mesh.faces[chosen]]
    front, normal = _front(
        triangles, mesh.faces[chosen], area_normals(mesh.positions, mesh.faces[chosen]), eye
    )
    chosen, axes = chosen[front], world_from_camera(-normal) * [1, -1, 1]
    local = triangles[front] @ axes
    low, size = local.min(axis=(0, 1)), np.ptp(local, axis=(0, 1))
    sides = (axes * size).T[:2]
    u, v = _grid(sides, resolution)
    starts = np.dstack([u * size[0], v * size[1], 0 * u + size[2] + size[0]]).reshape(-1, 3)
    bvh = Bvh((local - low).reshape(-1, 3), np.arange(3 * len(local)).reshape(-1, 3))
    faces, far = bvh.cast(starts, np.broadcast_to([0, 0, -1], starts.shape))
    hits = low + starts - np.outer(np.where(faces == MISS, 0, far), [0, 0, 1])
    flat = local[faces, :, :2] - hits[:, None, :2]
    weights = abs(
        np.linalg.det(np.stack([np.roll(flat, -1, axis=1), np.roll(flat, 1, axis=1)], axis=2))
    )
    shading = mesh.normals[mesh.corners[chosen[faces]]]
    normals = unit(np.einsum("nk,nkc->nc", weights * np.sign(dots(shading, normal)), shading))
    points = np.where((faces == MISS)[:, None], np.nan, hits @ axes.T)
    uvs, shape = ((local - low)[..., :2] / size[:2]).astype(np.float32), (*u.shape[:2], 3)
    return Placed(
        triangles[front], uvs, points.reshape(shape),
        normals.reshape(shape).astype(np.float32), sides / [[u.shape[1]], [len(u)]],
    )  # fmt: skip


def _front(triangles: Array, faces: Array, areas: Array, eye: Array | None) -> tuple[Array, Array]:
    """Which faces are the screen, and its normal. Without an eye, their winding says."""
    middle, normals = triangles.mean(axis=(0, 1)), unit(areas)
    centres, weights = triangles.mean(axis=1) - middle, lengths(areas)
    bvh = Bvh((triangles - middle).reshape(-1, 3), np.arange(3 * len(areas)).reshape(-1, 3))

    def open_towards(directions: Array) -> Array:
        return bvh.cast(centres + LIFT / 10 * directions, directions)[0] == MISS

    if eye is not None:
        facing = dots(normals, views := unit(eye - middle - centres))
        normals = normals * np.where(facing < 0, -1, 1)[:, None]
        weights = weights * (abs(facing) * open_towards(views) + 1e-9)
    tried = normals[np.argsort(-weights)[:200]]
    alike = normals @ tried[np.argmax((tried @ normals.T > _ALIKE) @ weights)] > _ALIKE
    normal = unit(weights[alike] @ normals[alike])
    front = (abs(normals @ normal) > _STEEPEST) & open_towards(np.tile(normal, (len(areas), 1)))
    front = np.flatnonzero(front if front.any() else alike)
    pieces = pieces_of(faces[front])  # a bezel faces the eye too, but lies apart
    return front[pieces == np.bincount(pieces, weights[front]).argmax()], normal


def pieces_of(faces: Array) -> Array:
    """A number for each face, the same for those that are connected."""
    ends, count = (faces.ravel(), np.roll(faces, 1, axis=1).ravel()), faces.max(initial=0) + 1
    links = coo_array((np.ones(faces.size), ends), (count, count))
    return connected_components(links, directed=False)[1][faces[:, 0]]


def _named(mesh: Mesh, patterns: tuple[str, ...]) -> Array:
    materials = [material.name for material in mesh.materials]
    chosen = np.zeros(len(mesh.faces), bool)
    for pattern in patterns:
        own = np.isin(
            mesh.face_part, [n for n, name in enumerate(mesh.parts) if matches(name, pattern)]
        )
        own |= np.isin(
            mesh.face_material, [n for n, name in enumerate(materials) if matches(name, pattern)]
        )
        if not own.any():
            raise UserError(
                f"no part or material is called '{pattern}'. "
                f"{suggest(pattern, mesh.parts + materials)}"
            )
        chosen |= own
    return np.flatnonzero(chosen)


def _grid(sides: Array, resolution: tuple[int, int] | None) -> tuple[Array, Array]:
    across, down = lengths(sides)
    counts = (
        resolution
        or np.clip(np.sqrt(_TEXELS * np.array([across / down, down / across])), 8, 1000).round()
    )
    u, v = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
    return u[..., None], v[..., None]
