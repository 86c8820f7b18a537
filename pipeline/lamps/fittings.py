"""The lamps that a project file adds to a model: points, and the stand-ins of its panels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import UP, Array, area_normals, lengths, unit, world_from_camera
from cavebake.pipeline.importers.lamps import read_profile
from cavebake.pipeline.importers.lamps.distribution import Distribution
from cavebake.pipeline.project.lamp_schema import LampKeys
from cavebake.shading.lamps import Lamp
from cavebake.shading.material import Material, Texture

_PANEL_ALBEDO = 0.02  # a display's usual; its own is left out, so that editing it needs no bake


class StandIn(NamedTuple):
    """Just behind a panel, for the rays that meet it: it glows, casts shadows and is mirrored."""

    name: str
    triangles: Array  # (F, 3, 3), counter-clockwise from its front
    uvs: Array
    falloff: list[float]


def lamps_of(tables: Mapping[str, LampKeys], scene_from_file: Array) -> tuple[Lamp, ...]:
    """In the cleaned mesh's frame. Without `look` one points down."""
    profile_in = cache(read_profile)  # a ceiling has a hundred of one luminaire
    return tuple(
        _lamp(name, keys, scene_from_file, profile_in(keys.profile) if keys.profile else None)
        for name, keys in tables.items()
    )


def _lamp(
    name: str, keys: LampKeys, scene_from_file: Array, photometry: Distribution | None
) -> Lamp:
    right, up, back = world_from_camera(scene_from_file @ keys.look if keys.look else -UP).T
    roll = np.radians(keys.roll)
    sideways = np.cos(roll) * right + np.sin(roll) * up
    lamp = Lamp(
        name,
        position=(scene_from_file @ keys.position).tolist(),
        intensity=list(keys.intensity or ()),
        look=(-back).tolist(),
        sideways=sideways.tolist(),
        cone=list(keys.cone or ()),
        radius=keys.radius * float(lengths(scene_from_file[0])),
    )
    if not photometry:
        return lamp
    peak = photometry.candela.max()
    tilt = np.degrees(np.arccos(back[1].clip(-1, 1)))
    tilt_factor = np.interp(tilt, *photometry.tilt)
    intensity = lamp.intensity or [float(tilt_factor * peak)] * 3
    profile = (photometry.candela.clip(0) / peak).astype(np.float32)
    return replace(lamp, intensity=intensity, profile=profile)


def with_stand_in(mesh: Mesh, stand_in: StandIn) -> Mesh:
    """It glows evenly at 1 cd/m2, until `with_pictures` gives it its panel's picture."""
    count = len(stand_in.triangles)
    corners = np.arange(3 * count, dtype=np.int32).reshape(-1, 3)
    positions, faces = np.unique(stand_in.triangles.reshape(-1, 3), axis=0, return_inverse=True)
    faces = faces.reshape(-1, 3).astype(np.int32)
    uvs = stand_in.uvs.reshape(-1, 2)
    added = {
        "positions": positions,
        "faces": faces + len(mesh.positions),
        "corners": corners + len(mesh.normals),
        "normals": unit(area_normals(positions, faces)).repeat(3, axis=0),
        "uvs": uvs,
        "second_uvs": uvs,
        "alphas": np.ones((corners.size, 1)),
        "tangents": np.zeros((corners.size, 4)),
        "colours": np.ones((corners.size, 3)),
        "face_material": np.full(count, len(mesh.materials)),
        "face_part": np.full(count, len(mesh.parts)),
        "face_piece": np.full(count, len(mesh.piece_names)),
        "face_window": np.zeros(count),
    }
    arrays: dict[str, Any] = {}
    for field, rows in added.items():
        existing = getattr(mesh, field)
        if len(existing):  # an attribute that the model lacks stays empty
            arrays[field] = np.concatenate([existing, rows.astype(existing.dtype)])

    albedo = [_PANEL_ALBEDO] * 3
    glow = [1.0] * 3
    picture = len(mesh.textures)
    material = Material(stand_in.name, albedo, -1, glow, picture, falloff=stand_in.falloff)
    white = Texture(np.full((1, 1, 3), 255, np.uint8))
    return replace(
        mesh,
        **arrays,
        materials=[*mesh.materials, material],
        parts=[*mesh.parts, stand_in.name],
        piece_names=[*mesh.piece_names, [stand_in.name]],
        textures=[*mesh.textures, white],
    )
