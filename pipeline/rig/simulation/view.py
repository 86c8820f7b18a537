"""The projectors' light as one camera sees it.

Each point in view is lit through the lens model's forward direction, at the density with which
that spreads pixels over the surface. The bake goes the other way, by solid angles.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from cavebake.maths.gain import gain_of
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.kernels.jit import along, compiled, cross, dot, minus, normalised, row
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.maps.warp import (
    TILE,
    Beam,
    is_shadowed,
    make_beam,
    pixel_towards,
    trace_rows,
)
from cavebake.pipeline.rig.optics.lens import border_distance
from cavebake.pipeline.rig.optics.photometry import Photometry
from cavebake.pipeline.rig.optics.screen import Facets, normal_at
from cavebake.pipeline.rig.optics.site import Site
from cavebake.pipeline.tracing.sampling import helper_for
from cavebake.threads import for_spans, spans

_SAMPLES_A_SIDE = 1200
_FINE_ENOUGH = 4096  # pixels a side, from which one sample for each will do
_TILE_SAMPLES = 2400  # a side; a sample takes some 150 bytes

Region = tuple[slice, slice]  # a camera's rows and columns


@dataclass(frozen=True)
class Reach:
    """One projector, at each sample of a view."""

    light: Photometry
    pixels: Array  # (H, W, 2) float32
    density: Array  # (H, W): its pixels to a square metre; 0 where it does not arrive
    nits: Array  # (H, W): for its white, on a screen without gain
    gain: Array | float
    step: float  # its pixels between two samples

    def of(self, signal: Array) -> Array:
        """cd/m2 for 8-bit codes, (H, W, 3) or grey."""
        landed = landing(drive_of(signal, self.light, self.step), self.pixels)
        nits = self.nits * self.gain
        if signal.ndim == 2:
            return landed * nits
        return landed * nits[..., None] * self.light.white.astype(np.float32)


def drive_of(signal: Array, light: Photometry, step: float) -> Array:
    """Blurred, since what lies between two samples must not alias."""
    drive: Array = (light.black + (1 - light.black) * light.response).astype(np.float32)[signal]
    return cv2.GaussianBlur(drive, (0, 0), 0.6 * step) if step > 0.7 else drive


def landing(drive: Array, pixels: Array) -> Array:
    return cv2.remap(drive, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def views_of(site: Site, camera: Optics) -> Iterator["View"]:
    """One, or for a large camera its tiles."""
    (width, height), side = camera.size, max(_TILE_SAMPLES // _samples_for(camera), 1)
    regions = [*product(spans(height, side), spans(width, side))]
    steps = None
    if len(regions) > 1:  # a blur that differed from tile to tile would show their seams
        fraction = min(_SAMPLES_A_SIDE / max(width, height), 1)
        whole, closer = View(site, camera, fraction), fraction / _samples_for(camera)
        steps = {name: closer * whole.reach(name).step for name in site.rig.projector}
    for region in regions:
        yield View(site, camera, region=region, steps=steps)


def _samples_for(camera: Optics) -> int:
    return 1 if max(camera.size) > _FINE_ENOUGH else max(2, _SAMPLES_A_SIDE // max(camera.size))


class View:
    def __init__(
        self, site: Site, camera: Optics, samples: float | None = None,
        region: Region | None = None, steps: dict[str, float] | None = None,
    ) -> None:  # fmt: skip
        """`samples` along each side of a camera's pixel; by default more for a coarse camera.
        `steps` replace those that each `Reach` would measure."""
        self.site, self.camera, self._steps, beam = site, camera, steps, make_beam(camera)
        self.region = region or (slice(0, camera.size[1]), slice(0, camera.size[0]))
        (rows, columns), n, lens = self.region, samples or _samples_for(camera), beam.lens
        self.size = columns.stop - columns.start, rows.stop - rows.start
        beam = beam._replace(lens=lens._replace(
            width=math.ceil(n * self.size[0]), height=math.ceil(n * self.size[1]),
            fx=n * lens.fx, fy=n * lens.fy,
            cx=n * (lens.cx - columns.start + 0.5) - 0.5, cy=n * (lens.cy - rows.start + 0.5) - 0.5,
        ))  # fmt: skip
        self.points = np.zeros((beam.lens.height, beam.lens.width, 4), np.float32)
        self._faces = np.zeros(self.points.shape[:2], np.int32)
        self._gain = site.gain

        def trace(rows: slice) -> None:
            trace_rows(site.screen.facets, beam, rows.start, self.points[rows], self._faces[rows])

        for_spans(trace, len(self.points), TILE)

    @property
    def surface(self) -> Array:
        return self.points[..., 3] > 0

    def reach(self, name: str) -> Reach:
        projector = self.site.rig.projector[name]
        found = np.zeros((*self._faces.shape, 3), np.float32)
        beam, light = make_beam(projector), Photometry.of(projector)
        has_gain = self._gain.size and not projector.derived.is_screen
        gain = np.zeros(self._faces.shape, np.float32) if has_gain else None

        def light_rows(rows: slice) -> None:
            normals = np.zeros(found[rows].shape)
            _arrive(
                self.site.screen.facets,
                beam,
                self.points[rows],
                self._faces[rows],
                found[rows],
                normals,
            )
            if gain is not None:
                lit = found[rows, :, 2] > 0
                gain[rows][lit] = gain_of(
                    self._gain, normals[lit], *self.rays(name, self.points[rows][lit, :3])
                )

        for_spans(light_rows, len(found), TILE)
        pixels, density = np.ascontiguousarray(found[..., :2]), found[..., 2]
        nits = (density * (light.lumens / np.pi) * light.falloff(beam.lens, pixels)).astype(
            np.float32
        )
        step = self._steps[name] if self._steps else _step(pixels, density > 0)
        return Reach(light, pixels, density, nits, 1.0 if gain is None else gain, step)

    def rays(self, name: str, points: Array) -> tuple[Array, Array]:
        """From a projector to these points, and from them to the camera."""
        return unit(points - self.site.rig.projector[name].position), unit(
            self.camera.position - points
        )

    def normals(self) -> Array:
        return self.site.screen.facets.normals[self._faces]

    def pixelled(self, samples: Array) -> Array:
        return pixelled(samples, self.size)


def pixelled(samples: Array, size: tuple[int, int]) -> Array:
    return cv2.resize(samples.astype(np.float32, copy=False), size, interpolation=cv2.INTER_AREA)


def _step(pixels: Array, lit: Array) -> float:
    steps = np.linalg.norm(np.diff(pixels[::8], axis=1)[lit[::8, 1:] & lit[::8, :-1]], axis=1)
    return float(np.median(steps)) if len(steps) else 0.0


@compiled
def _arrive(
    facets: Facets, beam: Beam, points: Array, faces: Array, found: Array, normals: Array
) -> None:
    for line in range(len(points)):
        for place in range(points.shape[1]):
            point, face = row(points[line], place), faces[line, place]
            ray = minus(point, beam.position)
            if points[line, place, 3] == 0:
                continue
            u, v = pixel_towards(beam, ray)
            if math.isnan(u) or border_distance(beam.lens, u, v) < 0:
                continue
            if is_shadowed(facets, beam, point, face):
                continue
            normal, step = normal_at(facets, face, point), 1e-6 * math.sqrt(dot(ray, ray))
            aside = normalised(cross(normal, helper_for(normal)))
            a, b = pixel_towards(beam, along(ray, aside, step))
            c, d = pixel_towards(beam, along(ray, cross(normal, aside), step))
            density = abs((a - u) * (d - v) - (b - v) * (c - u)) / step**2
            if density > 0:
                found[line, place, 0], found[line, place, 1], found[line, place, 2] = u, v, density
                normals[line, place, 0], normals[line, place, 1], normals[line, place, 2] = normal
