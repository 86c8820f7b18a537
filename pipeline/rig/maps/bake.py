"""Bakes every projector of a rig (Johnson, Gyarfas, Skarbez, Towles and Fuchs 2007,
"A personal surround environment: projective display with correction for display surface
geometry and extreme lens distortion")."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps, Warp
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.project.diagnostics import diagnose_optics
from cavebake.pipeline.project.projector_schema import Projector
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.screen_schema import FlatScreen
from cavebake.pipeline.rig.maps.blend import Overlap, Rivalry, overlap
from cavebake.pipeline.rig.maps.footprints import Footprint, frame_of, insets_of
from cavebake.pipeline.rig.maps.level import LevelGoal
from cavebake.pipeline.rig.maps.projector_grid import ProjectorGrid, Sample, make_lamp
from cavebake.pipeline.rig.maps.shortcuts import homography_of, meter_of
from cavebake.pipeline.rig.maps.warp import TILE, Beam, make_beam, summarise_tiles, trace_rows
from cavebake.pipeline.rig.optics.gain import gain_table
from cavebake.pipeline.rig.optics.photometry import Photometry
from cavebake.pipeline.rig.optics.screen import Screen
from cavebake.threads import spans

_GAIN_SAMPLES_A_SIDE = 12
_FEW_PIXELS = 0.01
_CHECK_PLACE = "Check its position and look, and `units`."


def bake_warp(screen: Screen, projector: Projector, name: str) -> Warp:
    beam = make_beam(projector)
    warp = np.empty((beam.lens.height, beam.lens.width, 4), np.float32)
    faces, strips, tiles = np.empty(warp.shape[:2], np.int32), spans(len(warp), TILE), []
    spared = [] if projector.derived.is_screen else screen.monitors
    results = spread(_trace_strip, screen, [(beam, strip, spared) for strip in strips], name)
    for strip, result in zip(strips, results, strict=True):
        warp[strip], faces[strip], *summary = result
        tiles.append(summary)
    bounds, pitch = map(np.concatenate, zip(*tiles, strict=True))
    missed = f"No pixel of '{name}' lands on the surface. {_CHECK_PLACE}"
    notes = [*diagnose_optics(name, projector), *[missed] * (not len(bounds))]
    if 0 < (share := float(warp[..., 3].mean())) < _FEW_PIXELS:
        notes.append(f"Only {share:.2%} of '{name}' lands on the surface. {_CHECK_PLACE}")
    return Warp(warp, faces, bounds, pitch, notes)


def _trace_strip(screen: Screen, piece: tuple[Beam, slice, list[FlatScreen]]) -> tuple[Array, ...]:
    beam, strip, spared = piece
    rows = np.zeros((strip.stop - strip.start, beam.lens.width, 4), np.float32)
    faces = np.zeros(rows.shape[:2], np.int32)
    trace_rows(screen.facets, beam, strip.start, rows, faces)
    for monitor in spared:
        rows[monitor.covers(rows[..., :3])] = 0
    return rows, faces, *summarise_tiles(rows)


def bake_maps(
    screen: Screen, rig: Rig, warp_of: Callable[[str], Warp]
) -> Iterator[tuple[str, ProjectorMaps]]:
    """A coarse grid of every projector sets the goals; then each is done in full."""
    lights = {n: Photometry.of(p) for n, p in rig.projector.items()}
    gains = {name: _gain_for(name, rig) for name in lights}
    white = np.mean([light.white for light in lights.values()], axis=0)
    smooth, grids, samples, balances = rig.blend == "smooth" and len(lights) > 1, {}, {}, {}
    prints = {}
    for name, light in lights.items():
        dimming = float((white / light.white).max())
        balances[name] = white / light.white / dimming
        warp = warp_of(name)
        grids[name], samples[name] = make_lamp(
            screen, rig.projector[name], light, dimming, warp, smooth
        )
        if footprint := Footprint.of(warp):
            prints[name] = footprint
    boxes = {name: _box(sample) for name, sample in samples.items()}
    rivalries = {
        n: Rivalry(grids[n], _rivals(n, rig, grids, boxes), gains[n].size > 0) for n in grids
    }
    pieces = [(rivalries[name], samples[name]) for name in grids]
    coarse = dict(zip(grids, spread(overlap, screen, pieces, "overlaps"), strict=True))
    goals = _goals(rig, {n: (coarse[n], lights[n].lumens * grids[n].step ** 2) for n in grids})
    spots = [
        _gain_samples(grids[n], samples[n], coarse[n], goals[n]) for n in grids if gains[n].size
    ]
    gain_samples = np.concatenate([np.zeros((0, 10)), *spots]).astype(np.float32)
    insets = insets_of(rig, prints)

    for name, light in lights.items():
        warp = warp_of(name)
        blend, level, lift, normals = _in_full(screen, rivalries[name], goals[name], warp, name)
        position = grids[name].beam.position if rig.projector[name].derived.is_placed else ()
        yield name, ProjectorMaps(
            warp.warp, blend, warp.tile_bounds, warp.tile_pitch, level, lift, balances[name],
            light.response, np.array(position), gains[name], normals,
            gain_samples[: None if gains[name].size else 0],
            homography_of(warp.warp), meter_of(warp.warp, blend),
            insets, frame_of(rig, prints, name),
            notes=(screen.notes if name == next(iter(grids)) else []) + warp.notes,
        )  # fmt: skip


def _gain_for(name: str, rig: Rig) -> Array:
    derived = rig.projector[name].derived
    if rig.screen_gain and not (derived.is_placed or derived.is_screen):
        raise UserError(
            f"screen_gain needs the place of '{name}', which a flat wall does not show. "
            "Give that projector its throw_ratio, or remove screen_gain."
        )
    return gain_table(None if derived.is_screen else rig.screen_gain)


def _rivals(
    name: str, rig: Rig, grids: dict[str, ProjectorGrid], boxes: dict[str, Array]
) -> list[tuple[ProjectorGrid, float]]:
    """The eyes blend apart, and so do insets. One for both eyes meets half of each eye's."""
    own = rig.projector[name]
    return [
        (grids[key], 0.5 if other.eye and not own.eye else 1.0)
        for key, other in rig.projector.items()
        if key != name
        and other.kind == own.kind != "screen"
        and {other.eye, own.eye} != {"left", "right"}
        and (boxes[key][0] <= boxes[name][1]).all()
        and (boxes[name][0] <= boxes[key][1]).all()
    ]


