"""The connected parts of a cloud. A picture that spills past its screen lands on another."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.rig.calibration.surface.cloud import Cloud

NO_SHEET = -1

_NEIGHBOURS = 14
_BEND = np.cos(np.radians(20))  # between the normals of neighbours on one smooth piece
_STEEP = 0.3  # of their distance: how far one may lie off the other's plane
_SMALLEST = 30  # points
_CLEAR_OF_A_STEP = 2  # spacings
_WIDEST_GAP = 15  # spacings, as at a crease, where stripes cannot be matched


def find_sheets(cloud: Cloud) -> tuple[Array, set[int]]:
    """Each point's sheet; and the sheets that lie behind a larger one's edge."""
    points = _flattened(cloud)
    distances, near = KDTree(points).query(points, _NEIGHBOURS + 1)
    around = points[near] - points[near].mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(around.swapaxes(1, 2) @ around)[1][..., 0]
    normals *= -np.sign(dots(normals, points))[:, None]

    a, b = np.repeat(range(len(points)), _NEIGHBOURS), near[:, 1:].ravel()
    apart = points[b] - points[a]
    is_smooth = (dots(normals[a], normals[b]) > _BEND) & (lengths(apart) <= distances[b, -1])
    is_smooth &= abs(dots(apart, normals[a])) < _STEEP * lengths(apart)
    pieces = _groups(a[is_smooth], b[is_smooth], len(points))
    kept = np.flatnonzero(np.bincount(pieces)[pieces] >= _SMALLEST)
    sheets = np.full(len(points), NO_SHEET)
    if not len(kept):
        return sheets + 1, set()
    pieces[kept] = np.unique(pieces[kept], return_inverse=True)[1]

    # Across a crease each of two neighbours is before the other's plane, or each behind it.
    # Across a screen's edge, only one is.
    a, b = kept[_neighbours_in_view(cloud.rays[kept])]
    a, b = a[pieces[a] != pieces[b]], b[pieces[a] != pieces[b]]
    apart, count = points[b] - points[a], pieces[kept].max() + 1
    rise, fall = dots(apart, normals[a]), dots(apart, normals[b])
    least = np.maximum(distances[a, 4], _STEEP / 3 * lengths(apart))
    is_step = (rise * fall > 0) & (np.minimum(abs(rise), abs(fall)) > least)
    is_joint = ~is_step & (lengths(apart) < _WIDEST_GAP * distances[a, 4])
    rim = a[is_step & (rise < 0)]
    joints, before = np.zeros((2, count, count))
    np.add.at(joints, (pieces[a], pieces[b]), is_joint)
    np.add.at(before, (pieces[a], pieces[b]), is_step & (rise < 0))
    a, b = np.nonzero(joints > before + before.T)
    joined = _groups(a, b, count)
    sheets[kept] = joined[pieces[kept]]

    sizes, (front, back) = np.bincount(sheets[kept]), joined[[*np.nonzero(before > before.T)]]
    # What was too rough to have a normal goes with its neighbours.
    lost = np.flatnonzero(sheets == NO_SHEET)
    sheets[lost] = sheets[near[lost]].max(axis=1)
    if len(rim):  # a match there is fitted to edges of both sheets, and would bend the nearer one
        to_rim, nearest = KDTree(points[rim]).query(points)
        sheets[to_rim < _CLEAR_OF_A_STEP * distances[rim[nearest], 4]] = NO_SHEET
    return sheets, set(back[sizes[front] > sizes[back]].tolist())


def _flattened(cloud: Cloud) -> Array:
    """With depth shrunk until its noise is well below the points' spacing."""
    spacing = np.median(KDTree(cloud.rays).query(cloud.rays, [5])[0])
    noise = np.percentile(cloud.spread / cloud.nearness, 90)
    return cloud.rays * (cloud.nearness ** -min(spacing / (6 * noise), 1))[:, None]


def _neighbours_in_view(rays: Array) -> Array:
    """(2, N), each pair both ways. The hull of points on a sphere is their Delaunay mesh."""
    faces = ConvexHull(unit(rays), qhull_options="QJ").simplices
    return np.array([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])[[[0, 1], [1, 0]]].reshape(
        2, -1
    )


def _groups(a: Array, b: Array, count: int) -> Array:
    links = sparse.coo_array((np.ones(len(a)), (a, b)), (count, count))
    return np.asarray(connected_components(links, directed=False)[1])
