"""The steps that write artifacts: what each depends on, and the one function that it calls."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cavebake.artifacts import formats, store
from cavebake.artifacts.formats.contents import ViewEntry
from cavebake.maths.canvas import LAYOUTS
from cavebake.pipeline.engine.step import Job, JobLoader, Output, Planner, Step, with_needs
from cavebake.pipeline.mesh.finishes import refinished
from cavebake.pipeline.project.light_schema import LightKeys, Timeline
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.schema import Project, Scene
from cavebake.pipeline.tasks.rigs import plan_rig
from cavebake.pipeline.tasks.sources import Sources
from cavebake.pipeline.transfer.settings import ChoiceSettings, Settings
from cavebake.pipeline.transfer.tuning import QUALITIES
from cavebake.shading.lamps import naming_none

_COST_OF_MATERIALS = 1.6  # against matte grey, as `benchmarks.speed` measures it


@dataclass(frozen=True)
class Bakes:
    contents: Step
    meshes: dict[str, Step]
    transfers: dict[str, Step]
    panels: dict[tuple[str, str], Step]
    lights: dict[str, Step]
    rigs: dict[str, Step]

    def of_scene(self, scene: str) -> list[Step]:
        """All that a picture of it needs, but for the light."""
        return [self.transfers[scene], *self.panels_of(scene)]

    def panels_of(self, scene: str) -> list[Step]:
        return [step for (owner, _), step in self.panels.items() if owner == scene]

    def lights_shown(self, light: str | None) -> list[Step]:
        """Without a named light, the renderer shows the start of the first timeline."""
        return [self.lights[light]] if light else [*self.lights.values()]

    def knows_all_names(self, name: str, scene: Scene) -> bool:
        """Whether its current mesh has all that these keys name. If not, only the model tells
        whether they name what is excluded, or nothing."""
        patterns = [*scene.material, *scene.emission]
        patterns += [pattern for *_, keys in scene.choices for pattern in keys.material]
        if not patterns:
            return True
        with store.opened(self.meshes[name].outputs[0], formats.Mesh) as mesh:
            names = {part for own in mesh.piece_names for part in own}
            names |= {material.name for material in mesh.materials if material.name}
        return not naming_none(patterns, [*names])

    def read_light(self, light: str | None) -> formats.Light:
        """None stands for a uniform white sky."""
        if light is None:
            return formats.Light.uniform((1.0, 1.0, 1.0))
        return self.lights[light].read(formats.Light)

    @property
    def first_of_timeline(self) -> str | None:
        """What shows in a project without a named light."""
        return next(iter(self.lights), None)

    @property
    def steps(self) -> list[Step]:
        """The quick ones first, so that a fault in them is not found after an hour's tracing."""
        groups: tuple[dict[Any, Step], ...] = (
            self.meshes,
            self.panels,
            self.lights,
            self.rigs,
            self.transfers,
        )
        return with_needs([self.contents, *(step for group in groups for step in group.values())])


def plan_bakes(project: Project, planner: Planner, sources: Sources) -> Bakes:
    scenes = project.scene
    meshes = {name: _mesh(name, scenes[name], planner, sources) for name in scenes}
    rigs = {name: plan_rig(name, rig, planner, sources) for name, rig in project.rig.items()}
    contents = _contents(project, planner)
    transfers = {name: _transfer(name, scenes[name], planner, meshes[name]) for name in scenes}
    panels = {
        (name, panel): _panel(name, panel, scene, planner, meshes[name])
        for name, scene in scenes.items()
        for panel in scene.panel
    }
    lights = {name: _light(name, light, planner) for name, light in _all_lights(project).items()}
    return Bakes(contents, meshes, transfers, panels, lights, rigs)


def _all_lights(project: Project) -> dict[str, LightKeys]:
    """The named ones, and one for each map of a sequence."""
    return project.light | {
        f"{name}@{number}": LightKeys.model_construct(
            map=path, nits_per_unit=timeline.nits_per_unit
        )
        for name, timeline in project.timeline.items()
        for number, path in enumerate(timeline.maps)
    }


