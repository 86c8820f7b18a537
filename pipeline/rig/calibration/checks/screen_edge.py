"""Whether each set shows the edge of a known screen where its camera's pose puts it."""

from functools import cache

import numpy as np

from cavebake.pipeline.rig.calibration.checks.alignment import REACH, Features, align, near
from cavebake.pipeline.rig.calibration.checks.room import ALIKE, RoomFeatures
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.lens.model import FOCAL
from cavebake.pipeline.rig.calibration.surface.shapes import KnownSurface

_FURTHEST = 0.1  # radians: an edge further off is that of something else


def outline_misses(
    shots: list[Shot], bundle: Bundle, camera: StatedCamera, known: KnownSurface
) -> list[tuple[Shot, float]]:
    """In radians, for those sets of the left camera that show the edge: by the room's light, or
    else where the picture spills over it."""
    focal = float(bundle.cameras[0].values[FOCAL])
    shape, scale = shots[0].backdrop.lit.shape, shots[0].backdrop.scale
    furthest = round(_FURTHEST * focal / scale)
    pixels = camera.straightened((np.indices(shape)[::-1].reshape(2, -1).T + 0.5) * scale - 0.5)

    @cache
    def outline_in(view: int) -> Features:
        points = known.caster.cast(*bundle.rays_of(view, pixels))[1]
        return Features.of(np.isfinite(points[:, 0]).reshape(shape))

    misses = []
    for shot in shots:
        backdrop = shot.backdrop
        outline = outline_in(shot.view(len(bundle.cameras)))
        room = RoomFeatures.of(backdrop)
        found = align(outline, room.features, ~room.hidden, furthest)
        if not (found and found.likeness > ALIKE):
            is_cut = near(backdrop.rim, REACH) & ~near(backdrop.frame, REACH)
            found = align(Features.of(backdrop.lit), outline, is_cut, furthest)
        if found and found.likeness > ALIKE:
            misses.append((shot, found.pixels * scale / focal))
    return misses
