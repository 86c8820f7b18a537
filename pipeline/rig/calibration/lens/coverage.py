"""Layouts of points that cannot fix a lens."""

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths, unit

_FLAT = 0.01  # of the points' extent
_FEWEST_OFF = 3, 0.01  # points, and their share


def is_flat(points: Array) -> bool:
    random, points = np.random.default_rng(0), points - np.median(points, axis=0)
    a, b, c = points[random.integers(len(points), size=(3, 60))]
    normals = unit(np.cross(b - a, c - a))
    heights = abs(points @ normals.T - (a * normals).sum(axis=1))[:, lengths(normals) > 0]
    off = (heights > 2 * _FLAT * np.percentile(lengths(points), 75)).sum(axis=0)
    fewest = off.min(initial=len(points) * bool(off.size))
    return bool(fewest <= max(_FEWEST_OFF[0], _FEWEST_OFF[1] * len(points)))


def check_depth(points: Array) -> None:
    if is_flat(points):
        raise UserError(
            "the points lie in one plane, which cannot fix a lens: a wide one nearby and a narrow "
            "one far off draw the same. Add points off that plane, or use `calibrate board`."
        )


def check_spread(pixels: Array, size: tuple[int, int], fisheye: bool) -> list[str]:
    """Notes, or a refusal. A fisheye's circle may leave most of its image dark."""
    hull = cv2.convexHull(pixels.astype(np.float32))
    share = cv2.contourArea(hull) / (np.pi / 4 * min(size) ** 2 if fisheye else size[0] * size[1])
    holds_middle = cv2.pointPolygonTest(hull, (size[0] / 2, size[1] / 2), False) > 0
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
