"""The lit surface as vertex and index buffers, and as a BVH."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import compiled, inlined
from cavebake.pipeline.tracing.attributes import COLOUR, COLUMNS, UV, fields_of
from cavebake.pipeline.tracing.scene import HostScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.encode.bvh import make_bvh
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.threads import spans

_SAME = np.repeat(
    [tuning.SAME_NORMAL, *[tuning.SAME_UV, tuning.SAME_COLOUR] * 2, tuning.SAME_NORMAL],
    [columns.stop - columns.start for columns, _ in COLUMNS.values()],
)
_UV = UV.start, UV.stop
_RUNS_A_PIECE = 256


class Drawable(NamedTuple):
    """These fields of `Transfer`."""

    positions: Array
    normals: Array
    uvs: Array
    second_uvs: Array
    colours: Array
    alphas: Array
    tangents: Array
    sides: Array
    faces: Array
    material_starts: Array
    run_starts: Array
    run_bounds: Array
    bvh: Array
    splits: Array


def make_drawable(
    unsplit: HostScene, scene: HostScene, openings: Array, layout: SampleLayout
) -> Drawable:
    """The seams in the UVs of a material without textures are closed."""
    surface, textured = scene.surface, scene.materials.materials["textures"].max(axis=1) >= 0
    # What is in view is drawn first, so that the depth test spares the shading of the rest.
    unseen = np.maximum(layout.side_exposure[0::2], layout.side_exposure[1::2]) < tuning.IN_VIEW
    batches = surface.material + len(textured) * unseen
    order = np.argsort(batches, kind="stable")
    newest = np.full(len(surface.positions), -1, np.int32)
    links = np.empty((3 * len(order), 2), np.int32)
    faces, attributes = np.empty_like(surface.faces), surface.attributes.reshape(3 * len(order), -1)
    vectors = layout.corner_vector.reshape(-1, 2, 3)
    count = _merge_corners(
        order,
        surface.faces.ravel(),
        vectors,
        attributes,
        textured[surface.material],
        newest,
        links,
        faces,
    )
    corners = links[:count, 0]
    attributes = attributes.take(corners, 0)
    fields = fields_of(attributes)
    coloured = (attributes[:, COLOUR] < 1 - tuning.SAME_COLOUR).any()
    positions = surface.positions.take(surface.faces.ravel()[corners], 0)
    material_starts = np.searchsorted(batches[order], np.arange(2 * len(textured) + 1))
    run_starts = np.union1d(material_starts, np.arange(0, len(faces), tuning.FACES_A_RUN))
    return Drawable(
        positions,
        fields["normals"].astype(np.float16),
        fields["uvs"][: count * textured.any()],
        fields["second_uvs"],
        fields["colours"][: count * coloured],
        fields["alphas"][: count * (fields["alphas"] < 1).any()],
        fields["tangents"],
        np.column_stack([vectors.take(corners + corners // 3 * 3 + back) for back in (0, 3)]),
        faces,
        material_starts,
        run_starts,
        _run_bounds(positions, faces, run_starts),
        *make_bvh(unsplit, openings, scene.tree, order),
    )


def _run_bounds(positions: Array, faces: Array, starts: Array) -> Array:
    bounds = np.empty((len(starts) - 1, 2, 3), np.float32)
    for runs in spans(len(bounds), _RUNS_A_PIECE):
        points = positions.take(faces[starts[runs.start] : starts[runs.stop]].ravel(), 0)
        for end, extreme in enumerate((np.minimum, np.maximum)):
            bounds[runs, end] = extreme.reduceat(points, 3 * (starts[runs] - starts[runs.start]))
    return bounds


@compiled
def _merge_corners(
    order: Array,
    vertices: Array,
    vectors: Array,
    attributes: Array,
    textured: Array,
    newest: Array,
    links: Array,
    faces: Array,
) -> int:
    """A new vertex's links are its first corner, and the one before it at the same position."""
    count = 0
    for place, face in enumerate(order):
        for corner in range(3 * face, 3 * face + 3):
            known = newest[vertices[corner]]
            while known >= 0 and not _alike(
                vectors, attributes, textured[face], corner, links[known, 0]
            ):
                known = links[known, 1]
            if known < 0:
                links[count, 0], links[count, 1] = corner, newest[vertices[corner]]
                known = newest[vertices[corner]] = count
                count += 1
            faces[place, corner - 3 * face] = known
    return count


@inlined
def _alike(vectors: Array, attributes: Array, textured: bool, one: int, other: int) -> bool:
    for channel in range(attributes.shape[1]):
        if abs(attributes[one, channel] - attributes[other, channel]) > _SAME[channel] and (
            textured or not _UV[0] <= channel < _UV[1]
        ):
            return False
    a, b = vectors[one // 3, :, one % 3], vectors[other // 3, :, other % 3]
    return bool(a[0] == b[0] and a[1] == b[1])
