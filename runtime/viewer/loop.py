"""The loop of a viewer that is alone or leads: it owns the head, time, light and adaptation."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from cavebake.errors import UserError, warn
from cavebake.geometry import lengths

from ..nodes.messages import fingerprint
from ..state import State
from ..tone import Adapting, Tone
from ..tracking.sources import Tracker
from . import controls
from .rebuilds import Rebuilds, carried_over
from .stage import Stage

if TYPE_CHECKING:
    from ..nodes.lead import Lead

_IDLE_SECONDS = 0.005  # between looks at the tracker and the followers
_LONGEST_STEP = 0.25
_TREMOR = 0.005  # metres


class Viewer:
    def __init__(
        self, stage: Stage, state: State, tracker: Tracker | None, lead: "Lead | None"
    ) -> None:
        self.stage, self.state, self._start, self.tone = stage, state, state, Tone()
        self.on_time_passing: Callable[[float], None] = lambda seconds: None
        self._tracker, self._lead = tracker, lead
        self._rebuilds, self._adapting = Rebuilds(stage.show.selection.folder), Adapting()
        self._drawn: State | None = None
        self._frame, self._complaint = 0, ""

    def run(self) -> None:
        """It draws when something has changed; with followers, always."""
        last = time.perf_counter()
        while self.stage.is_open:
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
            self.stage.poll(0 if has_drawn else _IDLE_SECONDS)

    def start_over(self) -> None:
        self.state, self._adapting = self._start, Adapting()

    def _advance(self, seconds: float) -> None:
        self.on_time_passing(min(seconds, _LONGEST_STEP))
        if self.state.playing:
            self.state = controls.played(self.state, seconds)
        if (
            self._tracker
            and (pose := self._tracker.pose())
            and pose.position is not self.state.head
        ):
            self.state = replace(self.state, head=pose.position, facing=pose.axes)
        head, steady = self.state.head, self.state.steady_head
        if head is not None and (steady is None or lengths(head - steady) > _TREMOR):
            self.state = replace(self.state, steady_head=head)
        if self._lead:
            self._lead.listen()

    def _draw_if_due(self, seconds: float) -> bool:
        stage, lead, state = self.stage, self._lead, self.state
        if not self._adapting.has_started:
            stage.show.load(state)
        own = stage.readings() if self._adapting.has_started else stage.measured(state)
        theirs = lead.readings if lead else []
        # A lead's preview counts only until there are walls.
        self._adapting.take(
            theirs + own if any(stage.show.selection.displays) else theirs or own, seconds
        )
        tone = self._adapting.tone(state)
        always = stage.is_counting or stage.shows_status or (lead and lead.has_followers)
        if (
            state is self._drawn
            and tone.looks_like(self.tone)
            and not (always or stage.show.is_unsettled)
        ):
            return False
        stage.show.load(state)  # so that followers never hear of what is not built
        if lead:
            lead.panels = stage.show.worlds.panels
            lead.announce(self._frame, state, tone)
        stage.draw(state, tone, self._status(tone))
        if lead:
            lead.release()
        stage.swap(self._frame, tone)
        self._drawn, self.tone, self._frame = state, tone, self._frame + 1
        return True

    def _status(self, tone: Tone) -> dict[str, str]:
        rows = {"tracker": self._tracker.status if self._tracker else "none"}
        if tone.adaptation:
            rows["adapted to"] = f"{tone.adaptation.average:.3g} cd/m2"
        return rows | (self._lead.status if self._lead else {})

    def _follow_the_build(self) -> None:
        if taken := self._rebuilds.taken_up(self.stage.show, self.state, self.stage.size):
            (show, self.state), self._adapting = taken, Adapting()
            self._drawn = self._drawn and replace(self.state)
            with suppress(UserError, OSError):  # its scene may be another, and not built yet
                self._start = carried_over(self._start, show, self.stage.size)
            self.stage.take_up(show)
            if self._lead:
                self._lead.rebuilt(fingerprint(show.selection))
