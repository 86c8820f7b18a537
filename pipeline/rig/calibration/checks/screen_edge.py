"""Whether each set shows the edge of a known screen where its camera's pose puts it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cavebake.pipeline.rig.calibration.checks.alignment import (
    REACH,
    Alignment,
    Features,
    align,
    dilated,
)
from cavebake.pipeline.rig.calibration.checks.room import ALIKE, RoomFeatures
from cavebake.pipeline.rig.calibration.decoding.backdrop import full_size_pixels
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.cameras import StatedCamera
from cavebake.pipeline.rig.calibration.surface.shapes import KnownSurface

_FURTHEST = 0.1  # radians: an edge further off is that of something else


class EdgeOffset(NamedTuple):
    shot: Shot
    radians: float
    alignment: Alignment


def edge_offsets(
    shots: list[Shot], bundle: Bundle, camera: StatedCamera, known: KnownSurface
) -> list[EdgeOffset]:
    """For those sets of the left camera that show the edge: by the room's light, or else where the
    picture spills over it."""
    shape = shots[0].backdrop.lit.shape
    scale = shots[0].backdrop.scale
    furthest = round(_FURTHEST * bundle.focal / scale)
    pixels = camera.undistorted(full_size_pixels(np.ones(shape, bool), scale))

    @cache
    def outline_in(view: int) -> Features:
        points = known.caster.cast(*bundle.rays_of(view, pixels))[1]
        return Features.of(np.isfinite(points[:, 0]).reshape(shape))

    offsets = []
    for shot in shots:
        backdrop = shot.backdrop
        outline = outline_in(shot.view(len(bundle.cameras)))
        room = RoomFeatures.of(backdrop)
        found = align(outline, room.features, ~room.hidden, furthest)
        if not (found and found.correlation > ALIKE):
            is_cut = dilated(backdrop.rim, REACH) & ~dilated(backdrop.frame, REACH)
            found = align(Features.of(backdrop.lit), outline, is_cut, furthest)
        if found and found.correlation > ALIKE:
            offsets.append(EdgeOffset(shot, found.pixels * scale / bundle.focal, found))
    return offsets
