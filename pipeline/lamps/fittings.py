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


def _lamp(name: str, keys: LampKeys, scene_from_file: Array, found: Distribution | None) -> Lamp:
    right, up, back = world_from_camera(scene_from_file @ keys.look if keys.look else -UP).T
    sideways = np.cos(np.radians(keys.roll)) * right + np.sin(np.radians(keys.roll)) * up
    lamp = Lamp(
        name, (scene_from_file @ keys.position).tolist(), list(keys.intensity or ()),
        (-back).tolist(), sideways.tolist(), list(keys.cone or ()),
        keys.radius * float(lengths(scene_from_file[0])),
    )  # fmt: skip
    if not found:
        return lamp
    factor = np.interp(np.degrees(np.arccos(back[1].clip(-1, 1))), *found.tilt)
    intensity = lamp.intensity or [float(factor * found.candela.max())] * 3
    profile = (found.candela.clip(0) / found.candela.max()).astype(np.float32)
    return replace(lamp, intensity=intensity, profile=profile)


def with_stand_in(mesh: Mesh, stand_in: StandIn) -> Mesh:
    """It glows evenly at 1 cd/m2, until `with_pictures` gives it its panel's picture."""
    name, triangles, uvs, falloff = stand_in
    count, own = len(triangles), np.arange(3 * len(triangles), dtype=np.int32).reshape(-1, 3)
    positions, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    faces, uvs = faces.reshape(-1, 3).astype(np.int32), uvs.reshape(-1, 2)
    more = {
        "positions": positions, "faces": faces + len(mesh.positions),
        "corners": own + len(mesh.normals),
        "normals": unit(area_normals(positions, faces)).repeat(3, axis=0), "uvs": uvs,
        "second_uvs": uvs, "alphas": np.ones((own.size, 1)), "tangents": np.zeros((own.size, 4)),
        "colours": np.ones((own.size, 3)), "face_material": np.full(count, len(mesh.materials)),
        "face_part": np.full(count, len(mesh.parts)), "face_window": np.zeros(count),
    }  # fmt: skip
    joined: dict[str, Any] = {
        key: np.concatenate([getattr(mesh, key), values.astype(getattr(mesh, key).dtype)])
        for key, values in more.items()
        if len(getattr(mesh, key))
    }
    material = Material(
        name, [_PANEL_ALBEDO] * 3, -1, [1.0] * 3, len(mesh.textures), falloff=falloff
    )
    return replace(
        mesh, **joined, materials=[*mesh.materials, material], parts=[*mesh.parts, name],
        textures=[*mesh.textures, Texture(np.full((1, 1, 3), 255, np.uint8))],
    )  # fmt: skip
