"""Small patches of a view, and the rays through them."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.kernels.jit import Vec, along, inlined, normalised, row
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.sampling import sobol_2d


@by_reference
class Pixels(NamedTuple):
    origins: Array  # (N, 3)
    centres: Array  # (N, 3): directions, of any length
    sides: Array  # (N, 2, 3): a pixel's two edges, at that length
    first: int = 0  # numbers them, so that a piece has the random numbers that it has in the whole

    def part(self, span: slice) -> "Pixels":
        arrays = (np.array(array[span], float, order="C") for array in self[:3])
        return Pixels._make([*arrays, self.first + span.start])


def pixels_around(origins: Array, directions: Array, degrees: float) -> Pixels:
    """Squares of this width."""
    across = unit(np.cross(directions, np.eye(3)[abs(directions).argmin(axis=1)]))
    sides = np.stack([across, np.cross(directions, across)], axis=1)
    return Pixels(origins, directions, np.radians(degrees) * sides)


@inlined
def pixel_ray(pixels: Pixels, pixel: int, sample: int) -> tuple[Vec, Vec, int]:
    """Its origin, its direction, and the key of its random numbers. Even and odd samples have keys
    of their own, so that the two halves of a picture measure its noise."""
    key = 2 * (pixels.first + pixel) + (sample & 1)
    (a, b), sides = sobol_2d(sample >> 1, key, 0), pixels.sides[pixel]
    centre = row(pixels.centres, pixel)
    direction = along(along(centre, row(sides, 0), a - 0.5), row(sides, 1), b - 0.5)
    return row(pixels.origins, pixel), normalised(direction), key
