"""The steps of the report and its pictures, most of which need OpenGL."""

from cavebake.artifacts.folder import BuildFolder

from ..project.schema import Project
from .bakes import Bakes
from .step import Step, digest_of

VERSIONS = {"picture": 1, "leaks": 1, "report": 1}


def plan_report(project: Project, folder: BuildFolder, bakes: Bakes) -> list[Step]:
    lights: list[str | None] = [*project.light] or [None]
    pictures = [
        *(
            _scene_picture(s, light, project, folder, bakes)
            for s in project.scene
            for light in lights
        ),
        *(_leaks(name, s.eye, folder, bakes) for name, s in project.scene.items() if s.eye),
        *(_rig_pictures(rig, project, folder, bakes) for rig in project.rig),
    ]

    def make(digest: str) -> None:
        from ..report.page import write_report

        write_report(folder, digest)

    needs = (*bakes.steps, *pictures)
    return [
        *pictures,
        Step("report", None, [folder.report], digest_of(VERSIONS, needs), make, needs),
    ]


def _scene_picture(
    scene: str, light: str | None, project: Project, folder: BuildFolder, bakes: Bakes
) -> Step:
    path, keys = folder.scene_picture(scene, light), project.scene[scene]
    options = {
        "scene": scene,
        "light": light,
        "size": "960x540",
        "fov": "100" if keys.eye else "50",
    }

    def make(digest: str) -> None:
        from ..report.pictures import render_view

        render_view(folder, options, path, digest)

    shown = bakes.transfers[scene], *([bakes.lights[light]] if light else [])
    digest = digest_of(VERSIONS["picture"], shown, keys.look)
    subject = f"{scene}/{light or 'uniform'}"
    return Step("picture", subject, [path], digest, make, (bakes.contents, *shown))


def _leaks(scene: str, eye: tuple[float, ...], folder: BuildFolder, bakes: Bakes) -> Step:
    def make(digest: str) -> None:
        from ..report.leaks import write_leaks

        write_leaks(folder, scene, eye, digest)

    mesh = bakes.meshes[scene]
    digest = digest_of(VERSIONS["leaks"], mesh, eye)
    return Step("leaks", scene, [folder.leak_picture(scene)], digest, make, (mesh,))


def _rig_pictures(rig: str, project: Project, folder: BuildFolder, bakes: Bakes) -> Step:
    scene, light = next(iter(project.scene), None), next(iter(project.light), None)
    paths = [folder.projector_picture(rig, name) for name in project.rig[rig].projector]

    def make(digest: str) -> None:
        from ..report.pictures import render_rig

        render_rig(folder, {"rig": rig, "scene": scene, "light": light}, paths, digest)

    shown = (
        bakes.rigs[rig],
        *([bakes.transfers[scene]] if scene else []),
        *([bakes.lights[light]] if light else []),
    )
    look = scene and project.scene[scene].look
    digest = digest_of(VERSIONS["picture"], shown, look, project.rig[rig].viewer)
    return Step("picture", rig, paths, digest, make, (bakes.contents, *shown))
