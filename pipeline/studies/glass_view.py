"""The veil that the glass lays over the road, from one eye.

Each texel's ray is mirrored by the first pane. Where it then lands, a final gather in the surface's
real material finds its radiance. The sun's own image dazzles and is no veil, so it is left out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.errors import UserError
from cavebake.kernels.embree import MISS
from cavebake.kernels.jit import (
    Vec,
    add_to_row,
    along,
    compiled,
    inlined,
    plus,
    row,
    scaled,
    times,
    vector,
)
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import (
    Array,
    latlong_directions,
    latlong_solid_angles,
    unit,
    world_from_camera,
)
from cavebake.threads import for_spans
from cavebake.tracing.baked import TracedTransfer
from cavebake.tracing.emitters import look_up
from cavebake.tracing.gather import Sums, Surroundings, add_ray, add_shadow_rays
from cavebake.tracing.glass import pane_met
from cavebake.tracing.lamps import emission_share, lamps_in_mirror
from cavebake.tracing.material import DELTA_PDF, BsdfSample, sample, scattering
from cavebake.tracing.sampling import sobol_2d, unit_cube
from cavebake.tracing.scene import Hit, RayScene, tinted_intersect
from cavebake.tracing.window_mask import dimming, is_masked

from . import paths
from .view import Case, RegionView, shares_of

AZIMUTHS, ELEVATIONS = (-90, 90), (-30, 40)  # degrees to the right of the heading, and up
ASPHALT, MARKING = 0.1, 0.5  # albedos
DARK_ROAD = 1.0  # cd/m2: about what headlamps or street lighting give

_STEP, _TEXELS_A_SIDE = 0.5, 20  # degrees between texels; a region is 10 degrees wide
_SHAPE = int(np.ptp(ELEVATIONS) / _STEP), int(np.ptp(AZIMUTHS) / _STEP)
_COLUMNS = _SHAPE[1] // _TEXELS_A_SIDE
_AHEAD = _COLUMNS * _SHAPE[0] // _TEXELS_A_SIDE  # the last region, one degree across
_AHEAD_TEXELS, _AHEAD_SAMPLES, _SAMPLES = 512, 256, 64
_SAMPLES_A_PIECE = 1 << 14

PartsAt = Callable[[Array, Array], list[str]]  # the parts that rays meet, in the mesh's own frame


class _Mirrored(NamedTuple):
    """Each texel's ray, after its pane."""

    origins: Array
    directions: Array
    weights: Array  # (N, 3); 0 where it met no pane
    places: Array  # (N, 3): the side that it hit or MISS, u and v
    more: Array  # (N, 3): the distance to that, and the pane's reflectance
    passing: Array  # (N, 3): what the windows let through of the road


