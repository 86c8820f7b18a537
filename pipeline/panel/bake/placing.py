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
_ALIKE = np.cos(np.radians(20))  # between the normals of one side of a part
_STEEPEST = np.cos(np.radians(40))  # beyond this, its faces are its rim
_TRIED_NORMALS = 200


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
    heights = corners @ normal
    is_twisted = np.ptp(heights) > _MOST_TWIST * lengths(corners[2] - corners[0])
    if is_twisted or (areas @ normal <= 0).any():
        raise UserError(
            "its corners cross, or are not flat. List them counter-clockwise from the bottom left."
        )
    corners = corners - np.outer(heights - heights.mean(), normal)
    a, b, c, d = corners
    sides = np.array([b - a + c - d, a - d + b - c]) / 2
    u, v = _grid(sides, resolution)
    points = (1 - v) * (d + u * (c - d)) + v * (a + u * (b - a))
    uvs = np.array([[0, 1], [1, 1], [1, 0], [0, 0]], np.float32)[faces[:2]]
    normals = np.broadcast_to(normal, points.shape).astype(np.float32)
    return Placed(corners[faces[:2]], uvs, points, normals, _steps(sides, u))


def on_part(
    mesh: Mesh, patterns: tuple[str, ...], eye: Array | None, resolution: tuple[int, int] | None
) -> Placed:
    """On the side of it that the eye sees most of. The picture is projected onto that, upright."""
    chosen = _named(mesh, patterns)
    solid = chosen[~is_cover(mesh)[chosen]]
    chosen = solid if len(solid) else chosen  # an instrument's part may hold its lens too
    front, normal = _front(mesh.positions, mesh.faces[chosen], eye)
    chosen = chosen[front]
    triangles = mesh.positions[mesh.faces[chosen]]

    axes = world_from_camera(-normal) * [1, -1, 1]  # right, down, and out of the panel
    local = triangles @ axes
    low = local.min(axis=(0, 1))
    size = np.ptp(local, axis=(0, 1))
    sides = (axes * size).T[:2]
    uvs = ((local - low)[..., :2] / size[:2]).astype(np.float32)

    # A ray from in front of each texel finds its place on the part.
    u, v = _grid(sides, resolution)
    height = np.full_like(u, size[2] + size[0])
    starts = np.dstack([u * size[0], v * size[1], height]).reshape(-1, 3)
    bvh = Bvh.of_triangles(local - low)
    faces, far = bvh.cast(starts, np.broadcast_to([0, 0, -1], starts.shape))
    hits = low + starts - np.outer(np.where(faces == MISS, 0, far), [0, 0, 1])
    points = np.where((faces == MISS)[:, None], np.nan, hits @ axes.T)

    weights = _corner_weights(local[faces, :, :2] - hits[:, None, :2])
    shading = mesh.normals[mesh.corners[chosen[faces]]]
    normals = unit(np.einsum("nk,nkc->nc", weights * np.sign(dots(shading, normal)), shading))
    shape = (*u.shape[:2], 3)
    normals = normals.reshape(shape).astype(np.float32)
    return Placed(triangles, uvs, points.reshape(shape), normals, _steps(sides, u))


def _corner_weights(corners: Array) -> Array:
    """(N, 3): the barycentric weights of the origin in (N, 3, 2) triangles, not normalised."""
    others = np.stack([np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1)], axis=2)
    return abs(np.linalg.det(others))


def _front(positions: Array, faces: Array, eye: Array | None) -> tuple[Array, Array]:
    """Which faces are the screen, and its normal. Without an eye, their winding says."""
    triangles = positions[faces]
    middle = triangles.mean(axis=(0, 1))
    centres = triangles.mean(axis=1) - middle
    areas = area_normals(positions, faces)
    normals = unit(areas)
    weights = lengths(areas)
    bvh = Bvh.of_triangles(triangles - middle)

    def open_towards(directions: Array) -> Array:
        return bvh.cast(centres + LIFT / 10 * directions, directions)[0] == MISS

    if eye is not None:
        views = unit(eye - middle - centres)
        facing = dots(normals, views)
        normals = normals * np.where(facing < 0, -1, 1)[:, None]
        weights = weights * (abs(facing) * open_towards(views) + 1e-9)
    tried = normals[np.argsort(-weights)[:_TRIED_NORMALS]]
    commonest = tried[np.argmax((tried @ normals.T > _ALIKE) @ weights)]
    is_alike = normals @ commonest > _ALIKE
    normal = unit(weights[is_alike] @ normals[is_alike])
    is_front = (abs(normals @ normal) > _STEEPEST) & open_towards(np.tile(normal, (len(faces), 1)))
    front = np.flatnonzero(is_front if is_front.any() else is_alike)
    pieces = pieces_of(faces[front])  # a bezel faces the eye too, but lies apart
    return front[pieces == np.bincount(pieces, weights[front]).argmax()], normal


def pieces_of(faces: Array) -> Array:
    """A number for each face, the same for those that are connected."""
    count = faces.max(initial=0) + 1
    edges = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    links = coo_array((np.ones(faces.size), edges), (count, count))
    return connected_components(links, directed=False)[1][faces[:, 0]]


def _named(mesh: Mesh, patterns: tuple[str, ...]) -> Array:
    materials = [material.name for material in mesh.materials]
    chosen = np.zeros(len(mesh.faces), bool)
    for pattern in patterns:
        own = np.isin(mesh.face_part, _matching(mesh.parts, pattern))
        own |= np.isin(mesh.face_material, _matching(materials, pattern))
        if not own.any():
            raise UserError(
                f"no part or material is called '{pattern}'. "
                f"{suggest(pattern, mesh.parts + materials)}"
            )
        chosen |= own
    return np.flatnonzero(chosen)


def _matching(names: list[str], pattern: str) -> list[int]:
    return [number for number, name in enumerate(names) if matches(name, pattern)]


def _grid(sides: Array, resolution: tuple[int, int] | None) -> tuple[Array, Array]:
    """(H, W, 1) each: the u and v of the texels' middles. By default those are about square."""
    across, down = lengths(sides)
    square = np.sqrt(_TEXELS * np.array([across / down, down / across])).clip(8, 1000).round()
    u, v = np.meshgrid(*((np.arange(count) + 0.5) / count for count in resolution or square))
    return u[..., None], v[..., None]


def _steps(sides: Array, grid: Array) -> Array:
    rows, columns = grid.shape[:2]
    return sides / [[columns], [rows]]
