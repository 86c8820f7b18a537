"""The colour that bounced light takes on, and the light that surfaces give."""

from dataclasses import replace

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.kernels.jit import compiled
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.names import matches
from cavebake.pipeline.mesh.surface.soup import COLOUR, UV
from cavebake.shading.material import Material, Texture
from cavebake.shading.textures import texels

from ..layout.sample_layout import SampleLayout
from ..layout.sampling import unit_cube
from ..layout.surface import Stage, Surface
from ..tuning import Settings

_TEXELS_A_FACE = 8


def repainted(mesh: Mesh, settings: Settings) -> Mesh:
    """With the project file's `albedo` and `emission`."""
    materials = mesh.materials
    if settings.albedo is not None:
        materials = [Material(material.name, list(settings.albedo)) for material in materials]
        mesh = replace(mesh, textures=[], colours=np.ones_like(mesh.colours))
    for pattern, nits in settings.emission:
        materials = [
            replace(m, emission=list(nits)) if matches(m.name, pattern) else m for m in materials
        ]
    return replace(mesh, materials=materials)


def _face_colours(surface: Surface, materials: list[Material], textures: list[Texture]) -> Array:
    """(F, 6) float32: the mean albedo, and the mean emission."""
    colours = np.array([[*m.colour, *m.emission] for m in materials], np.float32).take(
        surface.material, 0
    )
    corners = surface.attributes[..., COLOUR]
    colours[:, :3] *= (corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3
    for number, material in enumerate(materials):
        for columns, texture in (
            (slice(0, 3), material.texture),
            (slice(3, 6), material.emission_texture),
        ):
            if texture >= 0:
                faces = np.flatnonzero(surface.material == number)
                colours[faces, columns] *= _mean_texel(
                    textures[texture], surface.attributes[faces][..., UV]
                )
    return colours


def paint_vectors(stage: Stage, layout: SampleLayout, mesh: Mesh) -> tuple[Array, Array, Array]:
    """The faces' colours; and (T, 3) each, the mean albedo and emission at each vector."""
    colours = _face_colours(stage.surface, mesh.materials, mesh.textures)
    sums = np.zeros((len(layout.areas), 6))
    _sum_corners(layout.corner_vector, stage.areas, colours, sums)
    means = (sums / layout.areas[:, None]).astype(np.float32)
    return colours, np.ascontiguousarray(means[:, :3]), np.ascontiguousarray(means[:, 3:])


@compiled
def _sum_corners(vectors: Array, areas: Array, colours: Array, sums: Array) -> None:
    for side in range(len(vectors)):
        for vector in vectors[side]:
            for channel in range(6):
                sums[vector, channel] += areas[side >> 1] / 3 * colours[side >> 1, channel]


def _mean_texel(texture: Texture, uvs: Array) -> Array:
    total = np.zeros((len(uvs), 3), np.float32)
    for a, b in unit_cube(_TEXELS_A_FACE, 2).tolist():
        places = (1 - a**0.5) * uvs[:, 0] + a**0.5 * ((1 - b) * uvs[:, 1] + b * uvs[:, 2])
        total += texels(texture, places)
    return total / _TEXELS_A_FACE
