"""A rig with every projector's optics known, and the surface that it lights."""

from dataclasses import dataclass
from pathlib import Path

from cavebake.artifacts import store
from cavebake.artifacts.formats import Calibration
from cavebake.errors import UserError
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.rig_schema import Rig

from .screen import Screen


@dataclass(frozen=True)
class Site:
    rig: Rig
    screen: Screen

    @classmethod
    def built(cls, rig: Rig, calibration: Path) -> "Site":
        """With the artifact at this path, if the rig has photographs."""
        if not rig.calibration:
            return cls(rig, Screen.of(rig))
        found = store.read(calibration, Calibration)
        if [fitted.name for fitted in found.projectors] != [*rig.projector]:
            raise UserError(f"{calibration} is of other projectors. Run `cavebake build bake`.")
        projectors = {}
        for fitted in found.projectors:
            keys = {key: v for key, v in fitted.figures.items() if key in Optics.model_fields}
            projectors[fitted.name] = rig.projector[fitted.name].model_copy(
                update=vars(Optics(**keys))
            )
        screen = Screen(found.triangles, [], len(found.triangles))
        return cls(rig.model_copy(update={"projector": projectors}), screen)
