import socket
import struct
import threading
from contextlib import closing, suppress

import numpy as np
import pytest
from pythonosc.osc_message_builder import OscMessageBuilder
from scipy.spatial.transform import Rotation

from cavebake.artifacts.formats import TrackerEntry
from cavebake.io.addresses import tracker_address
from cavebake.runtime.tracking import packets, vrpn
from cavebake.runtime.tracking.live import LiveTracker
from cavebake.runtime.tracking.poses import RoomCalibration, TrackedPose, smoothed
from support import trackers
from support.project import wait_until

PLACE = np.array([0.25, 1.5, -0.5])
TURN = Rotation.from_rotvec([0.2, -0.5, 0.3])
ORDER = ["skip", "qx", "qy", "qz", "qw", "x", "y", "z"]


def listening(address):
    return closing(
        LiveTracker(tracker_address(address), TrackerEntry(body=1, order=ORDER), [0, 0, 0])
    )


def is_at(pose, place):
    return (
        pose
        and np.allclose(pose.position, place, atol=1e-5)
        and np.allclose(pose.axes, TURN.as_matrix(), atol=1e-5)
    )


@pytest.mark.parametrize("protocol", ["dtrack", "opentrack", "osc"])
def test_datagrams_arrive_and_bad_ones_are_counted(protocol):
    port = trackers.free_port(socket.SOCK_DGRAM)
    packet = getattr(trackers, protocol)
    with (
        listening(f"{protocol}://:{port}") as tracker,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        assert "only this machine" in tracker.status
        for data in (
            packet(PLACE, TURN),
            packet(2 * PLACE, TURN)[:-30],
            packet(PLACE * np.nan, TURN),
            b"\xff",
        ):
            sender.sendto(data, ("127.0.0.1", port))
        wait_until(lambda: tracker.malformed == 3)
        assert is_at(tracker.pose(), PLACE) and "1 poses, 3 malformed" in tracker.status


def test_an_unseen_body_gives_no_pose():
    assert packets.dtrack(trackers.dtrack(PLACE, TURN, quality=-1), 1) is None
    assert packets.dtrack(trackers.dtrack(PLACE, TURN, body=2), 1) is None
    assert packets.dtrack(b"fr 1\n6d 0\n", 0) is None


def test_vrpn_holds_its_pose_and_connects_again():
    port = trackers.free_port()
    with listening(f"vrpn://Tracker0@127.0.0.1:{port}") as tracker:
        for place in (PLACE, -PLACE):
            wait_until(lambda: "retrying" in tracker.status)
            assert place is PLACE or is_at(tracker.pose(), PLACE)
            with trackers.vrpn_server(port, trackers.vrpn(place, TURN)):
                wait_until(lambda place=place: is_at(tracker.pose(), place))
        assert tracker.malformed == 0


@pytest.mark.parametrize(
    ("protocol", "parse"),
    [
        ("dtrack", lambda data: [packets.dtrack(data, 1)]),
        ("opentrack", lambda data: [packets.opentrack(data)]),
        ("osc", lambda data: [packets.osc(data, "/head", ORDER)]),
        ("vrpn", lambda data: [*vrpn.Stream(("Tracker0", 1)).feed(data)]),
    ],
)
def test_fuzzed_packets_give_a_pose_or_a_refusal(protocol, parse):
    random = np.random.default_rng(0)
    good = getattr(trackers, protocol)(PLACE, TURN)
    poses = 0
    for _ in range(3000):
        data = bytearray(good)
        for start in random.integers(len(good), size=random.integers(1, 4)):
            words = random.bytes(1), random.bytes(8), b"\xff" * 4, b"e999", b"nan", b"", b" ", b"]["
            word = words[random.integers(len(words))]
            data[start : start + random.choice([len(word), 1, 99])] = word
        with suppress(ValueError):
            for pose in filter(None, parse(bytes(data))):
                head = RoomCalibration(TrackerEntry(), protocol, [0, 0, 0]).head(pose)
                assert np.isfinite(head.position).all() and np.linalg.det(
                    head.axes
                ) == pytest.approx(1)
                poses += 1
    assert 30 < poses < 2900


def test_from_a_z_up_tracker_into_the_room():
    keys = TrackerEntry(
        axes=["x", "z", "-y"], rotation=[90, 0, 0], origin=[1, 0, 0], eye_offset=[0, -0.1, 0.05]
    )
    marker = TrackedPose(
        np.array([0, 2000, 1700]), Rotation.from_euler("z", 90, degrees=True).as_matrix()
    )
    head = RoomCalibration(keys, "dtrack", [0, 0, 0]).head(
        marker
    )  # it turned left, and the tracker right
    np.testing.assert_allclose(head.axes, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(head.position, [3, 1.6, 0.05])


@pytest.mark.parametrize("steps", [1, 20])
def test_smoothing_is_a_time_constant(steps):
    pose = TrackedPose.of({})
    goal = TrackedPose.of({"x": 1})
    for _ in range(steps):
        pose = smoothed(pose, goal, 0.1 / steps, 0.1)
    assert pose.position[0] == pytest.approx(1 - 1 / np.e)


def test_track_prints_and_records_with_the_rigs_keys(built):
    port = trackers.free_port(socket.SOCK_DGRAM)
    done = threading.Event()
    built.edit(
        "viewer =",
        f'tracker = {{ source = "dtrack://:{port}", body = 1, origin = [1, 0, 0] }}\nviewer =',
    )
    assert built.bake().ran == {"contents"}

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.02):
                sender.sendto(
                    trackers.dtrack(PLACE, Rotation.from_euler("y", -30, degrees=True)),
                    ("127.0.0.1", port),
                )

    threading.Thread(target=send, daemon=True).start()
    try:
        live = built.run("track", "--seconds", 1, "--record", "t.csv").out
    finally:
        done.set()
    for said in (live, built.run("track", "--tracker", "t.csv", "--seconds", 0.1).out):
        assert "1.2500    1.5000   -0.5000   30.0000" in said
    assert "left alone" in built.refuses("track", "--record", "t.csv")
    assert "is no tracker" in built.refuses("track", "--tracker", "vicon://x")


def test_opentrack_counts_x_and_roll_to_the_left():
    """As its SteamVR input fills a packet, from a pose in OpenGL's axes."""
    m = Rotation.from_euler("z", 20, degrees=True).as_matrix()
    sent = -100 * PLACE[0], *(100 * PLACE[1:]), 0, 0, np.degrees(np.arcsin(m[1, 0]))
    pose = packets.opentrack(struct.pack("<6d", *sent))
    assert np.allclose(pose.position, 100 * PLACE) and np.allclose(pose.axes, m)


def test_dtracks_hybrid_bodies():
    line = b"fr 1\r\n6d 0\r\n6di 2 [0 0 0.0][0 0 0][0 0 0 0 0 0 0 0 0] [1 1 0.5][250 1500 -500][%s]\r\n"
    packet = line % " ".join(map(str, TURN.as_matrix().T.ravel())).encode()
    assert is_at(packets.dtrack(packet, 1), 1000 * PLACE) and packets.dtrack(packet, 0) is None


def test_an_osc_pose_of_angles_alone_rests_at_the_viewer_and_text_is_skipped():
    message = OscMessageBuilder("/head")
    order = ["skip", "skip", "qx", "qy", "qz", "qw"]
    for value in ("head 1", True, *TURN.as_quat().tolist(), "more"):
        message.add_arg(value)
    room = RoomCalibration(TrackerEntry(order=order), "osc", [*PLACE])
    data = message.build().dgram
    for packet in (data, data.replace(b",sT", b",SI")):
        assert is_at(room.head(packets.osc(packet, "/head", order)), PLACE)
    with pytest.raises(ValueError, match="give it `skip`"):
        packets.osc(data, "/head", ["x", "y", "z"])


def test_vrpn_lists_the_devices_that_there_are(capsys):
    port = trackers.free_port()
    with (
        trackers.vrpn_server(port, trackers.vrpn(PLACE, TURN)),
        listening(f"vrpn://Head@127.0.0.1:{port}") as tracker,
    ):
        wait_until(lambda: "offers 'Tracker0', 'Wand'" in tracker.status)
    assert "no device 'Head'" in capsys.readouterr().err


def test_a_marker_that_sits_askew_on_the_head():
    keys = TrackerEntry(marker_rotation=[90, 0, 0], eye_offset=[0, 0, 0.1])
    turned_right = Rotation.from_euler("y", -90, degrees=True)
    head = RoomCalibration(keys, "vrpn", [0, 0, 0]).head(
        TrackedPose(PLACE, (TURN * turned_right).as_matrix())
    )
    assert is_at(head, PLACE + TURN.apply([0, 0, 0.1]))
