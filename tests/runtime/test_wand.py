"""A wand's packets, over real sockets, and what they do to the viewer."""

import socket
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cavebake.artifacts.formats import RigEntry, TrackerEntry, WandEntry
from cavebake.runtime.tracking import packets
from cavebake.runtime.tracking.sources import open_trackers
from support import trackers
from support.project import wait_until

LEFT = Rotation.from_euler("y", 90, degrees=True)
KEYS = WandEntry(True, body=1, buttons=["light", "scene", "none"])


def rig_with(tracker, wand=KEYS):
    return RigEntry(
        "r", [0, 0, 0], [], [], None, 0.064, False, False, TrackerEntry(tracker, 1), wand
    )


def test_a_flystick_shares_the_heads_port_and_lets_go_in_silence():
    port = trackers.free_port(socket.SOCK_DGRAM)
    with (
        open_trackers(None, rig_with(f"dtrack://:{port}")) as (head, wand),
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        for packet in (
            *(
                trackers.flystick(bits) for bits in (1, 1, 0, 0b100011, 2)
            ),  # also while it is unseen
            trackers.dtrack(np.ones(3), LEFT),
            trackers.flystick(2, (0.05, 1), LEFT),
        ):
            sender.sendto(packet, ("127.0.0.1", port))
        wait_until(lambda: wand.stick.any())
        np.testing.assert_allclose(wand.stick, [0, 1])
        np.testing.assert_allclose(wand.pose.axes, LEFT.as_matrix(), atol=1e-6)
        assert wand.take_presses() == ["light", "light", "scene"] and "buttons 1;" in wand.status
        assert head.poses == 1 and head.malformed == 0
        wait_until(lambda: not wand.stick.any() and wand.pose is None)


def test_buttons_beyond_32_take_another_number():
    report = packets.flystick(trackers.flystick(1 << 35 | 1 << 31, (-0.5, 0.25), count=40), 1)
    assert [n for n, down in report.buttons.items() if down] == [31, 35]
    assert report.channels == (-0.5, 0.25)


def test_fuzzed_flysticks_give_a_report_or_a_refusal():
    random = np.random.default_rng(0)
    good = trackers.flystick(5, (0.5, 1), LEFT)
    reports = 0
    for _ in range(3000):
        data = bytearray(good)
        start = random.integers(len(good))
        words = random.bytes(1), b"e999", b"nan", b"", b" ", b"][", b"-", b"999999999"
        data[start : start + random.integers(3)] = words[random.integers(len(words))]
        with suppress(ValueError):
            if report := packets.flystick(bytes(data), 1):
                reports += np.isfinite(report.channels).all()
    assert 300 < reports < 2900


def test_a_vrpn_wand_without_a_head_and_a_server_that_goes():
    port = trackers.free_port()
    keys = replace(
        KEYS, source=f"vrpn://Wand@127.0.0.1:{port}", body=0, stick=[2, 1], reversed=["forward"]
    )
    data = trackers.vrpn(np.ones(3), LEFT) + trackers.vrpn_wand(
        (1, 1), (1, 0), (0, 1), [9, -1, 0.55]
    )
    with open_trackers(None, rig_with(None, keys)) as (head, wand):
        with trackers.vrpn_server(port, data):
            wait_until(lambda: wand.stick.any())
            np.testing.assert_allclose(wand.stick, [0.5, 1])
            assert head is None and wand.take_presses() == ["scene", "light"]
        wait_until(lambda: not wand.stick.any())


def test_a_wand_switches_and_moves_a_viewer_without_a_window(built, gl, monkeypatch):
    from cavebake.runtime.viewer.displays import Displays

    port = trackers.free_port(socket.SOCK_DGRAM)
    states = []
    draw = Displays.draw
    built.edit(
        "viewer =",
        f'wand = {{ source = "dtrack://:{port}", body = 1, buttons = ["light", "switch"], speed = 2 }}\nviewer =',
    )
    built.edit('"sky.exr"', '"sky.exr"\nnits_per_unit = 1')
    scene = built.file.read_text().partition("[scene.")[2].partition("]")[0]
    built.write(
        built.file.read_text()
        + f"[scene.{scene}.lamp.dome]\nposition = [0, 0.2, 0]\nintensity = 5\n"
    ).bake()

    def drawn(displays, state, *more):
        states.append(state)
        if state.lamps and len(states) > 5:
            displays.frames_left = 1
        draw(displays, state, *more)

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.01):
                if states:
                    sender.sendto(trackers.flystick(3, (0, 1), LEFT), ("127.0.0.1", port))

    monkeypatch.setattr(Displays, "draw", drawn)
    done = threading.Event()
    thread = threading.Thread(target=send)
    thread.start()
    try:
        said = built.run(
            "view", "--offscreen", "--projector", "p", "--scene", scene, "--frames", 5000
        )
    finally:
        done.set()
        thread.join()
    first, last = states[0], states[-1]
    assert (first.light, last.light) == ("a", "b") and "--lamp dome=0,0,0" in said.out
    step = (last.viewpoint.position - first.viewpoint.position) @ first.viewpoint.axes
    assert step[0] < 0 and step[1:] == pytest.approx([0, 0], abs=1e-5)  # where it points


def test_a_wand_needs_a_source_that_has_buttons(built):
    built.edit("viewer =", 'tracker.source = "osc://:9000"\nwand = {}\nviewer =')
    assert "DTrack or VRPN" in built.refuses("build", "bake")
