"""What a study needs of a panel or of the glass, as one eye sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Light, Panel, SceneEntry, Transfer
from cavebake.artifacts.formats.choice import Chosen
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import BLACK, Vec
from cavebake.pipeline.light.daylight import SUN_RADIUS
from cavebake.pipeline.studies.facets import SmoothFacets
from cavebake.pipeline.studies.gather import LitScene, add_rough_sunlight
from cavebake.pipeline.studies.gather_points import GatherPoints
from cavebake.pipeline.studies.glints import Glints
from cavebake.pipeline.studies.tally import GlareSources
from cavebake.pipeline.studies.veil import Veil
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.sampling import GOLDEN

Case = dict[str, Any]  # figures by their names in `--json`

_LEAST_SEEN = 0.25  # of the largest region
_LAMP_SAMPLES = 30_000  # for a group's share of a region
_SUNLIT_TEXELS = 96  # of each region, under each sun of a sweep


def load_scene(
    folder: BuildFolder, scene: SceneEntry, chosen: Chosen = ()
) -> tuple[TracedTransfer, dict[str, Panel]]:
    panels = {name: folder.read(folder.panel(scene.name, name), Panel) for name in scene.panels}
    transfer = folder.read(folder.transfer(scene.name), Transfer)
    return TracedTransfer(transfer.in_combination(chosen).showing(panels)), panels


@dataclass(frozen=True)
class Limits:
    """Each applies to the region that is worst for it."""

    min_contrast: float = 0.0
    max_reflected: float = np.inf

    def met_by(self, case: Case) -> bool:
        return bool(
            case["worst_contrast"] >= self.min_contrast
            and case["worst_reflected"] <= self.max_reflected
        )

    def culprit(self, case: Case) -> str:
        """The figure whose causes are told: the contrast, unless it alone keeps its limit."""
        keeps_contrast = case["worst_contrast"] >= self.min_contrast
        return "worst_reflected" if keeps_contrast and not self.met_by(case) else "worst_contrast"


class RegionView(ABC):
    """Texels in regions. Luminances are in cd/m2."""

    FIGURES: ClassVar[tuple[str, ...]] = (
        "reflected",
        "contrast",
        "worst_reflected",
        "worst_contrast",
    )
    REGIONS: ClassVar[int]
    SWEPT_SAMPLES: ClassVar[int]  # of a region
    SWEPT_HITS: ClassVar[int]  # of their rays, which get a shadow ray to each sun

    regions: Array  # for each texel; -1 if the eye does not see it
    veil: Veil

    def __init__(self, baked: TracedTransfer, eye_in_file: list[float], levels: Array) -> None:
        """`levels` are those of the groups of lamps."""
        self.baked = baked
        self.eye_in_file = eye_in_file
        self.levels = levels
        self.eye: Array = baked.transfer.scene_from_file @ eye_in_file - baked.transfer.origin

    @abstractmethod
    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        """A value for each case, from (cases, regions) and the illuminance of the ground. They are
        the FIGURES, and those of `extremes`."""

    @abstractmethod
    def place_of(self, region: int) -> Case:
        """Where it lies, for a user."""

    @abstractmethod
    def under(self, light: Light, limits: Limits, effort: float = 1.0) -> Case:
        """The figures, and what causes the limits' culprit. `effort` scales the samples."""

    @property
    def gather_points(self) -> list[GatherPoints]:
        """All that send light to the eye."""
        return [self.veil.points]

    def sunlit(self, sun: Vec) -> Array:
        """(REGIONS, 3) for one lux: the sun that the gather points reflect straight to the eye."""
        scene = self.baked.scene.rays
        tally = GlareSources().tally(self.REGIONS)
        for points in self._sunlit_points:
            add_rough_sunlight(scene, points, self.regions[points.texels], sun, tally)
        self._glints.add_by_region(sun, tally)
        return tally.colours

    def glinting_suns(
        self, reached: Callable[[Array], Array], sunlight: Callable[[Array], Array]
    ) -> Array:
        """(N, 3): those that a sweep must not miss. The arguments are `Glints.worst_suns`'s."""
        return self._glints.worst_suns(reached, sunlight)

    @property
    def is_glossy(self) -> bool:
        """Whether a sun between the swept ones may be much worse than they."""
        return self.veil.is_glossy

    @property
    def facets(self) -> SmoothFacets:
        """Those whose glints a sweep adds."""
        return self.veil.facets

    @cached_property
    def counts(self) -> Array:
        """The texels of each region."""
        return np.bincount(self.regions + 1, minlength=self.REGIONS + 1)[1:]

    @property
    def judged(self) -> Array:
        """The counts of the regions that tile the view."""
        return self.counts

    def extremes(self, reflected: Array, contrast_at: Callable[[Array], Array]) -> dict[str, Array]:
        """Each case's most reflection and least contrast, and their regions. A sliver beside the
        steering wheel is noisy, so its light counts as spread over the least size of a region."""
        reflected = reflected * np.minimum(self.judged / (_LEAST_SEEN * self.judged.max()), 1)
        contrasts = np.where(self.judged > 0, contrast_at(reflected), np.inf)
        reflected = np.where(self.judged > 0, reflected, -np.inf)
        return {
            "worst_reflected": reflected.max(axis=1),
            "worst_contrast": contrasts.min(axis=1),
            "worst_reflected_region": reflected.argmax(axis=1),
            "worst_contrast_region": contrasts.argmin(axis=1),
        }

    def by_region(self, values: Array) -> Array:
        """The means of a value for each texel."""
        sums = np.bincount(self.regions + 1, values, self.REGIONS + 1)[1:]
        return sums / np.maximum(self.counts, 1)

    def spread(self, region: int | np.integer, count: int) -> Array:
        """At most this many of its texels, from all over it."""
        own = np.flatnonzero(self.regions == region)
        return own[np.argsort(np.arange(len(own)) * GOLDEN % 1)[:count]]

    def lit_by(self, light: Light, levels: Array) -> LitScene:
        return LitScene.of(self.baked, light, levels)

    def in_the_dark(self, chosen: Array, levels: Array, samples: int) -> Array:
        """The luminance of these texels by the lamps alone."""
        lit = self.lit_by(Light.uniform(BLACK), levels)
        return self._lamplit(lit, chosen, max(samples // len(chosen), 2))

    def _lamplit(self, lit: LitScene, chosen: Array, samples: int) -> Array:
        veil = self.veil.gathered(lit, chosen, samples).by_texel(len(self.regions))
        return np.asarray(veil[chosen].sum(axis=1))

    def lamp_shares(self, region: int, whole: float) -> dict[str, float]:
        """Of a region's luminance, with their bounces."""
        chosen = np.flatnonzero(self.regions == region)
        names = self.baked.transfer.lamps.names
        luminances = np.zeros(len(names))
        for group in np.flatnonzero(self.levels.any(axis=1)):
            alone = np.zeros(self.levels.shape)
            alone[group] = self.levels[group]
            luminances[group] = self.in_the_dark(chosen, alone, _LAMP_SAMPLES).mean()
        return shares_of(names, luminances, max(whole, luminances.sum()))

    @cached_property
    def _sunlit_points(self) -> list[GatherPoints]:
        """The few that a sweep's suns are traced for, each weighted by its share of its region."""
        shares = np.zeros(len(self.regions))
        for region in np.flatnonzero(self.counts):
            some = self.spread(region, _SUNLIT_TEXELS)
            shares[some] = 1 / len(some)
        weighted = (points.weighted(shares) for points in self.gather_points)
        return [points for points in weighted if len(points.keys)]

    @cached_property
    def _glints(self) -> Glints:
        scene = self.baked.scene.rays
        return Glints(scene, self.facets, self.regions, self.counts, float(SUN_RADIUS))


def shares_of(names: list[str], values: Array, whole: float) -> dict[str, float]:
    """The largest first, without those below a thousandth."""
    distinct, numbers = np.unique(names, return_inverse=True)
    shares = np.bincount(numbers, values, len(distinct)) / (whole + TINY)
    return {str(distinct[n]): round(shares[n], 3) for n in np.argsort(-shares) if shares[n] > 1e-3}
