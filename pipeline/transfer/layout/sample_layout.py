"""Which corners share a transfer vector, and how many rays each vector gets."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.kernels.jit import compiled
from cavebake.kernels.references import by_reference
from cavebake.maths.geometry import TINY, Array
from cavebake.maths.grouping import distinct_rows, hashed_rows
from cavebake.shading.material import NORMAL
from cavebake.threads import in_order, spans
from cavebake.tracing.scene import HostScene
from cavebake.tracing.surface import Surface
from cavebake.tracing.window_mask import (
    HIDDEN,
)

from .. import tuning
from ..tuning import Quality
from .runs import order_codes
from .sides import Sides
from .views import Views

_RAYS_A_CHUNK, _NODES_A_PIECE = 1 << 17, 1 << 15
_LATER_SAMPLES = 1 << 31  # the second half of the Sobol sequence
_BYTES = 256.0 ** np.arange(6)  # packs six small whole numbers into one


@by_reference
class SampleLayout(NamedTuple):
    corner_vector: Array  # (2 F, 3) int32
    side_exposure: Array  # (2 F,) float32: its visits for its area, 1 being usual
    members: Array  # 3 * side + corner, vector after vector
    member_sums: Array  # for each vector, its members' running chances from 0 to 1
    first_member: Array  # (T + 1,)
    first_ray: Array  # (T + 1,)
    first_sample: Array  # (T,) its directions' place in the Sobol sequence
    region: Array  # (T,)
    importance: Array  # (T,)
    areas: Array  # (T,)
    codes: Array  # (T,) ascending, as in `runs.py`


def make_layout(
    scene: HostScene, sides: Sides, sizes: Array, views: Views, quality: Quality
) -> SampleLayout:
    """A node is a side of a fan within one region: a floor under a wall has two."""
    usual, bounds = np.radians(quality.edge_degrees) * views.distance, views.bounds
    nodes = np.empty((len(sides.region), 3), np.int32)
    tallies = np.zeros((3 * (int(sides.fans.max() | 1) + 1), 3))
    _tally_nodes(sides.fans, sides.region, sides.importance, scene.areas, nodes, tallies)
    used = np.flatnonzero(tallies[:, 0])
    tallies, count, region = tallies.take(used, 0), len(tallies), used % 3
    parts = in_order(
        lambda s: _sharing_keys(scene.surface, sizes, usual, quality, tallies[s], region[s]),
        spans(len(used), _NODES_A_PIECE),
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
    members = np.empty(nodes.size, np.int32)
    member_sums = np.zeros(nodes.size + len(order), np.float32)
    weights = scene.areas.repeat(2) * (
        np.minimum(sides.exposure, tuning.FULL_EXPOSURE) + tuning.LEAST_EXPOSURE
    )
    totals = np.bincount(corner_vector.ravel(), weights.repeat(3))
    _list_members(
        corner_vector.ravel(), weights, totals, first_member[:-1].copy(), members, member_sums
    )
    rays = _share_rays(importance, quality.rays, quality.least_rays)
    return SampleLayout(
        corner_vector,
        sides.exposure,
        members,
        member_sums,
        first_member,
        np.append(0, np.cumsum(rays)),
        _first_samples(rays, codes[order]),
        region[first][order],
        importance,
        areas,
        codes[order],
    )


def _sharing_keys(
    surface: Surface, sizes: Array, usual: float, quality: Quality, tallies: Array, region: Array
) -> tuple[Array, Array, Array]:
    """Nodes with equal keys share a vector. Also returns their points and normals."""
    areas, importance, corners = tallies.T
    side, corner = np.divmod(corners.astype(np.int64), 3)
    vertices = surface.faces[side >> 1, corner]
    points, sizes = surface.positions.take(vertices, 0), sizes[vertices]
    normals = surface.attributes[side >> 1, corner, NORMAL] * (1 - 2 * (side & 1))[:, None]

    # What is seen far less than its surroundings, such as the far side of a sheet, is coarser.
    density = importance / areas * (sizes / np.radians(quality.edge_degrees)) ** 2 * 4 * np.pi
    coarseness = (tuning.DIM_DENSITY / (density + TINY)) ** (1 - tuning.RAY_EXPONENT)
    coarseness = coarseness.clip(1, tuning.COARSEST)
    cells = np.where(
        region == HIDDEN,
        np.maximum(tuning.HIDDEN_CELL * usual, sizes),
        tuning.CELL * quality.sharing * sizes * coarseness,
    )
    level = np.rint(np.log2(cells / usual))
    halvings = np.where(region == HIDDEN, 0, np.rint(np.log2(coarseness)))
    steps = tuning.NORMAL_STEPS / quality.sharing / np.exp2(halvings)
    steps = np.where(region == HIDDEN, tuning.HIDDEN_NORMAL_STEPS, steps)
    kind = np.column_stack([np.rint(normals * steps[:, None]), level, region, halvings]) @ _BYTES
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
    vectors: Array, weights: Array, totals: Array, ends: Array, members: Array, sums: Array
) -> None:
    for corner, index in enumerate(vectors):
        members[ends[index]], at = corner, ends[index] + index  # each vector's sums start with a 0
        sums[at + 1] = sums[at] + weights[corner // 3] / max(totals[index], TINY**2)
        ends[index] += 1


def with_more_rays(layout: SampleLayout, deviation: Array, total: int) -> SampleLayout:
    """For a later round of this many rays. `deviation` is that of each vector's single ray."""
    usual = np.average(deviation, weights=layout.importance + TINY) + TINY
    rays = _share_rays(layout.importance * (deviation / usual + tuning.CALM_SHARE), total, 1)
    rays[rays < np.diff(layout.first_ray)] = 0  # fewer points would hardly tell a buried one
    first_sample = _first_samples(rays, layout.codes) + _LATER_SAMPLES
    return layout._replace(first_ray=np.append(0, np.cumsum(rays)), first_sample=first_sample)


def _share_rays(importance: Array, total: int, least: int) -> Array:
    share = np.maximum(importance, TINY) ** tuning.RAY_EXPONENT
    most = min(tuning.RAYS_A_VECTOR, total * tuning.LARGEST_SHARE)
    rays = np.clip(share * total / share.sum(), least, most)
    return np.asarray(2 ** np.rint(np.log2(rays)), np.int64)  # Sobol sets are powers of two


def _first_samples(rays: Array, codes: Array) -> Array:
    """Neighbours take their directions one after another from one sequence, so that their errors
    cancel where they are averaged (Ahmed and Wonka 2020). Now and then a vector starts anew, where
    its own place says, so that a change in one part of a model leaves the others their rays."""
    first, chance = np.empty_like(rays), (hashed_rows(codes[:, None]) >> 2).astype(np.int64)
    for count in np.unique(rays):
        alike = np.flatnonzero(rays == count)
        ranks, lots = np.arange(len(alike)), chance[alike]
        starts = np.maximum.accumulate(ranks * (lots % tuning.VECTORS_A_SEQUENCE == 0))
        sets = lots[starts] - lots[starts] % tuning.VECTORS_A_SEQUENCE + ranks - starts
        first[alike] = count * (sets % _LATER_SAMPLES) % _LATER_SAMPLES
    return first


def chunks(layout: SampleLayout) -> list[slice]:
    """Runs of vectors that hold about equal work."""
    marks = np.searchsorted(layout.first_ray, np.arange(0, layout.first_ray[-1], _RAYS_A_CHUNK))
    return [
        slice(*ends) for ends in pairwise(np.unique(np.append(marks, len(layout.region))).tolist())
    ]
