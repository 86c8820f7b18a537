"""A baked scene for rays: the light that they find where they hit, without OpenGL."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Transfer
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    add_to_row,
    along,
    compiled,
    inlined,
    mix,
    plus,
    row,
    times,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.attributes import rows_of, with_boxes
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import albedo_and_emission
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.pixels import Pixels, pixel_ray
from cavebake.pipeline.tracing.scene import Hit, RayScene, intersect, triangle_of
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.tracing.window_mask import HIDDEN, INSIDE, window_transmittance
from cavebake.shading.lamps import from_rgbe
from cavebake.shading.relight import Lighting
from cavebake.threads import for_spans

_RAYS_A_PIECE = 1 << 14


@by_reference
class BakedLight(NamedTuple):
    corner_vectors: Array  # (2 F, 3) int32: the transfer vector at each corner of each side
    white_radiance: Array  # (T, 3): what a white surface sends out there, without direct sun


class TracedTransfer:
    """A transfer, and the scene that rays are traced in to read it."""

    def __init__(self, transfer: Transfer) -> None:
        self.transfer = transfer
        self.bases = transfer.cluster_bases()
        self.weights = transfer.weights.astype(np.float32)
        self.scene, self.corner_vectors = _scene_of(transfer)

    def lit_by(self, lighting: Lighting, levels: Array) -> BakedLight:
        """The twin of runtime/shaders/relight.vert.glsl. `levels` are the lamps' dimmers."""
        radiance = relit(self.weights, self.transfer.clusters, self.bases.colours(lighting))
        for group, level in enumerate(levels * self.transfer.lamps.tints):
            if level.any():
                radiance += from_rgbe(self.transfer.lamp_terms[:, group]).sum(axis=1) * level
        return BakedLight(self.corner_vectors, radiance)

    def seen_in(self, pixels: Pixels, samples: int, lighting: Lighting, level: float) -> Array:
        """(N, 3) cd/m2 without direct sun, and with all lamps at this level; the sky is black."""
        levels = np.full((len(self.transfer.lamps.groups), 3), level)
        return seen_in(self.scene.dimmed(levels), self.lit_by(lighting, levels), pixels, samples)


def relit(weights: Array, clusters: Array, colours: Array) -> Array:
    """`BakedLight.white_radiance`, from the colours of each cluster's components."""
    radiance = np.empty((len(weights), 3), np.float32)
    _relight(weights.astype(np.float32, copy=False), clusters, colours, radiance)
    return radiance


def seen_in(scene: HostScene, baked: BakedLight, pixels: Pixels, samples: int) -> Array:
    sums = np.zeros((len(pixels.centres), 3))

    def render(span: slice) -> None:
        _render(scene.rays, baked, pixels.part(span), samples, sums[span])

    for_spans(render, len(sums), max(_RAYS_A_PIECE // samples, 1))
    return sums / samples


def _scene_of(transfer: Transfer) -> tuple[HostScene, Array]:
    attributes, material = rows_of(transfer), transfer.face_materials()
    if len(transfer.boxes):
        attributes = with_boxes(attributes, transfer.positions, transfer.boxes, transfer.origin)
    surface = Surface(transfer.positions, transfer.faces, attributes, material, transfer.faces)
    table = material_table(transfer.materials, transfer.textures)
    scene = HostScene.of(surface, table, transfer.glazing())
    vectors = np.ascontiguousarray(transfer.sides[transfer.faces].swapaxes(1, 2)).reshape(-1, 3)
    if transfer.window_mask and transfer.cluster_inside.any():  # it keeps no other region
        is_inside = transfer.cluster_inside[transfer.clusters][vectors[:, 0]]
        regions = np.where(is_inside, INSIDE, HIDDEN).astype(np.uint8)
        scene = replace(scene, regions=regions, openings=Bvh.of_triangles(transfer.openings))
    return scene, vectors


@compiled
def _relight(weights: Array, clusters: Array, colours: Array, radiance: Array) -> None:
    for index in range(len(weights)):
        total = BLACK
        for k in range(weights.shape[1]):
            total = along(total, row(colours[clusters[index]], k), weights[index, k])
        for channel in range(3):
            radiance[index, channel] = max(total[channel], 0.0)


@inlined
def baked_radiance(baked: BakedLight, hit: Hit, albedo: Vec, emission: Vec) -> Vec:
    a, b, c = triangle_of(baked.white_radiance, baked.corner_vectors, hit.side)
    return plus(emission, times(albedo, mix(a, b, c, hit.u, hit.v)))


@compiled
def _render(scene: RayScene, baked: BakedLight, pixels: Pixels, samples: int, sums: Array) -> None:
    for pixel in range(len(sums)):
        for number in range(samples):
            origin, direction, _ = pixel_ray(pixels, pixel, number)
            hit = intersect(scene, origin, direction)
            if hit.face != MISS:
                albedo, emission = albedo_and_emission(scene, hit.face, hit.u, hit.v)
                tint = window_transmittance(scene, False, origin, direction, hit)
                radiance = baked_radiance(baked, hit, albedo, emission)
                add_to_row(sums, pixel, times(tint, radiance))
