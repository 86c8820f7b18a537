"""Datagrams to poses and to what a wand reports, in the tracker's own axes and units.

Each parser returns None if the body is absent, and raises ValueError for a malformed packet.
"""

import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavebake.io.addresses import POSE_FIELDS
from cavebake.maths.geometry import Array, axes_of

_FURTHEST = 1e6
_DEEPEST_BUNDLE = 8
_MOST_BUTTONS = 256  # as in VRPN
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


@dataclass(frozen=True)
class WandReport:
    buttons: Mapping[int, bool]  # those that it tells of
    channels: tuple[float, ...] | None = None
    pose: Pose | None = None
    is_streamed: bool = False  # rather than sent on each change

    def __post_init__(self) -> None:
        if not all(0 <= n < _MOST_BUTTONS for n in self.buttons):
            raise ValueError("no such button")
        if not np.isfinite(self.channels or 0).all():
            raise ValueError("not a stick")


def _from_quaternion(quaternion: Array) -> Array:
    if not 0.8 < (square := quaternion @ quaternion) < 1.2:
        raise ValueError("not a unit quaternion")
    cross = np.cross(np.eye(3), quaternion[:3])
    return np.eye(3) + 2 / square * (quaternion[3] * cross + cross @ cross)


def dtrack(packet: bytes, body: int) -> Pose | None:
    lines = [line.split(None, 2) for line in packet.rstrip(b"\0").splitlines() if line.strip()]
    if not any(words[0] in (b"fr", b"6d", b"6di", b"6df2") for words in lines):
        raise ValueError("not DTrack's")
    # A hybrid body may come in both lines, and goes on in `6di` while the cameras miss it.
    poses = (
        pose for kind in (b"6di", b"6d") for words in lines if words[0] == kind
        for pose in _dtrack_poses(words, body)
    )  # fmt: skip
    return next(poses, None)


def _dtrack_poses(words: list[bytes], body: int) -> Iterator[Pose]:
    """If it is tracked. `6d` has a quality, below 0 if not; `6di` a state, 0 if not."""
    is_hybrid, bodies = words[0] == b"6di", _BODY.findall(b"".join(words[2:]))
    if len(words) < 2 or len(bodies) != int(words[1]):
        raise ValueError("bodies are missing")
    for blocks in bodies:
        head, place, matrix = (np.array(block.split(), float) for block in blocks)
        if (len(head), len(place)) != ((3, 3) if is_hybrid else (2, 6)):
            raise ValueError("numbers are missing")
        if head[0] == body and (head[1] > 0 if is_hybrid else head[1] >= 0):
            yield Pose(place[:3], matrix.reshape(3, 3).T)


def flystick(packet: bytes, number: int) -> WandReport | None:
    """From the line `6df2`, as ART's DTrackParser reads it: two counts, and then for each
    [id quality buttons channels][x y z][matrix][the buttons' bits, 32 to a number; the channels].
    Its buttons work also while the cameras do not see it."""
    for line in re.findall(rb"(?m)^6df2\s([^\r\n\0]*)", packet):
        counts, blocks = line.partition(b"[")[0].split(), re.findall(rb"\[([^][]*)\]", line)
        if len(counts) != 2 or len(blocks) != 4 * int(counts[1]):
            raise ValueError("Flysticks are missing")
        for head, place, matrix, inputs in zip(*[map(bytes.split, blocks)] * 4, strict=True):
            own, quality, buttons, channels = head
            words = -(-int(buttons) // 32)
            if not 0 <= int(buttons) <= _MOST_BUTTONS or len(inputs) != words + int(channels):
                raise ValueError("numbers are missing")
            if int(own) == number:
                down = {n: bool(int(inputs[n // 32]) >> n % 32 & 1) for n in range(int(buttons))}
                pose = None
                if float(quality) >= 0:
                    pose = Pose(
                        np.array(place, float).reshape(3), np.array(matrix, float).reshape(3, 3).T
                    )
                return WandReport(down, (*map(float, inputs[words:]),), pose, is_streamed=True)
    return None


def opentrack(packet: bytes) -> Pose:
    """Its +x is left and its +roll leans left, as its SteamVR input shows."""
    if len(packet) != 48:
        raise ValueError("not six doubles")
    values = dict(zip(POSE_FIELDS, struct.unpack("<6d", packet), strict=False))
    return Pose.of(values | {"x": -values["x"], "roll": -values["roll"]})


def osc(packet: bytes, address: str, order: Sequence[str]) -> Pose | None:
    pose = None
    for data in _messages(packet, 0):
        if data.startswith(address.encode() + b"\0"):
            if len(values := _osc_arguments(data)) < len(order):
                raise ValueError(f"it has {len(values)} values, and `order` names {len(order)}")
            named = {key: v for key, v in zip(order, values, strict=False) if key != "skip"}
            if not all(type(value) in (int, float) for value in named.values()):
                raise ValueError("a value is no number; give it `skip` in `order`")
            pose = Pose.of(named)
    return pose


def _osc_arguments(data: bytes) -> list[Any]:
    from pythonosc.osc_message import OscMessage, ParseError

    tags = re.match(rb"[^\0]*\0+,([fdihsSbtcrmTFNI]*)\0", data)
    # python-osc pads a float that is cut off.
    if (
        not tags
        or len(data) % 4
        or len(data) < tags.end() + 4 * len(tags[1].translate(None, b"TFNI"))
    ):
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
