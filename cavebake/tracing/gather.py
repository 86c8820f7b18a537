"""The final gather. Each sample of a texel sends one ray by the BRDF, one to the bright sky and
one to the sun, weighted by the power heuristic, and one in the mirror direction."""

import math
from typing import NamedTuple

import numpy as np

from ..artifacts.formats import Panel
from ..kernels.embree import MISS
from ..kernels.jit import Vec, along, compiled, dot, inlined, minus, mix, normalised, row, scaled
from ..maths.geometry import Array, dots, unit
from ..threads import for_spans
from .brdf_table import Reflectance, evaluate, mirrored, sample
from .cabin import (
    BLOCKED,
    OPEN,
    Cabin,
    Surfaces,
    hit_along,
    through_glass,
    times,
    vector_at,
    way_out,
)
from .emitters import Sky, look_up, sample_disc, sample_sky, vector

INTERIOR = -2  # the last sources: light from surfaces, then (OPEN) sky through no window

_SAMPLES_A_PIECE = 1 << 15
# Each pair of dimensions is a lattice of its own, and each texel shifts them at random.
_STRIDES = np.array(
    [
        0.7548776662467,
        0.5698402909981,
        0.4142135623731,
        0.7320508075689,
        0.6180339887499,
        0.3027756377320,
    ]
)


class Texels(NamedTuple):
    points: Array  # (N, 3), from the transfer's origin
    normals: Array
    steps: Array
    reflectance: Reflectance
    eye: Vec
    needs_window: bool


