"""Fewer faces where they are far or hidden, for a model above its quality's budget.

Vertices that share a cell become one (Rossignac and Borrel 1993), which opens no crack. A cell is
a fraction of a pixel where the model is seen, and grows with the gap to the nearest point in view.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from cavebake.artifacts.formats import Mesh
from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.grouping import distinct_rows, sum_by
from cavebake.pipeline.kernels.embree import BuildQuality, Bvh
from cavebake.pipeline.mesh.finishes import piece_materials
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.mesh.surface.soup import used_rows
from cavebake.pipeline.tracing.attributes import COLUMNS
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.floors import Distances
from cavebake.pipeline.transfer.layout.views import Views, make_views, places_in
from cavebake.pipeline.transfer.overrides import with_materials
from cavebake.pipeline.transfer.settings import Settings
from cavebake.threads import in_order, spans

FACES_A_BLOCK = 1 << 18  # are worked on at once, so that memory does not grow with the model

_KEPT_BLOCKS = 32  # whose BVHs wait for the next rays: 1 GB. The others are built again
_LEVELS = 1024  # more than the powers of two that a cell can measure


class _Block(NamedTuple):
    """Some faces, and for each of their vertices what decides its cell."""

    span: slice
    distances: Array  # from the viewer
    gaps: Array  # to what is seen


class _Merged(NamedTuple):
    keys: Array  # (N, 4) of the cells
    sums: Array  # (N, 4): of their vertices, and their count
    faces: Array  # (F, 3) into those
    kept: Array  # (F,) into the mesh's faces


@dataclass(frozen=True)
class _Lighter(Artifact):
    KIND = "lighter"
    VERSION = 1

    positions: Array
    faces: Array  # without repeats
    kept: Array  # which of the mesh's those are


def simplified(mesh: Mesh, settings: Settings, cache_folder: Path | None = None) -> Mesh:
    """The same mesh if it is within the budget."""
    budget = settings.quality.most_faces
    if len(mesh.faces) <= budget or mesh.face_window.all():
        return mesh
    dressed = with_materials(mesh, settings)
    traits = np.array([(any(m.emission), m.is_see_through) for m in dressed.materials])
    glows, is_clear = traits[piece_materials(dressed)].T
    del dressed

    def make() -> _Lighter:
        piece = np.zeros(len(mesh.positions), np.int32)
        material = np.zeros_like(piece)
        for span in spans(len(mesh.faces), FACES_A_BLOCK):
            piece[mesh.faces[span]] = mesh.face_piece[span, None]
            material[mesh.faces[span]] = mesh.face_material[span, None]
        blocks = _from_the_view(mesh, settings, is_clear[mesh.face_piece] | mesh.face_window)
        for coarsest in tuning.COARSEST_CELLS:
            parts = [*in_order(partial(_merged, mesh, material, glows[piece], coarsest), blocks)]
            if sum(len(part.kept) for part in parts) <= budget:
                break
        return _joined(parts)

    places = settings.seats, settings.walkable, settings.walks_everywhere, mesh.scene_from_file
    shape = mesh.positions, mesh.faces, mesh.face_material, mesh.face_piece, mesh.face_window
    with StageCache(cache_folder, "transfer").in_use() as cache:
        lighter = cache.stored(_Lighter, (shape, glows, is_clear, places, budget), make).value
    kept = lighter.kept
    rows, corners = used_rows(np.arange(len(mesh.normals), dtype=np.int32), mesh.corners[kept])
    attributes = {name: own[rows] for name in COLUMNS if len(own := getattr(mesh, name))}
    return replace(
        mesh,
        positions=lighter.positions,
        faces=lighter.faces,
        corners=corners,
        face_material=mesh.face_material[kept],
        face_part=mesh.face_part[kept],
        face_piece=mesh.face_piece[kept],
        face_window=mesh.face_window[kept],
        **attributes,
    )


def _merged(mesh: Mesh, material: Array, glows: Array, coarsest: float, block: _Block) -> _Merged:
    vertices, faces = _own_vertices(mesh.faces[block.span])
    positions, kinds = mesh.positions.take(vertices, 0), material[vertices]
    widest = np.maximum(tuning.FINEST_CELL * block.distances, tuning.CELL_OF_A_GAP * block.gaps)
    keys = _keys(positions, np.minimum(widest, coarsest * block.distances), kinds)
    alone = glows[vertices]  # so that lamps keep their area
    keys[alone] = ~vertices[alone, None]
    first, group = distinct_rows(keys)
    a, b, c = (faces := group.astype(np.int32)[faces]).T
    kept = np.flatnonzero((a != b) & (b != c) & (c != a))
    sums = np.column_stack([sum_by(group, positions, len(first)), np.bincount(group)])
    return _Merged(keys[first], sums, faces[kept], block.span.start + kept)


def _joined(parts: list[_Merged]) -> _Lighter:
    first, group = distinct_rows(np.concatenate([part.keys for part in parts]))
    sums = sum_by(group, np.concatenate([part.sums for part in parts]), len(first))
    cells = np.split(group.astype(np.int32), np.cumsum([len(part.keys) for part in parts])[:-1])
    faces = np.concatenate([own[part.faces] for own, part in zip(cells, parts, strict=True)])
    distinct = distinct_rows(np.sort(faces, axis=1))[0]
    kept = np.concatenate([part.kept for part in parts])[distinct]
    return _Lighter(*used_rows(sums[:, :3] / sums[:, 3:], faces[distinct]), kept)


def _own_vertices(faces: Array) -> tuple[Array, Array]:
    """Those that these faces use, and the faces into them."""
    low = int(faces.min())
    return used_rows(np.arange(low, faces.max() + 1, dtype=np.int32), faces - low)


class _BlockwiseBvh:
    """Finds the nearest of the faces that are `wanted`."""

    def __init__(self, mesh: Mesh, origin: Array, wanted: Array) -> None:
        self._mesh, self._origin, self._kept = mesh, origin, dict[int, Bvh]()
        faces = np.flatnonzero(wanted).astype(np.int32)
        self._blocks = [faces[span] for span in spans(len(faces), FACES_A_BLOCK)]

    def distances(self, origins: Array, directions: Array) -> Array:
        rays = [np.ascontiguousarray(each, np.float32) for each in (origins, directions)]
        found = in_order(lambda n: self._bvh(n).distances(*rays), range(len(self._blocks)))
        return reduce(np.minimum, found, np.full(len(origins), np.inf, np.float32))

    def _bvh(self, number: int) -> Bvh:
        if not (bvh := self._kept.get(number)):
            vertices, faces = _own_vertices(self._mesh.faces.take(self._blocks[number], 0))
            positions = self._mesh.positions.take(vertices, 0) - self._origin
            bvh = Bvh(positions.astype(np.float32), faces, BuildQuality.LOW)
            if number < _KEPT_BLOCKS:
                self._kept[number] = bvh
        return bvh


def _nearer_of(one: Distances, other: Distances) -> Distances:
    return lambda starts, ways: np.minimum(one(starts, ways), other(starts, ways))


def _from_the_view(mesh: Mesh, settings: Settings, is_clear: Array) -> list[_Block]:
    """What is behind a clear face is seen too."""
    bounds = bulk_bounds(mesh.positions)
    origin, seats, walkable = places_in(mesh, settings, bounds)
    solid, clear = (
        _BlockwiseBvh(mesh, origin, wanted).distances for wanted in (~is_clear, is_clear)
    )
    places = bounds - origin, seats, walkable, settings.walks_everywhere
    views = make_views(solid, _nearer_of(solid, clear), *places)
    starts, ways = views.sight_lines(tuning.DETAIL_LINES)
    ends = solid(starts, ways)
    del solid
    lengths_of = ends, np.where((panes := clear(starts, ways)) < ends, panes, np.inf)
    seen = np.concatenate([(starts + ways * t[:, None])[np.isfinite(t)] for t in lengths_of])
    tree = cKDTree(seen, balanced_tree=False)

    def block(span: slice) -> _Block:
        positions = mesh.positions.take(_own_vertices(mesh.faces[span])[0], 0) - origin
        return _Block(span, *_distances_and_gaps(positions, views, tree))

    return [*in_order(block, spans(len(mesh.faces), FACES_A_BLOCK))]


def _distances_and_gaps(positions: Array, views: Views, seen: cKDTree) -> tuple[Array, Array]:
    """A gap is that of the middle of a voxel, which is about as wide as the lines are apart. So
    every block finds the same for a vertex."""
    apart = np.sqrt(4 * np.pi / tuning.DETAIL_LINES)
    if len(views.heads):
        low, high = views.heads.min(axis=0), views.heads.max(axis=0)
        away = (
            lengths(positions - np.clip(positions, low, high)) + tuning.ARMS_LENGTH * views.distance
        )
    else:
        away = np.full(len(positions), views.distance)
    first, voxel = distinct_rows(keys := _keys(positions, apart * away, 0))
    middles = (keys[first, :3] + 0.5) * np.exp2(keys[first, 3:] - _LEVELS // 2)
    gaps = seen.query(middles, eps=tuning.ROUGHLY)[0][voxel] - tuning.LINES_MISSED * apart * away
    return away.astype(np.float32), np.maximum(gaps, 0, dtype=np.float32)


def _keys(positions: Array, cells: Array, kinds: Array | int) -> Array:
    """(V, 4), equal within a cell and a kind."""
    level = np.rint(np.log2(np.maximum(cells, TINY))).astype(np.int64)
    places = np.floor(positions * np.exp2(-level)[:, None]).astype(np.int64)
    return np.column_stack([places, _LEVELS * kinds + _LEVELS // 2 + level])
