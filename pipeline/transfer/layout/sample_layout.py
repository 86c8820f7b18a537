"""Which corners share a transfer vector, and how many rays each vector gets."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.grouping import batch_starts, distinct_rows, hashed_rows, sum_by
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.attributes import NORMAL
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.tracing.window_mask import HIDDEN, REGIONS
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.runs import order_codes
from cavebake.pipeline.transfer.layout.sides import Sides
from cavebake.pipeline.transfer.layout.sight import parted
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.threads import in_order, spans

_RAYS_A_CHUNK, _NODES_A_PIECE = 1 << 17, 1 << 15
_SAMPLES = 1 << 30  # of the Sobol sequence, among which a vector's may start
_BYTES = 256.0 ** np.arange(6)  # packs six small whole numbers into one
_TALLIES = np.dtype(
    [(name, "f8") for name in ("area", "importance", "chance", "largest")]
    + [("count", "i4"), ("corner", "i4")]  # the corner is that of the largest side
)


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
    sides: Array  # (T,) its largest
    points: Array  # (T, 3) the mean of its vertices
    normals: Array  # (T, 3)


def make_layout(
    scene: HostScene, sides: Sides, sizes: Array, views: Views, quality: Quality
) -> SampleLayout:
    """A node is a side of a fan within one region: a floor under a wall has two."""
    nodes, tallies = _nodes_of(scene, sides)
    parts = in_order(
        lambda s: _sharing_keys(scene.surface, sides.region, sizes, views, quality, tallies[s]),
        spans(len(tallies), _NODES_A_PIECE),
    )
    keys, points, normals, region = in_order(np.concatenate, zip(*parts, strict=True))
    first, group = _shared(scene, keys, tallies["corner"] // 3, region)

    codes = order_codes(points[first], normals[first], region[first], views.bounds)
    order = np.argsort(codes, kind="stable")
    vector = np.argsort(order)[group]
    areas, importance, chances, counts = (
        np.bincount(vector, tallies[name]) for name in ("area", "importance", "chance", "count")
    )
    first_member = np.append(0, np.cumsum(counts.astype(np.int64)))
    members, sums = np.empty(nodes.size, np.int32), np.zeros(nodes.size + len(order), np.float32)
    _list_members(
        vector, scene.areas, sides.exposure, chances, first_member[:-1].copy(), nodes, members, sums
    )
    rays = _share_rays(importance, quality.rays, quality.least_rays)
    return SampleLayout(
        nodes,
        sides.exposure,
        members,
        sums,
        first_member,
        np.append(0, np.cumsum(rays)),
        _first_samples(rays, codes[order]),
        region[first][order],
        importance,
        areas,
        codes[order],
        tallies["corner"][first][order] // 3,
        (sum_by(vector, points * tallies["area"][:, None], len(order)) / areas[:, None]).astype(
            np.float32
        ),
        normals[first][order],
    )


def _shared(scene: HostScene, keys: Array, sides: Array, region: Array) -> tuple[Array, Array]:
    """The leading node of each vector, and each node's vector. Nodes with one key share it,
    unless a part stands between them where that could be seen."""
    first, group = distinct_rows(keys)
    leaders = first[group]
    shown = np.flatnonzero(region != HIDDEN)
    leaders[shown] = shown[parted(scene, group[shown], sides[shown])]
    is_leader = leaders == np.arange(len(leaders))
    return np.flatnonzero(is_leader), (np.cumsum(is_leader) - 1)[leaders]


def _nodes_of(scene: HostScene, sides: Sides) -> tuple[Array, Array]:
    """(2 F, 3): the node at each corner; and each node's tallies."""
    nodes = np.empty((len(sides.region), 3), np.int32)
    most = REGIONS * (int(sides.fans.max()) + 1)
    numbers, tallies = np.zeros(most, np.int32), np.zeros(most, _TALLIES)  # few pages are touched
    given = sides.fans, sides.region, sides.importance, sides.exposure, scene.areas
    return nodes, tallies[: _tally_nodes(*given, numbers, nodes, tallies)]


