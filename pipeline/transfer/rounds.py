"""The stages of one round of a bake, and what each depends on:

    layout       the geometry, what is see-through, and where heads may be
    visibility   the layout
    sky          those, and the finishes
    shadows      the layout, and one group of lamps, but for its strength and colour
    lamp         all of those
    choice       as the sky, for the finishes of one choice; its lamps are stages too
    buffers      the layout, and which pieces share a material

A stage is done only if its result is asked for and not in the cache.
"""

from collections.abc import Sequence
from contextlib import closing
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from math import ceil

import numpy as np

from cavebake.artifacts.formats.choice import Chosen
from cavebake.artifacts.store import Artifact
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.engine.cluster.spread import current_cluster
from cavebake.pipeline.engine.stages import Stage, StageCache
from cavebake.pipeline.lamps.table import Glow, make_table
from cavebake.pipeline.tracing.baked import BakedLight, relit
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.check.estimate import Estimate, estimate_error
from cavebake.pipeline.transfer.check.probes import Truth, trace_probes, trial_sky
from cavebake.pipeline.transfer.dressing import Dressed
from cavebake.pipeline.transfer.encode.compress import Vectors, make_vectors
from cavebake.pipeline.transfer.encode.drawable import Drawable, make_drawable
from cavebake.pipeline.transfer.laying_out import Layout, lay_out
from cavebake.pipeline.transfer.layout.links import Links, find_links
from cavebake.pipeline.transfer.solve.albedo import Colours
from cavebake.pipeline.transfer.solve.bounce import solve_bounces
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.directions import bounce_directions
from cavebake.pipeline.transfer.solve.lamps import (
    LampLight,
    Solved,
    UnbouncedLight,
    direct_lights,
    points_skipped,
    solve_lamps,
)
from cavebake.pipeline.transfer.solve.trace import Traced, trace
from cavebake.pipeline.transfer.solve.uniform import solve_uniform
from cavebake.shading.material import Material
from cavebake.threads import submit


@dataclass(frozen=True)
class SkyLight(Artifact):
    KIND = "sky"
    VERSION = 1

    vectors: Vectors
    bounce_directions: Array  # this and the next two are as in `Transfer`
    bounces: int
    sky_seen: float
    is_all_black: bool
    estimate: Estimate
    first_share: Array
    direct_seen: Array


@dataclass(frozen=True)
class BouncedLight(Artifact):
    KIND = "choice"
    VERSION = 1

    vectors: Vectors
    first_share: Array


