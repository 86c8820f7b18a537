"""Which lamps share a dimmer. Each is a group by its own name, unless `lamp_groups` names it.

A project's own groups are limited by its schema. A model may hold any number of lamps and glowing
materials, so those are joined until they fit.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.errors import UserError, some_of, suggest
from cavebake.io.names import matches
from cavebake.shading.lamps import MOST_GROUPS, Lamp, naming_none

Joins = Sequence[tuple[str, Sequence[str]]]  # a group's name, and its members' names or globs

_REST = "other lamps"


class Grouped(NamedTuple):
    mesh: Mesh  # with each material's `lamp_group`
    names: list[str]
    points: list[list[Lamp]]  # of each group
    notes: list[str]


def grouped(mesh: Mesh, added: Sequence[Lamp], joins: Joins) -> Grouped:
    used = np.unique(mesh.face_material[~mesh.face_window]).tolist()
    glowing = {n: mesh.materials[n] for n in used if mesh.materials[n].glows}
    panels = [n for n, material in glowing.items() if material.falloff]
    surfaces = {n: m.name or "glow" for n, m in glowing.items() if n not in panels}
    members = [*(lamp.name for lamp in (*added, *mesh.lamps)), *surfaces.values()]
    for name, patterns in joins:
        for pattern in naming_none(patterns, members):
            raise UserError(
                f"lamp_groups.{name}: no lamp or glowing material is called '{pattern}'. "
                f"{suggest(pattern.strip('*'), members)}"
            )
    group = {lamp.name: lamp.name for lamp in added}
    group |= {m: name for name, own in joins for m in members if any(matches(m, p) for p in own)}
    loose = [name for name in dict.fromkeys(members) if name not in group]
    room = MOST_GROUPS - len({*group.values()})
    if loose and not room:
        raise UserError(
            f"The project's lamps take all {MOST_GROUPS} groups, and the model has "
            f"{some_of(loose)} too. Add those to one of the `lamp_groups`."
        )
    lit = panels[: room - bool(loose)]  # a panel's picture is its level, so it shares with none
    group |= (fitted := _fitted(loose, room - len(lit)))
    names = [*dict.fromkeys(group.values())]
    numbers = {n: names.index(group[name]) for n, name in surfaces.items()}
    numbers |= {n: len(names) + place for place, n in enumerate(lit)}
    points = [[lamp for lamp in (*added, *mesh.lamps) if group[lamp.name] == n] for n in names]
    materials = [replace(m, lamp_group=numbers.get(n, -1)) for n, m in enumerate(mesh.materials)]
    notes = []
    if joined := [*dict.fromkeys(new for old, new in fitted.items() if new != old)]:
        notes.append(
            f"A scene has at most {MOST_GROUPS} dimmers, so the model's {len(loose)} lamps and "
            f"glowing materials are joined, as {some_of(joined)}. `lamp_groups` chooses otherwise."
        )
    if unlit := [materials[n].name for n in panels[len(lit) :]]:
        notes.append(
            f"All {MOST_GROUPS} groups of lamps are taken, so the panels {some_of(unlit)} light "
            "nothing. Join some lamps with `lamp_groups`."
        )
    names += [materials[n].name for n in lit]
    return Grouped(replace(mesh, materials=materials), names, points + [[]] * len(lit), notes)


def _fitted(names: list[str], room: int) -> dict[str, str]:
    """First the numbered copies that modellers make are joined, and then the last of all."""
    if len(names) <= room:
        return {name: name for name in names}
    stems = {name: re.sub(r"[\W_]*\d+\W*$", "", name) or name for name in names}
    distinct = [*dict.fromkeys(stems.values())]
    kept = distinct if len(distinct) <= room else distinct[: room - 1]
    return {name: stem if stem in kept else _REST for name, stem in stems.items()}
