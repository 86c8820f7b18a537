"""Linear estimates of a lens and its pose, from which a fit starts."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import rq

from cavebake.maths.geometry import Array, dots, fisheye_rays, lengths, unit
from cavebake.pipeline.rig.calibration.lens.coverage import is_flat
from cavebake.pipeline.rig.calibration.lens.model import (
    CENTRE,
    DISTORTION,
    FOCAL,
    POSES,
    LensModel,
    Sightings,
)

_TRIALS, _JUDGES, _KEPT = 120, 400, 3

Pose = tuple[Array, Array, Array]  # the principal point, the axes and the position


def from_points(seen: Sightings, size: tuple[int, int], fisheye: bool) -> list[LensModel]:
    """The best few, each from a random handful of points, since some of the points are wrong."""
    random, middle = np.random.default_rng(0), (np.array(size) - 1) / 2
    judges, models = seen[random.permutation(len(seen))[:_JUDGES]], []
    for trial in range(_TRIALS):
        few = seen[random.permutation(len(seen))[: min(8 + 4 * (trial % 4), len(seen) - trial % 3)]]
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            models += [_with_lens(few, pose, fisheye) for pose in _poses(few, middle)]
    return _best(models, judges)


def from_boards(
    seen: Sightings, size: tuple[int, int], fisheye: bool, mirrored: bool
) -> list[LensModel]:
    """Lenses are tried on a coarse grid. For each, every board's pose is linear in the rays."""
    focals = max(size) * np.geomspace(0.12 if fisheye else 0.25, 1.5 if fisheye else 6, 12)
    boards, models = [seen[seen.poses == pose] for pose in range(seen.poses.max() + 1)], []
    for focal, x, y in product(focals, (0.2, 0.5, 0.8), (-0.2, 0.15, 0.5, 0.85, 1.2)):
        centre = np.multiply(size, [x, y])
        poses = [
            _board_pose(b.points, _rays((b.pixels - centre) / focal, fisheye), mirrored)
            for b in boards
        ]
        models.append(
            LensModel.of(fisheye, focal, centre, *map(np.array, zip(*poses, strict=True)))
        )
    return _best(models, seen)


def posed(lens: LensModel, seen: Sightings, mirrored: bool) -> list[LensModel]:
    """A lens that is known, in the pose that suits the points' nearest plane, and in one that
    suits their depth."""
    rays = _rays((seen.pixels - lens.values[CENTRE]) / lens.values[FOCAL], lens.fisheye)
    middle, scale = seen.points.mean(axis=0), seen.points.std(axis=0).max()
    plane = np.linalg.svd(seen.points - middle, full_matrices=False)[2]
    plane[2] = np.cross(plane[0], plane[1])
    axes, position = _board_pose((seen.points - middle) @ plane.T * [1, 1, 0], rays, mirrored)
    poses = [(axes @ plane, middle + position @ plane)]
    if len(seen) >= 6 and not is_flat(seen.points):
        matrix = _mapping(_padded((seen.points - middle) / scale), rays)
        left, sizes, right = np.linalg.svd(matrix[:, :3])
        poses.append(
            (left @ right, middle - (left @ right).T @ matrix[:, 3] * scale / sizes.mean())
        )
    return [
        replace(lens, values=np.r_[lens.values[:POSES], 0, 0, 0, position], axes=axes[None])
        for axes, position in poses
    ]


def _best(models: list[LensModel], judges: Sightings) -> list[LensModel]:
    with np.errstate(all="ignore"):
        losses = np.array([np.log1p(lengths(model.misses(judges))).mean() for model in models])
    return [models[i] for i in np.argsort(losses)[:_KEPT] if np.isfinite(losses[i])]


