"""The part of validation that has to open the meshes."""

from collections.abc import Iterable

from cavebake.errors import UserError

from ..mesh.formats import read_model
from ..mesh.model import Model
from ..mesh.names import unmatched
from ..project.load import mistakes
from ..project.schema import Project


class Sources:
    """Each model is read once: for the check, and then handed on to its cleaning."""

    def __init__(self, project: Project) -> None:
        self._scenes = project.scene
        self._models: dict[str, Model] = {}

    def check(self, names: Iterable[str]) -> None:
        problems = []
        for name in names:
            scene = self._scenes[name]
            try:
                model = self._models[name] = read_model(scene.mesh)
            except UserError as error:
                problems.append(f"scene.{name}.mesh: {error}")
            else:
                problems += [f"scene.{name}.windows: {p}" for p in unmatched(model, scene.windows)]
        if problems:
            raise mistakes(problems)

    def take(self, name: str) -> Model:
        if name not in self._models:
            self.check([name])
        return self._models.pop(name)
