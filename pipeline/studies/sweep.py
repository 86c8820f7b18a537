"""One gather for every clear sky. A view's luminance is linear in the sky and in the baked light,
so the gather's rays become small matrices; only the sun's shadows are traced again. The lamps add
the same to each sky."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import UP, Array, latlong_directions, latlong_solid_angles, unit
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import Vec, add_to_row, compiled, row, scaled, times, vector
from cavebake.pipeline.light.daylight import sky_and_sun
from cavebake.pipeline.studies.gather import GatherRays, sunlit_radiance, trace
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.sightlines import hit_of
from cavebake.pipeline.studies.view import RegionView
from cavebake.pipeline.tracing.material import albedo_and_emission
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.shading.relight import Lighting
from cavebake.threads import in_order

_SAMPLES_A_TEXEL = 32  # at least
_LAMP_SAMPLES = 100_000
_SKY_CELLS = 40  # to a unit of direction
_GRID_ROWS = 48  # for the harmonics
_MORTON_BITS = 5  # for each axis


class _RegionTransfer(NamedTuple):
    to_sky: GatherRays
    to_surfaces: GatherRays  # the few that stand for all, under each sun
    vector: Array  # (terms, 3): from the baked light at all the hits


class _CompressedVectors(NamedTuple):
    """The bake's clustered PCA."""

    corner_vectors: Array
    weights: Array
    clusters: Array


class _SkyGrid(NamedTuple):
    """Directions above the horizon, over which a sky is integrated."""

    directions: Array
    solid_angles: Array
    harmonics: Array  # each direction's, times its solid angle
    ground_harmonics: Array  # of an even ground


