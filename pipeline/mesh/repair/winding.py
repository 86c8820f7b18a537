"""Neighbours that are wound against each other. The bake does not mind; other tools do."""

from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.mesh.surface.soup import Soup


def count_conflicts(soup: Soup) -> int:
    return _count_conflicts(soup.faces.ravel(), soup.twins)


def orient_consistently(soup: Soup) -> Soup:
    """Each connected patch takes the winding that most of its area has."""
    signs = np.zeros(len(soup.faces), np.int8)
    queue = np.empty(len(soup.faces), np.int32)
    _flood_fill(soup.faces.ravel(), soup.twins, soup.shapes.areas, signs, queue)
    flipped = np.flatnonzero(signs < 0)
    if not len(flipped):
        return soup
    faces = soup.faces.copy()
    corners = soup.corners.copy()
    faces[flipped] = faces[flipped, ::-1]
    corners[flipped] = corners[flipped, ::-1]
    return replace(soup, faces=faces, corners=corners)


@compiled
def _count_conflicts(vertices: Array, twins: Array) -> int:
    count = 0
    for edge in range(len(twins)):
        count += twins[edge] > edge and vertices[edge] == vertices[twins[edge]]
    return count


@compiled
def _flood_fill(vertices: Array, twins: Array, areas: Array, signs: Array, queue: Array) -> None:
    """Each sign starts at 0, and becomes 1 to keep the face or -1 to flip it."""
    for seed in range(len(signs)):
        if signs[seed]:
            continue
        signs[seed] = 1
        queue[0] = seed
        visited = 0
        queued = 1
        signed_area = 0.0
        while visited < queued:
            face = queue[visited]
            visited += 1
            signed_area += signs[face] * areas[face]
            for edge in range(3 * face, 3 * face + 3):
                twin = twins[edge]
                if twin >= 0 and not signs[twin // 3]:
                    conflicts = vertices[edge] == vertices[twin]
                    signs[twin // 3] = -signs[face] if conflicts else signs[face]
                    queue[queued] = twin // 3
                    queued += 1
        if signed_area < 0:
            for place in range(queued):
                signs[queue[place]] *= -1
