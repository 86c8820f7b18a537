"""The sun's glint in smooth lobes, down to a mirror's.

Samples would hit or miss the sun's image by chance. So each lobe's peak is spread over an ellipse
of slopes that holds the sun's disc and the sample's footprint, by Epanechnikov's kernel. That
keeps the glint's energy. Outside the ellipse's circle the lobe is GGX's own, so that nothing
spreads to where there is no glint.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array, dots, unit
from cavebake.pipeline.kernels.jit import (
    Vec,
    along,
    compiled,
    dot,
    inlined,
    normalised,
    plus,
    row,
    scaled,
    times,
    vector,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.studies.facets import DISCS, FOOTPRINTS, SmoothFacets
from cavebake.pipeline.studies.rows import taken
from cavebake.pipeline.studies.sightlines import passing_along
from cavebake.pipeline.tracing.gather import Sums, add_from_sky
from cavebake.pipeline.tracing.microfacet import Lobe, evaluate_lobe
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky
from cavebake.threads import in_order

_WIDEST = 0.5  # of slope, where a normal turns faster than samples can follow
_SWEPT_RAYS = 4.0, 96.0  # the fewest and the most for a region's shadows, under each sun
_FAINT = 1e-6  # cd/m2 for one lux: a region gets one more ray for each
_EVERY_RAY = 1e9, 1e9
_TRIED = 48  # suns for each region


class _Peaks(NamedTuple):
    """What each sun reads of every facet, in float32."""

    wo: Array
    normals: Array
    axes: Array  # (N, 3): the ellipse's longer one
    sizes: Array  # (N, 4): the squares of alpha and of both radii; and luminance over density


@by_reference
class _GlintTable(NamedTuple):
    peaks: _Peaks
    facets: SmoothFacets
    starts: Array  # (regions + 1,) into both


class Glints:
    """Its sums are each region's mean, for one lux."""

    def __init__(
        self,
        scene: RayScene,
        facets: SmoothFacets,
        regions: Array,
        counts: Array,
        sun_radius: float,
    ) -> None:
        """`regions` has that of each texel, and `counts` the texels of each."""
        facets = taken(facets, np.argsort(regions[facets.texels], kind="stable"))
        self.regions = regions[facets.texels]
        self.facets = facets._replace(weights=facets.weights / counts[self.regions, None])
        starts = self.regions.searchsorted(np.arange(len(counts) + 1))
        self._table = _GlintTable(_peaks(self.facets, sun_radius), self.facets, starts)
        self._scene = scene
        self._largest = int(np.diff(starts).max())

    def add_by_region(self, sun: Vec, sums: Sums) -> None:
        every = 0, len(self._table.starts) - 1
        self._add(every, sun, _SWEPT_RAYS, self.regions, sums)

    def add_by_facet(self, sun: Vec, sums: Sums) -> None:
        every = 0, len(self._table.starts) - 1
        self._add(every, sun, _EVERY_RAY, np.arange(len(self.regions)), sums)

    def worst_suns(
        self, reached: Callable[[Array], Array], sunlight: Callable[[Array], Array]
    ) -> Array:
        """(N, 3). For each region the sun whose glint is brightest, and the lowest that is half as
        bright, since it leaves the road darker. `reached` gives the suns that a sweep stands for,
        near some directions, and `sunlight` their lux."""

        def of_region(region: int) -> Array:
            suns = reached(self._open_mirrors(region, sunlight))
            if not len(suns):
                return suns
            veils = sunlight(suns) * [self._of_region(region, sun) for sun in suns]
            heights = np.where(veils >= veils.max() / 2, suns[:, 1], np.inf)
            return np.asarray(suns[np.unique([veils.argmax(), heights.argmin()])])

        found = in_order(of_region, np.unique(self.regions).tolist())
        return np.concatenate([np.empty((0, 3)), *found])

    def _open_mirrors(self, region: int, sunlight: Callable[[Array], Array]) -> Array:
        """Some of its facets' mirror directions that reach the sky, favouring the bright ones."""
        own = slice(*self._table.starts[region : region + 2])
        facets = taken(self.facets, own)
        alphas, majors, minors, luminances = self._table.peaks.sizes[own].T
        mirrors = 2 * dots(facets.wo, facets.normals)[:, None] * facets.normals - facets.wo
        far = np.full(len(mirrors), np.inf)
        passing = passing_along(self._scene, facets.masked, facets.origins, mirrors, far)
        peaks = luminances / (alphas + np.sqrt(majors * minors)) * (passing @ LUMINANCE)
        peaks = peaks * sunlight(mirrors)
        if not peaks.any():
            return np.empty((0, 3))
        running = np.cumsum(peaks)
        spaced = running.searchsorted((np.arange(_TRIED) * 0.6180339887 + 0.5) % 1 * running[-1])
        return np.asarray(mirrors[np.unique([*spaced, peaks.argmax()])])

    def _of_region(self, region: int, sun: Array) -> float:
        sums = Sums.of(region + 1)
        self._add((region, region + 1), vector(sun), _SWEPT_RAYS, self.regions, sums)
        return float(sums.colours[region] @ LUMINANCE)

    def _add(
        self, regions: tuple[int, int], sun: Vec, rays: tuple[float, float], rows: Array, sums: Sums
    ) -> None:
        scratch = np.empty(self._largest)
        _add_glints(self._scene, self._table, regions, sun, rays, scratch, rows, sums)


