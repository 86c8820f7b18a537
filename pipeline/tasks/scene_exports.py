"""The steps that write a scene as glTF."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cavebake.artifacts import formats
from cavebake.pipeline.engine.step import Output, Planner, Step
from cavebake.pipeline.project.schema import Project, Scene
from cavebake.pipeline.tasks.bakes import Bakes, scene_entry

if TYPE_CHECKING:
    from cavebake.pipeline.export.gltf.baked import ExportedScene, RelitScene

_NO_LIGHT = "uniform"  # stands for the light in a name, in a project that has none


def plan_scene_exports(project: Project, planner: Planner, bakes: Bakes) -> Iterator[Step]:
    lights: list[str | None] = [*project.light] or [None]
    for name, scene in project.scene.items():
        exports = _SceneExports(name, scene, planner, bakes)
        if "gltf" in scene.export:
            for light in lights:
                yield exports.unlit(light)
        if "gltf-lightmap" in scene.export:
            atlas = exports.atlas()
            yield atlas
            for light in lights:
                yield exports.lightmap(light, atlas)


@dataclass(frozen=True)
class _SceneExports:
    """Plans those of one scene. A light of None is a uniform white sky."""

    name: str
    scene: Scene
    planner: Planner
    bakes: Bakes

    def unlit(self, light: str | None) -> Step:
        label = light or _NO_LIGHT
        path = self.planner.folder.scene_export(self.name, f"{label}.glb")

        def make(output: Output) -> None:
            from cavebake.pipeline.export.gltf.unlit import unlit_glb

            baked = self._read()
            lit = self._lit(baked, light)
            output.foreign_file(path, unlit_glb(baked, lit, self.scene.export_exposure))

        keys = self.scene.pick("eye", "look", "seats", "export_exposure")
        needs = [*self.bakes.of_scene(self.name), *self._steps_of(light)]
        return self.planner.step(f"export:{self.name}/gltf/{label}", [path], make, keys, needs)

    def atlas(self) -> Step:
        path = self.planner.folder.scene_export(self.name, "lightmap/scene.glb")

        def make(output: Output) -> None:
            from cavebake.pipeline.export.gltf.lightmap import lightmapped_glb

            output.foreign_file(path, lightmapped_glb(self._read(), self.scene.lightmap_size))

        keys = self.scene.pick("eye", "look", "seats", "lightmap_size")
        needs = self.bakes.of_scene(self.name)
        return self.planner.step(f"export:{self.name}/gltf-lightmap", [path], make, keys, needs)

    def lightmap(self, light: str | None, atlas: Step) -> Step:
        label = light or _NO_LIGHT
        path = self.planner.folder.scene_export(self.name, f"lightmap/{label}.hdr")

        def make(output: Output) -> None:
            from cavebake.pipeline.export.gltf.lightmap import lightmap

            baked = self._read()
            lit = self._lit(baked, light)
            size = self.scene.lightmap_size
            output.foreign_file(path, lightmap(baked, lit, atlas.outputs[0], size))

        needs = [atlas, *self._steps_of(light)]
        return self.planner.step(f"{atlas.name}/{label}", [path], make, {}, needs)

    def _steps_of(self, light: str | None) -> list[Step]:
        return [self.bakes.lights[light]] if light else []

    def _read(self) -> "ExportedScene":
        from cavebake.pipeline.export.gltf.baked import ExportedScene

        panels = {
            panel: self.bakes.panels[self.name, panel].read(formats.Panel)
            for panel in self.scene.panel
        }
        transfer = self.bakes.transfers[self.name].read(formats.Transfer)
        return ExportedScene(transfer.showing(panels), scene_entry(self.name, self.scene))

    def _lit(self, baked: "ExportedScene", light: str | None) -> "RelitScene":
        from cavebake.pipeline.export.gltf.baked import RelitScene

        return RelitScene(baked, self.bakes.read_light(light))
