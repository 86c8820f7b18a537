"""Each flat region that has a long edge is triangulated anew, whatever slivers it came in.

No crack opens: the points on an edge depend on that edge alone, so all who share it agree.
"""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.grouping import batch_starts, distinct_values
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
from cavebake.threads import in_order

_SAME_AREA = 1e-6  # relative
_BORDER_POINTS_A_BATCH = 1 << 13  # of regions, which one thread fills


class _Points(NamedTuple):
    """The vertices of the regions. Each lies in one of its region's faces."""

    vertex: Array
    face: Array  # into the `FlatRegions`
    weights: Array  # (P, 3)


class _Outline(NamedTuple):
    """Of some regions."""

    points: _Points
    sizes: Array  # the spacing at each
    borders: Array  # (B, 2) into the points


class _Filling(NamedTuple):
    """The points within some regions, and the faces over the outline's points and then these."""

    face: Array
    weights: Array
    positions: Array
    sizes: Array
    faces: Array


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
        try:
            given = scale * sizes, _scaled(sizes_at, scale), budget // 2
            return _with_new_faces(surface, twins, seeds, *given)
        except OverBudgetError:
            scale *= tuning.COARSER


def _with_new_faces(
    surface: Surface, twins: Array, seeds: Array, sizes: Array, sizes_at: SizesAt, budget: int
) -> tuple[Surface, Array]:
    """A region that overlaps itself fails, and each of its faces then stands alone."""
    regions = laid_flat(surface, twins, seeds)
    vertices, points, faces = _triangulated(surface, regions, sizes, sizes_at, budget)
    has_failed = _fails(regions, points, faces)
    is_kept = np.ones(len(seeds), bool)
    is_kept[regions.faces] = has_failed
    faces = faces[~has_failed[points.face[faces[:, 0]]]]
    new = _assembled(surface, is_kept, regions, vertices.positions, points, faces)

    failed = regions.faces[has_failed]
    if (seeds[failed] == failed).all():
        return new, vertices.sizes
    places = (np.cumsum(is_kept) - 1)[failed]
    alone = np.full(len(new.faces), NO_REGION)
    alone[places] = places
    no_twins = np.broadcast_to(-1, new.faces.size)
    budget -= len(vertices.sizes) - len(sizes)
    return _with_new_faces(new, no_twins, alone, vertices.sizes, sizes_at, budget)


def _scaled(sizes_at: SizesAt, scale: float) -> SizesAt:
    return lambda points: scale * sizes_at(points)


def _triangulated(
    surface: Surface, regions: FlatRegions, sizes: Array, sizes_at: SizesAt, budget: int
) -> tuple[_Vertices, _Points, Array]:
    """All the vertices, the regions' points, and faces over those points."""
    vertices, on_borders, borders = _border_points(surface, regions, sizes, sizes_at, budget)
    budget -= len(vertices.sizes) - len(sizes)
    first_point = regions.region[on_borders.face].searchsorted(np.arange(regions.region[-1] + 2))
    ends = batch_starts(first_point, _BORDER_POINTS_A_BATCH)
    first_point, first_face = first_point[ends], regions.region.searchsorted(ends)
    first_border = regions.region[on_borders.face[borders[:, 0]]].searchsorted(ends)

    def filled(batch: int) -> _Filling:
        faces, points, pieces = (
            slice(*starts[batch : batch + 2]) for starts in (first_face, first_point, first_border)
        )
        vertex, face, weights = (array[points] for array in on_borders)
        own = _Points(vertex, face - faces.start, weights)
        outline = _Outline(own, vertices.sizes[vertex], borders[pieces] - points.start)
        return _filled(surface, regions.part(faces), outline, sizes_at, budget)

    fillings, added, faces = [], 0, []
    for batch, filling in enumerate(in_order(filled, range(len(ends) - 1))):
        inner = len(on_borders.face) + added + np.arange(len(filling.face))
        faces.append(np.r_[first_point[batch] : first_point[batch + 1], inner][filling.faces])
        fillings.append(filling._replace(face=filling.face + first_face[batch]))
        if (added := added + len(inner)) > budget:
            raise OverBudgetError
    face, weights, positions, inner_sizes, _ = map(np.concatenate, zip(*fillings, strict=True))
    within = _Points(len(vertices.sizes) + np.arange(added), face, weights)
    points = _Points(*map(np.concatenate, zip(on_borders, within, strict=True)))
    return vertices.joined(positions, inner_sizes), points, np.concatenate(faces)


def _filled(
    surface: Surface, regions: FlatRegions, outline: _Outline, sizes_at: SizesAt, budget: int
) -> _Filling:
    owners, borders = regions.region[outline.points.face], outline.borders
    finest = np.minimum.reduceat(outline.sizes, np.flatnonzero(np.diff(owners, prepend=-1)))
    triangles = surface.positions[surface.faces[regions.faces]].astype(float)
    inner = lattice.within_regions(regions, triangles, finest, sizes_at, budget)

    border_places = _mixed(regions.corners, outline.points)
    is_clear = lattice.clear_of_borders(
        inner, regions.region[inner.face], border_places[borders], owners[borders[:, 0]]
    )
    face, places = inner.face[is_clear], inner.places[is_clear]
    weights = lattice.weights_in(regions.corners[face], places[:, None])[:, 0]
    positions = np.einsum("pc,pcx->px", weights, triangles[face])

    region = np.r_[owners, regions.region[face]]
    order = np.argsort(region, kind="stable")
    places = np.vstack([border_places, places])
    faces = triangulate(places[order], region[order], np.argsort(order)[borders])
    return _Filling(face, weights, positions, sizes_at(positions), order[faces])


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
    old: Surface, is_kept: Array, regions: FlatRegions, positions: Array, points: _Points,
    faces: Array,
) -> Surface:  # fmt: skip
    """The kept faces come first."""
    rows = with_unit_normals(_mixed(old.attributes[regions.faces], points).astype(np.float32))
    parents = regions.faces[points.face[faces[:, 0]]]
    return Surface(
        positions,
        np.vstack([old.faces[is_kept], points.vertex[faces].astype(np.int32)]),
        np.vstack([old.attributes.compress(is_kept, 0), rows.take(faces, 0)]),
        np.r_[old.material[is_kept], old.material[parents]],
    )
