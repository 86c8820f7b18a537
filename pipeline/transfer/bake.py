"""Diffuse precomputed radiance transfer (Sloan, Kautz and Snyder 2002), with the window mask of
Dmitriev, Annen, Krawczyk, Myszkowski and Seidel (2004, section 4.1)."""

import re
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Mesh, Transfer
from cavebake.artifacts.formats.choice import Choice
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.lamps.table import Glow, make_table
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.check.diagnostics import cause_of_darkness, diagnose_lamps
from cavebake.pipeline.transfer.check.estimate import Estimate
from cavebake.pipeline.transfer.choices import ChosenMaterials
from cavebake.pipeline.transfer.dressing import Dressed, dress
from cavebake.pipeline.transfer.rounds import Round
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.lamps import to_rgbe
from cavebake.shading.material import Material
from cavebake.shading.shader_tables import ShaderTables
from cavebake.threads import in_order

_DOOR = re.compile(r"(?<![A-Za-z])(?i:doors?)(?![a-z])")
_SHOWN_STAGES = {"layout": "the layout", "sky": "the sky's light"}


def bake_transfer(mesh: Mesh, settings: Settings, cache_folder: Path | None = None) -> Transfer:
    # Our own threads share the work, always in the same pieces.
    with (
        threadpool_limits(1),
        StageCache(cache_folder, "transfer").in_use(stays_warm=True) as cache,
    ):
        dressed = dress(mesh, settings, cache)
        with closing(_last_round(dressed, cache)) as last:
            transfer = _assembled(dressed, settings, last, cache)
    if kept := [words for name, words in _SHOWN_STAGES.items() if name not in cache.made]:
        print(f"  kept: {' and '.join(kept)}", flush=True)
    return transfer


def _last_round(dressed: Dressed, cache: StageCache) -> Round:
    """A bake that misses its target is made again with twice the work, of which the places that
    missed get what is new."""
    asked = dressed.bare.settings.quality
    most_rays = min(2 * tuning.MOST_WORK * asked.rays, tuning.MOST_RAYS)
    latest, misses, earlier_miss = Round(dressed, cache), list[Array](), np.inf
    for number in range(2, tuning.ROUNDS + 1):
        estimate = latest.sky.value.estimate
        over = estimate.over(asked.target)
        miss = over.max(initial=0)
        is_curable = 1 < miss < min(tuning.HOPELESS, (1 - tuning.LEAST_GAIN) * earlier_miss)
        if not is_curable or 2 * latest.layout.value.quality.rays > most_rays:
            break
        words = _miss_of(estimate, dressed)
        print(f"  round {number} of at most {tuning.ROUNDS}: the {words}", flush=True)
        misses = [*misses, estimate.stations[over > 1] if len(over) > 1 else np.empty((0, 3))]
        with closing(latest):
            latest, earlier_miss = Round(dressed, cache, misses, latest.truth), miss
    return latest


def _miss_of(estimate: Estimate, dressed: Dressed) -> str:
    checks = estimate.checks(dressed.origin, dressed.mesh.scene_from_file)
    if not len(checks):
        return f"error is {estimate.error:.1%}"
    eye, _, (error, blemished) = np.split(checks[0], [3, 6])
    words = f"error is {error:.1%}"
    if len(checks) > 1:
        words += f" from {eye.round(2).tolist()}"
    if blemished > dressed.bare.settings.quality.target:
        words += f", with {blemished:.0%} of the view blemished"
    return words


