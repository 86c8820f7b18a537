"""Shading normals for faces that have none, without trust in winding."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cavebake.geometry import Array, area_normals, dots, unit

from ..grouping import sum_by
from .topology import Edges, next_corner

CREASE_DEGREES = 30.0


def smooth_normals(positions: Array, faces: Array) -> Array:
    """(F, 3, 3): at each corner, the angle-weighted mean normal of the faces up to a crease."""
    flat = unit(area_normals(positions, faces))
    first, second = Edges(faces).pairs()
    vertex = faces.ravel()
    rewound = vertex[first] == vertex[second]  # like-wound neighbours run their edge opposite ways
    cosine = dots(flat[first // 3], flat[second // 3]) * np.where(rewound, -1, 1)
    # A hair under the limit, so that rounding does not decide a twelve-sided prism.
    smooth = cosine > np.cos(np.radians(CREASE_DEGREES - 0.01))
    first, second, rewound = first[smooth], second[smooth], rewound[smooth]

    # Node 2 c is the front of corner c and 2 c + 1 its back. Link those that flow into each other.
    here = np.concatenate([first, next_corner(first)])
    there = np.concatenate(
        [
            np.where(rewound, second, next_corner(second)),
            np.where(rewound, next_corner(second), second),
        ]
    )
    fronts, partners = 2 * here, 2 * there + np.tile(rewound, 2)
    links = np.concatenate([fronts, fronts ^ 1]), np.concatenate([partners, partners ^ 1])
    graph = coo_array((np.ones(len(links[0]), np.int8), links), shape=(2 * faces.size,) * 2)
    count, fan = connected_components(graph, directed=False)

    weighted = (flat[:, None] * _corner_angles(positions[faces])[..., None]).reshape(-1, 3)
    totals = sum_by(fan[0::2], weighted, count) - sum_by(fan[1::2], weighted, count)
    normals = unit(totals[fan[0::2]]).reshape(-1, 3, 3)
    return np.where(normals.any(axis=2, keepdims=True), normals, flat[:, None])


def _corner_angles(triangles: Array) -> Array:
    onward = unit(np.roll(triangles, -1, axis=1) - triangles)
    return np.asarray(np.arccos(np.clip(-dots(onward, np.roll(onward, 1, axis=1)), -1, 1)))
