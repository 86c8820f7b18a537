"""The loop of a viewer that is alone or leads: it owns the head, time, light and adaptation."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cavebake.errors import UserError, printable, warn
from cavebake.io.addresses import WAND_ACTIONS
from cavebake.maths.geometry import lengths, unit
from cavebake.runtime.display.tone import AutoExposure, Tone
from cavebake.runtime.nodes.lead import Lead
from cavebake.runtime.nodes.messages import fingerprint
from cavebake.runtime.reflections.efforts import Governor, Pace
from cavebake.runtime.session.state import State
from cavebake.runtime.tracking.poses import TrackedPose
from cavebake.runtime.tracking.sources import Trackers
from cavebake.runtime.tracking.wand import Wand
from cavebake.runtime.viewer import controls
from cavebake.runtime.viewer.displays import Displays
from cavebake.runtime.viewer.exploring import POINTING_KEYS, Explorer, Ray, captioned
from cavebake.runtime.viewer.rebuilds import BuildWatcher, carried_over

_IDLE_SECONDS = 0.005  # between looks at the tracker and the followers
_LONGEST_STEP = 0.25  # seconds that one frame may move anything by
_CAPTION_SECONDS = 6.0
_BEAM = 20.0  # metres: the first wall ends it
_TREMOR = 0.005  # metres
_NOD = 0.1  # radians of the head, which move an eye about as far
_PAUSE = 0.2  # seconds without a move before reflections settle; a slow head has shorter ones
_MOVING = "scene", "light", "lamps", "viewpoint", "fov", "turn", "timeline", "time", "choices"


class Viewer:
    def __init__(
        self, displays: Displays, state: State, trackers: Trackers, lead: Lead | None, effort: str
    ) -> None:
        self.displays = displays
        self.state = self._start = state
        self.tone = Tone()
        self.on_time_passing: Callable[[float], None] = lambda seconds: None
        self._tracker, self._wand = trackers
        self._lead = lead
        self._governor = Governor(effort)
        self._watcher = BuildWatcher(displays)
        self._explorer = Explorer(displays)
        self._caption_until = 0.0
        self._exposure = AutoExposure()
        self._drawn: State | None = None
        self._at_last_move = state
        self._moving_until = 0.0
        self._frame = 0
        self._complaint = ""
        self._lamp_status = ""  # the dimmer that a key last touched

    def run(self) -> None:
        """It draws when something has changed; with followers, always."""
        last = time.perf_counter()
        while self.displays.is_open:
            seconds = time.perf_counter() - last
            last += seconds
            self._reload()
            self._advance(seconds)
            try:
                has_drawn = self._draw_if_due(seconds)
            except (UserError, OSError) as error:  # a light that is not built is no reason to close
                if self._drawn is None:
                    raise
                if str(error) != self._complaint:
                    warn(str(error))
                self._complaint = str(error)
                self.state = replace(self._drawn, playing=False)
                has_drawn = False
            self.displays.poll(0 if has_drawn else _IDLE_SECONDS)

    def press(self, key: str, ray: Ray | None = None) -> None:
        """A key, or a wand's button. Without a ray, it points where the head faces."""
        renderer, explorer, old = self.displays.renderer, self._explorer, self.state
        if key == "r":
            self.state = self._start
            self._exposure = AutoExposure()
        elif key in controls.LAMP_KEYS:
            self._dim(key)
        elif key in POINTING_KEYS:
            self.state = explorer.pointed(old, key, ray or self._ray_from(None))
        elif key == "v":
            self.state = explorer.at_next_view(old)
        elif key == "enter":
            print(printable(explorer.as_toml(old)), flush=True)
        else:
            new = controls.pressed(old, key, renderer.selection)
            if new.scene != old.scene:
                new = explorer.in_next_scene(old, new)
            elif new.seat != old.seat:
                start = renderer.first_viewpoint(new.scene, new.fov, self.displays.size, new.seat)
                new = replace(new, viewpoint=start)
            elif new.choices is not old.choices and new.scene:
                option = [*new.scene.options][new.chosen_option]
                new = captioned(new, {option: dict(new.choices)[option]})
            elif key == "f":
                new = captioned(new, {"moving": "on foot" if explorer.walks(new) else "in flight"})
            self.state = new
        if self.state.caption is not old.caption:
            self._caption_until = time.perf_counter() + _CAPTION_SECONDS

    def hold(self, key: str, seconds: float) -> None:
        state, explorer = self.state, self._explorer
        held = controls.held(state, key, seconds, explorer.speed(state), explorer.walks(state))
        self.state = explorer.moved(state, held)

    def _ray_from(self, wand: TrackedPose | None) -> Ray:
        head = self.displays.renderer.pose(self.state)
        start, axes = (wand.position, wand.axes) if wand else (head.head, head.facing)
        return Ray(head.in_scene(start), -self.state.viewpoint.axes @ axes[:, 2])

    def _dim(self, key: str) -> None:
        """It prints the chosen dimmer as `--lamp` takes it."""
        world = self.displays.renderer.world(self.state)
        names = world.scene.lamps.table.names if world.scene else []
        if not names:
            raise UserError("The scene has no lamps. Add a [scene.NAME.lamp.NAME] table.")
        self.state = controls.dimmed(self.state, key, names, world.light.levels(names))
        chosen = self.state.chosen_lamp % len(names)
        level = self.displays.renderer.world(self.state).light.levels(names)[chosen]
        self._lamp_status = f"{names[chosen]}={','.join(f'{x:.3g}' for x in level)}"
        print(f"--lamp {printable(self._lamp_status)}", flush=True)

    def _advance(self, seconds: float) -> None:
        step = min(seconds, _LONGEST_STEP)
        self.on_time_passing(step)
        if self._wand:
            self._apply_wand(self._wand, step)
        if self.state.caption and time.perf_counter() > self._caption_until:
            self.state = replace(self.state, caption=())
        if self.state.playing:
            # A film that cannot be decoded in time slows down, or each frame would be later still.
            selection = self.displays.renderer.selection
            self.state = controls.played(self.state, step if selection.film else seconds, selection)
        pose = self._tracker and self._tracker.pose()
        if pose and pose.position is not self.state.head:
            self.state = replace(self.state, head=pose.position, facing=pose.axes)
        if self._lead:
            self._lead.listen()

    def _apply_wand(self, wand: Wand, seconds: float) -> None:
        pose = wand.pose  # once, since it may be lost at any moment
        for action in wand.take_presses():
            try:
                self.press(WAND_ACTIONS[action], self._ray_from(pose))
            except (UserError, OSError) as error:
                warn(str(error))
        stick, explorer = wand.stick, self._explorer
        if stick.any():
            ahead = -(pose.axes if pose else self.state.facing)[:, 2]
            ahead = unit(ahead * [1, 0, 1]) if explorer.walks(self.state) else ahead
            speed = wand.keys.speed or explorer.speed(self.state)
            steered = controls.steered(self.state, stick, ahead, seconds, speed)
            self.state = explorer.moved(self.state, steered)
        if pose and POINTING_KEYS & {WAND_ACTIONS[action] for action in wand.keys.buttons}:
            start, way = self._ray_from(pose)
            self.state = replace(self.state, beam=np.array([start, start + _BEAM * way]))
        elif self.state.beam is not None:
            self.state = replace(self.state, beam=None)

    def _draw_if_due(self, seconds: float) -> bool:
        displays = self.displays
        tone = self._adapted_tone(seconds)
        has_followers = self._lead and self._lead.has_followers
        always = displays.frames_left or displays.shows_status or has_followers
        is_same = self.state is self._drawn and tone.looks_like(self.tone)
        if is_same and not (always or displays.renderer.is_unsettled):
            return False
        displays.renderer.load(self.state)  # so that followers never hear of what is not built
        shown = replace(self.state, pace=Pace(self._governor.effort, self._is_moving()))
        if self._lead:
            self._lead.announce(self._frame, shown, tone)
        displays.draw(shown, tone, self._status(tone))
        if self._lead:
            self._lead.release()
        displays.swap(self._frame, shown, tone)
        reflections = displays.renderer.resources.renderer.reflections
        if shown.pace.is_moving and reflections.are_unsettled:
            self._governor.take(displays.seconds)
        self._drawn = self.state
        self.tone = tone
        self._frame += 1
        return True

    def _adapted_tone(self, seconds: float) -> Tone:
        if self._exposure.has_started:
            own = self.displays.readings()
        else:
            self.displays.renderer.load(self.state)
            own = self.displays.measured(self.state)
        theirs = self._lead.readings if self._lead else []
        is_preview = not any(self.displays.names)  # which counts only until there are walls
        self._exposure.take((theirs or own) if is_preview else theirs + own, seconds)
        return self.displays.renderer.tone(self.state, self._exposure)

    def _is_moving(self) -> bool:
        now = self.state
        then = self._at_last_move
        has_changed = any(getattr(now, key) is not getattr(then, key) for key in _MOVING)
        if now.head is None or then.head is None:
            has_moved = now.head is not then.head
        else:
            has_moved = bool(lengths(now.head - then.head) > _TREMOR)
        has_turned = abs(now.facing - then.facing).max() > _NOD
        if has_changed or has_moved or has_turned or not self._drawn:
            self._at_last_move = now
            self._moving_until = time.perf_counter() + _PAUSE
        return time.perf_counter() < self._moving_until

    def _status(self, tone: Tone) -> dict[str, str]:
        rows = {"tracker": self._tracker.status if self._tracker else "none"}
        rows["reflections"] = self._governor.effort
        if self._lamp_status:
            rows["lamp"] = self._lamp_status
        if self._wand:
            rows["wand"] = self._wand.status
        if film := self.displays.renderer.selection.film:
            rows["film"] = f"{self.state.time:.1f} of {film.duration:.1f} s"
        if tone.adaptation:
            rows["adapted to"] = f"{tone.adaptation.average:.3g} cd/m2"
        return rows | (self._lead.status if self._lead else {})

    def _reload(self) -> None:
        if state := self._watcher.reload(self.state):
            self.state = state
            self._exposure = AutoExposure()
            self._drawn = self._drawn and replace(state)  # what to fall back on, and not yet drawn
            with suppress(UserError, OSError):  # its scene may be another, and not built yet
                self._start = carried_over(self._start, self.displays.renderer, self.displays.size)
            if self._lead:
                self._lead.rebuilt(fingerprint(self.displays.renderer.selection))