class SweepTransfer:
    """From a clear sky to the luminance of each region of a view."""

    def __init__(self, view: RegionView) -> None:
        self._view = view
        self._regions = np.flatnonzero(view.counts).tolist()  # those that the eye sees
        with threadpool_limits(1):  # its threads would fight ours, and change the last digits
            transfers = [*in_order(self._trace_region, self._regions)]

        self._vectors = np.array([each.vector for each in transfers])
        to_surfaces = [each.to_surfaces for each in transfers]
        self._hits = joined(to_surfaces)
        self._hit_regions = np.repeat(self._regions, [len(rays.sides) for rays in to_surfaces])
        to_sky = [each.to_sky for each in transfers]
        self._from_ground = np.array([_weight_below_horizon(rays) for rays in to_sky])
        self._cells, self._from_cells = _sky_matrix(to_sky)
        self._lamplit = _lamplit(view)
        view.sunlit(vector(UP))  # it prepares at the first sun, which threads would each repeat

    def figures(
        self, suns: Sequence[tuple[float, float]], turbidity: float, ground: float
    ) -> dict[str, Array]:
        """The view's, for each elevation and azimuth."""
        with threadpool_limits(1):
            results = in_order(lambda angles: self._under(angles, turbidity, ground), suns)
            luminances, lux = zip(*results, strict=True)
            return self._view.figures(np.array(luminances), np.array(lux))

    def _under(
        self, angles: tuple[float, float], turbidity: float, ground_albedo: float
    ) -> tuple[Array, float]:
        """Each region's luminance, and the illuminance of the ground."""
        grid = _sky_grid()
        directions = np.concatenate([grid.directions, self._cells])
        sky, sun = sky_and_sun(directions, *angles, turbidity)
        on_grid, in_cells = np.split(sky, [len(grid.directions)])
        lux = grid.solid_angles * grid.directions[:, 1] @ on_grid
        lux += sun.illuminance * max(sun.direction[1], 0)
        ground = lux * ground_albedo / np.pi
        coefficients = grid.harmonics.T @ on_grid + np.outer(grid.ground_harmonics, ground)
        lighting = Lighting(coefficients, sun.direction, sun.illuminance)
        terms = self._view.baked.bases.light_terms(lighting)

        to_sun = vector(sun.direction)
        colours = self._view.sunlit(to_sun)
        scene = self._view.baked.scene.rays
        _add_sun_patches(scene, self._hits, self._hit_regions, to_sun, colours)
        colours *= sun.illuminance
        from_sky = (self._from_cells @ in_cells.ravel()).reshape(-1, 3)
        colours[self._regions] += self._from_ground * ground + from_sky
        colours[self._regions] += (self._vectors * terms).sum(axis=1)
        return np.maximum(colours @ LUMINANCE, 0) + self._lamplit, lux @ LUMINANCE

    def _trace_region(self, region: int) -> _RegionTransfer:
        view = self._view
        chosen = view.spread(region, view.SWEPT_SAMPLES // _SAMPLES_A_TEXEL)
        samples = view.SWEPT_SAMPLES // len(chosen)
        scene = view.baked.scene.rays
        rays = joined(
            trace(scene, points.of_texels(chosen), samples) for points in view.gather_points
        )
        rays.weights[:] /= samples * len(chosen)
        hits = taken(rays, rays.sides != MISS)
        return _RegionTransfer(
            to_sky=taken(rays, rays.sides == MISS),
            to_surfaces=_resampled(hits, view.SWEPT_HITS, np.random.default_rng(region)),
            vector=self._vector_of(hits),
        )

    def _vector_of(self, hits: GatherRays) -> Array:
        """The sum of the transfer vectors at their hits, in RGB."""
        baked = self._view.baked
        bases = baked.bases
        vectors = _CompressedVectors(baked.corner_vectors, baked.weights, baked.transfer.clusters)
        components = np.zeros((*bases.bases.shape[:2], 3))
        _sum_components(baked.scene.rays, vectors, hits, components)

        def decoded(block: slice, weights: Array) -> Array:
            columns = bases.bases.reshape(-1, bases.blocks.size).T
            return np.asarray(columns[block] @ weights.reshape(-1, 3).astype(np.float32))

        direct = decoded(bases.blocks.direct, components * bases.direct_tints[:, None])
        return np.vstack([direct, decoded(bases.blocks.coloured, components)])


def _lamplit(view: RegionView) -> Array:
    """Each region's luminance by the lamps alone."""
    seen = np.flatnonzero(view.regions >= 0)
    luminances = np.zeros(len(view.regions))
    luminances[seen] = view.in_the_dark(seen, view.levels, _LAMP_SAMPLES)
    return view.by_region(luminances)


def _weight_below_horizon(rays: GatherRays) -> Array:
    return np.asarray(rays.weights[rays.directions[:, 1] <= 0].sum(axis=0))


def _sky_matrix(by_region: Sequence[GatherRays]) -> tuple[Array, sparse.csr_array]:
    """Rays to the sky share cells. Returns each cell's mean direction, and the matrix from the
    cells' RGB to the regions'."""
    rising = [taken(rays, rays.directions[:, 1] > 0) for rays in by_region]
    regions = np.repeat(range(len(rising)), [len(rays.sides) for rays in rising])
    rays = joined(rising)

    voxels = np.floor(_SKY_CELLS * (rays.directions + 1)).astype(int)
    cells = np.unique(voxels @ [1 << 20, 1 << 10, 1], return_inverse=True)[1]
    strengths = rays.weights.sum(axis=1)
    totals = np.bincount(cells, strengths)
    means = [np.bincount(cells, axis * strengths) / totals for axis in rays.directions.T]
    directions = unit(np.column_stack(means))

    channels = np.arange(3)
    rows = (3 * regions[:, None] + channels).ravel()
    columns = (3 * cells[:, None] + channels).ravel()
    shape = 3 * len(rising), directions.size
    return directions, sparse.csr_array((rays.weights.ravel(), (rows, columns)), shape)


@cache
def _sky_grid() -> _SkyGrid:
    height, width = _GRID_ROWS, 2 * _GRID_ROWS
    hemispheres = latlong_directions(height, width).reshape(2, -1, 3)
    solid_angles = latlong_solid_angles(height, width).repeat(width).reshape(2, -1)
    above, below = harmonics.basis(hemispheres, harmonics.MAX_BANDS) * solid_angles[..., None]
    return _SkyGrid(hemispheres[0], solid_angles[0], above, below.sum(axis=0))


def _resampled(rays: GatherRays, count: int, random: np.random.Generator) -> GatherRays:
    """At most this many, by systematic resampling along a Morton curve through their directions."""
    if len(rays.sides) <= count:
        return rays
    ranks = rays.directions.argsort(axis=0).argsort(axis=0)
    voxels = (ranks << _MORTON_BITS) // len(ranks)
    codes = sum((((voxels >> bit) & 1) @ [1, 2, 4]) << (3 * bit) for bit in range(_MORTON_BITS))
    order = np.argsort(codes, kind="stable")

    running = np.cumsum(rays.weights[order] @ LUMINANCE)
    marks = (np.arange(count) + random.random()) / count * running[-1]
    kept = taken(rays, order[np.searchsorted(running, marks)])
    factors = running[-1] / count / (kept.weights @ LUMINANCE)
    return kept._replace(weights=kept.weights * factors[:, None])


@compiled
def _sum_components(
    scene: RayScene, vectors: _CompressedVectors, hits: GatherRays, components: Array
) -> None:
    """`components` is (clusters, K, 3): the weight of each principal component."""
    for ray in range(len(hits.sides)):
        hit = hit_of(hits, ray)
        albedo, _ = albedo_and_emission(scene, hit.face, hit.u, hit.v)
        weight = times(row(hits.weights, ray), albedo)
        for corner, barycentric in enumerate((1 - hit.u - hit.v, hit.u, hit.v)):
            index = vectors.corner_vectors[hit.side, corner]
            of_cluster = components[vectors.clusters[index]]
            for k in range(vectors.weights.shape[1]):
                add_to_row(of_cluster, k, scaled(weight, barycentric * vectors.weights[index, k]))


@compiled
def _add_sun_patches(
    scene: RayScene, hits: GatherRays, regions: Array, sun: Vec, colours: Array
) -> None:
    """The direct sun at the rays' hits, for one lux."""
    for ray in range(len(regions)):
        wo = scaled(row(hits.directions, ray), -1.0)
        radiance = sunlit_radiance(scene, hit_of(hits, ray), wo, sun)
        add_to_row(colours, regions[ray], times(row(hits.weights, ray), radiance))
