"""A baked scene's sides, and the light at any point of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light, SceneEntry, Transfer
from cavebake.maths.camera import first_viewpoint, near_plane
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.export.gltf.unprojected import unprojected
from cavebake.pipeline.export.gltf.writer import Glb
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import (
    BLACK,
    WHITE,
    Vec,
    add_to_row,
    compiled,
    dot,
    row,
    scaled,
    vector,
)
from cavebake.pipeline.tracing.baked import BakedLight, TracedTransfer, baked_radiance
from cavebake.pipeline.tracing.sampling import even_directions, spread_by_area
from cavebake.pipeline.tracing.scene import Hit, RayScene, intersect, spawn_ray
from cavebake.pipeline.tracing.window_mask import is_masked, transmittance_from_sky
from cavebake.shading.lamps import NO_GROUP, levels_of
from cavebake.shading.material import Material
from cavebake.threads import for_spans

_POINTS_A_PIECE = 1 << 14
_LARGEST_FACE = 0.01  # of the scene's footprint: a larger face is sampled as if it had this area


class SidePoints(NamedTuple):
    sides: Array  # (N,): twice the face, and one more for its back
    weights: Array  # (N, 2): of the face's corners 1 and 2

    @property
    def faces(self) -> Array:
        return self.sides >> 1

    @property
    def signs(self) -> Array:
        """(N, 1): 1 on a front, and -1 on a back."""
        return 1 - 2 * (self.sides[:, None] & 1)

    def take(self, chosen: Array | slice) -> "SidePoints":
        return SidePoints(self.sides[chosen], self.weights[chosen])


class ExportedScene:
    def __init__(self, transfer: Transfer, entry: SceneEntry) -> None:
        self.transfer = transfer = unprojected(transfer)
        self.name = entry.name
        self.traced = TracedTransfer(transfer)
        self.surface = self.traced.scene.surface
        self.panels = entry.panels
        views = (
            entry.view_from(n, transfer.scene_from_file, transfer.origin)
            for n in range(len(entry.seats) + 1)
        )
        self.viewpoints = [first_viewpoint(*view, transfer.bounds, 90, (1, 1)) for view in views]
        self.eyes = np.array([viewpoint.position for viewpoint in self.viewpoints])
        self.is_inside = bool(entry.eye)

    def new_file(self) -> Glb:
        glb = Glb(self.name, self.transfer.origin)
        glb.add_camera(self.viewpoints[0], near_plane(self.eyes[0], self.transfer.bounds))
        return glb

    def kinds_of_glass(self) -> Iterator[tuple[str, Array, Array]]:
        """Each one's name, its tint, and the corners of its panes."""
        glazing = self.traced.scene.glazing
        for kind in np.unique(glazing.kinds).tolist():
            name = f"windows {kind + 1}" if kind else "windows"
            yield name, glazing.tints[kind], glazing.panes[glazing.kinds == kind].reshape(-1, 3)

    def seen(self, count: int) -> SidePoints:
        """Where this many rays from the eyes end. Without an eye, points all over it."""
        if not self.is_inside:
            return self.all_over(count)
        directions = even_directions(count)
        starts = np.resize(self.eyes, directions.shape)
        rays = self.traced.scene.rays
        found = SidePoints(np.empty(count, np.int64), np.empty((count, 2)))

        def cast(span: slice) -> None:
            _cast(rays, starts[span], directions[span], found.take(span))

        for_spans(cast, count, _POINTS_A_PIECE)
        return found.take(found.sides != MISS)

    def all_over(self, count: int) -> SidePoints:
        """By area, of which a vast ground gets no more than the rest."""
        width, _, depth = np.ptp(self.transfer.bounds, axis=0)
        most = _LARGEST_FACE * width * depth + 1e-12
        sides, weights = spread_by_area(np.minimum(self.traced.scene.areas, most).repeat(2), count)
        return SidePoints(sides, weights[:, 1:])

    def interpolated(self, rows: Array, points: SidePoints) -> Array:
        """`rows` has one for each vertex."""
        corners = self.surface.faces[points.faces].T
        a, b, c = (rows[corner].astype(np.float32) for corner in corners)
        return np.asarray(a + points.weights[:, :1] * (b - a) + points.weights[:, 1:] * (c - a))

    def vertex_colours(self, points: SidePoints) -> Array:
        """(N, 4), with their alpha."""
        colours = np.ones((len(points.sides), 4), np.float32)
        if len(self.transfer.colours):
            colours[:, :3] = self.interpolated(self.transfer.colours, points)
        if len(self.transfer.alphas):
            colours[:, 3:] = self.interpolated(self.transfer.alphas, points)
        return colours.clip(0, 1)

    def normals_at(self, points: SidePoints) -> Array:
        smooth = self.interpolated(self.transfer.normals, points)
        flat = self.traced.scene.fronts[points.faces, :3]
        return unit(np.where(smooth.any(axis=1, keepdims=True), smooth, flat)) * points.signs


