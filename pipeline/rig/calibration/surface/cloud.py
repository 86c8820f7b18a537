"""Triangulated points, and the connected sheets that they lie on. A picture that spills past its
screen lands on another sheet."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from cavebake.maths.geometry import Array, dots, lengths, unit

NO_SHEET = -1

_NEIGHBOURS = 14
_BEND = np.cos(np.radians(20))  # between the normals of neighbours on one smooth piece
_STEEP = 0.3  # of their distance: how far one may lie off the other's plane
_SMALLEST = 30  # points
_CLEAR_OF_A_STEP = 2  # spacings
_WIDEST_GAP = 15  # spacings, as at a crease, where stripes cannot be matched


@dataclass(frozen=True)
class Cloud:
    """Each point is a ray from amid the cameras and an inverse distance, in which the noise is
    even and a plane is linear."""

    rays: Array  # (N, 3)
    inverse_distances: Array  # (N,)
    sigmas: Array  # (N,): the standard errors of those

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, chosen: Array) -> "Cloud":
        return Cloud(*(column[chosen] for column in vars(self).values()))


class _Neighbourhoods(NamedTuple):
    points: Array  # (N, 3)
    normals: Array  # (N, 3), towards the cameras
    neighbours: Array  # (N, 1 + _NEIGHBOURS), from the point itself outwards
    distances: Array  # to those

    @classmethod
    def of(cls, points: Array) -> "_Neighbourhoods":
        distances, neighbours = KDTree(points).query(points, _NEIGHBOURS + 1)
        around = points[neighbours] - points[neighbours].mean(axis=1, keepdims=True)
        normals = np.linalg.eigh(around.swapaxes(1, 2) @ around)[1][..., 0]
        normals *= -np.sign(dots(normals, points))[:, None]
        return cls(points, normals, neighbours, distances)

    @property
    def spacings(self) -> Array:
        return self.distances[:, 4]


def find_sheets(cloud: Cloud) -> tuple[Array, set[int]]:
    """Each point's sheet; and the sheets that lie behind a larger one's edge."""
    local = _Neighbourhoods.of(_flattened(cloud))
    pieces = _smooth_pieces(local)
    kept = np.flatnonzero(pieces != NO_SHEET)
    if not len(kept):
        return np.zeros(len(cloud), int), set()

    a, b = kept[_neighbours_in_view(cloud.rays[kept])]
    on_border = pieces[a] != pieces[b]
    a = a[on_border]
    b = b[on_border]
    is_joint, is_in_front = _classify_borders(local, a, b)
    count = pieces.max() + 1
    joints, in_front = np.zeros((2, count, count))
    np.add.at(joints, (pieces[a], pieces[b]), is_joint)
    np.add.at(in_front, (pieces[a], pieces[b]), is_in_front)
    first, second = np.nonzero(joints > in_front + in_front.T)
    sheet_of_piece = _components(first, second, count)

    sheets = np.full(len(cloud), NO_SHEET)
    sheets[kept] = sheet_of_piece[pieces[kept]]
    sizes = np.bincount(sheets[kept])
    front, back = sheet_of_piece[[*np.nonzero(in_front > in_front.T)]]

    rough = np.flatnonzero(sheets == NO_SHEET)  # these have no normal, and go with their neighbours
    sheets[rough] = sheets[local.neighbours[rough]].max(axis=1)
    rim = a[is_in_front]
    if len(rim):  # a match there is fitted to edges of both sheets, and would bend the nearer one
        to_rim, nearest = KDTree(local.points[rim]).query(local.points)
        sheets[to_rim < _CLEAR_OF_A_STEP * local.spacings[rim[nearest]]] = NO_SHEET
    return sheets, set(back[sizes[front] > sizes[back]].tolist())


def _flattened(cloud: Cloud) -> Array:
    """The points, with depth shrunk until its noise is well below their spacing."""
    spacing = np.median(KDTree(cloud.rays).query(cloud.rays, [5])[0])
    noise = np.percentile(cloud.sigmas / cloud.inverse_distances, 90)
    power = min(spacing / (6 * noise), 1)
    return cloud.rays * (cloud.inverse_distances**-power)[:, None]


def _smooth_pieces(local: _Neighbourhoods) -> Array:
    """Each point's piece, by region growing; NO_SHEET where that would be tiny."""
    points = local.points
    a = np.repeat(range(len(points)), _NEIGHBOURS)
    b = local.neighbours[:, 1:].ravel()
    apart = points[b] - points[a]
    is_smooth = dots(local.normals[a], local.normals[b]) > _BEND
    is_smooth &= lengths(apart) <= local.distances[b, -1]  # each is the other's neighbour
    is_smooth &= abs(dots(apart, local.normals[a])) < _STEEP * lengths(apart)
    components = _components(a[is_smooth], b[is_smooth], len(points))
    is_kept = np.bincount(components)[components] >= _SMALLEST
    pieces = np.full(len(points), NO_SHEET)
    pieces[is_kept] = np.unique(components[is_kept], return_inverse=True)[1]
    return pieces


def _classify_borders(local: _Neighbourhoods, a: Array, b: Array) -> tuple[Array, Array]:
    """For neighbours on two pieces: whether those meet there, and whether a's ends before b's.

    Across a crease each point is before the other's plane, or each behind it. Across a screen's
    edge, only one is.
    """
    apart = local.points[b] - local.points[a]
    b_above_a = dots(apart, local.normals[a])
    a_below_b = dots(apart, local.normals[b])
    least = np.maximum(local.spacings[a], _STEEP / 3 * lengths(apart))
    is_step = (b_above_a * a_below_b > 0) & (np.minimum(abs(b_above_a), abs(a_below_b)) > least)
    is_joint = ~is_step & (lengths(apart) < _WIDEST_GAP * local.spacings[a])
    return is_joint, is_step & (b_above_a < 0)


def _neighbours_in_view(rays: Array) -> Array:
    """(2, N), each pair both ways. The hull of points on a sphere is their Delaunay mesh."""
    faces = ConvexHull(unit(rays), qhull_options="QJ").simplices
    edges = np.array([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])
    return np.hstack([edges, edges[::-1]])


def _components(a: Array, b: Array, count: int) -> Array:
    links = sparse.coo_array((np.ones(len(a)), (a, b)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])
