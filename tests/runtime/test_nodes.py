"""A lead and its followers, as processes on loopback."""

import json
import os
import pickle
import shutil
import signal
import time
from contextlib import ExitStack

import pytest
import zmq

from support.project import Project, read_until, sky_directions, wait_until, write_exr
from support.trackers import free_port

WALL = "projector.{} = {{ size = [32, 24], fov = 50, position = [0, 0, 0], look = {} }}\n"
# Its usual event loop cannot watch a socket, and tornado, which mends that, is absent.
AS_ON_WINDOWS = """
    import asyncio, sys
    def refuse(*arguments): raise NotImplementedError
    asyncio.SelectorEventLoop.add_reader = refuse
    sys.modules["tornado"] = None
"""


@pytest.fixture
def cave(built, gl, monkeypatch):
    monkeypatch.setitem(os.environ, "LP_NUM_THREADS", "1")
    built.write(built.file.read_text() + WALL.format("s", [1, 0, -0.5])).bake()
    (built.root / "sway.csv").write_text(
        "time,x,y,z,yaw,pitch,roll\n0,0,0,0,0,0,0\n1,0.1,0,0,60,0,0\n2,0,0,0,0,0,0\n"
    )
    return built


def log_of(project, name):
    path = project.root / f"{name}.log"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return {line["frame"]: line["adaptation"] for line in map(json.loads, lines)}


def leading(project, address, *more, prelude=""):
    return project.started(
        "view",
        "--offscreen",
        "--size",
        "16x12",
        "--lead",
        address,
        "--light",
        "a",
        "--tracker",
        "sway.csv",
        "--log",
        "lead.log",
        *more,
        prelude=prelude,
    )


def following(project, address, name, *more):
    return project.started(
        "view",
        "--offscreen",
        "--follow",
        address,
        "--projector",
        name,
        "--log",
        f"{name}.log",
        *more,
    )


@pytest.mark.slow
def test_a_thousand_frames_together_and_a_follower_that_comes_back(cave):
    address = f"127.0.0.1:{free_port()}"

    def together():
        return set.intersection(*({*log_of(cave, name)} for name in "pqs"))

    with ExitStack() as stack:
        nodes = {name: stack.enter_context(following(cave, address, name)) for name in "pqs"}
        lead = stack.enter_context(leading(cave, address))
        wait_until(lambda: len(together()) >= 1000, 0.5)
        first = min(together())
        assert {*range(first, first + 1000)} <= together()

        nodes["q"].kill()
        read_until(lead, "q left.")
        left = max(log_of(cave, "p"))
        wait_until(lambda: max(log_of(cave, "s")) > left + 50, 0.2)
        stack.enter_context(following(cave, address, "q"))
        wait_until(lambda: sum(frame > left + 50 for frame in together()) > 50, 0.2)
        logs = [log_of(cave, name) for name in "pqs"]
        wait_until(lambda: max(log_of(cave, "lead")) >= max(map(max, logs)), 0.1)
    truth = log_of(cave, "lead")
    assert all(adaptation == truth[frame] for log in logs for frame, adaptation in log.items())
    assert len({truth[frame][0] for frame in logs[0]}) > 500


@pytest.mark.slow
def test_other_artifacts_are_named_and_junk_is_ignored(cave, tmp_path):
    address, other = (
        f"127.0.0.1:{free_port()}",
        Project(shutil.copytree(cave.root, tmp_path / "other")),
    )
    other.edit("uniform = 1", "uniform = 2").bake()
    with (
        leading(cave, address) as lead,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as stranger,
    ):
        read_until(lead, "Leading")
        stranger.linger = 0
        stranger.connect(f"tcp://{address}")
        for junk in (
            b"",
            b"[" * 99999,
            pickle.dumps({"kind": "hello"}),
            b'{"kind": "hello"}',
            b'{"kind": "ready", "frame": 0}',
            bytes(9_000_000),
        ):
            stranger.send(junk)
        with following(other, address, "p") as follower:
            assert (
                "other artifacts" in follower.communicate(timeout=60)[0]
                and follower.returncode == 1
            )
        with following(cave, address, "p", "--frames", "5") as follower:
            assert follower.wait(60) == 0


@pytest.mark.slow
def test_curve_keys_admit_only_their_holders(cave):
    address = f"127.0.0.1:{free_port()}"
    cave.edit("viewer =", "curve = true\nviewer =").bake()
    assert "cavebake keys" in cave.refuses("view", "--offscreen", "--lead", address)
    cave.run("keys", "ours"), cave.run("keys", "theirs")
    shutil.copy(cave.root / "ours" / "lead.key", cave.root / "theirs")
    with (
        leading(cave, address, "--keys", "ours", prelude=AS_ON_WINDOWS),
        following(cave, address, "q", "--keys", "theirs") as intruder,
    ):
        with following(cave, address, "p", "--keys", "ours", "--frames", "5") as follower:
            assert follower.wait(60) == 0
        read_until(intruder, "No answer")
    assert len(log_of(cave, "p")) == 5 and not log_of(cave, "q")


@pytest.mark.slow
def test_a_copy_that_breaks_off_a_folder_that_is_absent_and_ctrl_c(cave, tmp_path):
    address, node = (
        f"127.0.0.1:{free_port()}",
        Project(shutil.copytree(cave.root, tmp_path / "node")),
    )
    as_at_a_terminal = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"

    def draws(count=5):
        drawn = len(log_of(node, "p"))
        wait_until(lambda: len(log_of(node, "p")) > drawn + count, 0.05)

    def stays_out():
        start = max(log_of(cave, "lead"))
        wait_until(lambda: max(log_of(cave, "lead")) > start + 20, 0.05)
        start = max(log_of(cave, "lead"))
        time.sleep(1)  # several greetings
        assert max(log_of(node, "p")) < start and follower.poll() is None

    with (
        leading(cave, address, prelude=as_at_a_terminal) as lead,
        following(node, address, "p") as follower,
    ):
        draws()
        write_exr(cave.assets / "sky.exr", 5 + sky_directions(8))
        cave.bake()
        read_until(follower, "Copy its build/ here again")
        shutil.copy(cave.build / "manifest.json", node.build)  # and there the copy breaks off
        read_until(follower, "Still showing the earlier build")
        stays_out()
        shutil.copy(cave.build / "lights" / "a.h5", node.build / "lights")
        draws()

        node.edit("uniform = 1", "uniform = 2").bake()  # now it is ahead of the lead
        read_until(lead, "p left.")
        shutil.rmtree(node.build)
        stays_out()
        shutil.copytree(cave.build, node.build)
        draws()

        lead.send_signal(signal.SIGINT)
        assert follower.wait(60) == 0 and lead.wait(60) == 1


def test_a_node_outlives_a_light_that_it_lacks(cave, tmp_path):
    address, node = (
        f"127.0.0.1:{free_port()}",
        Project(shutil.copytree(cave.root, tmp_path / "node")),
    )
    (node.build / "lights" / "a.h5").unlink()
    with (
        leading(cave, address),
        following(node, address, "p", "--light", "b", "--frames", "3") as follower,
    ):
        read_until(follower, "cannot draw what the lead shows")
        shutil.copy(cave.build / "lights" / "a.h5", node.build / "lights")
        assert follower.wait(60) == 0
