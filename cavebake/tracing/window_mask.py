"""The one window mask (Dmitriev, Annen, Krawczyk, Myszkowski and Seidel 2004, 4.1).

A masked point counts light from the sky, or from an outer side, only if it came through a window,
so that cracks let none in. Glass dims a ray once, however many skins it has.
"""

import numpy as np

from ..kernels.embree import MISS, any_hit, first_hit
from ..kernels.jit import BLACK, WHITE, Vec, inlined, scaled, times
from .glass import pane_met
from .scene import Hit, RayScene, light_through, occluded

HIDDEN, INSIDE, OUTSIDE = range(3)  # the regions that a side can be in
CLEAR, GLAZED, BLOCKED = range(3)  # how a ray passes


@inlined
def is_masked(scene: RayScene, side: int) -> bool:
    return len(scene.regions) > 0 and scene.regions[side] == INSIDE


@inlined
def passes_window(scene: RayScene, origin: Vec, direction: Vec, distance: float) -> bool:
    return any_hit(scene.windows, origin, direction, distance)


@inlined
def passage(scene: RayScene, masked: bool, origin: Vec, direction: Vec, hit: Hit) -> int:
    """Of a ray as far as its hit. Clear glass may count as CLEAR, since that saves a ray."""
    needs_window = masked and (hit.face == MISS or scene.regions[hit.side] == OUTSIDE)
    if not needs_window and min(scene.transmittance) == 1:
        return CLEAR
    if passes_window(scene, origin, direction, hit.distance):
        return GLAZED
    return BLOCKED if needs_window else CLEAR


@inlined
def passage_to_sky(scene: RayScene, masked: bool, origin: Vec, direction: Vec) -> int:
    """Of a shadow ray."""
    if occluded(scene, origin, direction):
        return BLOCKED
    return passage(scene, masked, origin, direction, Hit(MISS, MISS, 0.0, 0.0, np.inf))


@inlined
def transmittance(scene: RayScene, how: int) -> Vec:
    return WHITE if how == CLEAR else scene.transmittance if how == GLAZED else BLACK


@inlined
def dimming(scene: RayScene, masked: bool, origin: Vec, direction: Vec, hit: Hit) -> Vec:
    """What the windows neither absorb nor reflect of a ray, as far as its hit."""
    passing = transmittance(scene, passage(scene, masked, origin, direction, hit))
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
