"""The ways into an enclosure that are no cracks: see-through parts, and gaps that a ball can pass.

Each gap gets a closed, unseen hull that is somewhat larger than itself. Too large a hull only lets
a crack beside it leak, as it would in truth; too small a one would throw light away.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import any_hit, first_hit
from cavebake.pipeline.kernels.jit import (
    Vec,
    along,
    compiled,
    inlined,
    minus,
    normalised,
    outlined,
    row,
    vector,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.sampling import (
    even_directions,
    helper_for,
    spherical_direction,
    unit_cube,
)
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.enclosure import CellGrid, Enclosure

_RADIUS = tuning.BALL_RADIUS
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]]) - 0.5  # as two triangles


@by_reference
class _Search(NamedTuple):
    first: Vec  # this and the next two are those of the `CellGrid`
    step: float
    shape: tuple[int, int, int]
    is_inside: Array
    is_clear: Array  # no face cuts the cell, so all of it lies on the side of its centre
    paths: Array  # (BALL_PATHS, 4): where a ball starts and ends, each as a point of a disc
    tries: Array  # for each cell
    is_open: Array


def find_openings(scene: HostScene, enclosure: Enclosure) -> Array:
    """(O, 3, 3) float32 triangles."""
    exits = enclosure.exits
    is_wide = np.zeros(len(enclosure.is_inside), bool)
    is_wide[exits[:, enclosure.clearance[exits].min(axis=0) >= tuning.WIDE_OPEN]] = True
    is_covered = _around(enclosure, is_wide, tuning.WIDE_MARGIN)
    is_narrow = _narrow_gaps(scene, enclosure, is_covered)
    is_covered |= _around(enclosure, is_narrow, tuning.NARROW_MARGIN)
    hull = _hull(is_covered.reshape(enclosure.grid.shape), enclosure.grid)
    return np.concatenate([hull, _see_through_faces(scene, enclosure)]).astype(np.float32)


def _around(enclosure: Enclosure, is_open: Array, margin: int) -> Array:
    """These cells, the exits from them to the rim of their gap, and a margin of cells."""
    shape, is_exit = enclosure.grid.shape, np.zeros_like(is_open)
    is_exit[enclosure.exits] = True
    neighbours = np.ones((3, 3, 3), bool)
    gaps = ndimage.binary_dilation(
        is_open.reshape(shape), neighbours, tuning.CELLS_TO_A_RIM, is_exit.reshape(shape)
    )
    return np.asarray(ndimage.binary_dilation(gaps, neighbours, margin).ravel())


def _narrow_gaps(scene: HostScene, enclosure: Enclosure, is_covered: Array) -> Array:
    """Rays find the gaps that are too fine for the grid, and a ball tries to follow each."""
    grid = enclosure.grid
    wanted = tuning.RAYS_A_BALL * enclosure.area / (math.pi * _RADIUS**2)
    wanted = np.clip(wanted, tuning.FEWEST_HOLE_RAYS, tuning.MOST_HOLE_RAYS)
    count = 1 << round(math.log2(wanted))
    search = _Search(
        vector(grid.first),
        grid.step,
        grid.shape,
        enclosure.is_inside,
        is_clear=enclosure.clearance > 1,
        paths=unit_cube(tuning.BALL_PATHS, 4),
        tries=np.zeros(len(is_covered), np.int32),
        is_open=is_covered.copy(),
    )
    _search(scene.rays, search, enclosure.points(count), even_directions(count))
    return np.asarray(search.is_open & ~is_covered)


@compiled
def _search(scene: RayScene, search: _Search, origins: Array, directions: Array) -> None:
    longest = search.step * (search.shape[0] + search.shape[1] + search.shape[2])
    for ray in range(len(origins)):
        origin, direction = row(origins, ray), row(directions, ray)
        reach = first_hit(scene.opaque, origin, direction, longest)[1]
        reach = first_hit(scene.windows, origin, direction, reach)[1]
        start, last_inside = origin, _cell_at(search, origin)
        for steps in range(1, int(reach / search.step) + 1):
            point = along(origin, direction, steps * search.step)
            cell = _cell_at(search, point)
            if search.is_open[cell]:
                break
            if search.is_inside[cell]:
                start, last_inside = point if search.is_clear[cell] else start, cell
            elif search.is_clear[cell]:
                search.tries[last_inside] += 1
                if search.tries[last_inside] <= tuning.TRIES_A_CELL:
                    search.is_open[last_inside] |= _ball_follows(scene, search.paths, start, point)
                break


@inlined
def _cell_at(search: _Search, point: Vec) -> int:
    cell = 0
    for axis in range(3):
        place = int((point[axis] - search.first[axis]) / search.step + 0.5)
        cell = cell * search.shape[axis] + min(max(place, 0), search.shape[axis] - 1)
    return cell


@outlined
def _ball_follows(scene: RayScene, paths: Array, start: Vec, end: Vec) -> bool:
    """Whether a ball that holds one point can move straight on until it holds the other."""
    ray = normalised(minus(end, start))
    for path in paths:
        first = along(_aside(start, ray, math.sqrt(path[0]), path[1]), ray, -_RADIUS)
        last = along(_aside(end, ray, math.sqrt(path[2]), path[3]), ray, _RADIUS)
        axis = normalised(minus(last, first))
        is_free = True
        for number in range(tuning.RING_RAYS):
            turn = number / tuning.RING_RAYS
            one, other = _aside(first, axis, 1.0, turn), _aside(last, axis, 1.0, turn)
            is_free = is_free and _joins(scene, one, other)
            is_free = is_free and _joins(scene, start, one) and _joins(scene, other, end)
        if is_free:
            return True
    return False


@inlined
def _aside(point: Vec, axis: Vec, radii: float, turn: float) -> Vec:
    return along(point, spherical_direction(axis, helper_for(axis), 0.0, turn), radii * _RADIUS)


@outlined
def _joins(scene: RayScene, one: Vec, other: Vec) -> bool:
    way = minus(other, one)
    return not (any_hit(scene.opaque, one, way, 1.0) or any_hit(scene.windows, one, way, 1.0))


def _hull(is_covered: Array, grid: CellGrid) -> Array:
    """The faces between these cells and the others."""
    triangles = []
    for axis in range(3):
        cells = np.argwhere(np.diff(is_covered, axis=axis, prepend=False, append=False))
        corners = cells[:, None] + np.insert(_SQUARE, axis, -0.5, axis=1)
        triangles.append((grid.first + grid.step * corners).reshape(-1, 3, 3))
    return np.concatenate(triangles)


def _see_through_faces(scene: HostScene, enclosure: Enclosure) -> Array:
    """Those that may bound the enclosure, and not the leaves of a tree outside."""
    surface, grid = scene.surface, enclosure.grid
    is_clear = scene.materials.materials["is_see_through"][surface.material]
    triangles = surface.positions[surface.faces[is_clear]]
    centres = grid.centres(np.flatnonzero(enclosure.is_inside))
    margin = tuning.NARROW_MARGIN * grid.step
    is_near = triangles.max(axis=1) > centres.min(axis=0) - margin
    is_near &= triangles.min(axis=1) < centres.max(axis=0) + margin
    return np.asarray(triangles[is_near.all(axis=1)])
