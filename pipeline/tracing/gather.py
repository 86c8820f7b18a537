"""What a display reflects towards an eye: a final gather over the baked light (Dmitriev, Annen,
Krawczyk, Myszkowski and Seidel 2004, 4.3).

Each sample of a texel sends one ray by the BRDF, one in the mirror direction, and shadow rays.
"""

from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Panel
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    add_to_row,
    along,
    compiled,
    dot,
    inlined,
    minus,
    normalised,
    outlined,
    row,
    scaled,
    times,
    vector,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.baked import BakedLight, TracedTransfer, baked_radiance
from cavebake.pipeline.tracing.brdf_table import BrdfTable
from cavebake.pipeline.tracing.direct_light import (
    BY_BSDF,
    LIGHT_STRATEGIES,
    sample_light,
    weighted_radiance,
)
from cavebake.pipeline.tracing.emitters import Emitters
from cavebake.pipeline.tracing.glass import past_panes
from cavebake.pipeline.tracing.lamps import Lamps, emission_share, lamp_light, lamps_in_mirror
from cavebake.pipeline.tracing.material import (
    DELTA_PDF,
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
from cavebake.pipeline.tracing.portals import NO_PORTALS, cones_for
from cavebake.pipeline.tracing.sampling import sobol_2d
from cavebake.pipeline.tracing.scene import (
    Hit,
    HostScene,
    RayScene,
    intersect,
    spawn_ray,
    tinted_intersect,
)
from cavebake.pipeline.tracing.window_mask import (
    is_masked,
    pane_along,
    passage,
    transmittance_from_sky,
)
from cavebake.shading.relight import Lighting
from cavebake.threads import for_spans

_SUNLIT_ROUGHNESS = 0.3  # at least, at a hit: too few rays find the sun's glint in smoother trim
OTHER_SOURCES = (
    "lamps",
    "surfaces",
    "an opening",
)  # after the windows; the last is sky through none
_LAMPS, _INTERIOR, _OPENING = -3, -2, -1
_LAMP_RAYS = 2.0
_SAMPLES_A_PIECE = 1 << 15
_LUMINANCE = vector(LUMINANCE)


class Texels(NamedTuple):
    points: Array  # (N, 3), from the scene's origin
    normals: Array
    steps: Array
    table: BrdfTable
    eye: Vec
    masked: bool


@by_reference
class Surroundings(NamedTuple):
    """A baked scene under one light. Its `TracedTransfer` keeps the BVHs alive."""

    scene: RayScene
    sky: Emitters
    lamps: Lamps
    baked: BakedLight
    cones: Array

    @classmethod
    def of(
        cls, traced: TracedTransfer, sky: Emitters, lighting: Lighting, levels: Array
    ) -> "Surroundings":
        table = traced.transfer.lamps
        lamps = Lamps.of(table, levels * table.tints, lighting.mean_radiance)
        scene = traced.scene.dimmed(lamps.levels).rays
        return cls(scene, sky, lamps, traced.lit_by(lighting, levels), cones_for(NO_PORTALS))


class Sums(NamedTuple):
    colours: Array  # (N, 3)
    sources: Array  # (N, windows + OTHER_SOURCES): luminance
    weights: Array  # (N, 3): on all that is added to a row
    window_numbers: Array  # of each pane; empty to spare the rays that tell the windows apart

    @classmethod
    def of(cls, count: int, windows: int = 0, numbers: Array | None = None) -> "Sums":
        numbers = np.empty(0, np.int32) if numbers is None else numbers
        sources = np.zeros((count, windows + len(OTHER_SOURCES)))
        return cls(np.zeros((count, 3)), sources, np.ones((count, 3)), numbers)

    def anew(self, weights: Array) -> "Sums":
        """With the same sources, and a row of zeros for each of these."""
        sources = np.zeros((len(weights), self.sources.shape[1]))
        return Sums(np.zeros(weights.shape), sources, weights.astype(float), self.window_numbers)


class PlacedPanel:
    """A panel in its scene."""

    def __init__(self, scene: HostScene, origin: Array, panel: Panel) -> None:
        self.scene, self.panel, self.covered = scene, panel, np.isfinite(panel.points[..., 0])
        self.points = panel.points[self.covered] - origin
        self.normals = panel.normals[self.covered].astype(float)
        sums = panel.radial_sums, panel.azimuth_sums
        self._table = BrdfTable(panel.brdf, *sums, panel.specular, bool(panel.brdf.any()))
        middle = len(self.points) // 2
        backwards = vector(-self.normals[middle])
        self._masked = _meets_masked(scene.rays, vector(self.points[middle]), backwards)

    def seen_from(self, eye: Array) -> Texels:
        steps = self.panel.steps
        return Texels(self.points, self.normals, steps, self._table, vector(eye), self._masked)

    def falloff_from(self, eye: Array) -> Array:
        degrees = np.degrees(np.arccos(dots(unit(eye - self.points), self.normals).clip(0, 1)))
        return np.interp(degrees, range(len(self.panel.falloff)), self.panel.falloff)


class BakedPanel(PlacedPanel):
    def __init__(self, baked: TracedTransfer, panel: Panel) -> None:
        super().__init__(baked.scene, baked.transfer.origin, panel)
        self.baked = baked

    def sums_by_window(self) -> Sums:
        """Without rows."""
        return Sums.of(0, len(self.panel.window_names), self.panel.window_numbers)

    def gather(
        self,
        texels: Texels,
        lit: Surroundings,
        samples: range,
        seed: int = 0,
        sums: Sums | None = None,
    ) -> tuple[Array, Array]:
        """For each texel its mean radiance (N, 3), and the luminance by source. Covers dim what
        arrives, but not what leaves: the viewer draws them over it."""
        count = len(texels.points)
        sums = sums or Sums.of(count)
        size, ends = max(1, _SAMPLES_A_PIECE // len(samples)), (samples.start, samples.stop)
        given = lit, texels, seed * count
        for_spans(lambda span: _gather(*given, (span.start, span.stop), ends, sums), count, size)
        return sums.colours / len(samples), sums.sources / len(samples)


@compiled
def _meets_masked(scene: RayScene, origin: Vec, direction: Vec) -> bool:
    """The mask holds for a panel as it does for its stand-in, just behind it."""
    hit = intersect(scene, origin, direction)
    return hit.face != MISS and is_masked(scene, hit.side)


@inlined
def sample_texel(texels: Texels, texel: int, number: int, key: int) -> tuple[Bsdf, Vec]:
    """A point of the texel, and the direction from it to the eye."""
    normal, (a, b) = row(texels.normals, texel), sobol_2d(number, key, 0)
    aside = along(scaled(row(texels.steps, 0), a - 0.5), row(texels.steps, 1), b - 0.5)
    point = along(along(row(texels.points, texel), aside, 1.0), normal, -dot(aside, normal))
    return tabulated(point, normal, texels.table), normalised(minus(texels.eye, point))


@compiled
def _gather(
    lit: Surroundings, texels: Texels, first_key: int, span: tuple[int, int],
    samples: tuple[int, int], sums: Sums,
) -> None:  # fmt: skip
    for texel in range(span[0], span[1]):
        for number in range(samples[0], samples[1]):
            key = first_key + texel
            bsdf, wo = sample_texel(texels, texel, number, key)
            if dot(wo, bsdf.point.normal) <= 0:
                continue
            a, b = sobol_2d(number, key, 1)
            for is_mirror in (False, True):
                ray = sample_lobe(bsdf, texels.table, is_mirror, wo, a, b)
                add_ray(lit, texels.masked, bsdf.point.origin, ray, sums, texel)
            if texels.table.scatters:
                add_shadow_rays(lit, texels.masked, bsdf, wo, number, key, sums, texel)


@inlined
def add_shadow_rays(
    lit: Surroundings, masked: bool, bsdf: Bsdf, wo: Vec, number: int, key: int, sums: Sums,
    texel: int,
) -> None:  # fmt: skip
    a, b = sobol_2d(number, key, 2)
    for strategy in LIGHT_STRATEGIES:
        wi, light = sample_light(lit.scene, lit.sky, lit.cones, masked, bsdf, wo, strategy, a, b)
        add_from_sky(lit.scene, sums, texel, bsdf.point.origin, wi, light)
    if len(lit.lamps.trees):
        own = key ^ number << 32
        light = lamp_light(lit.scene, lit.lamps, masked, bsdf, wo, (a, b), own, _LAMP_RAYS)
        add_from_lamps(sums, texel, light)


@outlined
def add_ray(
    lit: Surroundings, masked: bool, origin: Vec, ray: BsdfSample, sums: Sums, texel: int
) -> None:
    """The sky along it, or the baked light and the sun where it hits."""
    if not (ray.pdf > 0 and max(ray.weight) > 0):
        return
    scene, sky = lit.scene, lit.sky
    is_mirrored, (hit, ray) = ray.pdf == DELTA_PDF, followed(scene, masked, origin, ray)
    weight = ray.weight
    if is_mirrored:
        glints = lamps_in_mirror(lit.lamps, origin, ray.wi, hit.distance)
        add_from_lamps(sums, texel, times(weight, glints))
    if hit.face == MISS:
        radiance = weighted_radiance(sky, lit.cones, ray.wi, ray.pdf, BY_BSDF)[0]
        add_from_sky(scene, sums, texel, origin, ray.wi, times(weight, radiance))
        return
    albedo, emission = albedo_and_emission(scene, hit.face, hit.u, hit.v)
    _add(sums, texel, _INTERIOR, times(weight, baked_radiance(lit.baked, hit, albedo, BLACK)))
    share = emission_share(scene, lit.lamps, hit, ray.wi, ray.pdf)
    add_from_lamps(sums, texel, times(weight, scaled(emission, share)))
    if max(sky.sun_illuminance) > 0:
        start = spawn_ray(scene, hit.side, hit.u, hit.v).origin
        sunlit = sunlit_hit(scene, hit, scaled(ray.wi, -1.0), sky.sun)
        light = times(times(weight, sunlit), sky.sun_illuminance)
        add_from_sky(scene, sums, texel, start, sky.sun, light)


@inlined
def followed(scene: RayScene, masked: bool, origin: Vec, ray: BsdfSample) -> tuple[Hit, BsdfSample]:
    """Where a ray stops, and its last stretch, with its weight after all that it has passed. One
    that a pane reflects out to the sky is dropped: it brings little, and the sun as a spark."""
    hit, tint = tinted_intersect(scene, origin, ray.wi)
    if scene.window_ior > 1:
        is_reflected, origin, wi, hit, beyond = past_panes(scene, origin, ray.wi, hit)
        if is_reflected:
            ray, tint = BsdfSample(wi, ray.weight, DELTA_PDF), BLACK if hit.face == MISS else beyond
    glass = passage(scene, masked, origin, ray.wi, hit)
    return hit, BsdfSample(ray.wi, times(ray.weight, times(tint, glass)), ray.pdf)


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
    passing = sun_reaching(scene, hit, sun)
    if max(passing) == 0:
        return BLACK
    return times(
        passing, evaluate(scattering(scene, hit, wo, _SUNLIT_ROUGHNESS, False)[0], wo, sun)
    )


@inlined
def sun_reaching(scene: RayScene, hit: Hit, sun: Vec) -> Vec:
    """The share of it that falls on this side."""
    point = spawn_ray(scene, hit.side, hit.u, hit.v)
    if not is_above(diffuse(point, BLACK), sun):
        return BLACK
    return transmittance_from_sky(scene, is_masked(scene, hit.side), point.origin, sun)


@inlined
def add_from_lamps(sums: Sums, texel: int, light: Vec) -> None:
    _add(sums, texel, _LAMPS, light)


@inlined
def add_from_sky(scene: RayScene, sums: Sums, texel: int, origin: Vec, wi: Vec, light: Vec) -> None:
    if max(light) > 0:
        pane = pane_along(scene, origin, wi) if len(sums.window_numbers) else MISS
        _add(
            sums,
            texel,
            _OPENING if pane == MISS else int(np.int64(sums.window_numbers[pane])),
            light,
        )


@inlined
def _add(sums: Sums, texel: int, source: int, light: Vec) -> None:
    light = times(light, row(sums.weights, texel))
    add_to_row(sums.colours, texel, light)
    sums.sources[texel, source] += dot(light, _LUMINANCE)
