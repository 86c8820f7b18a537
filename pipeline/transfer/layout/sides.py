"""Which sides are inside, outside or hidden, and how much each one matters."""

from dataclasses import dataclass

import numpy as np

from cavebake.kernels.jit import compiled, dot, row
from cavebake.maths.geometry import TINY, Array
from cavebake.threads import in_order, meanwhile
from cavebake.tracing.scene import HostScene
from cavebake.tracing.surface import Surface
from cavebake.tracing.window_mask import (
    HIDDEN,
    INSIDE,
    OUTSIDE,
)

from .. import tuning
from .views import Views
from .walks import walk


@dataclass(frozen=True)
class Sides:
    region: Array  # (2 F,) uint8: HIDDEN, INSIDE or OUTSIDE
    importance: Array  # (2 F,): about how much of the view depends on the side
    exposure: Array  # (2 F,) float32: the same for its area; about 1 in plain view
    fans: Array  # (F, 3): corners with one number share a vertex and a normal; ^ 1 is the back
    rounded: Array  # the same across soft creases, so that small facets keep company


def survey(scene: HostScene, views: Views, walks: int) -> Sides:
    angles = tuning.SMOOTH_DEGREES, tuning.SOFT_CREASE
    numbering = meanwhile(lambda: [smooth_fans(scene.surface, degrees) for degrees in angles])
    own = walk(scene, *views.sight_lines(walks))
    fans, rounded = numbering()
    if len(views.heads):
        around = walk(scene, *views.from_outside(walks // 2))
        (inside, beyond), (exterior, peeped) = in_order(
            lambda visits: _spread([visits.open, visits.glazed], rounded, scene.areas),
            (own, around),
        )
        is_inside = (
            tuning.BENEFIT_OF_DOUBT * (inside + tuning.OUTSIDE_IMPORTANCE * peeped)
            > beyond + exterior
        )
        importance = inside + beyond + tuning.OUTSIDE_IMPORTANCE * (exterior + peeped)
    else:
        inside, outside = _spread([own.glazed, own.open], rounded, scene.areas)
        is_inside, importance = inside > tuning.BENEFIT_OF_DOUBT * outside, inside + outside
    region = np.where(is_inside, INSIDE, np.where(importance > 0, OUTSIDE, HIDDEN))
    # Splitting a vast face can leave a piece with no area in float32.
    per_area = 4 * np.pi * views.distance**2 / np.where(scene.areas > 0, scene.areas, np.inf)
    exposure = importance * per_area.repeat(2)
    return Sides(region.astype(np.uint8), importance, exposure.astype(np.float32), fans, rounded)


def _spread(visits: list[Array], fans: Array, areas: Array) -> Array:
    """Even out the visits per area over smoothly joined sides."""
    values = np.stack(visits, axis=1, dtype=np.float32)
    fan_areas = np.maximum(np.bincount(fans.ravel() >> 1, areas.repeat(3)), TINY)
    for _ in range(tuning.SMOOTHING_RINGS):
        _spread_once(
            fans, areas, fan_areas, np.zeros((2 * len(fan_areas), len(visits)), np.float32), values
        )
    return values.T


@compiled
def _spread_once(fans: Array, areas: Array, fan_areas: Array, sums: Array, values: Array) -> None:
    for side in range(len(values)):
        for corner in range(3):
            for kind in range(values.shape[1]):
                sums[fans[side >> 1, corner] ^ side & 1, kind] += values[side, kind]
    for side in range(len(values)):
        values[side] = 0
        for corner in range(3):
            fan = fans[side >> 1, corner] ^ side & 1
            share = np.float32(areas[side >> 1] / (3 * fan_areas[fan >> 1]))
            for kind in range(values.shape[1]):
                values[side, kind] += share * sums[fan, kind]


def smooth_fans(surface: Surface, degrees: float) -> Array:
    vertices = surface.faces.ravel()
    newest = np.full(len(surface.positions), -1, np.int32)
    links = np.empty((len(vertices), 2), np.int32)
    fans = np.empty(len(vertices), np.int32)
    normals, least = surface.attributes.reshape(len(vertices), -1), np.cos(np.radians(degrees))
    _number_fans(vertices, normals, least, newest, links, fans)
    return fans.reshape(-1, 3)


@compiled
def _number_fans(
    vertices: Array, normals: Array, least: float, newest: Array, links: Array, fans: Array
) -> None:
    """Each corner's front gets 2 n or 2 n + 1: the two sides of the n-th (vertex, normal).

    A fan's links are its first corner, and the vertex's fan before it.
    """
    count = 0
    for corner, vertex in enumerate(vertices):
        fan, cosine = newest[vertex], 1.0
        while fan >= 0:
            cosine = dot(row(normals, corner), row(normals, links[fan, 0]))
            if abs(cosine) >= least:
                break
            fan = links[fan, 1]
        if fan < 0:
            links[count, 0], links[count, 1], newest[vertex] = corner, newest[vertex], count
            fan, cosine, count = count, 1.0, count + 1
        fans[corner] = 2 * fan + (cosine < 0)
