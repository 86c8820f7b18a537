"""Which sides are inside, outside or hidden, and how much each one matters."""

from dataclasses import dataclass

import numpy as np

from cavebake.geometry import Array
from cavebake.rays.jit import compiled, dot, row

from ..mesh.soup import NORMAL
from .surface import Stage, Surface
from .walks import walk_from_eye, walk_from_outside

HIDDEN, INSIDE, OUTSIDE = 0, 1, 2

_SAME_NORMAL = float(np.cos(np.radians(8)))
_SMOOTHING_RINGS = 3  # visits spread this far, to the small faces that no walk happened to meet
_BENEFIT_OF_DOUBT = 4.0  # walks leak through cracks both ways; the viewer's own side wins a tie
_OUTSIDE_IMPORTANCE = 0.03  # for a viewer who sits inside


@dataclass(frozen=True)
class Sides:
    region: Array  # (2 F,) uint8: HIDDEN, INSIDE or OUTSIDE
    importance: Array  # (2 F,): about how much of the view depends on the side
    near_eye: Array  # (2 F,) bool: met by a walk from the eye, or from outside if there is none
    fans: Array  # (2 F, 3): corners with one number share a vertex, a normal and a side


def survey(stage: Stage, bounds: Array, eye: Array | None, distance: float, walks: int) -> Sides:
    fans, areas = smooth_fans(stage.surface), stage.surface.side_areas
    around = walk_from_outside(stage, bounds, walks)
    if eye is None:
        inside, outside = (_spread(v, fans, areas) for v in (around.glazed, around.open))
        is_inside = inside > _BENEFIT_OF_DOUBT * outside
        importance = own = inside + outside
    else:
        seated = walk_from_eye(stage, eye, distance, walks)
        inside, beyond, exterior = (
            _spread(v, fans, areas) for v in (seated.open, seated.glazed, around.open)
        )
        is_inside = _BENEFIT_OF_DOUBT * inside > beyond + exterior
        own = inside + beyond
        importance = own + _OUTSIDE_IMPORTANCE * (exterior + _spread(around.glazed, fans, areas))
    region = np.where(is_inside, INSIDE, np.where(importance > 0, OUTSIDE, HIDDEN))
    return Sides(region.astype(np.uint8), importance, own > 0, fans)


def _spread(visits: Array, fans: Array, areas: Array) -> Array:
    """Even out the visits per area over smoothly joined sides."""
    corners = fans.ravel()
    fan_areas = np.maximum(np.bincount(corners, np.repeat(areas, 3)), 1e-30)
    for _ in range(_SMOOTHING_RINGS):
        density = np.bincount(corners, np.repeat(visits, 3)) / fan_areas
        visits = (density[fans[:, 0]] + density[fans[:, 1]] + density[fans[:, 2]]) * (areas / 3)
    return visits


def smooth_fans(surface: Surface) -> Array:
    vertices = surface.faces.ravel()
    normals = np.ascontiguousarray(surface.attributes[..., NORMAL]).reshape(-1, 3)
    fronts, leaders = np.empty(len(vertices), np.int32), np.empty(len(vertices), np.int64)
    _number_fans(np.argsort(vertices, kind="stable"), vertices, normals, leaders, fronts)
    return np.hstack([fronts.reshape(-1, 3), fronts.reshape(-1, 3) ^ 1]).reshape(-1, 3)


@compiled
def _number_fans(
    by_vertex: Array, vertices: Array, normals: Array, leaders: Array, fans: Array
) -> None:
    """Each corner's front gets 2 n or 2 n + 1: the two sides of the n-th (vertex, normal)."""
    count = first = 0
    for place, corner in enumerate(by_vertex):
        if place > 0 and vertices[corner] != vertices[by_vertex[place - 1]]:
            first = count
        for fan in range(first, count + 1):
            if fan == count:
                leaders[count], fans[corner] = corner, 2 * count
                count += 1
                break
            cosine = dot(row(normals, corner), row(normals, leaders[fan]))
            if abs(cosine) >= _SAME_NORMAL:
                fans[corner] = 2 * fan + (cosine < 0)
                break
