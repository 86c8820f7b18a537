"""Small patches of a view, and the camera rays through them."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.kernels.jit import Vec, along, inlined, normalised, row
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.sampling import Sampler, sample_2d


@by_reference
class Pixels(NamedTuple):
    origins: Array  # (N, 3)
    centres: Array  # (N, 3): directions, of any length
    sides: Array  # (N, 2, 3): a pixel's two edges, at that length
    first: int = 0  # numbers them, so that a piece has the random numbers that it has in the whole

    def part(self, span: slice) -> "Pixels":
        return Pixels(
            np.array(self.origins[span], float, order="C"),
            np.array(self.centres[span], float, order="C"),
            np.array(self.sides[span], float, order="C"),
            self.first + span.start,
        )


def pixels_around(origins: Array, directions: Array, degrees: float) -> Pixels:
    """Squares of this width."""
    return Pixels(origins, directions, np.radians(degrees) * tangents_of(directions))


def tangents_of(directions: Array) -> Array:
    """(N, 2, 3): two unit vectors across each."""
    helpers = np.eye(3)[abs(directions).argmin(axis=1)]
    first = unit(np.cross(directions, helpers))
    return np.stack([first, np.cross(directions, first)], axis=1)


@inlined
def pixel_ray(pixels: Pixels, pixel: int, sample: int) -> tuple[Vec, Vec, Sampler]:
    """Its origin, its direction, and its path's random numbers. Even and odd samples have sequences
    of their own, so that the two halves of a picture measure its noise."""
    half = sample & 1
    sampler = Sampler(sample >> 1, 2 * (pixels.first + pixel) + half)
    x, y = sample_2d(sampler, 0)
    sides = pixels.sides[pixel]
    direction = along(row(pixels.centres, pixel), row(sides, 0), x - 0.5)
    direction = along(direction, row(sides, 1), y - 0.5)
    return row(pixels.origins, pixel), normalised(direction), sampler
