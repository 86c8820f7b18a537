"""What is known of a scene before its light is laid out. `reference` shares it."""

from dataclasses import dataclass, replace

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.lamps.grouping import grouped
from cavebake.pipeline.lamps.table import make_table
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.surface import surface_of
from cavebake.pipeline.transfer.check.stations import find_stations
from cavebake.pipeline.transfer.glazing import lens_hues, make_glazing
from cavebake.pipeline.transfer.layout.contrast import daylight_at
from cavebake.pipeline.transfer.layout.enclosure import Enclosure, find_enclosure
from cavebake.pipeline.transfer.layout.openings import find_openings
from cavebake.pipeline.transfer.layout.pilot import Pilot, run_pilot
from cavebake.pipeline.transfer.layout.portals import find_portals
from cavebake.pipeline.transfer.layout.runs import in_spatial_order, with_faces_in_order
from cavebake.pipeline.transfer.layout.sides import Sides, survey
from cavebake.pipeline.transfer.layout.spacing import Spacing
from cavebake.pipeline.transfer.layout.views import Views, make_views, places_in
from cavebake.pipeline.transfer.meshing.contacts import Cutters, cut_at_contacts
from cavebake.pipeline.transfer.meshing.remesh import remesh
from cavebake.pipeline.transfer.overrides import with_overrides
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.solve.records import palette_of
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.shading.ggx_albedo import ggx_albedos
from cavebake.shading.lamps import LampTable
from cavebake.threads import submit


@dataclass(frozen=True)
class Setup:
    """What the pilot learnt of a scene, in metres from `origin`."""

    mesh: Mesh
    origin: Array
    scene: HostScene
    views: Views
    stations: Array  # from which a bake is checked
    is_masked: bool
    masks_the_view: bool  # the mask holds for what the seats see
    enclosure: Enclosure | None  # of a mask that closes only cracks
    openings: Array
    palette: Array  # of the tints that rays record
    pilot: Pilot
    portals: Array
    lamps: LampTable
    notes: list[str]

    def for_views(self, views: Views, lines: int) -> "Setup":
        pilot = run_pilot(self.scene, views, lines, self.masks_the_view)
        return replace(self, views=views, pilot=pilot)


def set_up(mesh: Mesh, settings: Settings) -> Setup:
    if mesh.face_window.all():
        raise UserError("`windows` names every face, so nothing is left to light. Name the glass.")
    tabulating = submit(ggx_albedos)
    bounds = bulk_bounds(mesh.positions)
    origin, seats, walkable = places_in(mesh, settings, bounds)
    glazing = make_glazing(mesh, settings, origin)
    mesh = in_spatial_order(with_overrides(mesh, settings), bounds)
    lamps = grouped(mesh, settings.lamps, settings.lamp_groups)
    mesh = lamps.mesh
    surface = surface_of(mesh, origin, ~mesh.face_window)
    tabulating.result()
    scene = HostScene.of(surface, material_table(mesh.materials, mesh.textures), glazing)
    views = make_views(
        scene.distances,
        scene.clearances,
        bounds - origin,
        seats,
        walkable,
        settings.walks_everywhere,
    )

    closes_only_cracks = settings.window_mask is None and len(glazing.panes) > 0
    enclosure = find_enclosure(scene, views) if closes_only_cracks else None
    openings = find_openings(scene, enclosure) if enclosure else np.empty((0, 3, 3), np.float32)
    scene = replace(scene, openings=Bvh.of_triangles(openings))
    is_masked = bool(settings.window_mask or enclosure)
    is_seen_from_within = not enclosure or enclosure.holds(scene, views.seats).all()
    lines = settings.quality.times(1, views.spread).sight_lines
    masks_the_view = bool(is_masked and is_seen_from_within)
    pilot = run_pilot(scene, views, lines, masks_the_view)
    return Setup(
        mesh,
        origin,
        scene,
        views,
        find_stations(scene, views),
        is_masked,
        masks_the_view,
        enclosure,
        openings,
        palette_of(glazing.tints, lens_hues(mesh)),
        pilot,
        find_portals(pilot, views),
        make_table(lamps, scene, origin, views.distance),
        lamps.notes,
    )


def find_sides(setup: Setup, quality: Quality) -> tuple[HostScene, Sides, Array]:
    """The remeshed scene with its window mask, its sides, and the spacing at its vertices."""
    spacing = Spacing(
        setup.pilot,
        daylight_at(setup.scene, setup.pilot, setup.portals),
        setup.views,
        quality.edge_degrees,
    )
    whole, panes = setup.scene.surface, setup.scene.glazing.panes
    cutters = submit(lambda: Cutters.of(np.vstack([whole.positions[whole.faces], panes])))
    surface, sizes = remesh(whole, spacing.at, quality.new_faces)
    surface, sizes, is_touched = cut_at_contacts(
        surface, sizes, cutters.result(), quality.new_faces
    )
    scene = setup.scene.remeshed(with_faces_in_order(surface, setup.views.bounds))
    sides = survey(scene, is_touched, setup.views, quality.walks, setup.enclosure)
    return replace(scene, regions=sides.mask) if setup.is_masked else scene, sides, sizes
