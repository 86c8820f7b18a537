"""What a path-traced picture is made from."""

from dataclasses import replace
from typing import TYPE_CHECKING

from cavebake.artifacts import formats, store
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.project.schema import Project
from cavebake.pipeline.tasks.bakes import Bakes, scene_entry, settings_of
from cavebake.shading.lamps import Dimmers

if TYPE_CHECKING:
    from cavebake.pipeline.reference.picture import Framing, Reference
    from cavebake.pipeline.transfer.bake import Setup

_latest: "dict[str, Setup]" = {}  # by its digest: the report traces one scene under each light


def needs_of_reference(bakes: Bakes, scene: str, light: str | None) -> list[Step]:
    return [bakes.meshes[scene], *bakes.panels_of(scene), *([bakes.lights[light]] if light else [])]


def open_reference(
    project: Project, bakes: Bakes, scene: str, light: str | None, framing: "Framing",
    look: list[float] | None = None, dimmers: Dimmers = (),
) -> "Reference":  # fmt: skip
    from cavebake.pipeline.reference.picture import Reference, masked_setup

    def read(step: Step, kind: type[store.A]) -> store.A:
        return store.read(step.outputs[0], kind, step.digest)

    keys, entry = project.scene[scene], scene_entry(scene, project.scene[scene])
    if (digest := bakes.transfers[scene].digest) not in _latest:
        _latest.clear()
        mesh = read(bakes.meshes[scene], formats.Mesh)
        _latest[digest] = masked_setup(mesh, settings_of(scene, keys, mesh))
    return Reference(
        _latest[digest],
        replace(entry, look=look or entry.look),
        {name: read(bakes.panels[scene, name], formats.Panel) for name in keys.panel},
        read(bakes.lights[light], formats.Light) if light else formats.Light.uniform((1, 1, 1)),
        framing,
        dimmers,
    )
