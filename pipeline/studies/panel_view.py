"""A panel from one eye, in regions, and its contrast.

Covers before it dim its picture and its reflection, and add their own reflection as a veil.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cavebake.artifacts.formats import Light, Panel
from cavebake.artifacts.formats.panel import level_of_panel
from cavebake.errors import UserError
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import TINY, Array, dots
from cavebake.pipeline.kernels.jit import vector
from cavebake.pipeline.studies.facets import SmoothFacets, mirror_facets
from cavebake.pipeline.studies.gather import LitScene, gather
from cavebake.pipeline.studies.gather_points import GatherPoints
from cavebake.pipeline.studies.recovery import brightest_sky, recovery
from cavebake.pipeline.studies.rows import joined
from cavebake.pipeline.studies.sightlines import Sightlines, transmittances
from cavebake.pipeline.studies.tally import OTHER_SOURCES, GlareSources
from cavebake.pipeline.studies.veil import Veil, without_direct_sun
from cavebake.pipeline.studies.view import Case, Limits, RegionView, shares_of
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.panel import PlacedPanel

COLUMNS = 8
ROWS = 6

_SAMPLES = 1_200_000
_PEAKED = 3.0  # a BRDF's peak over its median, from which the sun's exact place matters
_READABLE = 2.0  # the contrast that will do, without a limit


class PanelView(RegionView):
    REGIONS = COLUMNS * ROWS
    SWEPT_SAMPLES = 8192
    SWEPT_HITS = 512

    def __init__(
        self,
        name: str,
        baked: TracedTransfer,
        panel: Panel,
        eye_in_file: list[float],
        levels: Array,
    ) -> None:
        super().__init__(baked, eye_in_file, levels)
        scene = baked.scene
        placed = PlacedPanel.of(panel, scene, baked.transfer.origin)
        self.panel = panel
        self.placed = placed

        lines = _sightlines(panel, placed, self.eye)
        eyes = np.tile(self.eye, (len(placed.points), 1))
        unmasked = np.zeros(len(eyes), bool)
        self._passing = transmittances(scene.rays, unmasked, eyes, lines.directions, lines.reaches)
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
        self._sources = GlareSources(len(panel.window_names), panel.window_numbers)
        texels = GatherPoints.on_panel(placed, panel.steps, self.eye, self._passing)
        self._points = texels.part(visible)
        self.veil = Veil(scene, self._lines, self._sources, placed.masked)

        dimmer = level_of_panel(name, baked.transfer.materials, levels)
        falloff = _falloff(panel, -dots(lines.directions, placed.normals))
        shown = (self._passing * dimmer) @ LUMINANCE * falloff
        self._factors = self.by_region(shown)  # on white and black

    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        panel = self.panel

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
        panel = self.panel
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
        bright = brightest_sky(lit.world.scene, lit.world.sky, vector(self.eye), self.placed.masked)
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

    @property
    def gather_points(self) -> list[GatherPoints]:
        return [self._points, *super().gather_points]

    def glinting_suns(
        self, reached: Callable[[Array], Array], sunlight: Callable[[Array], Array]
    ) -> Array:
        suns = super().glinting_suns(reached, sunlight)
        return np.vstack([suns, reached(self._mirrored_skies())]) if self._is_peaked else suns

    @property
    def is_glossy(self) -> bool:
        return bool(self.panel.specular or self._is_peaked or super().is_glossy)

    @property
    def facets(self) -> SmoothFacets:
        if not self.panel.specular:
            return super().facets
        seen = self._lines.texels
        own = mirror_facets(
            self._lines,
            self.placed.normals[seen],
            _normal_steps(self.panel, self.placed.covered)[seen],
            self.panel.specular * self._passing[seen],
            self.placed.masked,
        )
        return joined([own, super().facets])

    def _lamplit(self, lit: LitScene, chosen: Array, samples: int) -> Array:
        own = self._gathered(lit, chosen, samples)[chosen].sum(axis=1)
        return np.asarray(own + super()._lamplit(lit, chosen, samples))

    def _gathered(self, lit: LitScene, chosen: Array, samples: int) -> Array:
        """(texels, sources): what the panel itself reflects to the eye from the chosen ones."""
        points = self._points.of_texels(chosen)
        luminances = self._sources.tally(len(self.regions)).sources
        luminances[points.texels] = gather(lit, points, samples, self._sources)
        return luminances

    @cached_property
    def _is_peaked(self) -> bool:
        brdf = self.panel.brdf
        return bool(brdf.any() and brdf.max() > _PEAKED * np.median(brdf[brdf > 0]))

    def _mirrored_skies(self) -> Array:
        """For each region, the middle of the open sky that it mirrors."""
        seen = self._lines.texels
        views = -self._lines.directions
        normals = self.placed.normals[seen]
        mirrors = 2 * dots(views, normals)[:, None] * normals - views
        masked = np.full(len(seen), self.placed.masked)
        far = np.full(len(seen), np.inf)
        passing = transmittances(
            self.baked.scene.rays, masked, self.placed.points[seen], mirrors, far
        )
        is_open = passing.any(axis=1) & (mirrors[:, 1] > 0)
        middles = []
        for region in np.unique(self.regions[seen][is_open]):
            own = mirrors[is_open & (self.regions[seen] == region)]
            middles.append(own[(own @ own.mean(axis=0)).argmax()])
        return np.reshape(middles, (-1, 3))


def _falloff(panel: Panel, cosines: Array) -> Array:
    degrees = np.degrees(np.arccos(cosines.clip(0, 1)))
    return np.interp(degrees, range(len(panel.falloff)), panel.falloff)


def _sightlines(panel: Panel, placed: PlacedPanel, eye: Array) -> Sightlines:
    """With steps that follow a curved panel, as the gather's samples do."""
    count = len(placed.points)
    normals = placed.normals[:, None]
    steps = panel.steps - dots(panel.steps, normals)[..., None] * normals
    targets = placed.points - eye
    return Sightlines(eye, np.arange(count), targets, steps, np.ones(count), end_at_targets=True)


def _normal_steps(panel: Panel, covered: Array) -> Array:
    """(N, 2, 3): to the normal of the next column and of the next row; 0 at a ragged edge."""
    normals = np.where(covered[..., None], panel.normals, np.nan)
    steps = np.stack([np.gradient(normals, axis=axis) for axis in (1, 0)], axis=2)
    return np.nan_to_num(steps[covered]).astype(float)
