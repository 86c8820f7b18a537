"""A follower's loop: draw what the lead announces, and swap when it says so."""

import time
from contextlib import suppress

from OpenGL import GL

from cavebake.errors import UserError, warn

from ..nodes import messages
from ..nodes.messages import Message, encode
from ..nodes.sockets import Link
from ..panels.sharing import Sharing
from ..state import State
from ..tone import Tone
from .rebuilds import Rebuilds
from .stage import Stage

_GREETING_INTERVAL, _SWAP_PATIENCE, _WORRY = 0.3, 6.0, 5.0  # seconds
_OTHER_BUILD = (
    "The lead has other artifacts, another rig or another version of cavebake than this node. "
    "Copy its build/ here again."
)


class Follower:
    def __init__(self, stage: Stage, state: State, link: Link) -> None:
        self._stage, self._state, self._link = stage, state, link
        self._rebuilds, self._heard = Rebuilds(stage.show.selection.folder), time.monotonic()
        self._has_drawn, self._complaint, self._seconds = False, "", 0.0
        self._sharing = Sharing()

    def run(self) -> None:
        """Until the lead quits. If it only falls silent, the last frame stays up."""
        stage = self._stage
        self._draw(self._state, Tone())  # to load and compile before anybody waits for it
        message, greeted = None, 0.0
        while stage.is_open:
            if taken := self._rebuilds.taken_up(stage.show, self._state, stage.size):
                self._state = taken[1]
                stage.take_up(taken[0])
                self._greet()
            if not message and time.monotonic() > max(greeted, self._heard) + _GREETING_INTERVAL:
                self._greet()
                greeted = time.monotonic()
            message = message or self._next(0.05)
            if message and message["kind"] == "quit":
                return
            message = message and self._obey(message)
            stage.poll(0)

    def _greet(self) -> None:
        selection = self._stage.show.selection
        assert selection.rig
        name, fingerprint = (
            ", ".join(map(str, selection.displays)),
            messages.fingerprint(selection.folder, selection.rig.name),
        )
        self._link.send(encode("hello", name=name, fingerprint=fingerprint, seconds=self._seconds))
        if time.monotonic() > self._heard + _WORRY:
            self._complain(
                f"No answer from {self._link.address} yet. Check the address and --keys."
            )

    def _next(self, seconds: float) -> Message | None:
        if parts := self._link.receive(seconds):
            with suppress(*messages.FAULTS):
                return messages.decode(parts[0])
        return None

    def _obey(self, message: Message) -> Message | None:
        """Returns a message that came in place of the swap."""
        self._heard = time.monotonic()
        if message["kind"] == "refused":
            if not self._has_drawn:
                raise UserError(_OTHER_BUILD)
            self._complain(_OTHER_BUILD)
        if message["kind"] != "frame":
            return None
        try:
            frame, (state, tone) = (
                int(message["frame"]),
                messages.view_from(message, self._stage.show.selection.contents),
            )
        except messages.FAULTS:
            return None
        self._state, self._has_drawn, self._complaint = state, True, ""
        with suppress(*messages.FAULTS):
            self._sharing.take_total(self._stage.show.worlds.panels, message["panel"])
        self._draw(state, tone)
        panel = self._sharing.own_part(self._stage.show.worlds.panels)
        self._link.send(encode("ready", frame=frame, readings=self._stage.readings(), panel=panel))
        answer = self._next(_SWAP_PATIENCE)
        if answer != {"kind": "swap", "frame": frame}:
            return answer
        self._stage.swap(frame, tone)
        return None

    def _draw(self, state: State, tone: Tone) -> None:
        started = time.monotonic()
        self._stage.show.load(state)
        self._stage.draw(state, tone, {"lead": self._link.address})
        GL.glFinish()
        self._seconds = time.monotonic() - started

    def _complain(self, words: str) -> None:
        if words != self._complaint:
            warn(words)
        self._complaint = words
