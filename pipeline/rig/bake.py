"""Bakes every projector of a rig (Johnson, Gyarfas, Skarbez, Towles and Fuchs 2007,
"A personal surround environment: projective display with correction for display surface
geometry and extreme lens distortion")."""

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps, Warp
from cavebake.geometry import Array
from cavebake.threads import spans

from ..cluster.spread import spread
from ..project.rig_schema import Projector, Rig
from .blend import add_rival, own_weights
from .screen import Screen
from .warp import TILE, Beam, make_beam, summarise_tiles, trace_rows


def bake_warp(screen: Screen, projector: Projector, name: str) -> Warp:
    beam = make_beam(projector)
    warp = np.empty((beam.lens.height, beam.lens.width, 4), np.float32)
    faces, strips, tiles = np.empty(warp.shape[:2], np.int32), spans(len(warp), TILE), []
    results = spread(_trace_strip, screen, [(beam, strip) for strip in strips], name)
    for strip, result in zip(strips, results, strict=True):
        warp[strip], faces[strip], *summary = result
        tiles.append(summary)
    bounds, pitch = map(np.concatenate, zip(*tiles, strict=True))
    missed = f"No pixel of '{name}' lands on the surface. Check its position and look, and `units`."
    return Warp(warp, faces, bounds, pitch, notes=[] if len(bounds) else [missed])


def _trace_strip(screen: Screen, piece: tuple[Beam, slice]) -> tuple[Array, ...]:
    beam, strip = piece
    rows = np.zeros((strip.stop - strip.start, beam.lens.width, 4), np.float32)
    faces = np.zeros(rows.shape[:2], np.int32)
    trace_rows(screen.facets, beam, strip.start, rows, faces)
    return rows, faces, *summarise_tiles(rows)


def bake_maps(screen: Screen, rig: Rig, name: str, warp: Warp) -> ProjectorMaps:
    beam = make_beam(rig.projector[name])
    rivals = [make_beam(rival) for other, rival in rig.projector.items() if other != name]
    blend = warp.warp[..., 3]
    if rivals:
        pieces = [
            (beam, rivals, s.start, warp.warp[s], warp.faces[s]) for s in spans(len(blend), TILE)
        ]
        blend = np.concatenate([*spread(_shares, screen, pieces, name)])
    notes = (screen.notes if name == next(iter(rig.projector)) else []) + warp.notes
    return ProjectorMaps(warp.warp, blend, warp.tile_bounds, warp.tile_pitch, notes)


def _shares(screen: Screen, piece: tuple[Beam, list[Beam], int, Array, Array]) -> Array:
    beam, rivals, top, rows, faces = piece
    own = np.empty(faces.shape)
    own_weights(beam, top, rows, own)
    total = own.copy()
    for rival in rivals:
        add_rival(screen.facets, beam.position, rival, rows, faces, total)
    return np.divide(own, total, out=own, where=own > 0).astype(np.float32)
