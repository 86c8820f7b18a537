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
    faces, parts = mesh.faces[mesh.face_window], mesh.face_part[mesh.face_window]
    labels, materials = mesh.parts, mesh.face_material[mesh.face_window]
    if len(np.unique(parts)) <= 1 and all(mesh.materials[n].name for n in np.unique(materials)):
        labels, parts = [material.name for material in mesh.materials], materials
    panes = pieces_of(faces).astype(np.int64) * len(labels) + parts
    panes, triangles = np.unique(panes, return_inverse=True)[1], mesh.positions[faces]
    areas = lengths(area_normals(mesh.positions, faces)) + 1e-30
    axes = world_from_camera(look * [1, 0, 1] + [0, 0, 1e-9])
    directions = triangles.mean(axis=1) - (mesh.positions.mean(axis=0) if eye is None else eye)
    x, y, z = unit(
        np.column_stack([np.bincount(panes, areas * direction) for direction in directions.T])
        @ axes
    ).T
    bearings = np.where(
        y > _OVERHEAD,
        "overhead",
        np.take(_BEARINGS, np.rint(np.arctan2(x, -z) * 4 / np.pi).astype(int) % 8),
    )
    names, numbers = np.unique(
        [f"{labels[part]} ({bearings[pane]})" for part, pane in zip(parts, panes, strict=True)],
        return_inverse=True,
    )
    return triangles, numbers.astype(np.int32), names.tolist()