def _box(sample: Sample) -> Array:
    """Around what it lights, with room for what lies between the nodes."""
    points = sample.points[sample.points[..., 3] > 0, :3]
    if not len(points):
        return np.array([[-np.inf] * 3, [np.inf] * 3])
    room = 0.1 * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - room, points.max(axis=0) + room])


def _goals(rig: Rig, overlaps: dict[str, tuple[Overlap, float]]) -> dict[str, LevelGoal]:
    kinds = {name: projector.kind for name, projector in rig.projector.items()}
    goals = {
        kind: LevelGoal.within(
            rig.levelling, [overlaps[name] for name in kinds if kinds[name] == kind]
        )
        for kind in set(kinds.values())
    }
    if rig.match_insets and "inset" in goals:
        wide = LevelGoal.within(
            max(rig.levelling, 1e-9), [overlaps[n] for n in kinds if kinds[n] == "wide"]
        )
        goals["inset"] = replace(goals["inset"], white=wide.white)
    return {name: goals[kind] for name, kind in kinds.items()}


def _gain_samples(grid: ProjectorGrid, sample: Sample, coarse: Overlap, goal: LevelGoal) -> Array:
    """Where the gain is lowest depends on the head. It is at an end of a lit row or column, or
    else near one of a few points between."""
    used = coarse.share > 0
    chosen = np.zeros_like(used)
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _GAIN_SAMPLES_A_SIDE).astype(int)) for n in used.shape
    )
    chosen[np.ix_(rows, columns)] = True
    for lit, marks in ((used, chosen), (used.T, chosen.T)):
        lines = np.flatnonzero(lit.any(axis=1))
        lines = lines[
            np.linspace(0, len(lines) - 1, 2 * _GAIN_SAMPLES_A_SIDE * lit.any()).astype(int)
        ]
        marks[lines, lit[lines].argmax(axis=1)] = True
        marks[lines, -1 - lit[lines, ::-1].argmax(axis=1)] = True
    points, level = sample.points[chosen & used, :3], goal.level_and_lift(coarse, grid.swing)[0]
    rays = unit(points - grid.beam.position)
    return np.column_stack([points, coarse.normals[chosen & used], rays, level[chosen & used]])


def _in_full(
    screen: Screen, rivalry: Rivalry, goal: LevelGoal, warp: Warp, name: str
) -> list[Array]:
    """The blend, the level, the lift and the normals."""
    (height, width), lit = warp.faces.shape, warp.warp[..., 3] > 0
    strips, rows, columns = spans(height, TILE), np.arange(height), np.arange(width)
    pieces = [
        (rivalry, goal, Sample(columns, rows[s], warp.warp[s], warp.faces[s])) for s in strips
    ]
    blend, level, lift, normals = map(
        np.concatenate, zip(*spread(_strip_in_full, screen, pieces, name), strict=True)
    )
    if normals.size and lit.any() and (normals[lit] == normals[lit][0]).all():
        normals = normals[lit][:1, None]
    return [blend, level, lift if lift.any() else np.zeros((1, 1), np.float32), normals]


def _strip_in_full(screen: Screen, piece: tuple[Rivalry, LevelGoal, Sample]) -> tuple[Array, ...]:
    rivalry, goal, sample = piece
    found = overlap(screen, (rivalry, sample))
    return found.share, *goal.level_and_lift(found, rivalry.grid.swing), found.normals
