"""Everything that can differ between two frames of one selection."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cavebake.artifacts.formats import SceneEntry, TimelineEntry
from cavebake.artifacts.formats.choice import Chosen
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
    choices: Chosen = ()
    chosen_option: int = 0  # the one that a key changes
    timeline: TimelineEntry | None = None  # replaces the light
    time: float = 0.0  # seconds along it, or along the selection's film
    playing: bool = False
    head: Array | None = None  # in the rig; None is its resting place
    facing: Array = field(default_factory=lambda: np.eye(3))  # the head's right, up and back
    seat: int = 0  # 0 is the scene's eye
    view: str | None = None  # the named one that was last gone to
    is_panorama: bool = False
    swaps_gait: bool = False  # it flies in a building, or walks in what is none
    caption: tuple[tuple[str, str], ...] = ()  # rows of text over the picture
    marks: Array = field(default_factory=lambda: np.empty((0, 2, 3)))  # lines in the scene
    beam: Array | None = None  # the ends of the wand's
    pattern: str | None = None  # white, black, grid, or the selection's image
    tone_mapped: bool = True
    curve: str = CURVES[0]
    exposure: float = 0.0  # stops
    white_balance: float | Literal["auto"] | None = None  # kelvin
    warped: bool = True
    correction: Correction = Correction()  # noqa: RUF009
    pace: Pace = Pace()  # noqa: RUF009

    @property
    def adapts(self) -> bool:
        return self.tone_mapped and not self.pattern
