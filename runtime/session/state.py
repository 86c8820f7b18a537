"""Everything that can differ between two frames of one selection."""

from dataclasses import dataclass, field

import numpy as np

from cavebake.artifacts.formats import SceneEntry, TimelineEntry
from cavebake.maths.camera import Viewpoint
from cavebake.maths.geometry import Array
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.display.tone import CURVES
from cavebake.runtime.reflections.efforts import Pace
from cavebake.shading.lamps import Dimmers


@dataclass(frozen=True, eq=False)
class State:
    scene: SceneEntry | None
    light: str | None
    viewpoint: Viewpoint
    fov: float = 90.0  # degrees across a monitor
    turn: float = 0.0  # degrees that the light is turned about Y
    lamps: Dimmers = ()  # replace those of the light and the timeline
    chosen_lamp: int = 0  # the group that the keys dim
    timeline: TimelineEntry | None = None  # replaces the light
    time: float = 0.0  # seconds along it, or along the selection's film
    playing: bool = False
    head: Array | None = None  # in the rig; None is its resting place
    facing: Array = field(default_factory=lambda: np.eye(3))  # the head's right, up and back
    seat: int = 0  # 0 is the scene's eye
    pattern: str | None = None  # white, black, grid, or the selection's image
    tone_mapped: bool = True
    curve: str = CURVES[0]
    exposure: float = 0.0  # stops
    warped: bool = True
    correction: Correction = Correction()  # noqa: RUF009
    pace: Pace = Pace()  # noqa: RUF009

    @property
    def adapts(self) -> bool:
        return self.tone_mapped and not self.pattern
