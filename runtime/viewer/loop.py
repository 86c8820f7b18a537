"""The loop of a viewer that is alone or leads: it owns the head, time, light and adaptation."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from cavebake.errors import UserError, printable, warn
from cavebake.io.addresses import WAND_ACTIONS
from cavebake.maths.geometry import lengths
from cavebake.runtime.display.tone import AutoExposure, Tone
from cavebake.runtime.nodes.messages import fingerprint
from cavebake.runtime.reflections.efforts import Governor, Pace
from cavebake.runtime.session.state import State
from cavebake.runtime.tracking.sources import Tracker
from cavebake.runtime.tracking.wand import Wand
from cavebake.runtime.viewer import actions, controls
from cavebake.runtime.viewer.displays import Displays
from cavebake.runtime.viewer.rebuilds import Rebuilds, carried_over

if TYPE_CHECKING:
    from cavebake.runtime.nodes.lead import Lead

_IDLE_SECONDS = 0.005  # between looks at the tracker and the followers
_LONGEST_STEP = 0.25
_TREMOR = 0.005  # metres
_NOD = 0.1  # radians of the head, which move an eye about as far
_PAUSE = 0.2  # seconds without a move before reflections settle; a slow head has shorter ones
_MOVING = (
    "scene",
    "light",
    "lamps",
    "viewpoint",
    "fov",
    "turn",
    "timeline",
    "time",
    "seat",
)


class Viewer:
    def __init__(
        self, displays: Displays, state: State, tracker: Tracker | None, lead: "Lead | None",
        governor: Governor, wand: Wand | None = None,
    ) -> None:  # fmt: skip
        self.displays, self.state, self._start, self.tone = displays, state, state, Tone()
        self.on_time_passing: Callable[[float], None] = lambda seconds: None
        self._tracker, self._lead, self._wand = tracker, lead, wand
        self._rebuilds = Rebuilds(displays.frame_renderer.selection.folder)
        self._adapting = AutoExposure()
        self._drawn: State | None = None
        self._frame, self._complaint = 0, ""
        self._lamp_status = ""  # the dimmer that a key last touched
        self._governor, self._moved, self._facing = governor, 0.0, state.facing
        self._steady_head = state.head  # where it was when it last moved by more than a tremor

    def run(self) -> None:
        """It draws when something has changed; with followers, always."""
        last = time.perf_counter()
        while self.displays.is_open:
            seconds, last = time.perf_counter() - last, time.perf_counter()
            self._follow_the_build()
            self._advance(seconds)
            try:
                has_drawn = self._draw_if_due(seconds)
            except (UserError, OSError) as error:  # a light that is not built is no reason to close
                if self._drawn is None:
                    raise
                if str(error) != self._complaint:
                    warn(str(error))
                self._complaint = str(error)
                self.state, has_drawn = replace(self._drawn, playing=False), False
            self.displays.poll(0 if has_drawn else _IDLE_SECONDS)

    def press(self, key: str) -> None:
        frame_renderer = self.displays.frame_renderer
        if key == "r":
            self.state, self._adapting = self._start, AutoExposure()
        elif key in controls.LAMP_KEYS:
            self.state, self._lamp_status = actions.dimmed(frame_renderer, self.state, key)
            print(f"--lamp {printable(self._lamp_status)}", flush=True)
        else:
            self.state = actions.pressed(frame_renderer, self.state, key, self.displays.size)

    def _obey(self, wand: Wand, seconds: float) -> None:
        for action in wand.take_presses():
            try:
                self.press(WAND_ACTIONS[action])
            except (UserError, OSError) as error:
                warn(str(error))
        if (stick := wand.stick).any():
            speed = wand.keys.speed or actions.walking_speed(
                self.displays.frame_renderer, self.state
            )
            axes = wand.axes if wand.axes is not None else self.state.facing
            self.state = controls.steered(self.state, stick, -axes[:, 2], seconds, speed)

    def _advance(self, seconds: float) -> None:
        self.on_time_passing(min(seconds, _LONGEST_STEP))
        if self._wand:
            self._obey(self._wand, min(seconds, _LONGEST_STEP))
        if self.state.playing:
            # A film that cannot be decoded in time slows down, or each frame would be later still.
            selection = self.displays.frame_renderer.selection
            step = min(seconds, _LONGEST_STEP) if selection.film else seconds
            self.state = controls.played(self.state, step, selection)
        if (
            self._tracker
            and (pose := self._tracker.pose())
            and pose.position is not self.state.head
        ):
            self.state = replace(self.state, head=pose.position, facing=pose.axes)
        if self._lead:
            self._lead.listen()

    def _draw_if_due(self, seconds: float) -> bool:
        displays, lead, state = self.displays, self._lead, self.state
        if not self._adapting.has_started:
            displays.frame_renderer.load(state)
        own = displays.readings() if self._adapting.has_started else displays.measured(state)
        theirs = lead.readings if lead else []
        # A lead's preview counts only until there are walls.
        self._adapting.take(
            theirs + own if any(displays.frame_renderer.selection.displays) else theirs or own,
            seconds,
        )
        tone = self._adapting.tone(state.adapts, state.exposure, state.curve)
        always = displays.is_counting or displays.shows_status or (lead and lead.has_followers)
        if (
            state is self._drawn
            and tone.looks_like(self.tone)
            and not (always or displays.frame_renderer.is_unsettled)
        ):
            return False
        displays.frame_renderer.load(state)  # so that followers never hear of what is not built
        shown = replace(state, pace=self._pace(state))
        if lead:
            lead.announce(self._frame, shown, tone)
        displays.draw(shown, tone, self._status(tone))
        if lead:
            lead.release()
        displays.swap(self._frame, tone)
        if (
            shown.pace.is_moving
            and displays.frame_renderer.resources.renderer.reflections.are_unsettled
        ):
            self._governor.take(displays.seconds)
        self._drawn, self.tone, self._frame = state, tone, self._frame + 1
        return True

    def _pace(self, state: State) -> Pace:
        before, now = self._drawn, time.perf_counter()
        has_changed = not before or any(
            getattr(state, k) is not getattr(before, k) for k in _MOVING
        )
        head, steady = state.head, self._steady_head
        if head is not None and (steady is None or lengths(head - steady) > _TREMOR):
            self._steady_head = head
            has_changed = True
        if has_changed or abs(state.facing - self._facing).max() > _NOD:
            self._moved, self._facing = now, state.facing
        return Pace(self._governor.effort, is_moving=now < self._moved + _PAUSE)

    def _status(self, tone: Tone) -> dict[str, str]:
        rows = {"tracker": self._tracker.status if self._tracker else "none"}
        rows["reflections"] = self._governor.effort
        if self._lamp_status:
            rows["lamp"] = self._lamp_status
        if self._wand:
            rows["wand"] = self._wand.status
        if film := self.displays.frame_renderer.selection.film:
            rows["film"] = f"{self.state.time:.1f} of {film.duration:.1f} s"
        if tone.adaptation:
            rows["adapted to"] = f"{tone.adaptation.average:.3g} cd/m2"
        return rows | (self._lead.status if self._lead else {})

    def _follow_the_build(self) -> None:
        if taken := self._rebuilds.taken_up(
            self.displays.frame_renderer, self.state, self.displays.size
        ):
            (frame_renderer, self.state), self._adapting = taken, AutoExposure()
            self._drawn = self._drawn and replace(self.state)
            with suppress(UserError, OSError):  # its scene may be another, and not built yet
                self._start = carried_over(self._start, frame_renderer, self.displays.size)
            self.displays.take_up(frame_renderer)
            if self._lead:
                self._lead.rebuilt(fingerprint(frame_renderer.selection))
