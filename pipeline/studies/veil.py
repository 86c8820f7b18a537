"""The light that lies over a view: what its covers reflect, and what its panes mirror.

At each intersection of a sightline, the final gather finds the radiance without direct sun. The sun
is added apart, so that a single light and a sweep share its glints.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.maths.geometry import Array, latlong_directions
from cavebake.pipeline.kernels.jit import vector
from cavebake.pipeline.studies.facets import (
    SmoothFacets,
    facets_at,
    lobes_at,
    pane_facets,
    starts_of,
)
from cavebake.pipeline.studies.gather import LitScene, add_rough_sunlight, gather
from cavebake.pipeline.studies.gather_points import MIRROR_LIKE, GatherPoints
from cavebake.pipeline.studies.glints import Glints
from cavebake.pipeline.studies.lamp_images import add_lamp_images
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.sightlines import Sightlines, intersections_on, panes_on
from cavebake.pipeline.studies.tally import GlareSources
from cavebake.pipeline.tracing.environment import Environment
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.threads import in_order, spans

_FINEST = np.radians(0.17)  # between facets: a third of the sun's disc
_GLOSSY = 0.3  # alpha, below which the sun's exact place matters
_LINES_A_PIECE = 1 << 12


class Contributions(NamedTuple):
    """To the luminance of texels, from the surfaces that send it."""

    texels: Array
    sources: Array  # (N, sources) cd/m2, as in a `Tally`
    sides: Array  # or MISS, or OWN_SURFACE
    starts: Array  # of a ray that meets that surface first
    directions: Array

    @classmethod
    def of_points(cls, points: GatherPoints, sources: Array) -> "Contributions":
        hits = points.hits
        return cls(points.texels, sources, hits.sides, starts_of(hits), hits.directions)

    @classmethod
    def of_facets(cls, facets: SmoothFacets, sources: Array) -> "Contributions":
        every = cls(facets.texels, sources, facets.sides, facets.starts, -facets.wo)
        return taken(every, sources.sum(axis=1) > 0)

    def by_texel(self, count: int) -> Array:
        columns = [np.bincount(self.texels, column, count) for column in self.sources.T]
        return np.column_stack(columns).astype(float)


class Veil:
    def __init__(
        self, scene: HostScene, lines: Sightlines, sources: GlareSources, masked: bool
    ) -> None:
        """`masked` is for a pane that covers a panel."""
        self._scene = scene
        self._lines = lines
        self._sources = sources
        self._masked = masked
        self._panes = panes_on(scene.rays, lines)
        hits = intersections_on(scene.rays, lines, self._panes)
        self.points = GatherPoints.on_surfaces(hits, lines.texels[hits.lines])

    @cached_property
    def is_glossy(self) -> bool:
        alphas = lobes_at(self._scene.rays, self.points.hits).alphas
        return bool((alphas < _GLOSSY).any() or len(self.facets.texels))

    @cached_property
    def facets(self) -> SmoothFacets:
        """On finer lines, since a strip of chrome may be narrower than a texel."""
        scene = self._scene

        def of_piece(span: slice) -> SmoothFacets:
            lines = self._lines.part(span).subdivided(_FINEST)
            panes = panes_on(scene.rays, lines)
            facets = facets_at(scene, lines, intersections_on(scene.rays, lines, panes))
            if not lines.end_at_targets:  # the sun's own image in the glass dazzles, and is no veil
                return facets
            return joined([facets, pane_facets(scene.rays, lines, panes, self._masked)])

        pieces = spans(len(self._lines.texels), _LINES_A_PIECE)
        return joined(in_order(of_piece, pieces))

    def gathered(self, lit: LitScene, chosen: Array, samples: int) -> Contributions:
        """Of these texels. `lit` is as `without_direct_sun` gives it."""
        points = self.points.of_texels(chosen)
        sources = gather(_without_lamp_images(lit), points, samples, self._sources)
        gathered = Contributions.of_points(points, sources)
        lamps = lit.world.lamps
        if not lamps.levels[lamps.points[:, 1]].any():
            return gathered
        mirrors = taken(self._mirrors, np.isin(self._mirrors.texels, chosen))
        tally = self._sources.tally(len(mirrors.texels))
        add_lamp_images(lit.world, mirrors, tally)
        return joined([gathered, Contributions.of_facets(mirrors, tally.sources)])

    def in_sun(self, light: Light, regions: Array, counts: Array) -> Contributions:
        """By its direct light. The other arguments are those of `Glints`."""
        scene = self._scene.rays
        sun = vector(light.sun_direction)
        lux = light.sun_illuminance
        count = len(self.points.keys)
        rough = self._sources.tally(count, lux)
        if not lux.any():
            return Contributions.of_points(self.points, rough.sources)
        add_rough_sunlight(scene, self.points, np.arange(count), sun, rough)

        glints = Glints(scene, self.facets, regions, counts, light.sun_radius)
        smooth = self._sources.tally(len(glints.regions), lux)
        glints.add_by_facet(sun, smooth)
        in_texels = smooth.sources * counts[glints.regions, None]  # from shares of regions
        return joined(
            [
                Contributions.of_points(self.points, rough.sources),
                Contributions.of_facets(glints.facets, in_texels),
            ]
        )

    @cached_property
    def _mirrors(self) -> SmoothFacets:
        """All that shows a lamp's image."""
        facets = taken(self.facets, self.facets.alphas < MIRROR_LIKE)
        if self._lines.end_at_targets:
            return facets
        return joined([facets, pane_facets(self._scene.rays, self._lines, self._panes, False)])


def without_direct_sun(lit: LitScene, light: Light) -> LitScene:
    """The sun still shines on what rays hit, but no ray finds it in the sky."""
    sky = _without_glare(light) if light.sun_in_sky else light.sky
    discless = Environment.of(replace(light, sky=sky, sun_in_sky=True))
    return lit._replace(world=lit.world._replace(sky=discless))


def _without_glare(light: Light) -> Array:
    """Its map, less what was taken for its sun."""
    *axis, cosine = light.glare_cone
    height, width, _ = light.sky.shape
    off_axis = np.arccos(latlong_directions(height, 1)[:, 0, 1]) - np.arccos(axis[1])
    near = np.flatnonzero(np.cos(off_axis) > cosine)
    rows = slice(near[0], near[-1] + 1)
    is_glare = latlong_directions(height, width, rows) @ axis > cosine
    sky = light.sky.copy()
    sky[rows][is_glare] = np.minimum(sky[rows][is_glare], light.glare_level)
    return sky


def _without_lamp_images(lit: LitScene) -> LitScene:
    """Point lamps still shine, but no mirror's ray finds them: `add_lamp_images` has those."""
    lamps = lit.world.lamps
    unseen = lamps._replace(points=lamps.points[:0])
    return lit._replace(world=lit.world._replace(lamps=unseen))