def _timeline_entry(name: str, timeline: Timeline) -> formats.TimelineEntry:
    lights = [(key.time, key.light) for key in timeline.keys if key.light]
    for number in range(len(timeline.maps)):
        lights.append((number * timeline.interval, f"{name}@{number}"))
    headings = [(key.time, key.heading) for key in timeline.keys if key.heading is not None]
    headings = headings or [(0.0, 0.0)]
    lamps: dict[str, list[list[float]]] = {}
    for key in timeline.keys:
        for pattern, level in (key.lamps or {}).items():
            lamps.setdefault(pattern, []).append([key.time, *level])
    return formats.TimelineEntry(
        name,
        light_times=[time for time, _ in lights],
        lights=[light for _, light in lights],
        heading_times=[time for time, _ in headings],
        headings=[heading for _, heading in headings],
        lamps=lamps,
    )


def scene_entry(name: str, scene: Scene, model: int = -1) -> formats.SceneEntry:
    return formats.SceneEntry(
        name,
        eye=scene.eye and list(scene.eye),
        look=scene.look and list(scene.look),
        seats=[list(seat) for seat in scene.seats],
        panels=list(scene.panel),
        views=[ViewEntry(label, [*view.eye], [*view.look]) for label, view in scene.view.items()],
        options={label: [*choices] for label, choices in scene.option.items()},
        model=model,
    )


def _rig_entry(name: str, rig: Rig) -> formats.RigEntry:
    outputs = [
        formats.OutputEntry(
            label, keys.eye, keys.inset, keys.monitor, keys.window and list(keys.window)
        )
        for label, keys in rig.projector.items()
    ]
    return formats.RigEntry(
        name,
        viewer=list(rig.viewer),
        outputs=outputs,
        canvases=[rig.canvas_of(layout) for layout in LAYOUTS],
        layout=rig.layout,
        eye_distance=rig.eye_distance,
        frame_masking=rig.frame_masking,
        curve=rig.curve,
        tracker=rig.tracker.entry,
        wand=rig.wand.entry if rig.wand else formats.WandEntry(),
    )


def _contents(project: Project, planner: Planner) -> Step:
    models = [scene.mesh for scene in project.scene.values()]
    contents = formats.Contents(
        [scene_entry(name, keys, models.index(keys.mesh)) for name, keys in project.scene.items()],
        list(project.light),
        [_timeline_entry(name, timeline) for name, timeline in project.timeline.items()],
        [_rig_entry(name, rig) for name, rig in project.rig.items()],
    )

    path = planner.folder.contents
    keys = {f"the list of {key}": value for key, value in vars(contents).items()}

    def make(output: Output) -> None:
        output.artifact(path, contents)

    return planner.step("contents", [path], make, keys)


def _mesh(name: str, scene: Scene, planner: Planner, sources: Sources) -> Step:
    path = planner.folder.mesh(name)
    images = planner.folder.images(name)
    clear = [
        (pattern, {key: value})
        for pattern, values in scene.finishes
        for key, value in values.items()
        if key == "opacity" or (key == "transmission" and value)
    ]

    def load_job() -> Job:
        from cavebake.pipeline.mesh.clean import clean

        model, scene_from_file = sources.take(name)
        return partial(clean, model, scene_from_file, scene.windows, scene.weld_tolerance, clear)

    def make(output: Output) -> None:
        from cavebake.pipeline.mesh.diagnostics import diagnose_size

        mesh = output.run_job(output.step.cache)
        if scene.metres_per_unit is None:  # a key settles the matter
            mesh.notes.extend(diagnose_size(mesh.positions, mesh.scene_from_file))
        output.artifact(images, formats.Images.of(mesh.textures))
        output.artifact_with_notes(path, mesh)

    keys = {
        "mesh": (scene.mesh, sources.side_files_of_scene(name)),
        "units": scene.metres_per_unit,
        **scene.pick("up", "tessellation", "variant", "exclude", "windows", "weld_tolerance"),
        "what a finish makes see-through": clear or None,
        "the variants that are choices": scene.chosen_variants or None,
        "the need for UVs": scene.lays_by_uvs or None,
    }
    return planner.step(f"mesh:{name}", [path, images], make, keys, job=JobLoader(load_job))


