"""One gather for every clear sky. The sky and the baked light are linear in the light, so they
become small matrices; only the sun's shadows are traced again. The lamps add the same to each."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import UP, Array, latlong_directions, latlong_solid_angles, unit
from cavebake.pipeline.kernels.jit import vector
from cavebake.pipeline.light.daylight import sky_and_sun
from cavebake.pipeline.studies import paths
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.view import RegionView
from cavebake.shading.relight import Lighting
from cavebake.threads import in_order

_SAMPLES_A_TEXEL = 32  # at least
_LAMP_SAMPLES = 100_000
_SKY_CELLS = 40  # to a unit of direction
_GRID_ROWS = 48  # for the harmonics


class Reusable:
    def __init__(self, view: RegionView) -> None:
        self._view, self._baked, self._used = view, view.baked, np.flatnonzero(view.counts).tolist()
        self._bases = view.baked.bases
        with threadpool_limits(1):  # its threads would fight ours, and change the last digits
            skies, hits, vectors = zip(*in_order(self._region, self._used), strict=True)
        self._vectors = np.array(vectors)
        self._hits = joined(hits)
        self._hit_regions = np.repeat(self._used, [len(own.kinds) for own in hits])
        self._bin(skies)
        lamplit, seen = np.zeros(len(view.regions)), np.flatnonzero(view.regions >= 0)
        lamplit[seen] = view.in_the_dark(seen, view.levels, _LAMP_SAMPLES)
        self._lamplit = view.by_region(lamplit)
        view.sunlit(vector(UP))  # it prepares at the first sun, which threads would each repeat

    def figures(
        self, suns: Sequence[tuple[float, float]], turbidity: float, ground: float
    ) -> dict[str, Array]:
        """The view's, for each elevation and azimuth."""
        grid, areas, above, below = _sky_grid()
        directions = np.concatenate([grid, self._cells])
        count = len(grid)

        def under(angles: tuple[float, float]) -> tuple[Array, float]:
            sky, sun = sky_and_sun(directions, *angles, turbidity)
            lux = areas * grid[:, 1] @ sky[:count] + sun.illuminance * max(sun.direction[1], 0)
            floor = lux * ground / np.pi
            lighting = Lighting(
                above.T @ sky[:count] + np.outer(below, floor), sun.direction, sun.illuminance
            )
            colours = self._view.sunlit(vector(sun.direction))
            scene = self._baked.scene.rays
            paths.sun_patches(scene, self._hits, self._hit_regions, vector(sun.direction), colours)
            colours *= sun.illuminance
            colours[self._used] += self._ground * floor + (self._sky @ sky[count:].ravel()).reshape(
                -1, 3
            )
            colours[self._used] += (self._vectors * self._bases.light_terms(lighting)).sum(axis=1)
            return np.maximum(colours @ LUMINANCE, 0) + self._lamplit, lux @ LUMINANCE

        with threadpool_limits(1):
            return self._view.figures(*map(np.array, zip(*in_order(under, suns), strict=True)))

    def _region(self, region: int) -> tuple[paths.Ends, paths.Ends, Array]:
        """Its rays to the sky and to surfaces, and its own transfer vector in RGB."""
        baked, bases, (samples, hits) = self._baked, self._bases, self._view.SWEPT_RAYS
        chosen = self._view.spread(region, samples // _SAMPLES_A_TEXEL)
        count = len(chosen) * (each := samples // len(chosen))
        bake = baked.corner_vectors, baked.weights, baked.transfer.clusters
        sums = paths.VectorSums(*bake, np.zeros((*bases.bases.shape[:2], 3)))
        ends = self._view.traced(chosen, each, sums)
        ends.weights[:] /= count
        tinted, blocks = sums.components * bases.direct_tints[:, None], bases.blocks
        columns = bases.bases.reshape(-1, blocks.size).T
        own = np.vstack([
            columns[block] @ (weights / count).reshape(-1, 3).astype(np.float32)
            for block, weights in ((blocks.direct, tinted), (blocks.coloured, sums.components))
        ])  # fmt: skip
        sky = taken(ends, ends.kinds == paths.SKY)
        return sky, _thinned(ends, hits, np.random.default_rng(region)), own

    def _bin(self, skies: Sequence[paths.Ends]) -> None:
        """Rays to the sky share cells, each at the mean of its rays' ways."""
        self._ground = np.array(
            [own.weights[own.directions[:, 1] <= 0].sum(axis=0) for own in skies]
        )
        regions = np.repeat(range(len(skies)), [len(own.kinds) for own in skies])
        directions, weights = (
            np.concatenate([getattr(own, part) for own in skies])
            for part in ("directions", "weights")
        )
        regions, weights, directions = (
            part[directions[:, 1] > 0] for part in (regions, weights, directions)
        )
        places = np.floor(_SKY_CELLS * (directions + 1)).astype(int) @ [1 << 20, 1 << 10, 1]
        cells = np.unique(places, return_inverse=True)[1]
        self._cells = unit(
            np.column_stack(
                [
                    np.bincount(cells, direction * (weights.sum(axis=1) + 1e-30))
                    for direction in directions.T
                ]
            )
            * 1e20
        )
        rows, columns = ((3 * index[:, None] + range(3)).ravel() for index in (regions, cells))
        self._sky = sparse.csr_array(
            (weights.ravel(), (rows, columns)), (3 * len(skies), self._cells.size)
        )


@cache
def _sky_grid() -> tuple[Array, Array, Array, Array]:
    """Directions above the horizon, their solid angles, and their weights for the harmonics; and
    the harmonics of an even ground."""
    shape = _GRID_ROWS, 2 * _GRID_ROWS
    grid = latlong_directions(*shape).reshape(2, -1, 3)
    areas = latlong_solid_angles(*shape).repeat(shape[1]).reshape(2, -1)
    above, below = harmonics.basis(grid, harmonics.MAX_BANDS) * areas[..., None]
    return grid[0], areas[0], above, below.sum(axis=0)


def _thinned(ends: paths.Ends, most: int, random: np.random.Generator) -> paths.Ends:
    """Evenly spaced by weight, along a curve through directions, so that few stand for all."""
    hits = np.flatnonzero((ends.kinds == paths.SURFACE) & (ends.weights @ LUMINANCE > 0))
    if len(hits) <= most:
        return taken(ends, hits)
    ranks = ends.directions[hits].argsort(axis=0).argsort(axis=0) * 32 // len(hits)
    curve = sum(((ranks >> bit & 1) @ [1, 2, 4]) << 3 * bit for bit in range(5))
    hits = hits[np.argsort(curve, kind="stable")]
    running = np.cumsum(ends.weights[hits] @ LUMINANCE)
    kept = hits[np.searchsorted(running, (np.arange(most) + random.random()) / most * running[-1])]
    weights = ends.weights[kept] * (running[-1] / most / (ends.weights[kept] @ LUMINANCE))[:, None]
    return paths.Ends(ends.kinds[kept], weights, ends.directions[kept], ends.places[kept])
