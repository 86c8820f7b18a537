"""A baked scene for rays: what they hit, how bright it is, and which window they leave by."""

from typing import NamedTuple

import numpy as np

from ..artifacts.formats import Panel, Transfer
from ..kernels.embree import MISS, Bvh, Handle, any_hit, first_hit
from ..kernels.jit import (
    Vec,
    along,
    compiled,
    cross,
    dot,
    inlined,
    minus,
    mix,
    normalised,
    row,
    scaled,
)
from ..maths.geometry import Array, lengths
from ..shading.relight import Lighting, cluster_colours
from ..shading.textures import texels
from .emitters import vector

OPEN, BLOCKED = -1, -2  # in place of a window's number

_TEXEL_PLACES = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]], np.float32) / 6


class Surfaces(NamedTuple):
    """As a kernel takes it. Positions are from the transfer's origin."""

    opaque: Handle
    glass: Handle
    window_numbers: Array
    transmittance: Vec
    positions: Array
    normals: Array
    faces: Array
    sides: Array
    paint: Array  # (F, 2, 3): albedo and emission
    needs_window: Array  # (T,) bool
    lift: float  # metres: how far off a surface a ray starts


class Hit(NamedTuple):
    face: int
    u: float
    v: float
    side: int
    point: Vec  # lifted
    normal: Vec  # for shading, on that side
    tint: Vec  # of the glass on the way


class Cabin:
    """Owns the BVHs that its `surfaces` point to."""

    def __init__(self, transfer: Transfer, panel: Panel) -> None:
        """Any of the scene's panels names the windows."""
        self.transfer, panes = transfer, (panel.windows - transfer.origin).reshape(-1, 3)
        self.opaque, self.glass = (
            Bvh(transfer.positions, transfer.faces),
            Bvh(panes, np.arange(len(panes)).reshape(-1, 3)),
        )
        self.weights, self.bases = (
            transfer.weights.astype(np.float32),
            transfer.bases.astype(np.float32),
        )
        self.surfaces = Surfaces(
            self.opaque.handle, self.glass.handle, panel.window_numbers,
            vector(np.array(transfer.window_transmittance)), transfer.positions,
            transfer.normals.astype(np.float32), transfer.faces, transfer.sides, _paint(transfer),
            transfer.cluster_inside[transfer.clusters] & transfer.window_mask,
            2e-5 * float(lengths(np.ptp(transfer.bounds, axis=0))),
        )  # fmt: skip

    def white_radiance(self, lighting: Lighting) -> Array:
        """(T, 3): the twin of runtime/shaders/relight.vert.glsl."""
        transfer, radiance = self.transfer, np.empty((len(self.weights), 3), np.float32)
        colours = cluster_colours(
            self.bases, transfer.direct_tints, transfer.responses, transfer.glow, lighting
        )
        _relight(self.weights, transfer.clusters, colours.astype(np.float32), radiance)
        return radiance


def _paint(transfer: Transfer) -> Array:
    materials, faces, starts = 2 * transfer.materials, transfer.faces, transfer.material_starts
    paint = np.array([(m.colour, m.emission) for m in materials], np.float32).repeat(
        np.diff(starts), axis=0
    )
    if len(transfer.colours):
        paint[:, 0] *= transfer.colours.astype(np.float32)[faces].mean(axis=1)
    for material, own in zip(materials, map(slice, starts, starts[1:]), strict=False):
        for kind, texture in enumerate((material.texture, material.emission_texture)):
            if texture >= 0:
                uvs = (_TEXEL_PLACES @ transfer.uvs[faces[own]]).reshape(-1, 2)
                paint[own, kind] *= (
                    texels(transfer.textures[texture], uvs).reshape(-1, 4, 3).mean(axis=1)
                )
    return paint


@compiled
def _relight(weights: Array, clusters: Array, colours: Array, radiance: Array) -> None:
    for index in range(len(weights)):
        total = 0.0, 0.0, 0.0
        for k in range(weights.shape[1]):
            total = along(total, row(colours[clusters[index]], k), weights[index, k])
        for channel in range(3):
            radiance[index, channel] = max(total[channel], 0.0)


@inlined
def times(a: Vec, b: Vec) -> Vec:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@compiled
def through_glass(
    scene: Surfaces, start: Vec, direction: Vec, needs_window: bool
) -> tuple[int, Vec]:
    """For a ray that nothing opaque stops: its window, and the part of the sky that arrives."""
    pane = first_hit(scene.glass, start, direction)[0]
    if pane != MISS:
        return int(np.int64(scene.window_numbers[pane])), scene.transmittance
    return (BLOCKED, (0.0, 0.0, 0.0)) if needs_window else (OPEN, (1.0, 1.0, 1.0))


@compiled
def way_out(scene: Surfaces, start: Vec, direction: Vec, needs_window: bool) -> tuple[int, Vec]:
    window, tint = through_glass(scene, start, direction, needs_window)
    if window == BLOCKED or any_hit(scene.opaque, start, direction, np.inf):
        return BLOCKED, (0.0, 0.0, 0.0)
    return window, tint


@compiled
def hit_along(scene: Surfaces, start: Vec, direction: Vec) -> Hit:
    """Its face is MISS for the sky."""
    face, far, u, v = first_hit(scene.opaque, start, direction)
    if face == MISS:
        return Hit(face, u, v, 0, start, direction, (1.0, 1.0, 1.0))
    i, j, k = scene.faces[face, 0], scene.faces[face, 1], scene.faces[face, 2]
    a, b, c = row(scene.positions, i), row(scene.positions, j), row(scene.positions, k)
    flat = normalised(cross(minus(b, a), minus(c, a)))
    sign = 1.0 if dot(flat, direction) < 0 else -1.0
    normal = scaled(
        mix(row(scene.normals, i), row(scene.normals, j), row(scene.normals, k), u, v), sign
    )
    tint = scene.transmittance if any_hit(scene.glass, start, direction, far) else (1.0, 1.0, 1.0)
    return Hit(
        face, u, v, int(sign < 0), along(mix(a, b, c, u, v), flat, sign * scene.lift), normal, tint
    )


@inlined
def vector_at(scene: Surfaces, hit: Hit, corner: int) -> int:
    return int(scene.sides[scene.faces[hit.face, corner], hit.side])
