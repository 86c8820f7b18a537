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
from cavebake.runtime.viewer.rebuilds import BuildWatcher

_GREETING_INTERVAL = 0.3  # seconds
_SWAP_TIMEOUT = 6.0  # longer than the lead waits for any follower
_WARNING_DELAY = 5.0
_OTHER_BUILD = (
    "The lead has other artifacts, another rig, another film or another version of cavebake than "
    "this node. Copy its build/ here again, and give both the same --image."
)


class Follower:
    def __init__(self, displays: Displays, state: State, link: Link) -> None:
        self._displays = displays
        self._state = state
        self._link = link
        self._watcher = BuildWatcher(displays)
        self._fingerprint = messages.fingerprint(displays.renderer.selection)
        self._heard = time.perf_counter()
        self._greeting_due = 0.0
        self._has_drawn = False
        self._complaint = ""
        self._seconds = 0.0  # that the last frame took to draw

    def run(self) -> None:
        """Until the lead quits. If it only falls silent, the last frame stays up."""
        self._draw(self._state, Tone())  # to load and compile before anybody waits for it
        message = None
        while self._displays.is_open:
            if state := self._watcher.reload(self._state):
                self._state = state
                self._fingerprint = messages.fingerprint(self._displays.renderer.selection)
                self._greet()
            due = max(self._heard + _GREETING_INTERVAL, self._greeting_due)
            if not message and time.perf_counter() > due:
                self._greet()
            message = message or self._receive(0.05)
            if message and message["kind"] == "quit":
                self._link.send(encode("quit"))
                return
            message = message and self._handle(message)
            self._displays.poll(0)

    def _greet(self) -> None:
        name = ", ".join(map(str, self._displays.names))
        hello = encode("hello", name=name, fingerprint=self._fingerprint, seconds=self._seconds)
        self._link.send(hello)
        self._greeting_due = time.perf_counter() + _GREETING_INTERVAL
        if time.perf_counter() > self._heard + _WARNING_DELAY:
            self._warn(f"No answer from {self._link.address} yet. Check the address and --keys.")

    def _receive(self, seconds: float) -> Message | None:
        if parts := self._link.receive(seconds):
            with suppress(*messages.FAULTS):
                return messages.decode(parts[0])
        return None

    def _handle(self, message: Message) -> Message | None:
        """Returns a message that came in place of the swap."""
        self._heard = time.perf_counter()
        if message["kind"] == "refused":
            if not self._has_drawn:
                raise UserError(_OTHER_BUILD)
            self._warn(_OTHER_BUILD)
        if message["kind"] != "frame":
            return None
        if message.get("build", self._fingerprint) != self._fingerprint:
            self._greet()  # the lead has yet to hear that this node took up another build
            return None
        try:
            frame = int(message["frame"])
            state, tone = messages.view_from(message, self._displays.renderer.selection.contents)
        except messages.FAULTS:
            return None
        try:
            self._draw(state, tone)
        except (UserError, OSError) as error:  # the lead goes on without us, until it is there
            self._warn(f"This node cannot draw what the lead shows. {error}")
            self._greeting_due = time.perf_counter() + _WARNING_DELAY
            return None
        self._state = state
        self._has_drawn = True
        self._complaint = ""
        self._link.send(encode("ready", frame=frame, readings=self._displays.readings()))
        answer = self._receive(_SWAP_TIMEOUT)
        if answer != {"kind": "swap", "frame": frame}:
            return answer
        self._displays.swap(frame, state, tone)
        return None

    def _draw(self, state: State, tone: Tone) -> None:
        started = time.perf_counter()
        self._displays.renderer.load(state)
        self._displays.draw(state, tone, {"lead": self._link.address})
        GL.glFinish()
        self._seconds = time.perf_counter() - started

    def _warn(self, words: str) -> None:
        if words != self._complaint:
            warn(words)
        self._complaint = words
