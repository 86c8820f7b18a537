"""A rig with every projector's optics known, and the surface that it lights."""

from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from cavebake.artifacts import store
from cavebake.artifacts.formats import Calibration
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.projector_schema import Derived, Optics, Projector
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.rig.optics.gain import gain_table
from cavebake.pipeline.rig.optics.screen import Screen


@dataclass(frozen=True)
class Site:
    rig: Rig
    screen: Screen
    recorded_gain: Array | None = None  # replaces the rig's `screen_gain`

    @property
    def gain(self) -> Array:
        if self.recorded_gain is not None:
            return self.recorded_gain
        return gain_table(self.rig.screen_gain)

    @classmethod
    def built(cls, rig: Rig, calibration: Path) -> "Site":
        """With the artifact at this path, if the rig has photographs."""
        if not rig.calibration:
            return cls(rig, Screen.of(rig))
        found = store.read(calibration, Calibration)
        if [fitted.name for fitted in found.projectors] != [*rig.with_lenses]:
            raise UserError(f"{calibration} is of other projectors. Run `cavebake build bake`.")
        return cls.found(rig, found)

    @classmethod
    def found(cls, rig: Rig, found: Calibration) -> "Site":
        fitted = {one.name: one.figures for one in found.projectors}
        projectors = {name: _as_fitted(rig.projector[name], fitted[name]) for name in fitted}
        projectors = rig.projector | _with_measured_light(projectors, fitted)
        if rig.surface:
            screen = Screen.of(rig)
        else:
            screen = Screen(found.triangles, [], len(found.triangles), [*rig.screen.values()])
        return cls(rig.model_copy(update={"projector": projectors}), screen)


def optics_of(figures: dict[str, Any]) -> Optics:
    return Optics(**{key: value for key, value in figures.items() if key in Optics.model_fields})


def _as_fitted(projector: Projector, figures: dict[str, Any]) -> Projector:
    return projector.model_copy(update=vars(optics_of(figures))).deriving(
        wall=tuple(figures.get("wall", Derived.wall)), is_placed=figures.get("is_placed", True)
    )


def _with_measured_light(
    projectors: dict[str, Projector], fitted: dict[str, dict[str, Any]]
) -> dict[str, Projector]:
    """A key that is given wins. Photographs tell only which projector is the brighter, so the
    `lumens` that are given set the scale."""
    lights = {name: figures.get("light", {}) for name, figures in fitted.items()}
    measured = [name for name, light in lights.items() if "brightness" in light]
    anchors = [name for name in measured if projectors[name].given("lumens")] or measured
    scales = [projectors[name].lumens / lights[name]["brightness"] for name in anchors]
    for name, light in lights.items():
        keys = projectors[name]
        if "response" in light and not keys.given("gamma", "response"):
            keys = keys.deriving(response=tuple(map(tuple, light["response"])))
        if name in measured:
            lumens = light["brightness"] * geometric_mean(scales)
            found = {"lumens": lumens, "vignetting": light["vignetting"]}
            update = {key: value for key, value in found.items() if not keys.given(key)}
            keys = keys.deriving(brightest_pixel=tuple(light["brightest_pixel"]))
            keys = keys.model_copy(update=update)
        projectors = projectors | {name: keys}
    return projectors
