"""Other layouts of a sky, resampled to latitude and longitude.

Each is seen from inside, with +Z in its middle and +Y up, so -X lies to the right.
"""

import cv2
import numpy as np

from cavebake.geometry import Array, latlong_directions, world_from_camera

# The faces' places in a cross, as (row, column), and where they look and have their tops.
_CROSS = {
    (1, 1): ((0, 0, 1), (0, 1, 0)),
    (1, 0): ((1, 0, 0), (0, 1, 0)),
    (1, 2): ((-1, 0, 0), (0, 1, 0)),
    (0, 1): ((0, 1, 0), (0, 0, -1)),
    (2, 1): ((0, -1, 0), (0, 0, 1)),
}
_WIDE_CROSS = _CROSS | {(1, 3): ((0, 0, -1), (0, 1, 0))}
_TALL_CROSS = _CROSS | {(3, 1): ((0, 0, -1), (0, -1, 0))}


def guess_layout(pixels: Array) -> tuple[str, str]:
    """By its shape. Also any doubt, in words."""
    height, width = pixels.shape[:2]
    corner = pixels[: 1 + height // 10, : 1 + width // 10]
    doubt = "" if (corner == corner[0, 0]).all() else "is not blank in its corners"
    if abs(width - 2 * height) <= 1 or width * height < 64:
        return "latlong", ""
    if _is_cross(width, height):
        return "cross", doubt and f"has the shape of a cube cross, but {doubt}"
    if width == height:
        return "angular", doubt and f"is square like an angular map, but {doubt}"
    return "latlong", f"is {width} x {height}, which is the shape of no known layout"


def to_latlong(pixels: Array, layout: str, widest: int) -> Array:
    if layout == "latlong":
        return np.ascontiguousarray(pixels)
    # Finer than the source, so that a small sun keeps its energy.
    width = min(widest, 4 * max(pixels.shape[:2]))
    directions = latlong_directions(width // 2, width).astype(np.float32)
    return (_from_cross if layout == "cross" else _from_angular)(pixels, directions)


def _is_cross(width: int, height: int) -> bool:
    return abs(4 * min(width, height) - 3 * max(width, height)) <= 4


def _from_cross(pixels: Array, directions: Array) -> Array:
    height, width = pixels.shape[:2]
    if not _is_cross(width, height):
        raise ValueError(f"a cube cross is 4:3 or 3:4, and this is {width} x {height}")
    sky, side = np.zeros_like(directions), max(width, height) / 4
    for (row, column), (look, up) in (_WIDE_CROSS if width > height else _TALL_CROSS).items():
        rows, columns = (slice(int(np.ceil(n * side)), int((n + 1) * side)) for n in (row, column))
        x, y, z = np.moveaxis(directions @ world_from_camera(look, up).astype(np.float32), -1, 0)
        depth = np.maximum(abs(x), np.maximum(abs(y), abs(z)))
        sky[-z == depth] = _sampled(pixels[rows, columns], x / depth, y / depth)[-z == depth]
    return sky


def _from_angular(pixels: Array, directions: Array) -> Array:
    """The distance from the middle is the angle from +Z; the rim is straight behind."""
    x, y, z = np.moveaxis(directions, -1, 0)
    aside = np.hypot(x, y)
    inside_rim = 1 - 3 / min(pixels.shape[:2])  # the blank beyond it must not be blended in
    reach = np.minimum(np.arctan2(aside, z) / np.pi, inside_rim) / np.maximum(aside, 1e-9)
    return _sampled(pixels, -x * reach, y * reach)


def _sampled(image: Array, right: Array, up: Array) -> Array:
    """At places from -1 to 1."""
    u, v = (1 + right) * image.shape[1] / 2 - 0.5, (1 - up) * image.shape[0] / 2 - 0.5
    image = np.ascontiguousarray(image)
    return cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
