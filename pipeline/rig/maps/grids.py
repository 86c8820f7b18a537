"""Between coarse grids and a projector's pixels. NaN marks what is not lit."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from cavebake.maths.geometry import Array, quads
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.threads import spans

_ROWS_AT_ONCE = 128
_OFFSET_NODES = 257  # along a side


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


def filled(grid: Array) -> Array:
    """Each NaN takes the nearest value that there is, or 0 if there is none."""
    if (missing := np.isnan(grid[..., 0])).all():
        return np.zeros_like(grid)
    return grid[*distance_transform_edt(missing, return_distances=False, return_indices=True)]


def offsets_of(uv: Array) -> Array:
    """From each pixel's place in a picture, to how far each node of an even grid over that picture
    moves to reach its pixel. Both have their top row first, and count upwards."""
    step = max(1, max(uv.shape) // (2 * _OFFSET_NODES))
    rows, columns = (np.unique([*range(0, n, step), n - 1]) for n in uv.shape[:2])
    pixels = np.dstack(np.meshgrid((columns + 0.5) / uv.shape[1], 1 - (rows + 0.5) / len(uv)))
    places, even = uv[np.ix_(rows, columns)], np.linspace(0, 1, _OFFSET_NODES)
    nodes = np.dstack(np.meshgrid(even, even[::-1]))
    # `drawn` gives the middles of cells, so the picture is padded by half a cell.
    reached = drawn((places * (len(even) - 1) + 0.5) / len(even), pixels, nodes.shape[:2])
    known = np.isfinite(reached[..., 0])
    if not known.any():
        return np.zeros_like(nodes)
    # Beyond the projector's edge, the mesh carries on with the slope that it has there.
    sources = distance_transform_edt(~known, return_distances=False, return_indices=True)
    slopes = (filled(np.gradient(reached, axis=axis)) for axis in (0, 1))
    steps = np.indices(known.shape) - sources
    onward = sum(s[*sources] * n[..., None] for s, n in zip(slopes, steps, strict=True))
    return reached[*sources] + onward - nodes
