"""The light that lies over a view: what its covers reflect, and what its panes mirror.

At each stop of a sightline, a final gather in the surface's real material finds the radiance
without direct sun. The sun is added apart, so that a single light and a sweep share its glints.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths.geometry import Array, latlong_directions
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import BLACK, Vec, compiled, inlined, row, scaled, times, vector
from cavebake.pipeline.studies import paths
from cavebake.pipeline.studies.facets import (
    SMOOTH,
    SmoothFacets,
    facets_at,
    lobes_at,
    pane_facets,
    starts_of,
)
from cavebake.pipeline.studies.glints import Glints
from cavebake.pipeline.studies.lamp_images import add_lamp_images
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.sightlines import Sightlines, Stops, hit_of, panes_on, stops_on
from cavebake.pipeline.tracing.emitters import lit_by, look_up
from cavebake.pipeline.tracing.gather import (
    Sums,
    Surroundings,
    add_from_lamps,
    add_from_sky,
    add_ray,
    add_shadow_rays,
    sun_reaching,
)
from cavebake.pipeline.tracing.lamps import emission_share
from cavebake.pipeline.tracing.material import (
    DELTA_PDF,
    Bsdf,
    BsdfSample,
    Gloss,
    evaluate,
    sample,
    scattering,
)
from cavebake.pipeline.tracing.microfacet import no_lobe
from cavebake.pipeline.tracing.sampling import sobol_2d
from cavebake.pipeline.tracing.scene import HostScene, RayScene
from cavebake.pipeline.tracing.window_mask import is_masked
from cavebake.threads import for_spans, in_order, spans

_FINEST = np.radians(0.17)  # between facets: a third of the sun's disc
_MIRROR_LIKE = 0.01  # alpha, below which the shadow rays of texels would miss a lamp's image
_GLOSSY = 0.3  # alpha, below which the sun's exact place matters
_SAMPLES_A_PIECE = 1 << 14
_LINES_A_PIECE = 1 << 12


class Contributions(NamedTuple):
    """To the luminance of texels, from the surfaces that send it."""

    texels: Array
    sources: Array  # (N, sources) cd/m2, as in `Sums`
    sides: Array  # or MISS, or OWN_SURFACE
    starts: Array  # of a ray that meets that surface first
    directions: Array

    @classmethod
    def of_facets(cls, facets: SmoothFacets, sums: Sums) -> "Contributions":
        every = cls(facets.texels, sums.sources, facets.sides, facets.starts, -facets.wo)
        return taken(every, sums.sources.sum(axis=1) > 0)

    def by_texel(self, count: int) -> Array:
        columns = [np.bincount(self.texels, column, count) for column in self.sources.T]
        return np.column_stack(columns).astype(float)


class Veil:
    def __init__(self, scene: HostScene, lines: Sightlines, sums: Sums, masked: bool) -> None:
        """`sums` has the columns to fill. `masked` is for a pane that covers a panel."""
        self._scene = scene
        self._lines = lines
        self._sums = sums
        self._masked = masked
        self._panes = panes_on(scene.rays, lines)
        self._stops = stops_on(scene.rays, lines, self._panes)
        self._texels = lines.texels[self._stops.lines]

    @cached_property
    def is_glossy(self) -> bool:
        alphas = lobes_at(self._scene.rays, self._stops).alphas
        return bool((alphas < _GLOSSY).any() or len(self.facets.texels))

    @cached_property
    def facets(self) -> SmoothFacets:
        """On finer lines, since a strip of chrome may be narrower than a texel."""
        scene = self._scene

        def of_piece(span: slice) -> SmoothFacets:
            lines = self._lines.part(span).subdivided(_FINEST)
            panes = panes_on(scene.rays, lines)
            facets = facets_at(scene, lines, stops_on(scene.rays, lines, panes))
            if not lines.end_at_targets:  # the sun's own image in the glass dazzles, and is no veil
                return facets
            return joined([facets, pane_facets(scene.rays, lines, panes, self._masked)])

        pieces = spans(len(self._lines.texels), _LINES_A_PIECE)
        return joined(in_order(of_piece, pieces))

    def gathered(self, lit: Surroundings, chosen: Array, samples: int) -> Contributions:
        """Of these texels. `lit` is as `without_direct_sun` gives it."""
        stops, texels = self._of(chosen)
        sums = self._sums.anew(stops.weights)
        without_images = lit._replace(lamps=lit.lamps._replace(points=lit.lamps.points[:0]))

        def gather(span: slice) -> None:
            _gather(without_images, stops, (span.start, span.stop), samples, sums)

        for_spans(gather, len(texels), max(_SAMPLES_A_PIECE // samples, 1))
        sources = sums.sources / samples
        found = Contributions(texels, sources, stops.sides, starts_of(stops), stops.directions)
        if not lit.lamps.levels[lit.lamps.points[:, 1]].any():
            return found
        mirrors = taken(self._mirrors, np.isin(self._mirrors.texels, chosen))
        sums = self._sums.anew(np.ones_like(mirrors.weights))
        add_lamp_images(lit, mirrors, sums)
        return joined([found, Contributions.of_facets(mirrors, sums)])

    def in_sun(self, light: Light, regions: Array, counts: Array) -> Contributions:
        """By its direct light. The other arguments are those of `Glints`."""
        scene = self._scene.rays
        stops = self._stops
        sun = vector(light.sun_direction)
        sums = self._sums.anew(np.tile(light.sun_illuminance, (len(self._texels), 1)))
        is_sunny = light.sun_illuminance.any()
        if is_sunny:
            add_rough_sunlight(scene, stops, np.arange(len(self._texels)), sun, sums)
        starts = starts_of(stops)
        rough = Contributions(self._texels, sums.sources, stops.sides, starts, stops.directions)
        if not is_sunny:
            return rough
        glints = Glints(scene, self.facets, regions, counts, light.sun_radius)
        sums = self._sums.anew(counts[glints.regions, None] * light.sun_illuminance)
        glints.add_by_facet(sun, sums)
        return joined([rough, Contributions.of_facets(glints.facets, sums)])

    def traced(self, chosen: Array, each: int, sums: paths.VectorSums) -> paths.Ends:
        """For a sweep."""
        stops = self._of(chosen)[0]
        ends = paths.Ends.of(2 * each * len(stops.lines))
        _trace(self._scene.rays, stops, each, ends, sums)
        return ends

    def sunlit_stops(self, shares: Array) -> tuple[Stops, Array]:
        """For `add_rough_sunlight`, weighted by each texel's share; and their texels."""
        stops, texels = self._of(np.flatnonzero(shares))
        return stops._replace(weights=stops.weights * shares[texels, None]), texels

    @cached_property
    def _mirrors(self) -> SmoothFacets:
        """All that shows a lamp's image."""
        facets = taken(self.facets, self.facets.alphas < _MIRROR_LIKE)
        if self._lines.end_at_targets:
            return facets
        return joined([facets, pane_facets(self._scene.rays, self._lines, self._panes, False)])

    def _of(self, chosen: Array) -> tuple[Stops, Array]:
        own = np.isin(self._texels, chosen)
        return taken(self._stops, own), self._texels[own]


