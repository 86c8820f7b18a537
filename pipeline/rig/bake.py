"""Bakes every projector of a rig (Johnson, Gyarfas, Skarbez, Towles and Fuchs 2007,
"A personal surround environment: projective display with correction for display surface
geometry and extreme lens distortion")."""

from collections.abc import Iterator

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps
from cavebake.geometry import Array
from cavebake.threads import spans

from ..progress import in_parallel
from ..project.rig_schema import Rig
from .blend import add_rival, own_weights
from .screen import Facets, Screen
from .warp import TILE, Beam, make_beam, summarise_tiles, trace_rows


def bake_rig(rig: Rig) -> Iterator[tuple[str, ProjectorMaps]]:
    """One projector at a time, so that a large rig need not fit in memory."""
    screen = Screen(rig)
    beams = {name: make_beam(projector) for name, projector in rig.projector.items()}
    for name, beam in beams.items():
        rivals = [rival for rival in beams.values() if rival is not beam]
        maps = _bake_projector(screen.facets, beam, rivals, name)
        while screen.notes:  # said once, with the first projector
            maps.notes.append(screen.notes.pop())
        yield name, maps


def _bake_projector(facets: Facets, beam: Beam, rivals: list[Beam], name: str) -> ProjectorMaps:
    warp = np.zeros((beam.lens.height, beam.lens.width, 4), np.float32)
    blend = np.zeros(warp.shape[:2], np.float32)

    def bake_rows(span: slice) -> tuple[Array, Array]:
        rows = warp[span]
        faces = np.zeros(rows.shape[:2], np.int32)
        trace_rows(facets, beam, span.start, rows, faces)
        blend[span] = (
            _shares(facets, beam, rivals, span.start, rows, faces) if rivals else rows[..., 3]
        )
        return summarise_tiles(rows)

    tiles = in_parallel(bake_rows, spans(len(warp), TILE), name)
    bounds, pitch = map(np.concatenate, zip(*tiles, strict=True))
    missed = f"No pixel of '{name}' lands on the surface. Check its position and look, and `units`."
    return ProjectorMaps(warp, blend, bounds, pitch, notes=[] if len(bounds) else [missed])


def _shares(
    facets: Facets, beam: Beam, rivals: list[Beam], top: int, rows: Array, faces: Array
) -> Array:
    own = np.empty(faces.shape)
    own_weights(beam, top, rows, own)
    total = own.copy()
    for rival in rivals:
        add_rival(facets, beam.position, rival, rows, faces, total)
    return np.divide(own, total, out=own, where=own > 0)
