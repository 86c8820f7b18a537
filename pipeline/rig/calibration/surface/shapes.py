"""The surface in a fit. Each point belongs to one of its patches, or to none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.rig.calibration.surface.planes import Wall, wall_triangles
from cavebake.pipeline.rig.calibration.surface.rims import Rim
from cavebake.pipeline.rig.calibration.surface.spline_surface import SplineSurface

NO_PATCH = -1

_STEP = 1e-5  # of the distance, for a finite difference


class TangentPlanes(NamedTuple):
    """The surface near each point p. The height of p above it is normal . p - offset, and a step
    in the surface's values adds jacobian @ step."""

    normals: Array  # (N, 3); 0 for a point that is free
    offsets: Array
    jacobian: sparse.csr_array

    def at(self, chosen: Array) -> "TangentPlanes":
        return TangentPlanes(self.normals[chosen], self.offsets[chosen], self.jacobian[chosen])

    def moved(self, step: Array) -> "TangentPlanes":
        return self._replace(offsets=self.offsets - self.jacobian @ step)


class RayCaster:
    def __init__(self, triangles: Array) -> None:
        self.triangles = triangles
        self.normals = unit(np.cross(*np.diff(triangles, axis=1).swapaxes(0, 1)))
        self._middle = triangles.mean(axis=(0, 1))  # the BVH's origin, to make the most of float32
        faces = np.arange(triangles.size // 3).reshape(-1, 3)
        self._bvh = Bvh(triangles.reshape(-1, 3) - self._middle, faces)

    def cast(self, origins: Array, rays: Array) -> tuple[Array, Array]:
        """Faces, and points that are NaN for a miss."""
        origins = np.broadcast_to(origins, rays.shape)
        is_usable = np.isfinite(rays.sum(axis=1))
        finite_rays = np.where(is_usable[:, None], rays, 1)
        faces, distances = self._bvh.cast(origins - self._middle, finite_rays)
        faces[~is_usable] = MISS
        return faces, origins + rays * np.where(faces == MISS, np.nan, distances)[:, None]


class KnownSurface:
    """As the project describes it. Nothing of it is fitted."""

    description = "the rig's own surface"
    values = np.zeros(0)

    def __init__(self, triangles: Array) -> None:
        self.caster = RayCaster(triangles)

    def tangent_planes(self, points: Array, patches: Array, eyes: Array) -> TangentPlanes:
        """A patch is the face at which a point began, and to which it falls back."""
        faces = self.caster.cast(eyes, unit(points - eyes))[0]
        faces = np.where(faces == MISS, patches, faces)
        normals = self.caster.normals[faces] * (patches != NO_PATCH)[:, None]
        offsets = dots(normals, self.caster.triangles[faces, 0])
        return TangentPlanes(normals, offsets, sparse.csr_array((len(points), 0)))

    def stiffness(self) -> Array:
        return np.zeros((0, 0))

    def moved(self, step: Array) -> "KnownSurface":
        return self


@dataclass(frozen=True)
class FoundSurface:
    """Walls, or smooth sheets. The inverse distance to either is linear in its values."""

    origin: Array
    patches: Sequence[Wall | SplineSurface]  # of one kind

    @property
    def description(self) -> str:
        kind = "smooth surface" if isinstance(self.patches[0], SplineSurface) else "plane"
        return f"a {kind}" if len(self.patches) == 1 else f"{len(self.patches)} {kind}s"

    @property
    def values(self) -> Array:
        return np.concatenate([patch.values for patch in self.patches])

    def tangent_planes(self, points: Array, patches: Array, eyes: Array) -> TangentPlanes:
        normals = np.zeros(points.shape)
        offsets = np.zeros(len(points))
        members = [np.flatnonzero(patches == number) for number in range(len(self.patches))]
        jacobians = []
        for patch, own in zip(self.patches, members, strict=True):
            local = points[own] - self.origin
            level, gradient = _implicit_function(patch, local)
            steepness = lengths(gradient)
            normals[own] = unit(gradient)
            offsets[own] = dots(normals[own], points[own]) - level / steepness
            jacobians.append(patch.basis(unit(local)) * (lengths(local) / steepness)[:, None])
        free = np.flatnonzero(patches == NO_PATCH)
        jacobian = sparse.block_diag([*jacobians, sparse.csr_array((len(free), 0))], format="csr")
        in_points_order = np.argsort(np.concatenate([*members, free]))
        return TangentPlanes(normals, offsets, jacobian[in_points_order])

    def stiffness(self) -> Array:
        return block_diag(*(patch.stiffness() for patch in self.patches))

    def moved(self, step: Array) -> "FoundSurface":
        ends = np.cumsum([len(patch.values) for patch in self.patches])
        patches = [
            replace(patch, values=patch.values + own)
            for patch, own in zip(self.patches, np.split(step, ends[:-1]), strict=True)
        ]
        return replace(self, patches=patches)

    def triangles(self, rims: list[Rim]) -> list[Array]:
        """Of each patch."""
        rims = [rim._replace(points=rim.points - self.origin) for rim in rims]
        pairs = [*zip(self.patches, rims, strict=True)]
        walls = [(patch, rim) for patch, rim in pairs if isinstance(patch, Wall)]
        sheets = [patch.triangles(rim) for patch, rim in pairs if isinstance(patch, SplineSurface)]
        return [triangles + self.origin for triangles in sheets or wall_triangles(walls)]


def _implicit_function(patch: Wall | SplineSurface, points: Array) -> tuple[Array, Array]:
    """A function that is 0 on the patch, and its gradient."""

    def level_at(points: Array) -> Array:
        return lengths(points) * patch.inverse_distances(unit(points)) - 1

    level = level_at(points)
    steps = _STEP * lengths(points)[:, None]
    beside = np.column_stack([level_at(points + steps * axis) for axis in np.eye(3)])
    return level, (beside - level[:, None]) / steps
