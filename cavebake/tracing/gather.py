"""What a display reflects towards an eye: a final gather over the baked light (Dmitriev, Annen,
Krawczyk, Myszkowski and Seidel 2004, 4.3).

Each sample of a texel sends one ray by the BRDF, one in the mirror direction, and shadow rays.
"""

from typing import NamedTuple

import numpy as np

from ..artifacts.formats import Panel
from ..kernels.embree import MISS
from ..kernels.jit import (
    BLACK,
    Vec,
    add_to_row,
    along,
    compiled,
    dot,
    inlined,
    minus,
    normalised,
    row,
    scaled,
    times,
    vector,
)
from ..maths.colour import LUMINANCE
from ..maths.geometry import Array, dots, unit
from ..threads import for_spans
from .baked import BakedLight, TracedTransfer, baked_radiance
from .brdf_table import BrdfTable
from .direct_light import BY_BSDF, LIGHT_STRATEGIES, sample_light, weighted_radiance
from .emitters import Emitters
from .material import (
    Bsdf,
    BsdfSample,
    albedo_and_emission,
    diffuse,
    evaluate,
    is_above,
    sample_lobe,
    scattering,
    tabulated,
)
from .portals import NO_PORTALS, cones_for
from .sampling import sobol_2d
from .scene import Hit, HostScene, RayScene, spawn_ray, tinted_intersect
from .window_mask import is_masked, pane_along, passage, transmittance, transmittance_from_sky

_SUNLIT_ROUGHNESS = 0.3  # at least, at a hit: too few rays find the sun's glint in smoother trim
_INTERIOR, _OPENING = -2, -1  # the last sources: surfaces, and sky through no window
_SAMPLES_A_PIECE = 1 << 15
_LUMINANCE = vector(LUMINANCE)


class Texels(NamedTuple):
    points: Array  # (N, 3), from the scene's origin
    normals: Array
    steps: Array
    table: BrdfTable
    eye: Vec
    masked: bool


class _Sums(NamedTuple):
    colours: Array  # (N, 3)
    sources: Array  # (N, windows + 2): luminance
    window_numbers: Array  # of each pane; empty to spare the rays that tell the windows apart


