"""Each group's term: its direct light by shadow rays, and its bounces over the trace's records.

A lamp near a surface makes a hot spot, which holds much of its light and which few rays meet. What
stands out there is sampled as a lamp in its turn.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.store import Artifact
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import WHITE, add_to_row, compiled, mean, scaled, times
from cavebake.pipeline.lamps.table import table_of, triangle_records
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.lamps import Lamps, incident_light, sample_lamp
from cavebake.pipeline.tracing.material import diffuse, evaluate, is_above
from cavebake.pipeline.tracing.sampling import sobol_2d, sobol_bits
from cavebake.pipeline.tracing.scene import RayScene, spawn_ray
from cavebake.pipeline.tracing.window_mask import INSIDE
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, chunks
from cavebake.pipeline.transfer.solve.albedo import Colours
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.points import sample_point
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.pipeline.transfer.solve.uniform import gathered, interreflect, noise_of
from cavebake.shading.lamps import PROFILE_ROWS, LampGroup, LampTable
from cavebake.threads import in_order

_RAYS = tuning.RAYS_A_POINT
_NO_SPOTS = np.empty((0, 4, 4))
_ONE_SIDED = np.ones(1 + PROFILE_ROWS, np.float32)  # a profile of one plane


class Solved(NamedTuple):
    """What the light of any source is gathered with."""

    scene: HostScene
    layout: SampleLayout
    traced: Traced
    colours: Colours
    denoiser: Denoiser


@dataclass(frozen=True)
class UnbouncedLight(Artifact):
    """Of one group, on a white surface."""

    KIND = "shadows"
    VERSION = 1

    light: Array  # (T, 3) float32
    filtered: Array  # the same, to be shown


@dataclass(frozen=True)
class LampLight(Artifact):
    """Of one group, on a white surface."""

    KIND = "lamp"
    VERSION = 1

    terms: Array  # (T, 2, 3) float32: direct, and bounced
    in_view: Array  # (2, 3): their means

    @property
    def seen(self) -> float:
        """As in `LampGroup`."""
        return float(self.in_view[0] @ LUMINANCE)

    def times(self, strength: Array) -> "LampLight":
        return LampLight(self.terms * strength.astype(np.float32), self.in_view * strength)


def points_skipped(groups: list[LampGroup]) -> int:
    """Each group takes one in so many of the trace's points."""
    sampled = sum(group.leaves > 0 for group in groups)
    return int(2 ** np.ceil(np.log2(max(sampled / tuning.LAMP_RAYS_A_POINT, 1))))


def direct_lights(
    scene: HostScene, table: LampTable, layout: SampleLayout, denoiser: Denoiser, step: int
) -> list[UnbouncedLight]:
    light, noise = _sampled(scene, table, layout, step)

    def of_group(place: int) -> UnbouncedLight:
        own = light[:, place].copy()
        if table.groups[place].leaves <= 1:  # one point's noise is the edge of its shadow
            return UnbouncedLight(own, own)
        denoiser.smooth(filtered := own.copy(), own, noise[:, place], own)
        return UnbouncedLight(own, filtered)

    return [*in_order(of_group, range(len(table.groups)))]


def solve_lamps(
    solved: Solved,
    groups: Mapping[int, tuple[LampGroup, UnbouncedLight]],
    step: int,
    distance: float,
) -> list[LampLight]:
    """`groups` go by their numbers in the scene. Which others are solved with one does not change
    its light. `distance` is to what is typically seen."""
    scene, layout, traced, colours, denoiser = solved
    albedo, numbers = colours.albedo, [*groups]
    entries, lights = zip(*groups.values(), strict=True)
    direct = np.stack([each.light for each in lights], axis=1)
    leaving = albedo[:, None] * direct
    spots = [
        _take_hot_spots(scene, layout, leaving[:, place], distance) if group.leaves else _NO_SPOTS
        for place, group in enumerate(entries)
    ]
    once, noise = _sampled(
        scene,
        table_of([group.name for group in entries], spots, _ONE_SIDED),
        layout,
        step * tuning.HOT_THINNING,
    )
    materials = scene.materials.materials
    glowing = materials["lamp_group"][~materials["has_falloff"]]
    for place, number in enumerate(numbers):
        if number in glowing and not entries[place].area:  # too large to be sampled
            leaving[:, place] += colours.emission(number)

    albedos, leaving = np.tile(albedo, len(numbers)), leaving.reshape(len(albedo), -1)
    bounced = once.reshape(len(albedo), -1) + gathered(layout, traced, leaving)
    bounced += interreflect(layout, traced, albedos, bounced)[0]
    noise += noise_of(layout, traced, leaving + albedos * bounced)
    shares = layout.importance / (layout.importance.sum() + TINY)

    def filtered(place: int) -> LampLight:
        first, later = direct[:, place], bounced[:, 3 * place : 3 * place + 3]
        terms = np.stack([lights[place].filtered, later], axis=1)
        in_view = np.array([shares @ first.astype(float), shares @ later.astype(float)])
        denoiser.smooth(terms[:, 1], later, noise[:, place], first + later)
        return LampLight(terms, in_view)

    return [*in_order(filtered, range(len(numbers)))]


