"""Addresses as users write them. Without a host, each means this machine alone."""

import re
from typing import NamedTuple

LOOPBACK = "127.0.0.1"
TRACKER_PORTS = {"dtrack": 5000, "opentrack": 4242, "osc": 9000, "vrpn": 3883}
POSE_FIELDS = ("x", "y", "z", "yaw", "pitch", "roll", "qx", "qy", "qz", "qw")
WAND_PROTOCOLS = ("dtrack", "vrpn")
# What a wand's button can do, and the viewer's key that does the same.
WAND_ACTIONS = {
    "light": "l",
    "scene": "n",
    "seat": "c",
    "view": "v",
    "option": "y",
    "choice": "u",
    "name": "x",
    "jump": "z",
    "measure": "m",
    "fly": "f",
    "lamp": "k",
    "switch": "o",
    "dimmer": ",",
    "brighter": ".",
    "colour": "j",
    "play": " ",
    "back": "back",
    "forward": "forward",
    "reset": "r",
    "none": "",
}


class TrackerAddress(NamedTuple):
    protocol: str
    host: str
    port: int
    name: str  # VRPN's device, or OSC's address


def host_and_port(text: str, usual_port: int) -> tuple[str, int]:
    written = f":{text}" if text.isdigit() else text
    found = re.fullmatch(r"([\w.-]{0,253}?)(?::(\d{1,5}))?", written, re.ASCII)
    if not found or not 0 < int(found[2] or usual_port) < 65536:
        raise ValueError(
            f"'{text}' is no address. Write HOST:PORT, such as {LOOPBACK}:{usual_port}."
        )
    return found[1] or LOOPBACK, int(found[2] or usual_port)


def tracker_address(text: str) -> TrackerAddress:
    found = re.fullmatch(r"(\w+)(?:://(?:([^@/]+)@)?([^/]*)(/.*)?)?", text.strip())
    if not found or found[1].lower() not in TRACKER_PORTS:
        raise ValueError(
            f"'{text}' is no tracker. Write dtrack://HOST:PORT, opentrack://HOST:PORT, "
            "osc://HOST:PORT/ADDRESS or vrpn://DEVICE@HOST:PORT."
        )
    scheme, device, place, path = found.groups()
    protocol = scheme.lower()
    host, port = host_and_port(place or "", TRACKER_PORTS[protocol])
    name = (path or "/head") if protocol == "osc" else (device or "Tracker0")
    return TrackerAddress(protocol, host, port, name)
