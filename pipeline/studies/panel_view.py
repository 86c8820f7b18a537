"""A panel from one eye, in regions, and its contrast. It uses the viewer's own gather."""

from functools import cached_property

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.artifacts.formats.panel import level_of_panel
from cavebake.errors import UserError
from cavebake.kernels.embree import MISS
from cavebake.kernels.jit import Vec
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.light.daylight import SUN_RADIUS
from cavebake.tracing.gather import OTHER_SOURCES, BakedPanel, Surroundings

from . import paths
from .recovery import brightest_sky, recovery
from .view import Case, RegionView, shares_of

COLUMNS, ROWS = 8, 6

_SAMPLES = 1_200_000
_SUN_TEXELS = 64  # for each region
_PEAKED = 3.0  # a BRDF's peak over its median, from which the sun's exact place matters


class PanelView(RegionView):
    REGIONS, SWEPT_RAYS = COLUMNS * ROWS, (8192, 512)

    def __init__(
        self, name: str, placed: BakedPanel, eye_in_file: list[float], levels: Array
    ) -> None:
        super().__init__(placed.baked, eye_in_file, levels)
        self.placed, self._texels = placed, placed.seen_from(self.eye)
        self._dimmer = LUMINANCE @ level_of_panel(name, self.baked.transfer.materials, levels)
        if not (visible := placed.visible_from(self.eye)).any():
            faces_it = (dots(self.eye - placed.points, placed.normals) > 0).any()
            cause = "is hidden by the model, or sunk into it," if faces_it else "faces away"
            raise UserError(
                f"The panel '{name}' {cause} from the eye at {eye_in_file}. Move one of them."
            )
        row, column = (np.argwhere(placed.covered) * [ROWS, COLUMNS] // placed.covered.shape).T
        self.regions = np.where(visible, row * COLUMNS + column, -1)
        texel = lengths(self._texels.steps).max() / lengths(placed.points - self.eye).min()
        self._reach = 1 - float(np.cos(min(max(1.2 * SUN_RADIUS, 2 * texel), 0.5)))

    def gathered(self, lit: Surroundings, chosen: Array, samples: int) -> Array:
        some = self._texels._replace(
            points=self.placed.points[chosen], normals=self.placed.normals[chosen]
        )
        return self.placed.gather(some, lit, range(samples), by_window=True)[1]

    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        panel, falloff = (
            self.placed.panel,
            self._dimmer * self.by_region(self.placed.falloff_from(self.eye)),
        )

        def contrast(factor: Array, glare: Array) -> Array:
            return (panel.white * factor + glare + 1e-6) / (panel.black * factor + glare + 1e-6)

        shares, cases = self.counts / self.counts.sum(), np.arange(len(reflected))
        contrasts = np.where(self.may_be_worst, contrast(falloff, reflected), np.inf)
        worst = contrasts.argmin(axis=1)
        return {
            "reflected": reflected @ shares,
            "contrast": contrast(falloff @ shares, reflected @ shares),
            "worst_reflected": reflected[cases, worst],
            "worst_contrast": contrasts[cases, worst],
            "region": worst,
            "falloff": falloff[worst],
        }

    def under(self, light: Light, readable: float) -> Case:
        panel, lit, count = self.placed.panel, self.lit_by(light, self.levels), len(self.regions)
        sources = self.gathered(lit, np.arange(count), max(_SAMPLES // count, 8))
        found = self.figures(self.by_region(sources.sum(axis=1))[None], np.zeros(1))
        figures = {key: value.item() for key, value in found.items()}
        region, falloff = figures.pop("region"), figures.pop("falloff")
        glare = sources[self.regions == region].mean(axis=0)
        shares = shares_of([*panel.window_names, *OTHER_SOURCES], glare, glare.sum())
        white, black = (
            falloff * x + figures["worst_reflected"] for x in (panel.white, panel.black)
        )
        bright = brightest_sky(lit.scene, lit.sky, self._texels.eye, self._texels.masked)
        return figures | {
            "worst_region": [region % COLUMNS, region // COLUMNS],
            "window": next((name for name in shares if name not in ("lamps", "surfaces")), None),
            "sources": shares,
            "lamps": self.lamp_shares(region, glare.sum()),
            "brightest_sky": bright,
            "recovery": recovery(bright, white, black, readable),
            "visible": float(np.mean(self.regions >= 0)),
            "eye": self.eye_in_file,
        }

    def trace(self, chosen: Array, each: int, ends: paths.Ends, sums: paths.VectorSums) -> None:
        paths.trace_panel(self.baked.scene.rays, self._texels, chosen, each, ends, sums)

    def add_sun(self, sun: Vec, sums: Array) -> None:
        scene, texels = self.baked.scene.rays, self._texels
        paths.sun_on_panel(scene, texels, *self._sun_texels, sun, sums)
        if texels.table.specular:
            paths.sun_in_mirror(scene, texels, self.regions, self.counts, sun, self._reach, sums)

    def glints(self) -> Array:
        """For each region, the middle of the open sky that it mirrors."""
        placed, brdf = self.placed, self.placed.panel.brdf
        if not (
            placed.panel.specular
            or (brdf.any() and brdf.max() > _PEAKED * np.median(brdf[brdf > 0]))
        ):
            return super().glints()
        views = unit(self.eye - placed.points)
        ways = 2 * dots(views, placed.normals)[:, None] * placed.normals - views
        is_open = (placed.scene.opaque.cast(placed.points, ways)[0] == MISS) & (ways[:, 1] > 0)
        regions = (ways[is_open & (self.regions == n)] for n in np.flatnonzero(self.may_be_worst))
        return np.reshape(
            [own[(own @ own.mean(axis=0)).argmax()] for own in regions if len(own)], (-1, 3)
        )

    @cached_property
    def _sun_texels(self) -> tuple[Array, Array, Array]:
        """Some texels, their regions, and their shares of those."""
        used = np.flatnonzero(self.counts)
        some = [self.spread(region, _SUN_TEXELS) for region in used]
        counts = [*map(len, some)]
        return np.concatenate(some), np.repeat(used, counts), 1 / np.repeat(counts, counts)
