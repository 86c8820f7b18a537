"""The spaces behind the windows, as cells of a grid.

A core is where a ball fits that is too large to get out. The enclosure is what a watershed of the
clearance gives to the cores (Cousty, Bertrand, Najman and Couprie 2009), so it ends at the walls,
and where each way out is narrowest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.views import Views

_RIM = 3  # cells of open air around the box
_ASKEW = np.array([0.382, 0.447, 0.293])  # of a cell, so that no wall lies in a plane of centres
_OVERLAP = 1e-3  # of a cell at each end of a link, so that no wall slips between two
_TIE = 1e-4  # of its wider end counts for a link, so that each cell joins its most open neighbour


class CellGrid(NamedTuple):
    first: Array  # (3,) the centre of the first cell
    step: float
    shape: tuple[int, int, int]

    def centres(self, cells: Array) -> Array:
        return np.asarray(
            self.first + self.step * np.column_stack(np.unravel_index(cells, self.shape))
        )

    def cells_at(self, points: Array) -> Array:
        """The nearest."""
        places = np.rint((points - self.first) / self.step).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(places.T), self.shape, mode="clip"))


@dataclass(frozen=True)
class Enclosure:
    grid: CellGrid
    is_inside: Array  # for each cell's centre, as is the next
    clearance: Array  # cells to the nearest that has a face between itself and a neighbour
    exits: Array  # (2, E) neighbours, one inside and one not, that have none between them

    @property
    def area(self) -> float:
        """Of its shell."""
        solid = self.is_inside.reshape(self.grid.shape)
        faces = sum(np.count_nonzero(np.diff(solid, axis=axis)) for axis in range(3))
        return faces * self.grid.step**2

    def points(self, count: int) -> Array:
        """Centres from all over it, but none at an exit, which may lie just beyond a crack."""
        cells = np.setdiff1d(np.flatnonzero(self.is_inside), self.exits)
        cells = np.random.default_rng(0).permutation(cells)
        return self.grid.centres(np.resize(cells, count))

    def holds(self, scene: HostScene, points: Array) -> Array:
        cells = self.grid.cells_at(points)
        ways = self.grid.centres(cells) - points
        is_near = lengths(ways) < self.grid.step
        return np.asarray(
            self.is_inside[cells] & is_near & (scene.clearances(points, ways + TINY) > 1)
        )


def find_enclosure(scene: HostScene, views: Views) -> Enclosure | None:
    """Of the spaces that have a window or a head; None if none of them is enclosed."""
    grid = _grid_over(_box_of(scene, views))
    links, is_touched, is_glazed = _linked(scene, grid)
    clearance = ndimage.distance_transform_edt(~is_touched.reshape(grid.shape)).ravel()
    rim = np.flatnonzero(
        np.pad(np.zeros(np.subtract(grid.shape, 2), bool), 1, constant_values=True)
    )

    widest = _widest_forest(links, clearance, rim)
    is_core = clearance > _way_out(widest, clearance, rim) + tuning.CORE_DEPTH
    flooded = _widest_forest(widest, clearance, np.r_[rim, np.flatnonzero(is_core)])
    basins = _components(np.hstack([flooded, widest[:, is_core[widest].all(axis=0)]]), len(is_core))

    is_glazed[grid.cells_at(views.heads)] = True
    roomy = basins[is_core & (clearance > 1)]  # the grid is too coarse to judge the others
    is_inside = np.isin(basins, np.intersect1d(roomy, basins[is_glazed]))
    exits = links[:, is_inside[links[0]] != is_inside[links[1]]]
    return Enclosure(grid, is_inside, clearance, exits) if is_inside.any() else None


def _box_of(scene: HostScene, views: Views) -> Array:
    """(2, 3): amply around the windows and what is seen through none, so that a car in a street
    gets fine cells."""
    if not len(views.heads):
        return views.bounds
    eyes, sights = views.sight_lines(tuning.BOX_LINES)
    distances = scene.clearances(eyes, sights)
    is_hit = np.isfinite(distances)
    seen = np.vstack([eyes, eyes[is_hit] + sights[is_hit] * distances[is_hit, None]])
    points = np.vstack([np.percentile(seen, [0.5, 99.5], axis=0), *scene.glazing.panes])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = float((high - low).max()) / 2
    return np.asarray(np.clip([low - margin, high + margin], *views.bounds))


def _grid_over(box: Array) -> CellGrid:
    extent = box[1] - box[0]

    def step_for(cells: int) -> float:
        return float(np.prod(np.maximum(extent, extent.max() / cells ** (1 / 3))) / cells) ** (
            1 / 3
        )

    step = min(step_for(tuning.USUAL_CELLS), tuning.LARGEST_CELL)
    step = max(step, step_for(tuning.MOST_CELLS), tuning.BALL_RADIUS)
    x, y, z = (np.ceil(extent / step).astype(int) + 2 * _RIM + 2).tolist()
    return CellGrid(box[0] - (_RIM + _ASKEW) * step, step, (x, y, z))


def _linked(scene: HostScene, grid: CellGrid) -> tuple[Array, Array, Array]:
    """The links; and for each cell whether any face, and whether a pane, cuts one of its six."""
    cells = np.arange(np.prod(grid.shape), dtype=np.int32).reshape(grid.shape)
    is_touched, is_glazed = np.zeros((2, cells.size), bool)
    links = []
    for axis, way in enumerate(grid.step * np.eye(3)):
        lines = np.moveaxis(cells, axis, 0)
        pairs = np.array([lines[:-1].ravel(), lines[1:].ravel()])
        starts = grid.centres(pairs[0]) - _OVERLAP * way
        to_face, to_pane = (
            bvh.distances(starts, np.broadcast_to(way, starts.shape))
            for bvh in (scene.opaque, scene.windows)
        )
        is_cut = np.minimum(to_face, to_pane) < 1 + 2 * _OVERLAP
        is_touched[pairs[:, is_cut]] = True
        is_glazed[pairs[:, to_pane < 1 + 2 * _OVERLAP]] = True
        links.append(pairs[:, ~is_cut])
    return np.hstack(links), is_touched, is_glazed


def _graph(links: Array, costs: Array, size: int) -> sparse.csr_array:
    return sparse.csr_array((costs, tuple(links.astype(np.int32))), (size, size))


def _with_root(links: Array, seeds: Array, root: int) -> Array:
    return np.hstack([links, [seeds, np.full(len(seeds), root)]])


def _widest_forest(links: Array, clearance: Array, seeds: Array) -> Array:
    """The links of the widest way from each cell to any seed. No tree holds two seeds."""
    root, ends = len(clearance), clearance[links]
    widths = ends.min(axis=0) + _TIE * ends.max(axis=0)
    costs = np.r_[2 + widths.max(initial=0) - widths, np.ones(len(seeds))]
    tree = csgraph.minimum_spanning_tree(_graph(_with_root(links, seeds, root), costs, root + 1))
    kept = np.array(tree.nonzero())
    return np.asarray(kept[:, kept.max(axis=0) < root])


def _way_out(forest: Array, clearance: Array, rim: Array) -> Array:
    """For each cell the least clearance on its way to the rim, or minus infinity without one."""
    root = len(clearance)
    links = _with_root(forest, rim, root)
    graph = _graph(links, np.ones(links.shape[1]), root + 1)
    parents = csgraph.breadth_first_order(graph, root, directed=False)[1]
    least = np.append(np.where(parents[:root] < 0, -np.inf, clearance), np.inf)
    parents[parents < 0] = root
    while (parents != root).any():  # each round doubles the stretch that is known
        least, parents = np.minimum(least, least[parents]), parents[parents]
    return np.asarray(least[:root])


def _components(links: Array, size: int) -> Array:
    graph = _graph(links, np.ones(links.shape[1]), size)
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])