def settings_of(name: str, scene: Scene, mesh: formats.Mesh) -> Settings:
    from cavebake.pipeline.lamps.fittings import lamps_of
    from cavebake.pipeline.mesh.pictures import PictureLoader

    settings = _plain_settings(scene)
    loaded = PictureLoader().loaded
    settings = replace(
        settings,
        finishes=loaded(settings.finishes),
        choices=tuple(replace(each, finishes=loaded(each.finishes)) for each in settings.choices),
        lamps=lamps_of(scene.lamp, mesh.scene_from_file),
    )
    if not scene.panel:  # their code takes a fifth of a second to load
        return settings
    from cavebake.pipeline.panel.bake import stand_in

    mesh = refinished(mesh, settings.finishes)
    panels = [stand_in(mesh, scene, panel, f"scene.{name}.panel.{panel}") for panel in scene.panel]
    return replace(settings, panels=tuple(panels))


def _plain_settings(scene: Scene) -> Settings:
    """Those that need no file."""
    seats = [scene.eye, *scene.seats] if scene.eye else []
    seats += [view.eye for view in scene.view.values() if view.eye not in seats]
    return Settings(
        QUALITIES[scene.quality],
        scene.bands,
        tuple(seats),
        tuple(scene.walkable or ()),
        scene.walkable == [],
        scene.window_mask,
        scene.window_transmittance,
        scene.albedo,
        tuple(scene.emission.items()),
        scene.ior,
        tuple(scene.lamp_groups.items()),
        scene.finishes,
        tuple(
            ChoiceSettings(option, name, keys.variant, keys.finishes)
            for option, name, keys in scene.choices
        ),
    )


def _transfer(name: str, scene: Scene, planner: Planner, mesh: Step) -> Step:
    path = planner.folder.transfer(name)

    def load_job() -> Job:
        from cavebake.pipeline.transfer.bake import bake_transfer
        from cavebake.pipeline.transfer.layout.simplify import simplified

        cleaned = mesh.read(formats.Mesh)
        settings = settings_of(name, scene, cleaned)
        lighter = simplified(cleaned, settings, step.cache)
        if lighter is not cleaned:
            counts = f"{len(lighter.faces):,} of its {len(cleaned.faces):,} triangles"
            print(f"  {name} keeps {counts}; what is far or hidden is coarser", flush=True)
        return partial(bake_transfer, lighter, settings)

    def make(output: Output) -> None:
        transfer = output.run_job(output.step.cache)
        print(f"  {_describe(transfer)}", flush=True)
        output.artifact_with_notes(path, transfer)

    names = {"seats": "eye or seats", "finishes": "material", "choices": "option"}
    keys = {names.get(key, key): value for key, value in vars(_plain_settings(scene)).items()}
    keys["lamps"] = scene.lamp
    keys["panels"] = {
        label: panel.pick("corners", "part", "falloff") for label, panel in scene.panel.items()
    }
    cost = QUALITIES[scene.quality].rays * (1 if scene.albedo else _COST_OF_MATERIALS)
    step = planner.step(f"transfer:{name}", [path], make, keys, [mesh], JobLoader(load_job, cost))
    return step


def _describe(transfer: formats.Transfer) -> str:
    effort = f"{transfer.rays / 1e6:.0f} M rays, {transfer.bands} bands"
    if not len(transfer.probes):
        return f"{effort}; no skylight in view to estimate an error on"
    error = f"estimated error {transfer.error:.1%} (target {transfer.target:.1%}) without sun"
    rooms = f", in the worst of {len(transfer.checks)} places" * (len(transfer.checks) > 1)
    return f"{effort}; {error}{rooms}"


def _panel(scene_name: str, name: str, scene: Scene, planner: Planner, mesh: Step) -> Step:
    path = planner.folder.panel(scene_name, name)
    panel = scene.panel[name]

    def make(output: Output) -> None:
        from cavebake.pipeline.mesh.pictures import PictureLoader
        from cavebake.pipeline.panel.bake import bake_panel

        where = f"scene.{scene_name}.panel.{name}"
        finished = refinished(mesh.read(formats.Mesh), PictureLoader().loaded(scene.finishes))
        output.artifact_with_notes(path, bake_panel(finished, scene, panel, where))

    keys = vars(panel) | scene.pick("eye", "look") | {"material": scene.finishes or None}
    return planner.step(f"panel:{scene_name}/{name}", [path], make, keys, [mesh])


def _light(name: str, light: LightKeys, planner: Planner) -> Step:
    path = planner.folder.light(name)

    def make(output: Output) -> None:
        from cavebake.pipeline.light.bake import bake_light

        output.artifact_with_notes(path, bake_light(light))

    return planner.step(f"light:{name}", [path], make, dict(sorted(vars(light).items())))
