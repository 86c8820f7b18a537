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
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.studies.facets import DISCS, FOOTPRINTS, SmoothFacets
from cavebake.pipeline.studies.rows import taken
from cavebake.pipeline.studies.sightlines import transmittances
from cavebake.pipeline.studies.tally import GlareSources, Tally, add_from_sky
from cavebake.pipeline.tracing.microfacet import Lobe, evaluate_lobe
from cavebake.pipeline.tracing.sampling import GOLDEN
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky
from cavebake.threads import in_order

_WIDEST = 0.5  # of slope, where a normal turns faster than samples can follow
_FAINT = 1e-6  # cd/m2 for one lux: a region gets one more ray for each
_TRIED = 48  # suns for each region


class _Request(NamedTuple):
    """The glints to add."""

    suns: Array  # (S, 3)
    regions: tuple[int, int]  # a range
    shadow_rays: tuple[float, float]  # the fewest and the most for a region
    rows: Array  # the tally's for each facet, under the first sun; later suns take the next rows


_SWEPT_RAYS = 4.0, 96.0
_EVERY_RAY = 1e9, 1e9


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
    """What it adds to a tally is a share of a region's mean, for one lux."""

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

    def add_by_region(self, sun: Vec, tally: Tally) -> None:
        every = 0, len(self._table.starts) - 1
        self._add(_Request(np.array([sun]), every, _SWEPT_RAYS, self.regions), tally)

    def add_by_facet(self, sun: Vec, tally: Tally) -> None:
        every = 0, len(self._table.starts) - 1
        self._add(_Request(np.array([sun]), every, _EVERY_RAY, np.arange(len(self.regions))), tally)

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
            veils = sunlight(suns) * self._of_region(region, suns)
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
        passing = transmittances(self._scene, facets.masked, facets.origins, mirrors, far)
        peaks = luminances / (alphas + np.sqrt(majors * minors)) * (passing @ LUMINANCE)
        peaks = peaks * sunlight(mirrors)
        if not peaks.any():
            return np.empty((0, 3))
        running = np.cumsum(peaks)
        marks = (np.arange(_TRIED) * GOLDEN + 0.5) % 1
        spaced = running.searchsorted(marks * running[-1])
        return np.asarray(mirrors[np.unique([*spaced, peaks.argmax()])])

    def _of_region(self, region: int, suns: Array) -> Array:
        """Its luminance under each."""
        tally = GlareSources().tally(region + len(suns))
        suns = np.array(suns, float, order="C")
        self._add(_Request(suns, (region, region + 1), _SWEPT_RAYS, self.regions), tally)
        return np.asarray(tally.colours[region:] @ LUMINANCE)

    def _add(self, request: _Request, tally: Tally) -> None:
        _add_glints(self._scene, self._table, request, np.empty(self._largest), tally)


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

    # Each 2 x 2 matrix's eigenvalues are its middle, plus and minus the length of its half.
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
    ggx = alpha / (math.pi * (alpha + square) ** 2)
    if not square < major:
        return ggx, ggx
    lengthwise = dot(slope, row(peaks.axes, facet)) ** 2
    kernel = max(1 - lengthwise / major - (square - lengthwise) / minor, 0.0)
    peak = 2 * major**2 * kernel / math.sqrt(major * minor)
    return (alpha + peak) / (math.pi * (alpha + major) ** 2), ggx


@compiled
def _add_glints(
    scene: RayScene, table: _GlintTable, request: _Request, scratch: Array, tally: Tally
) -> None:
    """`scratch` has room for the largest region's facets."""
    for number in range(len(request.suns)):
        sun = row(request.suns, number)
        for region in range(request.regions[0], request.regions[1]):
            first = table.starts[region]
            weights = scratch[: table.starts[region + 1] - first]
            _choose_facets(table.peaks, first, sun, request.shadow_rays, weights)
            for place in range(len(weights)):
                if weights[place] > 0:
                    facet = first + place
                    light = _glint(scene, table, facet, sun, weights[place])
                    origin = row(table.facets.origins, facet)
                    add_from_sky(scene, tally, request.rows[facet] + number, origin, sun, light)


@inlined
def _choose_facets(
    peaks: _Peaks, first: int, sun: Vec, shadow_rays: tuple[float, float], weights: Array
) -> None:
    """Shares a region's shadow rays among its facets, by systematic resampling of the light that
    they would bring. One that gets no ray gets a weight of 0."""
    total = 0.0
    for place in range(len(weights)):
        density, _ = _densities(peaks, first + place, sun)
        weights[place] = density * peaks.sizes[first + place, 3]
        total += weights[place]

    fewest, most = shadow_rays
    step = total / min(fewest + total / _FAINT, most) + TINY
    pending = step / 2
    for place in range(len(weights)):
        importance = weights[place]
        weights[place] = 0.0
        pending += importance
        if pending >= step:
            taken_up = step * math.floor(pending / step)
            pending -= taken_up
            weights[place] = taken_up / (importance + TINY)


@inlined
def _glint(scene: RayScene, table: _GlintTable, facet: int, sun: Vec, weight: float) -> Vec:
    facets = table.facets
    origin = row(facets.origins, facet)
    transmittance = transmittance_from_sky(scene, facets.masked[facet], origin, sun)
    colours = facets.reflectances[facet]
    lobe = Lobe(row(colours, 0), row(colours, 1), facets.alphas[facet], row(colours, 2))
    normal = normalised(row(facets.normals, facet))
    value, _ = evaluate_lobe(lobe, normal, row(facets.wo, facet), sun)
    spread, ggx = _densities(table.peaks, facet, sun)
    light = times(times(value, transmittance), row(facets.weights, facet))
    return scaled(light, weight * spread / ggx)