class GlassView(RegionView):
    FIGURES = ("ahead", *RegionView.FIGURES, "contrast_lost", "road")
    REGIONS, SWEPT_RAYS = _AHEAD + 1, (2048, 96)

    def __init__(
        self, baked: TracedTransfer, eye_in_file: list[float], levels: Array, look: Array,
        road: float | None = None, parts_at: PartsAt | None = None,
    ) -> None:  # fmt: skip
        """`look` is in the scene's axes. `road` is a luminance, for that which the light gives."""
        super().__init__(baked, eye_in_file, levels)
        self._road, self._parts_at = road, parts_at
        directions, regions = _field(look)
        self._rays = rays = _Mirrored(*np.zeros((6, len(directions), 3)))
        _mirror(baked.scene.rays, vector(self.eye), directions, rays)
        self.regions = np.where(rays.more[:, 1] > 0, regions, -1)
        if not self.judged.any():
            raise UserError(
                f"The eye at {eye_in_file} sees no window in front. Check it, and `look`."
            )
        self._passing = self.by_region(rays.passing @ LUMINANCE)
        lit = np.concatenate(
            [self.spread(n, self.SWEPT_RAYS[1]) for n in np.flatnonzero(self.counts)]
        )
        counts, lit = np.bincount(self.regions[lit]), lit[rays.places[lit, 0] != MISS]
        weights = rays.weights[lit] / counts[self.regions[lit], None]
        hits = paths.Ends(np.empty(0, np.int8), weights, rays.directions[lit], rays.places[lit])
        self._sunlit = hits, self.regions[lit]
        self.veil = np.full(_SHAPE, np.nan)  # after `under`; the top row first

    @property
    def judged(self) -> Array:
        return np.append(self.counts[:_AHEAD], 0)

    def gathered(self, lit: Surroundings, chosen: Array, samples: int) -> Array:
        rays, sums = _Mirrored(*(part[chosen] for part in self._rays)), Sums.of(len(chosen))
        size = max(_SAMPLES_A_PIECE // samples, 1)
        for_spans(lambda s: _gather(lit, rays, s.start, s.stop, samples, sums), len(chosen), size)
        return (sums.colours * rays.weights @ LUMINANCE / samples)[:, None]

    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        road = (
            np.maximum(ASPHALT * lux / np.pi, DARK_ROAD)
            if self._road is None
            else 0 * lux + self._road
        )
        counts, cases = self.judged, np.arange(len(reflected))

        def kept(passing: Array, veil: Array) -> Array:
            """Of Weber's contrast, whatever the target."""
            return np.asarray((passing + 1e-9) / (passing + veil + 1e-9))

        left = np.where(self.may_be_worst, kept(np.outer(road, self._passing), reflected), np.inf)
        worst, shares, step = left.argmin(axis=1), counts / counts.sum(), MARKING / ASPHALT - 1
        has_ahead = self.counts[_AHEAD] > _AHEAD_TEXELS / 2
        return {
            "ahead": reflected[:, _AHEAD] if has_ahead else np.full(len(cases), None),
            "reflected": reflected @ shares,
            "contrast": 1 + step * kept(road * (self._passing @ shares), reflected @ shares),
            "worst_reflected": reflected[cases, worst],
            "worst_contrast": 1 + step * left[cases, worst],
            "contrast_lost": 1 - left[cases, worst],
            "road": road,
            "region": worst,
        }

    def under(self, light: Light, readable: float) -> Case:
        lit, rays, veil = self.lit_by(light, self.levels), self._rays, np.zeros(len(self.regions))
        is_ahead = self.regions == _AHEAD
        for wanted, samples in (
            ((self.regions >= 0) & ~is_ahead, _SAMPLES),
            (is_ahead, _AHEAD_SAMPLES),
        ):
            veil[wanted] = self.gathered(lit, np.flatnonzero(wanted), samples)[:, 0]
        is_sun = (rays.places[:, 0] == MISS) & (
            rays.directions @ light.glare_cone[:3] > light.glare_cone[3]
        )
        veil[is_sun] = np.minimum(veil, rays.weights * light.glare_level @ LUMINANCE)[is_sun]
        self.veil = np.where(self.regions >= 0, veil, np.nan)[:-_AHEAD_TEXELS].reshape(_SHAPE)
        found = self.figures(self.by_region(veil)[None], np.array([_on_the_ground(light)]))
        figures = {key: value.tolist()[0] for key, value in found.items()}
        line, column = divmod(region := figures.pop("region"), _COLUMNS)
        side, own = _STEP * _TEXELS_A_SIDE, np.flatnonzero(self.regions == region)
        return figures | {
            "worst_direction": [
                AZIMUTHS[0] + side * (column + 0.5),
                ELEVATIONS[1] - side * (line + 0.5),
            ],
            "parts": shares_of(self._parts(own), veil[own], veil[own].sum()),
            "lamps": self.lamp_shares(region, veil[own].mean()),
            "eye": self.eye_in_file,
        }

    def trace(self, chosen: Array, each: int, ends: paths.Ends, sums: paths.VectorSums) -> None:
        _trace(self.baked.scene.rays, self._rays, chosen, each, ends, sums)

    def add_sun(self, sun: Vec, sums: Array) -> None:
        paths.sun_patches(self.baked.scene.rays, *self._sunlit, sun, sums)

    def _parts(self, texels: Array) -> list[str]:
        """Their materials, where the parts are not known."""
        transfer, rays, sides = (
            self.baked.transfer,
            self._rays,
            self._rays.places[texels, 0].astype(int),
        )
        materials = [transfer.materials[n] for n in self.baked.scene.surface.material[sides >> 1]]
        parts = [material.name for material in materials]
        if self._parts_at:
            parts = self._parts_at(rays.origins[texels] + transfer.origin, rays.directions[texels])
        return [
            "the sky"
            if side == MISS
            else f"the panel {material.name}"
            if material.falloff
            else part
            for side, material, part in zip(sides, materials, parts, strict=True)
        ]


def _field(look: Array) -> tuple[Array, Array]:
    """Directions and their regions: a level grid about the heading, and a disc along `look`."""
    line, column = np.indices(_SHAPE).reshape(2, -1)
    up = np.radians(ELEVATIONS[1] - _STEP * (line + 0.5))
    right = np.radians(AZIMUTHS[0] + _STEP * (column + 0.5))
    grid = np.column_stack([np.cos(up) * np.sin(right), np.sin(up), -np.cos(up) * np.cos(right)])
    area, turn = unit_cube(_AHEAD_TEXELS, 2).T
    disc = np.radians(0.5) * area**0.5 * np.exp(2j * np.pi * turn)
    ahead = unit(np.column_stack([disc.real, disc.imag, 0 * area - 1]) @ world_from_camera(look).T)
    level = world_from_camera(unit(look) * [1, 0, 1] + [0, 0, 1e-9])
    regions = line // _TEXELS_A_SIDE * _COLUMNS + column // _TEXELS_A_SIDE
    return np.vstack([grid @ level.T, ahead]), np.r_[regions, [_AHEAD] * _AHEAD_TEXELS]


def _on_the_ground(light: Light) -> float:
    """Lux."""
    sky = light.sky @ LUMINANCE.astype(np.float32)
    rows = sky.mean(axis=1).repeat(finer := -(-256 // len(sky)))
    rises = latlong_directions(len(sky) * finer, 1)[:, 0, 1].clip(0)
    sun = (
        (LUMINANCE @ light.sun_illuminance)
        * max(light.sun_direction[1], 0)
        * (not light.sun_in_sky)
    )
    return float(rows * rises @ latlong_solid_angles(len(rows), 1) + sun)


@compiled
def _mirror(scene: RayScene, eye: Vec, directions: Array, rays: _Mirrored) -> None:
    for texel in range(len(directions)):
        direction = row(directions, texel)
        beyond = tinted_intersect(scene, eye, direction)[0]
        add_to_row(rays.passing, texel, dimming(scene, False, eye, direction, beyond))
        pane = pane_met(scene, eye, direction, beyond.distance)
        if pane.reflectance > 0:
            hit, tint = tinted_intersect(scene, pane.origin, pane.wi)
            weight = scaled(
                times(tint, dimming(scene, False, pane.origin, pane.wi, hit)), pane.reflectance
            )
            add_to_row(rays.origins, texel, pane.origin)
            add_to_row(rays.directions, texel, pane.wi)
            add_to_row(rays.weights, texel, weight)
            add_to_row(rays.places, texel, (float(hit.side), hit.u, hit.v))
            add_to_row(rays.more, texel, (hit.distance, pane.reflectance, 0.0))


@inlined
def _hit_of(rays: _Mirrored, texel: int) -> Hit:
    side, u, v = row(rays.places, texel)
    return Hit(int(side) >> 1, int(side), u, v, np.float64(rays.more[texel, 0]))


@compiled
def _gather(
    lit: Surroundings, rays: _Mirrored, start: int, stop: int, samples: int, sums: Sums
) -> None:
    """The radiance along each mirrored ray, times `samples`."""
    for texel in range(start, stop):
        hit, wi = _hit_of(rays, texel), row(rays.directions, texel)
        own = lamps_in_mirror(lit.lamps, row(rays.origins, texel), wi, hit.distance)
        if hit.face == MISS:
            own = plus(own, look_up(lit.sky, wi)[0])
        else:
            wo, masked = scaled(wi, -1.0), is_masked(lit.scene, hit.side)
            bsdf, emission = scattering(lit.scene, hit, wo, 0.0, False)
            own = along(own, emission, emission_share(lit.scene, lit.lamps, hit, wi, DELTA_PDF))
            for number in range(samples):
                a, b = sobol_2d(number, texel, 1)
                add_ray(lit, masked, bsdf.point.origin, sample(bsdf, wo, a, b), sums, texel)
                add_shadow_rays(lit, masked, bsdf, wo, number, texel, sums, texel)
        add_to_row(sums.colours, texel, scaled(own, float(samples)))


@compiled
def _trace(
    scene: RayScene, rays: _Mirrored, chosen: Array, each: int, ends: paths.Ends,
    sums: paths.VectorSums,
) -> None:  # fmt: skip
    for place, texel in enumerate(chosen):
        hit, wi = _hit_of(rays, texel), row(rays.directions, texel)
        weight, wo = row(rays.weights, texel), scaled(wi, -1.0)
        if hit.face == MISS:
            paths.add_end(ends, 2 * each * place, paths.SKY, scaled(weight, float(each)), wi)
            continue
        bsdf, masked = scattering(scene, hit, wo, 0.0, False)[0], is_masked(scene, hit.side)
        for number in range(each):
            a, b = sobol_2d(number, texel, 1)
            ray = sample(bsdf, wo, a, b)
            ray = BsdfSample(ray.wi, times(ray.weight, weight), ray.pdf)
            paths.trace_end(
                scene, masked, bsdf.point.origin, ray, 2 * (each * place + number), ends, sums
            )
