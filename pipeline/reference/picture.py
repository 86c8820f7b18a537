"""A view of a scene, path-traced on the cleaned mesh. It uses no transfer vector."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Light, Mesh, Panel, SceneEntry
from cavebake.artifacts.formats.choice import Chosen
from cavebake.artifacts.formats.panel import level_of_panel, with_pictures
from cavebake.maths.camera import Camera, first_viewpoint
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.lamps.table import make_table
from cavebake.pipeline.reference.backdrop import UnfinishedPixels, add_backdrop
from cavebake.pipeline.reference.panels import ShownPanel, add_panel
from cavebake.pipeline.tracing.direct_light import World
from cavebake.pipeline.tracing.environment import Environment
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.lamps import Lamps
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.panel import PlacedPanel
from cavebake.pipeline.tracing.path_tracer import trace_pixels
from cavebake.pipeline.tracing.pixels import Pixels
from cavebake.pipeline.transfer.dressing import dress
from cavebake.pipeline.transfer.layout.contrast import daylight_at
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.setup import remeshed, set_up
from cavebake.pipeline.transfer.tuning import QUALITIES
from cavebake.shading.lamps import Dimmers, LampTable, check_dimmers, levels_of
from cavebake.threads import spans

_PATHS_A_PIECE = 1 << 16


@dataclass(frozen=True)
class Framing:
    size: tuple[int, int]
    fov: float  # degrees across
    seat: int = 0
    turn: float = 0.0  # degrees that the light is turned about Y


class _PathJob(NamedTuple):
    scene: HostScene
    sky: Environment
    lamps: Lamps
    portals: Array
    camera: Camera
    size: tuple[int, int]
    panels: list[ShownPanel]
    panel_faces: Bvh


class TrueScene(NamedTuple):
    """A bake's scene, with its window mask if it has one."""

    mesh: Mesh
    origin: Array
    bounds: Array
    scene: HostScene
    portals: Array
    lamps: LampTable

    @classmethod
    def of(cls, cleaned: Mesh, settings: Settings, chosen: Chosen = ()) -> "TrueScene":
        cache = StageCache(None, "transfer")
        with threadpool_limits(1):
            dressed = dress(cleaned, settings, cache).wearing(chosen)
            setup = set_up(dressed.bare)
            scene, face_piece = setup.scene, setup.face_piece
            if setup.is_masked:  # it holds for the inner sides, which only the bake's walks find
                light = daylight_at(scene, setup.pilot, setup.portals)
                scene, face_piece, *_ = remeshed(setup, light, QUALITIES["standard"])
            glow = dressed.glow(setup.views.distance, cache)
            lamps = make_table(dressed.lamps, glow, setup.origin)
        scene = dressed.on(scene, face_piece)
        return cls(dressed.mesh, setup.origin, setup.views.bounds, scene, setup.portals, lamps)


class Reference:
    """Its arrays are (H, W, 3), with the top row first."""

    def __init__(
        self,
        true: TrueScene,
        entry: SceneEntry,
        panels: Mapping[str, Panel],
        light: Light,
        framing: Framing,
        dimmers: Dimmers = (),
    ) -> None:
        mesh = true.mesh
        materials, textures, table = with_pictures(
            mesh.materials, mesh.textures, true.lamps, panels
        )
        check_dimmers(dimmers, table.names)
        levels = levels_of(table.names, [*light.lamps.items(), *dimmers])
        light.missing_unit.refuse_lamps(table.names, levels, panels)
        lamps = Lamps.of(table, levels * table.tints, light.lighting.mean_radiance)
        scene = replace(true.scene, materials=material_table(materials, textures))

        shown = []
        triangles = np.empty((0, 3, 3))
        for name, panel in panels.items():
            placed = PlacedPanel.of(panel, scene, true.origin)
            level = level_of_panel(name, materials, levels)
            shown.append(ShownPanel.of(panel, placed, len(triangles), level))
            triangles = np.concatenate([triangles, panel.triangles - true.origin])

        self._job = _PathJob(
            scene=scene.dimmed(lamps.levels),
            sky=Environment.of(light, framing.turn),
            lamps=lamps,
            portals=true.portals,
            camera=_camera(true, entry, framing),
            size=framing.size,
            panels=shown,
            panel_faces=Bvh.of_triangles(triangles),
        )
        width, height = framing.size
        self.samples = 0
        self.is_surface = np.ones((height, width), bool)  # wholly; no sky and no panel
        self._sums = np.zeros((height, width, 2, 3), np.float32)  # of even and of odd samples

    def trace(self, samples: int) -> None:
        """Go on until each pixel has this many."""
        more = range(self.samples, samples)
        sums = self._sums.reshape(-1, 2, 3)
        pieces = [(span, more) for span in spans(len(sums), max(_PATHS_A_PIECE // len(more), 1))]
        results = spread(_trace_piece, self._job, pieces, "path tracing")
        for (span, _), (halves, is_surface) in zip(pieces, results, strict=True):
            sums[span] += halves
            self.is_surface.reshape(-1)[span] &= is_surface
        self.samples = samples

    @property
    def radiance(self) -> Array:
        return self._sums.sum(axis=2) / np.float32(self.samples)

    @property
    def noise(self) -> Array:
        """Another draw of each pixel's error: half the difference of its two halves' means."""
        even = self._sums[:, :, 0] / np.float32((self.samples + 1) // 2)
        odd = self._sums[:, :, 1] / np.float32(max(self.samples // 2, 1))
        return (even - odd) / 2

    @property
    def relative_noise(self) -> float:
        """Over the surfaces."""
        noise = abs(self.noise)[self.is_surface].sum(dtype=float)
        radiance = self.radiance[self.is_surface].sum(dtype=float)
        return float(noise / (radiance + TINY))


def _camera(true: TrueScene, entry: SceneEntry, framing: Framing) -> Camera:
    eye, look = entry.view_from(framing.seat, true.mesh.scene_from_file, true.origin)
    viewpoint = first_viewpoint(eye, look, true.bounds, framing.fov, framing.size)
    return Camera.with_fov(viewpoint.position, viewpoint.axes, framing.fov, framing.size)


def _trace_piece(job: _PathJob, piece: tuple[slice, range]) -> tuple[Array, Array]:
    """The sums of some pixels' two halves, and whether each shows only surfaces."""
    span, samples = piece
    world = World.of(job.scene.rays, job.sky, job.lamps, job.portals)
    pixels = _pixels(job, span)
    panels = job.panel_faces.handle
    sums, hits = trace_pixels(world, pixels, samples, panels)

    is_surface = hits == len(samples)
    ends = samples.start, samples.stop
    unfinished = UnfinishedPixels(pixels, np.flatnonzero(~is_surface), ends, panels)
    add_backdrop(world.scene, job.sky, unfinished, sums)
    for panel in job.panels:
        add_panel(world, panel, unfinished, sums)
    return sums.astype(np.float32), is_surface


def _pixels(job: _PathJob, span: slice) -> Pixels:
    width, height = job.size
    matrix = job.camera.direction_from_place()
    row, column = np.divmod(np.arange(span.start, span.stop), width)
    x = (column[:, None] + 0.5) / width
    y = 1 - (row[:, None] + 0.5) / height
    return Pixels(
        origins=np.tile(job.camera.position, (len(row), 1)),
        centres=x * matrix[:, 0] + y * matrix[:, 1] + matrix[:, 2],
        sides=np.tile((matrix[:, :2] / job.size).T, (len(row), 1, 1)),
        first=span.start,
    )
