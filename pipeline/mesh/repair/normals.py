"""Shading normals for faces whose own are missing or broken, without trust in winding."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cavebake.maths.geometry import Array, area_normals, dots, unit
from cavebake.pipeline.grouping import distinct_rows, sum_by
from cavebake.pipeline.kernels.jit import compiled, cross, dot, minus, normalised, row
from cavebake.pipeline.mesh.surface.measure import triangle
from cavebake.pipeline.mesh.surface.soup import Soup
from cavebake.pipeline.mesh.surface.topology import corner_links, twins_of
from cavebake.pipeline.tracing.attributes import NORMAL, TANGENT
from cavebake.threads import for_spans

CREASE_DEGREES = 30.0

# Cosines between a face and its normals. A part that is askew over this much of its area has
# had its axes swapped, or the like, and none of its normals can be believed.
_FLAT, _ASKEW, _ASKEW_AREA = 0.02, 0.5, 0.3


def broken_normals(soup: Soup) -> Array:
    """(F,) bool."""
    cosines = np.empty(len(soup.faces), np.float32)
    for_spans(
        lambda s: _least_cosines(
            soup.positions, soup.attributes, soup.faces[s], soup.corners[s], cosines[s]
        ),
        len(cosines),
        1 << 16,
    )
    areas = soup.shapes.areas * (cosines >= 0)
    askew = np.bincount(soup.piece, areas * (cosines < _ASKEW)) > _ASKEW_AREA * np.bincount(
        soup.piece, areas
    )
    return np.asarray((cosines < _FLAT) | askew[soup.piece])


@compiled
def _least_cosines(
    positions: Array, attributes: Array, faces: Array, corners: Array, cosines: Array
) -> None:
    """-1 where a normal is missing."""
    for face in range(len(faces)):
        a, b, c = triangle(positions, faces, face)
        flat, least = normalised(cross(minus(b, a), minus(c, a))), 1.0
        for corner in range(3):
            normal = row(attributes, corners[face, corner])
            least = min(least, abs(dot(flat, normal)) if dot(normal, normal) > 0.5 else -1.0)
        cosines[face] = least


def rebuild_normals(soup: Soup, broken: Array, is_faceted: Array) -> Soup:
    """`is_faceted` says which pieces get flat normals."""
    if not broken.any():
        return soup
    faces, flat = soup.faces[broken], is_faceted[soup.piece[broken]]
    normals = np.empty((len(faces), 3, 3), np.float32)
    normals[flat] = unit(area_normals(soup.positions, faces[flat]))[:, None]
    if not flat.all():
        normals[~flat] = smooth_normals(soup.positions, faces[~flat])
    rows = soup.attributes[soup.corners[broken].ravel()]
    rows[:, NORMAL] = normals.reshape(-1, 3)
    rows[:, TANGENT] = 0  # it went with the old normal
    first, new = distinct_rows(rows)
    corners = soup.corners.copy()
    corners[broken] = len(soup.attributes) + new.reshape(-1, 3)
    return replace(soup, corners=corners, attributes=np.concatenate([soup.attributes, rows[first]]))


def smooth_normals(positions: Array, faces: Array) -> Array:
    """(F, 3, 3): at each corner, the angle-weighted mean normal of the faces up to a crease."""
    flat, twins = unit(area_normals(positions, faces)), twins_of(faces, len(positions))
    edges = np.flatnonzero(twins > np.arange(len(twins)))
    here, there, rewound = corner_links(faces, edges, twins[edges])
    cosine = dots(flat[here // 3], flat[there // 3]) * np.where(rewound, -1, 1)
    # A hair under the limit, so that rounding does not decide a twelve-sided prism.
    smooth = cosine > np.cos(np.radians(CREASE_DEGREES - 0.01))

    # Node 2 c is the front of corner c and 2 c + 1 its back. Link those that flow into each other.
    fronts, partners = 2 * here[smooth], 2 * there[smooth] + rewound[smooth]
    links = np.concatenate([fronts, fronts ^ 1]), np.concatenate([partners, partners ^ 1])
    graph = coo_array((np.ones(len(links[0]), np.int8), links), shape=(2 * faces.size,) * 2)
    count, fan = connected_components(graph, directed=False)

    weighted = (flat[:, None] * _corner_angles(positions[faces])[..., None]).reshape(-1, 3)
    totals = sum_by(fan[0::2], weighted, count) - sum_by(fan[1::2], weighted, count)
    normals = unit(totals[fan[0::2]]).reshape(-1, 3, 3)
    # At a sharp cone's tip the mean says nothing of any face.
    return np.where((dots(normals, flat[:, None]) > _ASKEW)[..., None], normals, flat[:, None])


def _corner_angles(triangles: Array) -> Array:
    onward = unit(np.roll(triangles, -1, axis=1) - triangles)
    return np.asarray(np.arccos(np.clip(-dots(onward, np.roll(onward, 1, axis=1)), -1, 1)))
