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

_PATIENCE, _MOST_PATIENCE = 1.0, 5.0  # seconds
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
        self._link, self.fingerprint = link, fingerprint
        self._followers: dict[bytes, _Follower] = {}
        self._callers = deque[bytes](maxlen=_MOST_FOLLOWERS)  # also those that wait for a copy
        self._frame, self._sent = -1, 0.0
        self._drawing: list[bytes] = []

    @property
    def has_followers(self) -> bool:
        return bool(self._followers)

    @property
    def readings(self) -> list[Reading]:
        return [reading for follower in self._followers.values() for reading in follower.readings]

    @property
    def status(self) -> dict[str, str]:
        return {f.name: f"{1000 * f.seconds:.0f} ms" for f in self._followers.values()} or {
            "followers": "none"
        }

    def rebuilt(self, fingerprint: str) -> None:
        if fingerprint != self.fingerprint:
            self.fingerprint = fingerprint
            self._followers = {}

    def listen(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            if not self._receive(0):
                return

    def announce(self, frame: int, state: State, tone: Tone) -> None:
        self._frame, self._sent, self._drawing = frame, time.perf_counter(), [*self._followers]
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
        told = {
            key
            for key in {*self._followers, *self._callers}
            if self._link.send(key, encode("quit"))
        }
        deadline = time.perf_counter() + _MOST_PATIENCE
        while told and (left := deadline - time.perf_counter()) > 0:
            if (parts := self._link.receive(left)) and parts[1:] == [encode("quit")]:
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
        if message["kind"] == "hello" and key not in self._callers:
            self._callers.append(key)
        if message["kind"] == "hello" and message["fingerprint"] != self.fingerprint:
            if key in self._followers:
                self._drop(key)
            self._link.send(key, encode("refused"))
        elif message["kind"] == "hello" and key not in self._followers:
            name = printable(str(message["name"])[:80])
            seconds = messages.numbers(message["seconds"], low=0)
            if len(self._followers) < _MOST_FOLLOWERS:
                self._followers[key] = _Follower(name, float(seconds))
                print(f"{name} joined.", flush=True)
        elif message["kind"] == "ready" and message["frame"] == self._frame:
            follower = self._followers[key]
            follower.readings = messages.readings_from(message["readings"])
            follower.frame, follower.seconds = self._frame, time.perf_counter() - self._sent
