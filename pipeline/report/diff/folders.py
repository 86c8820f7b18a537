"""Pairs up the artifacts of two build folders."""

import math
from collections.abc import Iterator
from pathlib import Path

from cavebake.artifacts import formats, manifest, seal, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError
from cavebake.pipeline.report.diff import measures
from cavebake.pipeline.report.diff.measures import Change

# The kinds of task whose artifacts are compared, each with the limits that apply to it.
_LIMITS = {
    "contents": [],
    "mesh": [],
    "panel": [],
    "transfer": ["light"],
    "light": ["light"],
    "rig": ["warp", "blend"],
}


def find_build(path: Path) -> BuildFolder:
    for folder in (BuildFolder(path), BuildFolder(path / "build")):
        if folder.manifest.is_file():
            return folder
    raise UserError(f"{path} has no manifest.json. Name a build folder, or run `cavebake build`.")


def changes(old: BuildFolder, new: BuildFolder) -> Iterator[tuple[str, Change]]:
    """An artifact that only one side has is beyond every limit for its kind."""
    before = manifest.read(old.manifest)
    after = manifest.read(new.manifest)
    for place, entry in sorted((before | after).items()):
        group = entry.task.partition(":")[0]
        if group not in _LIMITS:
            continue
        if group == "rig" and not place.startswith("rigs/"):  # its site shows in the maps
            continue
        if Path(place).name == store.IMAGES:  # the mesh and the transfer are read with them
            continue
        if place not in before or place not in after:
            figures = dict.fromkeys(_LIMITS[group], math.inf)
            yield place, Change("added" if place in after else "removed", figures)
        elif _checksum(old.root / place) != _checksum(new.root / place):
            yield place, _measured(group, place, old, new)


def _checksum(path: Path) -> str:
    try:
        return seal.checked(path)[1]
    except seal.BrokenSealError as error:
        raise UserError(f"{path} is damaged: {error}. Build or copy it again.") from None


def _measured(group: str, place: str, old: BuildFolder, new: BuildFolder) -> Change:
    def both(kind: type[store.A]) -> tuple[store.A, store.A]:
        return store.read(old.root / place, kind), store.read(new.root / place, kind)

    if group == "contents":
        return measures.of_contents(*both(formats.Contents))
    if group == "mesh":
        return measures.of_meshes(*both(formats.Mesh))
    if group == "panel":
        return measures.of_panels(*both(formats.Panel))
    if group == "light":
        return measures.of_lights(*both(formats.Light))
    if group == "rig":
        return measures.of_projectors(*both(formats.ProjectorMaps))
    before, after = both(formats.Transfer)
    scenes = store.read(new.contents, formats.Contents).scenes
    eye = next((scene.eye for scene in scenes if scene.name == Path(place).parent.name), None)
    eye_in_scene = after.scene_from_file @ eye if eye else None
    return measures.of_transfers(before, after, eye_in_scene)
