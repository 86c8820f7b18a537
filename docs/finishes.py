"""Oak boards and tiles, drawn for the manual's pictures. Both repeat without a seam."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from cavebake.maths.colour import srgb_from_linear, to_bytes
from cavebake.maths.geometry import Array, unit

_SIDE = 1024
_BOARDS = 8
_OAK = np.array([0.43, 0.26, 0.125])
_GLAZE = np.array([0.42, 0.55, 0.56])
_GROUT = 0.6


def write_finishes(folder: Path) -> None:
    """oak.jpg is 2 x 1.2 m, and tiles.png 0.6 m square. Each has a normal map."""
    random = np.random.default_rng(0)
    for name, (colours, heights) in {"oak.jpg": _oak(random), "tiles.png": _tiles(random)}.items():
        Image.fromarray(to_bytes(srgb_from_linear(colours))).save(folder / name, quality=92)
        down, across = ((np.roll(heights, -1, n) - np.roll(heights, 1, n)) / 2 for n in (0, 1))
        normals = unit(np.dstack([-across, down, np.ones_like(down)]))
        Image.fromarray(to_bytes(normals / 2 + 0.5)).save(folder / f"{Path(name).stem}-normal.png")


def _noise(random: np.random.Generator, down: float, across: float) -> Array:
    smooth = gaussian_filter(random.normal(size=(_SIDE, _SIDE)), (down, across), mode="wrap")
    return np.asarray(smooth / smooth.std())


def _oak(random: np.random.Generator) -> tuple[Array, Array]:
    rows, columns = np.indices((_SIDE, _SIDE))
    board, within = np.divmod(rows, _SIDE // _BOARDS)
    along = (columns + random.integers(_SIDE, size=_BOARDS)[board]) % _SIDE
    rings = np.sin(rows / 2.2 + 5 * _noise(random, 30, 160)[rows, along]).clip(0) ** 3
    shade = random.uniform(0.82, 1.15, _BOARDS)[board] - 0.16 * rings
    shade += 0.05 * _noise(random, 0.6, 12) + 0.05 * _noise(random, 10, 120)[rows, along]
    is_joint = (within < 2) | (along < 1)
    colours = _OAK * np.where(is_joint, 0.4, shade)[..., None] ** [1, 1.1, 1.25]
    return colours, gaussian_filter(-0.8 * is_joint, 0.8, mode="wrap")


def _tiles(random: np.random.Generator) -> tuple[Array, Array]:
    (row, down), (column, across) = (
        np.divmod(each, _SIDE // 4) for each in np.indices((_SIDE,) * 2)
    )
    is_grout = (down < 6) | (across < 6)
    shade = random.uniform(0.9, 1.1, (4, 4))[row, column] + 0.02 * _noise(random, 25, 25)
    colours = np.where(is_grout[..., None], _GROUT, _GLAZE * shade[..., None])
    return colours, gaussian_filter(-3.0 * is_grout, 2, mode="wrap") + 0.4 * _noise(random, 50, 50)
