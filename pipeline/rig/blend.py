"""Alpha masks: a projector's share of a point is m / (sum + m), where each projector's m is the
distance from its pixel to its image's border (Johnson et al. 2007, 3.3).

Unlike the paper, only a projector whose light really arrives takes a share.
"""

import math

from cavebake.geometry import Array
from cavebake.rays.embree import any_hit
from cavebake.rays.jit import Vec, along, compiled, dot, inlined, minus, row

from .lens import border_distance, project
from .screen import Facets
from .warp import Beam, within_bvh

_LEAST_WEIGHT = 1e-6  # a lit pixel on the very rim still owns a point that nobody else reaches


@compiled
def own_weights(beam: Beam, top: int, warp: Array, weights: Array) -> None:
    for line in range(len(warp)):
        for u in range(warp.shape[1]):
            distance = border_distance(beam.lens, float(u), float(top + line))
            weights[line, u] = warp[line, u, 3] * max(distance, _LEAST_WEIGHT)


@compiled
def add_rival(
    facets: Facets, own: Vec, rival: Beam, warp: Array, faces: Array, weights: Array
) -> None:
    """Add the rival's weight at each point that the projector at `own` lights."""
    for line in range(len(warp)):
        for u in range(warp.shape[1]):
            if warp[line, u, 3] > 0:
                weights[line, u] += _weight_at(
                    facets, own, rival, row(warp[line], u), faces[line, u]
                )


@inlined
def _weight_at(facets: Facets, own: Vec, rival: Beam, point: Vec, face: int) -> float:
    normal, ray = row(facets.normals, face), minus(point, rival.position)
    own_side = math.copysign(1.0, dot(normal, minus(own, point)))
    if own_side * dot(normal, ray) >= 0:
        return 0.0  # it lights the back of this surface
    axes = rival.rig_from_lens.T
    local = dot(row(axes, 0), ray), dot(row(axes, 1), ray), dot(row(axes, 2), ray)
    u, v = project(rival.lens, local)
    if math.isnan(u):
        return 0.0
    distance = border_distance(rival.lens, u, v)
    if distance <= 0:
        return 0.0
    # The shadow ray ends just above the surface, and a little short of it, in case of a corner.
    ray = along(ray, normal, own_side * facets.tolerance)
    far = 1.0 - 4 * facets.tolerance / math.sqrt(dot(ray, ray))
    return 0.0 if any_hit(facets.bvh, within_bvh(facets, rival.position), ray, far) else distance
