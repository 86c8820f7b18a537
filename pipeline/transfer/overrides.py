"""What the project file changes in a cleaned mesh, for the bake."""

from dataclasses import replace
from functools import reduce

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.io.names import matches
from cavebake.shading.material import Material

from ..lamps.fittings import with_stand_in
from .settings import Settings


def with_overrides(mesh: Mesh, settings: Settings) -> Mesh:
    return reduce(with_stand_in, settings.panels, with_materials(mesh, settings))


def with_materials(mesh: Mesh, settings: Settings) -> Mesh:
    """With the project file's `albedo` and `emission`."""
    materials = mesh.materials
    if settings.albedo is not None:
        materials = [Material(material.name, list(settings.albedo)) for material in materials]
        mesh = replace(
            mesh, textures=[], colours=np.broadcast_to(np.float16(1), mesh.colours.shape)
        )
    for pattern, nits in settings.emission:
        materials = [
            replace(m, emission=list(nits)) if matches(m.name, pattern) else m for m in materials
        ]
    return replace(mesh, materials=materials)
