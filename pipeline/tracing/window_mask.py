"""The one window mask (Dmitriev, Annen, Krawczyk, Myszkowski and Seidel 2004, 4.1).

A masked point counts light from the sky, or from an outer side, only if it came through a window or
an opening, so that cracks let none in. Openings are unseen faces around doors and the like; the
paper's strict rule has none.
"""

import numpy as np

from cavebake.maths.geometry import TINY
from cavebake.pipeline.kernels.embree import MISS, any_hit, first_hit, hit_between
from cavebake.pipeline.kernels.jit import BLACK, WHITE, Vec, inlined, outlined, row, scaled, times
from cavebake.pipeline.tracing.glass import pane_met
from cavebake.pipeline.tracing.scene import JUST_BEYOND, Hit, RayScene, light_through

# The regions that a side can be in. An OPEN one is indoors, but in a space that nothing encloses.
HIDDEN, INSIDE, OUTSIDE, OPEN = range(REGIONS := 4)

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
def passage(scene: RayScene, masked: bool, origin: Vec, direction: Vec, hit: Hit) -> Vec:
    """What the mask and the windows' tints leave of a ray, as far as its hit."""
    needs_way_in = masked and (hit.face == MISS or scene.regions[hit.side] == OUTSIDE)
    if not (needs_way_in or scene.has_tints):
        return WHITE
    if passes_window(scene, origin, direction, hit.distance):
        if len(scene.window_tints) == 1:
            return row(scene.window_tints, 0)
        return _tint_along(scene, origin, direction, hit.distance)
    is_shut_out = needs_way_in and not passes_opening(scene, origin, direction, hit.distance)
    return BLACK if is_shut_out else WHITE


@outlined
def _tint_along(scene: RayScene, origin: Vec, direction: Vec, far: float) -> Vec:
    tint, kinds_met = WHITE, 0
    pane, distance, _, _ = first_hit(scene.windows, origin, direction, far)
    while pane != MISS:
        kind = int(np.int64(scene.window_kinds[pane]))
        if not kinds_met >> kind & 1:
            tint = times(tint, row(scene.window_tints, kind))
        kinds_met |= 1 << kind
        near = distance * JUST_BEYOND + TINY
        pane, distance, _, _ = hit_between(scene.windows, origin, direction, near, far)
    return tint


@inlined
def dimming(scene: RayScene, masked: bool, origin: Vec, direction: Vec, hit: Hit) -> Vec:
    """What the windows neither absorb nor reflect of a ray, as far as its hit."""
    passing = passage(scene, masked, origin, direction, hit)
    return scaled(passing, 1 - pane_met(scene, origin, direction, hit.distance).reflectance)


@inlined
def transmittance_from(
    scene: RayScene, masked: bool, origin: Vec, direction: Vec, distance: float
) -> Vec:
    """Of a shadow ray, in colour and without chance."""
    light = light_through(scene, origin, direction, distance)
    if max(light) == 0:
        return BLACK
    reached = Hit(MISS, MISS, 0.0, 0.0, distance)
    return times(light, dimming(scene, masked, origin, direction, reached))


@inlined
def transmittance_from_sky(scene: RayScene, masked: bool, origin: Vec, direction: Vec) -> Vec:
    return transmittance_from(scene, masked, origin, direction, np.inf)


@inlined
def pane_along(scene: RayScene, origin: Vec, direction: Vec) -> int:
    """The first of the windows' triangles, or MISS."""
    return first_hit(scene.windows, origin, direction, np.inf)[0]