def _assembled(dressed: Dressed, settings: Settings, last: Round, cache: StageCache) -> Transfer:
    mesh, glazing, target = dressed.mesh, dressed.bare.glazing, settings.quality.target
    layout, sky = last.layout.value, last.sky.value
    last.buffers.start()
    glow = dressed.glow(layout.views.distance, cache)
    lights = last.lamps(glow)
    table = make_table(dressed.lamps, glow, dressed.origin)
    groups = [replace(g, seen=light.seen) for g, light in zip(table.groups, lights, strict=True)]
    terms = np.empty((len(sky.vectors.weights), len(lights), 2, 4), np.uint8)
    for number, codes in enumerate(in_order(lambda light: to_rgbe(light.terms), lights)):
        terms[:, number] = codes

    offered = [*chain(*dressed.offered)]
    choices = [_choice(dressed, chosen, last, glow, offered) for chosen in dressed.choices]

    estimate = sky.estimate
    notes = [*dressed.lamps.notes, *diagnose_lamps(groups), *layout.notes]
    if estimate.radiance < tuning.DARK and not any(light.in_view.any() for light in lights):
        notes.append(cause_of_darkness(glazing, settings, sky.is_all_black))
    if estimate.over(target).max(initial=0) > 1 or estimate.error > tuning.UNSURE_MISS * target:
        notes.append(
            f"The estimated {_miss_of(estimate, dressed)}; the target is {target:.1%}. "
            "Check that `eye` is not inside a part; then raise `quality` or `bands`."
        )
    return Transfer(
        **sky.vectors._asdict(),
        **vars(last.buffers.value),
        bounce_directions=sky.bounce_directions,
        materials=mesh.materials,
        textures=mesh.textures,
        shader_tables=ShaderTables.of(mesh.materials, mesh.textures, offered),
        windows=glazing.panes,
        window_kinds=glazing.kinds,
        window_tints=glazing.tints,
        window_ior=glazing.ior,
        window_normals=glazing.normals,
        window_mask=len(layout.regions) > 0,
        openings=layout.openings,
        origin=dressed.origin,
        bounds=layout.views.bounds,
        scene_from_file=mesh.scene_from_file,
        viewing_distance=layout.views.distance,
        bands=layout.bands,
        rays=layout.samples.first_ray[-1],
        bounces=sky.bounces,
        target=target,
        error=estimate.error,
        checks=estimate.checks(dressed.origin, mesh.scene_from_file),
        probes=estimate.probes,
        notes=notes,
        lamps=replace(table, groups=groups),
        lamp_terms=terms,
        sky_seen=sky.sky_seen,
        choices=choices,
        first_share=sky.first_share.tolist(),
        cameras=mesh.cameras,
        is_building=bool(settings.seats and len(layout.views.elsewhere)),
        parts=[names[0] for names in mesh.piece_names],
        doors=_doors(dressed),
        direct_seen=np.vstack([sky.direct_seen, *(light.in_view[0] for light in lights)]),
    )


def _choice(
    dressed: Dressed, chosen: ChosenMaterials, last: Round, glow: Glow, offered: list[Material]
) -> Choice:
    print(f"  {chosen.option}={chosen.name}", flush=True)
    bounced, lights = last.choice(((chosen.option, chosen.name),), glow)
    vectors = bounced.vectors
    terms = np.empty((len(vectors.weights), len(lights), 4), np.uint8)
    for number, light in enumerate(lights):
        terms[:, number] = to_rgbe(light.terms[:, 1])
    changed = [n for n, own in enumerate(chosen.materials) if own != dressed.mesh.materials[n]]
    return Choice(
        chosen.option,
        chosen.name,
        vectors.weights,
        vectors.bases,
        vectors.responses,
        bounced.first_share.tolist(),
        terms,
        changed,
        [chosen.materials[number] for number in changed],
        ShaderTables.of(chosen.materials, dressed.mesh.textures, offered),
    )


def _doors(dressed: Dressed) -> list[int]:
    """By their class, their own name or their material's. A group's name may cover walls too."""
    materials = [dressed.mesh.materials[number].name for number in dressed.piece_material]
    return [
        piece
        for piece, names in enumerate(dressed.mesh.piece_names)
        if "IfcDoor" in names or _DOOR.search(f"{names[0]} {materials[piece]}")
    ]
