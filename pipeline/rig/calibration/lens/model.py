"""A lens in one or more poses, as a vector of parameters to fit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.optics.lens import directions_of, make_lens

# Indices into `LensModel.values`.
FOCAL = 0
ASPECT = 1
CENTRE = slice(2, 4)
DISTORTION = slice(4, 9)
POSES = 9  # from here on, six for each pose
ROTATION = slice(9, 12)  # of the first pose
POSITION = slice(12, 15)

# Neighbouring points share stripes, and the errors of their edges. However many there are, a
# picture tells no more than this many independent ones would.
INDEPENDENT_POINTS = 100

FIXED = 1e-9  # a prior's standard error that holds its parameter still

_STEP = 1e-7  # for a finite difference


class Prior(NamedTuple):
    """An independent Gaussian for each parameter."""

    mean: Array
    sigma: Array  # infinite where nothing is known

    @classmethod
    def flat(cls, values: Array) -> "Prior":
        return cls(np.zeros(len(values)), np.full(len(values), np.inf))


class Pose(NamedTuple):
    axes: Array  # (3, 3): the rows are right, down and forward; a mirror's if det < 0
    position: Array

    def to_local(self, points: Array) -> Array:
        return (points - self.position) @ self.axes.T


IDENTITY = Pose(np.eye(3), np.zeros(3))


def most_terms(fisheye: bool) -> int:
    """Of distortion."""
    return 4 if fisheye else 5


def distortion_sigmas(fisheye: bool, radial: float, tangential: float) -> Array:
    """A prior's standard error for each of the five terms. A fisheye's angle passes 1.5, where
    its higher powers would swamp the rest."""
    if fisheye:
        return radial / 3.0 ** np.arange(5)
    return np.array([radial, radial, tangential, tangential, radial])


@dataclass(frozen=True)
class Observations:
    """Known points, each with the pixel at which a lens images it."""

    pixels: Array  # (N, 2)
    points: Array  # (N, 3)
    poses: Array  # (N,) int: in which pose of the lens
    point_ids: Array  # (N,) int: which point of the object it is

    @classmethod
    def of(cls, pixels: Array, points: Array) -> "Observations":
        """In one pose."""
        return cls(pixels, points, np.zeros(len(pixels), int), np.arange(len(pixels)))

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: Array) -> "Observations":
        return Observations(*(column[chosen] for column in vars(self).values()))


@dataclass(frozen=True)
class LensModel:
    fisheye: bool
    values: Array  # the lens; then for each pose a rotation vector from `axes`, and the position
    axes: Array  # (poses, 3, 3), as in `Pose`
    prior: Prior
    terms: int = 0  # how many distortion coefficients are free
    is_anamorphic: bool = False  # whether fx and fy may differ
    deformation: Array | None = None  # (point ids, 3, B): how the last B values move the points

    @classmethod
    def of(cls, fisheye: bool, focal: float, centre: Array, poses: list[Pose]) -> "LensModel":
        """Without distortion, and with a prior that says nothing."""
        extrinsics = [np.r_[0, 0, 0, pose.position] for pose in poses]
        values = np.r_[focal, 1, centre, np.zeros(5), *extrinsics]
        return cls(fisheye, values, np.array([pose.axes for pose in poses]), Prior.flat(values))

    @property
    def free(self) -> Array:
        """The indices of the values that are fitted."""
        aspect = [ASPECT] if self.is_anamorphic else []
        centre_and_terms = range(CENTRE.start, DISTORTION.start + self.terms)
        return np.array([FOCAL, *aspect, *centre_and_terms, *range(POSES, len(self.values))])

    def moved(self, step: Array) -> "LensModel":
        values = self.values.copy()
        values[self.free] += step
        return replace(self, values=values)

    def with_terms(self, terms: int, is_anamorphic: bool) -> "LensModel":
        """What is no longer free goes back to the ideal lens's value."""
        values = self.values.copy()
        values[DISTORTION][terms:] = 0
        if not is_anamorphic:
            values[ASPECT] = 1
        return replace(self, values=values, terms=terms, is_anamorphic=is_anamorphic)

    def with_focal(self, focal: float) -> "LensModel":
        return replace(self, values=np.r_[focal, self.values[FOCAL + 1 :]])

    def with_pose(self, pose: Pose) -> "LensModel":
        values = np.r_[self.values[:POSES], 0, 0, 0, pose.position]
        return replace(self, values=values, axes=pose.axes[None])

    def poses(self) -> tuple[Array, Array]:
        """The axes of all poses, and their positions."""
        extrinsics = self.values[POSES : POSES + 6 * len(self.axes)].reshape(-1, 6)
        rotations = Rotation.from_rotvec(extrinsics[:, :3]).as_matrix()
        return rotations @ self.axes, extrinsics[:, 3:]

    def pose(self) -> Pose:
        """The first."""
        axes, positions = self.poses()
        return Pose(axes[0], positions[0])

    def to_local(self, observed: Observations) -> Array:
        points = observed.points
        if self.deformation is not None:
            amounts = self.values[-self.deformation.shape[2] :]
            points = points + (self.deformation @ amounts)[observed.point_ids]
        if len(self.axes) == 1:
            return self.pose().to_local(points)
        axes, positions = self.poses()
        return np.einsum("nij,nj->ni", axes[observed.poses], points - positions[observed.poses])

    def residuals(self, observed: Observations) -> Array:
        """(N, 2) pixels."""
        return self.project(self.to_local(observed)) - observed.pixels

    def jacobian(self, observed: Observations) -> Array:
        """(2 N, free), by forward differences."""
        sizes = np.where(self.free < POSES, np.maximum(abs(self.values[self.free]), 1), 1)
        steps = _STEP * sizes
        here = self.residuals(observed)
        changes = [self.moved(step).residuals(observed) - here for step in np.diag(steps)]
        return np.reshape(changes, (len(steps), -1)).T / steps

    def pixels_of(self, points: Array) -> Array:
        """In the first pose."""
        return self.project(self.pose().to_local(points))

    def rays_of(self, pixels: Array) -> Array:
        """The inverse of `project`. NaN beyond where the distortion folds back."""
        optics = Optics.model_validate(self.keys() | {"size": [1, 1]})
        return directions_of(make_lens(optics), pixels)

    def project(self, local: Array) -> Array:
        """Unlike `optics.lens` it has no rim, where a fit would lose its gradient."""
        distort = _kannala_brandt if self.fisheye else _brown
        x, y = distort(local, self.values[DISTORTION])
        offsets = self.values[FOCAL] * np.column_stack([x, y * self.values[ASPECT]])
        return offsets + self.values[CENTRE]

    def keys(self) -> dict[str, Any]:
        """Of a projector in the project file, in the first pose."""
        axes, position = self.pose()
        fx = self.values[FOCAL]
        focal = [fx, fx * self.values[ASPECT]] if self.is_anamorphic else fx
        keys = {
            "lens": "fisheye" if self.fisheye else "pinhole",
            "focal": _rounded(focal, 3),
            "principal_point": _rounded(self.values[CENTRE], 3),
            "distortion": _rounded(self.values[DISTORTION][: max(self.terms, 4)], 9),
            "position": _rounded(position, 6),
            "look": _rounded(axes[2], 7),
            "up": _rounded(-axes[1], 7),
        }
        if np.linalg.det(axes) < 0:
            keys["mirrored"] = True
        return keys


def _kannala_brandt(local: Array, terms: Array) -> tuple[Array, Array]:
    x, y, z = local.T
    off_axis = np.sqrt(x * x + y * y) + 1e-30
    angle = np.arctan2(off_axis, z)
    factor = angle * np.polyval([*terms[3::-1], 1], angle**2) / off_axis
    return x * factor, y * factor


def _brown(local: Array, terms: Array) -> tuple[Array, Array]:
    k1, k2, p1, p2, k3 = terms
    x, y, z = local.T
    depth = np.maximum(z, 1e-3 * (abs(x) + abs(y)) + 1e-30)  # finite also behind the lens
    u = x / depth
    v = y / depth
    r2 = u * u + v * v
    gain = np.polyval([k3, k2, k1, 1], r2) + 2 * p1 * v + 2 * p2 * u
    return u * gain + p2 * r2, v * gain + p1 * r2


def _rounded(values: Any, digits: int) -> Any:
    return (np.round(values, digits) + 0.0).tolist()  # the sum turns -0.0 into 0.0
