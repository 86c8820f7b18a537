"""A view of a scene, path-traced on the cleaned mesh. It uses no transfer vector."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cavebake.artifacts.formats import Light, Mesh, Panel, SceneEntry
from cavebake.artifacts.formats.panel import level_of_panel, with_pictures
from cavebake.maths.camera import Camera, first_viewpoint
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.engine.cluster.spread import spread
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.reference.backdrop import add_backdrop
from cavebake.pipeline.reference.panels import ShownPanel, add_panel, shown
from cavebake.pipeline.tracing.emitters import Emitters, lit_by
from cavebake.pipeline.tracing.lamps import Lamps
from cavebake.pipeline.tracing.material_table import material_table
from cavebake.pipeline.tracing.path_tracer import PathWorld, trace_pixels
from cavebake.pipeline.tracing.pixels import Pixels
from cavebake.pipeline.tracing.scene import HostScene
from cavebake.pipeline.transfer.bake import Setup, find_sides, set_up
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.tuning import QUALITIES
from cavebake.shading.lamps import Dimmers, check_dimmers, levels_of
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
    sky: Emitters
    lamps: Lamps
    portals: Array
    camera: Camera
    size: tuple[int, int]
    panels: list[ShownPanel]
    covers: Bvh  # the panels' triangles


def masked_setup(mesh: Mesh, settings: Settings) -> Setup:
    with threadpool_limits(1):
        setup = set_up(mesh, settings)
        if not setup.is_masked:
            return setup
        # It holds for the inner sides, which only a survey finds.
        return replace(setup, scene=find_sides(setup, QUALITIES["standard"])[0])


class Reference:
    """Its arrays are (H, W, 3), with the top row first."""

    def __init__(
        self, setup: Setup, entry: SceneEntry, panels: Mapping[str, Panel],
        light: Light, framing: Framing, dimmers: Dimmers = (),
    ) -> None:  # fmt: skip
        mesh, scene, origin = setup.mesh, setup.scene, setup.origin
        materials, textures, table = with_pictures(
            mesh.materials, mesh.textures, setup.lamps, panels
        )
        check_dimmers(dimmers, table.names)
        levels = levels_of(table.names, [*light.lamps.items(), *dimmers])
        light.missing_unit.refuse_lamps(table.names, levels, panels)
        lamps = Lamps.of(table, levels * table.tints, light.lighting.mean_radiance)
        scene = replace(scene, materials=material_table(materials, textures)).dimmed(lamps.levels)
        eye, look = entry.view_from(framing.seat, mesh.scene_from_file, origin)
        place = first_viewpoint(eye, look, setup.views.bounds, framing.fov, framing.size)
        camera = Camera.with_fov(place.position, place.axes, framing.fov, framing.size)
        triangles = [np.empty((0, 3, 3)), *(panel.triangles - origin for panel in panels.values())]
        firsts = np.cumsum([*map(len, triangles)]).tolist()
        placed = [
            shown(
                panel, first, scene, origin, place.position, level_of_panel(name, materials, levels)
            )
            for (name, panel), first in zip(panels.items(), firsts, strict=False)
        ]
        covers, sky = Bvh.of_triangles(np.concatenate(triangles)), lit_by(light, framing.turn)
        self._job = _PathJob(scene, sky, lamps, setup.portals, camera, framing.size, placed, covers)
        width, height = framing.size
        self.samples, self._sums = 0, np.zeros((height, width, 2, 3), np.float32)
        self.is_surface = np.ones((height, width), bool)  # wholly; no sky and no panel

    def trace(self, samples: int) -> None:
        """Go on until each pixel has this many."""
        more, sums = range(self.samples, samples), self._sums.reshape(-1, 2, 3)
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
        even, odd = (self.samples + 1) // 2, max(self.samples // 2, 1)
        return (self._sums[:, :, 0] / np.float32(even) - self._sums[:, :, 1] / np.float32(odd)) / 2

    @property
    def relative_noise(self) -> float:
        """Over the surfaces."""
        noise, radiance = (
            a[self.is_surface].sum(dtype=float) for a in (abs(self.noise), self.radiance)
        )
        return float(noise / (radiance + TINY))


def _trace_piece(job: _PathJob, piece: tuple[slice, range]) -> tuple[Array, Array]:
    (span, samples), covers = piece, job.covers.handle
    world, pixels = (
        PathWorld.of(job.scene.rays, job.sky, job.lamps, job.portals),
        _pixels(job, span),
    )
    sums, hits = trace_pixels(world, pixels, samples, covers)
    rest = pixels, np.flatnonzero(hits < len(samples)), (samples.start, samples.stop), covers, sums
    add_backdrop(world.scene, job.sky, *rest)
    for panel in job.panels:
        add_panel(world, panel, *rest)
    return sums.astype(np.float32), hits == len(samples)


def _pixels(job: _PathJob, span: slice) -> Pixels:
    (width, height), matrix = job.size, job.camera.direction_from_place()
    row, column = np.divmod(np.arange(span.start, span.stop), width)
    x, y = (column[:, None] + 0.5) / width, 1 - (row[:, None] + 0.5) / height
    centres = x * matrix[:, 0] + y * matrix[:, 1] + matrix[:, 2]
    sides = (matrix[:, :2] / job.size).T
    count = len(centres)
    return Pixels(
        np.tile(job.camera.position, (count, 1)), centres, np.tile(sides, (count, 1, 1)), span.start
    )
