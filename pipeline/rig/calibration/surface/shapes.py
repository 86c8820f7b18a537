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

_STEP = 1e-5  # of the distance, for a slope


class Tangents(NamedTuple):
    """The surface near each point p, as normal . p - offset + slopes @ a change of its values."""

    normals: Array  # (N, 3); 0 for a point that is free
    offsets: Array
    slopes: sparse.csr_array

    def at(self, chosen: Array) -> "Tangents":
        return Tangents(self.normals[chosen], self.offsets[chosen], self.slopes[chosen])


class Caster:
    """Triangles that rays can be cast at."""

    def __init__(self, triangles: Array) -> None:
        self.triangles, self._middle = triangles, triangles.mean(axis=(0, 1))
        self.normals = unit(np.cross(*np.diff(triangles, axis=1).swapaxes(0, 1)))
        faces = np.arange(triangles.size // 3).reshape(-1, 3)
        self._bvh = Bvh(triangles.reshape(-1, 3) - self._middle, faces)

    def cast(self, starts: Array, rays: Array) -> tuple[Array, Array]:
        """Faces, and points that are NaN for a miss."""
        starts, usable = np.broadcast_to(starts, rays.shape), np.isfinite(rays.sum(axis=1))
        faces, distances = self._bvh.cast(starts - self._middle, np.where(usable[:, None], rays, 1))
        faces[~usable] = MISS
        return faces, starts + rays * np.where(faces == MISS, np.nan, distances)[:, None]


class KnownSurface:
    """As the project describes it. Nothing of it is fitted."""

    words, values = "the rig's own surface", np.zeros(0)

    def __init__(self, triangles: Array) -> None:
        self.caster = Caster(triangles)

    def tangents(self, points: Array, patches: Array, eyes: Array) -> Tangents:
        """A patch is the face at which a point began, and to which it falls back."""
        faces = self.caster.cast(eyes, unit(points - eyes))[0]
        faces = np.where(faces == MISS, patches, faces)
        normals = self.caster.normals[faces] * (patches != NO_PATCH)[:, None]
        offsets = dots(normals, self.caster.triangles[faces, 0])
        return Tangents(normals, offsets, sparse.csr_array((len(points), 0)))

    def stiffness(self) -> Array:
        return np.zeros((0, 0))

    def moved(self, step: Array) -> "KnownSurface":
        return self


@dataclass(frozen=True)
class FoundSurface:
    """Walls, or smooth sheets. The nearness of either is linear in its values."""

    origin: Array
    patches: Sequence[Wall | SplineSurface]  # of one kind

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.patches[0], SplineSurface)

    @property
    def words(self) -> str:
        one, many = (
            ("a smooth surface", "smooth surfaces") if self.is_smooth else ("a plane", "planes")
        )
        return one if len(self.patches) == 1 else f"{len(self.patches)} {many}"

    @property
    def values(self) -> Array:
        return np.concatenate([patch.values for patch in self.patches])

    def tangents(self, points: Array, patches: Array, eyes: Array) -> Tangents:
        normals, offsets, blocks, rows = np.zeros(points.shape), np.zeros(len(points)), [], []
        for number, patch in enumerate(self.patches):
            rows.append(own := np.flatnonzero(patches == number))
            here = points[own] - self.origin
            steps = _STEP * lengths(here)[:, None] * np.eye(3)[:, None]
            level, *beside = (
                lengths(p) * patch.nearness(unit(p)) - 1 for p in (here, *here + steps)
            )
            slope = (np.transpose(beside) - level[:, None]) / (_STEP * lengths(here)[:, None])
            normals[own] = unit(slope)
            offsets[own] = dots(normals[own], points[own]) - level / lengths(slope)
            blocks.append(patch.basis(unit(here)) * (lengths(here) / lengths(slope))[:, None])
        rows.append(free := np.flatnonzero(patches == NO_PATCH))
        slopes = sparse.block_diag([*blocks, sparse.csr_array((len(free), 0))], format="csr")
        return Tangents(normals, offsets, slopes[np.argsort(np.concatenate(rows))])

    def stiffness(self) -> Array:
        return block_diag(*(patch.stiffness() for patch in self.patches))

    def moved(self, step: Array) -> "FoundSurface":
        steps = np.split(step, np.cumsum([len(patch.values) for patch in self.patches]))
        moved = [replace(p, values=p.values + s) for p, s in zip(self.patches, steps, strict=False)]
        return replace(self, patches=moved)

    def triangles(self, rims: list[Rim]) -> list[Array]:
        """Of each patch."""
        rims = [rim._replace(points=rim.points - self.origin) for rim in rims]
        pairs = [*zip(self.patches, rims, strict=True)]
        walls = [(patch, rim) for patch, rim in pairs if isinstance(patch, Wall)]
        sheets = [patch.triangles(rim) for patch, rim in pairs if isinstance(patch, SplineSurface)]
        return [triangles + self.origin for triangles in sheets or wall_triangles(walls)]
