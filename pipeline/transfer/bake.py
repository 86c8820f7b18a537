"""Diffuse precomputed radiance transfer (Sloan, Kautz and Snyder 2002), with the window mask of
Dmitriev, Annen, Krawczyk, Myszkowski and Seidel (2004, section 4.1)."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Mesh, Transfer
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY
from cavebake.pipeline.engine.cluster.spread import submit_spreading
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.check.diagnostics import (
    cause_of_darkness,
    diagnose_lamps,
    diagnose_mask,
    diagnose_seats,
)
from cavebake.pipeline.transfer.check.estimate import Estimate, estimate_error, trace_probes
from cavebake.pipeline.transfer.encode.compress import make_vectors
from cavebake.pipeline.transfer.encode.drawable import make_drawable
from cavebake.pipeline.transfer.layout.links import find_links
from cavebake.pipeline.transfer.layout.pilot import bands_needed, effort_needed
from cavebake.pipeline.transfer.layout.sample_layout import make_layout
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.setup import Setup, find_sides, set_up
from cavebake.pipeline.transfer.solve.albedo import Colours
from cavebake.pipeline.transfer.solve.bounce import solve_bounces
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.directions import bounce_directions
from cavebake.pipeline.transfer.solve.lamps import solve_lamps
from cavebake.pipeline.transfer.solve.trace import trace
from cavebake.pipeline.transfer.solve.uniform import solve_uniform
from cavebake.shading.shader_tables import ShaderTables
from cavebake.threads import submit


def bake_transfer(mesh: Mesh, settings: Settings, work: Path | None = None) -> Transfer:
    """`work` is a folder for finished chunks, which belongs to this mesh and these settings.

    A bake that misses its target is made again with twice the work, of which the places that
    missed get what is new.
    """
    target = settings.quality.target
    most_rays = min(2 * tuning.MOST_WORK * settings.quality.rays, tuning.MOST_RAYS)
    with threadpool_limits(1):  # our own threads share the work, always in the same pieces
        setup = set_up(mesh, settings)
        settings = replace(settings, bands=settings.bands or bands_needed(setup.pilot, target))
        quality = settings.quality.times(effort_needed(setup.pilot, target), setup.views.spread)
        earlier_miss = np.inf
        for number in range(1, tuning.ROUNDS + 1):
            transfer, estimate = bake_round(setup, replace(settings, quality=quality), work)
            over = estimate.over(target)
            miss = over.max(initial=0)
            is_curable = 1 < miss < min(tuning.HOPELESS, (1 - tuning.LEAST_GAIN) * earlier_miss)
            if not is_curable or number == tuning.ROUNDS or 2 * quality.rays > most_rays:
                break
            print(
                f"  round {number + 1} of at most {tuning.ROUNDS}: the {_miss_of(transfer)}",
                flush=True,
            )
            views, quality, earlier_miss = setup.views, quality.doubled(), miss
            if len(over) > 1:
                views = views.gathered_at(estimate.stations[over > 1])
            setup = setup.for_views(views, quality.sight_lines)
    if miss > 1 or transfer.error > tuning.UNSURE_MISS * target:
        transfer.notes.append(
            f"The estimated {_miss_of(transfer)}; the target is {target:.1%}. "
            "Check that `eye` is not inside a part; then raise `quality` or `bands`."
        )
    return transfer


def _miss_of(transfer: Transfer) -> str:
    if not len(transfer.checks):
        return f"error is {transfer.error:.1%}"
    worst = transfer.checks[0]
    error, blemished = worst[6:]
    words = f"error is {error:.1%}"
    if len(transfer.checks) > 1:
        words += f" from {worst[:3].round(2).tolist()}"
    if blemished > transfer.target:
        words += f", with {blemished:.0%} of the view blemished"
    return words


def bake_round(setup: Setup, settings: Settings, work: Path | None) -> tuple[Transfer, Estimate]:
    """What can run beside the serial steps is started early."""
    mesh, views, quality, bands = setup.mesh, setup.views, settings.quality, settings.bands
    assert bands

    # Layout
    scene, sides, sizes = find_sides(setup, quality)
    truth = submit_spreading(
        partial(trace_probes, scene, setup.lamps, setup.stations, views, setup.portals, quality)
    )
    layout = make_layout(scene, sides, sizes, views, quality)
    del sides, sizes  # as large as the mesh
    filtering = submit(lambda: Denoiser(layout, find_links(scene, layout)))
    drawable = submit(partial(make_drawable, scene, setup.openings, layout))
    colouring = submit(partial(Colours, scene, layout))

    # Visibility
    traced = trace(scene, layout, setup.portals, setup.palette, work)

    # Light
    colours, denoiser = colouring.result(), filtering.result()
    albedo = colours.albedo
    uniform = solve_uniform(layout, traced, albedo)
    glossy = scene if any(material.is_glossy for material in mesh.materials) else None
    bounce = submit(partial(solve_bounces, glossy, layout, traced, uniform, albedo, quality))
    lamps = solve_lamps(scene, setup.lamps, layout, traced, colours, denoiser, views.distance)
    directions = np.empty((0, 4), np.float16)
    if glossy or any("normal" in material.maps for material in mesh.materials):
        directions = bounce_directions(layout, traced, uniform, albedo, denoiser)

    # Encoding
    vectors = make_vectors(
        layout, traced, uniform, bounce.result(), denoiser, bands, quality.components
    )
    under_uniform = (uniform.direct + uniform.bounced) @ LUMINANCE
    transfer = Transfer(
        **vectors._asdict(),
        **drawable.result()._asdict(),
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
        bands=bands,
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

    estimate = estimate_error(
        TracedTransfer(transfer, (scene, layout.corner_vector)), truth.result()
    )
    notes = [*setup.notes, *diagnose_lamps(lamps.table.groups)]
    notes += diagnose_seats(mesh, settings, setup.scene, setup.origin, views.bounds)
    notes += diagnose_mask(setup.scene, views, settings)
    if estimate.radiance < tuning.DARK and not lamps.light_the_view:
        notes.append(cause_of_darkness(scene.glazing, settings, albedo))
    error = max((finding.error for finding in estimate.findings), default=0.0)
    checks = estimate.checks(setup.origin, mesh.scene_from_file)
    checked = replace(transfer, error=error, checks=checks, probes=estimate.probes, notes=notes)
    return checked, estimate