def _poses(few: Sightings, middle: Array) -> Iterator[Pose]:
    origin, scale, span = few.points.mean(axis=0), few.points.std(axis=0).max(), middle.max() + 1
    points, pixels = _padded((few.points - origin) / scale), _padded((few.pixels - middle) / span)
    found = [_pinhole(pixels, points), _radial(pixels, points, np.zeros(2))]
    if len(few) >= 11:  # the principal point is the null vector of the radial fundamental matrix
        centre = _null(
            _null(np.einsum("ni,nj->nij", pixels, points).reshape(-1, 12)).reshape(3, 4).T
        )
        found.append(_radial(pixels, points, centre[:2] / centre[2]))
    return ((middle + span * c, axes, origin + scale * place) for c, axes, place in found)


def _pinhole(pixels: Array, points: Array) -> Pose:
    matrix = _mapping(points, pixels)
    inner, axes = rq(matrix[:, :3])
    signs = np.sign(np.diag(inner))
    return (
        inner[:2, 2] / inner[2, 2],
        signs[:, None] * axes,
        -np.linalg.solve(matrix[:, :3], matrix[:, 3]),
    )


def _radial(pixels: Array, points: Array, centre: Array) -> Pose:
    """Whatever a lens does, a pixel lies on the same side of the axis as its point (Tsai 1987).
    The distance along the axis is then linear too (Scaramuzza, Martinelli and Siegwart 2006)."""
    offsets = pixels[:, :2] - centre
    rows = _null(np.hstack([-offsets[:, 1:] * points, offsets[:, :1] * points])).reshape(2, 4)
    rows *= np.sign(dots(points @ rows.T, offsets).sum())
    left, sizes, right = np.linalg.svd(rows[:, :3], full_matrices=False)
    across, shift = left @ right, rows[:, 3] / sizes.mean()
    forward = np.cross(*across)
    aside = lengths(points[:, :3] @ across.T + shift)
    radius = lengths(offsets)
    system = np.column_stack([aside, aside * radius**2, aside * radius**4, -radius])
    focal, *_, back = np.linalg.lstsq(system, radius * (points[:, :3] @ forward))[0]
    axes = np.array([*across, np.sign(focal) * forward])
    return centre, axes, -axes.T @ [*shift, np.sign(focal) * back]


def _with_lens(few: Sightings, pose: Pose, fisheye: bool) -> LensModel:
    centre, axes, position = pose
    local = (few.points - position) @ axes.T
    angle = np.arctan2(lengths(local[:, :2]), local[:, 2])
    ideal = np.nan_to_num(angle if fisheye else np.tan(angle))
    focal, cubic = np.linalg.lstsq(
        np.column_stack([ideal, ideal**3]), lengths(few.pixels - centre)
    )[0]
    model = LensModel.of(fisheye, focal, centre, axes[None], position[None]).freed(1, False)
    model.values[DISTORTION][0] = cubic / focal if focal > 0 else np.nan
    return model


def _rays(places: Array, fisheye: bool) -> Array:
    return fisheye_rays(places) if fisheye else unit(_padded(places))


def _board_pose(points: Array, rays: Array, mirrored: bool) -> tuple[Array, Array]:
    middle, scale = points.mean(axis=0), points.std(axis=0).max()
    matrix = _mapping(_padded((points - middle)[:, :2] / scale), rays)
    left, sizes, right = np.linalg.svd(matrix[:, :2], full_matrices=False)
    x, y = (left @ right).T
    axes = np.column_stack([x, y, np.cross(y, x) if mirrored else np.cross(x, y)])
    return axes, middle - axes.T @ matrix[:, 2] * scale / sizes.mean()


def _mapping(points: Array, rays: Array) -> Array:
    """The matrix that takes each point along its ray, forwards."""
    crosses = np.cross(rays[:, None], np.eye(3))
    system = np.einsum("nik,nj->nkij", crosses, points).reshape(3 * len(points), -1)
    matrix = _null(system).reshape(3, -1)
    return matrix * np.sign(np.median(dots(points @ matrix.T, rays)))


def _null(system: Array) -> Array:
    return np.linalg.eigh(system.T @ system)[1][:, 0]


def _padded(vectors: Array) -> Array:
    return np.column_stack([vectors, np.ones(len(vectors))])
