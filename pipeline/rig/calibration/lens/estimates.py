"""Linear estimates of a lens and its pose, from which a fit starts."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
from scipy.linalg import rq

from cavebake.maths.geometry import Array, dots, fisheye_rays, lengths, unit
from cavebake.pipeline.rig.calibration.lens.coverage import is_flat
from cavebake.pipeline.rig.calibration.lens.model import (
    CENTRE,
    DISTORTION,
    FOCAL,
    LensModel,
    Observations,
    Pose,
)

_TRIALS = 120
_SCORED_POINTS = 400
_KEPT = 3  # of the trials' estimates

Estimate = tuple[Array, Pose]  # the principal point, and the pose


def from_points(observed: Observations, size: tuple[int, int], fisheye: bool) -> list[LensModel]:
    """The best few, each from a small random sample, since some of the points are wrong."""
    random = np.random.default_rng(0)
    middle = (np.array(size) - 1) / 2
    scored = observed[random.permutation(len(observed))[:_SCORED_POINTS]]
    models = []
    for trial in range(_TRIALS):
        count = min(8 + 4 * (trial % 4), len(observed) - trial % 3)
        sample = observed[random.permutation(len(observed))[:count]]
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            models += [_with_lens(sample, found, fisheye) for found in _estimates(sample, middle)]
    return _best(models, scored)


def from_boards(
    observed: Observations, size: tuple[int, int], fisheye: bool, mirrored: bool
) -> list[LensModel]:
    """Lenses are tried on a coarse grid. For each, every board's pose is linear in the rays."""
    focals = max(size) * (np.geomspace(0.12, 1.5, 12) if fisheye else np.geomspace(0.25, 6, 12))
    boards = [observed[observed.poses == pose] for pose in range(observed.poses.max() + 1)]
    models = []
    for focal, x, y in product(focals, (0.2, 0.5, 0.8), (-0.2, 0.15, 0.5, 0.85, 1.2)):
        centre = np.multiply(size, [x, y])
        poses = [
            _planar_pose(board.points, _rays((board.pixels - centre) / focal, fisheye), mirrored)
            for board in boards
        ]
        models.append(LensModel.of(fisheye, focal, centre, poses))
    return _best(models, observed)


def resections(lens: LensModel, observed: Observations, mirrored: bool) -> list[LensModel]:
    """A lens that is known, in the pose that suits the points' nearest plane, and in one that
    suits their depth."""
    rays = _rays((observed.pixels - lens.values[CENTRE]) / lens.values[FOCAL], lens.fisheye)
    middle = observed.points.mean(axis=0)
    offsets = observed.points - middle

    plane = np.linalg.svd(offsets, full_matrices=False)[2]
    plane[2] = np.cross(plane[0], plane[1])
    in_plane = _planar_pose(offsets @ plane.T * [1, 1, 0], rays, mirrored)
    poses = [Pose(in_plane.axes @ plane, middle + in_plane.position @ plane)]

    if len(observed) >= 6 and not is_flat(observed.points):
        scale = offsets.std(axis=0).max()
        matrix = _dlt(_homogeneous(offsets / scale), rays)
        axes, stretch = _nearest_orthonormal(matrix[:, :3])
        poses.append(Pose(axes, middle - axes.T @ matrix[:, 3] * scale / stretch))
    return [lens.with_pose(pose) for pose in poses]


def robust_loss(model: LensModel, observed: Observations) -> float:
    """A score for a model that outliers hardly change."""
    return float(np.log1p(lengths(model.residuals(observed))).mean())


def _best(models: list[LensModel], observed: Observations) -> list[LensModel]:
    with np.errstate(all="ignore"):
        losses = np.array([robust_loss(model, observed) for model in models])
    return [models[i] for i in np.argsort(losses)[:_KEPT] if np.isfinite(losses[i])]


def _estimates(sample: Observations, middle: Array) -> Iterator[Estimate]:
    """Found in normalised coordinates (Hartley 1997)."""
    origin = sample.points.mean(axis=0)
    metres = sample.points.std(axis=0).max()
    half_side = middle.max() + 1
    points = _homogeneous((sample.points - origin) / metres)
    pixels = _homogeneous((sample.pixels - middle) / half_side)
    found = [_pinhole(pixels, points), _radial_alignment(pixels, points, np.zeros(2))]
    if len(sample) >= 11:  # the principal point is the null vector of the radial fundamental matrix
        system = np.einsum("ni,nj->nij", pixels, points).reshape(-1, 12)
        centre = _null_vector(_null_vector(system).reshape(3, 4).T)
        found.append(_radial_alignment(pixels, points, centre[:2] / centre[2]))
    for centre, pose in found:
        yield middle + half_side * centre, Pose(pose.axes, origin + metres * pose.position)


