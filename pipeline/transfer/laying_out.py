"""The first stage: where light is stored. It knows no finish and no lamp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.memory import return_freed_memory
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.mesh.finishes import piece_materials
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer.check.diagnostics import diagnose_mask, diagnose_seats
from cavebake.pipeline.transfer.check.stations import find_stations
from cavebake.pipeline.transfer.glazing import lens_hues
from cavebake.pipeline.transfer.layout.pilot import bands_needed, effort_needed
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout, make_layout
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.pipeline.transfer.overrides import Bare
from cavebake.pipeline.transfer.setup import remeshed, set_up
from cavebake.pipeline.transfer.solve.records import palette_of
from cavebake.pipeline.transfer.trial import trial_light
from cavebake.pipeline.transfer.tuning import Quality


@dataclass(frozen=True)
class Layout(Artifact):
    KIND = "layout"
    VERSION = 1

    positions: Array  # this and the next two are those of a `Surface`
    faces: Array
    attributes: Array
    face_piece: Array
    regions: Array  # as in a `HostScene`
    samples: SampleLayout
    quality: Quality  # as the pilot and the earlier rounds have raised it
    bands: int
    views: Views
    stations: Array  # from which the bake is checked
    openings: Array
    portals: Array
    palette: Array  # of the tints that rays record
    notes: list[str]

    def scene(self, bare: Bare) -> HostScene:
        mesh = bare.mesh
        material = piece_materials(mesh)[self.face_piece]
        surface = Surface(self.positions, self.faces, self.attributes, material)
        scene = HostScene.of(surface, material_table(mesh.materials, mesh.textures), bare.glazing)
        return replace(scene, openings=Bvh.of_triangles(self.openings), regions=self.regions)


def lay_out(bare: Bare, misses: Sequence[Array]) -> tuple[Layout, HostScene]:
    """`misses` are, for each earlier round, the places that are to get the new work."""
    setup = set_up(bare)
    settings, views = bare.settings, setup.views
    target = settings.quality.target
    quality = settings.quality.times(effort_needed(setup.pilot, target), views.spread)
    stations = find_stations(setup.scene, views)
    bands = settings.bands or bands_needed(setup.pilot, target, stations)
    notes = [
        *diagnose_seats(bare.mesh, settings, setup.scene, setup.origin, views.bounds),
        *diagnose_mask(setup.scene, views, settings),
    ]
    for places in misses:
        views = views.gathered_at(places) if len(places) else views
        quality = quality.doubled()
    if misses:
        setup = setup.for_views(views, quality.sight_lines)

    palette = palette_of(bare.glazing.tints, lens_hues(bare.mesh))
    scene, face_piece, sides, sizes = remeshed(setup, trial_light(setup, quality, palette), quality)
    openings, portals = setup.openings, setup.portals
    del setup  # its scene and BVH are a fifth of a large bake's memory
    return_freed_memory()
    layout = Layout(
        positions=scene.surface.positions,
        faces=scene.surface.faces,
        attributes=scene.surface.attributes,
        face_piece=face_piece,
        regions=scene.regions,
        samples=make_layout(scene, sides, sizes, views, quality),
        quality=quality,
        bands=bands,
        views=views,
        stations=stations,
        openings=openings,
        portals=portals,
        palette=palette,
        notes=notes,
    )
    return layout, scene
