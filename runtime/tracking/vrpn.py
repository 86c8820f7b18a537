"""VRPN's stream over TCP, as a client of one sensor."""

import struct
from collections.abc import Iterator

from .packets import Pose

COOKIE = b"vrpn: ver. 07.38  0".ljust(24, b"\0")

_HEADER, _REPORT = struct.Struct(">I8xii4x"), struct.Struct(">i4x7d")
_SENDER, _TYPE = -1, -2
_LONGEST, _MOST_NAMES = 64_000, 4000


class Stream:
    def __init__(self, device: str, sensor: int) -> None:
        self._device, self._sensor = device.encode(), sensor
        self._rest, self._is_greeted = b"", False
        self._names: dict[tuple[int, int], bytes] = {}

    @property
    def devices(self) -> list[str]:
        """The names that the server has announced so far."""
        senders = (name for (kind, _), name in self._names.items() if kind == _SENDER)
        return [name.decode(errors="replace") for name in senders if name != b"VRPN Control"]

    def feed(self, data: bytes) -> Iterator[Pose | None]:
        """None stands for a malformed report. After ValueError the stream is lost."""
        self._rest += data
        if not self._is_greeted and len(self._rest) >= len(COOKIE):
            if not self._rest.startswith(COOKIE[:14]):
                raise ValueError("it is no server of VRPN 7")
            self._rest, self._is_greeted = self._rest[len(COOKIE) :], True
        while self._is_greeted and len(self._rest) >= _HEADER.size:
            length, sender, kind = _HEADER.unpack_from(self._rest)
            if not _HEADER.size <= length <= _LONGEST or len(self._names) > _MOST_NAMES:
                raise ValueError("its stream is garbled")
            if len(self._rest) < (padded := length + -length % 8):
                return
            payload, self._rest = self._rest[_HEADER.size : length], self._rest[padded:]
            names = self._names.get((_SENDER, sender)), self._names.get((_TYPE, kind))
            if kind in (_SENDER, _TYPE):
                self._names[kind, sender] = payload[4:].partition(b"\0")[0]
            elif names == (self._device, b"vrpn_Tracker Pos_Quat"):
                yield from self._report(payload)

    def _report(self, payload: bytes) -> Iterator[Pose | None]:
        try:
            sensor, *values = _REPORT.unpack(payload)
            if sensor == self._sensor:
                yield Pose.of(
                    dict(zip(("x", "y", "z", "qx", "qy", "qz", "qw"), values, strict=True))
                )
        except (struct.error, ValueError):
            yield None
