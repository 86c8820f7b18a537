"""The glass of the parts that `windows` names: as the project file gives it, or else as their own
materials do."""

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.kernels.jit import BLACK, add_to_row, compiled
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.shading.attributes import NORMAL
from cavebake.shading.glazing import MOST_KINDS, Glazing
from cavebake.tracing.material_table import MaterialTable, Values, material_table, values_at
from cavebake.tracing.microfacet import layers_of
from cavebake.tracing.sampling import spread_by_area
from cavebake.tracing.surface import Surface, surface_of

from . import tuning
from .settings import Settings


def make_glazing(mesh: Mesh, settings: Settings, origin: Array) -> Glazing:
    """`mesh` still has the file's materials."""
    surface = surface_of(mesh, origin, mesh.face_window)
    kinds = np.zeros(len(surface.faces), np.uint8)
    tints = np.array([settings.window_transmittance or (1, 1, 1)], float)
    if settings.window_transmittance is None and _has_see_through(mesh, surface):
        own = _own_tints(mesh, surface)
        tints = distinct_tints(np.unique(own, axis=0), MOST_KINDS)
        kinds = nearest_tints(own, tints).astype(np.uint8)
    ior = settings.ior if len(kinds) else 1.0
    normals = np.ascontiguousarray(surface.attributes[: len(kinds) * (ior > 1), :, NORMAL])
    return Glazing(surface.positions[surface.faces], kinds, tints, ior, normals)


def distinct_tints(tints: Array, most: int) -> Array:
    """The first, and then again and again the one that is least like any so far."""
    chosen = tints[:1]
    while len(chosen) < most:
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


def _has_see_through(mesh: Mesh, surface: Surface) -> bool:
    return any(mesh.materials[number].is_see_through for number in np.unique(surface.material))


def _own_tints(mesh: Mesh, surface: Surface) -> Array:
    """(W, 3): the mean over each one's pane, which is what a part has of one material."""
    names = np.column_stack([surface.material, mesh.face_part[mesh.face_window]])
    pairs, panes = np.unique(names, axis=0, return_inverse=True)
    a, b, c = surface.positions[surface.faces].swapaxes(0, 1)
    areas = lengths(np.cross(b - a, c - a)).astype(float) + TINY
    table = material_table(mesh.materials, mesh.textures)
    tints = np.ones((len(pairs), 3))
    for pane, number in enumerate(pairs[:, 0]):
        faces = np.flatnonzero(panes.ravel() == pane)
        chosen, weights = spread_by_area(areas[faces], tuning.SAMPLES_A_PANE)
        total = np.zeros((1, 3))
        _add_passing(table, number, surface.attributes[faces[chosen]], weights, total)
        if (
            total.any() or mesh.materials[number].transmission
        ):  # an opaque one stands for clear glass
            tints[pane] = total[0] / len(chosen)
    return np.asarray(tints[panes.ravel()].clip(0, 1))


@compiled
def _add_passing(
    table: MaterialTable, number: int, attributes: Array, weights: Array, total: Array
) -> None:
    """Without the material's gloss, since the pane reflects by itself."""
    for point in range(len(weights)):
        corners = attributes[point, 0], attributes[point, 1], attributes[point, 2]
        own = values_at(table, number, corners, weights[point, 1], weights[point, 2])
        matte = Values(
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
