"""Between coarse grids and a projector's pixels. NaN marks what is not lit."""

import numpy as np

from cavebake.geometry import Array, quads
from cavebake.rays.embree import MISS, Bvh
from cavebake.threads import spans

_ROWS_AT_ONCE = 128


def sampled(grid: Array, columns: Array, rows: Array) -> Array:
    """(rows, columns, C), bilinear, and carried on beyond the edges."""
    for places, axis in ((rows, 0), (columns, 1)):
        last = grid.shape[axis] - 1
        first = np.clip(np.floor(places), 0, max(last - 1, 0)).astype(int)
        part = np.expand_dims(places - first, (1 - axis, 2)).astype(grid.dtype)
        a, b = grid.take(first, axis), grid.take(np.minimum(first + 1, last), axis)
        grid = np.where(part == 0, a, np.where(part == 1, b, a + part * (b - a)))
    return grid


def stretched(grid: Array, size: tuple[int, int]) -> Array:
    """The grid's corners fall on the corner pixels."""
    if grid.shape[1::-1] == size:
        return grid
    return sampled(
        grid,
        *(np.linspace(0, n - 1, side) for n, side in zip(grid.shape[1::-1], size, strict=True)),
    )


def drawn(places: Array, values: Array, size: tuple[int, int]) -> Array:
    """A mesh as a player draws it. Its nodes lie at `places`: 0 to 1 across the image, and up."""
    number = np.arange(places[..., 0].size).reshape(places.shape[:2])
    faces = quads(number)
    places, values = places.reshape(-1, 2), values.reshape(number.size, -1)
    usable = np.asarray(np.isfinite(values).all(axis=1) & (abs(places) < 1e3).all(axis=1))
    places, faces = np.where(usable[:, None], places, 0), faces[usable[faces].all(axis=1)]
    sides = places[faces[:, 1:]] - places[faces[:, :1]]
    faces, sides = (part[abs(np.linalg.det(sides)) > 1e-14] for part in (faces, sides))
    slopes = np.linalg.solve(sides, values[faces[:, 1:]] - values[faces[:, :1]])
    bvh, (width, height) = Bvh(np.pad(places, ((0, 0), (0, 1))), faces), size
    image = np.full((height, width, values.shape[1]), np.nan, np.float32)
    for strip in spans(height, _ROWS_AT_ONCE):
        y, x = (np.mgrid[strip, :width] + 0.5).reshape(2, -1)
        starts = np.column_stack([x / width, 1 - y / height, np.ones_like(x)])
        face, _ = bvh.cast(starts, np.broadcast_to([0, 0, -1], starts.shape))
        face, hit = face[face != MISS], face != MISS
        away = starts[hit, :2] - places[faces[face, 0]]
        found = values[faces[face, 0]] + np.einsum("ni,nic->nc", away, slopes[face])
        image[strip].reshape(len(hit), -1)[hit] = found
    return image
