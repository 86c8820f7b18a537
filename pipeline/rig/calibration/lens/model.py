"""A lens in one or more poses, as a vector of numbers to fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.optics.lens import directions_of, make_lens

FOCAL, ASPECT, CENTRE, DISTORTION, POSES = 0, 1, slice(2, 4), slice(4, 9), 9


# Neighbouring points share stripes, and the errors of their edges. However many there are, a
# picture tells no more than this many independent ones would.
INDEPENDENT_POINTS = 100


def distortion_doubts(fisheye: bool, radial: float, skewed: float) -> Array:
    """A prior's standard error for each of the five terms. A fisheye's angle passes 1.5, where
    its higher powers would swamp the rest."""
    if fisheye:
        return radial / 3.0 ** np.arange(5)
    return np.array([radial, radial, skewed, skewed, radial])


@dataclass(frozen=True)
class Sightings:
    pixels: Array  # (N, 2)
    points: Array  # (N, 3)
    poses: Array  # (N,) int
    marks: Array  # (N,) int: which point of the object it is

    @classmethod
    def of(cls, pixels: Array, points: Array) -> "Sightings":
        """In one pose."""
        return cls(pixels, points, np.zeros(len(pixels), int), np.arange(len(pixels)))

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: Array) -> "Sightings":
        return Sightings(*(part[chosen] for part in vars(self).values()))


@dataclass(frozen=True)
class LensModel:
    fisheye: bool
    values: Array  # as indexed above; then for each pose a turn from `axes`, and the position
    axes: Array  # (poses, 3, 3): the rows are right, down and forward; a mirror's if det < 0
    terms: int = 0  # how many distortion coefficients are free
    stretched: bool = False  # whether fx and fy may differ
    bends: Array | None = None  # (marks, 3, B): how the last B values move the object's points
    prior: Array | None = None  # (2, values): what each is thought to be, and its standard error

    @classmethod
    def of(
        cls, fisheye: bool, focal: float, centre: Array, axes: Array, positions: Array
    ) -> "LensModel":
        poses = np.pad(positions, ((0, 0), (3, 0))).ravel()
        return cls(fisheye, np.r_[focal, 1, centre, np.zeros(5), poses], axes)

    @property
    def free(self) -> Array:
        lens = [FOCAL, *[ASPECT] * self.stretched, *range(2, 4 + self.terms)]
        return np.r_[lens, POSES : len(self.values)].astype(int)

    def moved(self, step: Array) -> "LensModel":
        values = self.values.copy()
        values[self.free] += step
        return replace(self, values=values)

    def freed(self, terms: int, stretched: bool) -> "LensModel":
        values = self.values.copy()
        values[DISTORTION][terms:], values[ASPECT] = 0, values[ASPECT] if stretched else 1
        return replace(self, values=values, terms=terms, stretched=stretched)

    def placed(self) -> tuple[Array, Array]:
        """Each pose's axes and position."""
        poses = self.values[POSES : POSES + 6 * len(self.axes)].reshape(-1, 6)
        return Rotation.from_rotvec(poses[:, :3]).as_matrix() @ self.axes, poses[:, 3:]

    def local(self, seen: Sightings) -> Array:
        (axes, positions), points = self.placed(), seen.points
        if self.bends is not None:
            points = points + (self.bends @ self.values[-self.bends.shape[2] :])[seen.marks]
        if len(axes) == 1:
            return (points - positions) @ axes[0].T
        return np.einsum("nij,nj->ni", axes[seen.poses], points - positions[seen.poses])

    def misses(self, seen: Sightings) -> Array:
        """(N, 2) pixels."""
        return self.image_of(self.local(seen)) - seen.pixels

    def pixels_of(self, points: Array) -> Array:
        """In the first pose."""
        (axes, *_), (position, *_) = self.placed()
        return self.image_of((points - position) @ axes.T)

    def rays_of(self, pixels: Array) -> Array:
        """The inverse of `image_of`. NaN beyond where the distortion folds back."""
        optics = Optics.model_validate(self.keys() | {"size": [1, 1]})
        return directions_of(make_lens(optics), pixels)

    def image_of(self, local: Array) -> Array:
        """Unlike `optics.lens` it has no rim, where a fit would lose its slope."""
        (x, y, z), k = local.T, self.values[DISTORTION]
        if self.fisheye:
            aside = np.sqrt(x * x + y * y) + 1e-30
            angle = np.arctan2(aside, z)
            factor = angle * np.polyval([*k[3::-1], 1], angle**2) / aside
            x, y = x * factor, y * factor
        else:
            depth = np.maximum(z, 1e-3 * (abs(x) + abs(y)) + 1e-30)
            x, y = x / depth, y / depth
            square = x * x + y * y
            gain = np.polyval([k[4], k[1], k[0], 1], square) + 2 * k[2] * y + 2 * k[3] * x
            x, y = x * gain + k[3] * square, y * gain + k[2] * square
        places = self.values[FOCAL] * np.column_stack([x, y * self.values[ASPECT]])
        return places + self.values[CENTRE]

    def slopes(self, seen: Sightings) -> Array:
        """(N, 2, free)."""
        here, steps = self.misses(seen), 1e-7 * np.maximum(abs(self.values[self.free]), 1)
        steps[len(steps) - len(self.values) + POSES :] = 1e-7
        moved = [self.moved(step).misses(seen) - here for step in np.diag(steps)]
        return np.stack(moved, axis=-1) / steps

    def keys(self) -> dict[str, Any]:
        """Of a projector in the project file, in the first pose."""
        (axes, *_), (position, *_) = self.placed()
        focal, count = self.values[FOCAL], 4 if self.fisheye or self.terms < 5 else 5
        return {
            "lens": "fisheye" if self.fisheye else "pinhole",
            "focal": _rounded([focal, focal * self.values[ASPECT]] if self.stretched else focal, 3),
            "principal_point": _rounded(self.values[CENTRE], 3),
            "distortion": _rounded(self.values[DISTORTION][:count], 9),
            "position": _rounded(position, 6),
            "look": _rounded(axes[2], 7),
            "up": _rounded(-axes[1], 7),
        } | ({"mirrored": True} if np.linalg.det(axes) < 0 else {})


def _rounded(values: Any, digits: int) -> Any:
    return (np.round(values, digits) + 0.0).tolist()
