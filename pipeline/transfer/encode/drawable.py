"""The lit surface as vertex and index buffers, and as a BVH."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats.bvh import BoxTree
from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.pipeline.tracing.attributes import ALIKE, BOX, COLOUR, UV, fields_of
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.encode.bvh import box_tree
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.threads import spans

_UV = UV.start, UV.stop
_RUNS_A_PIECE = 256


@dataclass(frozen=True)
class Drawable(Artifact):
    """These fields of `Transfer`."""

    KIND = "buffers"
    VERSION = 1

    positions: Array
    normals: Array
    uvs: Array
    second_uvs: Array
    colours: Array
    alphas: Array
    tangents: Array
    boxes: Array
    sides: Array
    faces: Array
    face_piece: Array
    material_starts: Array
    run_starts: Array
    run_bounds: Array
    bvh: BoxTree


class _Corners(NamedTuple):
    """Of all faces, three to each."""

    positions: Array  # (3 F,) into the surface's
    vectors: Array  # (F, 2, 3): the transfer vectors of each side
    attributes: Array  # (3 F, n)
    is_textured: Array  # (F,)


def make_drawable(
    scene: HostScene, openings: Array, layout: SampleLayout, face_piece: Array, is_textured: Array
) -> Drawable:
    """The seams in the UVs of a material that is not textured are closed."""
    surface = scene.surface
    order, material_starts = _drawing_order(surface.material, len(is_textured), layout)
    all_corners = _Corners(
        positions=surface.faces.ravel(),
        vectors=layout.corner_vector.reshape(-1, 2, 3),
        attributes=surface.attributes.reshape(3 * len(order), -1),
        is_textured=is_textured[surface.material],
    )
    faces, corners = _indexed(all_corners, order, len(surface.positions))

    positions = surface.positions.take(all_corners.positions[corners], 0)
    attributes = all_corners.attributes.take(corners, 0)
    fields = fields_of(attributes)
    boxes = attributes[:, BOX].reshape(-1, 4).astype(np.float16)
    fronts = corners + corners // 3 * 3  # among the six vectors of each face
    sides = np.column_stack([all_corners.vectors.take(fronts + back) for back in (0, 3)])
    is_coloured = (attributes[:, COLOUR] < 1 - ALIKE[COLOUR]).any()
    run_starts = np.union1d(material_starts, np.arange(0, len(faces), tuning.FACES_A_RUN))
    return Drawable(
        positions=positions,
        normals=fields["normals"].astype(np.float16),
        uvs=_if_used(fields["uvs"], is_textured.any()),
        second_uvs=_if_used(fields["second_uvs"], fields["second_uvs"].any()),
        colours=_if_used(fields["colours"], is_coloured),
        alphas=_if_used(fields["alphas"], (fields["alphas"] < 1).any()),
        tangents=_if_used(fields["tangents"], fields["tangents"].any()),
        boxes=boxes,
        sides=sides,
        faces=faces,
        face_piece=face_piece[order],
        material_starts=material_starts,
        run_starts=run_starts,
        run_bounds=_run_bounds(positions, faces, run_starts),
        bvh=box_tree(np.concatenate([positions.take(faces, 0), scene.glazing.panes, openings])),
    )


def _drawing_order(material: Array, materials: int, layout: SampleLayout) -> tuple[Array, Array]:
    """The faces by material, and where each material starts. What is in view is drawn first, so
    that the depth test spares the shading of the rest."""
    exposure = np.maximum(layout.side_exposure[0::2], layout.side_exposure[1::2])
    batches = material + materials * (exposure < tuning.IN_VIEW)
    order = np.argsort(batches, kind="stable")
    return order, np.searchsorted(batches[order], np.arange(2 * materials + 1))


def _indexed(corners: _Corners, order: Array, position_count: int) -> tuple[Array, Array]:
    """The faces in that order, over shared vertices; and the first corner of each vertex."""
    newest = np.full(position_count, -1, np.int32)
    links = np.empty((3 * len(order), 2), np.int32)
    faces = np.empty((len(order), 3), np.int32)
    count = _merge_corners(corners, order, newest, links, faces)
    return faces, links[:count, 0]


def _if_used(values: Array, is_used: bool | np.bool) -> Array:
    return values if is_used else values[:0]


def _run_bounds(positions: Array, faces: Array, starts: Array) -> Array:
    bounds = np.empty((len(starts) - 1, 2, 3), np.float32)
    for runs in spans(len(bounds), _RUNS_A_PIECE):
        points = positions.take(faces[starts[runs.start] : starts[runs.stop]].ravel(), 0)
        first_points = 3 * (starts[runs] - starts[runs.start])
        bounds[runs, 0] = np.minimum.reduceat(points, first_points)
        bounds[runs, 1] = np.maximum.reduceat(points, first_points)
    return bounds


@compiled
def _merge_corners(
    corners: _Corners, order: Array, newest: Array, links: Array, faces: Array
) -> int:
    """Returns the number of vertices. Those at one position form a list, which starts in `newest`.
    A vertex's links are its first corner, and the next vertex in that list."""
    count = 0
    for place, face in enumerate(order):
        for corner in range(3 * face, 3 * face + 3):
            position = corners.positions[corner]
            vertex = newest[position]
            while vertex >= 0 and not _alike(corners, corner, links[vertex, 0]):
                vertex = links[vertex, 1]
            if vertex < 0:
                vertex = count
                count += 1
                links[vertex, 0] = corner
                links[vertex, 1] = newest[position]
                newest[position] = vertex
            faces[place, corner - 3 * face] = vertex
    return count


@inlined
def _alike(corners: _Corners, one: int, other: int) -> bool:
    attributes = corners.attributes
    is_textured = corners.is_textured[one // 3]
    for column in range(attributes.shape[1]):
        matters = is_textured or not _UV[0] <= column < _UV[1]
        if matters and abs(attributes[one, column] - attributes[other, column]) > ALIKE[column]:
            return False
    own = corners.vectors[one // 3, :, one % 3]
    theirs = corners.vectors[other // 3, :, other % 3]
    return bool(own[0] == theirs[0] and own[1] == theirs[1])
