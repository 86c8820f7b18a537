"""Whether a rig's `viewer` is where a person could watch from."""

from collections.abc import Sequence

import numpy as np

from cavebake.maths.geometry import Array, lengths, quads
from cavebake.maths.screen_samples import SOME, ScreenSamples, coarse
from cavebake.pipeline.kernels.embree import Bvh

_WELL_BEFORE = 0.8  # of the way to a point: the grids are coarse, and overlap each other
_CURVED = 0.02  # of a picture's size, between its middle and its tangent planes


def viewer_fault(viewer: Array, pictures: Sequence[tuple[Array, Array]]) -> str | None:
    """`pictures` are each projector's `meter` and its lens, which an import lacks."""
    screen = ScreenSamples.of(meter for meter, _ in pictures)
    if not len(screen.points):
        return None
    if fault := screen.fault_of(viewer):
        return fault
    return "behind the screen" if _is_behind(viewer, screen, pictures) else None


def _is_behind(
    viewer: Array, screen: ScreenSamples, pictures: Sequence[tuple[Array, Array]]
) -> bool:
    """The side of the lens does not tell, since a rear screen is watched from the other. But no
    screen hides itself from its viewer, and no rear screen bulges towards them or lies wholly
    behind their back."""
    triangles = np.concatenate([quads(coarse(meter)) for meter, _ in pictures]) - viewer
    triangles = triangles[np.isfinite(triangles).all(axis=(1, 2))]
    directions = screen.points - viewer
    bvh = Bvh(triangles.reshape(-1, 3), np.arange(triangles.size // 3).reshape(-1, 3))
    distances = bvh.cast(np.zeros_like(directions), directions / lengths(directions)[:, None])[1]
    if np.mean(distances < _WELL_BEFORE * lengths(directions)) > SOME:
        return True
    for meter, lens in pictures:
        own = ScreenSamples.of([meter])
        if not len(own.points):
            continue
        side = np.sign(own.heights(viewer))
        if not len(lens) or np.mean(side * own.heights(lens) < 0) > 0.5:
            bulge = -np.mean(side * own.heights(own.points.mean(axis=0)))
            if bulge > _CURVED * own.size or (directions[:, 2] > 0).all():
                return True
    return False