def _pinhole(pixels: Array, points: Array) -> Estimate:
    matrix = _dlt(points, pixels)
    intrinsics, axes = rq(matrix[:, :3])
    signs = np.sign(np.diag(intrinsics))
    position = -np.linalg.solve(matrix[:, :3], matrix[:, 3])
    return intrinsics[:2, 2] / intrinsics[2, 2], Pose(signs[:, None] * axes, position)


def _radial_alignment(pixels: Array, points: Array, centre: Array) -> Estimate:
    """Whatever a lens does, a pixel lies on the same side of the axis as its point (Tsai 1987).
    The distance along the axis is then linear too (Scaramuzza, Martinelli and Siegwart 2006)."""
    offsets = pixels[:, :2] - centre
    system = np.hstack([-offsets[:, 1:] * points, offsets[:, :1] * points])
    rows = _null_vector(system).reshape(2, 4)
    rows *= np.sign(dots(points @ rows.T, offsets).sum())
    right_and_down, stretch = _nearest_orthonormal(rows[:, :3])
    shift = rows[:, 3] / stretch
    forward = np.cross(*right_and_down)

    off_axis = lengths(points[:, :3] @ right_and_down.T + shift)
    radius = lengths(offsets)
    system = np.column_stack([off_axis, off_axis * radius**2, off_axis * radius**4, -radius])
    focal, *_, back = np.linalg.lstsq(system, radius * (points[:, :3] @ forward))[0]
    axes = np.array([*right_and_down, np.sign(focal) * forward])
    return centre, Pose(axes, -axes.T @ [*shift, np.sign(focal) * back])


def _with_lens(sample: Observations, estimate: Estimate, fisheye: bool) -> LensModel:
    centre, pose = estimate
    local = pose.to_local(sample.points)
    angle = np.arctan2(lengths(local[:, :2]), local[:, 2])
    ideal = np.nan_to_num(angle if fisheye else np.tan(angle))
    radius = lengths(sample.pixels - centre)
    focal, cubic = np.linalg.lstsq(np.column_stack([ideal, ideal**3]), radius)[0]
    model = LensModel.of(fisheye, focal, centre, [pose]).with_terms(1, False)
    model.values[DISTORTION][0] = cubic / focal if focal > 0 else np.nan
    return model


def _rays(offsets: Array, fisheye: bool) -> Array:
    """`offsets` are from the principal point, in focal lengths."""
    return fisheye_rays(offsets) if fisheye else unit(_homogeneous(offsets))


def _planar_pose(points: Array, rays: Array, mirrored: bool) -> Pose:
    """From the homography of points that lie in the plane z = 0."""
    middle = points.mean(axis=0)
    scale = points.std(axis=0).max()
    homography = _dlt(_homogeneous((points - middle)[:, :2] / scale), rays)
    columns, stretch = _nearest_orthonormal(homography[:, :2])
    x, y = columns.T
    axes = np.column_stack([x, y, np.cross(y, x) if mirrored else np.cross(x, y)])
    return Pose(axes, middle - axes.T @ homography[:, 2] * scale / stretch)


def _dlt(points: Array, rays: Array) -> Array:
    """The direct linear transform: the matrix that takes each point along its ray, forwards."""
    crosses = np.cross(rays[:, None], np.eye(3))
    system = np.einsum("nik,nj->nkij", crosses, points).reshape(3 * len(points), -1)
    matrix = _null_vector(system).reshape(3, -1)
    return matrix * np.sign(np.median(dots(points @ matrix.T, rays)))


def _nearest_orthonormal(matrix: Array) -> tuple[Array, float]:
    """With the factor by which the matrix is larger."""
    left, singular_values, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right, singular_values.mean()


def _null_vector(system: Array) -> Array:
    return np.linalg.eigh(system.T @ system)[1][:, 0]


def _homogeneous(vectors: Array) -> Array:
    return np.column_stack([vectors, np.ones(len(vectors))])
