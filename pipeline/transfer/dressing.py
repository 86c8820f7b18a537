"""A cleaned mesh with all that the project file gives it, and the parts of that which each stage
depends on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.artifacts.formats.choice import Chosen, is_chosen, merged_material
from cavebake.artifacts.store import Artifact
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.stages import StageCache, digest_of
from cavebake.pipeline.lamps.grouping import Grouped, grouped
from cavebake.pipeline.lamps.table import Glow, find_glow
from cavebake.pipeline.mesh.finishes import piece_materials, refinished
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.transfer.choices import ChosenMaterials, with_choices
from cavebake.pipeline.transfer.glazing import make_glazing
from cavebake.pipeline.transfer.layout.runs import in_spatial_order
from cavebake.pipeline.transfer.layout.views import places_in
from cavebake.pipeline.transfer.overrides import Bare, with_overrides, without_glow
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.glazing import Glazing
from cavebake.shading.material import PROJECTED, Material


@dataclass(frozen=True)
class _Glass(Artifact):
    KIND = "glass"
    VERSION = 1

    glazing: Glazing


@dataclass(frozen=True)
class Dressed:
    lamps: Grouped
    origin: Array
    piece_material: Array
    bare: Bare
    bare_digest: str
    choices: list[ChosenMaterials]

    @cached_property
    def finishes_digest(self) -> str:
        """Of how each piece reflects."""
        materials = self.mesh.materials
        finishes = [replace(without_glow(material), name="") for material in materials]
        used = sorted({number for material in materials for number in material.textures.values()})
        return digest_of((self.piece_material, finishes, [self.mesh.textures[n] for n in used]))

    @property
    def offered(self) -> list[list[Material]]:
        """The scene's own materials, and then each choice's."""
        return [self.mesh.materials, *(choice.materials for choice in self.choices)]

    @property
    def is_projected(self) -> Array:
        """For each material, whether it has a projected texture in any choice."""
        textures = self.mesh.textures

        def has_one(material: Material) -> bool:
            return any(textures[n].uv_set == PROJECTED for n in material.textures.values())

        return np.array([any(map(has_one, own)) for own in zip(*self.offered, strict=True)])

    def wearing(self, chosen: Chosen) -> "Dressed":
        """With these choices made, and none left."""
        own = [each.materials for each in self.choices if is_chosen(each.option, each.name, chosen)]
        rows = zip(self.mesh.materials, *own, strict=True)
        mesh = replace(self.mesh, materials=[merged_material(first, rest) for first, *rest in rows])
        return replace(self, lamps=self.lamps._replace(mesh=mesh), choices=[])

    def on(self, scene: HostScene, face_piece: Array) -> HostScene:
        """A bare scene in these materials, with the boxes that any choice needs."""
        face_material = self.piece_material[face_piece]
        table = material_table(self.mesh.materials, self.mesh.textures)
        if (is_projected := self.is_projected).any():
            from cavebake.pipeline.tracing.projection import in_boxes

            frame = self.origin, self.mesh.scene_from_file
            surface = in_boxes(scene.surface, is_projected[face_material], *frame)
            scene = replace(scene, surface=surface)
        return scene.in_materials(table, face_material)

    @property
    def mesh(self) -> Mesh:
        return self.lamps.mesh

    def glow(self, distance: float, cache: StageCache) -> Glow:
        """`distance` is to what is typically seen."""
        inputs = self.bare_digest, self.finishes_digest, self.mesh.materials, distance
        if not any(material.glows for material in self.mesh.materials):
            return Glow.none()

        def make() -> Glow:
            return find_glow(in_spatial_order(self.mesh, self.bare.bounds), self.origin, distance)

        return cache.stored(Glow, inputs, make).value


def dress(cleaned: Mesh, settings: Settings, cache: StageCache) -> Dressed:
    if cleaned.face_window.all():
        raise UserError("`windows` names every face, so nothing is left to light. Name the glass.")
    bounds = bulk_bounds(cleaned.positions)
    origin = places_in(cleaned, settings, bounds)[0]
    finished = refinished(cleaned, settings.finishes)
    glass = cache.stored(
        _Glass,
        (finished, origin, settings.window_transmittance, settings.ior),
        lambda: _Glass(make_glazing(finished, settings, origin)),
    )
    lamps = grouped(with_overrides(finished, settings), settings.lamps, settings.lamp_groups)
    bare = Bare.of(lamps.mesh, glass.value.glazing, bounds, settings)
    mesh, choices = with_choices(lamps.mesh, cleaned, settings)
    lamps = lamps._replace(mesh=mesh)
    return Dressed(lamps, origin, piece_materials(mesh), bare, digest_of(bare), choices)
