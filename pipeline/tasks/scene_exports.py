"""The steps that write a scene as glTF."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cavebake.artifacts import formats, store
from cavebake.pipeline.engine.step import Output, Planner, Step
from cavebake.pipeline.project.schema import Project
from cavebake.pipeline.tasks.bakes import Bakes, scene_entry

if TYPE_CHECKING:
    from cavebake.pipeline.export.gltf.baked import ExportedScene, LitScene

_NO_LIGHT = "uniform"


def plan_scene_exports(
    name: str, project: Project, planner: Planner, bakes: Bakes
) -> Iterator[Step]:
    keys, needs, path_of = project.scene[name], bakes.of_scene(name), planner.folder.scene_export
    lights = {light: [bakes.lights[light]] for light in project.light} or {_NO_LIGHT: []}
    view, size = keys.pick("eye", "look", "seats"), keys.pick("lightmap_size")
    atlas_path = path_of(name, "lightmap/scene.glb")

    def scene() -> "ExportedScene":
        from cavebake.pipeline.export.gltf.baked import ExportedScene

        baked, *panels = needs
        shown = {
            p: store.read(s.outputs[0], formats.Panel, s.digest)
            for p, s in zip(keys.panel, panels, strict=True)
        }
        transfer = store.read(baked.outputs[0], formats.Transfer, baked.digest)
        return ExportedScene(transfer.showing(shown), scene_entry(name, keys))

    def lit(exported: "ExportedScene", light: str) -> "LitScene":
        from cavebake.pipeline.export.gltf.baked import LitScene

        own = (store.read(step.outputs[0], formats.Light, step.digest) for step in lights[light])
        return LitScene(exported, next(own, formats.Light.uniform((1.0, 1.0, 1.0))))

    def unlit(light: str) -> Step:
        def make(output: Output) -> None:
            from cavebake.pipeline.export.gltf.unlit import unlit_glb

            output.foreign_file(
                path, unlit_glb(own := scene(), lit(own, light), keys.export_exposure)
            )

        path, inputs = path_of(name, f"{light}.glb"), view | keys.pick("export_exposure")
        return planner.step(
            f"export:{name}/gltf/{light}", [path], make, inputs, needs + lights[light]
        )

    def make_atlas(output: Output) -> None:
        from cavebake.pipeline.export.gltf.lightmap import lightmapped_glb

        output.foreign_file(atlas_path, lightmapped_glb(scene(), keys.lightmap_size))

    def lightmap_of(light: str, atlas: Step) -> Step:
        def make(output: Output) -> None:
            from cavebake.pipeline.export.gltf.lightmap import lightmap

            output.foreign_file(
                path, lightmap(own := scene(), lit(own, light), atlas_path, keys.lightmap_size)
            )

        path = path_of(name, f"lightmap/{light}.hdr")
        return planner.step(f"{atlas.name}/{light}", [path], make, {}, [atlas, *lights[light]])

    if "gltf" in keys.export:
        yield from map(unlit, lights)
    if "gltf-lightmap" in keys.export:
        atlas = planner.step(
            f"export:{name}/gltf-lightmap", [atlas_path], make_atlas, view | size, needs
        )
        yield from (atlas, *(lightmap_of(light, atlas) for light in lights))
