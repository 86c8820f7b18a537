"""Fewer faces where they are far or hidden, for a model above its quality's budget.

Vertices that share a cell become one (Rossignac and Borrel 1993), which opens no crack. A cell is
a fraction of a pixel where the model is seen, and grows with the gap to the nearest point in view.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from cavebake.artifacts.formats import Mesh
from cavebake.kernels.embree import BuildQuality, Bvh
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.maths.grouping import distinct_rows, sum_by
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.mesh.surface.soup import used_rows
from cavebake.shading.material import Material
from cavebake.threads import for_spans, jobs

from .. import tuning
from ..overrides import with_materials
from ..settings import Settings
from .views import Views, make_views, places_in

_VERTICES_A_PIECE = 1 << 18


def simplified(mesh: Mesh, settings: Settings) -> Mesh:
    """The same mesh if it is within the budget."""
    budget = settings.quality.most_faces
    if len(mesh.faces) <= budget or mesh.face_window.all():
        return mesh
    materials = with_materials(mesh, settings).materials
    material = np.zeros(len(mesh.positions), np.int32)
    material[mesh.faces] = mesh.face_material[:, None]
    is_free = np.array([not any(each.emission) for each in materials])[material]  # lamps keep area
    distances, gaps = _from_the_view(mesh, settings, materials)
    finest = tuning.FINEST_CELL * distances
    widest = np.maximum(finest, tuning.CELL_OF_A_GAP * gaps)
    for coarsest in tuning.COARSEST_CELLS:
        cells = np.minimum(widest, coarsest * distances) * is_free
        first, group = distinct_rows(_keys(mesh.positions, cells, material))
        faces = group.astype(np.int32)[mesh.faces]
        a, b, c = faces.T
        if len(kept := np.flatnonzero((a != b) & (b != c) & (c != a))) <= budget:
            break
    kept = kept[distinct_rows(np.sort(faces[kept], axis=1))[0]]
    positions = sum_by(group, mesh.positions, len(first)) / np.bincount(group)[:, None]
    positions, faces = used_rows(positions, faces[kept])
    rows, corners = used_rows(np.arange(len(mesh.normals)), mesh.corners[kept])
    return replace(
        mesh, positions=positions, faces=faces, corners=corners, normals=mesh.normals[rows],
        uvs=mesh.uvs[rows], colours=mesh.colours[rows],
        second_uvs=mesh.second_uvs[rows[: len(mesh.second_uvs)]],
        face_material=mesh.face_material[kept], face_part=mesh.face_part[kept],
        face_window=mesh.face_window[kept],
    )  # fmt: skip


def _from_the_view(
    mesh: Mesh, settings: Settings, materials: list[Material]
) -> tuple[Array, Array]:
    """Each vertex's distance from the viewer, and its gap to what is seen."""
    bounds = bulk_bounds(mesh.positions)
    origin, seats, walkable = places_in(mesh, settings, bounds)
    positions = (mesh.positions - origin).astype(np.float32)
    # What is behind a clear part is seen too.
    is_clear = np.array([each.is_see_through for each in materials])[mesh.face_material]
    is_solid = ~(is_clear | mesh.face_window)
    solid = Bvh(positions, mesh.faces.compress(is_solid, 0), BuildQuality.LOW)
    views = make_views(
        solid, Bvh(positions, mesh.faces[mesh.face_window]), bounds - origin, seats, walkable
    )
    clear = Bvh(positions, mesh.faces[~is_solid])
    starts, ways = views.sight_lines(tuning.DETAIL_LINES)
    ends = solid.cast(starts, ways)[1]
    lengths_of = ends, np.where((panes := clear.cast(starts, ways)[1]) < ends, panes, np.inf)
    seen = np.concatenate([(starts + ways * t[:, None])[np.isfinite(t)] for t in lengths_of])
    del solid
    return _distances_and_gaps(positions, views, seen)


def _distances_and_gaps(positions: Array, views: Views, seen: Array) -> tuple[Array, Array]:
    """Both are looked up once for each voxel, which is about as wide as the lines are apart."""
    apart = np.sqrt(4 * np.pi / tuning.DETAIL_LINES)
    if len(views.heads):
        low, high = views.heads.min(axis=0), views.heads.max(axis=0)
        away = (
            lengths(positions - np.clip(positions, low, high)) + tuning.ARMS_LENGTH * views.distance
        )
    else:
        away = np.full(len(positions), views.distance)
    first, voxel = distinct_rows(_keys(positions, apart * away, np.zeros(len(positions))))
    tree = cKDTree(seen, balanced_tree=False)
    gaps = tree.query(positions[first], eps=tuning.ROUGHLY, workers=jobs())[0][voxel]
    return away, np.maximum(gaps - tuning.LINES_MISSED * apart * away, 0)


def _keys(positions: Array, cells: Array, kinds: Array) -> Array:
    """(V, 4), equal within a cell and a kind. A cell of 0 holds its vertex alone."""
    keys = np.empty((len(positions), 4), np.int64)

    def fill(span: slice) -> None:
        level = np.rint(np.log2(np.maximum(cells[span], TINY)))
        is_alone = cells[span] == 0
        keys[span, :3] = np.floor(positions[span] * (np.exp2(-level) * ~is_alone)[:, None])
        keys[span, 3] = np.where(
            is_alone, ~np.arange(span.start, span.stop), 1024 * kinds[span] + 512 + level
        )

    for_spans(fill, len(positions), _VERTICES_A_PIECE)
    return keys