class RelitScene:
    def __init__(self, scene: ExportedScene, light: Light) -> None:
        lamps = scene.transfer.lamps
        levels = levels_of(lamps.names, [*light.lamps.items()])
        light.missing_unit.refuse_lamps(lamps.names, levels, scene.panels)
        self._levels = levels * lamps.tints
        self._light = light
        self._rays = scene.traced.scene.rays
        self._baked = scene.traced.lit_by(light.lighting, levels)
        self.has_sun = bool(light.sun_illuminance.any())

    def white_at(self, points: SidePoints) -> Array:
        """(N, 3) cd/m2 that a white surface would send out."""
        baked, sunlit = self.parts_at(points)
        return baked + sunlit * self._light.sun_illuminance.astype(np.float32)

    def parts_at(self, points: SidePoints) -> tuple[Array, Array]:
        """The baked light, and the direct light for each lux of sun."""
        baked, sunlit = np.zeros((2, len(points.sides), 3), np.float32)
        sun = vector(self._light.sun_direction * self.has_sun)
        weights = np.ascontiguousarray(points.weights, float)
        typed = SidePoints(points.sides.astype(np.int64), weights)  # so that it compiles once

        def light(span: slice) -> None:
            _light_at(self._rays, self._baked, sun, typed.take(span), baked[span], sunlit[span])

        for_spans(light, len(points.sides), _POINTS_A_PIECE)
        return baked, sunlit

    def faces_sun(self, normals: Array) -> Array:
        return normals @ self._light.sun_direction > 0

    def emission_of(self, material: Material) -> Array:
        """What its texture multiplies, with its dimmer."""
        level = 1 if material.lamp_group == NO_GROUP else self._levels[material.lamp_group]
        emission = material.colour if material.emits_its_colour else material.emission
        return np.asarray(np.multiply(emission, level))


@compiled
def _cast(scene: RayScene, starts: Array, directions: Array, found: SidePoints) -> None:
    for n in range(len(starts)):
        hit = intersect(scene, row(starts, n), row(directions, n))
        found.sides[n] = hit.side
        found.weights[n, 0] = hit.u
        found.weights[n, 1] = hit.v


@compiled
def _light_at(
    scene: RayScene, light: BakedLight, sun: Vec, points: SidePoints, baked: Array, sunlit: Array
) -> None:
    for n in range(len(points.sides)):
        side = points.sides[n]
        u, v = points.weights[n, 0], points.weights[n, 1]
        add_to_row(baked, n, baked_radiance(light, Hit(side >> 1, side, u, v, 0.0), WHITE, BLACK))
        point = spawn_ray(scene, side, u, v)
        if dot(point.normal, sun) > 0 and dot(point.geometric_normal, sun) > 0:
            passing = transmittance_from_sky(scene, is_masked(scene, side), point.origin, sun)
            add_to_row(sunlit, n, scaled(passing, dot(point.normal, sun) / math.pi))
