"""What each choice of a scene's options makes of its materials."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.mesh.finishes import named_pieces, piece_materials, refinished
from cavebake.pipeline.transfer.overrides import as_rays_pass
from cavebake.pipeline.transfer.settings import ChoiceSettings, Settings
from cavebake.shading.material import SLOTS, Finish, Material, Texture

_VALUES = ("colour", *(field.name for field in fields(Finish)))
_KEY_OF_VALUE = {"colour": "base_colour", "normal": "normal_map", "normal_scale": "normal_map"}


@dataclass(frozen=True)
class ChosenMaterials:
    option: str
    name: str
    materials: list[Material]  # in place of the mesh's own


class _Change(NamedTuple):
    """Of one material. What glows stays as it is, since its direct light is baked once."""

    values: tuple[tuple[str, Any], ...] = ()
    textures: tuple[tuple[str, Texture | None], ...] = ()  # by slot

    @property
    def keys(self) -> set[str]:
        return {key for key, _ in (*self.values, *self.textures)}


def with_choices(
    mesh: Mesh, cleaned: Mesh, settings: Settings
) -> tuple[Mesh, list[ChosenMaterials]]:
    """`mesh` has all else that the project gives it. It comes back with the choices' textures, and
    with a material of their own for any pieces that a choice tells apart."""
    if not settings.choices:
        return mesh, []
    usual = refinished(cleaned, settings.finishes)
    numbers = piece_materials(mesh)
    changes = []
    for choice in settings.choices:
        own = refinished(_in_variant(cleaned, choice), [*settings.finishes, *choice.finishes])
        changes.append(_changes(usual, own, len(numbers)))
    _refuse_rivals(usual, settings.choices, changes)

    kinds: dict[tuple[Any, ...], int] = {}
    for piece in np.flatnonzero(numbers >= 0):
        kind = numbers[piece], *(own[piece] for own in changes)
        numbers[piece] = kinds.setdefault(kind, len(kinds))
    defaults = [mesh.materials[kind[0]] for kind in kinds]
    textures = [*mesh.textures]
    chosen = []
    for place, choice in enumerate(settings.choices, 1):
        pairs = zip(defaults, kinds, strict=True)
        materials = [_changed(default, kind[place], textures) for default, kind in pairs]
        chosen.append(ChosenMaterials(choice.option, choice.name, materials))
    face_material = numbers[mesh.face_piece]
    mesh = replace(mesh, materials=defaults, textures=textures, face_material=face_material)
    for each in chosen:
        _refuse_other_rays(mesh, each)
    return mesh, chosen


def _in_variant(cleaned: Mesh, choice: ChoiceSettings) -> Mesh:
    if choice.variant is None:
        return cleaned
    numbers = np.array(cleaned.variants[choice.variant], np.int32)
    return replace(cleaned, face_material=numbers[cleaned.face_piece])


def _changes(usual: Mesh, own: Mesh, count: int) -> list[_Change]:
    """For each piece. Those beyond the meshes' own are the panels' stand-ins."""
    pairs = [*zip(piece_materials(usual).tolist(), piece_materials(own).tolist(), strict=True)]
    found = {
        (old, new): _change(usual.materials[old], usual, own.materials[new], own)
        for old, new in set(pairs)
    }
    return [found[pair] for pair in pairs] + [_Change()] * (count - len(pairs))


def _change(old: Material, old_mesh: Mesh, new: Material, new_mesh: Mesh) -> _Change:
    def value(material: Material, name: str) -> Any:
        own = getattr(material, name)
        return tuple(own) if isinstance(own, Sequence) else own

    def texture(material: Material, mesh: Mesh, slot: str) -> Texture | None:
        return mesh.textures[material.textures[slot]] if slot in material.textures else None

    values = [(name, value(new, name)) for name in _VALUES if value(new, name) != value(old, name)]
    textures = [
        (slot, texture(new, new_mesh, slot))
        for slot in SLOTS
        if slot != "emission" and texture(new, new_mesh, slot) is not texture(old, old_mesh, slot)
    ]
    return _Change(tuple(values), tuple(textures))


def _changed(material: Material, change: _Change, textures: list[Texture]) -> Material:
    """It adds any new textures to that list."""
    numbers = material.textures
    for slot, texture in change.textures:
        if texture and texture not in textures:
            textures.append(texture)
        numbers[slot] = textures.index(texture) if texture else -1
    values: dict[str, Any] = {
        name: [*value] if name == "colour" else value for name, value in change.values
    }
    return replace(material, **values).with_textures(numbers)


def _refuse_rivals(
    usual: Mesh, choices: Sequence[ChoiceSettings], changes: list[list[_Change]]
) -> None:
    """Neither could be shown while the other is chosen."""
    numbers = piece_materials(usual)
    pieces_by_key = [*map(_pieces_by_key, [usual] * len(choices), choices, changes)]
    for (one, ones), (other, others) in combinations(zip(choices, pieces_by_key, strict=True), 2):
        for key in sorted(ones.keys() & others.keys()) if one.option != other.option else ():
            for piece in np.flatnonzero(ones[key] & others[key] & (numbers >= 0)):
                name = usual.materials[numbers[piece]].name or usual.piece_names[piece][0]
                raise UserError(
                    f"The options '{one.option}' and '{other.option}' both set "
                    f"{_KEY_OF_VALUE.get(key, key)} of '{name}', in their choices '{one.name}' and "
                    f"'{other.name}'. Leave it to one of them, or make them one option."
                )


def _pieces_by_key(usual: Mesh, choice: ChoiceSettings, changes: list[_Change]) -> dict[str, Array]:
    """Whether it sets that value of each piece: a table those that it gives, and a variant those
    that differ."""
    count = len(usual.piece_names)
    found: dict[str, Array] = {}
    for pattern, values in choice.finishes:
        for key in values.keys() - {"pictures"}:
            found[key] = found.get(key, False) | named_pieces(usual, pattern)
    for piece, change in enumerate(changes[:count] if choice.variant else ()):
        for key in change.keys:
            found.setdefault(key, np.zeros(count, bool))[piece] = True
    return found


def _refuse_other_rays(mesh: Mesh, chosen: ChosenMaterials) -> None:
    """All choices share one set of rays."""
    windows = np.unique(mesh.face_material[mesh.face_window])
    for number, (old, new) in enumerate(zip(mesh.materials, chosen.materials, strict=True)):
        if old != new and (number in windows or as_rays_pass(old) != as_rays_pass(new)):
            raise UserError(
                f"The choice '{chosen.name}' of the option '{chosen.option}' changes the light "
                f"that passes through '{old.name}', which all choices share. Leave that material "
                "out of it, or give this choice a scene of its own."
            )
