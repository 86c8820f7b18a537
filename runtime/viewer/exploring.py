"""Getting about a scene, and pointing at it: what needs its shape, where `controls` needs none."""

import json
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.artifacts.formats import Transfer
from cavebake.errors import UserError, printable
from cavebake.maths.camera import Viewpoint
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.runtime.scene.obstacles import Obstacles, Pointed
from cavebake.runtime.session.frame_renderer import FrameRenderer
from cavebake.runtime.session.state import State
from cavebake.runtime.viewer.displays import Displays
from cavebake.runtime.viewer.walking import EYE_HEIGHT, PACE, Walker

POINTING_KEYS = {"x", "z", "m"}

_SECONDS_TO_CROSS = 8.0  # a scene, in flight
_STEEPEST_FLOOR = 0.8  # the cosine of its slope
_CROSS = 0.008  # of its distance: the arms of the mark on a point


class Ray(NamedTuple):
    """In the scene."""

    origin: Array
    direction: Array


class Explorer:
    def __init__(self, displays: Displays) -> None:
        self._displays = displays
        self._read: tuple[object, Obstacles] | None = None  # after the scene that they are of
        self._walker: Walker | None = None
        self._measuring_from: Array | None = None

    @property
    def _renderer(self) -> FrameRenderer:
        return self._displays.renderer

    def walks(self, state: State) -> bool:
        return bool(
            state.scene and self._renderer.scene(state.scene).is_building != state.swaps_gait
        )

    def speed(self, state: State) -> float:
        """Metres a second."""
        if not state.scene:
            return 0.0
        size = float(lengths(np.ptp(self._renderer.scene(state.scene).bounds, axis=0)))
        return PACE if self.walks(state) else size / _SECONDS_TO_CROSS

    def moved(self, before: State, after: State) -> State:
        """On foot, a step leads only where the scene lets it."""
        step = after.viewpoint.position - before.viewpoint.position
        walker = step.any() and self.walks(after) and self._walker_at(before)
        if not walker:
            return after
        walker.walk(step)
        return replace(after, viewpoint=replace(after.viewpoint, position=walker.eye))

    def pointed(self, state: State, key: str, ray: Ray) -> State:
        """X names what the ray meets, Z jumps there, and M measures from there or to there."""
        hit = state.scene and self._obstacles(state).pointed_at(*ray)
        if not hit:
            self._measuring_from = None
            return replace(state, caption=(), marks=np.empty((0, 2, 3)))
        if key == "z":
            return self._jumped(state, hit)
        marks = _cross_at(hit.point, ray)
        rows = {"part": hit.part or "unknown", "material": hit.material or "unnamed"}
        start, self._measuring_from = self._measuring_from, None
        if key == "m" and start is None:
            self._measuring_from = hit.point
            rows = {"measuring": "point at the other end"}
        elif key == "m" and start is not None:
            x, y, z = hit.point - start
            marks = np.vstack([marks, _cross_at(start, ray), [[start, hit.point]]])
            spans = {"distance": np.hypot(np.hypot(x, z), y), "level": np.hypot(x, z), "height": y}
            rows = {name: f"{abs(metres):.4f} m" for name, metres in spans.items()}
        return captioned(replace(state, marks=marks), rows)

    def at_next_view(self, state: State) -> State:
        views = state.scene and state.scene.named_views(self._renderer.scene(state.scene).cameras)
        if not (state.scene and views):
            raise UserError("The scene has no named views. Enter prints this one, to paste.")
        names = [*views]
        name = names[(names.index(state.view) + 1) % len(names) if state.view in names else 0]
        viewpoint = self._renderer.named_viewpoint(state.scene, name)
        return captioned(replace(state, view=name, viewpoint=viewpoint), {"view": name})

    def in_next_scene(self, before: State, after: State) -> State:
        """The view stays where the two share a model, and so do the choices that both have."""
        old, new = before.scene, after.scene
        assert new
        choices = [(key, name) for key, name in after.choices if name in new.options.get(key, ())]
        after = replace(after, choices=tuple(choices), caption=(), marks=np.empty((0, 2, 3)))
        self._measuring_from = None
        if not (old and old.model == new.model >= 0):
            start = self._renderer.first_viewpoint(new, after.fov, self._displays.size)
            return replace(after, viewpoint=start)
        eye, look = self._in_file(before, before.viewpoint)
        scene = self._renderer.scene(new)
        position = scene.scene_from_file @ eye - scene.origin
        return replace(after, viewpoint=Viewpoint.looking(position, scene.scene_from_file @ look))

    def as_toml(self, state: State) -> str:
        if not state.scene:
            raise UserError("A view is a place in a scene, and none is shown. Add --scene.")
        pose = self._renderer.pose(state)
        seen = Viewpoint.looking(
            pose.in_scene(pose.head), -state.viewpoint.axes @ pose.facing[:, 2]
        )
        eye, look = self._in_file(state, seen)
        metres = lengths(self._renderer.scene(state.scene).scene_from_file[0])
        decimals = 3 + round(math.log10(metres))  # a millimetre
        taken = {view.name for view in state.scene.views}
        name = next(f"view-{n}" for n in range(1, len(taken) + 2) if f"view-{n}" not in taken)
        table = f"[scene.{json.dumps(state.scene.name, ensure_ascii=False)}.view.{name}]"
        eye, look = (eye.round(decimals) + 0).tolist(), (unit(look).round(4) + 0).tolist()
        return f"{table}\neye = {eye}\nlook = {look}"

    def _in_file(self, state: State, viewpoint: Viewpoint) -> tuple[Array, Array]:
        assert state.scene
        scene = self._renderer.scene(state.scene)
        file_from_scene = np.linalg.inv(scene.scene_from_file)
        eye = file_from_scene @ (viewpoint.position + scene.origin)
        return eye, file_from_scene @ -viewpoint.axes[:, 2]

    def _jumped(self, state: State, hit: Pointed) -> State:
        walker = self._walker_at(state) or Walker(self._obstacles(state), hit.point, EYE_HEIGHT)
        if hit.normal[1] < _STEEPEST_FLOOR or not walker.jump(hit.point):
            return captioned(state, {"jump": "point at a floor, with room to stand"})
        return replace(state, viewpoint=replace(state.viewpoint, position=walker.eye), caption=())

    def _walker_at(self, state: State) -> Walker | None:
        """A new one, if anything else has moved the eye."""
        eye, obstacles = state.viewpoint.position, self._obstacles(state)
        if not (self._walker and self._walker.eye is eye):
            self._walker = Walker.under(obstacles, eye)
        return self._walker

    def _obstacles(self, state: State) -> Obstacles:
        assert state.scene
        scene, folder = self._renderer.scene(state.scene), self._renderer.selection.folder
        if not (self._read and self._read[0] is scene):
            self._read = scene, Obstacles(folder.read(folder.transfer(state.scene.name), Transfer))
            self._walker = None
        return self._read[1]


def captioned(state: State, rows: dict[str, str]) -> State:
    """It prints them too."""
    print(printable("; ".join(f"{key}: {value}" for key, value in rows.items())), flush=True)
    return replace(state, caption=tuple(rows.items()))


def _cross_at(point: Array, ray: Ray) -> Array:
    arms = _CROSS * lengths(point - ray.origin) * np.eye(3)
    return np.stack([point - arms, point + arms], axis=1)
