"""What a path-traced picture is made from."""

from dataclasses import replace
from typing import TYPE_CHECKING

from cavebake.artifacts import formats, store

from ..engine.step import Step
from ..project.schema import Project
from .bakes import Bakes, scene_entry, settings_of

if TYPE_CHECKING:
    from ..reference.picture import Framing, Reference


def needs_of_reference(bakes: Bakes, scene: str, light: str | None) -> list[Step]:
    return [bakes.meshes[scene], *bakes.panels_of(scene), *([bakes.lights[light]] if light else [])]


def open_reference(
    project: Project, bakes: Bakes, scene: str, light: str | None, framing: "Framing",
    look: list[float] | None = None,
) -> "Reference":  # fmt: skip
    from ..reference.picture import Reference

    def read(step: Step, kind: type[store.A]) -> store.A:
        return store.read(step.outputs[0], kind, step.digest)

    keys, entry = project.scene[scene], scene_entry(scene, project.scene[scene])
    return Reference(
        read(bakes.meshes[scene], formats.Mesh),
        settings_of(keys),
        replace(entry, look=look or entry.look),
        [read(step, formats.Panel) for step in bakes.panels_of(scene)],
        read(bakes.lights[light], formats.Light) if light else formats.Light.uniform((1, 1, 1)),
        framing,
    )
