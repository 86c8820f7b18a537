"""The steps of the report and its pictures, most of which need OpenGL."""

from collections.abc import Iterator

from cavebake.artifacts import formats, store
from cavebake.pipeline.engine.step import Output, Planner, Step
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.schema import Project, Scene
from cavebake.pipeline.report import RIG_PICTURES
from cavebake.pipeline.tasks.bakes import Bakes
from cavebake.pipeline.tasks.references import ReferenceShot, open_reference
from cavebake.pipeline.transfer.tuning import QUALITIES

# Degrees: a wide view from within, and a usual one from outside.
_FOV_FROM_THE_EYE = 100
_FOV_OF_A_REVIEW = 90
_FOV_FROM_OUTSIDE = 50
# A panorama is twice as wide.
_REVIEW_SIZES = dict.fromkeys(QUALITIES, "1280x720") | {"draft": "640x360", "quick": "960x540"}


def plan_report(project: Project, planner: Planner, bakes: Bakes) -> list[Step]:
    pictures = [*_pictures(project, planner, bakes)]
    folder = planner.folder

    def make(output: Output) -> None:
        from cavebake.pipeline.report.page.html import report_page

        output.file(folder.report, report_page(folder, project))

    return [*pictures, planner.step("report", [folder.report], make, {}, [*bakes.steps, *pictures])]


def _pictures(project: Project, planner: Planner, bakes: Bakes) -> Iterator[Step]:
    scenes = project.scene
    lights: list[str | None] = [*project.light] or [None]
    for name in scenes:
        yield _review(name, lights[0], project, planner, bakes)
        for light in lights:
            yield _scene_picture(name, light, project, planner, bakes)
    for name, scene in scenes.items():
        if scene.eye:
            yield _leaks(name, scene.eye, planner, bakes)
        if scene.eye and (project.light or not project.timeline):
            yield _worst_view(name, lights[0], project, planner, bakes)
    for name, panel in bakes.panels:
        if scenes[name].eye:
            yield _legibility(name, panel, scenes[name], planner, bakes)
    for name, scene in scenes.items():
        if scene.has_glare:
            yield _glare(name, scene, planner, bakes)
    for name in project.rig:
        yield _rig_pictures(name, project, planner, bakes)
    for name, rig in project.rig.items():
        if not rig.is_imported:
            yield _simulation(name, rig, planner, bakes)


def _view_options(scene: str, light: str | None, fov: float, keys: Scene) -> dict[str, object]:
    options: dict[str, object] = {"scene": scene, "light": light, "fov": fov}
    if keys.quality == "draft":  # its error far exceeds that of reflections which have not settled
        options |= {"live": True, "reflections": "high"}
    return options


def _scene_picture(
    scene: str, light: str | None, project: Project, planner: Planner, bakes: Bakes
) -> Step:
    """The view, and the bake's estimated error in it."""
    folder = planner.folder
    keys = project.scene[scene]
    fov = _FOV_FROM_THE_EYE if keys.eye else _FOV_FROM_OUTSIDE
    options = _view_options(scene, light, fov, keys)
    paths = [folder.scene_picture(scene, light)]
    if light or not project.timeline:  # a timeline has no one light to estimate under
        paths.append(folder.estimate_picture(scene, light))

    def make(output: Output) -> None:
        from cavebake.pipeline.engine.child_render import render_view
        from cavebake.pipeline.reference.picture import Framing
        from cavebake.pipeline.report.page.comparison import SIZE, VIEW_SIZE, compared

        if len(paths) == 1:
            output.file(paths[0], render_view(folder, options | {"size": VIEW_SIZE}))
            return
        reference = open_reference(project, bakes, ReferenceShot(scene, light), Framing(SIZE, fov))
        pictures = compared(folder, options, reference, QUALITIES[keys.quality])
        for path, picture in zip(paths, pictures, strict=True):
            output.file(path, picture)

    shown = [*bakes.of_scene(scene), *bakes.lights_shown(light)]
    inputs = {"look": keys.look, "the timeline": None if light else _first_timeline(project)}
    return planner.step(f"picture:{scene}/{light or 'uniform'}", paths, make, inputs, shown)


def _review(
    scene: str, light: str | None, project: Project, planner: Planner, bakes: Bakes
) -> Step:
    """Its named views in each choice, and its panorama."""
    path = planner.folder.review_pictures(scene)
    keys = project.scene[scene]
    fov = _FOV_OF_A_REVIEW if keys.eye else _FOV_FROM_OUTSIDE
    options = _view_options(scene, light, fov, keys) | {"size": _REVIEW_SIZES[keys.quality]}

    def make(output: Output) -> None:
        from cavebake.pipeline.report.page.review import review_archive

        moment = {"time": 0} if project.timeline and not light else {}
        output.file(path, review_archive(planner.folder, options | moment))

    inputs = keys.pick("look", "view") | {
        "the timeline": None if light else _first_timeline(project)
    }
    shown = [*bakes.of_scene(scene), *bakes.lights_shown(light)]
    return planner.step(f"review:{scene}", [path], make, inputs, shown)


