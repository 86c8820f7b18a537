"""A scene's materials in any combination of its choices."""

from dataclasses import replace

from cavebake.artifacts.formats import Transfer
from cavebake.artifacts.formats.choice import Chosen, is_chosen, merged_materials, merged_tables
from cavebake.shading.material import Material
from cavebake.shading.shader_tables import ShaderTables


class SceneFinishes:
    def __init__(self, transfer: Transfer) -> None:
        self._materials = transfer.materials
        self._tables = transfer.shader_tables.in_memory()
        self._with_pictures = self._tables
        self._choices = [
            replace(choice, shader_tables=choice.shader_tables.in_memory())
            for choice in transfer.choices
        ]

    def take_pictures(self, showing: Transfer) -> None:
        self._with_pictures = showing.shader_tables.in_memory()

    def numbers_of(self, chosen: Chosen) -> tuple[int, ...]:
        """Among the transfer's choices. One that it lacks is the default."""
        return tuple(
            number
            for number, choice in enumerate(self._choices)
            if is_chosen(choice.option, choice.name, chosen)
        )

    def combined(self, numbers: tuple[int, ...]) -> tuple[list[Material], ShaderTables]:
        choices = [self._choices[number] for number in numbers]
        changed = [self._with_pictures, *(choice.shader_tables for choice in choices)]
        return merged_materials(self._materials, choices), merged_tables(self._tables, changed)
