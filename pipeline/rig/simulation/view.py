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
from cavebake.pipeline.rig.optics.lens import Lens, border_distance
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
class Illumination:
    """One projector, at each sample of a view."""

    light: Photometry
    pixels: Array  # (H, W, 2) float32
    density: Array  # (H, W): its pixels to a square metre; 0 where it does not arrive
    nits: Array  # (H, W): for its white, on a screen without gain
    gain: Array | float
    step: float  # its pixels between two samples

    def of(self, signal: Array) -> Array:
        """cd/m2 for 8-bit codes, (H, W, 3) or grey."""
        landed = sampled_at(drive_of(signal, self.light, self.step), self.pixels)
        nits = self.nits * self.gain
        if signal.ndim == 2:
            return landed * nits
        return landed * nits[..., None] * self.light.white.astype(np.float32)


def drive_of(signal: Array, light: Photometry, step: float) -> Array:
    """Blurred, since what lies between two samples must not alias."""
    drive: Array = (light.black + (1 - light.black) * light.response).astype(np.float32)[signal]
    return cv2.GaussianBlur(drive, (0, 0), 0.6 * step) if step > 0.7 else drive


def sampled_at(drive: Array, pixels: Array) -> Array:
    return cv2.remap(drive, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def views_of(site: Site, camera: Optics) -> Iterator["View"]:
    """One, or for a large camera its tiles."""
    width, height = camera.size
    side = max(_TILE_SAMPLES // _samples_for(camera), 1)
    regions = [*product(spans(height, side), spans(width, side))]
    steps = None
    if len(regions) > 1:  # a blur that differed from tile to tile would show their seams
        fraction = min(_SAMPLES_A_SIDE / max(width, height), 1)
        whole = View(site, camera, fraction)
        finer = _samples_for(camera) / fraction
        steps = {name: whole.illumination(name).step / finer for name in site.rig.projector}
    for region in regions:
        yield View(site, camera, region=region, steps=steps)


def _samples_for(camera: Optics) -> int:
    return 1 if max(camera.size) > _FINE_ENOUGH else max(2, _SAMPLES_A_SIDE // max(camera.size))


def _supersampled(lens: Lens, region: Region, samples: float) -> Lens:
    """The lens whose pixels are the samples of this region."""
    rows, columns = region
    return lens._replace(
        width=math.ceil(samples * (columns.stop - columns.start)),
        height=math.ceil(samples * (rows.stop - rows.start)),
        fx=samples * lens.fx,
        fy=samples * lens.fy,
        cx=samples * (lens.cx - columns.start + 0.5) - 0.5,
        cy=samples * (lens.cy - rows.start + 0.5) - 0.5,
    )


class View:
    def __init__(
        self,
        site: Site,
        camera: Optics,
        samples: float | None = None,
        region: Region | None = None,
        steps: dict[str, float] | None = None,
    ) -> None:
        """`samples` along each side of a camera's pixel; by default more for a coarse camera.
        `steps` replace those that each `Illumination` would measure."""
        self.site = site
        self.camera = camera
        self.region = region or (slice(0, camera.size[1]), slice(0, camera.size[0]))
        rows, columns = self.region
        self.size = columns.stop - columns.start, rows.stop - rows.start
        self._steps = steps
        beam = make_beam(camera)
        samples = samples or _samples_for(camera)
        beam = beam._replace(lens=_supersampled(beam.lens, self.region, samples))
        self.points = np.zeros((beam.lens.height, beam.lens.width, 4), np.float32)
        self._faces = np.zeros(self.points.shape[:2], np.int32)
        self._gain = site.gain

        def trace(rows: slice) -> None:
            trace_rows(site.screen.facets, beam, rows.start, self.points[rows], self._faces[rows])

        for_spans(trace, len(self.points), TILE)

    @property
    def surface(self) -> Array:
        return self.points[..., 3] > 0

    def illumination(self, name: str) -> Illumination:
        projector = self.site.rig.projector[name]
        found = np.zeros((*self._faces.shape, 3), np.float32)
        beam = make_beam(projector)
        light = Photometry.of(projector)
        has_gain = self._gain.size and not projector.derived.is_screen
        gain = np.zeros(self._faces.shape, np.float32) if has_gain else None

        def light_rows(rows: slice) -> None:
            normals = np.zeros(found[rows].shape)
            points = self.points[rows]
            _arrive(self.site.screen.facets, beam, points, self._faces[rows], found[rows], normals)
            if gain is not None:
                lit = found[rows, :, 2] > 0
                rays, to_camera = self.rays(name, points[lit, :3])
                gain[rows][lit] = gain_of(self._gain, normals[lit], rays, to_camera)

        for_spans(light_rows, len(found), TILE)
        pixels = np.ascontiguousarray(found[..., :2])
        density = found[..., 2]
        nits = density * (light.lumens / np.pi) * light.falloff(beam.lens, pixels)
        nits = nits.astype(np.float32)
        step = self._steps[name] if self._steps else _step(pixels, density > 0)
        return Illumination(light, pixels, density, nits, 1.0 if gain is None else gain, step)

    def rays(self, name: str, points: Array) -> tuple[Array, Array]:
        """From a projector to these points, and from them to the camera."""
        lens = self.site.rig.projector[name].position
        return unit(points - lens), unit(self.camera.position - points)

    def normals(self) -> Array:
        return self.site.screen.facets.normals[self._faces]

    def downsampled(self, samples: Array) -> Array:
        return downsampled(samples, self.size)


def downsampled(samples: Array, size: tuple[int, int]) -> Array:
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
            point = row(points[line], place)
            face = faces[line, place]
            ray = minus(point, beam.position)
            if points[line, place, 3] == 0:
                continue
            u, v = pixel_towards(beam, ray)
            if math.isnan(u) or border_distance(beam.lens, u, v) < 0:
                continue
            if is_shadowed(facets, beam, point, face):
                continue
            normal = normal_at(facets, face, point)
            step = 1e-6 * math.sqrt(dot(ray, ray))
            tangent = normalised(cross(normal, helper_for(normal)))
            u1, v1 = pixel_towards(beam, along(ray, tangent, step))
            u2, v2 = pixel_towards(beam, along(ray, cross(normal, tangent), step))
            density = abs((u1 - u) * (v2 - v) - (v1 - v) * (u2 - u)) / step**2
            if density > 0:
                found[line, place, 0] = u
                found[line, place, 1] = v
                found[line, place, 2] = density
                normals[line, place, 0], normals[line, place, 1], normals[line, place, 2] = normal
