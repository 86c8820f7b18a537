"""The surface that a rig lights: mesh files, planes, domes and cylinders, all as triangles."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths, quads, world_from_camera
from cavebake.pipeline.importers.meshes import read_instanced
from cavebake.pipeline.importers.meshes.assembly import read_assembly
from cavebake.pipeline.kernels.embree import Bvh, Handle
from cavebake.pipeline.kernels.jit import (
    Vec,
    along,
    compiled,
    cross,
    inlined,
    minus,
    normalised,
    row,
)
from cavebake.pipeline.mesh.diagnostics import diagnose_size
from cavebake.pipeline.mesh.surface.measure import triangle
from cavebake.pipeline.mesh.surface.soup import make_soup
from cavebake.pipeline.project.diagnostics import diagnose_surface
from cavebake.pipeline.project.rig_schema import Cylinder, Dome, Rig, SurfacePiece
from cavebake.pipeline.project.screen_schema import FlatScreen
from cavebake.pipeline.rig.optics.smoothing import smooth_normals

_HALVES = [[0, 1, 2], [0, 2, 3]]
_DEGREES_A_FACET = 0.5  # facets then lie within 1 / 50,000 of the radius from the true shape


class Facets(NamedTuple):
    """A screen, as a kernel takes it."""

    bvh: Handle
    origin: Array  # (3,): the BVH is centred here, to make the most of float32
    anchors: Array  # (F, 3) float64: a point of each face
    normals: Array  # (F, 3) float64
    smooth_normals: Array  # (B, 4, 3) for the first faces: at the anchor, and then its gradient
    tolerance: float  # metres: surfaces closer than this do not shadow each other


class Screen:
    """Owns the BVH that `facets` point to. The first `meshed` triangles may stand for a curve."""

    def __init__(
        self, triangles: Array, notes: list[str], meshed: int, monitors: list[FlatScreen]
    ) -> None:
        self.notes = notes
        self.monitors = monitors
        self.mesh_triangles = triangles[:meshed].copy()
        triangles = np.concatenate([triangles, *(m.outline()[_HALVES] for m in monitors)])
        faces = np.arange(3 * len(triangles), dtype=np.int32).reshape(-1, 3)
        normals = np.empty((len(faces), 3))
        _face_normals(triangles.reshape(-1, 3), faces, normals)
        usable = np.isfinite(normals[:, 0])
        if not usable.any():
            raise UserError("its surface has no area. Check `surface`.")
        if not usable.all():
            triangles = triangles.compress(usable, 0)
            normals = normals.compress(usable, 0)
        points = triangles.reshape(-1, 3)
        low, high = np.array([(column.min(), column.max()) for column in points.T]).T
        origin = (low + high) / 2
        tolerance = 1e-5 * float(lengths(high - low))
        self._bvh = Bvh(points - origin, faces[: len(normals)])
        curved = int(usable[:meshed].sum())
        smooth = smooth_normals(triangles[:curved], normals[:curved], tolerance)
        self._planes = origin, triangles[:, 0].copy(), normals, smooth, tolerance

    @classmethod
    def of(cls, rig: Rig, known: Array | None = None) -> "Screen":
        """`known` triangles count as a mesh file's."""
        notes = [*diagnose_surface(rig)]
        meshes = [_triangles(piece, rig, notes) for piece in rig.surface if piece.mesh]
        if known is not None:
            meshes.append(known)
        shapes = [_triangles(piece, rig, notes) for piece in rig.surface if not piece.mesh]
        triangles = np.concatenate([np.zeros((0, 3, 3)), *meshes, *shapes])
        return cls(triangles, notes, sum(map(len, meshes)), [*rig.screen.values()])

    @property
    def facets(self) -> Facets:
        return Facets(self._bvh.handle, *self._planes)


@inlined
def normal_at(facets: Facets, face: int, point: Vec) -> Vec:
    if face >= len(facets.smooth_normals):
        return row(facets.normals, face)
    terms = facets.smooth_normals[face]
    x, y, z = minus(point, row(facets.anchors, face))
    normal = along(row(terms, 0), row(terms, 1), x)
    normal = along(normal, row(terms, 2), y)
    return normalised(along(normal, row(terms, 3), z))


@compiled
def _face_normals(points: Array, faces: Array, normals: Array) -> None:
    """NaN for a face without area."""
    for face in range(len(faces)):
        a, b, c = triangle(points, faces, face)
        normal = normalised(cross(minus(b, a), minus(c, a)))
        normals[face, 0], normals[face, 1], normals[face, 2] = normal


def surface_triangles(rig: Rig, notes: list[str]) -> Array:
    return np.concatenate([_triangles(piece, rig, notes) for piece in rig.surface])


def _triangles(piece: SurfacePiece, rig: Rig, notes: list[str]) -> Array:
    if piece.mesh:
        model, rig_from_file = read_assembly(
            [piece.mesh],
            rig.metres_per_unit,
            rig.up,
            partial(read_instanced, tessellation=rig.tessellation),
        )
        notes += model.omissions
        soup = make_soup(model.pieces, rig_from_file)
        finite = soup.positions[np.isfinite(soup.positions).all(axis=1)]
        if rig.metres_per_unit is None and len(finite) and np.ptp(finite, axis=0).any():
            notes += [f"{piece.mesh.name}: {note}" for note in diagnose_size(finite, rig_from_file)]
        return np.asarray(soup.positions[soup.faces])
    if piece.plane:
        return np.asarray(np.array(piece.plane.corners)[_HALVES])
    if piece.dome:
        return quads(_dome(piece.dome))
    assert piece.cylinder
    return quads(_cylinder(piece.cylinder))


def _steps(start: float, stop: float) -> Array:
    count = int(np.ceil((stop - start) / _DEGREES_A_FACET)) + 1
    return np.radians(np.linspace(start, stop, count))


def _dome(dome: Dome) -> Array:
    polar, around = np.meshgrid(_steps(0, dome.aperture / 2), _steps(0, 360) % (2 * np.pi))
    ring = np.sin(polar)
    local = np.stack([ring * np.cos(around), ring * np.sin(around), -np.cos(polar)], axis=-1)
    return np.asarray(dome.centre + dome.radius * local @ world_from_camera(dome.axis).T)


def _cylinder(cylinder: Cylinder) -> Array:
    around, y = np.meshgrid(_steps(-cylinder.arc / 2, cylinder.arc / 2) % (2 * np.pi), [-0.5, 0.5])
    x = cylinder.radius * np.sin(around)
    z = -cylinder.radius * np.cos(around)
    return np.asarray(cylinder.centre + np.stack([x, y * cylinder.height, z], axis=-1))