def without_direct_sun(lit: Surroundings, light: Light) -> Surroundings:
    """The sun still shines on what rays hit, but no ray finds it in the sky."""
    sky = light.sky
    *axis, cosine = light.glare_cone
    if light.sun_in_sky:
        height, width, _ = sky.shape
        apart = np.arccos(latlong_directions(height, 1)[:, 0, 1]) - np.arccos(axis[1])
        near = np.flatnonzero(np.cos(apart) > cosine)
        rows = slice(near[0], near[-1] + 1)
        is_glare = latlong_directions(height, width, rows) @ axis > cosine
        sky = sky.copy()
        sky[rows][is_glare] = np.minimum(sky[rows][is_glare], light.glare_level)
    return lit._replace(sky=lit_by(replace(light, sky=sky, sun_in_sky=True)))


@inlined
def _split(bsdf: Bsdf, alpha: float) -> tuple[Bsdf, Bsdf]:
    """Its body with the lobes of at least this alpha, and the narrower lobes alone."""
    gloss = bsdf.gloss
    assert gloss is not None
    lobe, normal, coat, coat_normal, body_normal = gloss
    lobes = (lobe, no_lobe()) if lobe.alpha >= alpha else (no_lobe(), lobe)
    coats = (coat, no_lobe()) if coat.alpha >= alpha else (no_lobe(), coat)
    wide = Gloss(lobes[0], normal, coats[0], coat_normal, body_normal)
    narrow = Gloss(lobes[1], normal, coats[1], coat_normal, body_normal)
    return (
        Bsdf(bsdf.point, bsdf.helper, bsdf.albedo, None, wide),
        Bsdf(bsdf.point, bsdf.helper, BLACK, None, narrow),
    )


