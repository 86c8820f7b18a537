"""A cleaned mesh with all that the project file gives it, and the parts of that which each stage
depends on."""

from dataclasses import dataclass, replace

from cavebake.artifacts.formats import Mesh
from cavebake.artifacts.store import Artifact
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.stages import StageCache, digest_of
from cavebake.pipeline.lamps.grouping import Grouped, grouped
from cavebake.pipeline.lamps.table import Glow, find_glow
from cavebake.pipeline.mesh.finishes import piece_materials, refinished
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.transfer.glazing import make_glazing
from cavebake.pipeline.transfer.layout.runs import in_spatial_order
from cavebake.pipeline.transfer.layout.views import places_in
from cavebake.pipeline.transfer.overrides import Bare, with_overrides, without_glow
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.glazing import Glazing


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
    finishes_digest: str  # of how each piece reflects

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
    mesh = lamps.mesh
    bare = Bare.of(mesh, glass.value.glazing, bounds, settings)
    piece_material = piece_materials(mesh)
    finishes = [replace(without_glow(material), name="") for material in mesh.materials]
    finishes_digest = digest_of((piece_material, finishes, mesh.textures))
    return Dressed(lamps, origin, piece_material, bare, digest_of(bare), finishes_digest)
