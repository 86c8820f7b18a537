"""Datagrams to poses, in the tracker's own axes and units.

Each parser returns None if the body is absent, and raises ValueError for a malformed packet.
"""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cavebake.addresses import POSE_FIELDS
from cavebake.geometry import Array, axes_of

_FURTHEST = 1e6
_DEEPEST_BUNDLE = 8
_BODY = re.compile(rb"\[([^][]*)\]\s*\[([^][]*)\]\s*\[([^][]*)\]")


@dataclass(frozen=True, eq=False)
class Pose:
    position: Array
    axes: Array  # (3, 3): the columns are the body's

    def __post_init__(self) -> None:
        if not ((abs(self.position) < _FURTHEST).all() and (abs(self.axes) < 2).all()):
            raise ValueError("not a pose")
        if abs(self.axes @ self.axes.T - np.eye(3)).max() > 0.05 or np.linalg.det(self.axes) < 0:
            raise ValueError("not a rotation")

    @classmethod
    def of(cls, values: Mapping[str, float]) -> "Pose":
        """By the names of POSE_FIELDS; those left out are 0."""
        numbers = np.array([values.get(name, 0.0) for name in POSE_FIELDS], float)
        if not (abs(numbers) < _FURTHEST).all():
            raise ValueError("not a pose")
        return cls(
            numbers[:3], _from_quaternion(numbers[6:]) if "qw" in values else axes_of(*numbers[3:6])
        )


def _from_quaternion(quaternion: Array) -> Array:
    if not 0.8 < (square := quaternion @ quaternion) < 1.2:
        raise ValueError("not a unit quaternion")
    cross = np.cross(np.eye(3), quaternion[:3])
    return np.eye(3) + 2 / square * (quaternion[3] * cross + cross @ cross)


def dtrack(packet: bytes, body: int) -> Pose | None:
    lines = [line.split(None, 2) for line in packet.rstrip(b"\0").splitlines() if line.strip()]
    if not any(words[0] in (b"fr", b"6d") for words in lines):
        raise ValueError("not DTrack's")
    for words in (words for words in lines if words[0] == b"6d"):
        bodies = _BODY.findall(b"".join(words[2:]))
        if len(words) < 2 or len(bodies) != int(words[1]):
            raise ValueError("bodies are missing")
        for blocks in bodies:
            (number, quality), place, matrix = (np.array(block.split(), float) for block in blocks)
            if len(place) != 6:
                raise ValueError("numbers are missing")
            if number == body and quality >= 0:
                return Pose(place[:3], matrix.reshape(3, 3).T)
    return None


def opentrack(packet: bytes) -> Pose:
    if len(packet) != 48:
        raise ValueError("not six doubles")
    return Pose.of(dict(zip(POSE_FIELDS, struct.unpack("<6d", packet), strict=False)))


def osc(packet: bytes, address: str, order: Sequence[str]) -> Pose | None:
    from pythonosc.osc_message import OscMessage, ParseError

    pose = None
    for data in _messages(packet, 0):
        if data.startswith(address.encode() + b"\0"):
            tags = re.match(rb"[^\0]*\0+,([fdih]*)\0", data)
            if not tags or len(data) < tags.end() + 4 * len(tags[1]) or len(data) % 4:
                raise ValueError("not whole numbers")
            try:
                values = OscMessage(data).params
            except ParseError as error:
                raise ValueError(error) from None
            pose = Pose.of(dict(zip(order, values[: len(order)], strict=True)))
    return pose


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
