"""Edges of three or more faces: the sheets that meet there get vertices of their own.

Nothing moves, but a floor then has a vertex on each side of a wall, and no light crosses under it.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cavebake.pipeline.grouping import distinct_values
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import (
    CROWDED,
    FIRST_CROWDED,
    corner_links,
    next_corner,
)


def count_crowded(soup: Soup) -> int:
    return int(np.count_nonzero(soup.twins == FIRST_CROWDED))


def part_sheets(soup: Soup) -> Soup:
    crowded, vertices = np.flatnonzero(soup.twins <= CROWDED), soup.faces.ravel()
    if not len(crowded):
        return soup
    affected = np.zeros(len(soup.positions), bool)
    affected[vertices[crowded]] = affected[vertices[next_corner(crowded)]] = True
    corners = np.flatnonzero(affected[vertices])
    edges = corners[soup.twins[corners] >= 0]
    here, there, _ = corner_links(soup.faces, edges, soup.twins[edges])
    links = np.searchsorted(corners, np.array([here, there])[:, affected[vertices[here]]])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(corners),) * 2)
    first, fan = distinct_values(connected_components(graph, directed=False)[1])
    faces = soup.faces.copy()
    faces.ravel()[corners] = len(soup.positions) + fan
    positions = np.concatenate([soup.positions, soup.positions[vertices[corners[first]]]])
    return replace(soup, positions=positions, faces=faces)
