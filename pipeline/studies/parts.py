"""The names of the parts that rays meet, which only the cleaned mesh keeps."""

from functools import cache

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.studies.glass_view import PartsAt


def parts_in(folder: BuildFolder, scene: str) -> PartsAt | None:
    """None for a folder that was copied without it."""
    if not folder.mesh(scene).is_file():
        return None

    @cache
    def loaded() -> tuple[Bvh, Array, Array]:
        mesh = folder.read(folder.mesh(scene), Mesh)
        middle, is_solid = np.median(mesh.positions, axis=0), ~mesh.face_window
        names = np.array(mesh.parts, object)[mesh.face_part[is_solid]]
        return Bvh(mesh.positions - middle, mesh.faces[is_solid]), middle, names

    def parts_at(origins: Array, directions: Array) -> list[str]:
        bvh, middle, names = loaded()
        return [*names[bvh.cast(origins - middle, directions)[0]]]

    return parts_at
