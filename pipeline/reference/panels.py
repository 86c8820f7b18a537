"""Panels where the camera sees them: their picture, and what they reflect, by whole paths."""

from typing import NamedTuple

from scipy.ndimage import distance_transform_edt

from cavebake.artifacts.formats import Panel
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS, Handle, first_hit
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    add_to_row,
    along,
    compiled,
    dot,
    inlined,
    normalised,
    plus,
    row,
    scaled,
    times,
    vector,
)
from cavebake.pipeline.tracing.gather import PlacedPanel, Texels
from cavebake.pipeline.tracing.lamps import lamps_in_mirror
from cavebake.pipeline.tracing.material import BsdfSample, sample_lobe, tabulated
from cavebake.pipeline.tracing.material_table import (
    MaterialTable,
    falloff_at,
    material_table,
    texture_colour,
)
from cavebake.pipeline.tracing.path_tracer import FIRST_LAMP_RAYS, PathWorld, follow, shadow_rays
from cavebake.pipeline.tracing.pixels import Pixels, pixel_ray
from cavebake.pipeline.tracing.sampling import sobol_2d
from cavebake.pipeline.tracing.scene import Hit, HostScene, tinted_intersect
from cavebake.pipeline.tracing.window_mask import dimming
from cavebake.shading.material import Texture


class ShownPanel(NamedTuple):
    first: int  # its triangles' place among those of all panels
    uvs: Array
    normals: Array  # (H, W, 3)
    picture: MaterialTable
    black: float
    white: float
    falloff: Array
    level: Vec  # of its dimmer
    texels: Texels


def shown(
    panel: Panel, first: int, scene: HostScene, origin: Array, eye: Array, level: Array
) -> ShownPanel:
    placed = PlacedPanel(scene, origin, panel)
    nearest = distance_transform_edt(~placed.covered, return_distances=False, return_indices=True)
    picture = material_table([], [Texture(panel.image, "clamp", "clamp")])
    levels = panel.black, panel.white, panel.falloff, vector(level)
    return ShownPanel(
        first, panel.uvs, panel.normals[*nearest], picture, *levels, placed.seen_from(eye)
    )


@compiled
def add_panel(
    world: PathWorld, panel: ShownPanel, pixels: Pixels, chosen: Array, samples: tuple[int, int],
    covers: Handle, sums: Array,
) -> None:  # fmt: skip
    scene, (height, width, _) = world.scene, panel.normals.shape
    for pixel in chosen:
        for number in range(samples[0], samples[1]):
            eye, direction, key = pixel_ray(pixels, pixel, number)
            behind, passing = tinted_intersect(scene, eye, direction)
            face, distance, u, v = first_hit(covers, eye, direction, behind.distance)
            if not 0 <= face - panel.first < len(panel.uvs):
                continue
            uvs, wo = panel.uvs[face - panel.first], scaled(direction, -1.0)
            s = (1 - u - v) * uvs[0, 0] + u * uvs[1, 0] + v * uvs[2, 0]
            t = (1 - u - v) * uvs[0, 1] + u * uvs[1, 1] + v * uvs[2, 1]
            line = panel.normals[min(max(int(t * height), 0), height - 1)]
            normal = normalised(row(line, min(max(int(s * width), 0), width - 1)))
            if dot(normal, wo) > 0:
                point = along(eye, direction, distance)
                reflected = _reflected(world, panel.texels, point, normal, wo, number >> 1, key)
                light = plus(_emitted(panel, s, t, dot(normal, wo)), reflected)
                reached = Hit(MISS, MISS, u, v, distance)
                tint = times(passing, dimming(scene, False, eye, direction, reached))
                add_to_row(sums[pixel], number & 1, times(tint, light))


@inlined
def _emitted(panel: ShownPanel, s: float, t: float, cosine: float) -> Vec:
    colour = texture_colour(panel.picture, 0, s, t)
    shown = along(scaled(WHITE, panel.black), colour, panel.white - panel.black)
    return scaled(times(shown, panel.level), falloff_at(panel.falloff, cosine))


@inlined
def _reflected(
    world: PathWorld, texels: Texels, point: Vec, normal: Vec, wo: Vec, index: int, key: int
) -> Vec:
    bsdf, total, (a, b) = tabulated(point, normal, texels.table), BLACK, sobol_2d(index, key, 2)
    for is_mirror in (False, True):
        ray = sample_lobe(bsdf, texels.table, is_mirror, wo, a, b)
        if not is_mirror and texels.table.scatters:  # first, since it aims the cones for `follow`
            random, own = sobol_2d(index, key, 1), key ^ index << 32
            total = plus(
                total, shadow_rays(world, texels.masked, bsdf, wo, random, own, FIRST_LAMP_RAYS)
            )
        if ray.pdf > 0:
            hit, tint = tinted_intersect(world.scene, point, ray.wi)
            ray = BsdfSample(ray.wi, times(ray.weight, tint), ray.pdf)
            if is_mirror:
                glints = lamps_in_mirror(world.lamps, point, ray.wi, hit.distance)
                total = plus(total, times(ray.weight, glints))
            total = plus(total, follow(world, texels.masked, point, ray, hit, index, key))
    return total