def _take_hot_spots(
    scene: HostScene, layout: SampleLayout, leaving: Array, distance: float
) -> Array:
    """Cuts the peaks off `leaving` and returns them as emitters, if they hold much light."""
    is_clear = scene.materials.materials["is_see_through"][scene.surface.material]
    bright = leaving.mean(axis=1)
    bright[layout.corner_vector[is_clear.repeat(2)]] = 0  # their albedo is for the rays that stop
    lit = np.flatnonzero(bright)
    order = lit[np.argsort(-bright[lit], kind="stable")]
    fits = np.cumsum(layout.areas[order]) < tuning.HOT_AREA * distance**2
    fits &= np.cumsum(np.diff(layout.first_member)[order]) < 3 * tuning.HOT_SIDES
    level = 0 if fits.all() else bright[order[fits.sum()]]
    excess = np.maximum(bright - level, 0)
    if not layout.areas @ excess > tuning.HOT_SHARE * (layout.areas @ bright):
        return _NO_SPOTS
    peaks = leaving * (excess / (bright + TINY))[:, None]
    leaving -= peaks
    members = layout.members[(excess > 0).repeat(np.diff(layout.first_member))]
    sides = np.unique(members // 3)
    corners = scene.surface.positions[scene.surface.faces[sides >> 1]]
    corners = np.where((sides & 1)[:, None, None], corners[:, ::-1], corners)
    return triangle_records(corners, peaks[layout.corner_vector[sides]].mean(axis=1), 0)


def _sampled(
    scene: HostScene, table: LampTable, layout: SampleLayout, step: int
) -> tuple[Array, Array]:
    """(T, G, 3) that a white surface would send out, and (T, G) another draw of its error."""
    shape, lamps = (len(layout.areas), len(table.groups)), Lamps.of(table, table.tints)
    light, noise = np.zeros((*shape, 3), np.float32), np.zeros(shape, np.float32)
    if lamps.trees[:, 1].any():
        given = scene.rays, lamps, layout, sobol_bits(tuning.RAYS_A_VECTOR, 4), step
        [*in_order(lambda c: _sample(*given, c.start, light[c], noise[c]), chunks(layout))]
    return light, noise


@compiled
def _sample(
    scene: RayScene, lamps: Lamps, layout: SampleLayout, sobol: Array, step: int,
    start: int, light: Array, noise: Array,
) -> None:  # fmt: skip
    """From one in `step` of the trace's own points."""
    for place in range(len(light)):
        index = start + place
        masked = layout.region[index] == INSIDE and len(scene.regions) > 0
        points = max((layout.first_ray[index + 1] - layout.first_ray[index]) // _RAYS // step, 2)
        for point in range(points):
            side, u, v = sample_point(layout, sobol, index, point)
            bsdf = diffuse(spawn_ray(scene, side, u, v), WHITE)
            (origin, _, normal), (a, b) = bsdf.point, sobol_2d(point, layout.codes[index], 0)
            for group in range(len(lamps.trees)):
                if lamps.trees[group, 1]:
                    found = sample_lamp(lamps, group, origin, normal, a, b)
                    if max(found.light) > 0 and is_above(bsdf, found.wi):
                        value = scaled(evaluate(bsdf, normal, found.wi), 1 / points)
                        value = times(value, incident_light(scene, masked, origin, found))
                        add_to_row(light[place], group, value)
                        noise[place, group] += mean(value) * (1 - 2 * (2 * point >= points))
