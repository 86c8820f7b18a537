"""A scene's mesh.h5."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from cavebake.artifacts.formats.contents import ViewEntry
from cavebake.artifacts.formats.upgrades import mesh_from_1
from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import Array
from cavebake.shading.lamps import Lamp
from cavebake.shading.material import Material, Texture


@dataclass(frozen=True)
class Mesh(Artifact):
    """A cleaned mesh. Position is welded; the other attributes keep their seams."""

    KIND = "mesh"
    WORTH_PACKING = 2.0  # indices do; coordinates take long, and gain little
    VERSION = 2
    UPGRADES: ClassVar = {1: mesh_from_1}

    positions: Array  # (V, 3) float64, metres
    faces: Array  # (F, 3) int32 into positions, in either winding
    corners: Array  # (F, 3) int32 into normals, uvs and colours
    normals: Array  # (N, 3) float32, pointing to either side
    uvs: Array  # (N, 2) float32
    colours: Array  # (N, 3) float16, linear
    face_material: Array  # (F,) int32
    face_part: Array  # (F,) int32
    face_piece: Array  # (F,) int32: a piece is what has one material and one list of names
    face_window: Array  # (F,) bool
    materials: list[Material]  # the file's own
    textures: list[Texture]
    parts: list[str]
    piece_names: list[list[str]]  # its part's, and then others that it answers to
    scene_from_file: Array  # (3, 3): the change of unit, up axis and north
    weld_tolerance: float  # metres
    cleaning: dict[str, list[int]]  # counts of each defect, before and after
    notes: list[str]  # warnings
    second_uvs: Array = field(default_factory=lambda: np.empty((0, 2), np.float32))  # or (N, 2)
    alphas: Array = field(default_factory=lambda: np.empty((0, 1), np.float16))  # or (N, 1)
    tangents: Array = field(default_factory=lambda: np.empty((0, 4), np.float16))  # or (N, 4)
    lamps: list[Lamp] = field(default_factory=list)  # the model's own
    cameras: list[ViewEntry] = field(default_factory=list)
    variants: dict[str, list[int]] = field(default_factory=dict)  # each piece's material in them
