"""Other layouts of a sky, resampled to latitude and longitude.

Each is seen from inside, with +Z in its middle and +Y up, so -X lies to the right.
"""

from typing import Any

import cv2
import numpy as np

from cavebake.maths.geometry import Array, latlong_directions, world_from_camera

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

# OpenEXR's strip of six faces, from the top.
_STRIP = {
    (0, 0): ((1, 0, 0), (0, 1, 0)),
    (1, 0): ((-1, 0, 0), (0, 1, 0)),
    (2, 0): ((0, 1, 0), (0, 0, 1)),
    (3, 0): ((0, -1, 0), (0, 0, -1)),
    (4, 0): ((0, 0, 1), (0, 1, 0)),
    (5, 0): ((0, 0, -1), (0, 1, 0)),
}


def guess_layout(pixels: Array) -> tuple[str, str]:
    """By its shape. Also a warning, or an empty one if the guess is safe."""
    height, width = pixels.shape[:2]
    corner = pixels[: 1 + height // 10, : 1 + width // 10]
    is_blank = (corner == corner[0, 0]).all()
    not_blank = "but is not blank in its corners"
    if abs(width - 2 * height) <= 1 or width * height < 64:
        return "latlong", ""
    if _is_cross(width, height):
        return "cross", "" if is_blank else f"has the shape of a cube cross, {not_blank}"
    if _is_strip(width, height):
        return "cube", "has the shape of OpenEXR's strip of six faces, but does not say so"
    if width == height:
        return "angular", "" if is_blank else f"is square like an angular map, {not_blank}"
    return "latlong", f"is {width} x {height}, which is the shape of no known layout"


def to_latlong(pixels: Array, layout: str, widest: int, on_edges: bool = False) -> Array:
    """With `on_edges`, the centres of the outermost pixels lie on the edges of the map or face."""
    height, width = pixels.shape[:2]
    if layout == "latlong" and not on_edges:
        return np.ascontiguousarray(pixels)
    if layout == "latlong":
        x, y = (np.arange(1, 2 * n, 2, dtype=np.float32) / n - 1 for n in (width, height))
        right, up = np.meshgrid(x, -y)
        return _sampled(pixels, right, up, on_edges)
    if layout == "cross" and not _is_cross(width, height):
        raise ValueError(f"a cube cross is 4:3 or 3:4, and this is {width} x {height}")
    if layout == "cube" and not _is_strip(width, height):
        raise ValueError(f"a strip of six faces is 1:6, and this is {width} x {height}")
    # Finer than the source, so that a small sun keeps its energy.
    across = min(widest, 4 * max(width, height))
    directions = latlong_directions(across // 2, across).astype(np.float32)
    if layout == "angular":
        return _from_angular(pixels, directions)
    cross = _WIDE_CROSS if width > height else _TALL_CROSS
    faces = _STRIP if layout == "cube" else cross
    return _from_cube(pixels, faces, directions, on_edges)


def _is_cross(width: int, height: int) -> bool:
    return abs(4 * min(width, height) - 3 * max(width, height)) <= 4


def _is_strip(width: int, height: int) -> bool:
    return abs(6 * width - height) < 6 <= height


def _from_cube(pixels: Array, faces: dict[Any, Any], directions: Array, on_edges: bool) -> Array:
    sky = np.zeros_like(directions)
    side = max(pixels.shape[:2]) / (1 + max(map(max, faces)))
    for (row, column), (look, up) in faces.items():
        rows, columns = (slice(int(np.ceil(n * side)), int((n + 1) * side)) for n in (row, column))
        x, y, z = np.moveaxis(directions @ world_from_camera(look, up).astype(np.float32), -1, 0)
        depth = np.maximum(abs(x), np.maximum(abs(y), abs(z)))
        face = _sampled(pixels[rows, columns], x / depth, y / depth, on_edges)
        sky[-z == depth] = face[-z == depth]
    return sky


def _from_angular(pixels: Array, directions: Array) -> Array:
    """The distance from the middle is the angle from +Z; the rim is straight behind."""
    x, y, z = np.moveaxis(directions, -1, 0)
    aside = np.hypot(x, y)
    inside_rim = 1 - 3 / min(pixels.shape[:2])  # the blank beyond it must not be blended in
    reach = np.minimum(np.arctan2(aside, z) / np.pi, inside_rim) / np.maximum(aside, 1e-9)
    return _sampled(pixels, -x * reach, y * reach)


def _sampled(image: Array, right: Array, up: Array, on_edges: bool = False) -> Array:
    """At places from -1 to 1."""
    height, width = image.shape[:2]
    margin = 1 if on_edges else 0
    u = (width - 1 + right * (width - margin)) / 2
    v = (height - 1 - up * (height - margin)) / 2
    image = np.ascontiguousarray(image)
    return cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