def _worst_view(
    scene: str, light: str | None, project: Project, planner: Planner, bakes: Bakes
) -> Step:
    """The view in which the bake found its largest errors, beside the reference."""
    path = planner.folder.worst_picture(scene)
    keys = project.scene[scene]

    def make(output: Output) -> None:
        from cavebake.pipeline.reference.picture import Framing
        from cavebake.pipeline.report.page.comparison import SIZE, compared

        with store.opened(planner.folder.transfer(scene), formats.Transfer) as transfer:
            checks = transfer.checks[...]
        eye, look = checks[0, :6].reshape(2, 3).tolist() if len(checks) else (None, None)
        shot = ReferenceShot(scene, light, look, eye=eye)
        reference = open_reference(project, bakes, shot, Framing(SIZE, _FOV_FROM_THE_EYE))
        options = _view_options(scene, light, _FOV_FROM_THE_EYE, keys) | {"eye": eye, "look": look}
        output.file(path, compared(planner.folder, options, reference, QUALITIES[keys.quality])[1])

    shown = [*bakes.of_scene(scene), *bakes.lights_shown(light)]
    return planner.step(f"worst:{scene}", [path], make, {"look": keys.look}, shown)


def _leaks(scene: str, eye: tuple[float, ...], planner: Planner, bakes: Bakes) -> Step:
    path = planner.folder.leak_picture(scene)

    def make(output: Output) -> None:
        from cavebake.pipeline.report.page.leaks import leak_picture

        output.file(path, leak_picture(planner.folder, scene, eye))

    return planner.step(f"leaks:{scene}", [path], make, {"eye": eye}, [bakes.meshes[scene]])


def _rig_pictures(rig: str, project: Project, planner: Planner, bakes: Bakes) -> Step:
    scene = next(iter(project.scene), None)
    light = next(iter(project.light), None)
    projectors = project.rig[rig].projector
    paths = {label: planner.folder.projector_picture(rig, label) for label in projectors}

    def make(output: Output) -> None:
        from cavebake.pipeline.engine.child_render import rendered_folder

        options = {"rig": rig, "scene": scene, "light": light, "live": True}
        with rendered_folder(planner.folder, options) as signals:
            for projector, path in paths.items():
                output.file(path, (signals / f"{projector}.png").read_bytes())

    shown = [bakes.rigs[rig], *bakes.lights_shown(light)]
    shown += bakes.of_scene(scene) if scene else []
    inputs = {
        "look": scene and project.scene[scene].look,
        **project.rig[rig].pick("viewer", "eye_distance", "frame_masking"),
        "the timeline": None if light else _first_timeline(project),
    }
    return planner.step(f"picture:{rig}", [*paths.values()], make, inputs, shown)


def _simulation(name: str, rig: Rig, planner: Planner, bakes: Bakes) -> Step:
    paths = {kind: planner.folder.rig_picture(name, kind) for kind in RIG_PICTURES}

    def make(output: Output) -> None:
        from cavebake.pipeline.report.page.simulated import rig_pictures

        for kind, picture in rig_pictures(planner.folder, name, rig):
            output.file(paths[kind], picture)

    return planner.step(
        f"simulation:{name}", [*paths.values()], make, rig.pick("viewer"), [bakes.rigs[name]]
    )


def _legibility(scene: str, panel: str, keys: Scene, planner: Planner, bakes: Bakes) -> Step:
    paths = {kind: planner.folder.panel_picture(scene, panel, kind) for kind in ("sky", "view")}

    def make(output: Output) -> None:
        from cavebake.pipeline.report.page.panels import panel_pictures

        suns = QUALITIES[keys.quality].suns
        for kind, picture in panel_pictures(planner.folder, scene, panel, suns):
            output.file(paths[kind], picture)

    return planner.step(
        f"legibility:{scene}/{panel}", [*paths.values()], make, {}, bakes.of_scene(scene)
    )


def _glare(name: str, scene: Scene, planner: Planner, bakes: Bakes) -> Step:
    paths = {kind: planner.folder.glare_picture(name, kind) for kind in ("sky", "veil")}

    def make(output: Output) -> None:
        from cavebake.pipeline.report.page.glare import glare_pictures

        for kind, picture in glare_pictures(planner.folder, name, QUALITIES[scene.quality].suns):
            output.file(paths[kind], picture)

    return planner.step(
        f"glare:{name}", [*paths.values()], make, scene.pick("look"), bakes.of_scene(name)
    )


def _first_timeline(project: Project) -> object:
    return next(iter(project.timeline.items()), None)
