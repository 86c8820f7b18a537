"""The sky where the camera sees it, drawn as the viewer draws it."""

import math

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS, Handle, any_hit
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    add_to_row,
    along,
    compiled,
    dot,
    inlined,
    row,
    times,
)
from cavebake.pipeline.tracing.emitters import Emitters, map_place
from cavebake.pipeline.tracing.material_table import bilinear_tap
from cavebake.pipeline.tracing.pixels import Pixels, pixel_ray
from cavebake.pipeline.tracing.scene import RayScene, tinted_intersect
from cavebake.pipeline.tracing.window_mask import dimming


@compiled
def add_backdrop(
    scene: RayScene, sky: Emitters, pixels: Pixels, chosen: Array, samples: tuple[int, int],
    covers: Handle, sums: Array,
) -> None:  # fmt: skip
    for pixel in chosen:
        for number in range(samples[0], samples[1]):
            origin, direction, _ = pixel_ray(pixels, pixel, number)
            hit, tint = tinted_intersect(scene, origin, direction)
            if hit.face == MISS and not any_hit(covers, origin, direction, math.inf):
                tint = times(tint, dimming(scene, False, origin, direction, hit))
                add_to_row(sums[pixel], number & 1, times(tint, _smooth_sky(sky, direction)))


@inlined
def _smooth_sky(sky: Emitters, direction: Vec) -> Vec:
    (height, width, _), (u, v) = sky.main.pixels.shape, map_place(sky, direction)
    total = sky.disc if dot(direction, sky.sun) > sky.disc_cosine else BLACK
    for corner in range(4):
        column, line, weight = bilinear_tap(u * width, v * height, corner)
        texels = sky.main.pixels[min(max(line, 0), height - 1)]
        total = along(total, row(texels, column % width), weight)
    return total
