"""Pictures that are laid on a surface at their real size, with no UVs: triplanar mapping.

Each face lies in a box, whose three sides project the picture. A plane's box is turned to face it,
so that one side covers it alone and nothing is stretched. A curve shares the box of the plane that
it runs into, and blends the sides. The twin of runtime/shaders/projection.glsl.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import TINY, UP, Array, area_normals, dots, lengths, unit
from cavebake.pipeline.grouping import distinct_rows, sum_by
from cavebake.pipeline.tracing.attributes import BOX, NORMAL, with_boxes
from cavebake.pipeline.tracing.surface import Surface

_STEPS = 64  # for each unit of a normal's coordinate: those within a degree count as one
_IN_A_PLANE = np.cos(np.radians(1.5))
_SQUARE = np.cos(np.radians(0.3))  # a plane this near a side of a box needs no box of its own
_LEVEL = np.cos(np.radians(5))  # a floor that drains has no "up" for its tiles to follow
_LEAST_PLANE = 0.1  # of a smooth surface's area; a smaller one is taken for a facet of a curve
_MOST_PLANES = 4  # in one smooth surface


def in_boxes(surface: Surface, is_wanted: Array, origin: Array, scene_from_file: Array) -> Surface:
    """With the attributes that a projected texture needs, on the wanted faces."""
    boxes = np.tile(np.array([0, 0, 0, 1], np.float16), (len(surface.faces), 1))
    if is_wanted.any():
        own = replace(surface, faces=surface.faces[is_wanted])
        smooth = _smooth_surfaces(own.faces, surface.attributes[is_wanted][..., NORMAL])
        axes = _box_axes(own, smooth, _level_axes(scene_from_file))
        boxes[is_wanted] = Rotation.from_matrix(axes).as_quat(canonical=True)
    corners = surface.positions[surface.faces]
    rows = with_boxes(surface.attributes, corners, boxes[:, None], origin)
    return replace(surface, attributes=rows)


def projected_uvs(rows: Array) -> Array:
    """(F, 3, 2) metres, for (F, 3, n) rows: by the one side of its box that faces each most."""
    normals = Rotation.from_quat(rows[:, 0, BOX]).apply(rows[..., NORMAL].sum(axis=1), inverse=True)
    side = abs(normals).argmax(axis=1)[:, None]
    sign = np.where(np.take_along_axis(normals, side, 1) < 0, -1, 1)
    x, y, z = np.moveaxis(rows[..., BOX.stop :], -1, 0)
    across = np.choose(side, [-sign * z, x, sign * x])
    return np.dstack([across, np.choose(side, [-y, sign * z, -y])])


def _level_axes(scene_from_file: Array) -> Array:
    """The box of all that is square to the file's axes, which north may have turned."""
    across = next(axis for axis in unit(scene_from_file.T) if abs(axis @ UP) < 0.5)
    return np.column_stack([across, UP, np.cross(across, UP)])


def _smooth_surfaces(faces: Array, normals: Array) -> Array:
    """(F,): the same for faces that share a vertex and its normal."""
    keys = np.column_stack([faces.ravel(), np.rint(_STEPS * normals).reshape(-1, 3)])
    first, corner = distinct_rows(keys.astype(np.int64))
    a, b, c = corner.reshape(-1, 3).T
    links = sparse.coo_array((np.ones(2 * len(a)), (np.r_[a, a], np.r_[b, c])), (len(first),) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1][a])


def _box_axes(surface: Surface, smooth: Array, level: Array) -> Array:
    """(F, 3, 3). The largest plane of a smooth surface gives all of it its box."""
    fronts = area_normals(surface.positions.astype(float), surface.faces)
    normals = unit(fronts)
    least = _LEAST_PLANE * np.bincount(smooth, lengths(fronts))
    first, facet = distinct_rows(np.c_[smooth, np.rint(_STEPS / 2 * normals)].astype(np.int64))
    axes = np.tile(level, (len(fronts), 1, 1))
    for turn in range(_MOST_PLANES):
        sums = sum_by(facet, fronts, len(first))
        by_size = np.lexsort((lengths(sums), smooth[first]))
        largest = sums[by_size[np.cumsum(np.bincount(smooth[first])) - 1]]
        plane = unit(largest)[smooth]
        has_plane = (lengths(largest) > least)[smooth]
        lies_in_it = has_plane & (dots(normals, plane) > _IN_A_PLANE)
        is_square = abs(np.einsum("fi,fij->fj", plane, axes)).max(axis=1) > _SQUARE
        takes_it = (lies_in_it if turn else has_plane) & ~is_square
        axes[takes_it] = _facing(plane[takes_it], level)
        fronts[lies_in_it] = 0
    return axes


def _facing(normals: Array, level: Array) -> Array:
    """Upright boxes, whose third axes these are."""
    along_the_file = level[:, 0] - normals * (normals @ level[:, 0])[:, None]
    is_level = abs(normals[:, 1:2]) > _LEVEL
    across = unit(np.where(is_level, along_the_file, np.cross(UP, normals)) + TINY)
    return np.stack([across, np.cross(normals, across), normals], axis=2)