def _sharing_keys(
    surface: Surface, regions: Array, sizes: Array, views: Views, quality: Quality, tallies: Array
) -> tuple[Array, Array, Array, Array]:
    """Nodes with equal keys share a vector. Also returns their points, normals and regions."""
    areas, importance = tallies["area"], tallies["importance"]
    side, corner = np.divmod(tallies["corner"], 3)
    vertices, region = surface.faces[side >> 1, corner], regions[side]
    points, sizes = surface.positions.take(vertices, 0), sizes[vertices]
    normals = corner_normals(surface, tallies["corner"])

    usual, unseen = np.radians(quality.edge_degrees) * np.array(
        [views.distance, views.unseen_distance]
    )
    # What is seen far less than its surroundings, such as the far side of a sheet, is coarser.
    density = importance / areas * (sizes / np.radians(quality.edge_degrees)) ** 2 * 4 * np.pi
    coarseness = (tuning.DIM_DENSITY / (density + TINY)) ** tuning.DIM_EXPONENT
    coarseness = np.minimum(coarseness, unseen / sizes).clip(1, tuning.COARSEST)
    cells = np.where(
        region == HIDDEN,
        np.maximum(tuning.HIDDEN_CELL * unseen, sizes),
        tuning.CELL * quality.sharing * sizes * coarseness,
    )
    level = np.rint(np.log2(cells / usual))
    halvings = np.where(region == HIDDEN, 0, np.rint(np.log2(coarseness)))
    steps = tuning.NORMAL_STEPS / quality.sharing / np.exp2(halvings)
    steps = np.where(region == HIDDEN, tuning.HIDDEN_NORMAL_STEPS, steps)
    kind = np.column_stack([np.rint(normals * steps[:, None]), level, region, halvings]) @ _BYTES
    stands_alone = (region != HIDDEN) & (areas > tuning.OWN_AREA * (sizes * coarseness) ** 2)
    kind[stands_alone] = -_BYTES[-1] * 256 - tallies["corner"][stands_alone]
    keys = np.column_stack([np.rint(points / (usual * np.exp2(level))[:, None]), kind])
    return keys.astype(np.int64), points, normals, region


def corner_normals(surface: Surface, corners: Array) -> Array:
    """Of each 3 * side + corner, on that side."""
    side, corner = np.divmod(corners, 3)
    rows = surface.attributes.reshape(3 * len(surface.faces), -1).take(3 * (side >> 1) + corner, 0)
    return np.asarray(rows[:, NORMAL] * (1 - 2 * (side & 1)).astype(np.float32)[:, None])


@inlined
def _chance(area: float, exposure: float) -> float:
    """How likely a side is to get its vector's points."""
    return area * (min(np.float64(exposure), tuning.FULL_EXPOSURE) + tuning.LEAST_EXPOSURE)


@compiled
def _tally_nodes(
    fans: Array, region: Array, importance: Array, exposure: Array, areas: Array, numbers: Array,
    nodes: Array, tallies: Array,
) -> int:  # fmt: skip
    """Returns their count. `numbers` holds one more than the number of each that has been met."""
    count = 0
    for side in range(len(nodes)):
        for corner in range(3):
            key = REGIONS * fans[side, corner] + region[side]
            if not numbers[key]:
                numbers[key] = count = count + 1
            nodes[side, corner], node = numbers[key] - 1, tallies[numbers[key] - 1]
            node.area += areas[side >> 1] / 3
            node.importance += importance[side] / 3
            node.chance += _chance(areas[side >> 1], exposure[side])
            node.count += 1
            if areas[side >> 1] > node.largest:
                node.largest, node.corner = areas[side >> 1], 3 * side + corner
    return count


@compiled
def _list_members(
    node_vector: Array, areas: Array, exposure: Array, totals: Array, ends: Array, nodes: Array,
    members: Array, sums: Array,
) -> None:  # fmt: skip
    """Also puts each node's vector in its place."""
    for side in range(len(nodes)):
        chance = _chance(areas[side >> 1], exposure[side])
        for corner in range(3):
            nodes[side, corner] = index = node_vector[nodes[side, corner]]
            members[ends[index]], at = 3 * side + corner, ends[index] + index  # after its own 0
            sums[at + 1] = sums[at] + chance / max(totals[index], TINY**2)
            ends[index] += 1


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
        first[alike] = count * (sets % _SAMPLES) % _SAMPLES
    return first


def chunks(layout: SampleLayout) -> list[slice]:
    """Runs of vectors that hold about equal work."""
    starts = batch_starts(layout.first_ray, _RAYS_A_CHUNK)
    return [slice(*ends) for ends in pairwise(starts.tolist())]
