"""The project file's finishes, applied to the pieces of a cleaned mesh that they name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.errors import UserError
from cavebake.io.names import matches
from cavebake.maths.geometry import Array
from cavebake.pipeline.tracing.attributes import COLUMNS
from cavebake.shading.material import PROJECTED, Material, Texture

# A name or glob, and a material's new values. Under "pictures" are its new textures, by slot.
Finishes = Sequence[tuple[str, Mapping[str, Any]]]

_GLOSS = {"roughness", "metallic", "clearcoat"}
_MULTIPLIERS = {"colour": "colours", "opacity": "alphas"}  # the vertex attribute of each


def refinished(mesh: Mesh, finishes: Finishes) -> Mesh:
    """In their order, so that a later one wins. A value also replaces the texture and the vertex
    colours that would multiply it."""
    for pattern, values in finishes:
        is_named = named_pieces(mesh, pattern)
        pictures = values.get("pictures", {})
        _check_uvs(mesh, is_named, pattern, [*pictures.values()])
        numbers = {slot: len(mesh.textures) + place for place, slot in enumerate(pictures)}
        mesh = replace(mesh, textures=[*mesh.textures, *pictures.values()])
        mesh = with_changed(mesh, is_named, partial(_overridden, values, numbers))
        for key in _MULTIPLIERS:
            if key in values:
                mesh = _with_ones(mesh, _MULTIPLIERS[key], is_named[mesh.face_piece])
    return mesh


def piece_materials(mesh: Mesh) -> Array:
    """-1 for a piece of which no face is left."""
    materials = np.full(len(mesh.piece_names), -1, np.int32)
    materials[mesh.face_piece] = mesh.face_material
    return materials


def named_pieces(mesh: Mesh, pattern: str) -> Array:
    """Whether each answers to it, by its material or by one of its own names."""
    is_match = cache(lambda name: bool(name) and matches(name, pattern))
    by_material = np.array([*(is_match(material.name) for material in mesh.materials), False])
    by_part = [any(map(is_match, names)) for names in mesh.piece_names]
    return np.asarray(by_material[piece_materials(mesh)] | by_part)


def with_changed(mesh: Mesh, is_named: Array, change: Callable[[Material], Material]) -> Mesh:
    """A material that other pieces have too is copied for these."""
    materials, numbers = [*mesh.materials], piece_materials(mesh)
    for number in np.unique(numbers[is_named & (numbers >= 0)]):
        if is_named[numbers == number].all():
            materials[number] = change(materials[number])
        else:
            numbers[is_named & (numbers == number)] = len(materials)
            materials.append(change(materials[number]))
    if len(materials) > len(mesh.materials):
        mesh = replace(mesh, face_material=numbers[mesh.face_piece])
    return replace(mesh, materials=materials)


def without_unused_textures(mesh: Mesh) -> Mesh:
    used = dict.fromkeys(n for material in mesh.materials for n in material.textures.values())
    new = {old: place for place, old in enumerate(used)}
    materials = [
        material.with_textures({slot: new[old] for slot, old in material.textures.items()})
        for material in mesh.materials
    ]
    return replace(mesh, materials=materials, textures=[mesh.textures[old] for old in used])


def _check_uvs(mesh: Mesh, is_named: Array, pattern: str, pictures: list[Texture]) -> None:
    if all(picture.uv_set == PROJECTED for picture in pictures):
        return
    corners = mesh.corners[is_named[mesh.face_piece]]
    if len(corners) and not np.ptp(mesh.uvs[corners], axis=1).any():
        raise UserError(
            f"'{pattern}' has no UVs to lay its pictures by. Add their size in metres to its "
            "table, as in texture_size = [0.6, 0.6]."
        )


def _overridden(
    values: Mapping[str, Any], pictures: Mapping[str, int], material: Material
) -> Material:
    values = _implied_by(values, material) | dict(values)
    values.pop("pictures", None)
    kept = {slot: number for slot, number in material.textures.items() if slot not in values}
    if "colour" in values:
        values |= {"colour": [*values["colour"]], "ignores_vertex_colours": True}
    return replace(material, **values).with_textures(kept | dict(pictures))


def _implied_by(values: Mapping[str, Any], material: Material) -> dict[str, Any]:
    """What else must change for these values to show."""
    implied: dict[str, Any] = {}
    if values.keys() & _GLOSS and not material.is_glossy:
        implied["specular"] = 1.0
    if values.get("specular") == 0:
        implied |= {"metallic": 0.0, "clearcoat": 0.0}
    if values.keys() & {*_GLOSS, "specular"}:
        implied["unlit"] = False
    if "opacity" in values:
        implied |= {"cutoff": 0.0, "keeps_gloss": False, "has_vertex_alpha": False}
    return implied


def _with_ones(mesh: Mesh, field: str, is_chosen: Array) -> Mesh:
    """In one attribute of these faces, which get rows of their own."""
    values = getattr(mesh, field)
    if (values == 1).all() or (values[mesh.corners[is_chosen]] == 1).all():
        return mesh
    rows, places = np.unique(mesh.corners[is_chosen], return_inverse=True)
    corners = mesh.corners.copy()
    corners[is_chosen] = len(values) + places.reshape(-1, 3)
    used = {name: own for name in COLUMNS if len(own := getattr(mesh, name))}
    longer: dict[str, Any] = {name: np.concatenate([own, own[rows]]) for name, own in used.items()}
    longer[field][len(values) :] = 1
    return replace(mesh, corners=corners, **longer)