def _peaks(facets: SmoothFacets, sun_radius: float) -> _Peaks:
    """The ellipses. The sun's image is longer in slope across the plane of incidence."""
    normals = facets.normals
    cosines = np.maximum(dots(facets.wo, normals), 1e-3)
    helpers = np.eye(3)[abs(normals).argmin(axis=1)]  # for a view along the normal
    across = unit(np.cross(normals, facets.wo + 1e-9 * helpers))
    frames = np.stack([np.cross(across, normals), across], axis=2)
    steps = FOOTPRINTS * facets.slope_steps @ frames
    squares = steps.swapaxes(1, 2) @ steps
    squares[:, 0, 0] += (DISCS * sun_radius / 2) ** 2
    squares[:, 1, 1] += (DISCS * sun_radius / (2 * cosines)) ** 2

    middles = (squares[:, 0, 0] + squares[:, 1, 1]) / 2
    halves = (squares[:, 0, 0] - squares[:, 1, 1]) / 2 + 1j * squares[:, 0, 1]
    turns = np.angle(halves)[:, None] / 2
    axes = np.cos(turns) * frames[..., 0] + np.sin(turns) * frames[..., 1]
    majors = np.minimum(middles + abs(halves), _WIDEST**2)
    minors = np.minimum(middles - abs(halves) + (2 * facets.alphas) ** 2, majors)
    luminances = (facets.weights * facets.reflectances[:, 2]) @ LUMINANCE / (4 * cosines)
    sizes = np.column_stack([facets.alphas**2, majors, minors, luminances])
    return _Peaks(*(part.astype(np.float32) for part in (facets.wo, normals, axes, sizes)))


@inlined
def _densities(peaks: _Peaks, facet: int, sun: Vec) -> tuple[float, float]:
    """Of the slope that mirrors the sun: the spread one, and GGX's own."""
    normal = row(peaks.normals, facet)
    if dot(normal, sun) <= 0:
        return 0.0, 1.0
    half = plus(row(peaks.wo, facet), sun)
    slope = along(scaled(half, 1 / dot(half, normal)), normal, -1.0)
    square = dot(slope, slope)
    alpha, major, minor = row(peaks.sizes, facet)  # all three are squared
    own = alpha / (math.pi * (alpha + square) ** 2)
    if not square < major:
        return own, own
    lengthwise = dot(slope, row(peaks.axes, facet)) ** 2
    kernel = max(1 - lengthwise / major - (square - lengthwise) / minor, 0.0)
    peak = 2 * major**2 * kernel / math.sqrt(major * minor)
    return (alpha + peak) / (math.pi * (alpha + major) ** 2), own


@compiled
def _add_glints(
    scene: RayScene,
    table: _GlintTable,
    regions: tuple[int, int],
    sun: Vec,
    rays: tuple[float, float],
    importances: Array,
    rows: Array,
    sums: Sums,
) -> None:
    """A region's shadow rays are spaced evenly by the light that they would bring."""
    peaks = table.peaks
    for region in range(regions[0], regions[1]):
        first = table.starts[region]
        count = table.starts[region + 1] - first
        total = 0.0
        for place in range(count):
            density = _densities(peaks, first + place, sun)[0]
            importances[place] = density * peaks.sizes[first + place, 3]
            total += importances[place]
        step = total / min(rays[0] + total / _FAINT, rays[1]) + TINY
        pending = step / 2
        for place in range(count):
            pending += importances[place]
            if pending >= step:
                taken_up = step * math.floor(pending / step)
                pending -= taken_up
                factor = taken_up / (importances[place] + TINY)
                _add_glint(scene, table, first + place, sun, factor, rows[first + place], sums)


@inlined
def _add_glint(
    scene: RayScene, table: _GlintTable, facet: int, sun: Vec, factor: float, to: int, sums: Sums
) -> None:
    facets = table.facets
    origin = row(facets.origins, facet)
    passing = transmittance_from_sky(scene, facets.masked[facet], origin, sun)
    colours = facets.reflectances[facet]
    lobe = Lobe(row(colours, 0), row(colours, 1), facets.alphas[facet], row(colours, 2))
    normal = normalised(row(facets.normals, facet))
    value = evaluate_lobe(lobe, normal, row(facets.wo, facet), sun)[0]
    spread, own = _densities(table.peaks, facet, sun)
    light = times(times(value, passing), row(facets.weights, facet))
    add_from_sky(scene, sums, to, origin, sun, scaled(light, factor * spread / own))
