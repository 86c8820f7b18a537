"""The steps that write a rig in other players' formats."""

from collections.abc import Iterator

from cavebake.artifacts import formats, store
from cavebake.pipeline.engine.step import Output, Planner, Step
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.schema import Project
from cavebake.pipeline.tasks.bakes import Bakes

_ENDINGS = {
    "pfm": [".pfm"],
    "pfm-3d": [".pfm"],
    "bourke": [".data"],
    "png": ["-alpha.png", "-beta.png"],
}


def plan_rig_exports(project: Project, planner: Planner, bakes: Bakes) -> Iterator[Step]:
    for name, rig in project.rig.items():
        for form in dict.fromkeys(rig.export):
            yield _export(name, rig, form, planner, bakes.rigs[name])


def file_names(name: str, rig: Rig, form: str) -> list[str]:
    if not form.startswith("mpcdi"):
        endings = _ENDINGS[form]
        return [f"{form}/{projector}{ending}" for projector in rig.projector for ending in endings]
    whole = f"{name}-{form[-2:]}.mpcdi"
    if rig.one_archive_each(form):
        return [*(f"sgct/{projector}.mpcdi" for projector in rig.projector), whole]
    return [whole]


def _export(name: str, rig: Rig, form: str, planner: Planner, baked: Step) -> Step:
    paths = [planner.folder.export(name, file) for file in file_names(name, rig, form)]

    def maps_of(projector: str) -> formats.ProjectorMaps:
        path = planner.folder.projector(name, projector)
        return store.read(path, formats.ProjectorMaps, baked.digest)

    def make(output: Output) -> None:
        from cavebake.pipeline.export.exports import exported, tell_of_players

        for path, content in zip(paths, exported(rig, form, maps_of), strict=True):
            output.foreign_file(path, content)
        tell_of_players(rig, form)

    keys = rig.pick("viewer", "content", "exchange")
    if any(projector.inset for projector in rig.projector.values()):
        keys |= rig.pick("eye_distance")
    return planner.step(f"export:{name}/{form}", paths, make, keys, [baked])
