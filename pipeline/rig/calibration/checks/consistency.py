"""The checks in their order: those that need only the photographs, then those that need a fit."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.checks.screen_edge import outline_misses
from cavebake.pipeline.rig.calibration.checks.stale import (
    check_marks,
    check_shared_pictures,
    pictures_joining,
    stale,
)
from cavebake.pipeline.rig.calibration.checks.tripod import Move, compare_sets, refusal
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.lens.model import FOCAL
from cavebake.pipeline.rig.calibration.surface.shapes import KnownSurface

# By which a screen's edge may miss: a mark is read to a pixel, and a screen measured to 1 cm.
_EDGE_PIXELS = 2.5
_EDGE_RADIANS = 0.0035
_BETWEEN_PLACES = 2.0  # times that: each place has errors of its own


def check_photographs(
    shots: list[Shot],
    camera: StatedCamera,
    known: KnownSurface | None,
    first_bundle: Callable[[], Bundle],
) -> set[Path]:
    """Returns the sets that share a folder with others, and show no room to compare them by."""
    found = compare_sets(shots)
    if found.moves:
        misses = []
        if known and (moved := found.moves[0].first).camera == 0:
            own = [shot for shot in shots if (shot.place, shot.camera) == (moved.place, 0)]
            with suppress(UserError):  # the move may be why there is none
                misses = outline_misses(own, first_bundle(), camera, known)
        raise refusal(found.moves, misses)
    check_shared_pictures(shots)
    left = [shot for shot in shots if shot.camera == 0]
    return {
        shot.folder
        for shot in left
        if shot.folder not in found.tied and sum(other.place == shot.place for other in left) > 1
    }


def check_fit(
    shots: list[Shot],
    bundle: Bundle,
    camera: StatedCamera,
    known: KnownSurface | None,
    untied: set[Path],
) -> None:
    """A set is believed to be off only if another shows the screen's edge where it belongs."""
    check_marks(shots, bundle)
    if not known or not (untied or len(bundle.stands) > 1):
        return
    misses = outline_misses([shot for shot in shots if shot.camera == 0], bundle, camera, known)
    focal = bundle.cameras[0].values[FOCAL]
    most = max(_EDGE_PIXELS * shots[0].backdrop.scale / focal, _EDGE_RADIANS)
    sound = [shot for shot, miss in misses if miss < most / 2]
    for shot, miss in misses if sound else ():
        evidence = f"the screen's edge is {miss * focal:.0f} pixels off in {shot.folder}"
        beside = [other for other in sound if other.place == shot.place]
        if beside and shot.folder in untied and miss > most:
            raise refusal([Move(beside[0], shot, evidence)], misses)
        suspects = pictures_joining(shot.place, shots)
        if not beside and suspects and miss > _BETWEEN_PLACES * most:
            raise stale(evidence, suspects, "Or correct the rig's `surface`.")
