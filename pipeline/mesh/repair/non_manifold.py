"""Edges of three or more faces: the sheets that meet there get vertices of their own.

Nothing moves, but a floor then has a vertex on each side of a wall, and no light crosses under it.
"""

from dataclasses import replace

import numpy as np

from cavebake.pipeline.grouping import distinct_values
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import (
    FIRST_NON_MANIFOLD,
    NON_MANIFOLD,
    component_labels,
    corner_links,
    next_corners,
)


def count_non_manifold(soup: Soup) -> int:
    return int(np.count_nonzero(soup.twins == FIRST_NON_MANIFOLD))


def split_non_manifold(soup: Soup) -> Soup:
    """At both ends of such an edge, each fan of faces gets a copy of the vertex."""
    non_manifold = np.flatnonzero(soup.twins <= NON_MANIFOLD)
    if not len(non_manifold):
        return soup
    vertices = soup.faces.ravel()
    is_affected = np.zeros(len(soup.positions), bool)
    is_affected[vertices[non_manifold]] = True
    is_affected[vertices[next_corners(non_manifold)]] = True
    corners = np.flatnonzero(is_affected[vertices])

    manifold = corners[soup.twins[corners] >= 0]
    here, there, _ = corner_links(soup.faces, manifold, soup.twins[manifold])
    links = np.array([here, there])[:, is_affected[vertices[here]]]
    starts, ends = np.searchsorted(corners, links)
    first, fan = distinct_values(component_labels(starts, ends, len(corners)))

    faces = soup.faces.copy()
    faces.ravel()[corners] = len(soup.positions) + fan
    copies = soup.positions[vertices[corners[first]]]
    return replace(soup, positions=np.concatenate([soup.positions, copies]), faces=faces)
