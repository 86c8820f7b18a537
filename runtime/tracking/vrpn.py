"""VRPN's stream over TCP, as a client of one sensor and one wand."""

import struct
from collections.abc import Iterator

from cavebake.runtime.tracking.packets import WandReport
from cavebake.runtime.tracking.poses import TrackedPose

COOKIE = b"vrpn: ver. 07.38  0".ljust(24, b"\0")

_HEADER = struct.Struct(">I8xii4x")
_SENDER = -1  # these two kinds of message give a number its name
_TYPE = -2
_LONGEST = 64_000  # bytes
_MOST_NAMES = 4000


class Stream:
    def __init__(self, head: tuple[str, int] | None, wand: tuple[str, int] | None = None) -> None:
        """Each is a device and its sensor."""
        self._head = head
        self._wand = wand
        self._rest = b""
        self._is_greeted = False
        self._names: dict[tuple[int, int], bytes] = {}

    @property
    def devices(self) -> list[str]:
        """The names that the server has announced so far."""
        senders = (name for (kind, _), name in self._names.items() if kind == _SENDER)
        return [name.decode(errors="replace") for name in senders if name != b"VRPN Control"]

    def feed(self, data: bytes) -> Iterator[TrackedPose | WandReport | None]:
        """None stands for a malformed report. After ValueError the stream is lost."""
        self._rest += data
        if not self._is_greeted and len(self._rest) >= len(COOKIE):
            if not self._rest.startswith(COOKIE[:14]):
                raise ValueError("it is no server of VRPN 7")
            self._rest = self._rest[len(COOKIE) :]
            self._is_greeted = True
        while self._is_greeted and len(self._rest) >= _HEADER.size:
            length, sender, kind = _HEADER.unpack_from(self._rest)
            if not _HEADER.size <= length <= _LONGEST or len(self._names) > _MOST_NAMES:
                raise ValueError("its stream is garbled")
            padded = length + -length % 8
            if len(self._rest) < padded:
                return
            payload = self._rest[_HEADER.size : length]
            self._rest = self._rest[padded:]
            if kind in (_SENDER, _TYPE):
                self._names[kind, sender] = payload[4:].partition(b"\0")[0]
                continue
            device = self._names.get((_SENDER, sender), b"").decode(errors="replace")
            try:
                yield from self._reports(device, self._names.get((_TYPE, kind)), payload)
            except (struct.error, ValueError):
                yield None

    def _reports(
        self, device: str, kind: bytes | None, payload: bytes
    ) -> Iterator[TrackedPose | WandReport]:
        """`vrpn_Button States` is left out: most servers put the buttons' modes in it."""
        is_wand = self._wand is not None and device == self._wand[0]
        is_head = self._head is not None and device == self._head[0]
        if (is_wand or is_head) and kind == b"vrpn_Tracker Pos_Quat":
            sensor, *values = struct.unpack(">i4x7d", payload)
            named = dict(zip(("x", "y", "z", "qx", "qy", "qz", "qw"), values, strict=True))
            if (device, sensor) == self._head:
                yield TrackedPose.of(named)
            if (device, sensor) == self._wand:
                yield WandReport({}, pose=TrackedPose.of(named))
        elif is_wand and kind == b"vrpn_Button Change":
            number, state = struct.unpack(">ii", payload)
            yield WandReport({number: bool(state)})
        elif is_wand and kind == b"vrpn_Analog Channel":
            count, *channels = struct.unpack(f">{len(payload) // 8}d", payload)
            if count != len(channels):
                raise ValueError("channels are missing")
            yield WandReport({}, tuple(channels))
