"""What the project file changes in a cleaned mesh, for the bake."""

from dataclasses import replace
from functools import reduce

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.io.names import matches
from cavebake.pipeline.lamps.fittings import with_stand_in
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.material import Material


def with_overrides(mesh: Mesh, settings: Settings) -> Mesh:
    return reduce(with_stand_in, settings.panels, with_materials(mesh, settings))


def with_materials(mesh: Mesh, settings: Settings) -> Mesh:
    """With the project file's `albedo` and `emission`."""
    materials = mesh.materials
    if settings.albedo is not None:
        materials = [Material(m.name, [*settings.albedo], aliases=m.aliases) for m in materials]
        white = np.broadcast_to(np.float16(1), mesh.colours.shape)
        unused = {name: getattr(mesh, name)[:0] for name in ("second_uvs", "alphas", "tangents")}
        mesh = replace(mesh, textures=[], colours=white, **unused)
    for pattern, nits in settings.emission:
        materials = [
            replace(m, emission=[*nits]) if matches(m.name, pattern) or pattern in m.aliases else m
            for m in materials
        ]
    return replace(mesh, materials=materials)
