"""The sky where the camera sees it, drawn as the viewer draws it."""

import math

from cavebake.kernels.embree import Handle, any_hit
from cavebake.kernels.jit import BLACK, Vec, add_to_row, along, compiled, dot, inlined, row, times
from cavebake.maths.geometry import Array
from cavebake.tracing.emitters import Emitters, map_place
from cavebake.tracing.pixels import Pixels, pixel_ray
from cavebake.tracing.scene import RayScene
from cavebake.tracing.window_mask import passage_to_sky, transmittance


@compiled
def add_backdrop(
    scene: RayScene, sky: Emitters, pixels: Pixels, chosen: Array, samples: tuple[int, int],
    covers: Handle, sums: Array,
) -> None:  # fmt: skip
    for pixel in chosen:
        for number in range(samples[0], samples[1]):
            origin, direction, _ = pixel_ray(pixels, pixel, number)
            if not any_hit(covers, origin, direction, math.inf):
                tint = transmittance(scene, passage_to_sky(scene, False, origin, direction))
                add_to_row(sums[pixel], number & 1, times(tint, _smooth_sky(sky, direction)))


@inlined
def _smooth_sky(sky: Emitters, direction: Vec) -> Vec:
    (height, width, _), (u, v) = sky.main.pixels.shape, map_place(sky, direction)
    x, y = u * width - 0.5, v * height - 0.5
    left, top = math.floor(x), math.floor(y)
    total = sky.disc if dot(direction, sky.sun) > sky.disc_cosine else BLACK
    for corner in range(4):
        right, lower = corner & 1, corner >> 1
        line = sky.main.pixels[min(max(top + lower, 0), height - 1)]
        weight = abs((1 - right - x + left) * (1 - lower - y + top))
        total = along(total, row(line, (left + right) % width), weight)
    return total
