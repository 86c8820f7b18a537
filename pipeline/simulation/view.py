"""The projectors' light as one camera sees it.

Each point in view is lit through the lens model's forward direction, at the density with which
that spreads pixels over the surface. The bake goes the other way, by solid angles.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from cavebake.gain import gain_of
from cavebake.geometry import Array, unit
from cavebake.rays.jit import along, compiled, cross, dot, minus, perpendicular, row
from cavebake.threads import for_spans

from ..project.projector_schema import Optics
from ..rig.gain import gain_table
from ..rig.lens import border_distance
from ..rig.photometry import Photometry
from ..rig.screen import Facets, normal_at
from ..rig.site import Site
from ..rig.warp import TILE, Beam, is_shadowed, make_beam, pixel_towards, trace_rows

_SAMPLES_A_SIDE = 1200


@dataclass(frozen=True)
class Reach:
    """One projector, at each sample of a view."""

    light: Photometry
    pixels: Array  # (H, W, 2) float32
    density: Array  # (H, W): its pixels to a square metre; 0 where it does not arrive
    nits: Array  # (H, W): for its white, on a screen without gain
    gain: Array | float
    blur: float  # its pixels: what lies between two samples must not alias

    def of(self, signal: Array) -> Array:
        """cd/m2 for 8-bit codes, (H, W, 3) or grey."""
        light = self.light
        drive: Array = (light.black + (1 - light.black) * light.response).astype(np.float32)[signal]
        drive = cv2.GaussianBlur(drive, (0, 0), self.blur) if self.blur else drive
        landed = cv2.remap(
            drive, self.pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
        nits = self.nits * self.gain
        return (
            landed * nits
            if signal.ndim == 2
            else landed * nits[..., None] * light.white.astype(np.float32)
        )


class View:
    def __init__(self, site: Site, camera: Optics, samples: int | None = None) -> None:
        """`samples` along each side of a camera's pixel; by default more for a coarse camera."""
        self.site, self.camera, beam = site, camera, make_beam(camera)
        n, lens = samples or max(2, _SAMPLES_A_SIDE // max(camera.size)), beam.lens
        beam = beam._replace(lens=lens._replace(
            width=n * lens.width, height=n * lens.height, fx=n * lens.fx, fy=n * lens.fy,
            cx=n * (lens.cx + 0.5) - 0.5, cy=n * (lens.cy + 0.5) - 0.5,
        ))  # fmt: skip
        self.points = np.zeros((beam.lens.height, beam.lens.width, 4), np.float32)
        self._faces = np.zeros(self.points.shape[:2], np.int32)
        self._gain = gain_table(site.rig.screen_gain)

        def trace(rows: slice) -> None:
            trace_rows(site.screen.facets, beam, rows.start, self.points[rows], self._faces[rows])

        for_spans(trace, len(self.points), TILE)

    @property
    def surface(self) -> Array:
        return self.points[..., 3] > 0

    def reach(self, name: str) -> Reach:
        projector, found = (
            self.site.rig.projector[name],
            np.zeros((*self._faces.shape, 3), np.float32),
        )
        beam, light = make_beam(projector), Photometry.of(projector)
        gain = np.zeros(self._faces.shape, np.float32) if self._gain.size else None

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
        return Reach(
            light, pixels, density, nits, 1.0 if gain is None else gain, _blur(pixels, density > 0)
        )

    def rays(self, name: str, points: Array) -> tuple[Array, Array]:
        """From a projector to these points, and from them to the camera."""
        return unit(points - self.site.rig.projector[name].position), unit(
            self.camera.position - points
        )

    def normals(self) -> Array:
        return self.site.screen.facets.normals[self._faces]

    def pixelled(self, samples: Array) -> Array:
        return cv2.resize(
            samples.astype(np.float32, copy=False), self.camera.size, interpolation=cv2.INTER_AREA
        )


def _blur(pixels: Array, lit: Array) -> float:
    steps = np.linalg.norm(np.diff(pixels[::8], axis=1)[lit[::8, 1:] & lit[::8, :-1]], axis=1)
    step = float(np.median(steps)) if len(steps) else 0.0
    return 0.6 * step if step > 0.7 else 0.0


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
            if is_shadowed(facets, beam.position, point, face):
                continue
            normal, step = normal_at(facets, face, point), 1e-6 * math.sqrt(dot(ray, ray))
            aside = perpendicular(normal)
            a, b = pixel_towards(beam, along(ray, aside, step))
            c, d = pixel_towards(beam, along(ray, cross(normal, aside), step))
            density = abs((a - u) * (d - v) - (b - v) * (c - u)) / step**2
            if density > 0:
                found[line, place, 0], found[line, place, 1], found[line, place, 2] = u, v, density
                normals[line, place, 0], normals[line, place, 1], normals[line, place, 2] = normal
