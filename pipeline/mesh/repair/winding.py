"""Neighbours that are wound against each other. The bake does not mind; other tools do."""

from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.mesh.surface.soup import Soup


def count_conflicts(soup: Soup) -> int:
    return _conflicts(soup.faces.ravel(), soup.twins)


def rewind(soup: Soup) -> Soup:
    """Each connected patch takes the winding that most of its area has."""
    state, queue = np.zeros(len(soup.faces), np.int8), np.empty(len(soup.faces), np.int32)
    _flood(soup.faces.ravel(), soup.twins, soup.shapes.areas, state, queue)
    turned = np.flatnonzero(state < 0)
    if not len(turned):
        return soup
    faces, corners = soup.faces.copy(), soup.corners.copy()
    faces[turned], corners[turned] = faces[turned, ::-1], corners[turned, ::-1]
    return replace(soup, faces=faces, corners=corners)


@compiled
def _conflicts(corners: Array, twins: Array) -> int:
    count = 0
    for edge in range(len(twins)):
        count += twins[edge] > edge and corners[edge] == corners[twins[edge]]
    return count


@compiled
def _flood(corners: Array, twins: Array, areas: Array, state: Array, queue: Array) -> None:
    """`state` becomes 1 to keep a face, and -1 to turn it."""
    for seed in range(len(state)):
        if state[seed]:
            continue
        state[seed], queue[0] = 1, seed
        done, count, balance = 0, 1, 0.0
        while done < count:
            face = queue[done]
            done, balance = done + 1, balance + state[face] * areas[face]
            for edge in range(3 * face, 3 * face + 3):
                twin = twins[edge]
                if twin >= 0 and not state[twin // 3]:
                    state[twin // 3] = (
                        -state[face] if corners[edge] == corners[twin] else state[face]
                    )
                    queue[count], count = twin // 3, count + 1
        for place in range(count if balance < 0 else 0):
            state[queue[place]] *= -1
