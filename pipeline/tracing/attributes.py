"""The attributes of a corner, as the columns of one row.

A model has as many of them as it needs, and at least those up to the colour. A tangent is glTF's,
for the normal as it is stored, so the two are only ever negated together. Where it is zero, the
texture's own direction counts.
"""

from collections.abc import Mapping

import numpy as np

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.shading.material import pattern_origin

NORMAL = slice(0, 3)
UV = slice(3, 5)
COLOUR = slice(5, 8)
SECOND_UV = slice(8, 10)
ALPHA = slice(10, 11)
TANGENT = slice(11, 15)
# Only in a scene with projected textures, as in `projection.py`: a quaternion, and a place.
BOX = slice(15, 19)
IN_BOX = slice(19, 22)

# By the field that holds each in a mesh and in a transfer, with its type there.
COLUMNS = {
    "normals": (NORMAL, np.float32),
    "uvs": (UV, np.float32),
    "colours": (COLOUR, np.float16),
    "second_uvs": (SECOND_UV, np.float32),
    "alphas": (ALPHA, np.float16),
    "tangents": (TANGENT, np.float16),
}

# For each column, the difference that nobody could see: a half float's step in a direction, a fifth
# of a 16K texture's texel, and a quarter of an 8-bit code.
ALIKE = np.repeat([2e-3, 1e-5, 1e-3, 1e-5, 1e-3, 2e-3, 1e-5], [3, 2, 3, 2, 1, 4, 7])


def with_unit_normals(rows: Array) -> Array:
    """In place, for rows that were interpolated."""
    rows[..., NORMAL] /= lengths(rows[..., NORMAL])[..., None] + np.float32(TINY)
    return rows


def plain_rows(count: int, width: int) -> Array:
    """White and opaque."""
    rows = np.zeros((count, width), np.float32)
    rows[:, COLOUR] = rows[:, ALPHA] = 1
    return rows


def rows_of(artifact: object) -> Array:
    """Of a mesh or a transfer, in which a field that it does not need is empty."""
    stored = {name: getattr(artifact, name) for name in COLUMNS}
    fields = {name: values for name, values in stored.items() if len(values)}
    width = max(COLOUR.stop, *(COLUMNS[name][0].stop for name in fields))
    rows = plain_rows(len(fields["normals"]), width)
    for name, values in fields.items():
        rows[:, COLUMNS[name][0]] = values
    return rows


def with_boxes(rows: Array, positions: Array, boxes: Array, origin: Array) -> Array:
    """`positions` are the rows' own, from the scene's `origin`."""
    wider = plain_rows(rows[..., 0].size, IN_BOX.stop).reshape(*rows.shape[:-1], -1)
    wider[..., : rows.shape[-1]] = rows
    wider[..., BOX] = boxes
    axis, real = np.split(boxes / lengths(boxes.astype(float))[..., None], [3], axis=-1)
    places = positions + pattern_origin(origin)
    wider[..., IN_BOX] = places + 2 * np.cross(axis, np.cross(axis, places) - real * places)
    return wider


def fields_of(rows: Array) -> Mapping[str, Array]:
    """The inverse of `rows_of`."""
    return {
        name: rows[:, columns].reshape(-1, columns.stop - columns.start).astype(kind)
        for name, (columns, kind) in COLUMNS.items()
    }
