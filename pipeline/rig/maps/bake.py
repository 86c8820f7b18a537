"""Bakes every projector of a rig (Johnson, Gyarfas, Skarbez, Towles and Fuchs 2007,
"A personal surround environment: projective display with correction for display surface
geometry and extreme lens distortion")."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps, Warp
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.project.diagnostics import diagnose_optics
from cavebake.pipeline.project.projector_schema import Projector
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.screen_schema import FlatScreen
from cavebake.pipeline.rig.maps.blend import BlendGroup, Overlap, overlap
from cavebake.pipeline.rig.maps.footprints import Footprint, frame_of, insets_of
from cavebake.pipeline.rig.maps.level import LevelGoal
from cavebake.pipeline.rig.maps.projector_grid import ProjectorGrid, Sample, make_grid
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
    faces = np.empty(warp.shape[:2], np.int32)
    strips = spans(len(warp), TILE)
    spared = [] if projector.derived.is_screen else screen.monitors
    results = spread(_trace_strip, screen, [(beam, strip, spared) for strip in strips], name)
    tiles = []
    for strip, result in zip(strips, results, strict=True):
        warp[strip], faces[strip], *summary = result
        tiles.append(summary)
    bounds, pitch = map(np.concatenate, zip(*tiles, strict=True))

    notes = [*diagnose_optics(name, projector)]
    lit_share = float(warp[..., 3].mean())
    if not lit_share:
        notes.append(f"No pixel of '{name}' lands on the surface. {_CHECK_PLACE}")
    elif lit_share < _FEW_PIXELS:
        notes.append(f"Only {lit_share:.2%} of '{name}' lands on the surface. {_CHECK_PLACE}")
    return Warp(warp, faces, bounds, pitch, notes)


def _trace_strip(screen: Screen, piece: tuple[Beam, slice, list[FlatScreen]]) -> tuple[Array, ...]:
    beam, strip, spared = piece
    rows = np.zeros((strip.stop - strip.start, beam.lens.width, 4), np.float32)
    faces = np.zeros(rows.shape[:2], np.int32)
    trace_rows(screen.facets, beam, strip.start, rows, faces)
    for monitor in spared:
        rows[monitor.covers(rows[..., :3])] = 0
    return rows, faces, *summarise_tiles(rows)


class _Coarse(NamedTuple):
    """One projector, as far as the others need to know it."""

    light: Photometry
    balance: Array
    gain: Array
    grid: ProjectorGrid
    sample: Sample  # at the grid's nodes
    footprint: Footprint | None


def bake_maps(
    screen: Screen, rig: Rig, warp_of: Callable[[str], Warp]
) -> Iterator[tuple[str, ProjectorMaps]]:
    """A coarse grid of every projector sets the goals; then each is done in full."""
    coarse = _coarse_projectors(screen, rig, warp_of)
    boxes = {name: _box(own.sample) for name, own in coarse.items()}
    groups = {
        name: BlendGroup(own.grid, _neighbours(name, rig, coarse, boxes), own.gain.size > 0)
        for name, own in coarse.items()
    }
    pieces = [(groups[name], own.sample) for name, own in coarse.items()]
    overlaps = dict(zip(coarse, spread(overlap, screen, pieces, "overlaps"), strict=True))
    goals = _goals(rig, coarse, overlaps)
    no_samples = np.zeros((0, 10), np.float32)
    of_each = [
        _gain_samples(own, overlaps[name], goals[name])
        for name, own in coarse.items()
        if own.gain.size
    ]
    gain_samples = np.concatenate([no_samples, *of_each]).astype(np.float32)
    footprints = {name: own.footprint for name, own in coarse.items() if own.footprint}
    insets = insets_of(rig, footprints)

    for number, (name, own) in enumerate(coarse.items()):
        warp = warp_of(name)
        blend, level, lift, normals = _in_full(screen, groups[name], goals[name], warp, name)
        is_placed = rig.projector[name].derived.is_placed
        maps = ProjectorMaps(
            warp=warp.warp,
            blend=blend,
            tile_bounds=warp.tile_bounds,
            tile_pitch=warp.tile_pitch,
            level=level,
            lift=lift,
            balance=own.balance,
            response=own.light.response,
            position=np.array(own.grid.beam.position if is_placed else ()),
            gain=own.gain,
            normals=normals,
            gain_samples=gain_samples if own.gain.size else no_samples,
            homography=homography_of(warp.warp),
            meter=meter_of(warp.warp, blend),
            insets=insets,
            frame=frame_of(rig, footprints, name),
            notes=(screen.notes if number == 0 else []) + warp.notes,
        )
        yield name, maps


def _coarse_projectors(
    screen: Screen, rig: Rig, warp_of: Callable[[str], Warp]
) -> dict[str, _Coarse]:
    lights = {name: Photometry.of(projector) for name, projector in rig.projector.items()}
    common_white = np.mean([light.white for light in lights.values()], axis=0)
    is_smooth = rig.blend == "smooth" and len(lights) > 1
    coarse = {}
    for name, light in lights.items():
        gain = _gain_for(name, rig)
        tint = common_white / light.white
        dimming = float(tint.max())
        warp = warp_of(name)
        grid, sample = make_grid(screen, rig.projector[name], light, dimming, warp, is_smooth)
        coarse[name] = _Coarse(light, tint / dimming, gain, grid, sample, Footprint.of(warp))
    return coarse


def _gain_for(name: str, rig: Rig) -> Array:
    derived = rig.projector[name].derived
    if rig.screen_gain and not (derived.is_placed or derived.is_screen):
        raise UserError(
            f"screen_gain needs the place of '{name}', which a flat wall does not show. "
            "Give that projector its throw_ratio, or remove screen_gain."
        )
    return gain_table(None if derived.is_screen else rig.screen_gain)


def _neighbours(
    name: str, rig: Rig, coarse: dict[str, _Coarse], boxes: dict[str, Array]
) -> list[tuple[ProjectorGrid, float]]:
    """The eyes blend apart, and so do insets. One for both eyes meets half of each eye's."""
    own = rig.projector[name]
    return [
        (coarse[key].grid, 0.5 if other.eye and not own.eye else 1.0)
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


def _goals(
    rig: Rig, coarse: dict[str, _Coarse], overlaps: dict[str, Overlap]
) -> dict[str, LevelGoal]:
    """Projectors of one kind share theirs."""
    by_kind: dict[str, list[tuple[Overlap, float]]] = {}
    for name, own in coarse.items():
        lumens_of_node = own.light.lumens * own.grid.step**2
        by_kind.setdefault(rig.projector[name].kind, []).append((overlaps[name], lumens_of_node))
    goals = {kind: LevelGoal.within(rig.levelling, members) for kind, members in by_kind.items()}
    if rig.match_insets and "inset" in goals:
        wide = LevelGoal.within(max(rig.levelling, 1e-9), by_kind["wide"])
        goals["inset"] = replace(goals["inset"], white=wide.white)
    return {name: goals[projector.kind] for name, projector in rig.projector.items()}


def _gain_samples(own: _Coarse, at_nodes: Overlap, goal: LevelGoal) -> Array:
    """Where the gain is lowest depends on the head. It is at an end of a lit row or column, or
    else near one of a few points between."""
    used = at_nodes.share > 0
    chosen = np.zeros_like(used)
    chosen[np.ix_(*(_evenly(side, _GAIN_SAMPLES_A_SIDE) for side in used.shape))] = True
    for lit, marked in ((used, chosen), (used.T, chosen.T)) if used.any() else ():
        lines = np.flatnonzero(lit.any(axis=1))
        lines = lines[_evenly(len(lines), 2 * _GAIN_SAMPLES_A_SIDE)]
        marked[lines, lit[lines].argmax(axis=1)] = True
        marked[lines, -1 - lit[lines, ::-1].argmax(axis=1)] = True
    chosen &= used
    points = own.sample.points[chosen, :3]
    level = goal.level_and_lift(at_nodes, own.grid.swing)[0]
    rays = unit(points - own.grid.beam.position)
    return np.column_stack([points, at_nodes.normals[chosen], rays, level[chosen]])


def _evenly(length: int, count: int) -> Array:
    """Indices from the first to the last."""
    return np.linspace(0, length - 1, count).astype(int)


def _in_full(
    screen: Screen, group: BlendGroup, goal: LevelGoal, warp: Warp, name: str
) -> list[Array]:
    """The blend, the level, the lift and the normals. The last two shrink if they are uniform."""
    rows, columns = map(np.arange, warp.faces.shape)
    pieces = [
        (group, goal, Sample(columns, rows[strip], warp.warp[strip], warp.faces[strip]))
        for strip in spans(len(rows), TILE)
    ]
    strips = spread(_strip_in_full, screen, pieces, name)
    blend, level, lift, normals = map(np.concatenate, zip(*strips, strict=True))
    lit = warp.warp[..., 3] > 0
    if normals.size and lit.any() and (normals[lit] == normals[lit][0]).all():
        normals = normals[lit][:1, None]
    return [blend, level, lift if lift.any() else np.zeros((1, 1), np.float32), normals]


def _strip_in_full(
    screen: Screen, piece: tuple[BlendGroup, LevelGoal, Sample]
) -> tuple[Array, ...]:
    group, goal, sample = piece
    found = overlap(screen, (group, sample))
    return found.share, *goal.level_and_lift(found, group.grid.swing), found.normals
