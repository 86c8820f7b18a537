"""Which views from the eye a projector needs.

Unless one fits its pixels exactly, a cube about the eye is turned towards the projector's picture.
Each face that the picture touches is cropped to it, and gets the projector's pixel density.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from cavebake.maths.geometry import Array, lengths, unit, world_from_camera

LONE = -1

_WIDEST_LONE_FACE = 1.5  # tangent of the angle up to which one view beats several
_FINER = 1.25  # face pixels for each projector pixel, along a side
_FINEST_PERCENTILE = 10
_MARGIN = 2  # pixels, so that filtering at a face's edge reads the scene
_SMALLEST_SIDE = 16
_CORNERS = np.array(list(product((0, 1), repeat=3)))

# Number 2 * axis looks along that axis, and the next one against it.
CUBE = [
    world_from_camera(sign * np.eye(3)[axis], np.eye(3)[2 if axis == 1 else 1])
    for axis in range(3)
    for sign in (1, -1)
]


@dataclass(frozen=True)
class Face:
    number: int  # its place in CUBE, or LONE
    axes: Array  # (3, 3) in the rig: right, up and back
    window: Array  # (2, 2), as a camera's
    size: tuple[int, int]
    coarsest: float = 1.0  # about the most of its pixels that one of the projector's spans
    is_exact: bool = False  # its pixels are the projector's own
    mirrored: bool = False


def through_homography(homography: Array, size: tuple[int, int], eye: Array) -> Face | None:
    """The view whose pixels are the projector's own. Its clip matrix has the x, y and w of Godin,
    Massicotte and Borgeat's G P. Its far plane is at infinity, and so common to all projectors."""
    if not len(homography):
        return None
    width, height = size
    points = homography @ [[width, 0, -0.5], [0, -height, height - 0.5], [0, 0, 1]]
    rays = points[:3] - np.outer(eye, points[3])
    rays /= max(float(lengths(rays @ [0.5, 0.5, 1])), 1e-30)
    handedness = float(np.linalg.det(rays))
    if abs(handedness) < 1e-9:  # the eye is in the screen's plane
        return None
    mirrored = handedness > 0
    if mirrored:  # drawn the right way round, so that fronts stay fronts
        rays = rays @ [[-1, 0, 1], [0, 1, 0], [0, 0, 1]]
    window = np.array([[0, 0], [1, 1]])
    return Face(LONE, rays * [1, 1, -1], window, size, is_exact=True, mirrored=mirrored)


def cube_towards(tile_bounds: Array, head: Array) -> Array:
    """(3, 3) rig_from_cube, whose -Z points at the middle of the picture."""
    middle = unit(tile_bounds.mean(axis=1) - head).sum(axis=0)
    return world_from_camera(middle if lengths(middle) > 1e-6 else (0, 0, -1))


def faces_needed(
    tile_bounds: Array, tile_pitch: Array, head: Array, rig_from_cube: Array, largest_side: int
) -> list[Face]:
    if not len(tile_bounds):
        return []
    corners = (tile_bounds[:, _CORNERS, np.arange(3)] - head) @ rig_from_cube  # (N, 8, 3)
    pitch = tile_pitch / np.maximum(lengths(corners.mean(axis=1)), 1e-9)  # radians
    if (abs(corners[..., :2]) < -_WIDEST_LONE_FACE * corners[..., 2:]).all():
        window = _extent(corners, _WIDEST_LONE_FACE)
        return [_face(LONE, rig_from_cube, window, pitch * _stretch(corners), largest_side)]
    faces = []
    for number, axes in enumerate(CUBE):
        local = corners @ axes
        sideways = np.concatenate([local[..., :2], -local[..., :2]], axis=2)
        touching = ~(sideways > -local[..., 2:]).all(axis=1).any(axis=1)
        if touching.any():
            window = _extent(local[touching], 1.0)
            faces.append(_face(number, rig_from_cube @ axes, window, pitch[touching], largest_side))
    return faces


def _stretch(corners: Array) -> Array:
    """From the angle of a tile's pixels to their size in a lone face's plane. Where the tile is
    tilted to that, they may be foreshortened by as much as its box is deep."""
    middles = corners.mean(axis=1)
    sides = np.ptp(corners, axis=1) + 1e-12
    cosine = np.sqrt(np.maximum(1 - 2 * (sides[:, 2] / lengths(sides)) ** 2, 0))
    return np.maximum(cosine * lengths(middles) / -middles[:, 2], 1)


def _extent(corners: Array, limit: float) -> Array:
    if (corners[..., 2] >= 0).any():  # a tile reaches behind the head
        return np.array([[-limit, -limit], [limit, limit]])
    places = (corners[..., :2] / -corners[..., 2:]).reshape(-1, 2)
    return np.clip([places.min(axis=0), places.max(axis=0)], -limit, limit)


def _face(number: int, axes: Array, window: Array, pitch: Array, largest_side: int) -> Face:
    step = max(float(np.percentile(pitch, _FINEST_PERCENTILE)) / _FINER, 1e-6)
    extent = np.maximum(window[1] - window[0], 1e-6)
    inner = np.clip(np.ceil(extent / step), _SMALLEST_SIDE, largest_side - 2 * _MARGIN)
    margin = _MARGIN * extent / inner
    width, height = (inner + 2 * _MARGIN).astype(int).tolist()
    coarsest = np.percentile(pitch, 98) * (1 + (window**2).max()) / (extent / inner).min()
    window = np.array([window[0] - margin, window[0] + extent + margin])
    return Face(number, axes, window, (width, height), float(coarsest))
