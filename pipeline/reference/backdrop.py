"""The sky where the camera sees it, drawn as the viewer draws it."""

import math
from typing import NamedTuple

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
from cavebake.pipeline.tracing.environment import Environment, map_uv
from cavebake.pipeline.tracing.material_table import bilinear_tap
from cavebake.pipeline.tracing.pixels import Pixels, pixel_ray
from cavebake.pipeline.tracing.scene import RayScene, tinted_intersect
from cavebake.pipeline.tracing.window_mask import window_transmittance


class UnfinishedPixels(NamedTuple):
    """Those in which `trace_pixels` left some samples black, since they see the sky or a panel."""

    pixels: Pixels
    chosen: Array  # their numbers among all the `pixels`
    samples: tuple[int, int]  # a range
    panels: Handle  # the triangles of all panels


@compiled
def add_backdrop(scene: RayScene, sky: Environment, todo: UnfinishedPixels, sums: Array) -> None:
    for pixel in todo.chosen:
        for number in range(todo.samples[0], todo.samples[1]):
            eye, direction, _ = pixel_ray(todo.pixels, pixel, number)
            hit, tint = tinted_intersect(scene, eye, direction)
            if hit.face == MISS and not any_hit(todo.panels, eye, direction, math.inf):
                tint = times(tint, window_transmittance(scene, False, eye, direction, hit))
                add_to_row(sums[pixel], number & 1, times(tint, _bilinear_sky(sky, direction)))


@inlined
def _bilinear_sky(sky: Environment, direction: Vec) -> Vec:
    height, width, _ = sky.pixels.shape
    u, v = map_uv(sky, direction)
    total = sky.disc if dot(direction, sky.sun) > sky.disc_cosine else BLACK
    for corner in range(4):
        column, line, weight = bilinear_tap(u * width, v * height, corner)
        texels = sky.pixels[min(max(line, 0), height - 1)]
        total = along(total, row(texels, column % width), weight)
    return total
