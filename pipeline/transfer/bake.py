"""Diffuse precomputed radiance transfer (Sloan, Kautz and Snyder 2002), with the window mask of
Dmitriev, Annen, Krawczyk, Myszkowski and Seidel (2004, section 4.1)."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Mesh, Transfer
from cavebake.errors import UserError
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.engine.cluster.spread import submit_spreading
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.lamps.grouping import grouped
from cavebake.pipeline.lamps.table import make_table
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.surface import surface_of
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.check.diagnostics import (
    cause_of_darkness,
    diagnose_lamps,
    diagnose_mask,
    diagnose_seats,
)
from cavebake.pipeline.transfer.check.estimate import Estimate, estimate_error, trace_probes
from cavebake.pipeline.transfer.check.stations import seen_from
from cavebake.pipeline.transfer.encode.compress import make_vectors
from cavebake.pipeline.transfer.encode.drawable import make_drawable
from cavebake.pipeline.transfer.glazing import lens_hues, make_glazing
from cavebake.pipeline.transfer.layout.contrast import daylight_at
from cavebake.pipeline.transfer.layout.enclosure import Enclosure, find_enclosure
from cavebake.pipeline.transfer.layout.links import find_links
from cavebake.pipeline.transfer.layout.openings import find_openings
from cavebake.pipeline.transfer.layout.pilot import Pilot, bands_needed, effort_needed, run_pilot
from cavebake.pipeline.transfer.layout.portals import find_portals
from cavebake.pipeline.transfer.layout.runs import in_spatial_order, with_faces_in_order
from cavebake.pipeline.transfer.layout.sample_layout import make_layout, with_more_rays
from cavebake.pipeline.transfer.layout.sides import Sides, survey
from cavebake.pipeline.transfer.layout.spacing import Spacing
from cavebake.pipeline.transfer.layout.views import Views, make_views, places_in
from cavebake.pipeline.transfer.meshing.contacts import Cutters, cut_at_contacts
from cavebake.pipeline.transfer.meshing.remesh import remesh
from cavebake.pipeline.transfer.overrides import with_overrides
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.solve.albedo import Colours
from cavebake.pipeline.transfer.solve.bounce import solve_bounces
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.directions import bounce_directions
from cavebake.pipeline.transfer.solve.lamps import solve_lamps
from cavebake.pipeline.transfer.solve.records import palette_of
from cavebake.pipeline.transfer.solve.trace import Traced, trace
from cavebake.pipeline.transfer.solve.uniform import solve_uniform
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.shading.ggx_albedo import ggx_albedos
from cavebake.shading.lamps import LampTable
from cavebake.shading.shader_tables import ShaderTables
from cavebake.threads import submit


@dataclass(frozen=True)
class Setup:
    """What the pilot learnt of a scene, in metres from `origin`."""

    mesh: Mesh
    origin: Array
    scene: HostScene
    views: Views
    is_masked: bool
    enclosure: Enclosure | None  # of a mask that closes only cracks
    openings: Array
    palette: Array  # of the tints that rays record
    pilot: Pilot
    portals: Array
    lamps: LampTable
    notes: list[str]


def bake_transfer(mesh: Mesh, settings: Settings, work: Path | None = None) -> Transfer:
    """`work` is a folder for finished chunks, which belongs to this mesh and these settings."""
    quality = settings.quality
    with threadpool_limits(1):  # our own threads share the work, always in the same pieces
        setup = set_up(mesh, settings)
        bands = settings.bands or bands_needed(setup.pilot, quality.target)
        quality = quality.times(effort_needed(setup.pilot), setup.views.spread)
        bake = _Bake(setup, settings, bands, quality, work)
        transfer, estimate = bake.solved()
        before = np.inf
        for number in range(2, tuning.ROUNDS + 1):
            over = estimate.over(quality.target)
            miss = over.max(initial=0)
            if not 1 < miss < min(tuning.HOPELESS, (1 - tuning.LEAST_GAIN) * before):
                break
            if transfer.rays + quality.rays > tuning.MOST_RAYS:
                break
            print(f"  round {number} of at most {tuning.ROUNDS}: {_miss_of(transfer)}", flush=True)
            bake.add_rays(estimate.stations[over[: len(estimate.stations)] > 1], number - 1)
            (transfer, estimate), before = bake.solved(), miss
    if estimate.over(quality.target).max(initial=0) > 1:
        transfer.notes.append(
            f"The estimated {_miss_of(transfer)}; the target is {quality.target:.1%}. "
            "Check that `eye` is not inside a part; then raise `quality` or `bands`."
        )
    return transfer


def _miss_of(transfer: Transfer) -> str:
    if not len(transfer.checks):
        return f"error is {transfer.error:.1%}"
    *_, error, blemished = worst = transfer.checks[0]
    place = f" from {worst[:3].round(2).tolist()}" * (len(transfer.checks) > 1)
    blemishes = f", with {blemished:.0%} of the view blemished" * bool(blemished > transfer.target)
    return f"error is {error:.1%}{place}{blemishes}"


def set_up(mesh: Mesh, settings: Settings) -> Setup:
    if mesh.face_window.all():
        raise UserError("`windows` names every face, so nothing is left to light. Name the glass.")
    tabulating = submit(ggx_albedos)
    bounds = bulk_bounds(mesh.positions)
    origin, seats, walkable = places_in(mesh, settings, bounds)
    glazing = make_glazing(mesh, settings, origin)
    mesh = in_spatial_order(with_overrides(mesh, settings), bounds)
    lamps = grouped(mesh, settings.lamps, settings.lamp_groups)
    mesh = lamps.mesh
    surface = surface_of(mesh, origin, ~mesh.face_window)
    tabulating.result()
    scene = HostScene.of(surface, material_table(mesh.materials, mesh.textures), glazing)
    views = make_views(
        scene.distances,
        scene.clearances,
        bounds - origin,
        seats,
        walkable,
        settings.walks_everywhere,
    )

    closes_only_cracks = settings.window_mask is None and len(glazing.panes) > 0
    enclosure = find_enclosure(scene, views) if closes_only_cracks else None
    openings = find_openings(scene, enclosure) if enclosure else np.empty((0, 3, 3), np.float32)
    scene = replace(scene, openings=Bvh.of_triangles(openings))
    is_masked = bool(settings.window_mask or enclosure)
    is_seen_from_within = not enclosure or enclosure.holds(scene, views.seats).all()
    lines = settings.quality.sight_lines << round(np.log2(views.spread))
    pilot = run_pilot(scene, views, lines, bool(is_masked and is_seen_from_within))
    return Setup(
        mesh,
        origin,
        scene,
        views,
        is_masked,
        enclosure,
        openings,
        palette_of(glazing.tints, lens_hues(mesh)),
        pilot,
        find_portals(pilot, views.bounds),
        make_table(lamps, scene, origin, views.distance),
        lamps.notes,
    )


def find_sides(setup: Setup, quality: Quality) -> tuple[HostScene, Sides, Array]:
    """The remeshed scene with its window mask, its sides, and the spacing at its vertices."""
    points = setup.lamps.records[[place for group in setup.lamps.groups for place in group.points]]
    spacing = Spacing(
        setup.pilot,
        daylight_at(setup.scene, setup.pilot, setup.portals),
        setup.views,
        quality.edge_degrees,
        points[:, :3],
    )
    whole, panes = setup.scene.surface, setup.scene.glazing.panes
    cutters = submit(lambda: Cutters.of(np.vstack([whole.positions[whole.faces], panes])))
    surface, sizes = remesh(whole, spacing.at, quality.new_faces)
    surface, sizes, is_touched = cut_at_contacts(
        surface, sizes, cutters.result(), quality.new_faces
    )
    scene = setup.scene.remeshed(with_faces_in_order(surface, setup.views.bounds))
    sides = survey(scene, is_touched, setup.views, quality.walks, setup.enclosure)
    return replace(scene, regions=sides.mask) if setup.is_masked else scene, sides, sizes


class _Bake:
    """A layout and its rays so far. What can run beside the serial steps is started early."""

    def __init__(
        self, setup: Setup, settings: Settings, bands: int, quality: Quality, work: Path | None
    ) -> None:
        self._setup, self._settings, self._bands = setup, settings, bands
        self._quality, self._work = quality, work
        scene, sides, sizes = find_sides(setup, quality)
        self._scene = scene
        self._truth = submit_spreading(
            partial(trace_probes, scene, setup.lamps, setup.views, setup.portals, quality)
        )
        self._layout = layout = make_layout(scene, sides, sizes, setup.views, quality)
        del sides, sizes  # as large as the mesh
        self._links = links = submit(partial(find_links, scene, layout))
        self._denoiser = submit(lambda: Denoiser(layout, links.result()))
        self._drawable = submit(partial(make_drawable, scene, setup.openings, layout))
        self._colours = submit(partial(Colours, scene, layout))
        self._take(trace(scene, layout, setup.portals, setup.palette, work))

    def add_rays(self, stations: Array, earlier_rounds: int) -> None:
        """To what is seen from these, or else from outside, where the noise shows most."""
        layout, denoiser = self._layout, self._denoiser.result()
        importance = layout.importance
        if len(stations):
            seen = seen_from(self._scene, layout, stations)
            importance = denoiser.evened(seen / layout.areas) * layout.areas
        deviation = np.sqrt(sum(map(denoiser.ray_variance, self._uniform.noise)))
        light = denoiser.evened((self._uniform.direct + self._uniform.bounced) @ LUMINANCE)
        light += tuning.SHADOW_FLOOR * np.average(light, weights=importance + TINY) + TINY
        more = with_more_rays(
            layout, importance, deviation / light, self._quality.rays, earlier_rounds
        )
        setup = self._setup
        self._take(trace(self._scene, more, setup.portals, setup.palette, self._work, self._traced))
        self._denoiser = submit(partial(Denoiser, self._layout, self._links.result()))

    def _take(self, traced: Traced) -> None:
        self._layout = self._layout._replace(first_ray=traced.first_ray)
        self._traced = traced
        self._uniform = solve_uniform(self._layout, traced, self._colours.result().albedo)

    def solved(self) -> tuple[Transfer, Estimate]:
        setup, settings, quality, scene = self._setup, self._settings, self._quality, self._scene
        layout, traced, uniform = self._layout, self._traced, self._uniform
        mesh, views, denoiser = setup.mesh, setup.views, self._denoiser.result()
        colours = self._colours.result()
        albedo = colours.albedo
        glossy = scene if any(material.is_glossy for material in mesh.materials) else None
        bounce = submit(partial(solve_bounces, glossy, layout, traced, uniform, albedo, quality))
        lamps = solve_lamps(scene, setup.lamps, layout, traced, colours, denoiser, views.distance)
        vectors = make_vectors(
            layout,
            traced,
            uniform,
            bounce.result(),
            denoiser,
            self._bands,
            quality.components,
        )
        directions = np.empty((0, 4), np.float16)
        if glossy or any("normal" in material.maps for material in mesh.materials):
            directions = bounce_directions(layout, traced, uniform, albedo, denoiser)
        under_uniform = (uniform.direct + uniform.bounced) @ LUMINANCE
        transfer = Transfer(
            **vectors._asdict(),
            **self._drawable.result()._asdict(),
            bounce_directions=directions,
            materials=mesh.materials,
            textures=mesh.textures,
            shader_tables=ShaderTables.of(mesh.materials, mesh.textures),
            windows=scene.glazing.panes,
            window_kinds=scene.glazing.kinds,
            window_tints=scene.glazing.tints,
            window_ior=scene.glazing.ior,
            window_normals=scene.glazing.normals,
            window_mask=setup.is_masked,
            openings=setup.openings,
            origin=setup.origin,
            bounds=views.bounds,
            scene_from_file=mesh.scene_from_file,
            viewing_distance=views.distance,
            bands=self._bands,
            rays=len(traced.records),
            bounces=uniform.bounces,
            target=quality.target,
            error=np.nan,
            checks=np.empty((0, 8)),
            probes=np.empty((0, 4)),
            notes=[],
            lamps=lamps.table,
            lamp_terms=lamps.terms,
            sky_seen=np.average(under_uniform, weights=layout.importance + TINY),
        )

        baked = TracedTransfer(transfer, (scene, layout.corner_vector))
        estimate = estimate_error(baked, self._truth.result())
        notes = [*setup.notes, *diagnose_lamps(lamps.table.groups)]
        notes += diagnose_seats(mesh, settings, setup.scene, setup.origin, views.bounds)
        notes += diagnose_mask(setup.scene, views, settings)
        if estimate.radiance < tuning.DARK and not lamps.light_the_view:
            notes.append(cause_of_darkness(scene.glazing, settings, albedo))
        error = max((verdict.error for verdict in estimate.verdicts), default=0.0)
        checks = estimate.checks(setup.origin, mesh.scene_from_file, quality.target)
        checked = replace(transfer, error=error, checks=checks, probes=estimate.probes, notes=notes)
        return checked, estimate
