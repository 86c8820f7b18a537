"""The choices of a scene's options, as its transfer holds them, and how they combine.

Each choice is solved once, with every other option at its default. Direct light is the same for
all. Bounced light is B = B1 / s, where B1 is its first bounce and s is that bounce's share of all.
B1 is linear in the albedos, and so is s in an integrating sphere, where it is 1 less their mean.
So the changes that several choices make to either are added.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cavebake.errors import check_name
from cavebake.maths.geometry import Array
from cavebake.shading.material import SLOTS, Material
from cavebake.shading.relight import ClusterBases
from cavebake.shading.shader_tables import ShaderTables

DEFAULT = "default"  # the choice that leaves the scene as it is described
MOST_CHOICES = 32  # in a scene, as in runtime/shaders/relight.vert.glsl

Chosen = tuple[tuple[str, str], ...]  # options, each with its choice

_LEAST_SHARE = 0.25  # of the least of its parts: several pale choices must not add up to a furnace


@dataclass(frozen=True)
class Choice:
    option: str
    name: str

    # Bounced light alone, over the transfer's clusters and with one band
    weights: Array
    bases: Array
    responses: Array
    first_share: list[float]  # RGB
    lamp_terms: Array  # (T, groups, 4) RGBE

    changed: list[int]  # into the transfer's materials
    materials: list[Material]  # what those become
    shader_tables: ShaderTables  # of all materials

    def cluster_bases(self) -> ClusterBases:
        bases, responses = (np.asarray(each, np.float32) for each in (self.bases, self.responses))
        return ClusterBases(1, bases, np.zeros((len(bases), 3), np.float32), responses)


def is_chosen(option: str, name: str, chosen: Chosen) -> bool:
    return dict(chosen).get(option) == name


def check_choices(chosen: Chosen, options: Mapping[str, Iterable[str]], place: str) -> None:
    for option, choice in chosen:
        check_name("option", option, options, place)
        check_name("choice", choice, [DEFAULT, *options[option]], f" of the option '{option}'")


def bounce_gains(default: Sequence[float], chosen: Iterable[Sequence[float]]) -> Array:
    """(1 + chosen, 3): the factors on the default's bounced light and on each choice's, from their
    first shares."""
    shares = np.array([default, *chosen])
    least = _LEAST_SHARE * shares.min(axis=0)
    shares[0] *= 2 - len(shares)
    return np.asarray(shares / np.maximum(shares.sum(axis=0), least))


def merged_material(default: Material, changed: Iterable[Material]) -> Material:
    """With every value in which one of the others differs."""
    values: dict[str, Any] = {}
    textures = default.textures
    for material in changed:
        for name in (field.name for field in fields(Material)):
            if getattr(material, name) != getattr(default, name):
                values[name] = getattr(material, name)
        for slot in SLOTS:
            if material.textures.get(slot) != default.textures.get(slot):
                textures[slot] = material.textures.get(slot, -1)
    return replace(default, **values).with_textures(textures) if values else default


def merged_materials(defaults: Sequence[Material], choices: Sequence[Choice]) -> list[Material]:
    changes = [dict(zip(choice.changed, choice.materials, strict=True)) for choice in choices]
    return [
        merged_material(default, [own[number] for own in changes if number in own])
        for number, default in enumerate(defaults)
    ]


def merged_tables(default: ShaderTables, changed: Iterable[ShaderTables]) -> ShaderTables:
    """No two options set one key, so each number comes from one choice at most."""
    names = "factors", "uv_transforms", "hit_records"
    merged = {name: np.array(getattr(default, name)) for name in names}
    for tables in changed:
        for name, values in merged.items():
            own = getattr(tables, name)
            np.copyto(values, own, where=own != getattr(default, name))
    return replace(default, **merged)
