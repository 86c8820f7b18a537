"""What a study needs of a panel or of the glass, as one eye sees it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Light, Panel, SceneEntry, Transfer
from cavebake.kernels.jit import BLACK, Vec
from cavebake.maths.geometry import TINY, Array
from cavebake.tracing.baked import TracedTransfer
from cavebake.tracing.emitters import lit_by
from cavebake.tracing.gather import Surroundings

from .paths import Ends, VectorSums

Case = dict[str, Any]

_LEAST_SEEN = 0.25  # of the largest region
_LAMP_SAMPLES = 30_000  # for a group's share of a region


def load_scene(folder: BuildFolder, scene: SceneEntry) -> tuple[TracedTransfer, dict[str, Panel]]:
    panels = {name: folder.read(folder.panel(scene.name, name), Panel) for name in scene.panels}
    transfer = folder.read(folder.transfer(scene.name), Transfer)
    return TracedTransfer(transfer.showing(panels)), panels


class RegionView(ABC):
    """Texels in regions. Luminances are in cd/m2."""

    FIGURES: ClassVar[tuple[str, ...]] = (
        "reflected",
        "contrast",
        "worst_reflected",
        "worst_contrast",
    )
    REGIONS: ClassVar[int]
    SWEPT_RAYS: ClassVar[
        tuple[int, int]
    ]  # of a region: in all, and those that each sun is traced for

    regions: Array  # for each texel; -1 if the eye does not see it

    def __init__(self, baked: TracedTransfer, eye_in_file: list[float], levels: Array) -> None:
        """`levels` are those of the groups of lamps."""
        self.baked, self.eye_in_file, self.levels = baked, eye_in_file, levels
        self.eye: Array = baked.transfer.scene_from_file @ eye_in_file - baked.transfer.origin

    @abstractmethod
    def gathered(self, lit: Surroundings, chosen: Array, samples: int) -> Array:
        """The luminance of these texels, by source."""

    @abstractmethod
    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        """A value for each case, from (cases, regions) and the illuminance of the ground."""

    @abstractmethod
    def under(self, light: Light, readable: float) -> Case:
        """The figures, and what causes them. `readable` is the least contrast that will do."""

    @abstractmethod
    def trace(self, chosen: Array, each: int, ends: Ends, sums: VectorSums) -> None:
        """For a sweep: two ends for each sample of these texels."""

    @abstractmethod
    def add_sun(self, sun: Vec, sums: Array) -> None:
        """To each region, for one lux: the sun's light that does not come by those rays."""

    def glints(self) -> Array:
        """(N, 3): the places of the sun that a sweep must not miss."""
        return np.empty((0, 3))

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.regions + 1, minlength=self.REGIONS + 1)[1:]

    @property
    def judged(self) -> Array:
        """The counts of the regions that tile the view."""
        return self.counts

    @property
    def may_be_worst(self) -> Array:
        """A sliver of a region beside the steering wheel is too noisy for that."""
        return np.asarray(self.judged >= _LEAST_SEEN * self.judged.max())

    def by_region(self, values: Array) -> Array:
        sums = np.bincount(self.regions + 1, values, self.REGIONS + 1)[1:]
        return sums / np.maximum(self.counts, 1)

    def spread(self, region: int | np.integer, count: int) -> Array:
        """At most this many of its texels, from all over it."""
        own = np.flatnonzero(self.regions == region)
        return own[np.argsort(np.arange(len(own)) * 0.6180339887 % 1)[:count]]

    def lit_by(self, light: Light, levels: Array) -> Surroundings:
        return Surroundings.of(self.baked, lit_by(light), light.lighting, levels)

    def in_the_dark(self, chosen: Array, levels: Array, samples: int) -> Array:
        """The luminance of these texels by the lamps alone."""
        lit = self.lit_by(Light.uniform(BLACK), levels)
        return np.asarray(self.gathered(lit, chosen, max(samples // len(chosen), 2)).sum(axis=1))

    def lamp_shares(self, region: int, whole: float) -> dict[str, float]:
        """Of a region's luminance, with their bounces."""
        chosen, names = np.flatnonzero(self.regions == region), self.baked.transfer.lamps.names
        alone = (self.levels * own[:, None] for own in np.eye(len(names)))
        own = [self.in_the_dark(chosen, x, _LAMP_SAMPLES).mean() if x.any() else 0.0 for x in alone]
        return shares_of(names, np.array(own), max(whole, sum(own)))


def shares_of(names: list[str], values: Array, whole: float) -> dict[str, float]:
    """The largest first, without those below a thousandth."""
    distinct, numbers = np.unique(names, return_inverse=True)
    shares = np.bincount(numbers, values, len(distinct)) / (whole + TINY)
    return {str(distinct[n]): round(shares[n], 3) for n in np.argsort(-shares) if shares[n] > 1e-3}
