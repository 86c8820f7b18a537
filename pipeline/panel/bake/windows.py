"""Names for the windows. One part often holds all the glass, so each pane gets its bearing."""

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array, area_normals, lengths, unit, world_from_camera
from cavebake.pipeline.panel.bake.placing import pieces_of

_BEARINGS = (
    "ahead",
    "ahead right",
    "right",
    "behind right",
    "behind",
    "behind left",
    "left",
    "ahead left",
)
_OVERHEAD = 0.8  # the sine of its elevation


def named_windows(mesh: Mesh, eye: Array | None, look: Array) -> tuple[Array, Array, list[str]]:
    """Their triangles, each one's number, and the names."""
    faces = mesh.faces[mesh.face_window]
    labels, owners = _labels(mesh)
    pieces = pieces_of(faces).astype(np.int64) * len(labels) + owners
    _, panes = np.unique(pieces, return_inverse=True)
    triangles = mesh.positions[faces]

    origin = mesh.positions.mean(axis=0) if eye is None else eye
    offsets = triangles.mean(axis=1) - origin
    areas = lengths(area_normals(mesh.positions, faces)) + 1e-30
    middles = np.column_stack([np.bincount(panes, areas * offset) for offset in offsets.T])
    bearings = _bearings(middles, look)
    names, numbers = np.unique(
        [f"{labels[owner]} ({bearings[pane]})" for owner, pane in zip(owners, panes, strict=True)],
        return_inverse=True,
    )
    return triangles, numbers.astype(np.int32), names.tolist()


def _labels(mesh: Mesh) -> tuple[list[str], Array]:
    """The parts' names, and each window face's among them. With one part, the materials'."""
    parts = mesh.face_part[mesh.face_window]
    materials = mesh.face_material[mesh.face_window]
    if len(np.unique(parts)) <= 1 and all(mesh.materials[n].name for n in np.unique(materials)):
        return [material.name for material in mesh.materials], materials
    return mesh.parts, parts


def _bearings(directions: Array, look: Array) -> Array:
    level_axes = world_from_camera(look * [1, 0, 1] + [0, 0, 1e-9])
    right, up, back = unit(directions @ level_axes).T
    eighths = np.rint(np.arctan2(right, -back) * 4 / np.pi).astype(int) % 8
    return np.where(up > _OVERHEAD, "overhead", np.take(_BEARINGS, eighths))
