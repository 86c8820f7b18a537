"""Joined faces that could be triangulated in any other way without changing how they look."""

import math
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.kernels.jit import compiled, cross, dot, inlined, minus
from cavebake.pipeline.mesh.surface.measure import shapes_of, triangle
from cavebake.pipeline.tracing.attributes import ALIKE
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer import tuning

NO_REGION = -1

_THINNEST = 1e-4  # of its length: a lone face is laid out no thinner, so that its edges stay apart


class FlatRegions(NamedTuple):
    """Faces laid out in the planes of their regions, counter-clockwise."""

    faces: Array  # (N,) into the surface's, region after region
    region: Array  # (N,) from 0
    corners: Array  # (N, 3, 2) metres, with x along the region's longest border
    is_border: Array  # (N, 3) for the edge from each corner to the next

    def part(self, span: slice) -> "FlatRegions":
        """The span holds whole regions."""
        faces, region, corners, is_border = (array[span] for array in self)
        return FlatRegions(faces, region - region[0], corners, is_border)


def find_seeds(surface: Surface, twins: Array, is_wanted: Array) -> Array:
    """(F,): the largest face of the region that each is in. Only wanted faces start a region."""
    wanted = np.flatnonzero(is_wanted)
    areas = shapes_of(surface.positions, surface.faces[wanted]).areas
    seeds = np.full(len(surface.faces), NO_REGION, np.int32)
    _grow(
        surface.positions, surface.faces, surface.attributes, surface.material, ALIKE, twins,
        wanted[np.argsort(-areas, kind="stable")], np.empty_like(seeds), seeds,
    )  # fmt: skip
    return seeds


def laid_flat(surface: Surface, twins: Array, seeds: Array) -> FlatRegions:
    faces = np.flatnonzero(seeds != NO_REGION)
    faces = faces[np.argsort(seeds[faces], kind="stable")]
    own_seeds, region, counts = np.unique(seeds[faces], return_inverse=True, return_counts=True)
    across = twins.reshape(-1, 3)[faces]
    is_border = (across < 0) | (seeds[across // 3] != seeds[faces, None])

    points = surface.positions[surface.faces[faces]].astype(float)
    edges = (np.roll(points, -1, axis=1) - points).reshape(-1, 3)
    reach = lengths(edges) * is_border.ravel()
    longest = np.lexsort((-reach, region.repeat(3)))[3 * (np.cumsum(counts) - counts)]
    x_axes = unit(edges[longest])
    a, b, c = surface.positions[surface.faces[own_seeds]].astype(float).swapaxes(0, 1)
    y_axes = unit(np.cross(np.cross(b - a, c - a), x_axes))
    corners = points @ np.stack([x_axes, y_axes], axis=2)[region]

    base = longest[counts == 1]
    face, start = np.divmod(base, 3)
    corners[face, (start + 1) % 3, 1] = level = corners[face, start, 1]
    apex = face, (start + 2) % 3, 1
    corners[apex] = np.maximum(corners[apex], level + _THINNEST * reach[base])
    return FlatRegions(faces, region, corners, is_border)


@compiled
def _grow(
    positions: Array, faces: Array, attributes: Array, material: Array, alike: Array, twins: Array,
    order: Array, stack: Array, seeds: Array,
) -> None:  # fmt: skip
    """Each face is tested against the seed, so that a gentle curve cannot pass step by step."""
    for seed in order:
        if seeds[seed] != NO_REGION:
            continue
        seeds[seed] = stack[0] = seed
        depth = 1
        while depth:
            depth -= 1
            first = 3 * stack[depth]
            for twin in twins[first : first + 3]:
                face = twin // 3
                if twin < 0 or seeds[face] != NO_REGION or material[face] != material[seed]:
                    continue
                if _continues(positions, faces, attributes, alike, seed, face):
                    seeds[face] = seed
                    stack[depth] = face
                    depth += 1


@inlined
def _continues(
    positions: Array, faces: Array, attributes: Array, alike: Array, seed: int, face: int
) -> bool:
    """Whether the face lies in the seed's plane, with the attributes that the seed leads to."""
    a, b, c = triangle(positions, faces, seed)
    corners = triangle(positions, faces, face)
    normal = cross(minus(b, a), minus(c, a))
    squared = dot(normal, normal)
    if not dot(normal, cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]))) > 0:
        return False
    for corner in range(3):
        offset = minus(corners[corner], a)
        u = dot(cross(offset, minus(c, a)), normal) / squared
        v = dot(cross(minus(b, a), offset), normal) / squared
        # The seed's own rounding grows with the distance from it.
        lever = min(abs(1 - u - v) + abs(u) + abs(v), tuning.LONGEST_LEVER)
        if abs(dot(offset, normal)) > lever * tuning.FLATNESS * math.sqrt(squared):
            return False
        known = attributes[seed]
        for column in range(attributes.shape[2]):
            expected = (1 - u - v) * known[0, column] + u * known[1, column] + v * known[2, column]
            if abs(attributes[face, corner, column] - expected) > lever * alike[column]:
                return False
    return True
