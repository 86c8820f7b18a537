"""One gather for every clear sky. The sky and the baked light are linear in the light, so they
become small matrices; only the sun's shadows are traced again."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from cavebake.kernels.jit import vector
from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, latlong_directions, latlong_solid_angles, lengths, unit
from cavebake.pipeline.light.daylight import SUN_RADIUS, sky_and_sun
from cavebake.shading.relight import Lighting
from cavebake.threads import in_order

from . import paths
from .panel_view import PanelView

_SAMPLES, _HITS, _SUN_TEXELS = 8192, 512, 64  # for each region
_SKY_CELLS = 40  # to a unit of direction
_GRID_ROWS = 48  # for the harmonics


class Reusable:
    def __init__(self, view: PanelView) -> None:
        self._view, self._texels = view, view.placed.seen_from(view.eye)
        self._baked, self._used = view.placed.baked, np.flatnonzero(view.counts).tolist()
        with threadpool_limits(1):  # its threads would fight ours, and change the last digits
            skies, hits, vectors, glow = zip(*in_order(self._region, self._used), strict=True)
        self._vectors, self._glow = np.array(vectors), np.array(glow)
        self._hits = paths.Ends(*map(np.concatenate, zip(*hits, strict=True)))
        self._hit_regions = np.repeat(self._used, [len(own.kinds) for own in hits])
        self._bin(skies)
        some = [self._spread(region, _SUN_TEXELS) for region in self._used]
        counts = [*map(len, some)]
        self._sun_texels = (
            np.concatenate(some),
            np.repeat(self._used, counts),
            1 / np.repeat(counts, counts),
        )
        texel = lengths(self._texels.steps).max() / lengths(self._texels.points - view.eye).min()
        self._reach = 1 - float(np.cos(min(max(1.2 * SUN_RADIUS, 2 * texel), 0.5)))

    def reflected(
        self, suns: Sequence[tuple[float, float]], turbidity: float, ground: float
    ) -> Array:
        """(suns, regions) in cd/m2, for each elevation and azimuth."""
        grid = latlong_directions(_GRID_ROWS, 2 * _GRID_ROWS).reshape(2, -1, 3)
        areas = (
            latlong_solid_angles(_GRID_ROWS, 2 * _GRID_ROWS).repeat(2 * _GRID_ROWS).reshape(2, -1)
        )
        above, below = harmonics.basis(grid, harmonics.MAX_BANDS) * areas[..., None]
        directions = np.concatenate([grid[0], self._cells])
        count = grid.shape[1]
        below = below.sum(axis=0)

        def under(angles: tuple[float, float]) -> Array:
            sky, sun = sky_and_sun(directions, *angles, turbidity)
            lux = areas[0] * grid[0, :, 1] @ sky[:count] + sun.illuminance * max(
                sun.direction[1], 0
            )
            floor = lux * ground / np.pi
            lighting = Lighting(
                above.T @ sky[:count] + np.outer(below, floor), sun.direction, sun.illuminance
            )
            colours = self._sunlit(sun.direction) * sun.illuminance
            colours[self._used] += (
                self._glow + self._ground * floor + (self._sky @ sky[count:].ravel()).reshape(-1, 3)
            )
            colours[self._used] += (self._vectors * self._baked.bases.light_terms(lighting)).sum(
                axis=1
            )
            return np.maximum(colours @ LUMINANCE, 0)

        with threadpool_limits(1):
            return np.array([*in_order(under, suns)])

    def _spread(self, region: int, count: int) -> Array:
        own = np.flatnonzero(self._view.regions == region)
        return own[np.argsort(np.arange(len(own)) * 0.6180339887 % 1)[:count]]

    def _region(self, region: int) -> tuple[paths.Ends, paths.Ends, Array, Array]:
        """Its rays to the sky and to surfaces, its own transfer vector in RGB, and its glow."""
        baked, bases, chosen = self._baked, self._baked.bases, self._spread(region, _SAMPLES // 32)
        count = len(chosen) * (each := _SAMPLES // len(chosen))
        ends = paths.Ends(np.zeros(2 * count, np.int8), *np.zeros((3, 2 * count, 3)))
        bake = baked.corner_vectors, baked.weights, baked.transfer.clusters
        sums = paths.VectorSums(*bake, np.zeros((*bases.bases.shape[:2], 3)), np.zeros((1, 3)))
        paths.trace(baked.scene.rays, self._texels, chosen, each, ends, sums)
        ends.weights[:] /= count
        tinted, blocks = sums.components * bases.direct_tints[:, None], bases.blocks
        columns = bases.bases.reshape(-1, blocks.size).T
        own = np.vstack([
            columns[block] @ (weights / count).reshape(-1, 3).astype(np.float32)
            for block, weights in ((blocks.direct, tinted), (blocks.coloured, sums.components))
        ])  # fmt: skip
        sky = paths.Ends(*(part[ends.kinds == paths.SKY] for part in ends))
        return sky, _thinned(ends, np.random.default_rng(region)), own, sums.emission[0] / count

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

    def _sunlit(self, direction: Array) -> Array:
        scene, view, sun = self._baked.scene.rays, self._view, vector(direction)
        sums = np.zeros((len(view.counts), 3))
        paths.sun_patches(scene, self._hits, self._hit_regions, sun, sums)
        paths.sun_on_panel(scene, self._texels, *self._sun_texels, sun, sums)
        if self._texels.table.specular:
            paths.sun_in_mirror(
                scene, self._texels, view.regions, view.counts, sun, self._reach, sums
            )
        return sums


def _thinned(ends: paths.Ends, random: np.random.Generator) -> paths.Ends:
    """Evenly spaced by weight, along a curve through directions, so that few stand for all."""
    hits = np.flatnonzero((ends.kinds == paths.SURFACE) & (ends.weights @ LUMINANCE > 0))
    if len(hits) <= _HITS:
        return paths.Ends(*(part[hits] for part in ends))
    ranks = ends.directions[hits].argsort(axis=0).argsort(axis=0) * 32 // len(hits)
    curve = sum(((ranks >> bit & 1) @ [1, 2, 4]) << 3 * bit for bit in range(5))
    hits = hits[np.argsort(curve, kind="stable")]
    running = np.cumsum(ends.weights[hits] @ LUMINANCE)
    kept = hits[
        np.searchsorted(running, (np.arange(_HITS) + random.random()) / _HITS * running[-1])
    ]
    weights = ends.weights[kept] * (running[-1] / _HITS / (ends.weights[kept] @ LUMINANCE))[:, None]
    return paths.Ends(ends.kinds[kept], weights, ends.directions[kept], ends.places[kept])
