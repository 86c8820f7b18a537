"""Each flat region that has a long edge is triangulated anew, whatever slivers it came in.

No crack opens: the points on an edge depend on that edge alone, so all who share it agree.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.grouping import distinct_values
from cavebake.pipeline.mesh.surface.topology import edge_keys, twins_of
from cavebake.pipeline.tracing.attributes import with_unit_normals
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.meshing import lattice
from cavebake.pipeline.transfer.meshing.delaunay import triangulate
from cavebake.pipeline.transfer.meshing.flat_regions import (
    NO_REGION,
    FlatRegions,
    find_seeds,
    laid_flat,
)
from cavebake.pipeline.transfer.meshing.lattice import OverBudgetError, SizesAt, perp_dot

_SAME_AREA = 1e-6  # relative


class _Points(NamedTuple):
    """The vertices of the regions. Each lies in one of its region's faces."""

    vertex: Array
    face: Array  # into the `FlatRegions`
    weights: Array  # (P, 3)


class _Vertices(NamedTuple):
    positions: Array
    sizes: Array

    def joined(self, positions: Array, sizes: Array) -> "_Vertices":
        return _Vertices(
            np.vstack([self.positions, positions.astype(np.float32)]), np.r_[self.sizes, sizes]
        )


def remesh(surface: Surface, sizes_at: SizesAt, budget: int) -> tuple[Surface, Array]:
    """The surface with at most about `budget` more faces, and the spacing at its vertices."""
    sizes = sizes_at(surface.positions)
    twins = twins_of(surface.faces, len(sizes))
    is_long = np.zeros(len(surface.faces), bool)
    for one, other in zip(surface.faces.T, np.roll(surface.faces.T, 1, axis=0), strict=True):
        spans = lengths(surface.positions.take(one, 0) - surface.positions.take(other, 0))
        is_long |= spans > tuning.LONGEST_EDGE * np.minimum(sizes[one], sizes[other])
    if not is_long.any():
        return surface, sizes
    seeds = find_seeds(surface, twins, is_long)

    scale = 1.0
    while True:
        regions = laid_flat(surface, twins, seeds)
        try:
            vertices, points, faces = _triangulated(
                surface, regions, scale * sizes, _scaled(sizes_at, scale), budget // 2
            )
        except OverBudgetError:
            scale *= tuning.COARSER
            continue
        failed = regions.faces[_fails(regions, points, faces)]
        if (seeds[failed] == failed).all():
            return _assembled(surface, seeds, regions, vertices, points, faces), vertices.sizes
        seeds[failed] = failed  # it overlaps itself, so each face must stand alone


def _scaled(sizes_at: SizesAt, scale: float) -> SizesAt:
    return lambda points: scale * sizes_at(points)


def _triangulated(
    surface: Surface, regions: FlatRegions, sizes: Array, sizes_at: SizesAt, budget: int
) -> tuple[_Vertices, _Points, Array]:
    """All the vertices, the regions' points, and faces over those points."""
    vertices, on_borders, borders = _border_points(surface, regions, sizes, sizes_at, budget)
    budget -= len(vertices.sizes) - len(sizes)
    owners = regions.region[on_borders.face]
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    finest = np.minimum.reduceat(vertices.sizes[on_borders.vertex], firsts)
    triangles = surface.positions[surface.faces[regions.faces]].astype(float)
    inner = lattice.within_regions(regions, triangles, finest, sizes_at, budget)

    border_places = _mixed(regions.corners, on_borders)
    is_clear = lattice.clear_of_borders(
        inner, regions.region[inner.face], border_places[borders], owners[borders[:, 0]]
    )
    face, places = inner.face[is_clear], inner.places[is_clear]
    weights = lattice.weights_in(regions.corners[face], places[:, None])[:, 0]
    within = _Points(len(vertices.sizes) + np.arange(len(face)), face, weights)
    positions = _mixed(triangles, within)
    vertices = vertices.joined(positions, sizes_at(positions))

    region = np.r_[owners, regions.region[face]]
    order = np.argsort(region, kind="stable")
    places = np.vstack([border_places, places])
    faces = triangulate(places[order], region[order], np.argsort(order)[borders])
    points = _Points(*map(np.concatenate, zip(on_borders, within, strict=True)))
    return vertices, points, order[faces]


