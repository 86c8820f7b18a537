"""Fans: the corners about a vertex that share a normal, with no part standing between them."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, dot, row
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.sight import parted
from cavebake.threads import in_order


class Fans(NamedTuple):
    """(2 F, 3): the fan of each corner of each side."""

    smooth: Array
    rounded: Array  # the same across soft creases, so that small facets keep company

    @classmethod
    def of(cls, surface: Surface) -> "Fans":
        """By the normals alone."""
        degrees = tuning.SMOOTH_DEGREES, tuning.SOFT_CREASE
        return cls(*in_order(partial(_by_normal, surface), degrees))

    def sides_near(self, is_chosen: Array, rings: int) -> Array:
        """Whether each side lies within so many fans of a chosen one."""
        is_reached = np.zeros(self.rounded.max() + 1, bool)
        for _ in range(rings):
            is_reached[self.rounded.compress(is_chosen, 0)] = True
            is_chosen = reduce(np.logical_or, is_reached.take(self.rounded).T)
        return is_chosen

    def part(self, scene: HostScene, is_touched: Array, is_wanted: Array) -> None:
        """Wherever a part stands between corners of the wanted sides. `is_touched` is as in
        `Meshed`."""
        is_touched = is_touched.take(scene.surface.faces).repeat(2, axis=0)
        corners = np.flatnonzero(is_touched & is_wanted[:, None])
        leaders = parted(scene, self.rounded.take(corners), corners // 3)

        def renumber(fans: Array) -> None:
            parts = np.unique(leaders << 32 | fans.take(corners), return_inverse=True)[1]
            fans.put(corners, fans.max() + 1 + parts)

        list(in_order(renumber, self))


def _by_normal(surface: Surface, degrees: float) -> Array:
    vertices = surface.faces.ravel()
    newest = np.full(len(surface.positions), -1, np.int32)
    links = np.empty((len(vertices), 2), np.int32)
    fronts = np.empty(len(vertices), np.int32)
    normals = surface.attributes.reshape(len(vertices), -1)
    _number_fans(vertices, normals, np.cos(np.radians(degrees)), newest, links, fronts)
    return np.hstack([fronts.reshape(-1, 3), fronts.reshape(-1, 3) ^ 1]).reshape(-1, 3)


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