class PlacedPanel:
    """A panel in its cabin."""

    def __init__(self, cabin: Cabin, panel: Panel) -> None:
        self.cabin, self.panel, self.covered = cabin, panel, np.isfinite(panel.points[..., 0])
        self.points, self.normals = (
            panel.points[self.covered] - cabin.transfer.origin,
            panel.normals[self.covered].astype(float),
        )
        self._reflectance = Reflectance(
            panel.brdf,
            panel.radial_sums,
            panel.azimuth_sums,
            panel.specular,
            bool(panel.brdf.any()),
        )

    def seen_from(self, eye: Array) -> Texels:
        """The mask holds for a panel on the eye's side of the windows."""
        middle = self.points[len(self.points) // 2]
        is_inside = self.cabin.glass.cast(eye[None], (middle - eye)[None])[1][0] > 1
        is_masked = bool(is_inside and self.cabin.surfaces.needs_window.any())
        return Texels(
            self.points, self.normals, self.panel.steps, self._reflectance, vector(eye), is_masked
        )

    def visible_from(self, eye: Array) -> Array:
        distances = self.cabin.opaque.cast(self.points, eye - self.points)[1]
        return (distances > 1) & (dots(eye - self.points, self.normals) > 0)

    def falloff_from(self, eye: Array) -> Array:
        degrees = np.degrees(np.arccos(dots(unit(eye - self.points), self.normals).clip(0, 1)))
        return np.interp(degrees, range(len(self.panel.falloff)), self.panel.falloff)

    def gather(
        self, texels: Texels, sky: Sky, baked: Array, samples: range, seed: int = 0
    ) -> tuple[Array, Array]:
        """For each texel its mean radiance (N, 3), and the luminance by source (N, windows + 2).
        `baked` is the cabin's white radiance."""
        shifts = np.random.default_rng(seed).random((len(self.points), len(_STRIDES)))
        sums = np.zeros((len(shifts), 3)), np.zeros((len(shifts), len(self.panel.window_names) + 2))

        def work(span: slice) -> None:
            _gather(
                self.cabin.surfaces,
                texels,
                sky,
                baked,
                shifts,
                span.start,
                span.stop,
                samples.start,
                samples.stop,
                *sums,
            )

        for_spans(work, len(shifts), max(1, _SAMPLES_A_PIECE // len(samples)))
        return sums[0] / len(samples), sums[1] / len(samples)


@inlined
def chance(shifts: Array, number: int, dimension: int) -> float:
    return (shifts[dimension] + number * _STRIDES[dimension]) % 1.0


@inlined
def within(texels: Texels, texel: int, shifts: Array, number: int) -> tuple[Vec, Vec, Vec]:
    """A point of the texel, its normal, and the way from it to the eye."""
    normal = row(texels.normals, texel)
    aside = along(
        scaled(row(texels.steps, 0), chance(shifts, number, 4) - 0.5),
        row(texels.steps, 1),
        chance(shifts, number, 5) - 0.5,
    )
    point = along(along(row(texels.points, texel), aside, 1.0), normal, -dot(aside, normal))
    return point, normal, normalised(minus(texels.eye, point))


@compiled
def _gather(
    scene: Surfaces, texels: Texels, sky: Sky, baked: Array, shifts: Array,
    first: int, last: int, start: int, stop: int, colours: Array, sources: Array,
) -> None:  # fmt: skip
    table, has_disc = texels.reflectance, dot(sky.disc, sky.disc) > 0
    for texel in range(first, last):
        own, sums = shifts[texel], (colours[texel], sources[texel])
        for number in range(start, stop):
            point, normal, view = within(texels, texel, own, number)
            if dot(view, normal) <= 0:
                continue
            if table.specular > 0:
                mirror = scaled((1.0, 1.0, 1.0), table.specular)
                _follow(
                    scene, texels, sky, baked, point, mirrored(normal, view), mirror, np.inf, sums
                )
            if not table.scatters:
                continue
            direction = sample(table, normal, view, chance(own, number, 0), chance(own, number, 1))
            colour, density = evaluate(table, normal, view, direction)
            if density > 0 and dot(colour, colour) > 0:
                _follow(
                    scene,
                    texels,
                    sky,
                    baked,
                    point,
                    direction,
                    scaled(colour, 1 / density),
                    density,
                    sums,
                )
            a, b = chance(own, number, 2), chance(own, number, 3)
            for is_disc in range(1 + has_disc):
                direction = sample_disc(sky, a, b) if is_disc else sample_sky(sky, a, b)
                if dot(direction, normal) <= 0:
                    continue
                window, tint = way_out(scene, point, direction, texels.needs_window)
                if window != BLOCKED:
                    radiance, own_density = (
                        (sky.disc, _disc_density(sky)) if is_disc else look_up(sky, direction)
                    )
                    colour, density = evaluate(table, normal, view, direction)
                    weight = own_density / (own_density**2 + density**2 + 1e-300)
                    _add(sums, window, scaled(times(times(colour, tint), radiance), weight))


@compiled
def _follow(
    scene: Surfaces, texels: Texels, sky: Sky, baked: Array, start: Vec, direction: Vec,
    weight: Vec, density: float, sums: tuple[Array, Array],
) -> None:  # fmt: skip
    hit = hit_along(scene, start, direction)
    if hit.face == MISS:
        window, tint = through_glass(scene, start, direction, texels.needs_window)
        radiance, other = look_up(sky, direction)
        radiance = scaled(radiance, 1 / (1 + (other / density) ** 2))
        if dot(direction, sky.sun) > sky.disc_cosine:
            radiance = along(radiance, sky.disc, 1 / (1 + (_disc_density(sky) / density) ** 2))
        _add(sums, window if window != BLOCKED else OPEN, times(times(weight, tint), radiance))
        return
    weight, paint = times(weight, hit.tint), scene.paint[hit.face]
    a, b, c = vector_at(scene, hit, 0), vector_at(scene, hit, 1), vector_at(scene, hit, 2)
    light = mix(row(baked, a), row(baked, b), row(baked, c), hit.u, hit.v)
    _add(sums, INTERIOR, times(weight, along(row(paint, 1), times(row(paint, 0), light), 1.0)))
    cosine = dot(hit.normal, sky.sun)
    if cosine > 0 and dot(sky.sun_illuminance, sky.sun_illuminance) > 0:
        window, tint = way_out(scene, hit.point, sky.sun, scene.needs_window[a])
        if window != BLOCKED:
            sunlit = times(times(row(paint, 0), tint), sky.sun_illuminance)
            _add(sums, window, scaled(times(weight, sunlit), cosine / math.pi))


@inlined
def _disc_density(sky: Sky) -> float:
    return 1 / (2 * math.pi * (1 - sky.disc_cosine))


@inlined
def _add(sums: tuple[Array, Array], source: int, colour: Vec) -> None:
    for channel in range(3):
        sums[0][channel] += colour[channel]
    sums[1][source] += dot(colour, (0.2126, 0.7152, 0.0722))
