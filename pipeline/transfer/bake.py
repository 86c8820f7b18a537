"""Diffuse precomputed radiance transfer with a window mask (Dmitriev et al. 2004, section 4.1)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Mesh, Transfer
from cavebake.errors import UserError
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.threads import meanwhile

from ..mesh.surface.measure import bulk_bounds
from .check.doubts import DARK, cause_of_darkness, doubts_of_seats, doubts_of_the_mask
from .check.estimate import estimate_error
from .encode.compress import make_vectors
from .encode.drawable import make_drawable
from .layout.pilot import Pilot, bands_needed, effort_needed, run_pilot
from .layout.portals import Glazing, find_portals
from .layout.refine import refine
from .layout.sample_layout import SampleLayout, make_layout
from .layout.sides import survey
from .layout.spacing import Spacing
from .layout.surface import Stage, opaque_surface
from .layout.views import Views, make_views
from .solve.albedo import paint_vectors, repainted
from .solve.bounce import solve_bounces
from .solve.trace import trace
from .solve.uniform import solve_uniform
from .tuning import Quality, Settings

_SECOND_TRY = 3.0  # times the work of the first
_HOPELESS = 4.0  # times the target: more work would not mend it


@dataclass(frozen=True)
class Setup:
    """What the pilot learnt of a scene, in metres from `origin`."""

    mesh: Mesh
    origin: Array
    stage: Stage
    windows: Array
    views: Views
    pilot: Pilot
    glazing: Glazing


def bake_transfer(mesh: Mesh, settings: Settings, work: Path | None = None) -> Transfer:
    """`work` is a folder for finished chunks, which belongs to this mesh and these settings."""
    quality = settings.quality
    with threadpool_limits(1):  # our own threads share the work, always in the same pieces
        setup = set_up(mesh, settings)
        bands = settings.bands or bands_needed(setup.pilot, quality.target)
        effort = effort_needed(setup.pilot)
        transfer = _bake(setup, settings, bands, quality.times(effort), work)
        if quality.target < transfer.error < _HOPELESS * quality.target:
            transfer = _bake(setup, settings, bands, quality.times(_SECOND_TRY * effort), work)
    if transfer.error > quality.target:
        transfer.notes.append(
            f"The estimated error is {transfer.error:.1%}; the target is {quality.target:.1%}. "
            "Check that `eye` is not inside a part; then raise `quality` or `bands`."
        )
    return transfer


def set_up(mesh: Mesh, settings: Settings) -> Setup:
    if mesh.face_window.all():
        raise UserError("`windows` names every face, so nothing is left to light. Name the glass.")
    mesh, bounds = repainted(mesh, settings), bulk_bounds(mesh.positions)
    seats, walkable = (
        np.reshape(p, (-1, 3)) @ mesh.scene_from_file.T for p in (settings.seats, settings.walkable)
    )
    origin = np.clip(seats[0], *bounds) if len(seats) else bounds.mean(axis=0)
    windows = (mesh.positions[mesh.faces[mesh.face_window]] - origin).astype(np.float32)
    stage = Stage(opaque_surface(mesh, origin), windows)
    views = make_views(stage, bounds - origin, seats - origin, walkable - origin)
    pilot = run_pilot(stage, views, settings.window_mask)
    glazing = Glazing(
        settings.window_transmittance, settings.window_mask, find_portals(pilot, views.bounds)
    )
    return Setup(mesh, origin, stage, windows, views, pilot, glazing)


def lay_out(setup: Setup, quality: Quality) -> tuple[Stage, SampleLayout]:
    spacing = Spacing(setup.pilot, setup.views, quality.edge_degrees)
    refined = refine(setup.stage.surface, spacing.at, quality.new_faces)
    stage = setup.stage.refined(refined)
    sides = survey(stage, setup.views, quality.walks)
    return stage, make_layout(
        stage, sides, refined.sizes, spacing.usual, setup.views.bounds, quality
    )


def _bake(
    setup: Setup, settings: Settings, bands: int, quality: Quality, work: Path | None
) -> Transfer:
    mesh, glazing = setup.mesh, setup.glazing
    stage, layout = lay_out(setup, quality)
    textured = np.array([max(m.texture, m.emission_texture) >= 0 for m in mesh.materials])
    drawable = meanwhile(lambda: make_drawable(stage.surface, layout, textured))
    paint = meanwhile(lambda: paint_vectors(stage, layout, mesh))
    traced = trace(stage, layout, glazing, work)

    (colours, albedo, emission), transmittance = paint(), float(LUMINANCE @ glazing.tint)
    uniform = solve_uniform(layout, traced, glazing.tint, albedo, emission)
    bounce = solve_bounces(layout, traced, uniform, albedo, transmittance, quality)
    vectors = make_vectors(
        layout, traced, uniform, bounce, transmittance, bands, quality.components
    )
    estimate = estimate_error(stage, setup.views, layout, glazing, colours, vectors, quality)
    notes = [
        *doubts_of_seats(mesh, settings, setup.stage, setup.origin, setup.views.bounds),
        *doubts_of_the_mask(setup.views, settings),
    ]
    if estimate.radiance < DARK and not emission.any():
        notes.append(cause_of_darkness(mesh, settings, albedo))
    return Transfer(
        **vectors._asdict(),
        **drawable()._asdict(),
        error=estimate.error,
        probes=estimate.probes,
        materials=mesh.materials,
        textures=mesh.textures,
        windows=setup.windows,
        window_transmittance=list(glazing.tint),
        window_mask=glazing.masked,
        origin=setup.origin,
        bounds=setup.views.bounds,
        scene_from_file=mesh.scene_from_file,
        viewing_distance=setup.views.distance,
        bands=bands,
        rays=len(traced.records),
        bounces=uniform.bounces,
        target=quality.target,
        notes=notes,
    )
