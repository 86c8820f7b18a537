"""Packets as each tracker sends them, and a VRPN server."""

import socket
import struct
import threading
from contextlib import contextmanager

from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message_builder import OscMessageBuilder


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def dtrack(position, rotation, body=1, quality=1):
    matrix = " ".join(f"{value:.6f}" for value in rotation.as_matrix().T.ravel())
    bodies = "[0 1.000][9 9 9 0 0 0][1 0 0 0 1 0 0 0 1] [{} {}][{} {} {} 0 0 0][{}]".format(
        body, quality, *(1000 * position), matrix
    )
    return f"fr 21753\r\nts 39596.02\r\n6dcal 2\r\n6d 2 {bodies}\r\n6df2 0 0\r\n\0".encode()


def opentrack(position, rotation):
    return struct.pack(
        "<6d", *(position * [-100, 100, 100]), *rotation.as_euler("YXZ", degrees=True) * [-1, 1, 1]
    )


def osc(position, rotation):
    bundle = OscBundleBuilder(IMMEDIATELY)
    for address, values in (
        ("/hand", ["left"]),
        ("/head", [7, *rotation.as_quat().tolist(), *position.tolist()]),
    ):
        message = OscMessageBuilder(address)
        for value in values:
            message.add_arg(value)
        bundle.add_content(message.build())
    return bundle.build().dgram


def _message(sender, kind, payload):
    header = struct.pack(">IIIiiI", 24 + len(payload), 1, 0, sender, kind, 0)
    return header + payload + bytes(-len(payload) % 8)


def _name(text):
    return struct.pack(">I", len(text) + 1) + text + b"\0"


def vrpn(position, rotation, sensor=1):
    report = struct.pack(">ii7d", sensor, 0, *position, *rotation.as_quat())
    names = (
        _message(2, -1, _name(b"Tracker0"))
        + _message(3, -1, _name(b"Wand"))
        + _message(5, -2, _name(b"vrpn_Tracker Pos_Quat"))
    )
    return (
        b"vrpn: ver. 07.35  0\0\0\0\0\0"
        + names
        + _message(2, 5, report)
        + _message(3, 5, report[:8] + bytes(56))
    )


@contextmanager
def vrpn_server(port, data):
    """Serves one client, a few bytes at a time."""
    with socket.create_server(("127.0.0.1", port)) as server:
        server.settimeout(30)
        done = threading.Event()

        def serve():
            with server.accept()[0] as client:
                assert client.recv(24).startswith(b"vrpn: ver. 07.")
                for start in range(0, len(data), 7):
                    client.sendall(data[start : start + 7])
                done.wait()

        (thread := threading.Thread(target=serve)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def flystick(buttons=0, stick=(0, 0), rotation=None, count=6):
    """As DTrack's manual lays the line out. The second of two Flysticks is ours."""
    matrix = " ".join(f"{x:.6f}" for x in (rotation.as_matrix().T.ravel() if rotation else [0] * 9))
    words = " ".join(str(buttons >> shift & 0xFFFFFFFF) for shift in range(0, count, 32))
    other = "[0 1.000 6 2][1 2 3][1 0 0 0 1 0 0 0 1][63 -1.00 -1.00]"
    ours = f"[1 {1 if rotation else -1:.3f} {count} 2][0 0 0][{matrix}][{words} {stick[0]:.2f} {stick[1]:.2f}]"
    return f"fr 1\r\n6d 0\r\n6df2 2 2 {other} {ours}\r\n".encode()


def vrpn_wand(*events):
    """Each event is a button and its state, or a list of channels. It follows `vrpn`."""
    data = b"".join(
        _message(number, -2, _name(kind))
        for number, kind in enumerate(
            (b"vrpn_Button Change", b"vrpn_Analog Channel", b"vrpn_Button States"), 6
        )
    )
    data += _message(3, 8, struct.pack(">3i", 2, 10, 10))  # vrpn_BUTTON_MOMENTARY is 10
    for event in events:
        if isinstance(event, list):
            data += _message(3, 7, struct.pack(f">{len(event) + 1}d", len(event), *event))
        else:
            data += _message(3, 6, struct.pack(">ii", *event))
    return data
