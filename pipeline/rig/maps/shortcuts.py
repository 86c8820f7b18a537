"""What spares the runtime work: a homography for one pass, and a coarse grid to meter light on."""

import cv2
import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.threads import spans

_LARGEST_MISS = 0.05  # pixels
_METER_SIDE = 96


def homography_of(warp: Array) -> Array:
    """(4, 3) from a pixel to its point; empty unless that holds for every lit pixel."""
    step = max(1, max(warp.shape) // 100)
    none = np.zeros((0, 3))
    some = warp[::step, ::step]
    pixels = step * np.argwhere(some[..., 3] > 0)[:, ::-1].astype(float)
    points = some[some[..., 3] > 0, :3].astype(float)
    if len(points) < 20:
        return none
    middle = points.mean(axis=0)
    axes = np.linalg.svd(points - middle, full_matrices=False)[2][:2].T
    in_plane = cv2.findHomography(pixels, (points - middle) @ axes)[0]
    if in_plane is None:
        return none
    matrix = np.vstack([np.column_stack([axes, middle]), [0, 0, 1]]) @ in_plane
    matrix /= matrix[3] @ [*pixels.mean(axis=0), 1]
    for rows in spans(len(warp), 64):
        v, u = np.nonzero(warp[rows, :, 3] > 0)
        ideal = matrix @ [u, v + rows.start, np.ones(len(u))]
        if (ideal[3] <= 0).any():
            return none
        here, beside = ((p[:3] / p[3]).T for p in (ideal, ideal + matrix[:, :1]))
        if (lengths(here - warp[rows][v, u, :3]) > _LARGEST_MISS * lengths(beside - here)).any():
            return none
    return matrix


def meter_of(warp: Array, blend: Array) -> Array:
    """The pixels that runtime/shaders/projector.glsl reads when it meters."""
    counts = np.minimum(blend.shape, _METER_SIDE)
    middles = [
        np.arange(1, 2 * count, 2) * side // (2 * count)
        for count, side in zip(counts, blend.shape, strict=True)
    ]
    grid = np.ix_(*middles)
    points = warp[grid]
    return np.where(points[..., 3:] > 0, np.dstack([points[..., :3], blend[grid]]), np.nan)
