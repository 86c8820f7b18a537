"""Datagrams to poses and to what a wand reports, in the tracker's own axes and units.

Each parser returns None if the body is absent, and raises ValueError for a malformed packet.
"""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pythonosc.osc_message import OscMessage, ParseError

from cavebake.io.addresses import POSE_FIELDS
from cavebake.runtime.tracking.poses import TrackedPose

_DEEPEST_BUNDLE = 8
_MOST_BUTTONS = 256  # as in VRPN


@dataclass(frozen=True)
class WandReport:
    buttons: Mapping[int, bool]  # those that it tells of
    channels: tuple[float, ...] | None = None
    pose: TrackedPose | None = None
    is_streamed: bool = False  # rather than sent on each change

    def __post_init__(self) -> None:
        if not all(0 <= n < _MOST_BUTTONS for n in self.buttons):
            raise ValueError("no such button")
        if not np.isfinite(self.channels or 0).all():
            raise ValueError("not a stick")


def dtrack(packet: bytes, body: int) -> TrackedPose | None:
    """A body is [id quality][x y z angles][matrix] in the line `6d`, with a quality below 0 if it
    is not seen. A hybrid one goes on in `6di` then, as [id state error][x y z][matrix]."""
    if not re.search(rb"(?m)^\s*(fr|6d|6di|6df2)\s", packet):
        raise ValueError("not DTrack's")
    for line, lengths in ((b"6di", (3, 3)), (b"6d", (2, 6))):
        for head, place, matrix in _dtrack_records(packet, line, 3):
            if (len(head), len(place)) != lengths:
                raise ValueError("numbers are missing")
            is_seen = float(head[1]) > 0 if line == b"6di" else float(head[1]) >= 0
            if float(head[0]) == body and is_seen:
                return _dtrack_pose(place, matrix)
    return None


def flystick(packet: bytes, number: int) -> WandReport | None:
    """From the line `6df2`, as ART's DTrackParser reads it. Each is [id quality buttons channels]
    [x y z][matrix][the buttons' bits, 32 to a number; the channels]. Its buttons work also while
    the cameras do not see it."""
    for head, place, matrix, inputs in _dtrack_records(packet, b"6df2", 4):
        own, quality, buttons, channels = head
        words = (int(buttons) + 31) // 32
        if not 0 <= int(buttons) <= _MOST_BUTTONS or len(inputs) != words + int(channels):
            raise ValueError("numbers are missing")
        if int(own) == number:
            down = {n: bool(int(inputs[n // 32]) >> n % 32 & 1) for n in range(int(buttons))}
            pose = _dtrack_pose(place, matrix) if float(quality) >= 0 else None
            return WandReport(down, tuple(map(float, inputs[words:])), pose, is_streamed=True)
    return None


def _dtrack_records(packet: bytes, name: bytes, width: int) -> Iterator[list[list[bytes]]]:
    """A line has its name, its counts, and then `width` blocks in brackets for each record."""
    for line in re.findall(rb"(?m)^\s*%b\b([^\r\n\0]*)" % name, packet):
        counts = line.partition(b"[")[0].split()
        blocks = [block.split() for block in re.findall(rb"\[([^][]*)\]", line)]
        if not counts or len(blocks) != width * int(counts[-1]):
            raise ValueError("bodies are missing")
        yield from (blocks[start : start + width] for start in range(0, len(blocks), width))


def _dtrack_pose(place: list[bytes], matrix: list[bytes]) -> TrackedPose:
    return TrackedPose(
        np.array(place[:3], float).reshape(3), np.array(matrix, float).reshape(3, 3).T
    )


def opentrack(packet: bytes) -> TrackedPose:
    """Its +x is left and its +roll leans left, as its SteamVR input shows."""
    if len(packet) != 48:
        raise ValueError("not six doubles")
    values = dict(zip(POSE_FIELDS, struct.unpack("<6d", packet), strict=False))
    return TrackedPose.of(values | {"x": -values["x"], "roll": -values["roll"]})


def osc(packet: bytes, address: str, order: Sequence[str]) -> TrackedPose | None:
    pose = None
    for data in _messages(packet, 0):
        if data.startswith(address.encode() + b"\0"):
            values = _osc_arguments(data)
            if len(values) < len(order):
                raise ValueError(f"it has {len(values)} values, and `order` names {len(order)}")
            named = {key: v for key, v in zip(order, values, strict=False) if key != "skip"}
            if not all(type(value) in (int, float) for value in named.values()):
                raise ValueError("a value is no number; give it `skip` in `order`")
            pose = TrackedPose.of(named)
    return pose


def _osc_arguments(data: bytes) -> list[Any]:
    tags = re.match(rb"[^\0]*\0+,([fdihsSbtcrmTFNI]*)\0", data)
    payload = 4 * len(tags[1].translate(None, b"TFNI")) if tags else 0  # bytes, at the least
    if not tags or len(data) % 4 or len(data) < tags.end() + payload:  # python-osc would pad it
        raise ValueError("it is cut off")
    # It drops the types that it does not know, so they become their twins.
    known = tags[1].translate(bytes.maketrans(b"ScI", b"srN"))
    try:
        return OscMessage(data[: tags.start(1)] + known + data[tags.end(1) :]).params
    except ParseError as error:
        raise ValueError(error) from None


def _messages(packet: bytes, depth: int) -> Iterator[bytes]:
    """Bundles are opened here: python-osc trusts the sizes in them."""
    if packet.startswith(b"/"):
        yield packet
        return
    if not packet.startswith(b"#bundle\0") or depth > _DEEPEST_BUNDLE:
        raise ValueError("not OSC")
    start = 16
    while start < len(packet):
        stop = start + 4 + int.from_bytes(packet[start : start + 4], "big")
        if stop > len(packet):
            raise ValueError("cut off")
        yield from _messages(packet[start + 4 : stop], depth + 1)
        start = stop
