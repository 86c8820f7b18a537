"""What is known of a scene before its light is laid out. `reference` shares it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.surface import surface_of
from cavebake.pipeline.transfer.layout.contrast import TrialLight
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
from cavebake.pipeline.transfer.overrides import Bare
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.shading.ggx_albedo import ggx_albedos
from cavebake.threads import submit


@dataclass(frozen=True)
class Setup:
    """What the pilot learnt of a scene, in metres from `origin`."""

    origin: Array
    scene: HostScene
    face_piece: Array  # of each of its faces
    views: Views
    is_masked: bool
    masks_the_view: bool  # the mask holds for what the seats see
    enclosure: Enclosure | None  # of a mask that closes only cracks
    openings: Array
    pilot: Pilot
    portals: Array

    def for_views(self, views: Views, lines: int) -> "Setup":
        pilot = run_pilot(self.scene, views, lines, self.masks_the_view)
        return replace(self, views=views, pilot=pilot)


class Remeshed(NamedTuple):
    scene: HostScene  # with its window mask
    face_piece: Array
    sides: Sides
    sizes: Array  # the spacing at its vertices


def set_up(bare: Bare) -> Setup:
    tabulating = submit(ggx_albedos)
    settings = bare.settings
    origin, seats, walkable = places_in(bare.mesh, settings, bare.bounds)
    mesh = in_spatial_order(bare.mesh, bare.bounds)
    surface = surface_of(mesh, origin, ~mesh.face_window)
    tabulating.result()
    scene = HostScene.of(surface, material_table(mesh.materials, mesh.textures), bare.glazing)
    views = make_views(
        scene.distances,
        scene.clearances,
        bare.bounds - origin,
        seats,
        walkable,
        settings.walks_everywhere,
    )

    closes_only_cracks = settings.window_mask is None and len(bare.glazing.panes) > 0
    enclosure = find_enclosure(scene, views) if closes_only_cracks else None
    openings = find_openings(scene, enclosure) if enclosure else np.empty((0, 3, 3), np.float32)
    scene = replace(scene, openings=Bvh.of_triangles(openings))
    is_masked = bool(settings.window_mask or enclosure)
    is_seen_from_within = not enclosure or enclosure.holds(scene, views.seats).all()
    lines = settings.quality.times(1, views.spread).sight_lines
    masks_the_view = bool(is_masked and is_seen_from_within)
    pilot = run_pilot(scene, views, lines, masks_the_view)
    return Setup(
        origin,
        scene,
        mesh.face_piece[~mesh.face_window],
        views,
        is_masked,
        masks_the_view,
        enclosure,
        openings,
        pilot,
        find_portals(pilot, views),
    )


def remeshed(setup: Setup, light: TrialLight, quality: Quality) -> Remeshed:
    """Each piece keeps its outline, so that a finish can tell it from its neighbours."""
    whole, panes = setup.scene.surface, setup.scene.glazing.panes
    cutters = submit(lambda: Cutters.of(np.vstack([whole.positions[whole.faces], panes])))
    spacing = Spacing(setup.pilot, light, setup.views, quality.edge_degrees)
    by_piece = replace(whole, material=setup.face_piece)
    surface, sizes = remesh(by_piece, spacing.at, quality.new_faces)
    surface, sizes, is_touched = cut_at_contacts(
        surface, sizes, cutters.result(), quality.new_faces
    )
    surface = with_faces_in_order(surface, setup.views.bounds)

    material_of = np.zeros(setup.face_piece.max() + 1, np.int32)
    material_of[setup.face_piece] = whole.material
    scene = setup.scene.remeshed(replace(surface, material=material_of[surface.material]))
    sides = survey(scene, is_touched, setup.views, quality.walks, setup.enclosure)
    if setup.is_masked:
        scene = replace(scene, regions=sides.mask)
    return Remeshed(scene, surface.material, sides, sizes)
