"""A panel from one eye, in regions, and its contrast. It uses the viewer's own gather.

Covers before it dim its picture and its reflection, and add their own reflection as a veil.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.artifacts.formats.panel import level_of_panel
from cavebake.errors import UserError
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array, dots
from cavebake.pipeline.kernels.jit import Vec
from cavebake.pipeline.studies import paths
from cavebake.pipeline.studies.facets import SmoothFacets, mirror_facets
from cavebake.pipeline.studies.recovery import brightest_sky, recovery
from cavebake.pipeline.studies.rows import joined
from cavebake.pipeline.studies.sightlines import Sightlines, passing_along
from cavebake.pipeline.studies.veil import Veil, without_direct_sun
from cavebake.pipeline.studies.view import Case, Limits, RegionView, shares_of
from cavebake.pipeline.tracing.gather import OTHER_SOURCES, BakedPanel, Surroundings

COLUMNS, ROWS = 8, 6

_SAMPLES = 1_200_000
_PEAKED = 3.0  # a BRDF's peak over its median, from which the sun's exact place matters
_READABLE = 2.0  # the contrast that will do, without a limit


class PanelView(RegionView):
    REGIONS, SWEPT_RAYS = COLUMNS * ROWS, (8192, 512)

    def __init__(
        self, name: str, placed: BakedPanel, eye_in_file: list[float], levels: Array
    ) -> None:
        super().__init__(placed.baked, eye_in_file, levels)
        self.placed = placed
        self._texels = placed.seen_from(self.eye)
        lines = _sightlines(placed, self.eye)
        eyes = np.tile(self.eye, (len(placed.points), 1))
        unmasked = np.zeros(len(eyes), bool)
        scene = self.baked.scene
        self._passing = passing_along(scene.rays, unmasked, eyes, lines.directions, lines.reaches)
        faces_eye = dots(lines.targets, placed.normals) < 0
        visible = faces_eye & self._passing.any(axis=1)
        if not visible.any():
            cause = "is hidden by the model, or sunk into it," if faces_eye.any() else "faces away"
            raise UserError(
                f"The panel '{name}' {cause} from the eye at {eye_in_file}. Move one of them."
            )
        row, column = (np.argwhere(placed.covered) * [ROWS, COLUMNS] // placed.covered.shape).T
        self.regions = np.where(visible, row * COLUMNS + column, -1)
        self._lines = lines.part(visible)
        self.veil = Veil(scene, self._lines, placed.sums_by_window(), self._texels.masked)
        dimmer = level_of_panel(name, self.baked.transfer.materials, levels)
        shown = (self._passing * dimmer) @ LUMINANCE * placed.falloff_from(self.eye)
        self._factors = self.by_region(shown)  # on white and black

    def lamplit(self, lit: Surroundings, chosen: Array, samples: int) -> Array:
        veil = self.veil.gathered(lit, chosen, samples).by_texel(len(self.regions))
        return np.asarray((self._gathered(lit, chosen, samples) + veil[chosen]).sum(axis=1))

    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        panel = self.placed.panel

        def contrast(factor: Array, glare: Array) -> Array:
            return (panel.white * factor + glare + 1e-6) / (panel.black * factor + glare + 1e-6)

        shares = self.counts / self.counts.sum()
        return {
            "reflected": reflected @ shares,
            "contrast": contrast(self._factors @ shares, reflected @ shares),
            **self.extremes(reflected, lambda glare: contrast(self._factors, glare)),
        }

    def place_of(self, region: int) -> Case:
        return {"region": [region % COLUMNS, region // COLUMNS]}

    def under(self, light: Light, limits: Limits, effort: float = 1.0) -> Case:
        panel = self.placed.panel
        lit = self.lit_by(light, self.levels)
        every = np.arange(len(self.regions))
        samples = max(int(effort * _SAMPLES) // len(every), 8)
        veil = self.veil.gathered(without_direct_sun(lit, light), every, samples)
        covers = joined([veil, self.veil.in_sun(light, self.regions, self.counts)])
        of_covers = covers.by_texel(len(every))
        sources = self._gathered(lit, every, samples) + of_covers
        reflected = self.by_region(sources.sum(axis=1))
        found = self.figures(reflected[None], np.zeros(1))
        figures = {key: value.item() for key, value in found.items()}

        region = figures[f"{limits.culprit(figures)}_region"]
        glare = sources[self.regions == region].mean(axis=0)
        shares = shares_of([*panel.window_names, *OTHER_SOURCES], glare, glare.sum())
        cover_share = self.by_region(of_covers.sum(axis=1))[region] / (glare.sum() + TINY)
        faintest = figures["worst_contrast_region"]
        white = self._factors[faintest] * panel.white + reflected[faintest]
        black = self._factors[faintest] * panel.black + reflected[faintest]
        bright = brightest_sky(lit.scene, lit.sky, self._texels.eye, self._texels.masked)
        return figures | {
            "worst_region": self.place_of(region)["region"],
            "window": next((name for name in shares if name not in ("lamps", "surfaces")), None),
            "sources": shares,
            "lamps": self.lamp_shares(region, glare.sum()),
            "cover": round(float(cover_share), 3),
            "transmittance": float(np.mean(self._passing[self.regions >= 0] @ LUMINANCE)),
            "brightest_sky": bright,
            "recovery": recovery(bright, white, black, limits.min_contrast or _READABLE),
            "visible": float(np.mean(self.regions >= 0)),
            "eye": self.eye_in_file,
        }

    def traced(self, chosen: Array, each: int, sums: paths.VectorSums) -> paths.Ends:
        ends = paths.Ends.of(2 * each * len(chosen))
        paths.trace_panel(self.baked.scene.rays, self._texels, self._passing, chosen, ends, sums)
        return joined([ends, super().traced(chosen, each, sums)])

    def sunlit(self, sun: Vec) -> Array:
        sums = super().sunlit(sun)
        chosen = np.flatnonzero(self.sunlit_shares)
        weights = self._passing[chosen] * self.sunlit_shares[chosen, None]
        scene = self.baked.scene.rays
        paths.sun_on_panel(scene, self._texels, chosen, self.regions[chosen], weights, sun, sums)
        return sums

    def glinting_suns(
        self, reached: Callable[[Array], Array], sunlight: Callable[[Array], Array]
    ) -> Array:
        suns = super().glinting_suns(reached, sunlight)
        return np.vstack([suns, reached(self._mirrored_skies())]) if self._is_peaked else suns

    @property
    def is_glossy(self) -> bool:
        return bool(self.placed.panel.specular or self._is_peaked or super().is_glossy)

    @property
    def facets(self) -> SmoothFacets:
        if not self.placed.panel.specular:
            return super().facets
        seen = self._lines.texels
        own = mirror_facets(
            self._lines,
            self.placed.normals[seen],
            _normal_steps(self.placed)[seen],
            self.placed.panel.specular * self._passing[seen],
            self._texels.masked,
        )
        return joined([own, super().facets])

    def _gathered(self, lit: Surroundings, chosen: Array, samples: int) -> Array:
        """What the panel itself reflects to the eye, by source."""
        placed = self.placed
        some = self._texels._replace(points=placed.points[chosen], normals=placed.normals[chosen])
        sums = placed.sums_by_window().anew(self._passing[chosen])
        return placed.gather(some, lit, range(samples), sums=sums)[1]

    @cached_property
    def _is_peaked(self) -> bool:
        brdf = self.placed.panel.brdf
        return bool(brdf.any() and brdf.max() > _PEAKED * np.median(brdf[brdf > 0]))

    def _mirrored_skies(self) -> Array:
        """For each region, the middle of the open sky that it mirrors."""
        seen = self._lines.texels
        views = -self._lines.directions
        normals = self.placed.normals[seen]
        ways = 2 * dots(views, normals)[:, None] * normals - views
        masked = np.full(len(seen), self._texels.masked)
        far = np.full(len(seen), np.inf)
        passing = passing_along(self.baked.scene.rays, masked, self.placed.points[seen], ways, far)
        is_open = passing.any(axis=1) & (ways[:, 1] > 0)
        regions = (ways[is_open & (self.regions[seen] == n)] for n in range(self.REGIONS))
        return np.reshape(
            [own[(own @ own.mean(axis=0)).argmax()] for own in regions if len(own)], (-1, 3)
        )


def _sightlines(placed: BakedPanel, eye: Array) -> Sightlines:
    """With steps that follow a curved panel, as the gather's samples do."""
    count = len(placed.points)
    normals = placed.normals[:, None]
    steps = placed.panel.steps - dots(placed.panel.steps, normals)[..., None] * normals
    targets = placed.points - eye
    return Sightlines(eye, np.arange(count), targets, steps, np.ones(count), end_at_targets=True)


def _normal_steps(placed: BakedPanel) -> Array:
    """(N, 2, 3): to the normal of the next column and of the next row; 0 at a ragged edge."""
    normals = np.where(placed.covered[..., None], placed.panel.normals, np.nan)
    steps = np.stack([np.gradient(normals, axis=axis) for axis in (1, 0)], axis=2)
    return np.nan_to_num(steps[placed.covered]).astype(float)
