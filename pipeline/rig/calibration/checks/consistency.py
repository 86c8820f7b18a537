"""The checks in their order: those that need only the photographs, then those that need a fit."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.checks.joins import Join, check_joins, find_joins
from cavebake.pipeline.rig.calibration.checks.screen_edge import EdgeOffset, edge_offsets
from cavebake.pipeline.rig.calibration.checks.stale import (
    EdgeTie,
    check_shared_pictures,
    edge_tie,
    shared_pictures,
    stale_error,
)
from cavebake.pipeline.rig.calibration.checks.tripod import Move, compare_sets, moved_camera_error
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.surface.shapes import KnownSurface

# By which a screen's edge may miss: a mark is read to a pixel, and a screen measured to 1 cm.
_EDGE_PIXELS = 2.5
_EDGE_RADIANS = 0.0035
_BETWEEN_PLACES = 2.0  # times that: each place has errors of its own


class RoomEvidence(NamedTuple):
    """What the photographs of black leave open, and what they settle."""

    untied: set[Path]  # sets that share a folder, and show no room to compare them by
    ties: list[EdgeTie]  # between the sets of one projector


def check_photographs(
    shots: list[Shot],
    camera: StatedCamera,
    known: KnownSurface | None,
    first_bundle: Callable[[], Bundle],
) -> RoomEvidence:
    left = [shot for shot in shots if shot.camera == 0]
    comparison = compare_sets(shots)
    if comparison.moves:
        moved = comparison.moves[0].first
        edges = []
        if known and moved.camera == 0:
            in_that_place = [shot for shot in left if shot.place == moved.place]
            with suppress(UserError):  # the move may be why there is no bundle
                edges = edge_offsets(in_that_place, first_bundle(), camera, known)
        raise moved_camera_error(comparison.moves, edges)
    places = [shot.place for shot in left]
    with_others = {shot.folder for shot in left if places.count(shot.place) > 1}
    return RoomEvidence(with_others - comparison.tied, check_shared_pictures(shots, camera.lens.fx))


def check_fit(
    shots: list[Shot], bundle: Bundle, camera: StatedCamera, room: RoomEvidence
) -> list[Join]:
    """Returns the joins, each with the largest move that all the checks would let pass."""
    tolerance = max(_EDGE_PIXELS * shots[0].backdrop.scale / bundle.focal, _EDGE_RADIANS)
    edges = []
    if isinstance(bundle.surface, KnownSurface) and (room.untied or len(bundle.stations) > 1):
        left = [shot for shot in shots if shot.camera == 0]
        edges = edge_offsets(left, bundle, camera, bundle.surface)
    sound_places = {edge.shot.place for edge in edges if edge.radians < tolerance / 2}
    to_surface = [
        edge_tie(edge.alignment, edge.shot, None, _BETWEEN_PLACES * tolerance)
        for edge in edges
        if sound_places - {edge.shot.place}
    ]
    joins = find_joins(shots, bundle, room.ties + to_surface)
    check_joins(joins, bundle)
    _check_edges(shots, edges, room.untied, tolerance, bundle.focal)
    return joins


def _check_edges(
    shots: list[Shot], edges: list[EdgeOffset], untied: set[Path], tolerance: float, focal: float
) -> None:
    """A set is believed to be off only if another shows the screen's edge where it belongs."""
    sound = [edge.shot for edge in edges if edge.radians < tolerance / 2]
    if not sound:
        return
    for shot, radians, _ in edges:
        evidence = f"the screen's edge is {radians * focal:.0f} pixels off in {shot.folder}"
        beside = [other for other in sound if other.place == shot.place]
        if beside and shot.folder in untied and radians > tolerance:
            raise moved_camera_error([Move(beside[0], shot, evidence)], edges)
        suspects = [(a, b) for a, b in shared_pictures(shots) if shot.place in (a.place, b.place)]
        if not beside and suspects and radians > _BETWEEN_PLACES * tolerance:
            raise stale_error(evidence, suspects, "Or correct the rig's `surface`.")