@inlined
def _reflects(bsdf: Bsdf) -> bool:
    gloss = bsdf.gloss
    assert gloss is not None
    return max(max(bsdf.albedo), max(gloss.lobe.albedo), max(gloss.coat.albedo)) > 0


@inlined
def _sampled(bsdf: Bsdf, is_mirror: bool, wo: Vec, number: int, key: int) -> BsdfSample:
    """No shadow ray competes with a mirror's."""
    a, b = sobol_2d(number, key, 1)
    ray = sample(bsdf, wo, a, b)
    return BsdfSample(ray.wi, ray.weight, DELTA_PDF if is_mirror and ray.pdf > 0 else ray.pdf)


@compiled
def _gather(
    lit: Surroundings, stops: Stops, span: tuple[int, int], samples: int, sums: Sums
) -> None:
    """The radiance from each stop, times `samples`."""
    scene = lit.scene
    for stop in range(span[0], span[1]):
        hit = hit_of(stops, stop)
        origin = row(stops.origins, stop)
        wi = row(stops.directions, stop)
        if hit.face == MISS:
            sky = scaled(look_up(lit.sky, wi)[0], float(samples))
            add_from_sky(scene, sums, stop, origin, wi, sky)
            continue
        wo = scaled(wi, -1.0)
        masked = is_masked(scene, hit.side)
        whole, emission = scattering(scene, hit, wo, 0.0, False)
        share = emission_share(scene, lit.lamps, hit, wi, DELTA_PDF)
        add_from_lamps(sums, stop, scaled(emission, share * samples))
        for is_mirror, bsdf in enumerate(_split(whole, _MIRROR_LIKE)):
            for number in range(samples * _reflects(bsdf)):
                ray = _sampled(bsdf, is_mirror == 1, wo, number, stop)
                add_ray(lit, masked, bsdf.point.origin, ray, sums, stop)
                if not is_mirror:
                    add_shadow_rays(lit, masked, bsdf, wo, number, stop, sums, stop)


@compiled
def _trace(
    scene: RayScene, stops: Stops, each: int, ends: paths.Ends, sums: paths.VectorSums
) -> None:
    for stop in range(len(stops.lines)):
        hit = hit_of(stops, stop)
        wi = row(stops.directions, stop)
        weight = row(stops.weights, stop)
        if hit.face == MISS:
            paths.add_end(ends, 2 * each * stop, paths.SKY, scaled(weight, float(each)), wi)
            continue
        wo = scaled(wi, -1.0)
        masked = is_masked(scene, hit.side)
        whole = scattering(scene, hit, wo, 0.0, False)[0]
        for is_mirror, bsdf in enumerate(_split(whole, _MIRROR_LIKE)):
            for number in range(each * _reflects(bsdf)):
                ray = _sampled(bsdf, is_mirror == 1, wo, number, stops.lines[stop])
                ray = BsdfSample(ray.wi, times(ray.weight, weight), ray.pdf)
                end = 2 * (each * stop + number) + is_mirror
                paths.trace_end(scene, masked, bsdf.point.origin, ray, end, ends, sums)


@compiled
def add_rough_sunlight(scene: RayScene, stops: Stops, rows: Array, sun: Vec, sums: Sums) -> None:
    """For one lux, by all but the lobes that `Glints` has."""
    for stop in range(len(rows)):
        hit = hit_of(stops, stop)
        passing = BLACK if hit.face == MISS else sun_reaching(scene, hit, sun)
        if max(passing) > 0:
            wo = scaled(row(stops.directions, stop), -1.0)
            rough = _split(scattering(scene, hit, wo, 0.0, False)[0], SMOOTH)[0]
            light = times(times(evaluate(rough, wo, sun), passing), row(stops.weights, stop))
            add_from_sky(scene, sums, rows[stop], rough.point.origin, sun, light)
