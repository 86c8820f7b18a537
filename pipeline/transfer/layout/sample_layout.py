"""Which corners share a transfer vector, and how many rays each vector gets."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.kernels.jit import compiled
from cavebake.maths.geometry import Array
from cavebake.maths.grouping import distinct_rows
from cavebake.threads import in_order, spans

from ..tuning import Quality
from .runs import order_codes
from .sides import HIDDEN, Sides
from .surface import Stage, Surface

RAYS_A_POINT = 8
MOST_RAYS = 1 << 13  # for one vector

_RAYS_A_CHUNK = 1 << 17
_ENOUGH = 0.03
_CELL = 0.5  # of the spacing: vertices this close share a vector, if their normals agree
_HIDDEN_CELL = 16.0  # of the usual spacing
_NORMAL_STEPS = 4.0  # to a unit of the normal, for what is well seen


class SampleLayout(NamedTuple):
    corner_vector: Array  # (2 F, 3) int32
    side_region: Array  # (2 F,)
    side_exposure: Array  # (2 F,) float32: its visits for its area, 1 being usual
    members: Array  # 3 * side + corner, vector after vector
    member_weights: Array  # summed within each vector, up to and with this member
    first_member: Array  # (T + 1,)
    first_ray: Array  # (T + 1,)
    region: Array  # (T,)
    importance: Array  # (T,)
    areas: Array  # (T,)
    codes: Array  # (T,) ascending, as in `runs.py`


def make_layout(
    stage: Stage, sides: Sides, sizes: Array, usual: float, bounds: Array, quality: Quality
) -> SampleLayout:
    """A node is a side of a fan within one region: a floor under a wall has two."""
    nodes = np.empty((len(sides.region), 3), np.int32)
    tallies = np.zeros((3 * (int(sides.fans.max() | 1) + 1), 3))
    _tally_nodes(sides.fans, sides.region, sides.importance, stage.areas, nodes, tallies)
    used = np.flatnonzero(tallies[:, 0])
    tallies, count, region = tallies.take(used, 0), len(tallies), used % 3
    parts = in_order(
        lambda s: _sharing_keys(
            stage.surface, sizes, usual, quality.edge_degrees, tallies[s], region[s]
        ),
        spans(len(used), 1 << 15),
    )
    keys, points, normals = in_order(np.concatenate, zip(*parts, strict=True))
    first, group = distinct_rows(keys)

    codes = order_codes(points[first], normals[first], region[first], bounds)
    order = np.argsort(codes, kind="stable")
    node_vector = np.zeros(count, np.int32)
    node_vector[used] = vector = np.argsort(order)[group]
    importance, areas = np.bincount(vector, tallies[:, 1]), np.bincount(vector, tallies[:, 0])
    corner_vector = node_vector.take(nodes)
    first_member = np.append(0, np.cumsum(np.bincount(corner_vector.ravel())))
    members, member_weights = np.empty(nodes.size, np.int32), np.empty(nodes.size, np.float32)
    _list_members(
        corner_vector.ravel(),
        stage.areas.repeat(2) * (np.minimum(sides.exposure, _ENOUGH) + 1e-4),
        first_member[:-1].copy(),
        np.zeros(len(order)),
        members,
        member_weights,
    )
    first_ray = np.append(0, np.cumsum(_share_rays(importance, quality)))
    return SampleLayout(
        corner_vector,
        sides.region,
        sides.exposure,
        members,
        member_weights,
        first_member,
        first_ray,
        region[first][order],
        importance,
        areas,
        codes[order],
    )


def _sharing_keys(
    surface: Surface, sizes: Array, usual: float, degrees: float, tallies: Array, region: Array
) -> tuple[Array, Array, Array]:
    """Nodes with equal keys share a vector. Also returns their points and normals."""
    areas, importance, corners = tallies.T
    side, corner = np.divmod(corners.astype(np.int64), 3)
    vertices = surface.faces[side >> 1, corner]
    points, sizes = surface.positions.take(vertices, 0), sizes[vertices]
    normals = surface.attributes[side >> 1, corner, :3] * (1 - 2 * (side & 1))[:, None]

    # What is seen far less than its surroundings, such as the far side of a sheet, is coarser.
    density = importance / areas * (sizes / np.radians(degrees)) ** 2 * 4 * np.pi
    coarseness = np.clip((0.1 / np.maximum(density, 1e-9)) ** 0.4, 1, 4)
    coarseness = np.maximum(coarseness, np.minimum(sizes / (3 * usual), 2))
    cells = np.where(
        region == HIDDEN, np.maximum(_HIDDEN_CELL * usual, sizes), _CELL * sizes * coarseness
    )
    level = np.rint(np.log2(cells / usual))
    steps = np.where(region == HIDDEN, 0.8, _NORMAL_STEPS / np.exp2(np.rint(np.log2(coarseness))))
    facing = np.rint(normals * steps[:, None]) @ [1, 16, 256]
    kind = facing + 4096 * (level + 128 * (region + 4 * np.rint(5 * steps)))
    keys = np.column_stack([np.rint(points / (usual * np.exp2(level))[:, None]), kind])
    return keys.astype(np.int64), points, normals


@compiled
def _tally_nodes(
    fans: Array, region: Array, importance: Array, areas: Array, nodes: Array, tallies: Array
) -> None:
    """A node's tallies are its area, its importance, and one of its corners."""
    for side in range(len(nodes)):
        for corner in range(3):
            nodes[side, corner] = node = 3 * (fans[side >> 1, corner] ^ side & 1) + region[side]
            tallies[node, 0] += areas[side >> 1] / 3
            tallies[node, 1] += importance[side] / 3
            tallies[node, 2] = 3 * side + corner


@compiled
def _list_members(
    vectors: Array, areas: Array, ends: Array, totals: Array, members: Array, member_weights: Array
) -> None:
    for corner, vector in enumerate(vectors):
        totals[vector] += areas[corner // 3]
        members[ends[vector]], member_weights[ends[vector]] = corner, totals[vector]
        ends[vector] += 1


def _share_rays(importance: Array, quality: Quality) -> Array:
    # Error falls as rays ** -2/3, so its weighted sum is least with rays ~ importance ** 3/5.
    share = np.maximum(importance, 1e-30) ** 0.6
    rays = np.clip(
        share * quality.rays / share.sum(), quality.least_rays, min(MOST_RAYS, quality.rays // 2048)
    )
    return np.asarray(2 ** np.rint(np.log2(rays)), np.int64)  # Sobol sets are powers of two


def chunks(layout: SampleLayout) -> list[slice]:
    """Runs of vectors that hold about equal work."""
    marks = np.searchsorted(layout.first_ray, np.arange(0, layout.first_ray[-1], _RAYS_A_CHUNK))
    return [
        slice(*ends) for ends in pairwise(np.unique(np.append(marks, len(layout.region))).tolist())
    ]
