"""A panel from one eye, in regions, and its contrast."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Panel, SceneEntry, Transfer
from cavebake.errors import UserError
from cavebake.maths.geometry import Array, dots
from cavebake.tracing.baked import TracedTransfer
from cavebake.tracing.gather import BakedPanel

COLUMNS, ROWS = 8, 6

_LEAST_SEEN = 0.25  # of the largest region


def load_panels(folder: BuildFolder, scene: SceneEntry, names: list[str]) -> dict[str, BakedPanel]:
    panels = {name: folder.read(folder.panel(scene.name, name), Panel) for name in names}
    baked = TracedTransfer(folder.read(folder.transfer(scene.name), Transfer))
    return {name: BakedPanel(baked, panel) for name, panel in panels.items()}


@dataclass(frozen=True)
class PanelView:
    name: str
    placed: BakedPanel
    eye_in_file: list[float]

    @cached_property
    def eye(self) -> Array:
        transfer = self.placed.baked.transfer
        return transfer.scene_from_file @ self.eye_in_file - transfer.origin

    @cached_property
    def regions(self) -> Array:
        """For each texel; -1 if the eye does not see it."""
        placed = self.placed
        if not (visible := placed.visible_from(self.eye)).any():
            faces_it = (dots(self.eye - placed.points, placed.normals) > 0).any()
            cause = "is hidden by the model, or sunk into it," if faces_it else "faces away"
            raise UserError(
                f"The panel '{self.name}' {cause} from the eye at {self.eye_in_file}. "
                "Move one of them."
            )
        row, column = (np.argwhere(placed.covered) * [ROWS, COLUMNS] // placed.covered.shape).T
        return np.where(visible, row * COLUMNS + column, -1)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.regions + 1, minlength=ROWS * COLUMNS + 1)[1:]

    def by_region(self, values: Array) -> Array:
        return np.bincount(self.regions + 1, values, ROWS * COLUMNS + 1)[1:] / np.maximum(
            self.counts, 1
        )

    def figures(self, reflected: Array) -> dict[str, Array]:
        """From (cases, regions) in cd/m2, a value for each case."""
        panel, falloff = self.placed.panel, self.by_region(self.placed.falloff_from(self.eye))

        def contrast(factor: Array, glare: Array) -> Array:
            return (panel.white * factor + glare + 1e-6) / (panel.black * factor + glare + 1e-6)

        shares, cases = self.counts / self.counts.sum(), np.arange(len(reflected))
        # A sliver of a region beside the steering wheel is too noisy to be the worst.
        contrasts = np.where(
            self.counts >= _LEAST_SEEN * self.counts.max(), contrast(falloff, reflected), np.inf
        )
        worst = contrasts.argmin(axis=1)
        return {
            "reflected": reflected @ shares,
            "contrast": contrast(falloff @ shares, reflected @ shares),
            "worst_reflected": reflected[cases, worst],
            "worst_contrast": contrasts[cases, worst],
            "region": worst,
            "falloff": falloff[worst],
        }
