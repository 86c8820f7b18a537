"""The windows' transmittance, and the window mask (Dmitriev, Annen, Krawczyk, Myszkowski and Seidel
2004, 4.1).

A masked point counts light from the sky, or from an outer side, only if it came through a window or
an opening, so that cracks let none in. Openings are unseen faces around doors and the like; the
paper's strict rule has none.
"""

import numpy as np

from cavebake.pipeline.kernels.embree import MISS, any_hit, first_hit, hit_between
from cavebake.pipeline.kernels.jit import BLACK, WHITE, Vec, inlined, outlined, row, scaled, times
from cavebake.pipeline.tracing.glass import intersect_pane
from cavebake.pipeline.tracing.scene import (
    Hit,
    RayScene,
    just_beyond,
    no_hit,
    surface_transmittance,
)

# The regions that a side can be in. An OPEN one is indoors, but in a space that nothing encloses.
REGIONS = 4
HIDDEN, INSIDE, OUTSIDE, OPEN = range(REGIONS)

_JUST_SHORT = 1 - 1e-4  # of a hit's distance: a see-through face is an opening, but not to itself


@inlined
def is_masked(scene: RayScene, side: int) -> bool:
    return len(scene.regions) > 0 and scene.regions[side] == INSIDE


@inlined
def passes_window(scene: RayScene, origin: Vec, direction: Vec, distance: float) -> bool:
    return any_hit(scene.windows, origin, direction, distance)


@inlined
def passes_opening(scene: RayScene, origin: Vec, direction: Vec, distance: float) -> bool:
    return any_hit(scene.openings, origin, direction, distance * _JUST_SHORT)


@inlined
def window_tint(scene: RayScene, masked: bool, origin: Vec, direction: Vec, hit: Hit) -> Vec:
    """The tint of the windows along a ray, as far as its hit; black if the mask stops it."""
    needs_way_in = masked and (hit.face == MISS or scene.regions[hit.side] == OUTSIDE)
    if not (needs_way_in or scene.has_tints):
        return WHITE
    if passes_window(scene, origin, direction, hit.distance):
        if len(scene.window_tints) == 1:
            return row(scene.window_tints, 0)
        return _product_of_tints(scene, origin, direction, hit.distance)
    is_shut_out = needs_way_in and not passes_opening(scene, origin, direction, hit.distance)
    return BLACK if is_shut_out else WHITE


@outlined
def _product_of_tints(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Vec:
    """Each kind of glass counts once, so a pane with two skins is one."""
    tint = WHITE
    kinds_met = 0  # a bit for each
    pane, distance, _, _ = first_hit(scene.windows, origin, direction, far)
    while pane != MISS:
        kind = int(np.int64(scene.window_kinds[pane]))
        if not kinds_met & (1 << kind):
            tint = times(tint, row(scene.window_tints, kind))
        kinds_met |= 1 << kind
        near = just_beyond(distance)
        pane, distance, _, _ = hit_between(scene.windows, origin, direction, near, far)
    return tint


@inlined
def window_transmittance(
    scene: RayScene, masked: bool, origin: Vec, direction: Vec, hit: Hit
) -> Vec:
    """`window_tint`, less what the first pane reflects."""
    tint = window_tint(scene, masked, origin, direction, hit)
    pane = intersect_pane(scene, origin, direction, hit.distance)
    return scaled(tint, 1 - pane.reflectance)


@inlined
def transmittance_from(
    scene: RayScene, masked: bool, origin: Vec, direction: Vec, distance: float
) -> Vec:
    """Of a shadow ray, through faces and windows alike. Nothing in it is left to chance."""
    through_faces = surface_transmittance(scene, origin, direction, distance)
    if max(through_faces) == 0:
        return BLACK
    through_windows = window_transmittance(scene, masked, origin, direction, no_hit(distance))
    return times(through_faces, through_windows)


@inlined
def transmittance_from_sky(scene: RayScene, masked: bool, origin: Vec, direction: Vec) -> Vec:
    return transmittance_from(scene, masked, origin, direction, np.inf)
