"""The lead's side of a frame. It waits for its followers, but never long for one."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

from cavebake.errors import printable
from cavebake.maths.adaptation import Reading
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.nodes import messages
from cavebake.runtime.nodes.messages import Message, encode
from cavebake.runtime.nodes.sockets import Link
from cavebake.runtime.session.state import State

_PATIENCE = 1.0  # seconds for a frame, besides three times what a follower usually takes
_MOST_PATIENCE = 5.0
_MOST_FOLLOWERS = 256
_MOST_AT_ONCE = 1000  # messages between two frames


@dataclass
class _Follower:
    name: str
    seconds: float  # that its frames take
    frame: int = -1  # the last that it finished
    readings: list[Reading] = field(default_factory=list)


class Lead:
    def __init__(self, link: Link, fingerprint: str) -> None:
        self.fingerprint = fingerprint
        self._link = link
        self._followers: dict[bytes, _Follower] = {}
        self._callers = deque[bytes](maxlen=_MOST_FOLLOWERS)  # also those that wait for a copy
        self._frame = -1
        self._sent = 0.0  # when that was announced
        self._drawing: list[bytes] = []  # the followers that were told of it

    @property
    def has_followers(self) -> bool:
        return bool(self._followers)

    @property
    def readings(self) -> list[Reading]:
        return [reading for follower in self._followers.values() for reading in follower.readings]

    @property
    def status(self) -> dict[str, str]:
        rows = {each.name: f"{1000 * each.seconds:.0f} ms" for each in self._followers.values()}
        return rows or {"followers": "none"}

    def rebuilt(self, fingerprint: str) -> None:
        if fingerprint != self.fingerprint:
            self.fingerprint = fingerprint
            self._followers = {}

    def listen(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            if not self._receive(0):
                return

    def announce(self, frame: int, state: State, tone: Tone) -> None:
        self._frame = frame
        self._sent = time.perf_counter()
        self._drawing = [*self._followers]
        view = messages.view_fields(state, tone)
        self._send(encode("frame", frame=frame, build=self.fingerprint, **view))

    def release(self) -> None:
        """Once all have drawn, or are given up on, they swap."""
        while late := [key for key in self._drawing if self._followers[key].frame != self._frame]:
            waited = time.perf_counter() - self._sent
            if not self._receive(0.02):
                for key in late:
                    if waited > min(_PATIENCE + 3 * self._followers[key].seconds, _MOST_PATIENCE):
                        self._drop(key)
            elif waited > _MOST_PATIENCE:
                break
        self._send(encode("swap", frame=self._frame))

    def dismiss(self) -> None:
        """It waits for their answers, since a follower loses what it has not read when we close."""
        known = {*self._followers, *self._callers}
        told = {key for key in known if self._link.send(key, encode("quit"))}
        deadline = time.perf_counter() + _MOST_PATIENCE
        while told and time.perf_counter() < deadline:
            parts = self._link.receive(deadline - time.perf_counter())
            if parts[1:] == [encode("quit")]:
                told.discard(parts[0])

    def _send(self, data: bytes) -> None:
        for key in [*self._drawing]:
            if not self._link.send(key, data):
                self._drop(key)

    def _drop(self, key: bytes) -> None:
        print(f"{self._followers.pop(key).name} left.", flush=True)
        self._link.send(key, encode("dropped"))  # if it is only slow, it need not wait for a swap
        self._drawing = [other for other in self._drawing if other != key]

    def _receive(self, seconds: float) -> bool:
        if parts := self._link.receive(seconds):
            with suppress(*messages.FAULTS):
                self._take(parts[0], messages.decode(parts[1]))
        return bool(parts)

    def _take(self, key: bytes, message: Message) -> None:
        if message["kind"] == "hello":
            self._greet(key, message)
        elif message["kind"] == "ready" and message["frame"] == self._frame:
            follower = self._followers[key]
            follower.readings = messages.readings_from(message["readings"])
            follower.frame = self._frame
            follower.seconds = time.perf_counter() - self._sent

    def _greet(self, key: bytes, hello: Message) -> None:
        if key not in self._callers:
            self._callers.append(key)
        if hello["fingerprint"] != self.fingerprint:
            if key in self._followers:
                self._drop(key)
            self._link.send(key, encode("refused"))
        elif key not in self._followers and len(self._followers) < _MOST_FOLLOWERS:
            name = printable(str(hello["name"])[:80])
            self._followers[key] = _Follower(name, float(messages.numbers(hello["seconds"], low=0)))
            print(f"{name} joined.", flush=True)
