"""The lit surface as vertex and index buffers, and as a BVH."""

from typing import NamedTuple

import numpy as np

from cavebake.kernels.jit import compiled, inlined
from cavebake.maths.geometry import Array
from cavebake.shading.material import COLOUR, NORMAL, SECOND_UV, UV
from cavebake.tracing.scene import HostScene

from .. import tuning
from ..layout.sample_layout import SampleLayout
from .bvh import make_bvh

_SAME = np.repeat(
    [tuning.SAME_NORMAL, tuning.SAME_UV, tuning.SAME_COLOUR, tuning.SAME_UV], [3, 2, 3, 2]
)
_UV = UV.start, UV.stop


class Drawable(NamedTuple):
    """These fields of `Transfer`."""

    positions: Array
    normals: Array
    uvs: Array
    second_uvs: Array
    colours: Array
    sides: Array
    faces: Array
    material_starts: Array
    run_starts: Array
    run_bounds: Array
    bvh: Array
    splits: Array


def make_drawable(
    unsplit: HostScene, scene: HostScene, windows: Array, layout: SampleLayout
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
    sides = np.ascontiguousarray(layout.corner_vector.reshape(-1, 2, 3).transpose(0, 2, 1)).reshape(
        -1, 2
    )
    count = _merge_corners(
        order,
        surface.faces.ravel(),
        sides,
        attributes,
        textured[surface.material],
        newest,
        links,
        faces,
    )
    corners = links[:count, 0]
    attributes = attributes.take(corners, 0)
    coloured = (attributes[:, COLOUR] < 1 - tuning.SAME_COLOUR).any()
    positions = surface.positions.take(surface.faces.ravel()[corners], 0)
    material_starts = np.searchsorted(batches[order], np.arange(2 * len(textured) + 1))
    run_starts = np.union1d(material_starts, np.arange(0, len(faces), tuning.FACES_A_RUN))
    points = positions.take(faces.ravel(), 0)
    ends = [extreme.reduceat(points, 3 * run_starts[:-1]) for extreme in (np.minimum, np.maximum)]
    return Drawable(
        positions,
        attributes[:, NORMAL].astype(np.float16),
        np.ascontiguousarray(attributes[: count if textured.any() else 0, UV]),
        attributes[:, SECOND_UV].reshape(-1, 2).copy(),
        attributes[: count if coloured else 0, COLOUR].astype(np.float16),
        sides.take(corners, 0),
        faces,
        material_starts,
        run_starts,
        np.stack(ends, axis=1),
        *make_bvh(unsplit, windows, scene.tree, order),
    )


@compiled
def _merge_corners(
    order: Array,
    vertices: Array,
    sides: Array,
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
                sides, attributes, textured[face], corner, links[known, 0]
            ):
                known = links[known, 1]
            if known < 0:
                links[count, 0], links[count, 1] = corner, newest[vertices[corner]]
                known = newest[vertices[corner]] = count
                count += 1
            faces[place, corner - 3 * face] = known
    return count


@inlined
def _alike(sides: Array, attributes: Array, textured: bool, one: int, other: int) -> bool:
    for channel in range(attributes.shape[1]):
        if abs(attributes[one, channel] - attributes[other, channel]) > _SAME[channel] and (
            textured or not _UV[0] <= channel < _UV[1]
        ):
            return False
    return bool(sides[one, 0] == sides[other, 0] and sides[one, 1] == sides[other, 1])
