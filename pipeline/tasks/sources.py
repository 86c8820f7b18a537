"""The part of validation that has to open the meshes."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from cavebake.errors import UserError, nearest, some_of
from cavebake.io.names import matches
from cavebake.maths.geometry import Array

from ..importers.common.model import Model
from ..importers.common.names import is_named, unmatched
from ..importers.common.spill import Spill
from ..importers.meshes.assembly import read_assembly
from ..project.load import mistakes
from ..project.schema import Project

_MOST_VARIANTS = 40  # in one message


class Sources:
    """Each model is read once: for the check, and then handed on to its cleaning."""

    def __init__(self, project: Project, scratch: Path) -> None:
        self._scenes, self._scratch = project.scene, scratch
        self._read: dict[str, tuple[Model, Array]] = {}

    def check(self, names: Iterable[str]) -> None:
        if problems := [
            f"scene.{name}.{problem}" for name in names for problem in self._load(name)
        ]:
            raise mistakes(problems)

    def take(self, name: str) -> tuple[Model, Array]:
        """The model, and its scene_from_file."""
        if name not in self._read:
            self.check([name])
        return self._read.pop(name)

    def _load(self, name: str) -> list[str]:
        scene = self._scenes[name]
        try:
            self._read[name] = model, _ = read_assembly(
                scene.mesh, scene.metres_per_unit, scene.up, scene.tessellation, scene.variant,
                Spill(self._scratch),
            )  # fmt: skip
        except UserError as error:
            return [f"mesh: {error}"]
        if scene.variant and scene.variant not in model.variants:
            return [f"variant: {_no_such_variant(scene.variant, model.variants)}"]
        lamps = [lamp.name for lamp in model.lamps]
        problems = [
            f"{key}: {p}"
            for key in ("exclude", "windows", "material")
            for p in unmatched(model, [*getattr(scene, key)], lamps * (key == "exclude"))
        ]
        materials = Model([replace(piece, names=()) for piece in model.pieces])
        problems += [
            f"emission: {p.replace(' or part', '', 1)}"
            for p in unmatched(materials, [*scene.emission])
        ]
        model.pieces = [piece for piece in model.pieces if not is_named(piece, scene.exclude)]
        model.lamps = [
            lamp for lamp in model.lamps if not any(matches(lamp.name, p) for p in scene.exclude)
        ]
        return problems if model.pieces else ["exclude: it leaves nothing. Name fewer parts."]


def _no_such_variant(name: str, variants: list[str]) -> str:
    if not variants:
        return "the model has no variants, which only glTF can hold. Remove this key."
    hint = f" Did you mean '{match}'?" if (match := nearest(name, variants)) else ""
    return f"there is no variant '{name}'. The model has {some_of(variants, _MOST_VARIANTS)}.{hint}"
