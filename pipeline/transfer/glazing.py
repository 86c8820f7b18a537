"""The glass of the parts that `windows` names: as the project file gives it, or else as their own
materials do. And the colours of the other parts that let light through."""

from dataclasses import replace

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.kernels.jit import BLACK, add_to_row, compiled
from cavebake.pipeline.tracing.attributes import COLUMNS, NORMAL
from cavebake.pipeline.tracing.material_table import (
    MaterialParams,
    MaterialTable,
    material_table,
    params_at,
)
from cavebake.pipeline.tracing.microfacet import layers_of
from cavebake.pipeline.tracing.sampling import spread_by_area
from cavebake.pipeline.tracing.surface import Surface, surface_of
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.glazing import MOST_KINDS, Glazing


def make_glazing(mesh: Mesh, settings: Settings, origin: Array) -> Glazing:
    """`mesh` has its finishes, but not yet the project's `albedo`."""
    surface = _surface_of_few(mesh, origin, mesh.face_window)
    kinds = np.zeros(len(surface.faces), np.uint8)
    tints = np.array([settings.window_transmittance or (1, 1, 1)], float)
    if settings.window_transmittance is None and _has_see_through(mesh, surface):
        own = _mean_tints(mesh, surface, mesh.face_part[mesh.face_window])
        tints = distinct_tints(np.unique(own, axis=0), MOST_KINDS)
        kinds = nearest_tints(own, tints).astype(np.uint8)
    ior = settings.ior if len(kinds) else 1.0
    order = np.argsort(kinds, kind="stable")  # the viewer draws one kind at a time
    normals = surface.attributes[order if ior > 1 else order[:0]][..., NORMAL].copy()
    return Glazing(surface.positions[surface.faces[order]], kinds[order], tints, ior, normals)


def lens_hues(mesh: Mesh) -> Array:
    """(N, 3) with a mean of 1, for the materials that transmit outside the windows."""
    transmits = np.array([material.transmission > 0 for material in mesh.materials])
    if not (is_lens := transmits[mesh.face_material] & ~mesh.face_window).any():
        return np.empty((0, 3))
    surface = _surface_of_few(mesh, mesh.positions[0], is_lens)
    tints = np.unique(_mean_tints(mesh, surface, surface.material), axis=0) + TINY
    return np.asarray(tints / tints.mean(axis=1, keepdims=True))


def distinct_tints(tints: Array, most: int, chosen: Array | None = None) -> Array:
    """Those chosen or else the first, and then each time the one that is least like any so far."""
    chosen = tints[:1] if chosen is None else chosen
    while len(tints) and len(chosen) < most:
        gaps = _differences(tints, chosen).min(axis=1)
        if gaps.max() < tuning.SAME_TINT:
            break
        chosen = np.vstack([chosen, tints[gaps.argmax()]])
    return chosen


def nearest_tints(tints: Array, among: Array) -> Array:
    return np.asarray(_differences(tints, among).argmin(axis=1))


def _differences(these: Array, those: Array) -> Array:
    """Of square roots, since the eye tells dark tints apart more finely."""
    return np.asarray(abs(np.sqrt(these)[:, None] - np.sqrt(those)).max(axis=2))


def _surface_of_few(mesh: Mesh, origin: Array, is_wanted: Array) -> Surface:
    """Touches only the vertices and attributes of these faces, which are a small part of all."""
    if not is_wanted.any():
        none = np.empty((0, 3), np.int32)
        attributes = np.empty((0, 3, NORMAL.stop), np.float32)
        return Surface(np.empty((0, 3), np.float32), none, attributes, none[:, 0])
    vertices, faces = np.unique(mesh.faces[is_wanted], return_inverse=True)
    rows, corners = np.unique(mesh.corners[is_wanted], return_inverse=True)
    fields = {name: getattr(mesh, name) for name in COLUMNS}
    few = replace(
        mesh,
        positions=mesh.positions[vertices],
        faces=faces.reshape(-1, 3).astype(np.int32),
        corners=corners.reshape(-1, 3),
        face_material=mesh.face_material[is_wanted],
        **{name: values[rows] for name, values in fields.items() if len(values)},
    )
    return surface_of(few, origin, np.ones(len(few.faces), bool))


def _table_for(mesh: Mesh, surface: Surface) -> MaterialTable:
    """A table copies its texels, so each texture that this surface lacks is cut down to one."""
    materials = [mesh.materials[number] for number in np.unique(surface.material)]
    used = {number for material in materials for number in material.textures.values()}
    textures = [
        texture if number in used else replace(texture, pixels=texture.pixels[:1, :1])
        for number, texture in enumerate(mesh.textures)
    ]
    return material_table(mesh.materials, textures)


def _has_see_through(mesh: Mesh, surface: Surface) -> bool:
    return any(mesh.materials[number].is_see_through for number in np.unique(surface.material))


def _mean_tints(mesh: Mesh, surface: Surface, parts: Array) -> Array:
    """(F, 3): for each face, the mean over all that its part has of its material."""
    groups = parts.astype(np.int64) * len(mesh.materials) + surface.material
    order = np.argsort(groups, kind="stable")
    a, b, c = surface.positions[surface.faces].swapaxes(0, 1)
    areas = lengths(np.cross(b - a, c - a)).astype(float) + TINY
    table = _table_for(mesh, surface)
    tints = np.ones((len(groups), 3))
    for faces in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        number = int(surface.material[faces[0]])
        chosen, weights = spread_by_area(areas[faces], tuning.SAMPLES_A_PANE)
        total = np.zeros((1, 3))
        _add_passing(table, number, surface.attributes[faces[chosen]], weights, total)
        is_opaque = not (total.any() or mesh.materials[number].transmission)
        tints[faces] = 1 if is_opaque else total / len(chosen)  # it stands for clear glass
    return tints.clip(0, 1)


@compiled
def _add_passing(
    table: MaterialTable, number: int, attributes: Array, weights: Array, total: Array
) -> None:
    """Without the material's gloss, since the pane reflects by itself."""
    for point in range(len(weights)):
        corners = attributes[point, 0], attributes[point, 1], attributes[point, 2]
        own = params_at(table, number, corners, weights[point, 1], weights[point, 2])
        matte = MaterialParams(
            colour=own.colour,
            emission=BLACK,
            f0=BLACK,
            specular=0.0,
            roughness=1.0,
            metallic=own.metallic,
            clearcoat=0.0,
            clearcoat_roughness=0.0,
            opacity=own.opacity,
            transmission=own.transmission,
            clear=own.clear,
        )
        add_to_row(total, 0, layers_of(table.albedos, matte, 1.0, 1.0).passing)
