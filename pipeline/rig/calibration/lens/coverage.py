"""Layouts of points that cannot fix a lens."""

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, dots, lengths, unit

_FLAT = 0.01  # of the points' extent
_TRIED_PLANES = 60
# So many points off a plane, or such a share of them, may be mistakes.
_STRAY_POINTS = 3
_STRAY_SHARE = 0.01


def is_flat(points: Array) -> bool:
    """By RANSAC: whether a plane through three of the points holds nearly all."""
    points = points - np.median(points, axis=0)
    a, b, c = points[np.random.default_rng(0).integers(len(points), size=(3, _TRIED_PLANES))]
    normals = unit(np.cross(b - a, c - a))
    heights = abs(points @ normals.T - dots(a, normals))[:, lengths(normals) > 0]
    if not heights.size:  # they lie in a line
        return True
    extent = 2 * np.percentile(lengths(points), 75)
    fewest_off = (heights > _FLAT * extent).sum(axis=0).min()
    return bool(fewest_off <= max(_STRAY_POINTS, _STRAY_SHARE * len(points)))


def check_depth(points: Array) -> None:
    if is_flat(points):
        raise UserError(
            "the points lie in one plane, which cannot fix a lens: a wide one nearby and a narrow "
            "one far off draw the same. Add points off that plane, or use `calibrate board`."
        )


def check_spread(pixels: Array, size: tuple[int, int], fisheye: bool) -> list[str]:
    """Notes, or a refusal. A fisheye's circle may leave most of its image dark."""
    width, height = size
    hull = cv2.convexHull(pixels.astype(np.float32))
    whole = np.pi / 4 * min(size) ** 2 if fisheye else width * height
    share = cv2.contourArea(hull) / whole
    holds_middle = cv2.pointPolygonTest(hull, (width / 2, height / 2), False) > 0
    if share < (0.08 if holds_middle else 0.3):
        raise UserError(
            f"the points cover {'' if holds_middle else 'one side or corner, '}only {share:.0%} of "
            "the image, which cannot fix a lens. Spread them over all of it."
        )
    if share < 0.5:
        return [
            f"The points cover {share:.0%} of the image. Beyond them the distortion is a guess."
        ]
    return []