class PlacedPanel:
    """A panel in its scene."""

    def __init__(self, scene: HostScene, origin: Array, panel: Panel) -> None:
        self.scene, self.panel, self.covered = scene, panel, np.isfinite(panel.points[..., 0])
        self.points = panel.points[self.covered] - origin
        self.normals = panel.normals[self.covered].astype(float)
        sums = panel.radial_sums, panel.azimuth_sums
        self._table = BrdfTable(panel.brdf, *sums, panel.specular, bool(panel.brdf.any()))

    def seen_from(self, eye: Array) -> Texels:
        """The mask holds for a panel on the eye's side of the windows."""
        middle = self.points[len(self.points) // 2]
        is_inside = self.scene.windows.cast(eye[None], (middle - eye)[None])[1][0] > 1
        masked = bool(is_inside and len(self.scene.regions))
        return Texels(self.points, self.normals, self.panel.steps, self._table, vector(eye), masked)

    def visible_from(self, eye: Array) -> Array:
        distances = self.scene.opaque.cast(self.points, eye - self.points)[1]
        return (distances > 1) & (dots(eye - self.points, self.normals) > 0)

    def falloff_from(self, eye: Array) -> Array:
        degrees = np.degrees(np.arccos(dots(unit(eye - self.points), self.normals).clip(0, 1)))
        return np.interp(degrees, range(len(self.panel.falloff)), self.panel.falloff)


class BakedPanel(PlacedPanel):
    def __init__(self, baked: TracedTransfer, panel: Panel) -> None:
        super().__init__(baked.scene, baked.transfer.origin, panel)
        self.baked = baked

    def gather(
        self, texels: Texels, sky: Emitters, baked: BakedLight, samples: range, seed: int = 0,
        by_window: bool = False,
    ) -> tuple[Array, Array]:  # fmt: skip
        """For each texel its mean radiance (N, 3), and the luminance by source (N, windows + 2)."""
        count, numbers = len(self.points), self.panel.window_numbers
        sources = np.zeros((count, len(self.panel.window_names) + 2))
        sums = _Sums(np.zeros((count, 3)), sources, numbers if by_window else numbers[:0])
        given = self.scene.rays, texels, sky, baked, cones_for(NO_PORTALS), seed * count
        size, ends = max(1, _SAMPLES_A_PIECE // len(samples)), (samples.start, samples.stop)
        for_spans(lambda span: _gather(*given, (span.start, span.stop), ends, sums), count, size)
        return sums.colours / len(samples), sources / len(samples)


@inlined
def sample_texel(texels: Texels, texel: int, number: int, key: int) -> tuple[Bsdf, Vec]:
    """A point of the texel, and the direction from it to the eye."""
    normal, (a, b) = row(texels.normals, texel), sobol_2d(number, key, 0)
    aside = along(scaled(row(texels.steps, 0), a - 0.5), row(texels.steps, 1), b - 0.5)
    point = along(along(row(texels.points, texel), aside, 1.0), normal, -dot(aside, normal))
    return tabulated(point, normal, texels.table), normalised(minus(texels.eye, point))


@compiled
def _gather(
    scene: RayScene, texels: Texels, sky: Emitters, baked: BakedLight, cones: Array, first_key: int,
    span: tuple[int, int], samples: tuple[int, int], sums: _Sums,
) -> None:  # fmt: skip
    for texel in range(span[0], span[1]):
        for number in range(samples[0], samples[1]):
            key = first_key + texel
            bsdf, wo = sample_texel(texels, texel, number, key)
            origin = bsdf.point.origin
            if dot(wo, bsdf.point.normal) <= 0:
                continue
            a, b = sobol_2d(number, key, 1)
            for is_mirror in (False, True):
                ray = sample_lobe(bsdf, texels.table, is_mirror, wo, a, b)
                if ray.pdf > 0 and max(ray.weight) > 0:
                    _follow(scene, texels.masked, sky, baked, cones, origin, ray, sums, texel)
            if texels.table.scatters:
                a, b = sobol_2d(number, key, 2)
                for strategy in LIGHT_STRATEGIES:
                    wi, light = sample_light(
                        scene, sky, cones, texels.masked, bsdf, wo, strategy, a, b
                    )
                    _add_from_sky(scene, sums, texel, origin, wi, light)


@inlined
def _follow(
    scene: RayScene, masked: bool, sky: Emitters, baked: BakedLight, cones: Array, origin: Vec,
    ray: BsdfSample, sums: _Sums, texel: int,
) -> None:  # fmt: skip
    hit, weight = weighted_hit(scene, masked, origin, ray)
    if hit.face == MISS:
        radiance = weighted_radiance(sky, cones, ray.wi, ray.pdf, BY_BSDF)[0]
        _add_from_sky(scene, sums, texel, origin, ray.wi, times(weight, radiance))
        return
    albedo, emission = albedo_and_emission(scene, hit.face, hit.u, hit.v)
    _add(sums, texel, _INTERIOR, times(weight, baked_radiance(baked, hit, albedo, emission)))
    if max(sky.sun_illuminance) > 0:
        start = spawn_ray(scene, hit.side, hit.u, hit.v).origin
        sunlit = sunlit_hit(scene, hit, scaled(ray.wi, -1.0), sky.sun)
        light = times(times(weight, sunlit), sky.sun_illuminance)
        _add_from_sky(scene, sums, texel, start, sky.sun, light)


@inlined
def weighted_hit(scene: RayScene, masked: bool, origin: Vec, ray: BsdfSample) -> tuple[Hit, Vec]:
    """Where a ray stops, and its weight after all that it has passed."""
    hit, tint = tinted_intersect(scene, origin, ray.wi)
    glass = transmittance(scene, passage(scene, masked, origin, ray.wi, hit))
    return hit, times(ray.weight, times(tint, glass))


@inlined
def in_sunlight(scene: RayScene, masked: bool, bsdf: Bsdf, wo: Vec, sun: Vec) -> Vec:
    """The radiance towards `wo` for one lux from a sun without size, which a bake leaves out."""
    value = evaluate(bsdf, wo, sun)
    if max(value) == 0:
        return value
    return times(value, transmittance_from_sky(scene, masked, bsdf.point.origin, sun))


@inlined
def sunlit_hit(scene: RayScene, hit: Hit, wo: Vec, sun: Vec) -> Vec:
    """The same for a hit. Most lie in shadow, so their material is read last."""
    point = spawn_ray(scene, hit.side, hit.u, hit.v)
    if not is_above(diffuse(point, BLACK), sun):
        return BLACK
    passing = transmittance_from_sky(scene, is_masked(scene, hit.side), point.origin, sun)
    if max(passing) == 0:
        return BLACK
    return times(
        passing, evaluate(scattering(scene, hit, wo, _SUNLIT_ROUGHNESS, False)[0], wo, sun)
    )


@inlined
def _add_from_sky(
    scene: RayScene, sums: _Sums, texel: int, origin: Vec, wi: Vec, light: Vec
) -> None:
    if max(light) > 0:
        pane = pane_along(scene, origin, wi) if len(sums.window_numbers) else MISS
        _add(
            sums,
            texel,
            _OPENING if pane == MISS else int(np.int64(sums.window_numbers[pane])),
            light,
        )


@inlined
def _add(sums: _Sums, texel: int, source: int, light: Vec) -> None:
    add_to_row(sums.colours, texel, light)
    sums.sources[texel, source] += dot(light, _LUMINANCE)
