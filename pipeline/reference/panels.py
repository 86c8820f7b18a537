"""Panels where the camera sees them: their picture, and what they reflect.

The reflection comes from whole paths and reads no baked light, so it can check the final gather.
"""

from typing import NamedTuple

from scipy.ndimage import distance_transform_edt

from cavebake.artifacts.formats import Panel
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import first_hit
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
from cavebake.pipeline.reference.backdrop import UnfinishedPixels
from cavebake.pipeline.tracing.brdf_table import BrdfTable
from cavebake.pipeline.tracing.direct_light import World, estimate_direct_light
from cavebake.pipeline.tracing.material import ShadingPoint, sample, sample_specular, tabulated
from cavebake.pipeline.tracing.material_table import (
    MaterialTable,
    falloff_at,
    material_table,
    texture_colour,
)
from cavebake.pipeline.tracing.panel import PlacedPanel
from cavebake.pipeline.tracing.path_tracer import (
    FIRST_LAMP_RAYS,
    lamp_images,
    path_radiance,
    start_path,
)
from cavebake.pipeline.tracing.pixels import pixel_ray
from cavebake.pipeline.tracing.sampling import Sampler, sample_2d, sample_key
from cavebake.pipeline.tracing.scene import no_hit, tinted_intersect
from cavebake.pipeline.tracing.window_mask import window_transmittance
from cavebake.shading.material import Texture

# The pixel has stream 0, and the path's own bounces start after these.
_LIGHT_STREAM = 1
_BSDF_STREAM = 2


class ShownPanel(NamedTuple):
    first_face: int  # its triangles' place among those of all panels
    uvs: Array
    normals: Array  # (H, W, 3)
    table: BrdfTable
    masked: bool
    picture: MaterialTable  # its only texture
    black: float
    white: float
    falloff: Array
    level: Vec  # of its dimmer

    @classmethod
    def of(cls, panel: Panel, placed: PlacedPanel, first_face: int, level: Array) -> "ShownPanel":
        # A ray at the panel's edge may fall in a texel that is not on it.
        nearest = distance_transform_edt(
            ~placed.covered, return_distances=False, return_indices=True
        )
        return cls(
            first_face=first_face,
            uvs=panel.uvs,
            normals=panel.normals[*nearest],
            table=placed.table,
            masked=placed.masked,
            picture=material_table([], [Texture(panel.image, "clamp", "clamp")]),
            black=panel.black,
            white=panel.white,
            falloff=panel.falloff,
            level=vector(level),
        )


@compiled
def add_panel(world: World, panel: ShownPanel, todo: UnfinishedPixels, sums: Array) -> None:
    scene = world.scene
    for pixel in todo.chosen:
        for number in range(todo.samples[0], todo.samples[1]):
            eye, direction, sampler = pixel_ray(todo.pixels, pixel, number)
            behind, covers = tinted_intersect(scene, eye, direction)
            face, distance, u, v = first_hit(todo.panels, eye, direction, behind.distance)
            face -= panel.first_face
            if not 0 <= face < len(panel.uvs):
                continue

            s, t = _picture_uv(panel.uvs[face], u, v)
            normal = _normal_at(panel, s, t)
            wo = scaled(direction, -1.0)
            cosine = dot(normal, wo)
            if not cosine > 0:
                continue

            point = along(eye, direction, distance)
            reflected = _reflected(world, panel, point, normal, wo, sampler)
            radiance = plus(_emitted(panel, s, t, cosine), reflected)
            windows = window_transmittance(scene, False, eye, direction, no_hit(distance))
            add_to_row(sums[pixel], number & 1, times(times(covers, windows), radiance))


@inlined
def _picture_uv(uvs: Array, u: float, v: float) -> tuple[float, float]:
    w = 1 - u - v
    s = w * uvs[0, 0] + u * uvs[1, 0] + v * uvs[2, 0]
    t = w * uvs[0, 1] + u * uvs[1, 1] + v * uvs[2, 1]
    return s, t


@inlined
def _normal_at(panel: ShownPanel, s: float, t: float) -> Vec:
    height, width, _ = panel.normals.shape
    line = min(max(int(t * height), 0), height - 1)
    column = min(max(int(s * width), 0), width - 1)
    return normalised(row(panel.normals[line], column))


@inlined
def _emitted(panel: ShownPanel, s: float, t: float, cosine: float) -> Vec:
    colour = texture_colour(panel.picture, 0, s, t)
    head_on = along(scaled(WHITE, panel.black), colour, panel.white - panel.black)
    return scaled(times(head_on, panel.level), falloff_at(panel.falloff, cosine))


@inlined
def _reflected(
    world: World, panel: ShownPanel, point: Vec, normal: Vec, wo: Vec, sampler: Sampler
) -> Vec:
    """By one path from the table, and one from the specular lobe."""
    total = BLACK
    if panel.table.scatters:
        bsdf = tabulated(point, normal, panel.table)
        at = ShadingPoint(bsdf, wo, panel.masked)
        random = sample_2d(sampler, _LIGHT_STREAM)
        total = estimate_direct_light(world, at, random, sample_key(sampler), FIRST_LAMP_RAYS)

        u1, u2 = sample_2d(sampler, _BSDF_STREAM)
        ray = sample(bsdf, wo, u1, u2)
        if ray.pdf > 0:
            start = start_path(world, panel.masked, point, ray)
            total = plus(total, path_radiance(world, start, sampler, False))

    ray = sample_specular(panel.table, normal, wo)
    if ray.pdf > 0:
        start = start_path(world, panel.masked, point, ray)
        total = plus(total, lamp_images(world, start))
        total = plus(total, path_radiance(world, start, sampler, False))
    return total
