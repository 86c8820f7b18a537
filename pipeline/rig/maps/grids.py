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
        a = grid.take(first, axis)
        b = grid.take(np.minimum(first + 1, last), axis)
        grid = np.where(part == 0, a, np.where(part == 1, b, a + part * (b - a)))
    return grid


def stretched(grid: Array, size: tuple[int, int]) -> Array:
    """The grid's corners fall on the corner pixels."""
    if grid.shape[1::-1] == size:
        return grid
    columns = np.linspace(0, grid.shape[1] - 1, size[0])
    rows = np.linspace(0, grid.shape[0] - 1, size[1])
    return sampled(grid, columns, rows)


def rasterised(places: Array, values: Array, size: tuple[int, int]) -> Array:
    """A mesh as a player draws it. Its nodes lie at `places`: 0 to 1 across the image, and up."""
    number = np.arange(places[..., 0].size).reshape(places.shape[:2])
    faces = quads(number)
    places = places.reshape(-1, 2)
    values = values.reshape(number.size, -1)
    usable = np.asarray(np.isfinite(values).all(axis=1) & (abs(places) < 1e3).all(axis=1))
    places = np.where(usable[:, None], places, 0)
    faces = faces[usable[faces].all(axis=1)]
    sides = places[faces[:, 1:]] - places[faces[:, :1]]
    faces, sides = (part[abs(np.linalg.det(sides)) > 1e-14] for part in (faces, sides))
    gradients = np.linalg.solve(sides, values[faces[:, 1:]] - values[faces[:, :1]])
    bvh = Bvh(np.pad(places, ((0, 0), (0, 1))), faces)
    width, height = size
    image = np.full((height, width, values.shape[1]), np.nan, np.float32)
    for strip in spans(height, _ROWS_AT_ONCE):
        y, x = (np.mgrid[strip, :width] + 0.5).reshape(2, -1)
        starts = np.column_stack([x / width, 1 - y / height, np.ones_like(x)])
        face, _ = bvh.cast(starts, np.broadcast_to([0, 0, -1], starts.shape))
        hit = face != MISS
        face = face[hit]
        away = starts[hit, :2] - places[faces[face, 0]]
        found = values[faces[face, 0]] + np.einsum("ni,nic->nc", away, gradients[face])
        image[strip].reshape(len(hit), -1)[hit] = found
    return image


def filled(grid: Array) -> Array:
    """Each NaN takes the nearest value that there is, or 0 if there is none."""
    missing = np.isnan(grid[..., 0])
    if missing.all():
        return np.zeros_like(grid)
    return grid[*distance_transform_edt(missing, return_distances=False, return_indices=True)]


def offsets_of(uv: Array) -> Array:
    """From each pixel's place in a picture, to how far each node of an even grid over that picture
    moves to reach its pixel. Both have their top row first, and count upwards."""
    step = max(1, max(uv.shape) // (2 * _OFFSET_NODES))
    rows, columns = (np.unique([*range(0, n, step), n - 1]) for n in uv.shape[:2])
    pixels = np.dstack(np.meshgrid((columns + 0.5) / uv.shape[1], 1 - (rows + 0.5) / len(uv)))
    places = uv[np.ix_(rows, columns)]
    even = np.linspace(0, 1, _OFFSET_NODES)
    nodes = np.dstack(np.meshgrid(even, even[::-1]))
    # `rasterised` gives the middles of cells, so the picture is padded by half a cell.
    reached = rasterised((places * (len(even) - 1) + 0.5) / len(even), pixels, nodes.shape[:2])
    known = np.isfinite(reached[..., 0])
    if not known.any():
        return np.zeros_like(nodes)
    # Beyond the projector's edge, the mesh carries on with the slope that it has there.
    sources = distance_transform_edt(~known, return_distances=False, return_indices=True)
    gradients = (filled(np.gradient(reached, axis=axis)) for axis in (0, 1))
    steps = np.indices(known.shape) - sources
    onward = sum(s[*sources] * n[..., None] for s, n in zip(gradients, steps, strict=True))
    return reached[*sources] + onward - nodes
