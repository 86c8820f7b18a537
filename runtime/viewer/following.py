"""A follower's loop: draw what the lead announces, and swap when it says so."""

import time
from contextlib import suppress

from OpenGL import GL

from cavebake.errors import UserError, warn
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.nodes import messages
from cavebake.runtime.nodes.messages import Message, encode
from cavebake.runtime.nodes.sockets import Link
from cavebake.runtime.session.state import State
from cavebake.runtime.viewer.displays import Displays
from cavebake.runtime.viewer.rebuilds import Rebuilds

_GREETING_INTERVAL, _SWAP_PATIENCE, _WORRY = 0.3, 6.0, 5.0  # seconds
_OTHER_BUILD = (
    "The lead has other artifacts, another rig, another film or another version of cavebake than "
    "this node. Copy its build/ here again, and give both the same --image."
)


class Follower:
    def __init__(self, displays: Displays, state: State, link: Link) -> None:
        self._displays, self._state, self._link = displays, state, link
        self._rebuilds = Rebuilds(displays.frame_renderer.selection.folder)
        self._heard = time.perf_counter()
        self._has_drawn, self._complaint, self._seconds = False, "", 0.0
        self._fingerprint = messages.fingerprint(displays.frame_renderer.selection)
        self._resting_until = 0.0

    def run(self) -> None:
        """Until the lead quits. If it only falls silent, the last frame stays up."""
        displays = self._displays
        self._draw(self._state, Tone())  # to load and compile before anybody waits for it
        message, greeted = None, 0.0
        while displays.is_open:
            if taken := self._rebuilds.taken_up(
                displays.frame_renderer, self._state, displays.size
            ):
                self._state = taken[1]
                displays.take_up(taken[0])
                self._fingerprint = messages.fingerprint(taken[0].selection)
                self._greet()
            due = max(max(greeted, self._heard) + _GREETING_INTERVAL, self._resting_until)
            if not message and time.perf_counter() > due:
                self._greet()
                greeted = time.perf_counter()
            message = message or self._next(0.05)
            if message and message["kind"] == "quit":
                self._link.send(encode("quit"))
                return
            message = message and self._obey(message)
            displays.poll(0)

    def _greet(self) -> None:
        selection = self._displays.frame_renderer.selection
        name, fingerprint = ", ".join(map(str, selection.displays)), self._fingerprint
        self._link.send(encode("hello", name=name, fingerprint=fingerprint, seconds=self._seconds))
        if time.perf_counter() > self._heard + _WORRY:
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
        self._heard = time.perf_counter()
        if message["kind"] == "refused":
            if not self._has_drawn:
                raise UserError(_OTHER_BUILD)
            self._complain(_OTHER_BUILD)
        if message["kind"] != "frame":
            return None
        if message.get("build", self._fingerprint) != self._fingerprint:
            self._greet()  # the lead has yet to hear that this node took up another build
            return None
        try:
            frame = int(message["frame"])
            state, tone = messages.view_from(
                message, self._displays.frame_renderer.selection.contents
            )
        except messages.FAULTS:
            return None
        try:
            self._draw(state, tone)
        except (UserError, OSError) as error:  # the lead goes on without us, until it is there
            self._complain(f"This node cannot draw what the lead shows. {error}")
            self._resting_until = time.perf_counter() + _WORRY
            return None
        self._state, self._has_drawn, self._complaint = state, True, ""
        self._link.send(encode("ready", frame=frame, readings=self._displays.readings()))
        answer = self._next(_SWAP_PATIENCE)
        if answer != {"kind": "swap", "frame": frame}:
            return answer
        self._displays.swap(frame, tone)
        return None

    def _draw(self, state: State, tone: Tone) -> None:
        started = time.perf_counter()
        self._displays.frame_renderer.load(state)
        self._displays.draw(state, tone, {"lead": self._link.address})
        GL.glFinish()
        self._seconds = time.perf_counter() - started

    def _complain(self, words: str) -> None:
        if words != self._complaint:
            warn(words)
        self._complaint = words
