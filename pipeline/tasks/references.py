"""What a path-traced picture is made from."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cavebake.artifacts import formats
from cavebake.artifacts.formats.choice import Chosen
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.project.schema import Project, Scene
from cavebake.pipeline.tasks.bakes import Bakes, scene_entry, settings_of
from cavebake.shading.lamps import Dimmers

if TYPE_CHECKING:
    from cavebake.pipeline.reference.picture import Framing, Reference, TrueScene

# The latest, by its transfer's digest: the report traces one scene under each light.
_scenes: "dict[str, TrueScene]" = {}


@dataclass(frozen=True)
class ReferenceShot:
    scene: str
    light: str | None  # None for a uniform white sky
    look: list[float] | None = None  # None for the scene's own
    dimmers: Dimmers = ()
    eye: list[float] | None = None
    view: str | None = None
    chosen: Chosen = ()


def needs_of_reference(bakes: Bakes, scene: str, light: str | None) -> list[Step]:
    lights = [bakes.lights[light]] if light else []
    return [bakes.meshes[scene], *bakes.panels_of(scene), *lights]


def open_reference(
    project: Project, bakes: Bakes, shot: ReferenceShot, framing: "Framing"
) -> "Reference":
    from cavebake.pipeline.reference.picture import Reference

    scene = project.scene[shot.scene]
    true = _scene_of(shot, scene, bakes)
    entry = scene_entry(shot.scene, scene).at(shot.view, true.mesh.cameras)
    entry = entry.with_view(shot.eye, shot.look)
    panels = {name: bakes.panels[shot.scene, name].read(formats.Panel) for name in scene.panel}
    return Reference(true, entry, panels, bakes.read_light(shot.light), framing, shot.dimmers)


def _scene_of(shot: ReferenceShot, scene: Scene, bakes: Bakes) -> "TrueScene":
    from cavebake.pipeline.reference.picture import TrueScene

    name = shot.scene
    digest = f"{bakes.transfers[name].digest} {shot.chosen}"
    if digest not in _scenes:
        _scenes.clear()
        mesh = bakes.meshes[name].read(formats.Mesh)
        _scenes[digest] = TrueScene.of(mesh, settings_of(name, scene, mesh), shot.chosen)
    return _scenes[digest]
