"""A view too large for one framebuffer, drawn a tile at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.threads import spans

LARGEST_WHOLE = 4096  # pixels a side: with four samples each, that takes 1.6 GB
SIDE = 2048


@dataclass(frozen=True)
class Tile:
    rows: slice  # of the picture, from its top
    columns: slice
    corners: Array  # as `Camera.cropped` takes them

    @property
    def size(self) -> tuple[int, int]:
        return self.columns.stop - self.columns.start, self.rows.stop - self.rows.start


def tiles_of(width: int, height: int) -> Iterator[Tile]:
    for rows, columns in product(spans(height, SIDE), spans(width, SIDE)):
        corners = [[columns.start, height - rows.stop], [columns.stop, height - rows.start]]
        yield Tile(rows, columns, np.divide(corners, [width, height]))