def _border_points(
    surface: Surface, regions: FlatRegions, sizes: Array, sizes_at: SizesAt, budget: int
) -> tuple[_Vertices, _Points, Array]:
    """Also the (B, 2) pieces of border between those points, in the order of their regions."""
    face, corner = np.nonzero(regions.is_border)
    starts = surface.faces[regions.faces[face], corner]
    stops = surface.faces[regions.faces[face], (corner + 1) % 3]
    keys, edge = np.unique(edge_keys(starts, stops), return_inverse=True)
    ends = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
    places = surface.positions[ends].astype(float)
    new = lattice.along_edges(places, sizes[ends], sizes_at, budget)
    low, high = places[new.edge].swapaxes(0, 1)
    vertices = _Vertices(surface.positions, sizes)
    vertices = vertices.joined(low + new.fraction[:, None] * (high - low), new.sizes)

    # Each edge as a chain: its first vertex, the new ones, and its last.
    edges = np.arange(len(keys))
    order = np.argsort(np.r_[edges, new.edge, edges], kind="stable")
    chain = np.r_[ends[:, 0], len(sizes) + np.arange(len(new.edge)), ends[:, 1]][order]
    fractions = np.r_[np.zeros(len(keys)), new.fraction, np.ones(len(keys))][order]
    links = np.bincount(new.edge, minlength=len(keys)) + 2
    counts = links[edge]
    half_edge = np.arange(len(edge)).repeat(counts)
    step = np.arange(len(half_edge)) - (np.cumsum(counts) - counts)[half_edge]
    link = (np.cumsum(links) - links)[edge[half_edge]] + step

    first, point = distinct_values(regions.region[face[half_edge]] << 32 | chain[link])
    own, along = half_edge[first], fractions[link[first]]
    along = np.where(starts[own] < stops[own], along, 1 - along)[:, None]
    weights = (1 - along) * np.eye(3)[corner[own]] + along * np.eye(3)[(corner[own] + 1) % 3]
    borders = np.column_stack([point[:-1], point[1:]])[step[1:] > 0]
    return vertices, _Points(chain[link[first]], face[own], weights), borders


def _mixed(at_corners: Array, points: _Points) -> Array:
    return np.asarray(np.einsum("pc,pcx->px", points.weights, at_corners[points.face]))


def _fails(regions: FlatRegions, points: _Points, faces: Array) -> Array:
    """For each of the regions' faces, whether the new ones miss its region's area."""

    def areas(corners: Array, region: Array) -> Array:
        each = perp_dot(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return np.bincount(region, each, regions.region[-1] + 1)

    old = areas(regions.corners, regions.region)
    new = areas(_mixed(regions.corners, points)[faces], regions.region[points.face[faces[:, 0]]])
    return np.asarray(abs(new - old) > _SAME_AREA * old)[regions.region]


def _assembled(
    old: Surface, seeds: Array, regions: FlatRegions, vertices: _Vertices, points: _Points,
    faces: Array,
) -> Surface:  # fmt: skip
    rows = with_unit_normals(_mixed(old.attributes[regions.faces], points).astype(np.float32))
    parents = regions.faces[points.face[faces[:, 0]]]
    is_kept = ~np.isin(seeds, seeds[parents]) | (seeds == NO_REGION)
    return Surface(
        vertices.positions,
        np.vstack([old.faces[is_kept], points.vertex[faces].astype(np.int32)]),
        np.vstack([old.attributes[is_kept], rows[faces]]),
        np.r_[old.material[is_kept], old.material[parents]],
    )