class Round:
    def __init__(
        self,
        dressed: Dressed,
        cache: StageCache,
        misses: Sequence[Array] = (),
        truth: Stage[Truth] | None = None,
    ) -> None:
        """`misses` are as for `lay_out`, and `truth` is the first round's."""
        self._dressed, self._cache = dressed, cache
        bare, built = dressed.bare, list[HostScene]()

        def make_layout() -> Layout:
            layout, scene = lay_out(bare, misses)
            built.append(scene)
            return layout

        def make_bare_scene() -> HostScene:
            return built.pop() if layout.value and built else layout.value.scene(bare)

        self.layout = layout = cache.stored(Layout, (dressed.bare_digest, misses), make_layout)
        self._bare_scene = cache.in_memory("scene", layout, make_bare_scene)
        self._denoiser = cache.in_memory("filter", layout, self._make_denoiser)
        self._visibility = cache.in_memory("visibility", layout, self._trace)

        finished = layout, dressed.finishes_digest
        with_glow = finished, dressed.mesh.materials
        self._scene = cache.in_memory("scene", (with_glow, dressed.is_projected), self._dress_scene)
        self._colours = cache.in_memory("colours", with_glow, self._find_colours)
        self.truth = truth or cache.in_memory("truth", finished, self._trace_probes)
        self._has_relief = any(map(_shows_direction, chain(*dressed.offered)))
        self.sky = cache.stored(SkyLight, (finished, self._has_relief), self._solve_sky)

        kinds = [material.is_see_through for material in dressed.mesh.materials]
        batches = layout, dressed.piece_material, kinds, self._is_textured(), dressed.is_projected
        self.buffers = cache.stored(Drawable, batches, self._make_buffers)

    def close(self) -> None:
        """Its stages refer to it, so their memory would wait for the garbage collector."""
        vars(self).clear()

    def choice(self, chosen: Chosen, glow: Glow) -> tuple[BouncedLight, list[LampLight]]:
        """The light with other finishes, over the same rays."""
        dressed, cache = self._dressed.wearing(chosen), self._cache

        def make_scene() -> HostScene:
            table = material_table(dressed.mesh.materials, dressed.mesh.textures)
            return replace(self._scene.value, materials=table)

        with closing(copy(self)) as other:
            other._dressed = dressed
            other._scene = Stage("", make_scene)
            other._colours = Stage("", other._find_colours)
            finished = self.layout, dressed.finishes_digest
            return cache.stored(BouncedLight, finished, other._solve_choice).value, other.lamps(
                glow
            )

    def lamps(self, glow: Glow) -> list[LampLight]:
        """Of each group. It is solved at a strength of 1, and then scaled."""
        dressed, layout = self._dressed, self.layout.value
        numbers = range(len(dressed.lamps.names))
        strengths = [*map(dressed.lamps.strength_of, numbers)]
        table_of = partial(make_table, dressed.lamps.dimmed_by(strengths), glow, dressed.origin)
        tables = [table_of([number]) for number in numbers]
        step = points_skipped([table.groups[0] for table in tables])
        emitters = [(self.layout, table.records, table.profiles, step) for table in tables]

        def cast_shadows(missing: list[int]) -> list[UnbouncedLight]:
            self._denoiser.start()
            scene, table = self._bare_scene.value, table_of(missing)
            return direct_lights(scene, table, layout.samples, self._denoiser.value, step)

        def solve(missing: list[int]) -> list[LampLight]:
            direct = self._cache.many(
                UnbouncedLight, {n: emitters[n] for n in missing}, cast_shadows
            )
            groups = {n: (tables[n].groups[0], direct[n]) for n in missing}
            return solve_lamps(self._solved(), groups, step, layout.views.distance)

        def emissions(number: int) -> list[object]:
            return [m.emission if m.lamp_group == number else None for m in dressed.mesh.materials]

        inputs = {n: (emitters[n], dressed.finishes_digest, emissions(n)) for n in numbers}
        lights = self._cache.many(LampLight, inputs, solve)
        return [lights[number].times(strengths[number]) for number in numbers]

    def _solved(self) -> Solved:
        self._denoiser.start()
        self._colours.start()
        traced = self._visibility.value
        scene, samples = self._scene.value, self.layout.value.samples
        return Solved(scene, samples, traced, self._colours.value, self._denoiser.value)

    def _make_denoiser(self) -> Denoiser:
        samples = self.layout.value.samples
        links = self._cache.stored(
            Links, self.layout, lambda: find_links(self._bare_scene.value, samples)
        )
        return Denoiser(samples, links.value)

    def _trace(self) -> Traced:
        layout, journal = self.layout.value, self._cache.path(self._visibility.digest)
        return trace(
            self._bare_scene.value, layout.samples, layout.portals, layout.palette, journal
        )

    def _dress_scene(self) -> HostScene:
        return self._dressed.on(self._bare_scene.value, self.layout.value.face_piece)

    def _find_colours(self) -> Colours:
        return Colours(self._scene.value, self.layout.value.samples)

    def _is_textured(self) -> Array:
        """For each material, in any choice."""
        alike = zip(*self._dressed.offered, strict=True)
        return np.array([any(material.textures for material in own) for own in alike])

    def _make_buffers(self) -> Drawable:
        layout = self.layout.value
        given = layout.openings, layout.samples, layout.face_piece, self._is_textured()
        return make_drawable(self._scene.value, *given)

    def _trace_probes(self) -> Truth:
        layout = self.layout.value
        given = layout.stations, layout.views, layout.portals, layout.quality
        return trace_probes(self._scene.value.without_glow(), *given)

    def _solve_choice(self) -> BouncedLight:
        quality, materials = self.layout.value.quality, self._dressed.mesh.materials
        scene, samples, traced, colours, denoiser = self._solved()
        uniform = solve_uniform(samples, traced, colours.albedo)
        glossy = scene if any(material.is_glossy for material in materials) else None
        bounce = solve_bounces(glossy, samples, traced, uniform, colours.albedo, quality)
        components = 4 * ceil(tuning.CHOICE_COMPONENTS * quality.components / 4)
        vectors = make_vectors(samples, traced, uniform, bounce, denoiser, 0, components)
        return BouncedLight(vectors, uniform.first_share)

    def _solve_sky(self) -> SkyLight:
        """Other stages start where they fill the gaps that its serial steps leave."""
        layout, materials = self.layout.value, self._dressed.mesh.materials
        self.buffers.start()
        scene, samples, traced, colours, denoiser = self._solved()
        if not current_cluster.get():  # a worker holds the scene of one call at a time
            self.truth.start()

        albedo, quality = colours.albedo, layout.quality
        uniform = solve_uniform(samples, traced, albedo)
        glossy = scene if any(material.is_glossy for material in materials) else None
        bounce = submit(lambda: solve_bounces(glossy, samples, traced, uniform, albedo, quality))
        directions = np.empty((0, 4), np.float16)
        if self._has_relief:
            directions = bounce_directions(samples, traced, uniform, albedo, denoiser)
        vectors = make_vectors(
            samples, traced, uniform, bounce.result(), denoiser, layout.bands, quality.components
        )

        colours_of_clusters = vectors.cluster_bases(layout.bands).colours(trial_sky().lighting)
        radiance = relit(vectors.weights, vectors.clusters, colours_of_clusters)
        baked = BakedLight(samples.corner_vector, radiance)
        under_uniform = (uniform.direct + uniform.bounced) @ LUMINANCE
        shares = samples.importance + TINY
        in_view = shares * (samples.side_exposure[samples.sides] >= tuning.IN_VIEW)
        return SkyLight(
            vectors,
            directions,
            uniform.bounces,
            sky_seen=np.average(under_uniform, weights=shares),
            is_all_black=not albedo.any(),
            estimate=estimate_error(scene.without_glow(), baked, self.truth.value),
            first_share=uniform.first_share,
            direct_seen=vectors.mean_direct(layout.bands, in_view / (in_view.sum() + TINY)),
        )


def _shows_direction(material: Material) -> bool:
    return material.is_glossy or "normal" in material.maps
