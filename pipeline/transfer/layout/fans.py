"""Fans: the corners about a vertex that share a normal, with no part standing between them."""

from functools import partial, reduce

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, dot, row
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sight import parted
from cavebake.threads import in_order


def find_fans(scene: HostScene, is_touched: Array, is_visited: Array) -> tuple[Array, Array]:
    """(2 F, 3) twice: the fan of each corner of each side; and the same across soft creases, so
    that small facets keep company. `is_touched` is as in `Meshed`. Fans that lie far from every
    visited side will be hidden, and are not worth parting."""
    degrees = tuning.SMOOTH_DEGREES, tuning.SOFT_CREASE
    smooth, rounded = in_order(partial(_by_normal, scene.surface), degrees)
    is_near = np.zeros(rounded.max() + 1, bool)
    of_sides = rounded.reshape(-1, 3)
    for _ in range(tuning.SMOOTHING_RINGS):
        is_near[of_sides.compress(is_visited, 0)] = True
        is_visited = reduce(np.logical_or, is_near.take(of_sides).T)
    is_near[of_sides.compress(is_visited, 0)] = True
    is_touched = is_touched.take(scene.surface.faces).repeat(2, axis=0).ravel()
    corners = np.flatnonzero(is_touched & is_near.take(rounded))
    leaders = parted(scene, rounded[corners], corners // 3)
    for fans in (smooth, rounded):
        parts = np.unique(leaders << 32 | fans[corners], return_inverse=True)[1]
        fans[corners] = fans.max() + 1 + parts
    return smooth.reshape(-1, 3), rounded.reshape(-1, 3)


def _by_normal(surface: Surface, degrees: float) -> Array:
    """(6 F,)."""
    vertices = surface.faces.ravel()
    newest = np.full(len(surface.positions), -1, np.int32)
    links = np.empty((len(vertices), 2), np.int32)
    fronts = np.empty(len(vertices), np.int32)
    normals = surface.attributes.reshape(len(vertices), -1)
    _number_fans(vertices, normals, np.cos(np.radians(degrees)), newest, links, fronts)
    return np.hstack([fronts.reshape(-1, 3), fronts.reshape(-1, 3) ^ 1]).ravel()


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
