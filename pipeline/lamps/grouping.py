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
from cavebake.maths.geometry import Array
from cavebake.shading.lamps import MOST_GROUPS, Lamp, naming_none

Joins = Sequence[tuple[str, Sequence[str]]]  # a group's name, and its members' names or globs

_REST = "other lamps"


class Grouped(NamedTuple):
    mesh: Mesh  # with each material's `lamp_group`
    names: list[str]
    points: list[list[Lamp]]  # of each group
    notes: list[str]

    def dimmed_by(self, strengths: Sequence[Array]) -> "Grouped":
        """With each group's points over its (3,) strength. A channel without any light gets 1."""

        def over(lamp: Lamp, strength: Array) -> Lamp:
            share = np.divide(lamp.intensity, strength, out=np.ones(3), where=strength > 0)
            return replace(lamp, intensity=share.astype(np.float32).tolist())

        pairs = zip(self.points, strengths, strict=True)
        return self._replace(points=[[over(lamp, s) for lamp in own] for own, s in pairs])

    def strength_of(self, group: int) -> Array:
        """(3,) of its brightest points; 1 if it has a glowing material."""
        if any(material.lamp_group == group for material in self.mesh.materials):
            return np.ones(3)
        return np.asarray(np.max([lamp.intensity for lamp in self.points[group]], axis=0))


def grouped(mesh: Mesh, added: Sequence[Lamp], joins: Joins) -> Grouped:
    """`added` are the project's own lamps."""
    lamps = [*added, *mesh.lamps]
    used = np.unique(mesh.face_material[~mesh.face_window]).tolist()
    glowing = {n: mesh.materials[n] for n in used if mesh.materials[n].glows}
    panels = [n for n, material in glowing.items() if material.falloff]
    surfaces = {n: m.name or "glow" for n, m in glowing.items() if n not in panels}
    members = [*(lamp.name for lamp in lamps), *surfaces.values()]

    # The project's groups come first, and the model's other lamps fit into the room that is left.
    group_of = {lamp.name: lamp.name for lamp in added} | _joined(members, joins)
    loose = [name for name in dict.fromkeys(members) if name not in group_of]
    room = MOST_GROUPS - len({*group_of.values()})
    if loose and not room:
        raise UserError(
            f"The project's lamps take all {MOST_GROUPS} groups, and the model has "
            f"{some_of(loose)} too. Add those to one of the `lamp_groups`."
        )
    lit_panels = panels[: room - bool(loose)]  # a panel's picture is its level, so it shares none
    fitted = _fitted(loose, room - len(lit_panels))
    group_of |= fitted

    names = [*dict.fromkeys(group_of.values())]
    points = [[lamp for lamp in lamps if group_of[lamp.name] == name] for name in names]
    numbers = {n: names.index(group_of[name]) for n, name in surfaces.items()}
    for n in lit_panels:
        numbers[n] = len(names)
        names.append(mesh.materials[n].name)
        points.append([])
    materials = [replace(m, lamp_group=numbers.get(n, -1)) for n, m in enumerate(mesh.materials)]
    unlit_panels = [materials[n].name for n in panels[len(lit_panels) :]]
    return Grouped(replace(mesh, materials=materials), names, points, _notes(fitted, unlit_panels))


def _joined(members: list[str], joins: Joins) -> dict[str, str]:
    """The group of each member that `lamp_groups` names."""
    group_of = {}
    for name, patterns in joins:
        for pattern in naming_none(patterns, members):
            raise UserError(
                f"lamp_groups.{name}: no lamp or glowing material is called '{pattern}'. "
                f"{suggest(pattern.strip('*'), members)}"
            )
        for member in members:
            if any(matches(member, pattern) for pattern in patterns):
                group_of[member] = name
    return group_of


def _notes(fitted: dict[str, str], unlit_panels: list[str]) -> list[str]:
    notes = []
    joined = [*dict.fromkeys(group for member, group in fitted.items() if group != member)]
    if joined:
        notes.append(
            f"A scene has at most {MOST_GROUPS} dimmers, so the model's {len(fitted)} lamps and "
            f"glowing materials are joined, as {some_of(joined)}. `lamp_groups` chooses otherwise."
        )
    if unlit_panels:
        notes.append(
            f"All {MOST_GROUPS} groups of lamps are taken, so the panels {some_of(unlit_panels)} "
            "light nothing. Join some lamps with `lamp_groups`."
        )
    return notes


def _fitted(names: list[str], room: int) -> dict[str, str]:
    """A group for each name, and at most `room` in all. Numbered copies, such as "Spot.001", are
    joined first. If that is not enough, the last names share one group."""
    if len(names) <= room:
        return {name: name for name in names}
    stems = {name: re.sub(r"[\W_]*\d+\W*$", "", name) or name for name in names}
    distinct = [*dict.fromkeys(stems.values())]
    kept = distinct if len(distinct) <= room else distinct[: room - 1]
    return {name: stem if stem in kept else _REST for name, stem in stems.items()}
